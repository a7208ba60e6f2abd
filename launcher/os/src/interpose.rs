//! Replaces a function of the C library, for libraries that are loaded afterwards or for one that is loaded.
//!
//! This does for one process what `LD_PRELOAD` would, without a library on disk and without reaching its
//! children. It changes the symbol table that the dynamic loader searches, or the addresses that it has filled in.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_void};

use anyhow::{Context, Result, ensure};
use libc::{Elf64_Rela, Elf64_Sym};
use nix::errno::Errno;

use crate::process::OnlyThread;
use crate::{libc_state, procfs};

const RTLD_DL_LINKMAP: i32 = 2;
const DT_PLTRELSZ: i64 = 2;
const DT_STRTAB: i64 = 5;
const DT_SYMTAB: i64 = 6;
const DT_RELA: i64 = 7;
const DT_RELASZ: i64 = 8;
const DT_JMPREL: i64 = 23;
const DT_GNU_HASH: i64 = 0x6fff_fef5;

/// The start of glibc's `struct link_map`, which `<link.h>` makes public.
#[repr(C)]
struct Library {
    base: usize,
    name: *const c_char,
    dynamic: *const (i64, usize),
}

/// Makes later look-ups of `name` find `replacement`.
///
/// # Safety
/// `replacement` is a function with the same signature and contract as `name`.
pub(crate) unsafe fn replace(_: &OnlyThread, name: &CStr, replacement: usize) -> Result<()> {
    let original = libc_state::symbol(name).with_context(|| format!("the C library lacks {name:?}"))?;
    let mut library: *mut c_void = std::ptr::null_mut();
    // SAFETY: both results outlive the call, and a library with a global symbol is never unloaded.
    let library = unsafe {
        libc::dladdr1(original.as_ptr(), &mut std::mem::zeroed(), &mut library, RTLD_DL_LINKMAP);
        library.cast::<Library>().as_ref().with_context(|| format!("no library defines {name:?}"))?
    };
    for symbol in library.symbols_named(name)? {
        // SAFETY: this is an entry of a loaded symbol table, and no other thread is there to read it.
        unsafe {
            write_protected(&raw mut (*symbol).st_value, replacement.wrapping_sub(library.base) as u64)?
        };
    }
    let found = libc_state::symbol(name).map(|found| found.as_ptr() as usize);
    ensure!(found == Some(replacement), "the dynamic loader still finds the original {name:?}");
    Ok(())
}

/// Makes `library`, which must be loaded, call `replacement` wherever it called one of `functions`.
///
/// # Safety
/// `replacement` is a function that can be called as each of them is.
pub unsafe fn redirect_imports(library: &CStr, functions: &[&CStr], replacement: usize) -> Result<()> {
    // SAFETY: the result outlives the call, and the handle is never closed, so the library stays.
    let loaded = unsafe {
        let (handle, mut found) = (
            libc::dlopen(library.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD),
            std::ptr::null::<Library>(),
        );
        if !handle.is_null() {
            libc::dlinfo(handle, libc::RTLD_DI_LINKMAP, (&raw mut found).cast());
        }
        found.as_ref().with_context(|| format!("{library:?} is not loaded"))?
    };
    let slots = loaded.imports_of(functions)?;
    ensure!(!slots.is_empty(), "{library:?} does not import {functions:?}");
    // SAFETY: each slot is an aligned pointer to such a function, and the caller vouches for the new one.
    slots.into_iter().try_for_each(|slot| unsafe { write_protected(slot, replacement as u64) })
}

impl Library {
    fn value(&self, tag: i64) -> Option<usize> {
        // SAFETY: the dynamic section is an array of pairs that ends with tag 0.
        let entries = (0..).map(|index| unsafe { self.dynamic.add(index).read() });
        entries.take_while(|&(other, _)| other != 0).find(|&(other, _)| other == tag).map(|(_, value)| value)
    }

    fn table(&self, tag: i64) -> Result<usize> {
        let address = self.value(tag).with_context(|| format!("a library lacks the dynamic table {tag}"))?;
        // The loader relocates these addresses only where the section is writable.
        Ok(if address < self.base { self.base + address } else { address })
    }

