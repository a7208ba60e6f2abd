//! Turns each reason for a slow run into words that a user can act on.
//!
//! Reasons arrive as text, from every part of the engine and from Java. They are looked up only to be shown, and nothing
//! is decided by them. One that is not listed still gets the remedy for the stage at which it arose.

use serde::Serialize;

use crate::store::journal::Served;

#[derive(Clone, Serialize)]
pub struct Advice {
    /// In the engine's own words.
    pub reason: String,
    pub cause: String,
    pub remedy: &'static str,
    /// Whether it applied to an earlier run, and not to the latest.
    pub is_earlier: bool,
}

/// The parts of reasons that it is for, a plainer cause if those need one, and the remedy.
type Entry = (&'static [&'static str], Option<&'static str>, &'static str);

const WAIT: &str = "Nothing to do: later runs are faster once the work in the background is done.";
const CHOSEN: &str =
    "Run it with --warm, or activate the launcher in this shell: eval \"$(launcher --activate)\".";

/// The first entry that matches counts, so what a reason may quote comes before what it is wrapped in.
#[rustfmt::skip]
const TABLE: &[Entry] = &[
    // Images.
    (&["another build of the launcher", "is not as it was when this was saved", "damaged or incomplete", "has just been replaced"],
        None, "It is made again in the background. In a container or in CI, run --prepare again."),
    (&["this processor", "another page size", "smaller address space"],
        None, "Make the image with --prepare, and without options that ask for more than AVX2."),
    (&["another user name"], None, "Run --prepare as the user that runs the program."),
    (&["PR_SET_MM_MAP", "signing of return addresses", "CONFIG_CHECKPOINT_RESTORE"],
        None, "Use another kernel or container runtime. Until then, runs are right but not faster."),
    (&["open files or more"], None, "Raise that limit, or run --prepare under it."),
    (&["its image is not used"], None, "Run --prepare again as this says, and give the runs the same options."),
    (&["may be secret", "may be a secret"],
        None, "It stays fast while it is in memory. To keep it on disk, have the program read that value from a variable or a file."),
    (&["LAUNCHER_MAX_CACHE"], None, "Set LAUNCHER_MAX_CACHE to a larger size, such as 4G."),
    (&["may have kept a secret"], None, "Leave out --preload, --warmup and --natives, or use --train instead."),

    // The command line.
    (&["neither --fork nor --warm"], None, CHOSEN),
    (&["--warm was not given", "only --warm loads"], None, "Use --warm in place of --fork, unless every run must be exactly as under java."),
    (&["must see each run from the VM's start", "must see each run from its start", "which an agent must see first", "an agent needs the module", "has a `=`"],
        None, "Leave the agent or the debugger out when you do not need it. Under --warm, JaCoCo's and Mockito's agents can stay."),
    (&["ZGC's heap"], Some("ZGC (-XX:+UseZGC) keeps its heap in memory that cannot be forked"),
        "Remove -XX:+UseZGC, or choose -XX:+UseG1GC for these runs."),
    (&["a heap in a file", "reports would describe", "while the VM boots", "its attach socket"],
        None, "Remove that option when you do not need it. Look in JAVA_TOOL_OPTIONS, JDK_JAVA_OPTIONS and the tool's own settings too."),
    (&["cannot see the options"], None, "Put the options on the command line, or in an @argfile."),
    (&["explicit huge pages"], None, "Use -XX:+UseTransparentHugePages instead."),
    (&["is not a regular file, so"], None, "Keep the list in a regular file."),
    (&["the main class comes after"], None, "Put the entry with the main class first on the class path, or use absolute paths."),
    (&["failed to start"], None, "Run it with --no-fork to see the error."),
    (&["a build's own daemon"], None, "Nothing to do: it stays running, and the JVMs that it starts are forked."),

    // The caller and the system.
    (&["is being traced"], None, "Run it outside the debugger or strace, or use --fork=require."),
    (&["holds a POSIX lock"], None, "Lock with flock instead, or use --fork=require."),
    (&["open descriptors", "is in use in the zygote", "out of descriptors", "more jars than descriptors"],
        None, "Have the program that starts it close the descriptors that it does not pass on, or raise ulimit -n."),
    (&["has a signal pending", "timer on its CPU time", "child subreaper"], None, "Start it through a shell, as in sh -c 'COMMAND; exit $?'."),
    (&["working directory has no path", "cannot enter the"], None, "Run it from a directory that exists and that you may enter."),
    (&["the runtime directory", "is not this user's"], None, "Set LAUNCHER_RUNTIME_DIR to a private folder that you can write to."),
    (&["outside this sandbox", "differs from the zygote in its", "cannot read its"],
        None, "Give this sandbox its own LAUNCHER_RUNTIME_DIR, and keep it for several runs."),
    (&["session keyring"], None, "Raise kernel.keys.maxkeys, or run fewer programs at once."),
    (&["higher limits or priority", "lower limits or priority", "cannot take on the caller's", "cannot join the caller's cgroup"],
        None, "Run launcher --stop, and start the program first from where it has its highest limits."),
    (&["shadow stacks"], None, "Add glibc.cpu.hwcaps=-SHSTK to GLIBC_TUNABLES."),
    (&["this JDK lacks", "this VM does not", "this VM is not", "this VM reads"], None, "Use a HotSpot JDK from 11 to 27, or upgrade the launcher."),
    (&["another seccomp listener"], None, "Change that setting, or run it outside that sandbox. Its code is still compiled ahead."),
    (&["lacks Landlock", "with seccomp"], None, "Use Linux 5.13 or later with Landlock and seccomp turned on. Its code is still compiled ahead."),
    (&["LAUNCHER_CACHE_DIR", "it is not saved to disk"], None, "Set LAUNCHER_CACHE_DIR to a folder of your own that has room."),

    // Memory and time.
    (&["lack of memory", "memory is short"], None, "Free some memory, or stop the programs that you no longer need with launcher --stop PID."),
    (&["LAUNCHER_MAX_MEMORY", "leaves no room for"], None, "Raise the limit that this names, or make room with launcher --stop."),
    (&["LAUNCHER_STEP_TIMEOUT"], None, "Try again when the machine is less busy, or set LAUNCHER_STEP_TIMEOUT to more seconds."),
    (&["CI is set"], None, "Run it once with --prepare, and keep the cache directory between jobs."),

    // Code that has run early.
    (&["workers would", "before the zygote freezes", "will not freeze", "uses signal SIGRTMAX", "before-freeze callback", "preload or warm-up changes", "the warm-up at line"],
        None, "Change what --preload or --warmup runs, or leave those options out. --fork=require prints the whole reason."),

    // What is loaded ahead.
    (&["can change classes", "changed classes as they were loaded"], None, "Leave that agent out when you do not need it."),
    (&["no recipe matches"], Some("only known or trained tools are rehearsed, and this is none"),
        "Nothing to do for an application. For a command-line tool, run one typical command with --train."),
    (&["a run with an agent"], None, "Leave the agent out when you do not need it."),
    (&["no run has shown yet"], None, WAIT),

    // Builds.
    (&["LAUNCHER_LEARN is 0"], None, "Unset LAUNCHER_LEARN."),
    (&["has not been learned yet"], None, "Leave the machine idle for a few minutes, and run the command again."),
    (&["this run did not gain from it"], None, "Run it again. If they stay cold, see why the whole run was not rehearsed."),
    (&["has changed since it was learned"], None, "Keep building: a changed plug-in is learned again within half an hour."),
    (&["class loaders cannot be kept"],
        None, "Maven 4 does that for every plug-in, so Maven 3.9 is much faster here. Otherwise there is nothing to do."),
    (&["too many other builds"], None, "A build makes way after 8 hours without use. launcher --clean makes room now."),
    (&["do not run when the build is repeated"],
        None, "Steps that install, publish or run your code stay cold. An extension is learned from .mvn/extensions.xml, but not from -Dmaven.ext.class.path."),
    (&["names no goal that is safe"],
        None, "Nothing to do: steps that install, publish or run your code are never run ahead of time."),
    (&["a copy of this build exits with"],
        None, "Make the build pass without the network, .env and .git/config. It is tried again after a later build."),
    (&["cannot be repeated in a sandbox"],
        None, "Skip the plug-in that does this when you do not need it, as with a -D switch or a profile. launcher --recipes has the whole reason."),

    // Rehearsals.
    (&["differs from the rehearsal in"], None, "Keep that the same from run to run. If it stays as it is now, the tool is rehearsed again."),
    (&["would not notice its terminal"], None, "Send its output through a pipe, as in COMMAND | cat."),
    (&["would not notice"], None, "Remove that file, or train the tool with it: --train."),
    (&["failed its check without", "are served exactly"], None, "Change that argument if you can, or train the tool on such a command: --train."),
    (&["uses native code", "can attach an agent to itself", "different versions of the package", "cannot be reset"],
        None, "Nothing to do: it cannot be run ahead of time safely, and its code is still compiled ahead."),
    (&["its rehearsal was refused"],
        None, "Train it on a command that avoids this: --train. launcher --recipes has the whole reason, and launcher --stop has it tried again."),

    // Passing states.
    (&["is not finished", "is postponed"], None, WAIT),
    (&["went unused"], None, WAIT),
    (&["is loading its classes again"], None, WAIT),
    (&["differs in"], None, "Later runs with these settings are faster. Keep them the same from run to run."),
    (&["no zygote was running", "the zygote was idle", "the zygote is still starting", "the zygote was told to stop", "socket was removed"],
        Some("it was the first run in a while, so no JVM was ready for it"), WAIT),
    (&["has changed", "have changed", "main class appeared"], None, WAIT),
    (&["did not answer", "had no worker in time", "went away", "was lost", "cannot connect", "cannot fork", "does not fork", "cannot start a"],
        None, "Run it again when the machine is less busy. If this goes on, run launcher --stop."),
];

