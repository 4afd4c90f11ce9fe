//! All that slicesort asks of Linux and glibc. The other crates need only a Unix.
//!
//! Elsewhere each function gives the answer that Linux gives when it lacks the feature, as it does
//! on NFS or without `/proc`. So a caller has one way to fall back, whatever the system.
//!
//! A debug build on Linux takes the fallbacks if `SLICESORT_PORTABLE` is set, for tests to run them.

#![cfg_attr(not(target_os = "linux"), allow(unused_variables))]

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod allocator;
#[cfg(target_os = "linux")]
mod linux;

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub use std::alloc::System as Allocator;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub use allocator::Allocator;

/// Returns `$answer` from the calling function on Linux. What follows the macro is the fallback.
macro_rules! on_linux {
    ($answer:expr) => {
        #[cfg(target_os = "linux")]
        if !cfg!(debug_assertions) || std::env::var_os("SLICESORT_PORTABLE").is_none() {
            return $answer;
        }
    };
}

/// Makes a file in `folder` that has no name until [`give_name`], so that not even `kill -9` leaves
/// it behind. Gives `None` where there are no such files.
pub fn unnamed_file(folder: &Path) -> Option<File> {
    on_linux!(linux::unnamed_file(folder));
    None
}

/// Gives an [`unnamed_file`] the name `path`, on the same file system.
pub fn give_name(file: &File, path: &Path) -> io::Result<()> {
    on_linux!(linux::give_name(file, path));
    Err(io::ErrorKind::Unsupported.into())
}

/// Swaps the names of two files or folders in one step, where the file system can.
pub fn exchange(one: &Path, other: &Path) -> io::Result<()> {
    on_linux!(linux::exchange(one, other));
    Err(io::ErrorKind::Unsupported.into())
}

/// Whether a volume is mounted on `path`, so that nothing can be renamed to it or into it.
///
/// The fallback knows only the folders that are on another device than their parent.
pub fn is_mount_point(path: &Path) -> bool {
    let device = |path: &Path| fs::metadata(path).map(|metadata| metadata.dev()).ok();
    let parent = path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."));
    let is_on_other_device = path.is_dir() && device(path) != device(parent);
    on_linux!(is_on_other_device || linux::is_mount_root(path));
    is_on_other_device
}

/// Whether `path` names an output that this process has open, as `/dev/stdout` does.
pub fn is_open_output(path: &Path) -> bool {
    ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc/self/fd"].iter().any(|it| path.starts_with(it))
}

/// Whether the absolute `path` may mean another file to another process, as `/dev/stdin` does.
pub fn is_private_to_process(path: &str) -> bool {
    ["/dev/std", "/dev/fd/", "/proc/"].iter().any(|start| path.starts_with(start))
}

/// Whether `signal` is ignored, as `nohup` has SIGHUP. Gives `None` if that is not known.
pub fn is_signal_ignored(signal: i32) -> Option<bool> {
    on_linux!(linux::ignored_signals().map(|mask| mask >> (signal - 1) & 1 == 1));
    None
}

/// The memory limit in bytes of the process's control group, such as a container's.
pub fn memory_limit_bytes() -> Option<u64> {
    on_linux!(linux::memory_limit_bytes());
    None
}

/// The bytes in this process's TCP sockets that their peers have not acknowledged, or 0 if that is
/// not known.
pub fn unacknowledged_bytes() -> u64 {
    on_linux!(linux::unacknowledged_bytes());
    0
}

/// Has [`Allocator`] reuse freed memory across threads. Call it before any other thread exists.
pub fn tune_allocator() {
    #[cfg(target_env = "gnu")]
    on_linux!(allocator::tune());
}

/// From now on, [`Allocator`] gives memory back to the system whenever more than `bytes` would be
/// resident. Only the first call counts, and only with glibc.
pub fn limit_resident_memory(bytes: u64) {
    #[cfg(target_env = "gnu")]
    on_linux!(allocator::limit_to(bytes));
    #[cfg(not(target_env = "gnu"))]
    let _ = bytes;
}
