//! Command lines that only a VM of their own can serve faithfully.

use anyhow::{Result, bail, ensure};

use super::Spec;
use super::vm_inputs::VmInputs;
use os::words;

const AGENTS: &str = "an agent must see each run from the VM's start";
const REPORTS: &str = "the VM's own reports would describe the zygote";
const BOOT_CODE: &str = "it runs application code while the VM boots";
const HIDDEN: &str = "the launcher cannot see the options in that file";

/// Prefixes of VM options, and why each is refused.
const REFUSED: &[(&[&str], &str)] = &[
    (&["-XX:+UseZGC"], "ZGC's heap is a shared mapping, which a fork does not copy"),
    (&["-XX:AllocateHeapAt="], "a heap in a file is a shared mapping, which a fork does not copy"),
    (
        &[
            "-javaagent:",
            "-agentlib:",
            "-agentpath:",
            "-Xrun",
            "-Dcom.sun.management",
            "-XX:+ManagementServer",
        ],
        AGENTS,
    ),
    (&["-XX:StartFlightRecording", "-XX:+StartAttachListener"], AGENTS),
    (
        &[
            "-verbose",
            "-Xlog",
            "-XX:+Print",
            "-XX:+Log",
            "-XX:+Trace",
            "-XX:+CITime",
            "-XX:+PerfDataSaveToFile",
        ],
        REPORTS,
    ),
    (&["-XX:ArchiveClassesAtExit", "-XX:+AutoCreateSharedArchive", "-XX:DumpLoadedClassList"], REPORTS),
    (
        &[
            "-XX:+RecordDynamicDumpInfo",
            "-XX:AOTCacheOutput",
            "-XX:AOTConfiguration",
            "-XX:+DumpPerfMapAtExit",
        ],
        REPORTS,
    ),
    (&["-XX:+HeapDumpBeforeFullGC", "-XX:+HeapDumpAfterFullGC"], REPORTS),
    (&["-Djava.system.class.loader=", "-Djava.nio.file.spi.DefaultFileSystemProvider="], BOOT_CODE),
    (&["-Djava.security.manager"], BOOT_CODE),
    (&["-XX:Flags=", "-XX:VMOptionsFile="], HIDDEN),
    (&["-Xrs", "-XX:+ReduceSignalUsage"], "the VM would open its attach socket in the zygote"),
];

/// Harmless, though they start like one of the above.
const ALLOWED: [&str; 4] =
    ["-Xlog:disable", "-Djava.security.manager=allow", "-Djava.security.manager=disallow", "-Xlog:all=off"];

pub fn check(spec: &Spec, inputs: &VmInputs) -> Result<()> {
    for option in inputs.options.iter().filter(|option| !ALLOWED.contains(&words::name(option))) {
        for (prefixes, reason) in REFUSED {
            // Only the prefix is quoted, since the rest may come from the environment.
            if let Some(prefix) = prefixes.iter().find(|prefix| option.starts_with(prefix.as_bytes())) {
                bail!("{}: {reason}", prefix.trim_end_matches(['=', ':']));
            }
        }
    }
    // A forked child has no reservation for its copy of such a page, so writing to one can kill it.
    let has = |flag: &str| inputs.options.iter().any(|option| option == flag.as_bytes());
    let explicit = ["-XX:+UseHugeTLBFS", "-XX:+UseSHM"].into_iter().find(|flag| has(flag));
    let implied = Some("-XX:+UseLargePages").filter(|flag| has(flag) && !has("-XX:+UseTransparentHugePages"));
    if let Some(flag) = explicit.or(implied) {
        bail!("{flag}: a fork has no reservation for explicit huge pages; use -XX:+UseTransparentHugePages");
    }
    let queries = &spec.invocation.java.queries;
    ensure!(queries.settings.is_none(), "-XshowSettings: {REPORTS}");
    for file in spec.invocation.preload.iter().chain(&spec.warmup) {
        let is_stream = file.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir());
        let is_descriptor =
            ["/dev/fd", "/dev/stdin", "/proc/self"].iter().any(|prefix| file.starts_with(prefix));
        ensure!(
            !is_stream && !is_descriptor,
            "{} is not a regular file, so a zygote cannot watch it",
            file.display()
        );
    }
    Ok(())
}
