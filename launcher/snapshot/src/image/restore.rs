//! Replaces the memory of this process with that of an image.
//!
//! None of this process's own code survives that. So the work is first written down as a list of system calls. A few
//! instructions that run such a list are copied to an area that neither process uses, and the list with them.
//!
//! The saved pages are read, and not mapped. Copying a file over the image truncates it first, and the kernel would
//! then take even the pages that a run has changed away from it.

use std::collections::HashMap;
use std::convert::Infallible;
use std::fs::File;
use std::ops::Range;
use std::os::fd::{AsRawFd, RawFd};

use anyhow::{Context, Result, ensure};
use libc::{MAP_ANONYMOUS, MAP_FIXED, MAP_NORESERVE, MAP_PRIVATE, PROT_EXEC, PROT_READ, PROT_WRITE, c_long};
use nix::errno::Errno;
use os::failure::CANNOT_FORK;
use os::process::OnlyThread;
use os::signals::SignalSet;
use os::{procfs, words};

use super::arch;
use super::layout::{Layout, Region};
use super::lend::Parcel;
use crate::pages::page_size;

/// The kernel reads no more than 2 GiB at once.
const LONGEST_READ: u64 = 1 << 30;
/// The restorer's area. The kernel's own mappings are moved to its second half if they are in the way.
const AREA_SIZE: u64 = 1 << 30;
const RESTORER_SIZE: usize = 256;
const FAILURE: &[u8] =
    b"launcher: cannot restore: the kernel did not allow the saved memory to be put back\n";

/// A system call's number, its six arguments, and the result that it must have.
type Step = [u64; 8];
const ANY_RESULT: u64 = u64::MAX;
const LAST_STEP: u64 = u64::MAX;

#[derive(Default)]
struct Steps(Vec<Step>);

fn length(range: &Range<u64>) -> u64 {
    range.end - range.start
}

fn overlap(first: &Range<u64>, second: &Range<u64>) -> bool {
    first.start < second.end && second.start < first.end
}

