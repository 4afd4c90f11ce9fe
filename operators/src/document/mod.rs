//! The input of a job: a name, and bytes that are read once.

mod bytes;
mod pieces;
mod spool;

use std::fmt;
use std::io::{self, Read};
use std::path::PathBuf;
use std::sync::Arc;

pub use bytes::ByteTable;
use serde::{Deserialize, Serialize};
use slicesort_engine::Failure;
use slicesort_xml::{ExternalDtd, Fragment, Limits, Reader};
pub use spool::Spool;

/// An XML document to be read once. It may be compressed.
pub struct Document {
    name: Arc<str>,
    bytes: Box<dyn Read + Send>,
    /// Set if the bytes are only a range of a document.
    fragment: Fragment,
    origin: DocumentOrigin,
    /// The length of the bytes, if it is known.
    pub(crate) length: Option<u64>,
    /// The members to read, if the document is an archive and the user has named some.
    pub(crate) members: Option<Box<glob::Pattern>>,
    pub(crate) local_file: Option<Box<LocalFile>>,
}

/// The file on this machine that a document's bytes come from, for reading it in any order.
pub(crate) struct LocalFile {
    pub path: PathBuf,
    /// Is told the length of each read, and may stop the job.
    pub on_read: Box<dyn Fn(usize) -> io::Result<()> + Send + Sync>,
}

impl Document {
    /// A document that is read from `bytes`, and that errors call `name`.
    pub fn new(name: &str, bytes: impl Read + Send + 'static) -> Self {
        Self {
            name: name.into(),
            bytes: Box::new(bytes),
            fragment: Fragment::default(),
            origin: DocumentOrigin::Private,
            length: None,
            members: None,
            local_file: None,
        }
    }

    /// Tells the length of the document's bytes.
    #[doc(hidden)]
    pub fn with_length(self, length: Option<u64>) -> Self {
        Self { length, ..self }
    }

    /// Makes the document, which is an archive, stand for the members that match `pattern`.
    #[doc(hidden)]
    pub fn with_members(self, members: Option<Box<glob::Pattern>>) -> Self {
        Self { members, ..self }
    }

    /// Tells that the bytes are those of the file at `path`. Whoever reads that itself calls `on_read`.
    #[doc(hidden)]
    pub fn with_local_file(
        self,
        path: PathBuf,
        on_read: impl Fn(usize) -> io::Result<()> + Send + Sync + 'static,
    ) -> Self {
        Self { local_file: Some(Box::new(LocalFile { path, on_read: Box::new(on_read) })), ..self }
    }

    /// Whether the user has named members of the document.
    #[doc(hidden)]
    pub fn has_members(&self) -> bool {
        self.members.is_some()
    }

    /// Makes the document a `fragment` of the input called `name`.
    pub(crate) fn within(self, name: &Arc<str>, fragment: Fragment) -> Self {
        Self { name: Arc::clone(name), fragment, ..self }
    }

    /// The first `bytes` of the document, which will still be read.
    #[doc(hidden)]
    pub fn peek(&mut self, bytes: usize) -> io::Result<Vec<u8>> {
        let start;
        (start, self.bytes) = slicesort_xml::peek(self.take_bytes(), bytes)?;
        Ok(start)
    }

    pub(crate) fn take_bytes(&mut self) -> Box<dyn Read + Send> {
        std::mem::replace(&mut self.bytes, Box::new(io::empty()))
    }

    /// Sets how the tasks of a cluster get at the document.
    #[doc(hidden)]
    pub fn with_origin(self, origin: DocumentOrigin) -> Self {
        Self { origin, ..self }
    }

    /// Whether other processes can open the document by themselves.
    #[doc(hidden)]
    pub fn is_shared(&self) -> bool {
        matches!(self.origin, DocumentOrigin::Shared(_))
    }

    pub(crate) fn origin(&self) -> &DocumentOrigin {
        &self.origin
    }

    pub(crate) fn into_fragment(self, fragment: Fragment) -> Self {
        Self { fragment, ..self }
    }

    pub(crate) fn read(
        self,
        dtd: Option<ExternalDtd>,
        limits: Limits,
        chunk_bytes: usize,
    ) -> Result<Reader, Failure> {
        // Each of many small documents would otherwise get the buffer of a whole chunk.
        let needed = self.length.filter(|_| matches!(self.origin, DocumentOrigin::Private));
        let chunk_bytes =
            needed.map_or(chunk_bytes, |bytes| chunk_bytes.min((bytes as usize + 1).max(16 << 10)));
        Ok(Reader::of_fragment(self.name, self.bytes, self.fragment, dtd, limits, chunk_bytes)?)
    }

    /// What errors call the document.
    #[doc(hidden)]
    pub fn name(&self) -> &Arc<str> {
        &self.name
    }

    /// The document's name, and the reader of its bytes.
    #[doc(hidden)]
    pub fn into_parts(self) -> (Arc<str>, Box<dyn Read + Send>) {
        (self.name, self.bytes)
    }
}

impl fmt::Debug for Document {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Document").field(&self.name).finish()
    }
}

/// How the tasks of a cluster get at a document.
#[derive(Debug, Clone)]
pub enum DocumentOrigin {
    /// Each task opens the document by itself.
    Shared(SharedSource),
    /// The document's server gives it only whole, so the client copies it to the shared storage.
    Download,
    /// Only the client can read the document, as with a pipe.
    Private,
}

/// An input that any process can open.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SharedSource {
    /// What errors call the input.
    pub name: String,
    /// The input's absolute path, or its URL.
    pub path: String,
    /// The input's length.
    pub bytes: u64,
    /// What the storage calls the content that the job began with, such as an ETag.
    pub version: Option<String>,
}
