//! The storage that the client and all tasks can reach.

use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read, Write};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use serde::{Deserialize, Serialize};
use slicesort_engine::Failure;
use slicesort_xml::{Compression, Compressor};

use crate::{Document, Origin, Source};

/// Files by absolute path or URL. Every method may block.
pub trait Storage: Send + Sync {
    /// Some bytes of a file, which must still have `version`. The range is not empty.
    fn read(
        &self,
        path: &str,
        version: Option<&str>,
        bytes: Range<u64>,
    ) -> io::Result<Box<dyn Read + Send>>;

    /// Begins a file that does not exist yet.
    fn create(&self, path: &str) -> io::Result<Box<dyn StorageWriter>>;

    /// Deletes a file.
    fn remove(&self, path: &str) -> io::Result<()>;
}

/// A file that is being written.
pub trait StorageWriter: Write + Send {
    /// Makes all of it readable for other processes.
    fn finish(self: Box<Self>) -> io::Result<()>;
}

/// A file that a task has written.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PartFile {
    /// Its absolute path, or its URL.
    pub path: String,
    /// Its length.
    pub bytes: u64,
}

/// A storage, with the folder to write into, and a count of what has passed.
#[derive(Clone)]
pub(crate) struct SharedFiles {
    storage: Arc<dyn Storage>,
    pub folder: String,
    /// Read, and written.
    counts: Arc<[AtomicU64; 2]>,
}

impl SharedFiles {
    pub fn new(storage: Arc<dyn Storage>, folder: String) -> Self {
        Self { storage, folder, counts: Arc::default() }
    }

    pub fn within(&self, folder: &str) -> Self {
        Self { folder: folder.to_owned(), ..self.clone() }
    }

    /// What has been read, or else what has been written.
    pub fn moved_bytes(&self) -> u64 {
        let [read, written] = self.counts.each_ref().map(|count| count.load(Ordering::Relaxed));
        if read > 0 { read } else { written }
    }

    /// Exactly these `bytes`. The file is opened by the first read.
    pub fn read(&self, path: &str, bytes: Range<u64>) -> SharedFileReader {
        let (files, path) = (self.clone(), path.to_owned());
        SharedFileReader { files, path, version: None, bytes, open: None, deletes: false }
    }

    /// The same for an input.
    pub fn read_source(&self, source: &Source, bytes: Range<u64>) -> SharedFileReader {
        let mut reading = self.read(&source.path, bytes);
        reading.version.clone_from(&source.version);
        reading
    }

    /// Where the tasks of a cluster find `document`.
    pub fn source_of(&self, document: Document) -> Result<Source, Failure> {
        match document.origin() {
            Origin::Shared(source) => Ok(source.clone()),
            Origin::Download => {
                let (name, bytes) = document.into_parts();
                self.share(name.to_string(), bytes)
            }
            Origin::Private => Err(Failure::Unfit(format!(
                "a cluster cannot read {}; save it as a file that all machines can reach",
                document.name()
            ))),
        }
    }

    /// Copies all of `input` to where every task can read it.
    pub fn share(&self, name: String, mut input: impl Read) -> Result<Source, Failure> {
        let (mut copy, mut piece) = (self.create(Compression::None)?, vec![0; 1 << 20]);
        let unreadable = |error| Failure::io(format!("cannot read {name}"), error);
        while let count @ 1.. = input.read(&mut piece).map_err(unreadable)? {
            copy.write(&piece[..count])?;
        }
        let PartFile { path, bytes } = copy.finish()?;
        Ok(Source { name, path, bytes, version: None })
    }

    pub fn take(&self, part: PartFile) -> SharedFileReader {
        let mut reading = self.read(&part.path, 0..part.bytes);
        reading.deletes = true;
        reading
    }

    /// A file with a name that no other attempt at any task has.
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

    /// What stays behind goes with the job's folder.
    pub fn discard(&self, part: &PartFile) {
        drop(self.storage.remove(&part.path));
    }
}

pub(crate) fn cannot(verb: &str, path: &str, source: io::Error) -> Failure {
    let remedy = (source.kind() == io::ErrorKind::NotFound)
        .then_some("inputs, outputs and --temp-dir must have the same path on every machine");
    Failure::Io { action: format!("cannot {verb} {path}"), source, remedy }
}

pub(crate) struct SharedFileReader {
    files: SharedFiles,
    path: String,
    version: Option<String>,
    /// What is left.
    bytes: Range<u64>,
    open: Option<Box<dyn Read + Send>>,
    deletes: bool,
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
        self.files.counts[0].fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}

impl Drop for SharedFileReader {
    fn drop(&mut self) {
        if self.deletes {
            drop(self.files.storage.remove(&self.path));
        }
    }
}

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

struct CountingWriter {
    file: Box<dyn StorageWriter>,
    bytes: u64,
    counts: Arc<[AtomicU64; 2]>,
}

impl Write for CountingWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.file.write(bytes)?;
        self.bytes += count as u64;
        self.counts[1].fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}
