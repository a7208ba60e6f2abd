//! Code inside the VM that both the template and its workers run.

pub mod agents;
pub mod child_java;
pub mod children;
pub mod class_path;
pub mod clock;
pub mod definitions;
pub mod held_jars;
pub mod internals;
pub mod java;
pub mod numbering;
pub mod open_file;
pub mod overrides;
pub mod pool;
pub mod process_handles;
pub mod promotion;
pub mod randomness;
pub mod reset;
pub mod restoration;
pub mod rewritten;
pub mod twins;

use jni::JValue;
use jvm::Invocation;
use os::terminal::Terminals;

use crate::spec::Spec;

/// Whether stdout and stderr need the encoding of a terminal. Only JDK 17 and 18 have a separate one.
pub fn terminal_encodings(invocation: &Invocation, terminals: Terminals) -> [JValue<'static>; 2] {
    let matters = matches!(invocation.jdk.version, 17 | 18);
    [terminals.stdout, terminals.stderr].map(|is_terminal| JValue::Bool(matters && is_terminal))
}

/// Names this process's role in `ps`. The first caller's arguments would otherwise stay visible there.
pub fn set_title(role: &str, spec: &Spec) {
    os::title::set(&[format!("launcher: {role} for").into(), spec.program().to_vec()]);
}
