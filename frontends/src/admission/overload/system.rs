//! What Linux says of this process's memory.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

/// The least of the machine's memory and the limits of the cgroups around this process.
pub(super) fn memory_limit() -> io::Result<u64> {
    let machine = kibibytes(&fs::read_to_string("/proc/meminfo")?, "MemTotal:")?;
    let memberships = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    Ok(cgroup_limit(Path::new("/sys/fs/cgroup"), &memberships).map_or(machine, |limit| limit.clamp(1, machine)))
}

/// Beyond `memory.high` the kernel stalls the process, so that is a limit too.
///
/// Any ancestor may have the lowest limit. In a container, often only the root is to be seen.
fn cgroup_limit(root: &Path, memberships: &str) -> Option<u64> {
    let of_membership = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (mount, files): (_, &[_]) = match controllers {
            "" => ("", &["memory.max", "memory.high"]),
            _ if controllers.split(',').any(|name| name == "memory") => ("memory", &["memory.limit_in_bytes"]),
            _ => return None,
        };
        let read =
            |group: &Path, file| fs::read_to_string(root.join(mount).join(group).join(file)).ok()?.trim().parse().ok();
        let limit = |group| files.iter().filter_map(|file| read(group, file)).min();
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(limit).min()
    };
    memberships.lines().filter_map(of_membership).min()
}

fn kibibytes(table: &str, label: &str) -> io::Result<u64> {
    let count = table.lines().find_map(|line| line.strip_prefix(label)?.split_whitespace().next()?.parse().ok());
    count.map(|count: u64| count << 10).ok_or_else(|| io::Error::other(format!("/proc does not give {label}")))
}

/// Stays open, so that it can be read when no descriptor is left.
pub(super) struct Statm(File);

#[derive(Default)]
pub(super) struct Resident {
    pub bytes: u64,
    /// The part that is neither the program's code nor another file.
    pub anonymous_bytes: u64,
}

impl Statm {
    pub fn open() -> io::Result<Self> {
        File::open("/proc/self/statm").map(Self)
    }

    pub fn resident(&self) -> Option<Resident> {
        let mut line = [0; 160];
        let length = self.0.read_at(&mut line, 0).ok()?;
        let mut pages = str::from_utf8(&line[..length]).ok()?.split(' ').skip(1);
        let mut next = || Some(pages.next()?.parse::<u64>().ok()? * rustix::param::page_size() as u64);
        let (bytes, file_bytes) = (next()?, next()?);
        Some(Resident { bytes, anonymous_bytes: bytes.saturating_sub(file_bytes) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_limit_around_the_process_counts_in_either_version_of_cgroups() {
        let root = tempfile::tempdir().unwrap();
        let limits = [("a/memory.max", "500\n"), ("a/b/memory.max", "max\n"), ("memory/memory.limit_in_bytes", "70\n")];
        let high = [("a/memory.high", "max\n"), ("a/c/memory.high", "300\n"), ("a/c/memory.max", "400\n")];
        for (name, limit) in limits.into_iter().chain(high) {
            fs::create_dir_all(root.path().join(name).parent().unwrap()).unwrap();
            fs::write(root.path().join(name), limit).unwrap();
        }
        assert_eq!(cgroup_limit(root.path(), "0::/a/b\n"), Some(500));
        assert_eq!(cgroup_limit(root.path(), "0::/a/c/d\n"), Some(300));
        assert_eq!(cgroup_limit(root.path(), "5:cpu,cpuacct:/a\n4:memory:/docker/1f\n0::/\n"), Some(70));
        assert_eq!(cgroup_limit(root.path(), "0::/elsewhere\n"), None);
    }
}
