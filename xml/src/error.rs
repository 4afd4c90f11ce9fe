//! Errors, and the quoting that keeps a document's text from acting on a terminal.

use std::sync::Arc;
use std::{fmt, io};

use crate::{Position, printable, quoted};

/// Something wrong with an input, and where.
#[derive(Debug, Clone, thiserror::Error)]
pub struct Error {
    /// The input's name.
    pub file: Arc<str>,
    /// Absent when the input could not be read at all.
    pub position: Option<Position>,
    /// The cause, and the remedy where there is one.
    pub message: String,
    /// Set if the reading failed, rather than what was read.
    pub io_kind: Option<io::ErrorKind>,
}

impl Error {
    pub(crate) fn new(file: &Arc<str>, position: Option<Position>, message: String) -> Self {
        let file = Arc::clone(file);
        Self { file, position, message, io_kind: None }
    }

    pub(crate) fn of_fault(file: &Arc<str>, position: Option<Position>, fault: Fault) -> Self {
        Self { io_kind: fault.io_kind, ..Self::new(file, position, fault.message) }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", printable(&self.file))?;
        if let Some(position) = self.position {
            write!(f, ":{position}")?;
        }
        write!(f, ": {}", self.message)
    }
}

/// A value was asked for that depends on an entity whose text is not known.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{0}")]
pub struct NeedsDtd(String);

impl NeedsDtd {
    pub(crate) fn undeclared(name: &[u8]) -> Self {
        Self(format!(
            "the value of the entity {} is needed, but only a DTD that was not read could \
             define it; supply that DTD with --dtd FILE",
            quoted(name)
        ))
    }

    pub(crate) fn external(name: &[u8]) -> Self {
        Self(format!(
            "the value of the entity {} is needed, but it is an external entity, and those are \
             never opened; use keys that do not read it, or declare its text in the DOCTYPE or \
             the --dtd file instead",
            quoted(name)
        ))
    }
}

/// An error whose place is still an offset into the text being read.
#[derive(Debug, Clone)]
pub(crate) struct Fault {
    pub offset: usize,
    pub message: String,
    /// The text ended too soon. Whatever cut it short is the better explanation.
    pub is_truncation: bool,
    pub io_kind: Option<io::ErrorKind>,
}

impl Fault {
    #[cold]
    pub fn new(offset: usize, message: impl Into<String>) -> Self {
        Self { offset, message: message.into(), is_truncation: false, io_kind: None }
    }

    #[cold]
    pub fn truncated(offset: usize, message: impl Into<String>) -> Self {
        Self { is_truncation: true, ..Self::new(offset, message) }
    }

    /// Moves a fault in an entity's text to the reference, which has a place in the file.
    #[cold]
    pub fn within_entity(self, name: &[u8], reference: usize) -> Self {
        const PREFIX: &str = "in the entity ";
        if self.message.starts_with(PREFIX) {
            return Self::new(reference, self.message);
        }
        Self::new(reference, format!("{PREFIX}{}: {}", quoted(name), self.message))
    }
}