/// Turns this process into the saved one, whose call of [`lend`](super::lend) then returns with `message`. Descriptors
/// are closed as by `exec`. It fails only while this process is still whole; later it exits with 125.
///
/// The layout must be what [`write`](super::write) made for this image, and its files must be unchanged.
pub fn restore(_: &OnlyThread, layout: &Layout, image: File, message: &[u8]) -> Result<Infallible> {
    // The restored process tells the kernel where its heap ends. It could no longer say why that has failed.
    os::title::MemoryMap::read()?.with_heap_end().install().context(
        "this kernel does not allow PR_SET_MM_MAP; it lacks CONFIG_CHECKPOINT_RESTORE, or is a sandbox such as gVisor",
    )?;
    arch::prepare_process()?;
    let mut files = HashMap::new();
    for path in layout.files() {
        if !files.contains_key(path) {
            let file = File::open(words::path(path));
            files.insert(path, file.with_context(|| format!("cannot open {}", words::path(path).display()))?);
        }
    }

    let saved: Vec<_> =
        layout.regions.iter().map(|region| region.range.clone()).chain([layout.vdso.range()]).collect();
    let (kernels, top) = own_mappings()?;
    ensure!(saved.iter().all(|range| range.end <= top), "this kernel has a smaller address space");
    let area = reserve_area(&saved)?;
    let is_in_the_way = kernels.iter().any(|own| saved.iter().any(|range| overlap(own, range)));
    let shift = if is_in_the_way { (area.start + AREA_SIZE / 2).wrapping_sub(kernels[0].start) } else { 0 };

    // The area holds the restorer's page, the vDSO's stand-in, and then data.
    let (stand_in, stand_in_at) = (layout.vdso.stand_in(shift), area.start + page_size());
    let data_at = stand_in_at + stand_in.len() as u64;
    let mut steps = Steps::default();
    steps.forget_own_thread();
    steps.clear_memory(&kernels, shift, &area, top);
    steps.move_to(layout.vdso.range().start, &(stand_in_at..data_at));
    for region in &layout.regions {
        let file = region.file.as_ref().map(|file| files[&file.path[..]].as_raw_fd());
        steps.add_region(region, file, image.as_raw_fd());
    }
    for number in procfs::descriptors()?
        .into_iter()
        .filter(|&number| os::descriptors::closes_on_exec(number) == Some(true))
    {
        steps.add(libc::SYS_close, &[number as u64], ANY_RESULT);
    }
    let registers = layout.registers;
    steps.0.push([
        LAST_STEP,
        registers.stack,
        registers.instruction,
        registers.thread_pointer,
        data_at,
        0,
        0,
        0,
    ]);

    let steps_at = data_at + size_of::<Parcel>() as u64;
    let on_failure = steps_at + size_of_val(&steps.0[..]) as u64;
    let failure_at = on_failure + 2 * size_of::<Step>() as u64;
    steps.add(libc::SYS_write, &[2, failure_at, FAILURE.len() as u64], ANY_RESULT);
    steps.add(libc::SYS_exit_group, &[CANNOT_FORK as u64], ANY_RESULT);
    let message_at = failure_at + FAILURE.len() as u64;
    let end = (message_at + message.len() as u64).next_multiple_of(page_size());
    ensure!(end <= area.start + AREA_SIZE / 2, "the image has too many parts");
    let parcel = Parcel {
        message: message_at,
        length: message.len() as u64,
        area: area.start,
        area_length: AREA_SIZE / 2,
    };

    SignalSet::from_bits(u64::MAX).set_blocked();
    // SAFETY: the area is ours, and each piece has the room that was counted for it. The restorer is shorter than what
    // is copied, and other code follows it. No other thread or handler runs while the steps take all memory away.
    unsafe {
        let protect = |range: Range<u64>, protection| {
            Errno::result(libc::mprotect(range.start as *mut _, length(&range) as usize, protection))
        };
        let put =
            |address: u64, bytes: &[u8]| std::ptr::copy(bytes.as_ptr(), address as *mut u8, bytes.len());
        protect(area.start..end, PROT_READ | PROT_WRITE)?;
        put(area.start, std::slice::from_raw_parts(arch::restorer as *const u8, RESTORER_SIZE));
        put(stand_in_at, &stand_in);
        (data_at as *mut Parcel).write(parcel);
        std::ptr::copy(steps.0.as_ptr(), steps_at as *mut Step, steps.0.len());
        put(failure_at, FAILURE);
        put(message_at, message);
        // The kernel also makes the processor see new code when a page first becomes executable.
        protect(area.start..data_at, PROT_READ | PROT_EXEC).context("this system does not allow new code")?;
        std::mem::transmute::<u64, unsafe extern "C" fn(u64, u64) -> !>(area.start)(steps_at, on_failure)
    }
}

/// The vDSO and the kernel's data for it, and where addresses end.
fn own_mappings() -> Result<(Vec<Range<u64>>, u64)> {
    let mut mappings = procfs::mappings()?;
    mappings.retain(|mapping| mapping.name != b"[vsyscall]");
    let highest = mappings.last().context("this process has no memory")?.range.end;
    mappings.retain(|mapping| mapping.name == b"[vdso]" || mapping.name.starts_with(b"[vvar"));
    // x86-64 keeps the last page for itself.
    let top =
        highest.max(highest.next_power_of_two() - page_size() * u64::from(cfg!(target_arch = "x86_64")));
    Ok((mappings.into_iter().map(|mapping| mapping.range).collect(), top))
}

fn reserve_area(saved: &[Range<u64>]) -> Result<Range<u64>> {
    // The Java heap is below 32 GiB if it can be, and the smallest address space has 512 GiB.
    let places = (64..512).map(|place| place * AREA_SIZE..(place + 1) * AREA_SIZE);
    let reserve = |place: &Range<u64>| {
        let flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | libc::MAP_FIXED_NOREPLACE;
        // SAFETY: this replaces nothing.
        unsafe {
            libc::mmap(place.start as *mut _, AREA_SIZE as usize, libc::PROT_NONE, flags, -1, 0) as u64
                == place.start
        }
    };
    let mut free = places.filter(|place| !saved.iter().any(|range| overlap(range, place)));
    free.find(reserve).context("there is no room for the code that restores it")
}

