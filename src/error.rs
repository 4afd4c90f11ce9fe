//! The one error type of the API.

use std::{fmt, io};

use datafusion_common::DataFusionError;
use slicesort_common::printable;
use slicesort_engine::Failure;
use slicesort_rules::RuleError;

use crate::Location;
use crate::urls::{shown, without_secrets};

/// The result of a job.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a job failed. Its message names the place, the cause and, where there is one, the remedy.
///
/// # How any job fails
///
/// | [`ErrorKind`] | Cause |
/// |---|---|
/// | `Usage`, `Rule` | An option cannot be used, or a rule does not parse. |
/// | `Io` | An input, the output or the temporary folder cannot be read or written. |
/// | `Memory` | The memory limit is too small for the job. |
/// | `Interrupted` | The job's [`Interrupt`](crate::Interrupt) was triggered. |
///
/// A file, an object or a folder that the job was to write is then as it was.
#[derive(Debug, Clone)]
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
    /// SQL cannot be parsed, planned or computed.
    Query,
    /// The inputs of a merge disagree. [`Options::list_conflicts`](crate::Options::list_conflicts) tells where.
    Conflict,
    /// The job was told to stop.
    Interrupted,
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
        Self::new(ErrorKind::Usage, without_secrets(&message.into()))
    }

    /// For `map_err`: "cannot `verb` `what`: the system's reason".
    pub(crate) fn cannot(verb: &str, what: impl fmt::Display) -> impl Fn(io::Error) -> Self {
        move |source| {
            let what = shown(&what.to_string());
            Self::new(ErrorKind::Io(source.kind()), format!("cannot {verb} {what}: {source}"))
        }
    }

    fn of_failure(failure: &Failure) -> Self {
        let (kind, location) = match failure {
            Failure::Input(error) => {
                let kind = error.io_kind.map_or(ErrorKind::Input, ErrorKind::Io);
                (kind, error.position.map(|at| Location::new(&error.file, at)))
            }
            Failure::Io { source, .. } => (ErrorKind::Io(source.kind()), None),
            Failure::Unfit(_) => (ErrorKind::Input, None),
            Failure::UnfitAt { file, line, .. } => (
                ErrorKind::Input,
                Some(Location { file: file.to_string(), line: *line, column: None }),
            ),
            Failure::Conflict(_) => (ErrorKind::Conflict, None),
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
        Self::inside(&error)
            .unwrap_or_else(|| Self::new(ErrorKind::Internal, error.strip_backtrace()))
    }

    /// The error of a plan that the user wrote, which can fail in more ways than ours.
    #[doc(hidden)]
    pub fn of_query(error: DataFusionError) -> Self {
        Self::inside(&error).unwrap_or_else(|| {
            let root = error.find_root();
            let kind = match root {
                DataFusionError::ResourcesExhausted(_) => ErrorKind::Memory,
                DataFusionError::IoError(error) => ErrorKind::Io(error.kind()),
                DataFusionError::ObjectStore(_) => ErrorKind::Io(io::ErrorKind::Other),
                DataFusionError::Internal(_) => ErrorKind::Internal,
                _ => ErrorKind::Query,
            };
            let message = match root {
                DataFusionError::SQL(error, _) => error.to_string(),
                DataFusionError::Plan(message) | DataFusionError::Configuration(message) => {
                    message.clone()
                }
                DataFusionError::ResourcesExhausted(message) => {
                    format!("{message}; raise --memory")
                }
                other => other.strip_backtrace(),
            };
            let message = message.lines().map(str::trim).collect::<Vec<_>>().join(" ");
            Self::new(kind, without_secrets(&message))
        })
    }

    /// Wraps the error for its way up through a plan, after which [`Self::of_plan`] finds it again.
    pub(crate) fn into_plan(self) -> DataFusionError {
        DataFusionError::External(Box::new(self))
    }

    /// The error of slicesort's own that `error` wraps, if any.
    fn inside(error: &DataFusionError) -> Option<Self> {
        let DataFusionError::External(inner) = error.find_root() else { return None };
        inner.downcast_ref().map(Self::of_failure).or_else(|| inner.downcast_ref().cloned())
    }

    /// The error with `place` before its message.
    pub(crate) fn within(self, place: &str) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }

    /// Adds the `warnings` that came before a query failed, since they may be why it did.
    pub(crate) fn after(mut self, warnings: &[String]) -> Self {
        if self.kind == ErrorKind::Query {
            warnings.iter().for_each(|warning| self.message += &format!("; warning: {warning}"));
        }
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&printable(&self.message))
    }
}

impl std::error::Error for Error {}
