//! The private directory that holds sockets, locks, logs and learned data. All of it is a cache.
//!
//! Most files are named for a zygote's key, and end in one of the kinds below: its learned classes, the verdicts on its
//! templates, its remembered answer to `-version`, and a program's journal for `--explain`. `history.v1` has the scores
//! of keys, `boot.turn` lets zygotes boot one at a time, and samples run in `scratch-*`.

use std::fs::{self, DirBuilder, File};
use std::io::{ErrorKind, Read};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, fcntl};
use nix::sys::socket::{self, AddressFamily, SockFlag, SockType, UnixAddr};
use nix::unistd::{AccessFlags, geteuid};
use os::Pid;

/// Every version of the launcher finds running zygotes by these two files. The supervisor locks the first.
pub const LOCK: &str = "lock";
pub const SOCKET: &str = "sock";
pub const LOG: &str = "log";
pub const CLASSES: &str = "classes";
pub const CRASH: &str = "crash";
pub const JOURNAL: &str = "journal";
pub const VERDICT: &str = "verdict";
pub const VERSION: &str = "version";
/// A directory that earlier releases have.
pub const SCRATCH: &str = "scratch";

pub struct RuntimeDir(File);

/// A supervisor that holds its lock.
pub struct Holder {
    pub name: String,
    pub pid: Pid,
    pub last_used: SystemTime,
    /// What the supervisor has written to the lock file.
    pub content: Vec<u8>,
}

/// The right to be the zygote of one name. Dropping it makes way for the next.
pub struct Claim {
    pub listener: UnixListener,
    lock: File,
    lock_path: PathBuf,
}

impl RuntimeDir {
    pub fn open() -> Result<Self> {
        let (path, flags) = Self::place();
        Self::at(&path, flags)
    }

    /// For a process that is to leave no trace on a machine where nothing is forked.
    pub fn open_existing() -> Option<Self> {
        let (path, flags) = Self::place();
        path.exists().then(|| Self::at(&path, flags).ok())?
    }

    /// With the flags to open it with.
    fn place() -> (PathBuf, i32) {
        let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        if let Some(chosen) = variable("LAUNCHER_RUNTIME_DIR") {
            return (chosen, 0);
        }
        // `su` leaves the variable pointing at another user's directory.
        let is_ours =
            |session: &PathBuf| session.metadata().is_ok_and(|found| found.uid() == geteuid().as_raw());
        if let Some(session) = variable("XDG_RUNTIME_DIR").filter(is_ours) {
            return (session.join("launcher"), libc::O_NOFOLLOW);
        }
        let shared = variable("TMPDIR").unwrap_or_else(|| "/tmp".into());
        // A container with a read-only root can still write to the second.
        let is_read_only = nix::unistd::access(&shared, AccessFlags::W_OK) == Err(Errno::EROFS);
        let shared = if is_read_only { "/dev/shm".into() } else { shared };
        (shared.join(format!("launcher-{}", geteuid())), libc::O_NOFOLLOW)
    }

    fn at(path: &Path, flags: i32) -> Result<Self> {
        let open = || File::options().read(true).custom_flags(libc::O_DIRECTORY | flags).open(path);
        let directory = open()
            .or_else(|_| DirBuilder::new().recursive(true).mode(0o700).create(path).and_then(|()| open()));
        let shown = path.display();
        let directory = directory.with_context(|| format!("cannot open the runtime directory {shown}"))?;
        let found = directory.metadata()?;
        ensure!(
            found.uid() == geteuid().as_raw(),
            "the runtime directory {shown} belongs to user {}",
            found.uid()
        );
        ensure!(
            found.mode() & 0o022 == 0,
            "others can write to the runtime directory {shown}; chmod it to 700"
        );
        if found.mode() & 0o055 == 0 {
            return Ok(Self(directory));
        }
        ensure!(flags == 0, "others can enter the runtime directory {shown}; chmod it to 700");
        Self::at(&path.join("private"), libc::O_NOFOLLOW)
    }

    /// Goes through the checked descriptor, which also keeps any socket's path short enough.
    pub fn root(&self) -> PathBuf {
        format!("/proc/self/fd/{}", self.0.as_raw_fd()).into()
    }

    pub fn file(&self, name: &str, kind: &str) -> PathBuf {
        self.root().join(format!("{name}.{kind}"))
    }

    /// Replaces a file all at once.
    pub fn write(&self, name: &str, kind: &str, content: &[u8]) -> Result<()> {
        let draft = self.file(name, "draft");
        let written = fs::write(&draft, content).and_then(|()| fs::rename(&draft, self.file(name, kind)));
        Ok(written.inspect_err(|_| drop(fs::remove_file(&draft)))?)
    }

    /// `None` if nobody listens. Never waits.
    pub fn connect(&self, name: &str) -> nix::Result<Option<OwnedFd>> {
        let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
        let socket = socket::socket(AddressFamily::Unix, SockType::Stream, flags, None)?;
        match socket::connect(socket.as_raw_fd(), &UnixAddr::new(&self.file(name, SOCKET))?) {
            Err(Errno::ENOENT | Errno::ECONNREFUSED) => Ok(None),
            connected => connected.map(|()| Some(socket)),
        }
    }

