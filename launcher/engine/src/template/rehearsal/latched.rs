//! Judges the properties that a class of the JDK has read once, and that it keeps because it is not reset.
//!
//! A run that is given another value on its command line is not warm. But `main` can set a property too, and by then
//! the run cannot fall back. So each such property must be one that no program sets to get another result.

use os::words::Word;

use super::java_side::{Read, Source};
use crate::spec::vm_inputs::VmInputs;
use crate::spec::{Plan, Rehearsal};
use crate::wire::warm::Assumptions;

/// Beginnings of their names.
const HARMLESS: &[&str] = &[
    // They describe the JDK and the machine.
    "file.separator",
    "java.class.version",
    "java.home",
    "java.runtime.",
    "java.specification.",
    "java.vendor",
    "java.version",
    "java.vm.",
    "jdk.debug",
    "line.separator",
    "native.encoding",
    "os.",
    "path.separator",
    "sun.arch.data.model",
    "sun.boot.library.path",
    "sun.cpu.",
    "sun.jnu.encoding",
    // What the JDK has made of them is undone after each run.
    "java.net.preferIPv4Stack",
    "java.protocol.handler.pkgs",
    // They are switches for debugging or tuning the JDK.
    "java.lang.",
    "java.nio.file.spi.DefaultFileSystemProvider",
    "java.util.secureRandomSeed",
    "jdk.console",
    "jdk.disableSerialConstructorChecks",
    "jdk.image.",
    "jdk.internal.",
    "jdk.invoke.",
    "jdk.io.",
    "jdk.jmx.",
    "jdk.lang.",
    "jdk.net.URLClassPath.",
    "jdk.nio.",
    "jdk.proxy.",
    "jdk.reflect.",
    "jdk.system.module.",
    "jdk.trace",
    "jdk.trackAllThreads",
    "jdk.util.jar.",
    "jdk.util.zip.",
    "jmx.",
    "org.openjdk.java.util.stream.tripwire",
    "stackwalk.",
    "sun.io.",
    "sun.misc.",
    "sun.nio.",
    "sun.perflog",
    "sun.reflect.",
    "sun.zip.",
    // The JDK has fixed its encodings, its locale and its user by the time it calls `main`.
    "file.encoding",
    "stderr.encoding",
    "stdin.encoding",
    "stdout.encoding",
    "sun.stderr.encoding",
    "sun.stdout.encoding",
    "user.country",
    "user.extensions",
    "user.home",
    "user.language",
    "user.name",
    "user.region",
    "user.script",
    "user.variant",
    // They choose between the JDK's own ways of drawing.
    "awt.",
    "java.awt.",
    "java2d.",
    "javafx.",
    "javax.accessibility.",
    "sun.awt.",
    "sun.font.",
    "sun.java2d.",
];

const HEADLESS: &str = "java.awt.headless";
const DISPLAY: &str = "DISPLAY";

/// The index of a sample that has made the JDK keep a property that matters, and the reason to refuse it.
pub fn first_harmful(
    plan: &Plan,
    rehearsal: &Rehearsal,
    reads: &[Read],
    assumptions: &mut Assumptions,
) -> Option<(u32, String)> {
    for read in reads.iter().filter(|read| read.is_by_kept_class && read.source != Source::Environment) {
        let is_harmless = match &read.name[..] {
            HEADLESS => {
                assumptions.variables.push(Word::from(DISPLAY));
                is_headless_before_main(plan, rehearsal)
            }
            // JDK 26 reads it as it boots, and later ones only warn that they ignore it.
            "java.locale.useOldISOCodes" => plan.spec.invocation.jdk.version >= 26,
            name => read.source == Source::Properties && HARMLESS.iter().any(|start| name.starts_with(start)),
        };
        if !is_harmless {
            let reader = read.site.split(' ').next().unwrap_or_default();
            let reason = format!(
                "a part of the JDK that the program uses ({reader}) keeps the property {:?}, which a run may set",
                read.name
            );
            return Some((read.sample, reason));
        }
    }
    None
}

/// A rehearsal reaches no display, so its template can serve only runs that would not use one.
fn is_headless_before_main(plan: &Plan, rehearsal: &Rehearsal) -> bool {
    let (inputs, run) = (VmInputs::of(&plan.spec.invocation), &rehearsal.surroundings);
    let option = format!("-D{HEADLESS}=");
    let value = run.property(HEADLESS.as_bytes());
    let value = value.as_deref().or_else(|| inputs.values(option.as_bytes()).last());
    value.is_some_and(|value| value.eq_ignore_ascii_case(b"true"))
        || run.variable(DISPLAY.as_bytes()).is_none_or(<[u8]>::is_empty)
}
