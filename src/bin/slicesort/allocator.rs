//! Keeping resident memory near the limit, whatever glibc's allocator leaves lying about.
//!
//! Reusing freed batches makes a sort twice as fast as mapping each afresh. But batches vary in
//! size, and the holes between them came to a third of the heap, which broke the limit by up to
//! 22 MiB. So holes are kept while there is room, and given back to the system when there is not.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

/// Of the 32 MiB that the command may take beyond `--memory`, the part that holes may fill.
const SLACK_BYTES: usize = 24 << 20;
/// Resident memory is looked at each time that this much has been allocated in large pieces.
const CHECK_EVERY_BYTES: usize = 1 << 20;
const LARGE_BYTES: usize = 4 << 10;

#[global_allocator]
static ALLOCATOR: Trimming =
    Trimming { ceiling: OnceLock::new(), unchecked_bytes: AtomicUsize::new(0) };

struct Trimming {
    ceiling: OnceLock<Ceiling>,
    unchecked_bytes: AtomicUsize,
}

struct Ceiling {
    bytes: usize,
    page_bytes: usize,
    statm: File,
}

/// Sets the allocator up. To be called before any other thread exists.
pub fn configure() {
    // One arena, so that what one thread frees another can use.
    let settings = [
        (libc::M_ARENA_MAX, 1),
        (libc::M_MMAP_THRESHOLD, 2 << 20),
        (libc::M_TRIM_THRESHOLD, 64 << 20),
    ];
    for (parameter, value) in settings {
        // SAFETY: `mallopt` takes two integers, and no other thread is allocating.
        unsafe { libc::mallopt(parameter, value) };
    }
}

/// From now on, gives holes back when resident memory would pass what `--memory` allows.
pub fn hold_to(memory_bytes: u64) {
    if let (Ok(statm), Ok(bytes)) = (File::open("/proc/self/statm"), usize::try_from(memory_bytes))
    {
        let (bytes, page_bytes) = (bytes.saturating_add(SLACK_BYTES), rustix::param::page_size());
        ALLOCATOR.ceiling.get_or_init(|| Ceiling { bytes, page_bytes, statm });
    }
}

impl Trimming {
    #[inline]
    fn before_allocating(&self, bytes: usize) {
        if bytes >= LARGE_BYTES
            && self.unchecked_bytes.fetch_add(bytes, Ordering::Relaxed) + bytes >= CHECK_EVERY_BYTES
        {
            self.check(bytes);
        }
    }

    /// Allocates nothing itself.
    #[cold]
    fn check(&self, bytes: usize) {
        self.unchecked_bytes.store(0, Ordering::Relaxed);
        let is_near = |ceiling: &Ceiling| {
            ceiling.resident_bytes().is_some_and(|resident| resident + bytes > ceiling.bytes)
        };
        if self.ceiling.get().is_some_and(is_near) {
            // SAFETY: `malloc_trim` is thread-safe, and touches only memory that is free.
            unsafe { libc::malloc_trim(0) };
        }
    }
}

impl Ceiling {
    fn resident_bytes(&self) -> Option<usize> {
        let mut line = [0; 128];
        let length = self.statm.read_at(&mut line, 0).ok()?;
        let pages: usize = str::from_utf8(&line[..length]).ok()?.split(' ').nth(1)?.parse().ok()?;
        Some(pages * self.page_bytes)
    }
}

// SAFETY: every method passes its arguments on to `System` unchanged.
unsafe impl GlobalAlloc for Trimming {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.before_allocating(layout.size());
        // SAFETY: the caller keeps the contract, which is the same for `System`.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        self.before_allocating(layout.size());
        // SAFETY: as above.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        self.before_allocating(new_size.saturating_sub(layout.size()));
        // SAFETY: as above, and `pointer` came from `System`.
        unsafe { System.realloc(pointer, layout, new_size) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(pointer, layout) }
    }
}
