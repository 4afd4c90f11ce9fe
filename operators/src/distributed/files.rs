//! The storage that the client and all tasks can reach.

use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read, Write};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use serde::{Deserialize, Serialize};
use slicesort_engine::Failure;
use slicesort_xml::{Compression, Compressor};

use crate::{Document, DocumentOrigin, SharedSource};

/// The files that all processes of a job can reach, by absolute path or URL. Every method may
/// block.
pub trait Storage: Send + Sync {
    /// Reads the range `bytes` of a file, which is not empty. Fails if the file no longer has
    /// `version`.
    fn read(
        &self,
        path: &str,
        version: Option<&str>,
        bytes: Range<u64>,
    ) -> io::Result<Box<dyn Read + Send>>;

    /// Begins a file that does not exist yet.
    fn create(&self, path: &str) -> io::Result<Box<dyn StorageWriter>>;

    /// Opens a file that exists, to write it from `offset` on.
    fn write_at(&self, path: &str, offset: u64) -> io::Result<Box<dyn StorageWriter>>;

    /// Sends the part with `number`, from 0, of the upload `id`, and returns the store's receipt.
    fn send_part(&self, url: &str, id: &str, number: usize, part: Vec<u8>) -> io::Result<String>;

    /// Deletes a file.
    fn remove(&self, path: &str) -> io::Result<()>;
}

/// A file of a [`Storage`] that is being written.
pub trait StorageWriter: Write + Send {
    /// Closes the file, and makes all of it readable for other processes.
    fn finish(self: Box<Self>) -> io::Result<()>;
}

/// A file that a task has written.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PartFile {
    /// The file's absolute path, or its URL.
    pub path: String,
    /// The file's length.
    pub bytes: u64,
}

/// A job's use of a [`Storage`]: the folder that it writes into, and a count of the bytes that
/// pass.
#[derive(Clone)]
pub(crate) struct SharedFiles {
    pub storage: Arc<dyn Storage>,
    pub folder: String,
    counts: Arc<ByteCounts>,
}

/// How many bytes have passed through one [`SharedFiles`] and its clones.
#[derive(Default)]
struct ByteCounts {
    read: AtomicU64,
    written: AtomicU64,
}

impl SharedFiles {
    pub fn new(storage: Arc<dyn Storage>, folder: String) -> Self {
        Self { storage, folder, counts: Arc::default() }
    }

    /// A clone whose new files go into `folder`.
    pub fn in_folder(&self, folder: &str) -> Self {
        Self { folder: folder.to_owned(), ..self.clone() }
    }

    /// How many bytes have been read, or if none has, how many have been written.
    pub fn moved_bytes(&self) -> u64 {
        match self.counts.read.load(Ordering::Relaxed) {
            0 => self.counts.written.load(Ordering::Relaxed),
            read => read,
        }
    }

    /// A reader of exactly the range `bytes` of a file. The file is opened by the first read.
    pub fn read(&self, path: &str, bytes: Range<u64>) -> SharedFileReader {
        let (files, path) = (self.clone(), path.to_owned());
        SharedFileReader {
            files,
            path,
            version: None,
            bytes,
            open: None,
            is_deleted_on_drop: false,
        }
    }

    /// A reader of the range `bytes` of an input, which fails if the input has changed.
    pub fn read_source(&self, source: &SharedSource, bytes: Range<u64>) -> SharedFileReader {
        let mut reading = self.read(&source.path, bytes);
        reading.version.clone_from(&source.version);
        reading
    }

    /// Where tasks can read `document`. A document that can only be downloaded whole is first
    /// copied to the storage.
    pub fn locate_or_copy(&self, document: Document) -> Result<SharedSource, Failure> {
        match document.origin() {
            DocumentOrigin::Shared(source) => Ok(source.clone()),
            DocumentOrigin::Download => {
                let (name, bytes) = document.into_parts();
                self.copy_in(name.to_string(), bytes)
            }
            DocumentOrigin::Private => Err(Failure::Unfit(format!(
                "a cluster cannot read {}; save it as a file that all machines can reach",
                document.name()
            ))),
        }
    }