    /// `None` if another supervisor has the name.
    pub fn claim(&self, name: &str) -> Result<Option<Claim>> {
        let lock_path = self.file(name, LOCK);
        let lock = File::options().write(true).create(true).truncate(false).mode(0o600).open(&lock_path);
        let lock = lock.context("cannot write to the runtime directory")?;
        match fcntl(&lock, FcntlArg::F_SETLK(&whole_file())) {
            Err(Errno::EAGAIN | Errno::EACCES) => return Ok(None),
            locked => locked.context("cannot lock a file in the runtime directory")?,
        };
        // The last holder may have removed the file between our opening and locking it.
        if !is_at(&lock, &lock_path) {
            return Ok(None);
        }
        let socket = self.file(name, SOCKET);
        let _ = fs::remove_file(&socket);
        let listener =
            UnixListener::bind(&socket).context("cannot create a socket in the runtime directory")?;
        fs::set_permissions(&socket, std::os::unix::fs::PermissionsExt::from_mode(0o600))?;
        listener.set_nonblocking(true)?;
        Ok(Some(Claim { listener, lock, lock_path }))
    }

    /// The right to boot a VM in the background, which lasts until the file is closed. It fails with
    /// `WouldBlock` while another supervisor has it. A forked child does not inherit this kind of lock.
    pub fn take_boot_turn(&self) -> std::io::Result<File> {
        let turn = File::options().append(true).create(true).mode(0o600).open(self.file("boot", "turn"))?;
        fcntl(&turn, FcntlArg::F_SETLK(&whole_file()))?;
        Ok(turn)
    }

    /// Takes a name away from a supervisor that does not answer. Its lock moves aside, so that
    /// `--stop` still finds it; if it ever wakes, it sees the loss and retires.
    pub fn abandon(&self, name: &str, supervisor: Option<Pid>) {
        let holder = self.holder(name).map(|holder| holder.pid);
        if holder.zip(supervisor).is_none_or(|(holder, supervisor)| holder == supervisor) {
            let pid = holder.map_or(0, Pid::raw);
            let _ = fs::remove_file(self.file(name, SOCKET));
            let _ = fs::rename(self.file(name, LOCK), self.file(&format!("{name}-{pid}"), LOCK));
        }
    }

    /// A supervisor must not ask about its own name: closing any copy of a file drops its lock.
    pub fn holder(&self, name: &str) -> Option<Holder> {
        let (mut file, mut lock) = (File::open(self.file(name, LOCK)).ok()?, whole_file());
        fcntl(&file, FcntlArg::F_GETLK(&mut lock)).ok().filter(|_| lock.l_type != libc::F_UNLCK as i16)?;
        let (last_used, mut content) = (file.metadata().ok()?.modified().ok()?, Vec::new());
        let _ = file.read_to_end(&mut content);
        Some(Holder { name: name.into(), pid: Pid::from_raw(lock.l_pid), last_used, content })
    }

    /// The supervisors in this pid namespace, by pid. One that asks must give its own name as `except`.
    pub fn holders(&self, except: Option<&str>) -> Vec<Holder> {
        let names = self.names(LOCK).into_iter().filter(|name| Some(name.as_str()) != except);
        let mut holders: Vec<_> = names.filter_map(|name| self.holder(&name)).collect();
        holders.retain(|holder| holder.pid.is_visible());
        holders.sort_by_key(|holder| holder.pid);
        holders
    }

    /// The names that have a file of this kind. The user may keep other files here.
    pub fn names(&self, kind: &str) -> Vec<String> {
        let name = |entry: fs::DirEntry| {
            let name = entry.file_name().to_str()?.strip_suffix(kind)?.strip_suffix('.')?.to_owned();
            name.get(..16)?.bytes().all(|digit| digit.is_ascii_hexdigit()).then_some(name)
        };
        fs::read_dir(self.root()).into_iter().flatten().flatten().filter_map(name).collect()
    }

    pub fn remove(&self, name: &str, kind: &str) {
        if let Err(error) = fs::remove_file(self.file(name, kind))
            && error.kind() != ErrorKind::NotFound
        {
            tracing::warn!("cannot remove {name}.{kind}: {error}");
        }
    }
}

impl From<OwnedFd> for RuntimeDir {
    /// For a copy of the descriptor of one that was opened and checked.
    fn from(directory: OwnedFd) -> Self {
        Self(directory.into())
    }
}

impl AsFd for RuntimeDir {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Claim {
    /// Overwrites the start of the lock file. That also renews its age, by which older launchers evict.
    pub fn write_start(&self, content: &[u8]) {
        let _ = self.lock.write_all_at(content, 0);
    }

    pub fn is_intact(&self) -> bool {
        is_at(&self.lock, &self.lock_path) && self.lock_path.with_extension(SOCKET).exists()
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if is_at(&self.lock, &self.lock_path) {
            let _ = fs::remove_file(self.lock_path.with_extension(SOCKET));
            let _ = fs::remove_file(&self.lock_path);
        }
    }
}

fn whole_file() -> libc::flock {
    libc::flock {
        l_type: libc::F_WRLCK as i16,
        l_whence: libc::SEEK_SET as i16,
        l_start: 0,
        l_len: 0,
        l_pid: 0,
    }
}

fn is_at(file: &File, path: &Path) -> bool {
    file.metadata().is_ok_and(|open| path.metadata().is_ok_and(|named| named.ino() == open.ino()))
}
