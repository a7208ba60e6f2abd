//! Leads `jstack` and `jcmd` to the worker when they are given the client's pid, which is all that a build tool knows.
//!
//! Such a tool creates a file that is named for the pid, and sends SIGQUIT. A VM that finds the file opens a socket,
//! which is named for its pid too.

use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::PathBuf;

use os::Pid;

const REQUEST: &str = ".attach_pid";
const SOCKET: &str = ".java_pid";

/// Its files are removed when it is dropped.
#[derive(Default)]
pub struct Forwarding(Vec<PathBuf>);

fn in_tmp(kind: &str, pid: Pid) -> PathBuf {
    format!("/tmp/{kind}{pid}").into()
}

impl Forwarding {
    /// Must come before the worker gets the signal.
    pub fn on_quit_signal(&mut self, worker: Pid) {
        let own = Pid::own();
        let is_trusted = |owner| owner == 0 || owner == nix::unistd::geteuid().as_raw();
        let requests = [format!("{REQUEST}{own}").into(), in_tmp(REQUEST, own)];
        if !requests.iter().any(|file: &PathBuf| file.metadata().is_ok_and(|found| is_trusted(found.uid()))) {
            return;
        }
        let (request, socket) = (in_tmp(REQUEST, worker), in_tmp(SOCKET, own));
        let _ = fs::remove_file(&socket);
        self.0.extend(File::create_new(&request).ok().map(|_| request));
        self.0.extend(symlink(in_tmp(SOCKET, worker), &socket).ok().map(|()| socket));
    }
}

impl Drop for Forwarding {
    fn drop(&mut self) {
        self.0.iter().for_each(|file| _ = fs::remove_file(file));
    }
}
