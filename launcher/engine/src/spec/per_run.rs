//! Takes out of a plan the options that a worker can apply for itself, so that they are not in the key.

use std::path::Path;

use anyhow::Result;
use jvm::jar;
use jvm::options::{CLASS_PATH, Mode, Target};
use os::words::{self, Word};

use super::vm_inputs::VmInputs;
use super::{Plan, agents};
use crate::class_path::ClassPath;
use crate::wire::protocol::{PerRun, TakenOption};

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

/// Whether the VM has this option among its input arguments.
pub fn is_listed(option: &[u8]) -> bool {
    ![CLASS_PATH, b"-Dsun.java.command", b"-Dsun.java.launcher"].iter().any(|it| option.starts_with(it))
}

/// Fails if an agent is one that a worker could start, but not with these options.
pub fn extract(plan: &mut Plan) -> Result<PerRun> {
    // Code that runs in the template may read any property or class. `_JAVA_OPTIONS` overrides the command line.
    let runs_code = plan.spec.runs_code_early() || plan.spec.invocation.hooks.runs_embedder_code;
    if runs_code || words::variable("_JAVA_OPTIONS").is_some() {
        return Ok(PerRun { class_path: plan.class_path.clone(), ..PerRun::default() });
    }
    let has_archive = VmInputs::of(&plan.spec.invocation).has_archive();
    let open = (!has_archive).then(|| with_own_project(plan).or_else(|| with_own_tail(plan)));
    let class_path = open.flatten().inspect(|open| plan.open_class_path(open));
    let agents = if plan.spec.warm && !has_archive { agents::extract(plan)? } else { Vec::new() };
    Ok(PerRun {
        class_path: class_path.unwrap_or_else(|| plan.class_path.clone()),
        properties: take_options(&mut plan.spec.invocation.java.vm, is_applications_property),
        agents,
    })
}

pub fn is_the_jdks(property: &[u8]) -> bool {
    JDK_PREFIXES.iter().any(|prefix| property.starts_with(prefix.as_bytes()))
}

fn is_applications_property(option: &[u8]) -> bool {
    let name = option.strip_prefix(b"-D").map(|property| words::split_once(property, b'=').0);
    name.is_some_and(|name| !name.is_empty() && !is_the_jdks(name))
}

pub(super) fn take_options(options: &mut Vec<Word>, is_wanted: fn(&[u8]) -> bool) -> Vec<TakenOption> {
    let (mut taken, mut kept, mut listed) = (Vec::new(), Vec::new(), 0);
    for option in std::mem::take(options).into_iter().rev() {
        if is_wanted(&option) {
            taken.push(TakenOption { option, followed_by: listed });
        } else {
            listed += u32::from(is_listed(&option));
            kept.push(option);
        }
    }
    options.extend(kept.into_iter().rev());
    taken.reverse();
    taken
}

/// A build starts a JVM for each of its modules. Those with the same dependencies share a zygote.
fn with_own_project(plan: &mut Plan) -> Option<ClassPath> {
    let java = &mut plan.spec.invocation.java;
    let target = java.target.as_mut().filter(|_| plan.spec.is_child)?;
    let class_path = match target.mode {
        Mode::Class => plan.class_path.split_off_project(),
        // A long class path is passed in a jar that holds only a manifest, which is a new one each time.
        Mode::Jar => {
            let pointer = jar::as_pointer(words::path(&target.name))?;
            let by_name = Target { mode: Mode::Class, name: pointer.main_class.clone() };
            ClassPath::of_pointer_jar(std::mem::replace(target, by_name).name, &pointer)
        }
        Mode::Module | Mode::Source => return None,
    };
    java.class_path_pattern = None;
    Some(class_path)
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
        let taken = take_options(&mut options, is_applications_property);
        let taken: Vec<_> =
            taken.iter().map(|taken| (words::name(&taken.option), taken.followed_by)).collect();
        assert_eq!(taken, [("-Da=1", 3), ("-Db", 2), ("-Dc=jdk.", 0)]);
        assert_eq!(options, ["-Xss2m", "-Djava.class.path=x", "-Dfile.encoding=C", "-D="].map(Word::from));
    }
}
