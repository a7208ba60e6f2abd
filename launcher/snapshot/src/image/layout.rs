//! What an image says about a process, apart from the content of its pages.

use std::ops::Range;

use anyhow::{Result, ensure};
use borsh::{BorshDeserialize, BorshSerialize};
use os::words::Word;

use super::vdso::Vdso;
use crate::pages::page_size;

#[derive(BorshSerialize, BorshDeserialize)]
pub struct Layout {
    pub(super) regions: Vec<Region>,
    pub(super) vdso: Vdso,
    pub(super) registers: Registers,
}

/// Where the lender goes on. Its other registers are on its stack.
#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
pub(super) struct Registers {
    pub stack: u64,
    pub instruction: u64,
    pub thread_pointer: u64,
}

#[derive(BorshSerialize, BorshDeserialize)]
pub(super) struct Region {
    pub range: Range<u64>,
    /// As `mmap` takes it.
    pub protection: i32,
    /// `None` for anonymous memory.
    pub file: Option<MappedFile>,
    pub is_stack: bool,
    pub wants_huge_pages: bool,
    /// The pages that differ from the file, or from zero.
    pub runs: Vec<Run>,
}

#[derive(BorshSerialize, BorshDeserialize)]
pub(super) struct MappedFile {
    pub path: Word,
    pub offset: u64,
    pub is_shared: bool,
}

/// Pages that follow each other, both in memory and in the image.
#[derive(BorshSerialize, BorshDeserialize)]
pub(super) struct Run {
    pub range: Range<u64>,
    pub offset: u64,
}

impl Layout {
    /// The files that are mapped again, and so must be unchanged.
    pub fn files(&self) -> impl Iterator<Item = &[u8]> {
        self.regions.iter().filter_map(|region| Some(&region.file.as_ref()?.path[..]))
    }
}

/// What compiled code, the C library and saved signal frames take for granted.
#[derive(BorshSerialize, BorshDeserialize)]
pub struct Processor {
    pub(super) page_size: u64,
    /// The sizes and the layout of its registers and caches. `None` for the [baseline](super::baseline).
    pub(super) shape: Option<Vec<u64>>,
    /// Sets of optional instructions.
    pub(super) features: Vec<u64>,
}

impl Processor {
    pub fn current() -> Self {
        Self { page_size: page_size(), shape: Some(super::arch::shape()), features: super::arch::features() }
    }

    pub fn baseline() -> Self {
        Self { page_size: page_size(), shape: None, features: super::baseline::instructions() }
    }

    /// Fails if an image from that processor cannot run here.
    pub fn check(&self) -> Result<()> {
        let here = Self::current();
        ensure!(self.page_size == here.page_size, "this kernel has another page size");
        match self.shape {
            None => {
                ensure!(super::baseline::is_met(), "this processor lacks AVX2, or an instruction as common")
            }
            Some(_) => {
                ensure!(self.shape == here.shape, "this processor has other vector registers or caches")
            }
        }
        let has_all =
            self.features.iter().zip(&here.features).all(|(needed, present)| needed & !present == 0);
        ensure!(has_all, "this processor lacks instructions that the saved code may use");
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_processor_may_have_more_instructions_but_not_fewer() {
        let with_features = |bits: u64| {
            let here = Processor::current();
            Processor { features: vec![bits; here.features.len()], ..here }.check()
        };
        assert!(Processor::current().check().is_ok() && with_features(0).is_ok());
        assert!(with_features(u64::MAX).unwrap_err().to_string().contains("lacks instructions"));
        assert!(Processor { shape: Some(Vec::new()), ..Processor::current() }.check().is_err());
    }
}
