//! A run counts against its caller's cgroup, whichever one the zygote is in.

use std::fs;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use harness::{Sandbox, available, eventually, is_alive, signal};
use nix::sys::signal::Signal::SIGTERM;

use super::{proc_file, spares_of};
use crate::as_java_does;

/// A memory cgroup below this process's own, which is removed when this is dropped.
pub struct Cgroup {
    name: String,
    path: PathBuf,
    limit_file: &'static str,
}

impl Cgroup {
    #[track_caller]
    pub fn create() -> Option<Self> {
        static MADE: AtomicU32 = AtomicU32::new(0);
        let create = || {
            let membership = fs::read_to_string("/proc/self/cgroup").ok()?;
            let (parent, limit_file) = match membership.lines().find_map(|line| line.split_once(":memory:")) {
                Some((_, path)) => (format!("/sys/fs/cgroup/memory{path}"), "memory.limit_in_bytes"),
                None => (format!("/sys/fs/cgroup{}", membership.trim().strip_prefix("0::")?), "memory.max"),
            };
            let name = format!("launcher-test-{}-{}-", std::process::id(), MADE.fetch_add(1, Relaxed));
            let path = PathBuf::from(parent).join(&name);
            fs::create_dir(&path).ok()?;
            Some(Self { name, path, limit_file }).filter(|group| group.path.join(limit_file).exists())
        };
        let group = create();
        available("the right to create memory cgroups", group.is_some());
        group
    }

    pub fn limited_to(self, size: &str) -> Self {
        fs::write(self.path.join(self.limit_file), size).unwrap();
        self
    }

    /// A group below this one that has no limit of its own. It must be dropped first.
    pub fn child(&self) -> Self {
        let path = self.path.join("child");
        fs::create_dir(&path).unwrap();
        Self { name: format!("{}/child", self.name), path, limit_file: self.limit_file }
    }

    /// The script, run in this group.
    pub fn around(&self, script: &str) -> String {
        format!("echo $$ > {}/cgroup.procs; {script}", self.path.display())
    }

    fn holds(&self, pid: i32) -> bool {
        proc_file(pid, "cgroup").contains(&self.name)
    }
}

impl Drop for Cgroup {
    fn drop(&mut self) {
        eventually("the cgroup is empty", || fs::remove_dir(&self.path).is_ok());
    }
}

const SHOW: &str = "\"$@\" fixture.Probe cat /proc/self/cgroup";

#[test]
fn callers_in_other_cgroups_share_a_zygote_if_their_limits_are_equal() {
    let Some(first) = Cgroup::create() else { return };
    let limited = || Cgroup::create().unwrap().limited_to("600M");
    let groups = [first, Cgroup::create().unwrap(), limited(), limited()];
    let sandbox = Sandbox::default();
    for (group, zygotes) in groups.iter().zip([1, 1, 2, 2]) {
        assert!(as_java_does(&sandbox, &group.around(SHOW)).contains(&group.name));
        assert_eq!(sandbox.zygotes().len(), zygotes);
    }
}

#[test]
fn a_spare_waits_in_the_cgroup_of_a_caller_that_comes_again() {
    let Some(tab) = Cgroup::create() else { return };
    let (other, sandbox) = (Cgroup::create().unwrap(), Sandbox::default());
    let visitor = || spares_of(&sandbox.settled_zygote()).into_iter().find(|&spare| tab.holds(spare));
    let await_visitor = || {
        let mut found = None;
        eventually("a spare has moved", || {
            found = visitor();
            found.is_some()
        });
        found.unwrap()
    };
    // A template with more learned classes would start without a visitor.
    for _ in 0..2 {
        as_java_does(&sandbox, SHOW);
        sandbox.settled_zygote();
    }
    as_java_does(&sandbox, &tab.around(SHOW));
    assert_eq!(visitor(), None, "a cgroup that is made for one command can be removed at once");

    as_java_does(&sandbox, &tab.around(SHOW));
    let waiting = await_visitor();
    assert!(!as_java_does(&sandbox, SHOW).contains(&tab.name));
    assert!(as_java_does(&sandbox, &other.around(SHOW)).contains(&other.name));
    assert_eq!(visitor(), Some(waiting));
    assert!(as_java_does(&sandbox, &tab.around(SHOW)).contains(&tab.name));
    eventually("the visitor has served that run", || !is_alive(waiting));

    // This is how systemd stops a terminal tab's scope.
    let (waiting, zygote) = (await_visitor(), sandbox.settled_zygote());
    signal(waiting, SIGTERM);
    eventually("the spare has left", || !is_alive(waiting));
    assert_eq!((visitor(), &sandbox.settled_zygote()["pid"]), (None, &zygote["pid"]));
}
