//! A Zygote-style launcher for OpenJDK.
