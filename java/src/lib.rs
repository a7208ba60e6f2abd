//! The Java package zygote, compiled and embedded.
