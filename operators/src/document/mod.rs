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
    fragment: Fragment,
    origin: Origin,
}

impl Document {
    /// `name` is what errors call it.
    pub fn new(name: &str, bytes: impl Read + Send + 'static) -> Self {
        Self {
            name: name.into(),
            bytes: Box::new(bytes),
            fragment: Fragment::default(),
            origin: Origin::Private,
        }
    }

    #[doc(hidden)]
    pub fn with_origin(self, origin: Origin) -> Self {
        Self { origin, ..self }
    }

    /// Whether other processes can open it.
    #[doc(hidden)]
    pub fn is_shared(&self) -> bool {
        matches!(self.origin, Origin::Shared(_))
    }

    pub(crate) fn origin(&self) -> &Origin {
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

    pub fn name(&self) -> &Arc<str> {
        &self.name
    }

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
pub enum Origin {
    /// Each opens it by itself.
    Shared(Source),
    /// Its server gives it only whole, so the client copies it to the shared storage.
    Download,
    /// They cannot.
    Private,
}

/// An input that any process can open.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Source {
    /// What errors call it.
    pub name: String,
    /// Its absolute path, or its URL.
    pub path: String,
    /// Its length.
    pub bytes: u64,
    /// What its storage calls the content that the job began with.
    pub version: Option<String>,
}
