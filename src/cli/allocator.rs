//! Keeping resident memory near the limit, whatever glibc's allocator leaves lying about.
//!
//! Reusing freed batches makes a sort twice as fast as mapping each afresh. But batches vary in
//! size, and the holes between them came to a third of the heap, which broke the limit by up to
//! 22 MiB. So holes are kept while there is room, and given back to the system when there is not.
//!
//! The program's own pages count as resident too: 20 MiB after loading, and 50 MiB after planning
//! SQL, nearly all of which is never used again. Those are given back first.
//!
//! Large arrays get huge pages while there is room, which makes `ORDER BY HIERARCHY` a tenth faster.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

#[cfg(target_pointer_width = "32")]
use libc::{Elf32_Ehdr as FileHeader, Elf32_Phdr as ProgramHeader};
#[cfg(target_pointer_width = "64")]
use libc::{Elf64_Ehdr as FileHeader, Elf64_Phdr as ProgramHeader};

/// Of the 32 MiB that the command may take beyond `--memory`, the part that holes may fill.
const SLACK_BYTES: usize = 22 << 20;
/// With no more of the program than this resident, what is given back would only be read again.
const WORKING_CODE_BYTES: usize = 14 << 20;
/// Code comes in unannounced, so it is given back this far below the ceiling.
const CODE_MARGIN_BYTES: usize = 10 << 20;
/// One fault maps a whole folio of the program's file, which may be 2 MiB, but stops where its
/// mapping ends. So the program is cut into mappings of this size before it is given back.
const STRIPE_BYTES: usize = 128 << 10;
/// Resident memory is looked at each time that this much has been allocated in large pieces.
const CHECK_EVERY_BYTES: usize = 1 << 20;
const LARGE_BYTES: usize = 4 << 10;
/// From this size on, an allocation is a mapping of its own and holds at least one huge page.
const HUGE_BYTES: usize = 4 << 20;
/// glibc serves this much from a cache of the thread's own, but `realloc` takes the
/// arena's lock whatever the size.
const CACHED_BYTES: usize = 1 << 10;
/// Planning SQL runs through much code while it allocates only small things.
const CHECK_EVERY_ALLOCATIONS: u32 = 512;

thread_local! {
    static ALLOCATIONS: Cell<u32> = const { Cell::new(0) };
}

static CEILING: OnceLock<Ceiling> = OnceLock::new();
static UNCHECKED_BYTES: AtomicUsize = AtomicUsize::new(0);

/// The system's allocator, which the command line has give back what would break its limit.
pub struct Allocator;

struct Ceiling {
    bytes: usize,
    page_bytes: usize,
    statm: File,
    /// The addresses of the program's code and constants.
    program: Vec<Range<usize>>,
    is_striped: AtomicBool,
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
        CEILING.get_or_init(|| Ceiling {
            bytes,
            page_bytes,
            statm,
            program: read_only_segments(),
            is_striped: AtomicBool::new(false),
        });
    }
}

impl Allocator {
    #[inline]
    fn before_allocating(&self, bytes: usize) {
        if bytes >= LARGE_BYTES
            && UNCHECKED_BYTES.fetch_add(bytes, Ordering::Relaxed) + bytes >= CHECK_EVERY_BYTES
        {
            self.check(bytes);
        } else if ALLOCATIONS
            .replace(ALLOCATIONS.get().wrapping_add(1))
            .is_multiple_of(CHECK_EVERY_ALLOCATIONS)
        {
            self.release_code_if_near();
        }
    }

    #[inline]
    fn after_allocating(&self, pointer: *mut u8, bytes: usize) -> *mut u8 {
        if bytes >= HUGE_BYTES && !pointer.is_null() {
            CEILING.get().inspect(|ceiling| ceiling.offer_huge_pages(pointer as usize, bytes));
        }
        pointer
    }

    /// Allocates nothing itself.
    #[cold]
    fn check(&self, bytes: usize) {
        UNCHECKED_BYTES.store(0, Ordering::Relaxed);
        let Some(ceiling) = CEILING.get() else { return };
        if ceiling.is_near_without_code(bytes) {
            // SAFETY: `malloc_trim` is thread-safe, and touches only memory that is free.
            unsafe { libc::malloc_trim(0) };
        }
    }

    #[cold]
    fn release_code_if_near(&self) {
        CEILING.get().inspect(|ceiling| _ = ceiling.is_near_without_code(0));
    }
}

