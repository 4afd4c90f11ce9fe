//! From the outcome of a job to its messages and the exit status.

use std::io;

use super::console::{Console, say};
use crate::{Error, ErrorKind, Report};

/// The exit status. Of several files' outcomes, the greatest is the command's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum ExitStatus {
    Done = 0,
    /// A file is not sorted, two differ, or a merge has conflicts.
    Different = 1,
    Failed = 2,
}

/// Clears the progress bar, and prints what a report has to say.
pub fn finish(console: &Console, outcome: Result<Report, Error>) -> Result<Report, Error> {
    console.clear_progress();
    outcome.inspect(|report| console.report(report))
}

pub fn done(_: Report) -> ExitStatus {
    ExitStatus::Done
}

/// Prints `error`, unless it is only a closed pipe.
pub fn fail(error: &Error) -> ExitStatus {
    // The reader has had all it wants, as `head` has.
    if error.kind() == ErrorKind::Io(io::ErrorKind::BrokenPipe) {
        return ExitStatus::Done;
    }
    refuse(&error.to_string())
}

/// Prints `message` as an error.
pub fn refuse(message: &str) -> ExitStatus {
    say(format_args!("slicesort: error: {message}"));
    ExitStatus::Failed
}