impl Steps {
    fn add(&mut self, call: c_long, arguments: &[u64], result: u64) {
        let mut step = [call as u64, 0, 0, 0, 0, 0, 0, result];
        step[1..=arguments.len()].copy_from_slice(arguments);
        self.0.push(step);
    }

    /// The kernel writes to these parts of a thread's memory by itself.
    fn forget_own_thread(&mut self) {
        const UNREGISTER: u64 = 1;
        if let Some((area, size)) = crate::revive::rseq_area(crate::arch::thread_pointer()) {
            self.add(
                libc::SYS_rseq,
                &[area as u64, size.into(), UNREGISTER, crate::arch::RSEQ_SIGNATURE.into()],
                0,
            );
        }
        self.add(libc::SYS_set_tid_address, &[0], ANY_RESULT);
        self.add(libc::SYS_set_robust_list, &[0, size_of::<[usize; 3]>() as u64], ANY_RESULT);
    }

    fn move_to(&mut self, address: u64, range: &Range<u64>) {
        let flags = (libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED) as u64;
        self.add(libc::SYS_mremap, &[range.start, length(range), length(range), flags, address], address);
    }

    fn clear_memory(&mut self, kernels: &[Range<u64>], shift: u64, area: &Range<u64>, top: u64) {
        let mut kept = vec![area.clone(), top..top];
        match shift {
            0 => kept.extend_from_slice(kernels),
            _ => kernels.iter().for_each(|range| self.move_to(range.start.wrapping_add(shift), range)),
        }
        kept.sort_by_key(|range| range.start);
        let mut start = 0;
        for range in kept {
            if start < range.start {
                self.add(libc::SYS_munmap, &[start, range.start - start], 0);
            }
            start = range.end;
        }
    }

    fn map(&mut self, range: &Range<u64>, protection: i32, flags: i32, file: RawFd, offset: u64) {
        let flags = flags | MAP_FIXED | MAP_NORESERVE;
        let arguments = [range.start, length(range), protection as u64, flags as u64, file as u64, offset];
        self.add(libc::SYS_mmap, &arguments, range.start);
    }

    fn add_region(&mut self, region: &Region, file: Option<RawFd>, image: RawFd) {
        let Region { range, protection, .. } = region;
        let while_filled = if region.runs.is_empty() { *protection } else { PROT_READ | PROT_WRITE };
        match region.file.as_ref().zip(file) {
            Some((mapped, file)) => {
                let sharing = if mapped.is_shared { libc::MAP_SHARED } else { MAP_PRIVATE };
                self.map(range, while_filled, sharing, file, mapped.offset);
            }
            None => {
                let growth = if region.is_stack { libc::MAP_GROWSDOWN } else { 0 };
                self.map(range, while_filled, MAP_PRIVATE | MAP_ANONYMOUS | growth, -1, 0);
            }
        }
        if region.wants_huge_pages {
            self.add(
                libc::SYS_madvise,
                &[range.start, length(range), libc::MADV_HUGEPAGE as u64],
                ANY_RESULT,
            );
        }
        for run in &region.runs {
            // One call for all pages is faster than a fault for each. Linux has it since 5.14.
            let populate = [run.range.start, length(&run.range), libc::MADV_POPULATE_WRITE as u64];
            self.add(libc::SYS_madvise, &populate, ANY_RESULT);
            for start in run.range.clone().step_by(LONGEST_READ as usize) {
                let (size, offset) =
                    (LONGEST_READ.min(run.range.end - start), run.offset + (start - run.range.start));
                self.add(libc::SYS_pread64, &[image as u64, start, size, offset], size);
            }
        }
        if while_filled != *protection {
            self.add(libc::SYS_mprotect, &[range.start, length(range), *protection as u64], 0);
        }
    }
}
