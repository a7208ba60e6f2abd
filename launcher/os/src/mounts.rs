//! Which mount a file is on.

use std::path::{Path, PathBuf};

use crate::{procfs, words};

pub struct MountPoints(Vec<PathBuf>);

impl MountPoints {
    pub fn read() -> Self {
        Self::parse(&procfs::read_bytes("self", "mountinfo").unwrap_or_default())
    }

    fn parse(mountinfo: &[u8]) -> Self {
        let point = |line: &[u8]| line.split(|&byte| byte == b' ').nth(4).map(unescape);
        Self(mountinfo.split(|&byte| byte == b'\n').filter_map(point).collect())
    }

    /// `path` is absolute and has no links, as the kernel reports those of open and mapped files.
    pub fn holding(&self, path: &Path) -> &Path {
        let above = self.0.iter().filter(|point| path.starts_with(point));
        above.max_by_key(|point| point.as_os_str().len()).map_or(Path::new("/"), |point| point)
    }

    /// As [`Self::holding`], for a path that may have links.
    pub fn holding_target_of(&self, path: &Path) -> &Path {
        self.holding(&path.canonicalize().unwrap_or_else(|_| path.into()))
    }
}

/// The kernel writes white space and backslashes as a backslash and three octal digits.
fn unescape(field: &[u8]) -> PathBuf {
    let mut pieces = field.split(|&byte| byte == b'\\');
    let mut bytes = pieces.next().unwrap_or_default().to_vec();
    for (digits, rest) in pieces.filter_map(|piece| piece.split_at_checked(3)) {
        bytes.extend(u8::from_str_radix(words::name(digits), 8));
        bytes.extend(rest);
    }
    words::path(&bytes).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_deepest_mount_holds_a_file() {
        let mounts = MountPoints::parse(
            b"1 0 8:1 / / rw - ext4 /dev/sda rw\n\
              2 1 8:2 / /media/My\\040Disk rw - vfat /dev/sdb rw\n\
              3 1 0:3 / /media rw - tmpfs none rw\n",
        );
        let found =
            ["/media/My Disk/a.jar", "/media/My Disk 2", "/usr"].map(|it| mounts.holding(Path::new(it)));
        assert_eq!(found, ["/media/My Disk", "/media", "/"].map(Path::new));
    }
}
