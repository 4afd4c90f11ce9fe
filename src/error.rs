//! The one error type of the API.

use std::{fmt, io};

use datafusion_common::DataFusionError;
use slicesort_operators::{Failure, RuleError};
use slicesort_xml::printable;

use crate::Location;

/// The result of a job.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a job failed. Its message names the place, the cause and, where there is one, the remedy.
#[derive(Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    location: Option<Location>,
}

/// What kind of thing went wrong.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An option has a value that cannot be used.
    Usage,
    /// A rule does not parse.
    Rule,
    /// A document is ill formed, past a limit, or holds a value that a key cannot read.
    Input,
    /// A file could not be read or written.
    Io(io::ErrorKind),
    /// Stored data is damaged, or of a newer format.
    Stored,
    /// The job cannot be done within its memory limit.
    Memory,
    /// A fault in slicesort.
    Internal,
}

impl Error {
    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Where in a document the error is.
    pub fn location(&self) -> Option<&Location> {
        self.location.as_ref()
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), location: None }
    }

    pub(crate) fn usage(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    /// For `map_err`: "cannot `verb` `what`: the system's reason".
    pub(crate) fn cannot(verb: &str, what: impl fmt::Display) -> impl Fn(io::Error) -> Self {
        move |source| {
            Self::new(ErrorKind::Io(source.kind()), format!("cannot {verb} {what}: {source}"))
        }
    }

    fn of_failure(failure: &Failure) -> Self {
        let (kind, location) = match failure {
            Failure::Input(error) => {
                (ErrorKind::Input, error.position.map(|at| Location::new(&error.file, at)))
            }
            Failure::Io { source, .. } => (ErrorKind::Io(source.kind()), None),
            Failure::Unfit(_) => (ErrorKind::Input, None),
            Failure::UnfitAt { file, line, .. } => (
                ErrorKind::Input,
                Some(Location { file: file.to_string(), line: *line, column: None }),
            ),
            Failure::Stored(_) => (ErrorKind::Stored, None),
            Failure::Memory { .. } => (ErrorKind::Memory, None),
        };
        Self { kind, message: failure.to_string(), location }
    }

    // These are not `From`, which would make the inner crates' types part of the API.
    pub(crate) fn of(failure: impl Into<Failure>) -> Self {
        Self::of_failure(&failure.into())
    }

    pub(crate) fn of_rule(error: RuleError) -> Self {
        Self::new(ErrorKind::Rule, error.to_string())
    }

    pub(crate) fn of_plan(error: DataFusionError) -> Self {
        match error.find_root() {
            DataFusionError::External(inner) => inner.downcast_ref().map(Self::of_failure),
            _ => None,
        }
        .unwrap_or_else(|| Self::new(ErrorKind::Internal, error.strip_backtrace()))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&printable(&self.message))
    }
}

impl std::error::Error for Error {}
