//! The report that a crashed template leaves behind.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use os::Pid;

use crate::spec::Plan;
use crate::spec::key::hash;
use crate::store::runtime_dir::{CRASH, RuntimeDir};
use crate::template::Capture;

/// What is known about a template before it crashes.
pub struct CrashReport {
    /// A later crash of the same program replaces the report.
    name: String,
    heading: String,
    /// HotSpot writes its own report to the working directory, or else to `/tmp`.
    places: [PathBuf; 2],
}

impl CrashReport {
    pub fn new(plan: &Plan) -> Self {
        let (program, jdk) = (String::from_utf8_lossy(plan.spec.program()), &plan.spec.invocation.jdk.home);
        let heading = format!("program: {}\nJDK: {}\n", program.escape_debug(), jdk.display());
        Self {
            name: format!("{:016x}", hash(&heading)),
            heading,
            places: [plan.boot_directory().into(), "/tmp".into()],
        }
    }

    /// Writes the report, with HotSpot's own moved into it, and returns its path.
    pub fn write(&self, template: Pid, what_happened: &str, capture: &Capture) -> Result<PathBuf> {
        let mut text = format!("{what_happened}\n{}", self.heading).into_bytes();
        let transcript = capture.read().unwrap_or_default();
        text.extend(
            [&b"\nOutput while the VM started:\n"[..], &transcript.stdout, &transcript.stderr].concat(),
        );
        let files = self.places.each_ref().map(|place| place.join(format!("hs_err_pid{template}.log")));
        let found = files.iter().find_map(|file| Some((file, read_own(file)?)));
        match &found {
            Some((_, report)) => text.extend([&b"\nHotSpot's report:\n"[..], report].concat()),
            None => {
                text.extend(b"\nHotSpot left no report. That happens when native code overflows its stack.\n")
            }
        }
        let directory = RuntimeDir::open()?;
        directory.write(&self.name, CRASH, &text)?;
        if let Some((file, _)) = found {
            let _ = fs::remove_file(file);
        }
        Ok(directory.file(&self.name, CRASH).canonicalize()?)
    }
}

/// Anyone can put a file or a link into `/tmp`.
fn read_own(file: &Path) -> Option<Vec<u8>> {
    use std::os::unix::fs::MetadataExt;
    let found = file.symlink_metadata().ok()?;
    (found.is_file() && found.uid() == nix::unistd::geteuid().as_raw()).then(|| fs::read(file).ok())?
}