impl Ceiling {
    /// Whether `bytes` more would pass the ceiling, once the program's pages have made way.
    fn is_near_without_code(&self, bytes: usize) -> bool {
        let Some([resident, of_files]) = self.resident_bytes() else { return false };
        if resident + bytes + CODE_MARGIN_BYTES > self.bytes && of_files > WORKING_CODE_BYTES {
            self.release_program();
            return self
                .resident_bytes()
                .is_some_and(|[resident, _]| resident + bytes > self.bytes);
        }
        resident + bytes > self.bytes
    }

    /// A huge page is resident as a whole from its first use, so none is offered near the ceiling.
    #[cold]
    fn offer_huge_pages(&self, address: usize, bytes: usize) {
        if self.resident_bytes().is_some_and(|[resident, _]| resident + bytes < self.bytes / 2) {
            let start = address / self.page_bytes * self.page_bytes;
            // SAFETY: this only sets a flag, on pages that are mapped.
            unsafe { libc::madvise(start as *mut _, address + bytes - start, libc::MADV_HUGEPAGE) };
        }
    }

    /// All that is resident, and the part that is pages of files.
    fn resident_bytes(&self) -> Option<[usize; 2]> {
        let mut line = [0; 128];
        let length = self.statm.read_at(&mut line, 0).ok()?;
        let mut pages =
            str::from_utf8(&line[..length]).ok()?.split(' ').skip(1).map(str::parse::<usize>);
        Some([pages.next()?.ok()?, pages.next()?.ok()?].map(|pages| pages * self.page_bytes))
    }

    fn release_program(&self) {
        let needs_stripes = !self.is_striped.swap(true, Ordering::Relaxed);
        for segment in &self.program {
            let start = segment.start.next_multiple_of(self.page_bytes);
            let length = segment.end.saturating_sub(start) / self.page_bytes * self.page_bytes;
            for stripe in (0..length / STRIPE_BYTES).step_by(2).take_while(|_| needs_stripes) {
                let stripe = start + stripe * STRIPE_BYTES;
                // SAFETY: this only sets a flag, which keeps the stripe from being one with its neighbours.
                unsafe { libc::madvise(stripe as *mut _, STRIPE_BYTES, libc::MADV_DONTDUMP) };
            }
            // SAFETY: these pages are never written, so they are read from the file again as they were.
            unsafe { libc::madvise(start as *mut _, length, libc::MADV_DONTNEED) };
        }
    }
}

/// Those of the file that this code is in: the command, or Python's extension module.
fn read_only_segments() -> Vec<Range<usize>> {
    unsafe extern "C" {
        static __ehdr_start: FileHeader;
    }
    let file = &raw const __ehdr_start;
    // SAFETY: the linker puts that symbol at the file's header, which is mapped with the headers that it lists.
    let headers = unsafe {
        let first = file.byte_add((*file).e_phoff as usize).cast::<ProgramHeader>();
        std::slice::from_raw_parts(first, (*file).e_phnum.into())
    };
    let Some(first) = headers.iter().find(|header| header.p_type == libc::PT_LOAD) else {
        return Vec::new();
    };
    let address = |offset| file as usize - first.p_vaddr as usize + offset as usize;
    let read_only = headers
        .iter()
        .filter(|header| header.p_type == libc::PT_LOAD && header.p_flags & libc::PF_W == 0);
    read_only
        .map(|header| address(header.p_vaddr)..address(header.p_vaddr + header.p_memsz))
        .collect()
}

// SAFETY: all memory comes from `System`, and goes back to it with the same layout.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.before_allocating(layout.size());
        // SAFETY: the caller keeps the contract, which is the same for `System`.
        self.after_allocating(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        self.before_allocating(layout.size());
        // SAFETY: as above.
        self.after_allocating(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        self.before_allocating(new_size.saturating_sub(layout.size()));
        if new_size <= CACHED_BYTES {
            // SAFETY: the caller vouches for the new layout and for `pointer`, and the copy fits both.
            return unsafe {
                let moved =
                    System.alloc(Layout::from_size_align_unchecked(new_size, layout.align()));
                if !moved.is_null() {
                    moved.copy_from_nonoverlapping(pointer, layout.size().min(new_size));
                    System.dealloc(pointer, layout);
                }
                moved
            };
        }
        // SAFETY: as above, and `pointer` came from `System`.
        self.after_allocating(unsafe { System.realloc(pointer, layout, new_size) }, new_size)
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(pointer, layout) }
    }
}
