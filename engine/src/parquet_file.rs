//! A Parquet file that tells a failed read from damaged content.
//!
//! Arrow's reader turns every error into text, so the file itself keeps what the system said.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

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
    file: File,
    bytes: u64,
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
        Self(Arc::new(OpenFile { name, file, bytes, read_error: Mutex::default() }))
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
        let OpenFile { file, read_error, .. } = &*self.file.0;
        match file.read_at(buffer, self.offset) {
            Ok(count) => {
                self.offset += count as u64;
                Ok(count)
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => Err(error),
            Err(error) => Err(read_error.lock().insert(error).kind().into()),
        }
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
