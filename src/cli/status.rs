//! Running a job, and from its outcome to its messages and the exit status.

use std::io;
use std::path::PathBuf;

use super::args::JobArgs;
use super::console::{Console, say};
use super::operands::{is_dash, output_to};
use crate::{Error, ErrorKind, Options, Output, Report};

/// The exit status. Of several files' outcomes, the greatest is the command's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum ExitStatus {
    Done = 0,
    /// A file is not sorted, two differ, or a merge has conflicts.
    Different = 1,
    Failed = 2,
}

/// Runs `job` with the options of `args`, and prints its progress and its report.
pub fn run_job(
    args: &JobArgs,
    job: impl FnOnce(Options) -> Result<Report, Error>,
) -> Result<Report, Error> {
    let console = Console::new(args);
    finish(&console, job(console.watch(args.options(), false)))
}

/// Runs a `job` that writes to `output`, or to standard output if that is `None` or `-`.
pub fn write_job(
    args: &JobArgs,
    output: Option<PathBuf>,
    job: impl FnOnce(Output, Options) -> Result<Report, Error>,
) -> Result<ExitStatus, Error> {
    let (console, output) = (Console::new(args), output.filter(|path| !is_dash(path)));
    let options = console.watch(args.options(), output.is_none());
    finish(&console, job(output_to(output), options)).map(done)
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
