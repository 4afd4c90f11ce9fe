//! The memory limit that applies when none is given.

pub(crate) const MIN_BYTES: u64 = 32 << 20;
const MAX_DEFAULT_BYTES: u64 = 2 << 30;

/// The default memory limit in bytes: a quarter of what the machine or the process's control
/// group has, but at least 32 MiB and at most 2 GiB.
pub fn default_memory() -> u64 {
    let mut system = sysinfo::System::new();
    system.refresh_memory_specifics(sysinfo::MemoryRefreshKind::nothing().with_ram());
    let available = slicesort_platform::memory_limit_bytes().unwrap_or(u64::MAX);
    (available.min(system.total_memory()) / 4).clamp(MIN_BYTES, MAX_DEFAULT_BYTES)
}
