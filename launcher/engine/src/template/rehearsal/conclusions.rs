//! Works out what the JDK's classes that are not reset may have kept from a rehearsal.
//!
//! What the last round still read is read afresh by every run. What only an earlier round read may be in the
//! heap, so it must be the same for a real run. If it cannot be the same, the template is refused.

use std::path::Path;

use anyhow::{Result, bail};
use os::file_stamps::FileStamps;
use os::words::{self, Word};

use super::file_trace::{Place, Record};
use super::java_side::{Read, Source};
use crate::confine::Denial;
use crate::guest::held_jars;
use crate::recipe::format::Tolerance;
use crate::spec::Rehearsal;
use crate::template::control;
use crate::wire::warm::Assumptions;

/// Stands for every name, where the program listed or copied them all.
const ALL: &str = "*";
/// This method of the JDK keeps the working directory in a field that every worker overwrites.
const REPAIRED_SITE: &str = "java.io.FilePermission.<clinit>";

pub fn check_denial(rehearsal: &Rehearsal, denial: Option<Denial>, has_failed: bool) -> Result<()> {
    match denial.as_ref().and_then(|denial| denial.fault(has_failed)) {
        Some(attempt) if !rehearsal.recipe.description.tolerates(Tolerance::Writes) => {
            bail!("the program {attempt}")
        }
        _ => Ok(()),
    }
}

/// The C library reads this file again whenever it has changed, unless the file itself says not to. Each container has
/// its own.
fn is_reloaded(path: &Path) -> bool {
    path == Path::new("/etc/resolv.conf")
        && !std::fs::read_to_string(path).is_ok_and(|text| text.contains("no-reload"))
}

/// Returns the files that the template depends on.
pub fn from_files(record: Record, last_round: usize, assumptions: &mut Assumptions) -> Result<FileStamps> {
    let (mut stamps, is_held) = (FileStamps::default(), held_jars::test());
    assumptions.no_terminal = record.asked_for_terminal.is_some_and(|round| round < last_round);
    for ((place, is_read), used) in record.uses {
        let is_fresh = used.last_round == last_round;
        match place {
            _ if is_fresh => {}
            Place::Outside(path) if is_reloaded(&path) => {}
            Place::Outside(path) if !is_held(&path) => stamps.merge(used.stamps),
            Place::Input(_, path) if path.as_os_str().is_empty() => {}
            Place::Input(_, path) if !used.existed => assumptions.absent_files.push(words::of(&path).into()),
            Place::Input(_, path) if is_read => {
                bail!("a part of the JDK that the program uses reads {path:?} only once")
            }
            Place::Resource(path) if !used.existed => {
                assumptions.absent_resources.push(words::of(&path).into())
            }
            _ => {}
        }
    }
    for names in [&mut assumptions.absent_files, &mut assumptions.absent_resources] {
        names.sort();
        names.dedup();
    }
    Ok(stamps)
}

/// Whether the recipe says that this read does not matter, or each worker repairs what the JDK has kept of it.
pub fn is_harmless(rehearsal: &Rehearsal, read: &Read) -> bool {
    let harmless = &rehearsal.recipe.description.harmless;
    read.site.split(' ').any(|frame| {
        harmless.iter().any(|start| frame.starts_with(start))
            || (read.name == "user.dir" && frame == REPAIRED_SITE)
    })
}

/// `reads` are those that the last round did not repeat.
pub fn from_reads(rehearsal: &Rehearsal, reads: &[Read], assumptions: &mut Assumptions) -> Result<()> {
    let mut kept = Vec::new();
    for read in reads {
        let mut refuse = |what: &str| {
            control::note(format!("{what} is read once by {}", read.site.replace(' ', " from ")));
            kept.push(what.to_owned());
        };
        match (read.source, &read.name[..]) {
            (Source::Environment, ALL) => refuse("the whole environment"),
            (Source::Environment, "PWD") => refuse("its working directory"),
            (Source::Environment, name) => assumptions.variables.push(Word::from(name)),
            (_, "user.dir") => refuse("its working directory"),
            (_, ALL) => assumptions.all_properties = true,
            (_, "sun.java.command") => refuse("its command line"),
            (_, name) if rehearsal.replaces_property(name) => refuse(&format!("the property {name:?}")),
            (_, name) => assumptions.properties.push(Word::from(name)),
        }
    }
    if !kept.is_empty() {
        kept.sort();
        kept.dedup();
        bail!("a part of the JDK that the program uses keeps {}", kept.join(", and "));
    }
    for names in [&mut assumptions.variables, &mut assumptions.properties] {
        names.sort();
        names.dedup();
    }
    Ok(())
}
