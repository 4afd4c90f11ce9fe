//! Settings for the C library's allocator.

/// Keeps freed batches for reuse, in one arena, instead of returning each to the system.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[allow(unsafe_code)]
pub fn configure() {
    let get =
        |name: &str, default: i32| std::env::var(name).map_or(default, |v| v.parse().unwrap());
    let settings = [
        (libc::M_ARENA_MAX, get("A", 1)),
        (libc::M_MMAP_THRESHOLD, get("M", 2 << 20)),
        (libc::M_TRIM_THRESHOLD, get("T", 8 << 20)),
    ];
    for (parameter, value) in settings {
        if value == 0 {
            continue;
        }
        // SAFETY: `mallopt` takes two integers, and no other thread exists yet.
        unsafe { libc::mallopt(parameter, value) };
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub fn configure() {}
