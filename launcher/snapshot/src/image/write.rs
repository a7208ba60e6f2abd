//! Copies the pages of a [lender](super::lend) into an image.
#![forbid(unsafe_code)]

use std::fs::File;
use std::io::{Read, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixStream;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use os::words;
use procfs_core::FromRead;
use procfs_core::process::{MMPermissions, MMapPath, MemoryMap, MemoryMaps, VmFlags};

use super::layout::{Layout, MappedFile, Region, Registers, Run};
use super::vdso::Vdso;
use crate::pages::page_size;

/// Pages are fetched in pieces of this size.
const PIECE: u64 = 4 << 20;
const IN_MEMORY_OR_SWAPPED: u64 = 0b11 << 62;
const FROM_FILE: u64 = 1 << 61;

struct Writer<'a, Out> {
    lender: &'a UnixStream,
    page_map: File,
    out: &'a mut Out,
    /// In the image.
    offset: u64,
}

fn fetch(mut lender: &UnixStream, start: u64, asked: u64, length: usize) -> Result<Vec<u8>> {
    let mut bytes = vec![0; length];
    let fetched = lender
        .write_all([start, asked].map(u64::to_ne_bytes).as_flattened())
        .and_then(|()| lender.read_exact(&mut bytes));
    fetched.context("the template has gone")?;
    Ok(bytes)
}

fn numbers(bytes: &[u8]) -> impl Iterator<Item = u64> {
    bytes.as_chunks().0.iter().map(|number| u64::from_ne_bytes(*number))
}

/// `out` is at `offset` in the image, which is a whole number of pages. The files that `will_last` are mapped again
/// by name, and the content of the others goes into the image.
pub fn write(
    lender: &UnixStream,
    out: &mut impl Write,
    offset: u64,
    will_last: impl Fn(&Path) -> bool,
) -> Result<Layout> {
    let own: Vec<_> = numbers(&fetch(lender, 0, 0, size_of::<[u64; 4]>())?).collect();
    let (pid, registers) = (own[0], Registers { stack: own[1], instruction: own[2], thread_pointer: own[3] });
    let maps =
        MemoryMaps::from_file(format!("/proc/{pid}/smaps")).context("cannot list the template's memory")?;
    let launcher = std::fs::read_link(format!("/proc/{pid}/exe"))?;
    let mut writer = Writer { lender, page_map: File::open(format!("/proc/{pid}/pagemap"))?, out, offset };
    let (mut regions, mut vdso, mut kernel_data_end) = (Vec::new(), None, 0);
    for map in maps {
        let name = match &map.pathname {
            MMapPath::Path(path) if *path == launcher => Some(Path::new("/proc/self/exe")),
            MMapPath::Path(path) if path.is_file() && will_last(path) => Some(&**path),
            MMapPath::Vdso => {
                ensure!(kernel_data_end == map.address.0, "this kernel's vDSO has an unknown layout");
                vdso = Some(Vdso::at(map.address.0)?);
                continue;
            }
            MMapPath::Vsyscall => continue,
            other if *other == MMapPath::Vvar || *other == MMapPath::Other("vvar_vclock".into()) => {
                kernel_data_end = map.address.1;
                continue;
            }
            _ => None,
        };
        regions.push(writer.region(&map, name)?);
    }
    Ok(Layout { regions, vdso: vdso.context("this kernel has no vDSO")?, registers })
}

impl<Out: Write> Writer<'_, Out> {
    fn region(&mut self, map: &MemoryMap, file: Option<&Path>) -> Result<Region> {
        let allows = |permission, bit| if map.perms.contains(permission) { bit } else { 0 };
        let is_shared = map.perms.contains(MMPermissions::SHARED);
        let mut region = Region {
            range: map.address.0..map.address.1,
            protection: allows(MMPermissions::READ, libc::PROT_READ)
                | allows(MMPermissions::WRITE, libc::PROT_WRITE)
                | allows(MMPermissions::EXECUTE, libc::PROT_EXEC),
            file: file.map(|path| MappedFile { path: words::of(path).into(), offset: map.offset, is_shared }),
            is_stack: map.pathname == MMapPath::Stack,
            wants_huge_pages: map.extension.vm_flags.contains(VmFlags::HG),
            runs: Vec::new(),
        };
        let is_carried_file = file.is_none() && matches!(map.pathname, MMapPath::Path(_));
        let readable = if region.protection & libc::PROT_READ == 0 { 0..0 } else { region.range.clone() };
        for start in readable.clone().step_by(PIECE as usize) {
            let piece = start..readable.end.min(start + PIECE);
            for pages in if is_carried_file { vec![piece] } else { self.own_pages(piece)? } {
                self.copy(pages, &mut region)?;
            }
        }
        Ok(region)
    }

    /// Those that the process has written.
    fn own_pages(&self, range: Range<u64>) -> Result<Vec<Range<u64>>> {
        let (size, mut found) = (page_size(), Vec::<Range<u64>>::new());
        let mut states = vec![0; ((range.end - range.start) / size * 8) as usize];
        self.page_map.read_exact_at(&mut states, range.start / size * 8)?;
        for (page, state) in range.step_by(size as usize).zip(numbers(&states)) {
            match found.last_mut() {
                _ if state & IN_MEMORY_OR_SWAPPED == 0 || state & FROM_FILE != 0 => {}
                Some(last) if last.end == page => last.end += size,
                _ => found.push(page..page + size),
            }
        }
        Ok(found)
    }

    fn copy(&mut self, pages: Range<u64>, region: &mut Region) -> Result<()> {
        let length = pages.end - pages.start;
        let bytes = fetch(self.lender, pages.start, length, length as usize)?;
        match region.runs.last_mut() {
            Some(last) if last.range.end == pages.start => last.range.end = pages.end,
            _ => region.runs.push(Run { range: pages, offset: self.offset }),
        }
        self.offset += length;
        Ok(self.out.write_all(&bytes)?)
    }
}
