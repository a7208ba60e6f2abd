//! `launcher/client.ld` must keep matching the code that a client runs, or each run pays in page faults.

use std::collections::{BTreeSet, HashMap};
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::process::{Command, Stdio};

use harness::{Run, Sandbox, Way, available, built};
use nix::sys::ptrace;
use nix::sys::signal::Signal::SIGTRAP;
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::Pid;

const OUR_CRATES: [&str; 5] = ["launcher::", "engine::", "jvm::", "snapshot::", "os::"];
const BREAKPOINT: u8 = 0xcc;

/// Our own functions that are outside the client's section, by address. `None` if there is no such section.
fn functions_outside() -> Option<HashMap<u64, String>> {
    let symbols =
        Command::new("objdump").args(["--syms", "--demangle"]).arg(built("launcher")).output().ok()?;
    let symbols =
        String::from_utf8(symbols.stdout).ok().filter(|symbols| symbols.contains(" .text.client"))?;
    let parse = |line: &str| {
        let (start, rest) = line.split_once(" F .text\t")?;
        let name = rest.split_once(' ')?.1.trim().trim_start_matches(".hidden ");
        let is_ours = OUR_CRATES.iter().any(|own| name.trim_start_matches('<').starts_with(own));
        is_ours.then(|| (u64::from_str_radix(start.split(' ').next().unwrap(), 16).unwrap(), name.to_owned()))
    };
    Some(symbols.lines().filter_map(parse).collect())
}

/// Runs the command with a breakpoint in each of the functions, and returns those that it reaches.
fn reached(sandbox: &Sandbox, words: &[String], functions: &HashMap<u64, String>) -> BTreeSet<String> {
    let mut shell = sandbox.script("read -r; exec \"$@\"", words);
    let mut shell = shell.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    let pid = Pid::from_raw(shell.id() as i32);
    harness::eventually("the shell waits", || harness::state_of(pid.as_raw()) == Some('S'));
    ptrace::seize(pid, ptrace::Options::PTRACE_O_TRACEEXEC | ptrace::Options::PTRACE_O_EXITKILL).unwrap();
    drop(shell.stdin.take());
    assert!(matches!(waitpid(pid, None).unwrap(), WaitStatus::PtraceEvent(..)));

    let maps = fs::read_to_string(format!("/proc/{pid}/maps")).unwrap();
    let base = u64::from_str_radix(maps.split('-').next().unwrap(), 16).unwrap();
    let memory = File::options().read(true).write(true).open(format!("/proc/{pid}/mem")).unwrap();
    let swap = |address: u64, byte: u8| {
        let mut before = [0];
        memory
            .read_exact_at(&mut before, address)
            .and_then(|()| memory.write_all_at(&[byte], address))
            .unwrap();
        before[0]
    };
    let originals: HashMap<_, _> =
        functions.keys().map(|&offset| (offset, swap(base + offset, BREAKPOINT))).collect();
    let (mut reached, mut signal) = (BTreeSet::new(), None);
    loop {
        ptrace::cont(pid, signal.take()).unwrap();
        match waitpid(pid, None).unwrap() {
            WaitStatus::Stopped(_, SIGTRAP) => {
                let mut registers = ptrace::getregs(pid).unwrap();
                registers.rip -= 1;
                swap(registers.rip, originals[&(registers.rip - base)]);
                reached.insert(functions[&(registers.rip - base)].clone());
                ptrace::setregs(pid, registers).unwrap();
            }
            WaitStatus::Stopped(_, other) => signal = Some(other),
            ended => {
                assert_eq!(ended, WaitStatus::Exited(pid, 0));
                let _ = shell.wait();
                return reached;
            }
        }
    }
}

#[test]
fn the_client_runs_only_code_that_the_linker_script_keeps_together() {
    let functions = functions_outside();
    if !available("objdump, and a linker that takes client.ld", functions.is_some()) {
        return;
    }
    let (sandbox, functions) = (Sandbox::default(), functions.unwrap());
    let words = sandbox.words(Way::Require, &["--warm", "-Da=b", "fixture.Greeter"]);
    sandbox.script("\"$@\"", &words).run().ok();
    assert_eq!(reached(&sandbox, &words, &functions), BTreeSet::new());
    let status = [sandbox.bare_words(Way::Direct), vec!["--status".into()]].concat();
    assert!(!reached(&sandbox, &status, &functions).is_empty(), "other code is noticed");
}

#[test]
fn the_client_loads_no_library_but_libc() {
    let headers = Command::new("objdump").arg("--private-headers").arg(built("launcher")).output();
    if !available("objdump", headers.is_ok()) {
        return;
    }
    let headers = String::from_utf8(headers.unwrap().stdout).unwrap();
    let needed = headers.lines().filter_map(|line| line.trim().strip_prefix("NEEDED")).map(str::trim);
    assert_eq!(needed.filter(|name| !name.starts_with("ld-linux")).collect::<Vec<_>>(), ["libc.so.6"]);
}
