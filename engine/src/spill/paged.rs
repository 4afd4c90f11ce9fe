//! Bytes and arrays that are read and written anywhere, and that need not fit in memory.
//!
//! They are a plain buffer for as long as that may grow. From then on the buffer is a cache of the
//! pages of a file, in which each page has one place.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use datafusion_common::Result;

use super::{Reservation, Scratch};

const PAGE_BYTES: usize = 4096;
const MIN_BYTES: usize = 4 * PAGE_BYTES;

/// Bytes without end, which are zero until they are written.
pub struct PagedBytes {
    buffer: Vec<u8>,
    max_bytes: usize,
    file: Option<PageFile>,
    memory: Reservation,
    scratch: Arc<Scratch>,
}

/// The file behind a buffer that has become a cache.
struct PageFile {
    file: File,
    /// For each place in the buffer, the page that is there, and whether the file lacks its changes.
    places: Vec<(u64, bool)>,
    /// How many pages the file has.
    pages: u64,
}

/// An array without end of records of `N` numbers, which are zero until they are set.
pub struct PagedArray<const N: usize>(PagedBytes);

impl PagedBytes {
    /// Bytes of which up to `max_bytes` are held in memory, if there is room.
    pub fn new(scratch: &Arc<Scratch>, max_bytes: usize) -> Self {
        let (memory, scratch) = (scratch.reservation("an array on disk"), Arc::clone(scratch));
        Self {
            buffer: Vec::new(),
            max_bytes: max_bytes.max(MIN_BYTES),
            file: None,
            memory,
            scratch,
        }
    }

    /// Appends the `length` bytes at `offset` to `out`.
    #[inline]
    pub fn read(&mut self, offset: u64, length: usize, out: &mut Vec<u8>) -> Result<()> {
        self.for_each_piece(offset, length, false, |piece, _| out.extend_from_slice(piece))
    }

    /// Puts `bytes` at `offset`.
    #[inline]
    pub fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.for_each_piece(offset, bytes.len(), true, |piece, done| {
            piece.copy_from_slice(&bytes[done..][..piece.len()])
        })
    }

    /// Shows `visit` the `length` bytes at `offset` in pieces, each with the length of those before it.
    #[inline(always)]
    fn for_each_piece(
        &mut self,
        offset: u64,
        length: usize,
        writes: bool,
        mut visit: impl FnMut(&mut [u8], usize),
    ) -> Result<()> {
        let end = offset + length as u64;
        if self.file.is_none() && (end <= self.buffer.len() as u64 || self.grow_to(end)?) {
            visit(&mut self.buffer[offset as usize..][..length], 0);
            return Ok(());
        }
        let mut done = 0;
        while done < length {
            let (page, within) = (
                (offset + done as u64) / PAGE_BYTES as u64,
                (offset + done as u64) as usize % PAGE_BYTES,
            );
            let (start, bytes) =
                (self.load(page, writes)? + within, (length - done).min(PAGE_BYTES - within));
            visit(&mut self.buffer[start..][..bytes], done);
            done += bytes;
        }
        Ok(())
    }

    /// Makes the buffer reach `end`, or else a cache. Tells whether it is still the bytes themselves.
    #[cold]
    fn grow_to(&mut self, end: u64) -> Result<bool> {
        let usual = (self.buffer.len() + self.buffer.len() / 4).clamp(MIN_BYTES, self.max_bytes);
        let bytes =
            usize::try_from(end).unwrap_or(usize::MAX / 2).max(usual).next_multiple_of(PAGE_BYTES);
        // Blocks of tables are read in order, and so lose less by being on disk.
        let fits = end <= self.max_bytes as u64 && self.memory.resize_here(bytes).is_ok();
        let bytes = if fits { bytes } else { self.buffer.len().max(MIN_BYTES) };
        self.memory.resize_here(bytes)?;
        self.buffer.reserve_exact(bytes - self.buffer.len());
        self.buffer.resize(bytes, 0);
        if !fits {
            let places = (0..(bytes / PAGE_BYTES) as u64).map(|page| (page, true)).collect();
            self.file = Some(PageFile { file: self.scratch.temporary_file()?, places, pages: 0 });
        }
        Ok(fits)
    }

    /// Brings `page` into the cache, and returns where it starts there.
    fn load(&mut self, page: u64, writes: bool) -> Result<usize> {
        let PageFile { file, places, pages } = self.file.as_mut().expect("the buffer is a cache");
        let place = (page % places.len() as u64) as usize;
        let ((held, is_changed), bytes) =
            (&mut places[place], &mut self.buffer[place * PAGE_BYTES..][..PAGE_BYTES]);
        if *held != page {
            if std::mem::take(is_changed) {
                file.write_all_at(bytes, *held * PAGE_BYTES as u64)
                    .map_err(|error| self.scratch.cannot_spill(error))?;
                *pages = (*pages).max(*held + 1);
            }
            match page < *pages {
                true => file.read_exact_at(bytes, page * PAGE_BYTES as u64)?,
                false => bytes.fill(0),
            }
            *held = page;
        }
        *is_changed |= writes;
        Ok(place * PAGE_BYTES)
    }
}

impl<const N: usize> PagedArray<N> {
    /// An array of which up to `max_bytes` are held in memory, if there is room.
    pub fn new(scratch: &Arc<Scratch>, max_bytes: usize) -> Self {
        Self(PagedBytes::new(scratch, max_bytes))
    }

    /// The record at `index`.
    #[inline]
    pub fn get(&mut self, index: u64) -> Result<[u64; N]> {
        let mut record = [[0; 8]; N];
        let bytes = record.as_flattened_mut();
        let copy =
            |piece: &mut [u8], done: usize| bytes[done..][..piece.len()].copy_from_slice(piece);
        self.0.for_each_piece(index * 8 * N as u64, 8 * N, false, copy)?;
        Ok(record.map(u64::from_ne_bytes))
    }

    /// Replaces the record at `index`.
    #[inline]
    pub fn set(&mut self, index: u64, record: [u64; N]) -> Result<()> {
        self.0.write(index * 8 * N as u64, record.map(u64::to_ne_bytes).as_flattened())
    }
}
