//! A Parquet file that tells a failed read from damaged content.
//!
//! Arrow's reader turns every error into text, so the file itself keeps what the system said.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use parking_lot::Mutex;
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, Length};

use crate::Failure;

/// An open Parquet file. Its clones and readers all share one descriptor.
#[derive(Clone)]
pub struct ParquetFile(Arc<OpenFile>);

struct OpenFile {
    /// What errors call the file.
    name: String,
    file: Arc<File>,
    /// Where in `file` this one lies.
    start: u64,
    bytes: u64,
    bytes_read: AtomicU64,
    read_error: Mutex<Option<io::Error>>,
}

/// Reads a [`ParquetFile`] from some offset on.
pub struct SectionReader {
    file: ParquetFile,
    offset: u64,
}

impl ParquetFile {
    /// Wraps the open `file`, which is `bytes` long and is called `name` in errors.
    pub fn new(name: String, file: File, bytes: u64) -> Self {
        Self::within(name, file.into(), 0..bytes)
    }

    /// Wraps a `range` of the open `file`, which holds several.
    pub fn within(name: String, file: Arc<File>, range: Range<u64>) -> Self {
        let (start, bytes, (bytes_read, read_error)) =
            (range.start, range.end - range.start, Default::default());
        Self(Arc::new(OpenFile { name, file, start, bytes, bytes_read, read_error }))
    }

    /// A reader from the start.
    pub fn reader(&self) -> SectionReader {
        SectionReader { file: self.clone(), offset: 0 }
    }

    /// How many bytes all readers have read.
    pub fn bytes_read(&self) -> u64 {
        self.0.bytes_read.load(Ordering::Relaxed)
    }

    /// Why decoding has failed: a read that the system refused, or else the `damage`.
    pub fn read_error_or(&self, damage: Failure) -> Failure {
        let read_error = self.0.read_error.lock().take();
        read_error
            .map_or(damage, |error| Failure::io(format!("cannot read {}", self.0.name), error))
    }
}

impl Read for SectionReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let OpenFile { file, start, bytes, bytes_read, read_error, .. } = &*self.file.0;
        let wanted = bytes.saturating_sub(self.offset).min(buffer.len() as u64) as usize;
        match file.read_at(&mut buffer[..wanted], start + self.offset.min(*bytes)) {
            Ok(count) => {
                bytes_read.fetch_add(count as u64, Ordering::Relaxed);
                self.offset += count as u64;
                Ok(count)
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => Err(error),
            Err(error) => Err(read_error.lock().insert(error).kind().into()),
        }
    }
}

impl Seek for SectionReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let offset = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(step) => self.file.len().checked_add_signed(step),
            SeekFrom::Current(step) => self.offset.checked_add_signed(step),
        };
        self.offset = offset.ok_or(io::ErrorKind::UnexpectedEof)?;
        Ok(self.offset)
    }
}

impl Length for ParquetFile {
    fn len(&self) -> u64 {
        self.0.bytes
    }
}

impl ChunkReader for ParquetFile {
    type T = BufReader<SectionReader>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        Ok(BufReader::new(SectionReader { file: self.clone(), offset: start.min(self.len()) }))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        if start.saturating_add(length as u64) > self.len() {
            return Err(ParquetError::EOF(format!("there are no {length} bytes at {start}")));
        }
        let mut bytes = vec![0; length];
        SectionReader { file: self.clone(), offset: start }.read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}
