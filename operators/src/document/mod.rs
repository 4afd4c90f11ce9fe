//! The input of a job: a name, and bytes that are read once.

mod pieces;
mod spool;

use std::fmt;
use std::io::Read;
use std::sync::Arc;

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
}

impl Document {
    /// A document that is read from `bytes`, and that errors call `name`.
    pub fn new(name: &str, bytes: impl Read + Send + 'static) -> Self {
        Self {
            name: name.into(),
            bytes: Box::new(bytes),
            fragment: Fragment::default(),
            origin: DocumentOrigin::Private,
        }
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
