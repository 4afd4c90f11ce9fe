//! The anonymous file that holds all spilled blocks.

use std::collections::BTreeMap;
use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use datafusion_execution::memory_pool::MemoryReservation;
use parking_lot::Mutex;

use crate::Failure;

/// Extents are whole pages, so that reusing one never has to read its neighbour's bytes first.
const PAGE_BYTES: u64 = 4096;

/// About what it takes to remember one spilled block.
const EXTENT_MEMORY_BYTES: usize = 96;

/// Freed space is used again, so the file stays near the size of what is live, and writes land on
/// pages that the system still has cached.
#[derive(Debug)]
pub(super) struct SpillFile {
    directory: Option<PathBuf>,
    /// Created by the first write.
    file: OnceLock<File>,
    space: Mutex<Space>,
    extents: MemoryReservation,
}

#[derive(Debug, Default)]
struct Space {
    /// The length of the free range at each offset. No two touch.
    free: BTreeMap<u64, u64>,
    end: u64,
}

/// Bytes in the spill file. Dropping it frees their space.
#[derive(Debug)]
pub(super) struct Extent {
    file: Arc<SpillFile>,
    offset: u64,
    length: usize,
    frees_space: bool,
}

impl SpillFile {
    pub fn new(directory: Option<PathBuf>, extents: MemoryReservation) -> Self {
        Self { directory, file: OnceLock::new(), space: Mutex::default(), extents }
    }

    pub fn write(self: &Arc<Self>, bytes: &[u8]) -> Result<Extent, Failure> {
        let offset = self.space.lock().allocate(pages(bytes.len()));
        let extent = self.extent(offset, bytes.len(), true);
        self.open()
            .and_then(|file| file.write_all_at(bytes, offset))
            .map_err(|error| self.failure("write", error))?;
        Ok(extent)
    }

    fn extent(self: &Arc<Self>, offset: u64, length: usize, frees_space: bool) -> Extent {
        self.extents.grow(EXTENT_MEMORY_BYTES);
        Extent { file: Arc::clone(self), offset, length, frees_space }
    }

    fn open(&self) -> io::Result<&File> {
        if let Some(file) = self.file.get() {
            return Ok(file);
        }
        let file =
            tempfile::tempfile_in(self.directory.as_ref().ok_or(io::ErrorKind::Unsupported)?)?;
        file.set_permissions(Permissions::from_mode(0o600))?;
        Ok(self.file.get_or_init(|| file))
    }

    fn failure(&self, verb: &str, source: io::Error) -> Failure {
        let Some(directory) = &self.directory else {
            let remedy = Some("enable the session's disk manager, or raise its memory limit");
            return Failure::Io { action: "cannot spill".to_owned(), source, remedy };
        };
        let action = format!("cannot {verb} a temporary file in {}", directory.display());
        Failure::Io {
            action,
            source,
            remedy: Some("make room there, or choose another folder with --temp-dir"),
        }
    }
}

impl Extent {
    /// Writes where `extents` are, of which there is at least one, so that memory can forget them.
    pub fn write_index(mut extents: Vec<Self>) -> Result<Self, Failure> {
        let entries = extents.iter().flat_map(|extent| [extent.offset, extent.length as u64]);
        let index =
            extents[0].file.write(&entries.flat_map(u64::to_le_bytes).collect::<Vec<_>>())?;
        extents.iter_mut().for_each(|extent| extent.frees_space = false);
        Ok(index)
    }

    /// One of the extents that this index lists. Only the last reader may have it free its space.
    pub fn read_listed(&self, number: usize, is_last_reader: bool) -> Result<Self, Failure> {
        let mut entry = [[0; 8]; 2];
        let at = self.offset + (number * size_of_val(&entry)) as u64;
        let read =
            self.file.open().and_then(|file| file.read_exact_at(entry.as_flattened_mut(), at));
        read.map_err(|error| self.file.failure("read", error))?;
        let [offset, length] = entry.map(u64::from_le_bytes);
        Ok(self.file.extent(offset, length as usize, is_last_reader))
    }

    pub fn read(&self) -> Result<Bytes, Failure> {
        let mut bytes = vec![0; self.length];
        let read = self.file.open().and_then(|file| file.read_exact_at(&mut bytes, self.offset));
        read.map(|()| bytes.into()).map_err(|error| self.file.failure("read", error))
    }
}

impl Drop for Extent {
    fn drop(&mut self) {
        if self.frees_space {
            self.file.space.lock().release(self.offset, pages(self.length));
        }
        self.file.extents.shrink(EXTENT_MEMORY_BYTES);
    }
}

impl Space {
    fn allocate(&mut self, length: u64) -> u64 {
        /// Bounds the search when the free space is in many small pieces.
        const CANDIDATES: usize = 64;
        let fits = |(_, free): &(&u64, &u64)| **free >= length;
        let found = self
            .free
            .iter()
            .take(CANDIDATES)
            .chain(self.free.iter().rev().take(CANDIDATES))
            .find(fits);
        let Some((&offset, &free)) = found else {
            self.end += length;
            return self.end - length;
        };
        self.free.remove(&offset);
        if free > length {
            self.free.insert(offset + length, free - length);
        }
        offset
    }

    fn release(&mut self, offset: u64, length: u64) {
        /// Past this many, a range that touches no other is given up rather than remembered.
        const MAX_FREE_RANGES: usize = 32 << 10;
        let length = length + self.free.remove(&(offset + length)).unwrap_or(0);
        let is_full = self.free.len() >= MAX_FREE_RANGES;
        match self.free.range_mut(..offset).next_back() {
            Some((before, free)) if before + *free == offset => *free += length,
            _ if is_full => {}
            _ => drop(self.free.insert(offset, length)),
        }
    }
}

fn pages(bytes: usize) -> u64 {
    (bytes as u64).next_multiple_of(PAGE_BYTES)
}
