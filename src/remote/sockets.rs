//! How far the system has come with sending. It takes megabytes at once, which on a slow line are minutes.

use std::collections::HashSet;
use std::fs;

/// The bytes in this process's TCP sockets that their peers have not acknowledged. Only Linux tells.
pub(super) fn unacknowledged_bytes() -> u64 {
    let inode = |entry: fs::DirEntry| {
        let target = fs::read_link(entry.path()).ok()?;
        Some(target.to_str()?.strip_prefix("socket:[")?.strip_suffix(']')?.to_owned())
    };
    let descriptors = fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    let own: HashSet<_> = descriptors.filter_map(inode).collect();
    let queued = |line: &str| {
        let fields: Vec<_> = line.split_whitespace().collect();
        let [_, _, _, _, queues, _, _, _, _, inode, ..] = fields[..] else { return None };
        u64::from_str_radix(queues.split_once(':')?.0, 16).ok().filter(|_| own.contains(inode))
    };
    let tables = ["/proc/self/net/tcp", "/proc/self/net/tcp6"].map(fs::read_to_string);
    tables.iter().flatten().flat_map(|table| table.lines()).filter_map(queued).sum()
}
