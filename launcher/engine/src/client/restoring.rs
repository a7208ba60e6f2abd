//! `--restore`: continues a checkpoint that `--save` has written.

use std::convert::Infallible;
use std::ffi::CString;
use std::fs::File;
use std::io::Write;
use std::os::unix::ffi::OsStringExt;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use nix::sys::memfd::{MFdFlags, memfd_create};
use os::file_stamps::FileStamps;
use os::libc_state;
use os::words::Word;

use crate::image::header::Header;
use crate::image::{self, Image, Subject};
use crate::spec::Spec;
use crate::spec::caller::{Caller, StandIns};
use crate::template::restoring::{self, cannot_restore};
use crate::wire::protocol::Destiny;

/// If another build of the launcher has made the file, that one takes over, and this does not return.
fn open(path: &Path) -> Result<(Image, Spec)> {
    let file = image::open_file(path)?;
    let header = Header::read(&file)?;
    ensure!(header.launcher.length > 0, "it is an image from the cache, and not a file that --save has made");
    if !header.is_of_this_launcher()? {
        hand_over(&header.launcher.read(&file)?).context("cannot run the launcher that it carries")?;
    }
    let image = Image::read(path, file)?;
    let Subject::Checkpoint { spec, .. } = &image.description.subject else {
        bail!("it holds no checkpoint")
    };
    let title = std::env::args_os().map(OsStringExt::into_vec).collect();
    let mut spec = Spec { title, warmup: Vec::new(), ..*spec.clone() };
    // What these files ask for has been done, and they need not exist here.
    (spec.invocation.preload, spec.invocation.natives) = Default::default();
    Ok((image, spec))
}

fn hand_over(launcher: &[u8]) -> Result<Infallible> {
    let mut program = File::from(memfd_create(c"launcher", MFdFlags::MFD_CLOEXEC)?);
    program.write_all(launcher)?;
    let as_c = |words: Vec<Word>| words.into_iter().map(CString::new).collect::<Result<Vec<_>, _>>();
    let arguments = as_c(std::env::args_os().map(OsStringExt::into_vec).collect())?;
    match nix::unistd::fexecve(&program, &arguments, &as_c(libc_state::environment())?) {
        Err(nix::errno::Errno::ENOEXEC) => bail!("it is for another kind of processor"),
        failed => Ok(failed?),
    }
}

fn refusal(path: &Path) -> impl Fn(anyhow::Error) -> anyhow::Error {
    move |error| cannot_restore(error.context(path.display().to_string()))
}

/// The program of a saved checkpoint, for a pool that is to continue it.
pub fn saved_program(path: &Path, properties: &[Word]) -> Result<Spec> {
    let (image, spec) = open(path).map_err(refusal(path))?;
    say_what_is_kept(&image, properties);
    Ok(spec)
}

fn say_what_is_kept(image: &Image, properties: &[Word]) {
    if let Subject::Checkpoint { spec, settings } = &image.description.subject
        && let Some(line) = settings.differences(spec, &image.description.machine, properties)
    {
        os::failure::note("launcher: warning: %s", &[line.as_bytes()]);
    }
}

/// Turns this process into the saved program. `properties` are `-D` options for it.
pub fn restore_alone(path: &Path, properties: &[Word]) -> Result<Infallible> {
    let restore = || {
        let stand_ins = StandIns::open()?;
        let (image, spec) = open(&std::path::absolute(path)?)?;
        let verified = image.verify(&FileStamps::default())?;
        let mut caller = Caller::observe(&stand_ins)?;
        caller.per_run.properties = properties.iter().map(Into::into).collect();
        say_what_is_kept(&image, properties);
        restoring::enter(image, verified, Destiny::Alone(caller.describe(&spec)?.into()))
    };
    restore().map_err(refusal(path))
}
