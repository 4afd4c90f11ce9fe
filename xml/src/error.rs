//! Errors, and the quoting that keeps a document's text from acting on a terminal.

use std::fmt;
use std::sync::Arc;

use crate::Position;

/// Something wrong with an input, and where.
#[derive(Debug, Clone, thiserror::Error)]
pub struct Error {
    /// The input's name.
    pub file: Arc<str>,
    /// Absent when the input could not be read at all.
    pub position: Option<Position>,
    /// The cause, and the remedy where there is one.
    pub message: String,
}

impl Error {
    pub(crate) fn new(file: &Arc<str>, position: Option<Position>, message: String) -> Self {
        let file = Arc::clone(file);
        Self { file, position, message }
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
}

impl Fault {
    #[cold]
    pub fn new(offset: usize, message: impl Into<String>) -> Self {
        Self { offset, message: message.into(), is_truncation: false }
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

/// Whether `c` would act on a terminal: a control character, or a bidirectional override.
pub fn is_unprintable(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{feff}')
}

/// Escapes control characters and bidirectional overrides.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if is_unprintable(c) {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown
}

/// A user's text for a message: in backticks, printable and at most a line long.
pub fn quoted(text: impl AsRef<[u8]>) -> String {
    const MAX_CHARS: usize = 60;
    let text = text.as_ref();
    let start = String::from_utf8_lossy(&text[..text.len().min(4 * MAX_CHARS + 4)]);
    match start.char_indices().nth(MAX_CHARS) {
        Some((end, _)) => format!("`{}...`", printable(&start[..end])),
        None => format!("`{}`", printable(&start)),
    }
}
