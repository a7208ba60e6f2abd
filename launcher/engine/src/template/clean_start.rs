//! Starts a template as a new program.
//!
//! A fork of the supervisor would have its callers' arguments and environments somewhere in its memory, and so would
//! every image of it. This one has only what its instructions say. And only a new program can have its C library
//! keep to the instructions that other processors have too.

use std::ffi::{CString, OsString};
use std::fs::File;
use std::io::{Read, Seek, Write};
use std::os::fd::{AsRawFd, OwnedFd};

use anyhow::{Context, Result};
use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::sys::memfd::{MFdFlags, memfd_create};
use os::words::Word;
use os::{descriptors, failure, libc_state};

use super::Instructions;
use crate::image::header::LAUNCHER;
use crate::spec::{portability, secrets};

/// The numbers of descriptors follow it. The first holds the instructions.
pub const TEMPLATE_OPTION: &str = "--template-order";

pub(super) fn exec(mut instructions: Instructions, kept: Vec<OwnedFd>) -> i32 {
    let start = || -> Result<std::convert::Infallible> {
        let plan = &mut instructions.plan;
        let mut environment = match plan.rehearsal() {
            Some(rehearsal) => rehearsal.environment(&rehearsal.scratch),
            None if plan.is_for_saving() => libc_state::environment(),
            None => secrets::plain_environment(&libc_state::environment(), &plan.spec.key_variables),
        };
        if plan.starts_clean() {
            (plan.spec.invocation.java.arguments, plan.spec.title) = Default::default();
        }
        if portability::check_wanted(plan).is_ok() {
            portability::limit_c_library(&mut environment);
        }
        let mut letter = File::from(memfd_create(c"order", MFdFlags::empty())?);
        letter.write_all(&borsh::to_vec(&instructions)?)?;
        letter.rewind()?;
        kept.iter()
            .try_for_each(|descriptor| fcntl(descriptor, FcntlArg::F_SETFD(FdFlag::empty())).map(drop))?;
        let numbers = [letter.as_raw_fd()].into_iter().chain(kept.iter().map(AsRawFd::as_raw_fd));
        let arguments = ["launcher".into(), TEMPLATE_OPTION.into()]
            .into_iter()
            .chain(numbers.map(|it| it.to_string().into()));
        let as_c = |words: Vec<Word>| words.into_iter().map(CString::new).collect::<Result<Vec<_>, _>>();
        // The dynamic loader may be told to look for a library relative to the directory.
        std::env::set_current_dir(instructions.plan.boot_directory())
            .context("cannot enter the first caller's directory")?;
        Ok(nix::unistd::execve(&CString::new(LAUNCHER)?, &as_c(arguments.collect())?, &as_c(environment)?)?)
    };
    let Err(error) = { start }();
    kept.into_iter().take(1).for_each(super::control::connect);
    super::give_up(error.context("cannot start a template"))
}

/// `numbers` are the words after [`TEMPLATE_OPTION`].
pub fn run_clean_template(numbers: &[OsString]) -> i32 {
    let take = |word: &OsString| descriptors::take_inherited(word.to_str()?.parse().ok()?, 3).ok();
    let read = || -> Option<(Instructions, Vec<OwnedFd>)> {
        let (mut inherited, mut bytes) =
            (numbers.iter().map(take).collect::<Option<Vec<_>>>()?.into_iter(), Vec::new());
        File::from(inherited.next()?).read_to_end(&mut bytes).ok()?;
        Some((borsh::from_slice(&bytes).ok()?, inherited.collect()))
    };
    let _ = nix::sys::prctl::set_name(c"launcher");
    match read() {
        Some((instructions, kept)) => super::run(instructions, kept),
        None => failure::report(&anyhow::anyhow!("{TEMPLATE_OPTION} is only for the launcher's own use")),
    }
}
