//! Registration tables, local frames, threads and plug-ins for JNI natives.
