//! Reads `/proc`. A process is named by its pid or by `self`.
//!
//! The procfs crate parses `stat`. It would reject `maps` if a path is not UTF-8, and every client reads `status`,
//! of which it needs a few lines as text.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::Read;
use std::ops::Range;
use std::os::fd::{AsRawFd, RawFd};

use anyhow::{Context, Result};
use nix::fcntl::OFlag;
use nix::sys::stat::Mode;
use procfs_core::FromRead;
use procfs_core::process::Stat;

use crate::Pid;
use crate::words::{self, Word};

/// These files report no size, so `fs::read` would take them in small pieces.
fn read_whole(process: &dyn Display, file: &str) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(4096);
    File::open(format!("/proc/{process}/{file}"))?.take(u64::MAX).read_to_end(&mut bytes)?;
    Ok(bytes)
}

pub fn read_bytes(process: impl Display, file: &str) -> Result<Vec<u8>> {
    read_whole(&process, file).with_context(|| format!("cannot read /proc/{process}/{file}"))
}

pub fn read(process: impl Display, file: &str) -> Result<String> {
    read_bytes(process, file).map(into_text)
}

/// For a file that may be missing. Building an error is slow where `RUST_BACKTRACE` is set.
pub fn read_or_empty(process: impl Display, file: &str) -> String {
    read_whole(&process, file).map(into_text).unwrap_or_default()
}

fn into_text(bytes: Vec<u8>) -> String {
    String::from_utf8(bytes).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned())
}

pub fn threads(process: impl Display) -> Result<Vec<Pid>> {
    let entries = fs::read_dir(format!("/proc/{process}/task")).context("cannot list threads in /proc")?;
    Ok(entries.flatten().filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect())
}

/// The processes of a group.
pub fn group_members(leader: Pid) -> Vec<Pid> {
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    let processes = entries.filter_map(|entry| entry.file_name().to_str()?.parse::<Pid>().ok());
    let group_of = |pid: Pid| nix::unistd::getpgid(Some(nix::unistd::Pid::from_raw(pid.raw())));
    processes.filter(|&pid| group_of(pid).is_ok_and(|group| group.as_raw() == leader.raw())).collect()
}

/// This process's open descriptors.
pub fn descriptors() -> Result<Vec<RawFd>> {
    let flags = OFlag::O_DIRECTORY | OFlag::O_CLOEXEC;
    let mut listing =
        nix::dir::Dir::open("/proc/self/fd", flags, Mode::empty()).context("cannot list /proc/self/fd")?;
    let own = listing.as_raw_fd();
    let numbers = listing.iter().flatten().filter_map(|entry| entry.file_name().to_str().ok()?.parse().ok());
    Ok(numbers.filter(|&number| number != own).collect())
}

/// A file of `Name: value` lines, such as `status`.
#[derive(Clone)]
pub struct Table {
    text: String,
    /// Found once, since each run looks up a dozen names.
    lines: Vec<Range<usize>>,
}

impl Table {
    pub fn of(process: impl Display, file: &str) -> Result<Self> {
        read(process, file).map(Self::new)
    }

    fn new(text: String) -> Self {
        let mut start = 0;
        let ends = text.match_indices('\n').map(|(end, _)| end).chain([text.len()]);
        let lines = ends.map(|end| std::mem::replace(&mut start, end + 1)..end).collect();
        Self { text, lines }
    }

    /// Empty if the kernel has no such line.
    pub fn get(&self, name: &str) -> &str {
        let mut lines = self.lines.iter().map(|line| &self.text[line.clone()]);
        // The colon's place rules out most lines sooner than their names do.
        let is_named = |line: &&str| line.as_bytes().get(name.len()) == Some(&b':') && line.starts_with(name);
        lines.find(is_named).map_or("", |line| line[name.len() + 1..].trim())
    }

    pub fn number(&self, name: &str, radix: u32) -> Result<u64> {
        let digits = self.get(name).split(' ').next().unwrap_or_default();
        u64::from_str_radix(digits, radix).with_context(|| format!("/proc does not tell {name}"))
    }
}

pub fn stat(process: impl Display) -> Result<Stat> {
    Ok(Stat::from_read(&read_bytes(process, "stat")?[..])?)
}

pub struct Mapping {
    pub range: Range<u64>,
    pub readable: bool,
    pub writable: bool,
    pub executable: bool,
    pub shared: bool,
    /// Empty for anonymous memory.
    pub name: Word,
}

/// The kernel's name for a thread of this process, with its line end. Empty if the thread is gone.
pub fn thread_name(tid: Pid) -> String {
    read_or_empty("self", &format!("task/{tid}/comm"))
}

/// A copy of a part of this process's memory.
pub fn own_memory(range: std::ops::Range<u64>) -> Result<Vec<u8>> {
    let mut bytes = vec![0; (range.end - range.start) as usize];
    std::os::unix::fs::FileExt::read_exact_at(
        &std::fs::File::open("/proc/self/mem")?,
        &mut bytes,
        range.start,
    )?;
    Ok(bytes)
}

pub fn mappings() -> Result<Vec<Mapping>> {
    mappings_of("self")
}

pub fn mappings_of(process: impl Display) -> Result<Vec<Mapping>> {
    let parse = |line: &[u8]| {
        let fields: Vec<&[u8]> = line.splitn(6, |&byte| byte == b' ').collect();
        let (start, end) = words::name(fields[0]).split_once('-')?;
        let allows = |letter| fields.get(1).is_some_and(|modes| modes.contains(letter));
        Some(Mapping {
            range: u64::from_str_radix(start, 16).ok()?..u64::from_str_radix(end, 16).ok()?,
            readable: allows(&b'r'),
            writable: allows(&b'w'),
            executable: allows(&b'x'),
            shared: allows(&b's'),
            name: fields.get(5).map_or(Word::new(), |name| name.trim_ascii_start().to_vec()),
        })
    };
    Ok(read_bytes(process, "maps")?.split(|&byte| byte == b'\n').filter_map(parse).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_matches_only_its_own_line() {
        let table = Table::new(into_text(
            b"Name:\t\xff Uid: 7\nSeccomp_filters:\t3\n\nSeccomp:\t2\nUid:\t0\t1".into(),
        ));
        let found = ["Name", "Seccomp", "Seccomp_filters", "Uid", "Gid", "Sec"].map(|name| table.get(name));
        assert_eq!(found, ["\u{fffd} Uid: 7", "2", "3", "0\t1", "", ""]);
    }
}
