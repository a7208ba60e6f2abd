//! Control groups: where a process's are mounted, and the limits that they set.

use std::fs;
use std::path::{Path, PathBuf};

use crate::procfs;

/// The files from which a JVM sizes its heap and its thread pools, and what each holds when it sets no limit.
const UNIFIED_LIMIT_FILES: [(&str, &str); 5] = [
    ("memory.max", "max"),
    ("memory.swap.max", "max"),
    ("memory.low", "0"),
    ("cpu.max", "max 100000"),
    ("cpu.weight", "100"),
];
/// The same for version 1, where a hierarchy has only the files that are named after its controllers.
const LEGACY_LIMIT_FILES: [(&str, &str); 5] = [
    ("memory.limit_in_bytes", "9223372036854771712"),
    ("memory.memsw.limit_in_bytes", "9223372036854771712"),
    ("cpu.cfs_quota_us", "-1"),
    ("cpu.cfs_period_us", "100000"),
    ("cpu.shares", "1024"),
];

/// One mounted hierarchy.
struct Mount {
    /// Empty for the unified hierarchy of version 2.
    options: Vec<String>,
    /// The group that is at the mount point.
    root: PathBuf,
    point: PathBuf,
}

pub struct Mounts(Vec<Mount>);

/// A process's group in one hierarchy.
#[derive(PartialEq)]
pub struct Group {
    /// The line of `/proc/PID/cgroup`.
    line: String,
    /// The mount point and the group's directory, unless this hierarchy is not mounted here.
    place: Option<(PathBuf, PathBuf)>,
    is_unified: bool,
}

/// A limit that applies to a process.
#[derive(Debug, Hash, PartialEq)]
pub struct GroupLimit {
    file: &'static str,
    value: String,
    /// Older JVMs see only the limits of the process's own group, not those of its ancestors.
    is_inherited: bool,
}

impl Mounts {
    pub fn read() -> Self {
        Self::parse(&procfs::read_or_empty("self", "mountinfo"))
    }

    fn parse(mountinfo: &str) -> Self {
        let parse = |line: &str| {
            let (mount, file_system) = line.split_once(" - ")?;
            let options = match file_system.split(' ').collect::<Vec<_>>()[..] {
                ["cgroup2", ..] => Vec::new(),
                ["cgroup", _, options] => options.split(',').map(String::from).collect(),
                _ => return None,
            };
            let mut paths = mount.split(' ').skip(3).map(PathBuf::from);
            Some(Mount { options, root: paths.next()?, point: paths.next()? })
        };
        Self(mountinfo.lines().filter_map(parse).collect())
    }

    /// `membership` is the text of `/proc/PID/cgroup`.
    pub fn groups(&self, membership: &str) -> Vec<Group> {
        let locate = |line: &str| {
            let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
            let first = controllers.split(',').next()?;
            let holds = |mount: &&Mount| match first {
                "" => mount.options.is_empty(),
                _ => mount.options.iter().any(|option| option == first),
            };
            self.0.iter().filter(holds).find_map(|mount| {
                Some((mount.point.clone(), mount.point.join(Path::new(path).strip_prefix(&mount.root).ok()?)))
            })
        };
        let group = |line: &str| Group {
            line: line.into(),
            place: locate(line),
            is_unified: line.starts_with("0::"),
        };
        membership.lines().map(group).collect()
    }
}

impl Group {
    fn limit_files(&self) -> impl Iterator<Item = (&'static str, &'static str)> {
        let controllers = self.line.split(':').nth(1).unwrap_or_default();
        let files = if self.is_unified { UNIFIED_LIMIT_FILES } else { LEGACY_LIMIT_FILES };
        files.into_iter().filter(move |(file, _)| {
            self.is_unified
                || controllers.split(',').any(|controller| file.split('.').next() == Some(controller))
        })
    }

    pub fn directory(&self) -> Option<&Path> {
        Some(&self.place.as_ref()?.1)
    }

    pub fn limits(&self) -> Vec<GroupLimit> {
        let Some((mount_point, directory)) = &self.place else { return Vec::new() };
        let mut limits = Vec::new();
        for ancestor in directory.ancestors().take_while(|ancestor| ancestor.starts_with(mount_point)) {
            for (file, unlimited) in self.limit_files() {
                let value =
                    fs::read_to_string(ancestor.join(file)).ok().filter(|value| value.trim() != unlimited);
                limits.extend(value.map(|value| GroupLimit {
                    file,
                    value,
                    is_inherited: ancestor != directory,
                }));
            }
        }
        limits
    }

    /// The file that moves a process here from `origin`, if this user may do that.
    pub fn entrance(&self, origin: &Self) -> Option<PathBuf> {
        let ((_, directory), (_, from)) = (self.place.as_ref()?, origin.place.as_ref()?);
        let is_writable = |group: &Path| {
            nix::unistd::eaccess(&group.join("cgroup.procs"), nix::unistd::AccessFlags::W_OK).is_ok()
        };
        // Version 2 also asks for access to the nearest group that contains both.
        let common = directory.ancestors().find(|ancestor| from.starts_with(ancestor))?;
        (is_writable(directory) && (!self.is_unified || is_writable(common)))
            .then(|| directory.join("cgroup.procs"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn groups_are_found_under_their_own_mounts() {
        let mounts = Mounts::parse(
            "30 1 0:26 / /cg/unified rw shared:4 - cgroup2 cgroup2 rw\n\
             31 1 0:27 /box /cg/cpu rw - cgroup cgroup rw,cpu,cpuacct\n\
             32 1 8:1 / / rw - ext4 /dev/sda rw\n",
        );
        let groups = mounts.groups("3:memory:/a\n2:cpu,cpuacct:/box/a:b\n0::/user/tab\n");
        let directories: Vec<_> = groups.into_iter().map(|group| Some(group.place?.1)).collect();
        assert_eq!(directories, [None, Some("/cg/cpu/a:b".into()), Some("/cg/unified/user/tab".into())]);
    }
}
