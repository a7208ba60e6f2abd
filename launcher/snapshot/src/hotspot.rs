//! The little of HotSpot's own state that a zygote reads or changes.

use std::ffi::{CStr, CString, c_char};

use anyhow::{Context, Result};

use os::Pid;
use os::process::OnlyThread;
use os::words::Word;

use crate::vm_structs::{field, read};

/// Where HotSpot keeps a thread's kernel id, which it needs for CPU times and thread dumps.
#[derive(Clone, Copy)]
pub struct ThreadLayout {
    os_thread: usize,
    tid: usize,
}

impl ThreadLayout {
    pub fn find() -> Result<Self> {
        Ok(Self {
            os_thread: field(&["Thread::_osthread", "JavaThread::_osthread"])?,
            tid: field(&["OSThread::_thread_id"])?,
        })
    }

    /// # Safety
    /// `thread` is 0 or a live HotSpot `Thread`, and no VM thread runs.
    pub(super) unsafe fn replace_tid(self, thread: usize, old: Pid, new: Pid) {
        // SAFETY: the offsets are the VM's own, and each pointer is checked.
        unsafe {
            let os_thread: usize = if thread == 0 { 0 } else { read(thread + self.os_thread) };
            if os_thread != 0 && read::<i32>(os_thread + self.tid) == old.raw() {
                ((os_thread + self.tid) as *mut i32).write(new.raw());
            }
        }
    }
}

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

/// The newest class of each built-in loader at one moment. A loader lists its classes newest first, so
/// whatever comes before a mark was loaded later.
#[derive(Clone)]
pub struct ClassMarks {
    /// The address of each list's head, and the class that was there.
    lists: Vec<(usize, usize)>,
    next: usize,
    name: usize,
    name_length: usize,
    name_bytes: usize,
}

impl ClassMarks {
    pub fn take(_: &super::freeze::Frozen) -> Result<Self> {
        // Boot, platform and application. They are the oldest, and never unloaded.
        const BUILT_IN_LOADERS: usize = 3;
        let (head, next_loader) =
            (field(&["ClassLoaderDataGraph::_head"])?, field(&["ClassLoaderData::_next"])?);
        let classes = field(&["ClassLoaderData::_klasses"])?;
        let is_hidden =
            field(&["ClassLoaderData::_has_class_mirror_holder", "ClassLoaderData::_is_anonymous"])?;
        // SAFETY: the VM is frozen, so its list of loaders holds still.
        let lists = unsafe {
            let loaders: Vec<usize> =
                chain(read(head), next_loader).filter(|loader| read::<u8>(loader + is_hidden) == 0).collect();
            loaders
                .iter()
                .rev()
                .take(BUILT_IN_LOADERS)
                .map(|loader| (loader + classes, read(loader + classes)))
                .collect()
        };
        Ok(Self {
            lists,
            next: field(&["Klass::_next_link"])?,
            name: field(&["Klass::_name"])?,
            name_length: field(&["Symbol::_length"])?,
            name_bytes: field(&["Symbol::_body"])?,
        })
    }

    /// The internal names of the classes loaded since.
    pub fn loaded_since(&self) -> Vec<Word> {
        // SAFETY: these lists grow only at the head, with complete classes, and their loaders are
        // never unloaded. A class is named by a `Symbol`: a 16-bit length and that many bytes.
        unsafe {
            let name = |class: usize| {
                let symbol: usize = read(class + self.name);
                let length = read::<u16>(symbol + self.name_length);
                std::slice::from_raw_parts((symbol + self.name_bytes) as *const u8, length.into()).to_vec()
            };
            let new = |&(head, mark): &(usize, usize)| {
                chain(read(head), self.next).take_while(move |&class| class != mark)
            };
            self.lists.iter().flat_map(new).map(name).collect()
        }
    }
}

/// # Safety
/// `first` is 0 or starts a list that is linked at offset `next` and outlives the iterator.
unsafe fn chain(first: usize, next: usize) -> impl Iterator<Item = usize> {
    let present = |node: usize| (node != 0).then_some(node);
    // SAFETY: the caller's promise.
    std::iter::successors(present(first), move |node| present(unsafe { read(node + next) }))
}
