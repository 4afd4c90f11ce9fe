//! The memory limit that applies when none is given.

use std::fs;
use std::path::Path;

pub(crate) const MIN_BYTES: u64 = 32 << 20;
const MAX_DEFAULT_BYTES: u64 = 2 << 30;

/// The default memory limit in bytes: a quarter of what the machine or the process's control
/// group has, but at least 32 MiB and at most 2 GiB.
pub fn default_memory() -> u64 {
    let mut system = sysinfo::System::new();
    system.refresh_memory_specifics(sysinfo::MemoryRefreshKind::nothing().with_ram());
    let memberships = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let available =
        system.total_memory().min(cgroup_limit(&memberships, Path::new("/sys/fs/cgroup")));
    (available / 4).clamp(MIN_BYTES, MAX_DEFAULT_BYTES)
}

/// The lowest limit on the way from the process's group up to the root, in either cgroup version.
fn cgroup_limit(memberships: &str, mount: &Path) -> u64 {
    let groups =
        memberships.lines().filter_map(|line| match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => Some((mount.to_owned(), group, "memory.max")),
            [_, "memory", group] => Some((mount.join("memory"), group, "memory.limit_in_bytes")),
            _ => None,
        });
    let files = groups.flat_map(|(root, group, file)| {
        Path::new(group.trim_start_matches('/'))
            .ancestors()
            .map(move |group| root.join(group).join(file))
    });
    files
        .filter_map(|file| fs::read_to_string(file).ok()?.trim().parse().ok())
        .min()
        .unwrap_or(u64::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_limit_of_any_enclosing_group_holds() {
        let mount = tempfile::tempdir().unwrap();
        let limits = [
            ("a/b/memory.max", "max\n"),
            ("a/memory.max", "700\n"),
            ("memory/c/memory.limit_in_bytes", "500\n"),
        ];
        for (file, limit) in limits {
            let path = mount.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, limit).unwrap();
        }
        assert_eq!(cgroup_limit("0::/a/b\n", mount.path()), 700);
        assert_eq!(cgroup_limit("5:cpu:/a\n4:memory:/c\n", mount.path()), 500);
        assert_eq!(cgroup_limit("0::/elsewhere\n", mount.path()), u64::MAX);
    }
}
