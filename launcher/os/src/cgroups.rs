//! Control groups: where a process's are mounted, and the limits that they set.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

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
#[derive(Debug, PartialEq, borsh::BorshSerialize)]
pub struct GroupLimit {
    file: &'static str,
    value: String,
    /// Older JVMs see only the limits of the process's own group, not those of its ancestors.
    is_inherited: bool,
}

/// A bound on the memory of a group and those below it.
#[derive(Clone)]
pub struct MemoryLimit {
    /// The group's directory.
    pub group: PathBuf,
    pub bytes: u64,
}

fn number_in(file: &Path) -> Option<u64> {
    fs::read_to_string(file).ok()?.trim().parse().ok()
}

impl MemoryLimit {
    /// Those of this process's group and its ancestors that are below the machine's memory.
    pub fn all() -> Vec<Self> {
        let groups = Group::own();
        let mut limits: Vec<_> = groups.iter().flat_map(Group::memory_limits).collect();
        limits.retain(|limit| limit.bytes < installed_memory());
        limits
    }

    pub fn usage(&self) -> u64 {
        let files = ["memory.current", "memory.usage_in_bytes"];
        files.into_iter().find_map(|file| number_in(&self.group.join(file))).unwrap_or(0)
    }

    pub fn applies_to(&self, groups: &[Group]) -> bool {
        groups.iter().filter_map(Group::directory).any(|directory| directory.starts_with(&self.group))
    }
}

/// A bound on the processor time of a group and those below it.
pub struct CpuQuota {
    pub processors: f64,
    /// The file that counts their time.
    usage: PathBuf,
}

impl CpuQuota {
    /// The lowest of this process's group and its ancestors.
    pub fn lowest() -> Option<Self> {
        let groups = Group::own();
        let places = groups.iter().filter_map(|group| group.place.as_ref());
        // Version 1 may count the time in another hierarchy, which then has groups of the same names.
        let legacy_usage = |below_mount: &Path| {
            places
                .clone()
                .map(|(point, _)| point.join(below_mount).join("cpuacct.usage"))
                .find(|it| it.exists())
        };
        let quota_of = |point: &Path, group: &Path| {
            let (quota, period, usage) = match fs::read_to_string(group.join("cpu.max")) {
                Ok(text) => {
                    let (quota, period) = text.trim().split_once(' ')?;
                    (quota.parse().ok()?, period.parse().ok()?, group.join("cpu.stat"))
                }
                Err(_) => (
                    number_in(&group.join("cpu.cfs_quota_us"))?,
                    number_in(&group.join("cpu.cfs_period_us"))?,
                    legacy_usage(group.strip_prefix(point).ok()?)?,
                ),
            };
            Some(Self { processors: quota as f64 / period as f64, usage })
        };
        let quotas = places
            .clone()
            .flat_map(|(point, own)| up_to_mount(own, point).filter_map(|group| quota_of(point, group)));
        quotas.min_by(|one, other| one.processors.total_cmp(&other.processors))
    }

    pub fn used(&self) -> Duration {
        let text = fs::read_to_string(&self.usage).unwrap_or_default();
        let micros = text.lines().find_map(|line| line.strip_prefix("usage_usec ")?.parse().ok());
        micros.map_or_else(|| Duration::from_nanos(text.trim().parse().unwrap_or(0)), Duration::from_micros)
    }
}

pub fn installed_memory() -> u64 {
    nix::sys::sysinfo::sysinfo().map_or(u64::MAX, |system| system.ram_total())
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

/// A group's directory and those of its ancestors, as far as this mount shows them.
fn up_to_mount<'a>(directory: &'a Path, mount_point: &'a Path) -> impl Iterator<Item = &'a Path> {
    directory.ancestors().take_while(move |ancestor| ancestor.starts_with(mount_point))
}

impl Group {
    /// Those of this process, one for each hierarchy.
    pub fn own() -> Vec<Self> {
        Mounts::read().groups(&procfs::read_or_empty("self", "cgroup"))
    }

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

    pub(crate) fn with_ancestors(&self) -> impl Iterator<Item = &Path> {
        self.place.iter().flat_map(|(mount_point, directory)| up_to_mount(directory, mount_point))
    }

    /// Version 1 also tells the memory limit of the ancestors that a container cannot see.
    pub(crate) fn limit_of_unseen_ancestors(&self) -> Option<u64> {
        let (mount_point, _) = self.place.as_ref().filter(|_| !self.is_unified)?;
        let statistics = fs::read_to_string(mount_point.join("memory.stat")).ok()?;
        statistics.lines().find_map(|line| line.strip_prefix("hierarchical_memory_limit ")?.parse().ok())
    }

    pub fn limits(&self) -> Vec<GroupLimit> {
        let Some((mount_point, directory)) = &self.place else { return Vec::new() };
        let mut limits = Vec::new();
        for ancestor in up_to_mount(directory, mount_point) {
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

    fn memory_limits(&self) -> Vec<MemoryLimit> {
        let has_memory = self.limit_files().any(|(file, _)| file.starts_with("memory."));
        let Some((mount_point, directory)) = self.place.as_ref().filter(|_| has_memory) else {
            return Vec::new();
        };
        // Above `memory.high` a group is throttled so hard that it is a limit too.
        let files =
            if self.is_unified { &["memory.max", "memory.high"][..] } else { &["memory.limit_in_bytes"] };
        let limit_of = |group: &Path| {
            let inherited = (group == mount_point).then(|| self.limit_of_unseen_ancestors()).flatten();
            let bytes =
                files.iter().filter_map(|file| number_in(&group.join(file))).chain(inherited).min()?;
            Some(MemoryLimit { group: group.into(), bytes })
        };
        up_to_mount(directory, mount_point).filter_map(limit_of).collect()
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
    fn memory_limits_come_from_every_ancestor() {
        let root = std::env::temp_dir().join(format!("launcher-cgroups-{}", std::process::id()));
        for (file, text) in [
            ("v2/slice/memory.max", "900\n"),
            ("v2/slice/memory.high", "700\n"),
            ("v2/slice/job/memory.max", "max\n"),
            ("v1/memory.stat", "rss 1\nhierarchical_memory_limit 500\n"),
            ("v1/job/memory.limit_in_bytes", "600\n"),
        ] {
            fs::create_dir_all(root.join(file).parent().unwrap()).unwrap();
            fs::write(root.join(file), text).unwrap();
        }
        let mounts = Mounts::parse(&format!(
            "30 1 0:26 / {0}/v2 rw - cgroup2 cgroup2 rw\n31 1 0:27 /box {0}/v1 rw - cgroup cgroup rw,memory\n",
            root.display()
        ));
        let groups = mounts.groups("3:memory:/box/job\n0::/slice/job\n");
        let limits: Vec<_> =
            groups.iter().flat_map(Group::memory_limits).map(|it| (it.group, it.bytes)).collect();
        fs::remove_dir_all(&root).unwrap();
        assert_eq!(
            limits,
            [("v1/job", 600), ("v1", 500), ("v2/slice", 700)].map(|(at, bytes)| (root.join(at), bytes))
        );
    }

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
