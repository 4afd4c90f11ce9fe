//! A fault in an input, with its place.

use std::sync::Arc;
use std::{fmt, io};

use crate::{Position, printable};

/// Something wrong with an input, and where.
#[derive(Debug, Clone, thiserror::Error)]
pub struct InputError {
    /// The input's name.
    pub file: Arc<str>,
    /// Where the fault is. It is absent if the input could not be read at all.
    pub position: Option<Position>,
    /// The cause, and the remedy where there is one.
    pub message: String,
    /// The kind of the I/O error, if the reading failed and not what was read.
    pub io_kind: Option<io::ErrorKind>,
    /// The option that would take the input. Only the jobs that have it add it to the message.
    pub hint: Option<&'static str>,
}

impl InputError {
    /// A fault in what was read from `file`.
    pub fn new(file: &Arc<str>, position: Option<Position>, message: String) -> Self {
        let file = Arc::clone(file);
        Self { file, position, message, io_kind: None, hint: None }
    }

    /// Adds the hint to the message.
    pub fn show_hint(&mut self) {
        self.message.extend(self.hint.take().into_iter().flat_map(|hint| ["; ", hint]));
    }
}

impl fmt::Display for InputError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", printable(&self.file))?;
        if let Some(position) = self.position {
            write!(f, ":{position}")?;
        }
        write!(f, ": {}", self.message)
    }
}