/// The engine's own terms, and what a user can make of them.
const PLAIN_WORDS: [(&str, &str); 9] = [
    ("no zygote was running; starting one", "no JVM was ready for it"),
    ("a zygote", "a background JVM"),
    ("zygote", "background JVM"),
    ("a template or a spare", "a background JVM"),
    ("template", "background JVM"),
    ("worker", "forked run"),
    ("the caller", "the process that started it"),
    ("the VM", "the JVM"),
    (" (remembered; `launcher --stop` forgets it)", ""),
];

impl Advice {
    pub(super) fn on(reason: &str, served: Served) -> Self {
        let entry = TABLE.iter().find(|(parts, ..)| parts.iter().any(|part| reason.contains(part)));
        let plain =
            || PLAIN_WORDS.iter().fold(reason.to_owned(), |text, (term, plain)| text.replace(term, plain));
        let general = match served {
            Served::Refused | Served::Directly => {
                "Run it with --fork=require to see the whole reason. launcher --stop has the launcher try again."
            }
            _ => "Its results are right all the same. launcher --stop has the launcher try again.",
        };
        Self {
            reason: reason.into(),
            cause: entry.and_then(|(_, cause, _)| cause.map(String::from)).unwrap_or_else(plain),
            remedy: entry.map_or(general, |(.., remedy)| remedy),
            is_earlier: false,
        }
    }

