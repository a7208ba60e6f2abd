//! HotSpot's record of its own command line.

use std::ffi::{CStr, CString, c_char};

use anyhow::{Context, Result};
use os::process::OnlyThread;
use os::words::Word;

use crate::vm_structs::{field, read};

/// The command that `jcmd` and crash reports show.
pub struct CommandSlot(usize);

impl CommandSlot {
    pub fn find() -> Result<Self> {
        field(&["Arguments::_java_command"]).map(Self)
    }

    pub fn set(&self, command: &[u8]) -> Result<()> {
        let command = CString::new(command)?.into_raw();
        // SAFETY: the slot is a `char*` that the VM only reads after start-up. Both strings leak.
        unsafe { (self.0 as *mut *mut c_char).write_volatile(command) };
        Ok(())
    }
}

/// The VM's list of the options that it was started with, which programs pass on to other VMs.
pub struct InputArguments {
    array: usize,
    count: usize,
}

impl InputArguments {
    pub fn find() -> Result<Self> {
        Ok(Self {
            array: field(&["Arguments::_jvm_args_array"])?,
            count: field(&["Arguments::_num_jvm_args"])?,
        })
    }

    /// Inserts each option before the given number of those that are listed now.
    pub fn insert<'a>(&self, _: &OnlyThread, options: impl Iterator<Item = (&'a [u8], usize)>) -> Result<()> {
        // SAFETY: the array holds `count` C strings, at least the zygote's own once. No other thread runs,
        // and the VM never frees or grows the array after start-up, so a leaked one can take its place.
        unsafe {
            let listed = read::<*const *const c_char>(self.array);
            let mut listed = std::slice::from_raw_parts(listed, read::<i32>(self.count) as usize).to_vec();
            for (option, followed_by) in options {
                listed.insert(listed.len().saturating_sub(followed_by), CString::new(option)?.into_raw());
            }
            (self.count as *mut i32).write(listed.len() as i32);
            (self.array as *mut *const *const c_char).write(listed.leak().as_ptr());
        }
        Ok(())
    }
}

/// Takes the zygote's own options out of the [`InputArguments`].
pub fn hide_options(hidden: &[Word]) -> Result<()> {
    let InputArguments { array, count } = InputArguments::find()?;
    // SAFETY: the array holds `count` C strings, at least our own, and no Java code reads it yet.
    unsafe {
        let mut options =
            std::slice::from_raw_parts_mut(read::<*mut *const c_char>(array), read::<i32>(count) as usize);
        for option in hidden {
            let at = options.iter().rposition(|&listed| CStr::from_ptr(listed).to_bytes() == option);
            options[at.context("the VM dropped an option")?..].rotate_left(1);
            options = options.split_last_mut().context("the VM dropped an option")?.1;
        }
        (count as *mut i32).write(options.len() as i32);
    }
    Ok(())
}
