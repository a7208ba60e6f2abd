//! Takes out of a plan the options that a worker can apply for itself, so that they are not in the key.

use std::path::Path;

use jvm::jar;
use jvm::options::{CLASS_PATH, Mode, Target};
use os::words::{self, Word};

use super::Plan;
use super::vm_inputs::VmInputs;
use crate::class_path::ClassPath;
use crate::wire::protocol::{PerRun, Property};

/// The JDK reads properties with these prefixes while it boots, or may do so in another release.
const JDK_PREFIXES: [&str; 18] = [
    "java.",
    "javax.",
    "javafx.",
    "jdk.",
    "sun.",
    "com.sun.",
    "com.oracle.",
    "os.",
    "user.",
    "file.",
    "line.",
    "path.",
    "native.",
    "stdin.",
    "stdout.",
    "stderr.",
    "jvmci.",
    "graal.",
];

/// The VM leaves options with these prefixes out of its input arguments.
const UNLISTED: [&[u8]; 3] = [CLASS_PATH, b"-Dsun.java.command", b"-Dsun.java.launcher"];

pub fn extract(plan: &mut Plan, inputs: &VmInputs) -> PerRun {
    // Code that runs in the template may read any property or class. `_JAVA_OPTIONS` overrides the command line.
    let runs_code = plan.spec.runs_code_early() || plan.spec.invocation.hooks.runs_embedder_code;
    if runs_code || words::variable("_JAVA_OPTIONS").is_some() {
        return PerRun { properties: Vec::new(), class_path: plan.class_path.clone() };
    }
    let open = (!inputs.has_archive()).then(|| extract_pointer_jar(plan).or_else(|| with_own_tail(plan)));
    let class_path = open.flatten().inspect(|open| plan.open_class_path(open));
    PerRun {
        class_path: class_path.unwrap_or_else(|| plan.class_path.clone()),
        properties: extract_properties(&mut plan.spec.invocation.java.vm),
    }
}

pub fn is_the_jdks(property: &[u8]) -> bool {
    JDK_PREFIXES.iter().any(|prefix| property.starts_with(prefix.as_bytes()))
}

fn extract_properties(options: &mut Vec<Word>) -> Vec<Property> {
    let (mut properties, mut kept, mut listed) = (Vec::new(), Vec::new(), 0);
    for option in std::mem::take(options).into_iter().rev() {
        let name = option.strip_prefix(b"-D").map(|property| words::split_once(property, b'=').0);
        if name.is_some_and(|name| !name.is_empty() && !is_the_jdks(name)) {
            properties.push(Property { option, followed_by: listed });
        } else {
            listed += u32::from(!UNLISTED.iter().any(|prefix| option.starts_with(prefix)));
            kept.push(option);
        }
    }
    options.extend(kept.into_iter().rev());
    properties.reverse();
    properties
}

/// A build tool passes a long class path in a jar that holds only a manifest, and makes a new one each time.
fn extract_pointer_jar(plan: &mut Plan) -> Option<ClassPath> {
    let java = &mut plan.spec.invocation.java;
    let target = java.target.as_mut().filter(|target| plan.spec.is_child && target.mode == Mode::Jar)?;
    let main_class = jar::main_class_of_pointer(words::path(&target.name))?;
    let jar = std::mem::replace(target, Target { mode: Mode::Class, name: main_class }).name;
    java.class_path_pattern = None;
    Some(ClassPath::of_pointer_jar(jar))
}

/// Leaves the class path from its first relative entry on to each run, unless the program is likely to be in that part.
fn with_own_tail(plan: &Plan) -> Option<ClassPath> {
    let target = plan.spec.invocation.java.target.as_ref().filter(|target| target.mode != Mode::Jar)?;
    let split = plan.class_path.split_at_relative()?;
    let main_file = (target.mode == Mode::Class)
        .then(|| format!("{}.class", words::name(&target.name).replace('.', "/")));
    let holds_program = |entry: &Path| {
        entry.is_relative()
            && (entry.is_file() || main_file.as_ref().is_some_and(|file| entry.join(file).exists()))
    };
    if split.per_run().any(holds_program) {
        return None;
    }
    // Only a template that has the whole class path can prepare the jars that come after a project's own folders.
    let has_jars_after_folders = plan.spec.warm
        && split.stable().next().is_none()
        && split.per_run().any(|entry| entry.is_absolute() && entry.is_file());
    (!has_jars_after_folders).then_some(split)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_applications_properties_are_taken() {
        let given = ["-Da=1", "-Xss2m", "-Db", "-Djava.class.path=x", "-Dfile.encoding=C", "-D=", "-Dc=jdk."];
        let mut options = given.map(Word::from).to_vec();
        let taken = extract_properties(&mut options);
        let taken: Vec<_> =
            taken.iter().map(|taken| (words::name(&taken.option), taken.followed_by)).collect();
        assert_eq!(taken, [("-Da=1", 3), ("-Db", 2), ("-Dc=jdk.", 0)]);
        assert_eq!(options, ["-Xss2m", "-Djava.class.path=x", "-Dfile.encoding=C", "-D="].map(Word::from));
    }
}
