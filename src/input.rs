//! Where a document comes from.

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use slicesort_operators::Document;

use crate::options::Observer;
use crate::{Error, Result, Stage};

/// An XML document to read. Compression and encoding are recognised by content.
///
/// Paths convert into inputs, so `"in.xml"` will do wherever one is taken.
pub struct Input {
    name: String,
    source: Source,
}

enum Source {
    File(PathBuf),
    Reader(Box<dyn Read + Send>),
}

impl Input {
    /// The file at `path`.
    pub fn file(path: impl Into<PathBuf>) -> Self {
        let path = path.into();
        Self { name: path.display().to_string(), source: Source::File(path) }
    }

    /// The process's standard input.
    pub fn stdin() -> Self {
        Self::reader("<stdin>", io::stdin())
    }

    /// Whatever `reader` gives. Messages call it `name`.
    pub fn reader(name: impl Into<String>, reader: impl Read + Send + 'static) -> Self {
        Self { name: name.into(), source: Source::Reader(Box::new(reader)) }
    }

    /// A document in memory. Messages call it `name`.
    pub fn bytes(name: impl Into<String>, bytes: impl Into<Vec<u8>>) -> Self {
        Self::reader(name, io::Cursor::new(bytes.into()))
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn path(&self) -> Option<&Path> {
        match &self.source {
            Source::File(path) => Some(path),
            Source::Reader(_) => None,
        }
    }

    pub(crate) fn open(self, observer: &Observer) -> Result<Document> {
        let (reader, total_bytes) = match self.source {
            Source::Reader(reader) => (reader, None),
            Source::File(path) => open_file(&path).map_err(Error::cannot("read", &self.name))?,
        };
        Ok(Document::new(
            &self.name,
            Observed { reader, done_bytes: 0, total_bytes, observer: observer.clone() },
        ))
    }
}

fn open_file(path: &Path) -> io::Result<(Box<dyn Read + Send>, Option<u64>)> {
    let file = File::open(path)?;
    let metadata = file.metadata()?;
    if metadata.is_dir() {
        return Err(io::Error::new(io::ErrorKind::IsADirectory, "it is a folder"));
    }
    Ok((Box::new(file), metadata.is_file().then_some(metadata.len())))
}

impl<P: AsRef<Path>> From<P> for Input {
    fn from(path: P) -> Self {
        Self::file(path.as_ref())
    }
}

impl fmt::Debug for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Input").field(&self.name).finish()
    }
}

/// Reports progress in the input's own bytes, whose total is known even if they are compressed.
struct Observed {
    reader: Box<dyn Read + Send>,
    done_bytes: u64,
    total_bytes: Option<u64>,
    observer: Observer,
}

impl Read for Observed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.reader.read(buffer)?;
        self.done_bytes += bytes as u64;
        self.observer.notify(Stage::Reading, self.done_bytes, self.total_bytes);
        Ok(bytes)
    }
}