    /// Copies all of `input` to where every task can read it.
    fn copy_in(&self, name: String, mut input: impl Read) -> Result<SharedSource, Failure> {
        let (mut copy, mut buffer) = (self.create(Compression::None)?, vec![0; 1 << 20]);
        let unreadable = |error| Failure::io(format!("cannot read {name}"), error);
        while let count @ 1.. = input.read(&mut buffer).map_err(unreadable)? {
            copy.write(&buffer[..count])?;
        }
        let PartFile { path, bytes } = copy.finish()?;
        Ok(SharedSource { name, path, bytes, version: None })
    }

    /// A reader of all of `part`, which deletes the file when it is dropped.
    pub fn read_and_delete(&self, part: PartFile) -> SharedFileReader {
        let mut reading = self.read(&part.path, 0..part.bytes);
        reading.is_deleted_on_drop = true;
        reading
    }

    /// Begins a file, with a name that no other attempt at any task has.
    pub fn create(&self, compression: Compression) -> Result<SharedFileWriter, Failure> {
        let [high, low] =
            [0, 1].map(|half| RandomState::new().hash_one((half, std::process::id())));
        let path = format!("{}/{high:016x}{low:016x}", self.folder);
        let file = self.storage.create(&path).and_then(|file| {
            compression.compress(CountingWriter {
                file,
                bytes: 0,
                counts: Arc::clone(&self.counts),
            })
        });
        Ok(SharedFileWriter { file: file.map_err(|error| cannot("write", &path, error))?, path })
    }

    /// Deletes `part`. A failure is ignored, since what stays behind goes with the job's folder.
    pub fn discard(&self, part: &PartFile) {
        drop(self.storage.remove(&part.path));
    }
}

/// The error for a file that could not be read or written, as `verb` says.
pub(crate) fn cannot(verb: &str, path: &str, source: io::Error) -> Failure {
    let remedy = (source.kind() == io::ErrorKind::NotFound)
        .then_some("inputs, outputs and --temp-dir must have the same path on every machine");
    Failure::Io { action: format!("cannot {verb} {path}"), source, remedy }
}

/// Reads a range of a file in the shared storage, and fails if the file ends before the range does.
pub(crate) struct SharedFileReader {
    files: SharedFiles,
    path: String,
    version: Option<String>,
    /// The part of the range that has not been read.
    bytes: Range<u64>,
    open: Option<Box<dyn Read + Send>>,
    is_deleted_on_drop: bool,
}

impl Read for SharedFileReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.bytes.is_empty() || buffer.is_empty() {
            return Ok(0);
        }
        let open = match &mut self.open {
            Some(open) => open,
            none => none.insert(self.files.storage.read(
                &self.path,
                self.version.as_deref(),
                self.bytes.clone(),
            )?),
        };
        let count = open.take(self.bytes.end - self.bytes.start).read(buffer)?;
        if count == 0 {
            return Err(io::Error::other("it has become shorter since the job began"));
        }
        self.bytes.start += count as u64;
        self.files.counts.read.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}

impl Drop for SharedFileReader {
    fn drop(&mut self) {
        if self.is_deleted_on_drop {
            drop(self.files.storage.remove(&self.path));
        }
    }
}

/// Writes a new file in the shared storage.
pub(crate) struct SharedFileWriter {
    file: Compressor<CountingWriter>,
    path: String,
}

impl SharedFileWriter {
    pub fn write(&mut self, bytes: &[u8]) -> Result<(), Failure> {
        self.file.write_all(bytes).map_err(|error| cannot("write", &self.path, error))
    }

    pub fn finish(self) -> Result<PartFile, Failure> {
        let finished = self.file.finish().and_then(|all| all.file.finish().map(|()| all.bytes));
        let bytes = finished.map_err(|error| cannot("write", &self.path, error))?;
        Ok(PartFile { path: self.path, bytes })
    }
}

/// Counts the bytes that reach a file, after compression.
struct CountingWriter {
    file: Box<dyn StorageWriter>,
    bytes: u64,
    counts: Arc<ByteCounts>,
}

impl Write for CountingWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.file.write(bytes)?;
        self.bytes += count as u64;
        self.counts.written.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}
