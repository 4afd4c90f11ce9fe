//! glibc's allocator, held to a limit on resident memory.
//!
//! A job's budget bounds the bytes that it holds. Two more things are resident, and no budget sees them:
//!
//! - **Holes.** Batches vary in size, so freed ones leave holes of up to a third of the heap. Reusing
//!   them is twice as fast as mapping each batch afresh, so they are given back only near the limit.
//! - **The [program](ProgramPages).** Planning SQL runs once through more code than the limit has room for.
//!
//! `docs/performance.md` has what each measure here gains, and what other allocators do.

#![allow(unsafe_code)]

mod program;

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use program::ProgramPages;

/// With no more of the program than this resident, what is given back would only be read again.
/// A debug build has about twice the code in its loops.
const WORKING_CODE_BYTES: usize = if cfg!(debug_assertions) { 26 << 20 } else { 14 << 20 };
/// Code becomes resident without any allocation, so it is given back this far below the limit.
const CODE_MARGIN_BYTES: usize = 10 << 20;
/// Resident memory is checked each time that this much has been allocated in large pieces.
const CHECK_EVERY_BYTES: usize = 1 << 20;
const LARGE_BYTES: usize = 4 << 10;
/// Planning SQL runs through much code while it allocates only small things.
const CHECK_EVERY_ALLOCATIONS: u32 = 512;
/// glibc serves up to this size from a cache of the thread's own, but its `realloc` takes the
/// arena's lock whatever the size.
const CACHED_BYTES: usize = 1 << 10;

thread_local! {
    static ALLOCATIONS: Cell<u32> = const { Cell::new(0) };
}

static LIMIT: OnceLock<ResidentLimit> = OnceLock::new();
static UNCHECKED_BYTES: AtomicUsize = AtomicUsize::new(0);

/// The system's allocator, which keeps to [`limit_resident_memory`](crate::limit_resident_memory).
pub struct Allocator;

pub(crate) fn tune() {
    // One arena, so that what one thread frees another can use.
    let settings = [
        (libc::M_ARENA_MAX, 1),
        (libc::M_MMAP_THRESHOLD, 2 << 20),
        (libc::M_TRIM_THRESHOLD, 64 << 20),
    ];
    for (parameter, value) in settings {
        // SAFETY: `mallopt` takes two integers, and locks the main arena while it sets them.
        unsafe { libc::mallopt(parameter, value) };
    }
}

pub(crate) fn limit_to(bytes: u64) {
    let limit = || {
        let smaps = String::from_utf8_lossy(&fs::read("/proc/self/smaps").ok()?).into_owned();
        let page = smaps.lines().find_map(|line| line.strip_prefix("KernelPageSize:"))?;
        Some(ResidentLimit {
            bytes: bytes.try_into().ok()?,
            page_bytes: page.trim_end_matches("kB").trim().parse::<usize>().ok()? << 10,
            statm: File::open("/proc/self/statm").ok()?,
            program: ProgramPages::among(&smaps),
        })
    };
    let _ = limit().map(|limit| LIMIT.set(limit));
}

/// The limit and the means to keep it. Its methods run inside the allocator, so none allocates.
struct ResidentLimit {
    bytes: usize,
    page_bytes: usize,
    statm: File,
    program: ProgramPages,
}

struct ResidentBytes {
    all: usize,
    /// The part that is pages of files, which are mostly the program's.
    of_files: usize,
}

impl ResidentLimit {
    /// Makes room for an allocation of `bytes`: by the program's pages, and then by the holes.
    #[cold]
    fn make_room(&self, bytes: usize) {
        if self.release_program_if_near(bytes).is_some_and(|now| now.all + bytes > self.bytes) {
            // SAFETY: `malloc_trim` is thread-safe, and touches only memory that is free.
            unsafe { libc::malloc_trim(0) };
        }
    }

    /// Releases the program's pages if `bytes` more come near the limit, and tells what is resident then.
    #[cold]
    fn release_program_if_near(&self, bytes: usize) -> Option<ResidentBytes> {
        let now = self.resident()?;
        if now.all + bytes + CODE_MARGIN_BYTES <= self.bytes || now.of_files <= WORKING_CODE_BYTES {
            return Some(now);
        }
        self.program.release();
        self.resident()
    }

    fn resident(&self) -> Option<ResidentBytes> {
        let mut line = [0; 128];
        let length = self.statm.read_at(&mut line, 0).ok()?;
        let mut pages = str::from_utf8(&line[..length]).ok()?.split(' ').skip(1);
        let mut bytes = || Some(pages.next()?.parse::<usize>().ok()? * self.page_bytes);
        Some(ResidentBytes { all: bytes()?, of_files: bytes()? })
    }
}

#[inline]
fn before_allocating(bytes: usize) {
    if bytes >= LARGE_BYTES
        && UNCHECKED_BYTES.fetch_add(bytes, Ordering::Relaxed) + bytes >= CHECK_EVERY_BYTES
    {
        UNCHECKED_BYTES.store(0, Ordering::Relaxed);
        LIMIT.get().inspect(|limit| limit.make_room(bytes));
    } else if ALLOCATIONS
        .replace(ALLOCATIONS.get().wrapping_add(1))
        .is_multiple_of(CHECK_EVERY_ALLOCATIONS)
    {
        LIMIT.get().inspect(|limit| _ = limit.release_program_if_near(0));
    }
}

// SAFETY: all memory comes from `System`, and goes back to it with the same layout.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        before_allocating(layout.size());
        // SAFETY: the caller keeps the contract, which is the same for `System`.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        before_allocating(layout.size());
        // SAFETY: the caller keeps the contract, which is the same for `System`.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        before_allocating(new_size.saturating_sub(layout.size()));
        // SAFETY: the caller vouches for the new layout and for `pointer`, and the copy fits both.
        unsafe {
            if new_size > CACHED_BYTES {
                return System.realloc(pointer, layout, new_size);
            }
            let moved = System.alloc(Layout::from_size_align_unchecked(new_size, layout.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(pointer, layout.size().min(new_size));
                System.dealloc(pointer, layout);
            }
            moved
        }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller keeps the contract, and `pointer` came from `System`.
        unsafe { System.dealloc(pointer, layout) }
    }
}
