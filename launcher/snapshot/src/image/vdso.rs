//! The kernel's own library in each process, whose functions tell the time without a system call.
//!
//! The C library remembers their addresses, and they differ in each process and each kernel. So a restored process
//! gets a copy of its old library in the old place, in which each function only jumps to the new one.

use std::ffi::CString;
use std::ops::Range;

use anyhow::{Context, Result};
use borsh::{BorshDeserialize, BorshSerialize};
use os::procfs;

use super::arch::{self, VDSO_FUNCTIONS};
use crate::pages::page_size;

/// The longest jump takes this many bytes.
const JUMP_SIZE: usize = 16;

#[derive(BorshSerialize, BorshDeserialize)]
pub(super) struct Vdso {
    address: u64,
    /// The dynamic loader still reads its headers.
    content: Vec<u8>,
    /// For each of [`VDSO_FUNCTIONS`].
    offsets: Vec<Option<u64>>,
}

fn own_function(name: &str) -> Option<u64> {
    let name = CString::new(name).ok()?;
    // SAFETY: both names are C strings, and this library is never unloaded.
    unsafe {
        let library = libc::dlopen(c"linux-vdso.so.1".as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD);
        let function = if library.is_null() { library } else { libc::dlsym(library, name.as_ptr()) };
        (!function.is_null()).then_some(function as u64)
    }
}

impl Vdso {
    /// That of a process under this same kernel, which has it at `address`, just after a page of the kernel's data.
    pub fn at(address: u64) -> Result<Self> {
        let own = procfs::mappings()?.into_iter().find(|mapping| mapping.name == b"[vdso]");
        let Range { start, end } = own.context("this kernel has no vDSO")?.range;
        // SAFETY: the kernel has mapped this range for reading, for good.
        let content =
            unsafe { std::slice::from_raw_parts(start as *const u8, (end - start) as usize) }.to_vec();
        let offsets: Vec<_> =
            VDSO_FUNCTIONS.iter().map(|(name, _)| Some(own_function(name)? - start)).collect();
        offsets[0].context("the C library does not name the vDSO's functions")?;
        Ok(Self { address, content, offsets })
    }

    /// Where the copy lies. Its first page, which the kernel's data had, holds the long jumps.
    pub fn range(&self) -> Range<u64> {
        self.address - page_size()..self.address + self.content.len() as u64
    }

    /// The content of the copy, for a process whose own library is moved by `shift` bytes.
    pub fn stand_in(&self, shift: u64) -> Vec<u8> {
        let (start, mut copy) =
            (self.range().start, [&vec![0; page_size() as usize][..], &self.content].concat());
        let mut put = |address: u64, code: Vec<u8>| {
            let at = (address - start) as usize;
            copy[at..at + code.len()].copy_from_slice(&code);
        };
        for (index, (&(name, call), offset)) in VDSO_FUNCTIONS.iter().zip(&self.offsets).enumerate() {
            let Some(entry) = offset.map(|offset| self.address + offset) else { continue };
            // This function keeps its state in memory that a fork wipes, which restored memory is not.
            let function = own_function(name).filter(|_| call != libc::SYS_getrandom);
            let slot = start + (index * JUMP_SIZE) as u64;
            put(
                slot,
                function
                    .map_or_else(|| arch::system_call(call), |new| arch::far_jump(new.wrapping_add(shift))),
            );
            put(entry, arch::near_jump(entry, slot));
        }
        copy
    }
}
