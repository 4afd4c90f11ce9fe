//! The failures that are the user's to fix. They travel as [`DataFusionError::External`].

use std::io;

use datafusion_common::DataFusionError;
use slicesort_xml::human_size;

/// Why a job stopped.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// A document is ill formed, past a limit, or holds a value that a key cannot read.
    #[error(transparent)]
    Input(#[from] slicesort_xml::Error),
    /// A file could not be read or written.
    #[error("{action}: {source}{}", remedy.map(|remedy| format!("; {remedy}")).unwrap_or_default())]
    Io {
        /// What was being done, such as "cannot write out.xml".
        action: String,
        /// What the operating system said.
        source: io::Error,
        /// What the user can do about it.
        remedy: Option<&'static str>,
    },
    /// Stored data is damaged, or of a format that this version does not know.
    #[error("{0}")]
    Stored(String),
    /// Everything that could be spilled was, and it was not enough.
    #[error("{consumer} needs {} at once, more than is left of the memory; raise --memory", human_size(*bytes as u64))]
    Memory {
        /// Who asked.
        consumer: String,
        /// How much it asked for.
        bytes: usize,
    },
}

impl Failure {
    /// An I/O failure without a remedy.
    pub fn io(action: String, source: io::Error) -> Self {
        Self::Io { action, source, remedy: None }
    }
}

impl From<Failure> for DataFusionError {
    fn from(failure: Failure) -> Self {
        Self::External(Box::new(failure))
    }
}
