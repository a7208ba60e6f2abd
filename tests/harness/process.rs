//! Running commands without risking a hang, and looking at processes.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{Receiver, channel};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::PATIENCE;

#[derive(PartialEq)]
pub struct Ran {
    pub stdout: Vec<u8>,
    pub stderr: Vec<u8>,
    pub status: ExitStatus,
}

impl std::fmt::Debug for Ran {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let brief = |text: String| text.chars().take(3000).collect::<String>();
        write!(out, "\n{}\n-- stdout\n{}-- stderr\n{}", self.status, brief(self.out()), brief(self.err()))
    }
}

impl Ran {
    pub fn out(&self) -> String {
        String::from_utf8_lossy(&self.stdout).into()
    }

    pub fn err(&self) -> String {
        String::from_utf8_lossy(&self.stderr).into()
    }

    /// Asserts success with no `-Xcheck:jni` warning, and returns stdout.
    #[track_caller]
    pub fn ok(&self) -> String {
        assert!(self.status.success() && !self.out().contains("WARNING"), "{self:?}");
        self.out()
    }

    /// Asserts this status, and that stderr mentions each of `words`.
    #[track_caller]
    pub fn fails(&self, status: i32, words: &[&str]) {
        let mentioned = words.iter().all(|word| self.err().contains(word));
        assert!(self.status.code() == Some(status) && mentioned, "expected {status} and {words:?}: {self:?}");
    }
}

pub trait Run {
    /// Starts it in a process group of its own, with pipes for all three streams.
    fn start(&mut self) -> Running;

    /// Runs it with empty input.
    fn run(&mut self) -> Ran {
        self.start().finish()
    }
}

impl Run for Command {
    fn start(&mut self) -> Running {
        let spawned =
            self.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).process_group(0).spawn();
        let mut child =
            spawned.unwrap_or_else(|error| panic!("cannot start {:?}: {error}", self.get_program()));
        Running {
            stdout: lines_of(child.stdout.take().unwrap()),
            stderr: lines_of(child.stderr.take().unwrap()),
            child,
        }
    }
}

fn lines_of(stream: impl Read + Send + 'static) -> Receiver<Vec<u8>> {
    let (sender, lines) = channel();
    std::thread::spawn(move || {
        let (mut stream, mut line) = (BufReader::new(stream), Vec::new());
        while stream.read_until(b'\n', &mut line).is_ok_and(|length| length > 0) {
            let _ = sender.send(std::mem::take(&mut line));
        }
    });
    lines
}

/// Killed when dropped.
pub struct Running {
    child: Child,
    stdout: Receiver<Vec<u8>>,
    stderr: Receiver<Vec<u8>>,
}

#[track_caller]
fn next_line(lines: &Receiver<Vec<u8>>) -> Option<Vec<u8>> {
    match lines.recv_timeout(PATIENCE) {
        Err(std::sync::mpsc::RecvTimeoutError::Timeout) => panic!("a stream neither spoke nor ended"),
        line => line.ok(),
    }
}

impl Running {
    pub fn pid(&self) -> i32 {
        self.child.id() as i32
    }

    #[track_caller]
    pub fn line(&mut self) -> String {
        let Some(line) = next_line(&self.stdout) else { panic!("the output ended: {:?}", self.finish()) };
        String::from_utf8_lossy(&line).trim_end().into()
    }

    #[track_caller]
    pub fn error_line(&mut self) -> String {
        String::from_utf8_lossy(&next_line(&self.stderr).expect("stderr ended")).trim_end().into()
    }

    pub fn send(&mut self, text: &str) {
        self.child.stdin.as_mut().unwrap().write_all(text.as_bytes()).unwrap();
    }

    /// Closes its input, and waits for it and for both streams to end.
    pub fn finish(&mut self) -> Ran {
        self.child.stdin = None;
        let [stdout, stderr] = [&self.stdout, &self.stderr]
            .map(|lines| std::iter::from_fn(|| next_line(lines)).flatten().collect());
        Ran { stdout, stderr, status: self.child.wait().unwrap() }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if matches!(self.child.try_wait(), Ok(None)) {
            signal(-self.pid(), Signal::SIGKILL);
            let _ = self.child.wait();
        }
    }
}

/// A negative `pid` is a process group.
pub fn signal(pid: i32, signal: Signal) {
    let _ = kill(Pid::from_raw(pid), signal);
}

/// The letter that `ps` shows.
pub fn state_of(pid: i32) -> Option<char> {
    fs::read_to_string(format!("/proc/{pid}/stat")).ok()?.rsplit_once(") ")?.1.chars().next()
}

/// One of the kernel's sums over a process's memory, such as `Pss`.
pub fn kilobytes_of(pid: i32, name: &str) -> Option<usize> {
    let sums = fs::read_to_string(format!("/proc/{pid}/smaps_rollup")).ok()?;
    let value = sums.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))?;
    value.split_whitespace().next()?.parse().ok()
}

pub fn is_alive(pid: i32) -> bool {
    !matches!(state_of(pid), None | Some('Z' | 'X'))
}

pub fn children_of(pid: i32) -> Vec<i32> {
    let listed = fs::read_to_string(format!("/proc/{pid}/task/{pid}/children")).unwrap_or_default();
    listed.split_whitespace().map(|child| child.parse().unwrap()).collect()
}

/// The scheduler's counts for every thread, which stand still only while all of them sleep.
pub fn cpu_and_wakeups(pid: i32) -> Vec<String> {
    let counts = |task: fs::DirEntry| {
        let status = fs::read_to_string(task.path().join("status")).unwrap_or_default();
        let switches: String = status.lines().filter(|line| line.contains("ctxt_switches")).collect();
        switches + &fs::read_to_string(task.path().join("schedstat")).unwrap_or_default()
    };
    fs::read_dir(format!("/proc/{pid}/task")).into_iter().flatten().flatten().map(counts).collect()
}
