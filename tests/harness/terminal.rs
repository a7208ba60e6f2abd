//! An interactive shell in a real pseudo-terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::process::{Child, Stdio};
use std::sync::mpsc::{Receiver, channel};

use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::pty::{Winsize, openpty};
use nix::sys::signal::Signal;
use nix::sys::termios::{LocalFlags, tcgetattr};

use crate::{PATIENCE, Sandbox, children_of, eventually, signal};

pub struct Terminal {
    shell: Child,
    keyboard: File,
    screen: Receiver<Vec<u8>>,
    unread: String,
}

impl Terminal {
    pub const PROMPT: &str = "prompt% ";

    /// In the shell, `"$@"` is `words`.
    pub fn open(sandbox: &Sandbox, words: &[String]) -> Self {
        let pty = openpty(&Winsize { ws_row: 40, ws_col: 200, ws_xpixel: 0, ws_ypixel: 0 }, None).unwrap();
        [&pty.master, &pty.slave]
            .into_iter()
            .for_each(|end| _ = fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC)));
        let device = || Stdio::from(pty.slave.try_clone().unwrap());
        let mut shell = sandbox.program("setsid");
        shell
            .args(["--ctty", "bash", "--norc", "--noediting", "-b", "+o", "history", "-is", "--"])
            .args(words);
        shell.env("PS1", Self::PROMPT).env("TERM", "xterm").env("HOME", sandbox.path(""));
        let shell = shell.stdin(device()).stdout(device()).stderr(device()).spawn().unwrap();
        let (keyboard, (sender, screen)) = (File::from(pty.master), channel());
        let mut output = keyboard.try_clone().unwrap();
        std::thread::spawn(move || {
            let mut piece = [0; 4096];
            while let Ok(length @ 1..) = output.read(&mut piece) {
                let _ = sender.send(piece[..length].to_vec());
            }
        });
        let mut terminal = Self { shell, keyboard, screen, unread: String::new() };
        terminal.expect(Self::PROMPT);
        terminal
    }

    pub fn press(&mut self, keys: &str) -> &mut Self {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
        self
    }

    /// Waits for `text`, and returns what came before it.
    #[track_caller]
    pub fn expect(&mut self, text: &str) -> String {
        loop {
            if let Some((before, after)) = self.unread.clone().split_once(text) {
                self.unread = after.into();
                return before.into();
            }
            let Ok(piece) = self.screen.recv_timeout(PATIENCE) else {
                panic!("no {text:?} in {:?}", self.unread)
            };
            self.unread += &String::from_utf8_lossy(&piece);
        }
    }

    /// A program may turn echo off just after it has asked for a password.
    pub fn await_echo_off(&mut self) -> &mut Self {
        let echoes = || tcgetattr(&self.keyboard).unwrap().local_flags.contains(LocalFlags::ECHO);
        eventually("echo is off", || !echoes());
        self
    }

    pub fn resize(&self, columns: u16) {
        let mut stty = std::process::Command::new("stty");
        assert!(
            stty.args(["cols", &columns.to_string()])
                .stdin(self.keyboard.try_clone().unwrap())
                .status()
                .unwrap()
                .success()
        );
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        children_of(self.shell.id() as i32).into_iter().for_each(|job| signal(-job, Signal::SIGKILL));
        let _ = self.shell.kill();
        let _ = self.shell.wait();
    }
}