    /// Whether it is still worth telling once later runs have been faster.
    pub(super) fn is_lasting(&self) -> bool {
        ![WAIT, CHOSEN].contains(&self.remedy) && !self.reason.contains("differs in")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_listed_reason_is_still_one_that_the_launcher_gives() {
        let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
        let files = ["launcher", "java/src"]
            .into_iter()
            .flat_map(|it| walkdir::WalkDir::new(root.join(it)))
            .flatten();
        let others = files.filter(|file| file.file_name() != "advice.rs");
        let source: String = others.flat_map(|file| std::fs::read_to_string(file.path())).collect();
        let unknown = TABLE.iter().flat_map(|(parts, ..)| *parts).filter(|part| !source.contains(**part));
        assert_eq!(unknown.collect::<Vec<_>>(), [&""; 0]);
    }

    #[test]
    fn the_inner_reason_decides_and_an_unknown_one_has_a_remedy_too() {
        let advice = |reason| Advice::on(reason, Served::Directly);
        assert!(
            advice("the zygote is still starting; its image is not used: it is for 2")
                .remedy
                .contains("--prepare")
        );
        assert!(
            advice("no zygote was running; LAUNCHER_MAX_MEMORY leaves no room for one")
                .remedy
                .contains("Raise")
        );
        assert!(!advice("no zygote was running; starting one").is_lasting());
        let unknown = advice("the zygote has a new fault");
        assert!(
            unknown.cause == "the background JVM has a new fault"
                && unknown.remedy.contains("--fork=require")
        );
    }
}
