//! Faults in a document, before they have a line and a column.

use std::io;
use std::sync::Arc;

use crate::{Error, Position, quoted};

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

/// The option that would take a faulty input.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Hint {
    Lenient,
    Concatenated,
    Encoding,
    /// A declaration is not first. What stands before it decides between the first two hints.
    LateDeclaration,
}

impl Hint {
    fn text(self) -> &'static str {
        match self {
            Self::Lenient | Self::LateDeclaration => "--lenient accepts this",
            Self::Concatenated => "--concatenated reads several documents or fragments in one file",
            Self::Encoding => "--encoding NAME reads the file in another encoding than its label's",
        }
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
    pub hint: Option<Hint>,
}

impl Fault {
    #[cold]
    pub fn new(offset: usize, message: impl Into<String>) -> Self {
        Self { offset, message: message.into(), is_truncation: false, io_kind: None, hint: None }
    }

    pub fn hinting(self, hint: Hint) -> Self {
        Self { hint: Some(hint), ..self }
    }

    #[cold]
    pub fn truncated(offset: usize, message: impl Into<String>) -> Self {
        Self { is_truncation: true, ..Self::new(offset, message) }
    }

    /// The error that this fault is at `position` in `file`.
    pub fn at(self, file: &Arc<str>, position: Option<Position>) -> Error {
        let hint = self.hint.map(Hint::text);
        Error { io_kind: self.io_kind, hint, ..Error::new(file, position, self.message) }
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
