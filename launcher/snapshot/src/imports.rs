//! Redirects the calls that a loaded library makes to a function of another library.

use std::ffi::{CStr, c_char, c_void};

use anyhow::{Context, Result, ensure};
use libc::{Elf64_Rela, Elf64_Sym};
use os::procfs;

use crate::arch::{IMPORT_RELOCATIONS, PAGE_SIZE};

const DT_PLTRELSZ: usize = 2;
const DT_STRTAB: usize = 5;
const DT_SYMTAB: usize = 6;
const DT_RELA: usize = 7;
const DT_RELASZ: usize = 8;
const DT_JMPREL: usize = 23;

/// The public start of the dynamic loader's `link_map`.
#[repr(C)]
struct LinkMap {
    base: usize,
    name: *const c_char,
    /// Tags and values, up to a tag of 0.
    dynamic: *const [usize; 2],
}

/// Makes `library`, which must be loaded, call `replacement` wherever it called one of `functions`.
///
/// # Safety
/// `replacement` is a function that can be called as each of them is.
pub(crate) unsafe fn redirect(library: &CStr, functions: &[&CStr], replacement: *const ()) -> Result<()> {
    let slots = slots(library, functions)?;
    ensure!(!slots.is_empty(), "{library:?} does not import {functions:?}");
    let mappings = procfs::mappings()?;
    for slot in slots {
        let mapping = mappings.iter().find(|mapping| mapping.range.contains(&(slot as u64)));
        let is_writable = mapping.context("an import lies outside its library")?.writable;
        let page = (slot as u64 & !(PAGE_SIZE - 1)) as *mut c_void;
        // SAFETY: the slot is an aligned pointer in a page of data, which is read-only again afterwards if
        // it was before. The caller vouches for what is written.
        unsafe {
            let unlocked = libc::mprotect(page, PAGE_SIZE as usize, libc::PROT_READ | libc::PROT_WRITE) == 0;
            ensure!(unlocked, "cannot change the imports of {library:?}");
            slot.write_volatile(replacement);
            if !is_writable {
                libc::mprotect(page, PAGE_SIZE as usize, libc::PROT_READ);
            }
        }
    }
    Ok(())
}

/// The entries of the library's global offset table that hold these functions.
fn slots(library: &CStr, functions: &[&CStr]) -> Result<Vec<*mut *const ()>> {
    // SAFETY: the handle is never closed, so the library stays. The loader has checked its tables, and on
    // this architecture it has also made the addresses in the dynamic section absolute.
    unsafe {
        let (handle, mut map) = (
            libc::dlopen(library.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD),
            std::ptr::null::<LinkMap>(),
        );
        let found =
            !handle.is_null() && libc::dlinfo(handle, libc::RTLD_DI_LINKMAP, (&raw mut map).cast()) == 0;
        ensure!(found, "{library:?} is not loaded");
        let map: &LinkMap = &*map;
        let entries = || (0..).map(|index| *map.dynamic.add(index)).take_while(|[tag, _]| *tag != 0);
        let value = |wanted: usize| entries().find(|[tag, _]| *tag == wanted).map(|[_, value]| value);
        let (names, symbols) = value(DT_STRTAB).zip(value(DT_SYMTAB)).context("a library has no symbols")?;
        let table = |(address, size): (usize, usize)| {
            Some(std::slice::from_raw_parts(
                value(address)? as *const Elf64_Rela,
                value(size)? / size_of::<Elf64_Rela>(),
            ))
        };
        let is_wanted = |relocation: &&Elf64_Rela| {
            let symbol = &*(symbols as *const Elf64_Sym).add((relocation.r_info >> 32) as usize);
            IMPORT_RELOCATIONS.contains(&(relocation.r_info as u32))
                && functions.contains(&CStr::from_ptr((names + symbol.st_name as usize) as *const c_char))
        };
        let relocations =
            [(DT_JMPREL, DT_PLTRELSZ), (DT_RELA, DT_RELASZ)].into_iter().filter_map(table).flatten();
        Ok(relocations
            .filter(is_wanted)
            .map(|found| (map.base + found.r_offset as usize) as *mut _)
            .collect())
    }
}