    /// The places where the loader has put the addresses of these functions.
    fn imports_of(&self, functions: &[&CStr]) -> Result<Vec<*mut u64>> {
        let (symbols, names) = (self.table(DT_SYMTAB)? as *const Elf64_Sym, self.table(DT_STRTAB)?);
        // SAFETY: the loader has checked these tables, and the indexes by which they refer to each other.
        unsafe {
            let relocations = |(address, size): (i64, i64)| {
                let count = self.value(size)? / size_of::<Elf64_Rela>();
                Some(std::slice::from_raw_parts(self.table(address).ok()? as *const Elf64_Rela, count))
            };
            let is_wanted = |relocation: &&Elf64_Rela| {
                let name = (*symbols.add((relocation.r_info >> 32) as usize)).st_name as usize;
                functions.contains(&CStr::from_ptr((names + name) as *const c_char))
            };
            let all = [(DT_JMPREL, DT_PLTRELSZ), (DT_RELA, DT_RELASZ)]
                .into_iter()
                .filter_map(relocations)
                .flatten();
            Ok(all.filter(is_wanted).map(|found| (self.base + found.r_offset as usize) as *mut u64).collect())
        }
    }

    /// There is one entry for each version of the symbol.
    fn symbols_named(&self, name: &CStr) -> Result<Vec<*mut Elf64_Sym>> {
        let (symbols, names) = (self.table(DT_SYMTAB)? as *mut Elf64_Sym, self.table(DT_STRTAB)?);
        let header = self.table(DT_GNU_HASH)? as *const u32;
        let step = |hash: u32, &byte: &u8| hash.wrapping_mul(33).wrapping_add(byte.into());
        let hash = name.to_bytes().iter().fold(5381, step);
        let mut found = Vec::new();
        // SAFETY: this walks the loader's own hash table as the loader does. Four numbers and a filter of
        // 64-bit words come before the buckets, and the lowest bit marks the last link of a chain.
        unsafe {
            let [bucket_count, first_hashed, filter_words] = [0, 1, 2].map(|at| *header.add(at) as usize);
            let buckets = header.add(4 + 2 * filter_words);
            let mut index = *buckets.add(hash as usize % bucket_count) as usize;
            while index != 0 {
                let symbol = symbols.add(index);
                if CStr::from_ptr((names + (*symbol).st_name as usize) as *const c_char) == name {
                    found.push(symbol);
                }
                let is_last = *buckets.add(bucket_count + index - first_hashed) & 1 != 0;
                index = if is_last { 0 } else { index + 1 };
            }
        }
        Ok(found)
    }
}

/// # Safety
/// `place` is aligned, lies in a private mapping, and may hold `value`.
unsafe fn write_protected(place: *mut u64, value: u64) -> Result<()> {
    let mappings = procfs::mappings()?;
    let mapping = mappings.iter().find(|mapping| mapping.range.contains(&(place as u64)));
    let mapping = mapping.context("the symbol table is not mapped")?;
    let allowed = |is_allowed, bit| if is_allowed { bit } else { 0 };
    let before = libc::PROT_READ
        | allowed(mapping.writable, libc::PROT_WRITE)
        | allowed(mapping.executable, libc::PROT_EXEC);
    // On AArch64 the symbols share a mapping with the code, and `mprotect` ends the checks of branch targets (BTI)
    // wherever it is applied. Any other mapping is changed as a whole, because each fork pays for a split.
    let (start, length) = if mapping.executable {
        // SAFETY: takes no pointer.
        let page_size = unsafe { libc::getauxval(libc::AT_PAGESZ) };
        (place as u64 / page_size * page_size, page_size)
    } else {
        (mapping.range.start, mapping.range.end - mapping.range.start)
    };
    let start = start as *mut c_void;
    // SAFETY: the mapping never has fewer permissions than before, and the caller vouches for the write.
    unsafe {
        Errno::result(libc::mprotect(start, length as usize, before | libc::PROT_WRITE))?;
        place.write_volatile(value);
        Errno::result(libc::mprotect(start, length as usize, before))?;
    }
    Ok(())
}
