//! Lets go of what would keep the user's disks from being unmounted while the template is idle.

use std::cell::LazyCell;
use std::path::Path;

use anyhow::{Context, Result};
use os::mounts::MountPoints;

use crate::guest::held_jars;
use crate::guest::open_file::OpenFile;
use crate::spec::Plan;

/// A path here may lead to another file in each process.
const KERNEL_FOLDERS: [&str; 2] = ["/proc", "/sys"];

/// The VM must be frozen. Each worker enters its caller's directory, and opens the files again.
pub fn release(plan: &Plan, files: &mut [OpenFile]) -> Result<()> {
    if plan.serves_pool() {
        return Ok(());
    }
    std::env::set_current_dir("/").context("cannot leave the working directory")?;
    // The zygote uses these mounts anyway, so their files stay open and cost a run nothing.
    let scratch = plan.rehearsal().map(|rehearsal| &*rehearsal.scratch);
    let (mounts, used) = (MountPoints::read(), [Path::new("/"), &plan.spec.invocation.jdk.home]);
    let kept: Vec<_> = used.into_iter().chain(scratch).map(|path| mounts.holding_target_of(path)).collect();
    let is_held = LazyCell::new(held_jars::test);
    for file in files {
        if !kept.contains(&mounts.holding(&file.path))
            && !KERNEL_FOLDERS.iter().any(|folder| file.path.starts_with(folder))
        {
            file.release(is_held(&file.path))?;
        }
    }
    Ok(())
}
