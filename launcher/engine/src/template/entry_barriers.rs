//! Spares each run a call into the VM for every compiled method that it enters.
//!
//! Since JDK 20, a method that is newly compiled, or has been through a full collection, makes that call at its next
//! entry. It ends with an instruction that takes many microseconds in a virtual machine. HotSpot does the same work
//! before it reports a compiled method to a tool, so the template asks for those reports.

use jni::{Env, JNIVersion};
use jvm::jvmti;

use super::control::note_if_skipped;

/// Must come after the template's last collection.
pub fn disarm(env: &Env) {
    if env.version().is_ok_and(|version| version >= JNIVersion::V20) {
        note_if_skipped("disarming the entry barriers", jvmti::report_compiled_methods(env));
    }
}
