//! The anonymous files that hold all spilled blocks.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use datafusion_execution::memory_pool::MemoryReservation;
use parking_lot::Mutex;
use rustix::buffer::spare_capacity;
use rustix::io::{pread, retry_on_intr};

use super::space::FreeSpace;
use crate::Failure;

/// Extents are whole pages, so that reusing one never has to read its neighbour's bytes first.
const PAGE_BYTES: u64 = 4096;

/// About what it takes to remember one spilled block.
const EXTENT_MEMORY_BYTES: usize = 96;

/// How many files are written to. A file system takes one write to a file at a time.
const LANES: usize = 4;
/// An address has a lane's number above this many bits, and an offset within them.
const OFFSET_BITS: u32 = 56;

/// The spill files of a job, as one space of addresses.
///
/// Freed space is used again, so the files stay near the size of what is live, and writes land on
/// pages that the system still has cached.
#[derive(Debug)]
pub(super) struct SpillFile {
    directory: Option<PathBuf>,
    /// The file of each lane, which its first write creates.
    files: [OnceLock<File>; LANES],
    spaces: Mutex<[FreeSpace; LANES]>,
    /// The memory that the extents themselves take.
    extents: MemoryReservation,
}

/// Bytes in the spill file. Dropping it frees their space.
#[derive(Debug)]
pub(super) struct Extent {
    file: Arc<SpillFile>,
    address: u64,
    length: usize,
    frees_space: bool,
}

impl SpillFile {
    pub fn new(directory: Option<PathBuf>, extents: MemoryReservation) -> Self {
        Self { directory, files: Default::default(), spaces: Mutex::default(), extents }
    }

    pub fn write(self: &Arc<Self>, bytes: &[u8]) -> Result<Extent, Failure> {
        let (lane, offset) = {
            let mut spaces = self.spaces.lock();
            let (lanes, length) = (spaces.iter_mut().enumerate(), pages(bytes.len()));
            let (lane, space) = lanes
                .min_by_key(|(_, space)| (!space.has_gap_for(length), space.writers))
                .expect("there are lanes");
            space.writers += 1;
            (lane, space.allocate(length))
        };
        let extent = self.extent((lane as u64) << OFFSET_BITS | offset, bytes.len(), true);
        let written = self.open(lane).and_then(|file| file.write_all_at(bytes, offset));
        self.spaces.lock()[lane].writers -= 1;
        written.map(|()| extent).map_err(|error| self.failure("write", error))
    }

    fn read(&self, address: u64, length: usize) -> Result<Vec<u8>, Failure> {
        let read = |file: &File| {
            // Reading into spare capacity saves filling each block with zeros first.
            let mut bytes = Vec::with_capacity(length);
            while bytes.len() < length {
                let offset = offset_of(address) + bytes.len() as u64;
                if retry_on_intr(|| pread(file, spare_capacity(&mut bytes), offset))? == 0 {
                    return Err(io::ErrorKind::UnexpectedEof.into());
                }
            }
            bytes.truncate(length);
            Ok(bytes)
        };
        self.open(lane_of(address)).and_then(read).map_err(|error| self.failure("read", error))
    }

    fn extent(self: &Arc<Self>, address: u64, length: usize, frees_space: bool) -> Extent {
        self.extents.grow(EXTENT_MEMORY_BYTES);
        Extent { file: Arc::clone(self), address, length, frees_space }
    }

    fn open(&self, lane: usize) -> io::Result<&File> {
        if let Some(file) = self.files[lane].get() {
            return Ok(file);
        }
        let file = self.new_file()?;
        Ok(self.files[lane].get_or_init(|| file))
    }

    /// A file without a name, in the folder for spills.
    pub fn new_file(&self) -> io::Result<File> {
        let file =
            tempfile::tempfile_in(self.directory.as_ref().ok_or(io::ErrorKind::Unsupported)?)?;
        file.set_permissions(Permissions::from_mode(0o600)).map(|()| file)
    }

    pub fn failure(&self, verb: &str, source: io::Error) -> Failure {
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
    /// Writes a list of where `extents` are, so that memory can forget them. There must be at least
    /// one.
    pub fn write_index(mut extents: Vec<Self>) -> Result<Self, Failure> {
        let entries = extents.iter().flat_map(|extent| [extent.address, extent.length as u64]);
        let index =
            extents[0].file.write(&entries.flat_map(u64::to_le_bytes).collect::<Vec<_>>())?;
        extents.iter_mut().for_each(|extent| extent.frees_space = false);
        Ok(index)
    }

    /// The extent that this index lists as `number`. It frees its space only for the last reader.
    pub fn read_listed(&self, number: usize, is_last_reader: bool) -> Result<Self, Failure> {
        const ENTRY_BYTES: usize = 2 * size_of::<u64>();
        let entry = self.file.read(self.address + (number * ENTRY_BYTES) as u64, ENTRY_BYTES)?;
        let [address, length] = [0, 1].map(|at| u64::from_le_bytes(entry.as_chunks().0[at]));
        Ok(self.file.extent(address, length as usize, is_last_reader))
    }

    pub fn read(&self) -> Result<Bytes, Failure> {
        self.file.read(self.address, self.length).map(Bytes::from)
    }
}

impl Drop for Extent {
    fn drop(&mut self) {
        if self.frees_space {
            let (lane, offset) = (lane_of(self.address), offset_of(self.address));
            self.file.spaces.lock()[lane].release(offset, pages(self.length));
        }
        self.file.extents.shrink(EXTENT_MEMORY_BYTES);
    }
}

fn lane_of(address: u64) -> usize {
    (address >> OFFSET_BITS) as usize
}

fn offset_of(address: u64) -> u64 {
    address & ((1 << OFFSET_BITS) - 1)
}

/// `bytes`, rounded up to whole pages.
fn pages(bytes: usize) -> u64 {
    (bytes as u64).next_multiple_of(PAGE_BYTES)
}
