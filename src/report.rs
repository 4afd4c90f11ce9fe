//! What a job tells while it runs, and when it is done.

use std::fmt;

use slicesort_common::{Position, printable};
pub use slicesort_compare::diff::ChangeCounts;
pub use slicesort_engine::spill::ProcessorTime;
pub use slicesort_operators::nested::InputReport;
pub use slicesort_operators::{Phase, Task};

/// What a finished job has to say.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Report {
    /// The first element of the input that was out of order. `None` if it was sorted.
    ///
    /// For the canonical form it is line 1, and only [`check`](crate::check) and
    /// [`sort_in_place`](crate::sort_in_place) find it out.
    pub disorder: Option<Location>,
    /// The changes that a diff has found, or a patch applied.
    pub changes: ChangeCounts,
    /// The conflicts of a merge that [`Options::on_conflict`](crate::Options::on_conflict) has settled.
    pub conflicts: u64,
    /// The version that has been added to an archive.
    pub version: Option<u32>,
    /// The rows that an export has written. Of flat tables, those of the top one count.
    pub rows: u64,
    /// What each input of an export has given.
    pub inputs: Vec<InputReport>,
    /// The files of tables that an export has written.
    pub files: Vec<FileReport>,
    /// A line for each change that [`Options::extend`](crate::Options::extend) has made to its schema.
    pub schema_changes: Vec<String>,
    /// Whether some input was an archive.
    pub(crate) has_read_archive: bool,
    /// Things that the caller may not have meant, such as a key that matched nothing.
    pub warnings: Vec<String>,
    /// Time, rows and spilling, phase by phase.
    pub phases: Vec<Phase>,
    /// The most that the memory pool held at once.
    pub peak_memory_bytes: u64,
    /// The plans that ran, with their metrics, if [`Options::explain`](crate::Options::explain) asked.
    pub plans: Option<String>,
}

impl Report {
    /// The report with `warnings` before the job's own.
    pub(crate) fn after(mut self, warnings: impl IntoIterator<Item = String>) -> Self {
        self.warnings.splice(0..0, warnings);
        self
    }
}

/// One file of an export's output.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FileReport {
    /// The file's path or URL, or `-` for an output that has no name.
    pub path: String,
    /// How many rows it has.
    pub rows: u64,
}

/// A place in a document.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Location {
    /// The input's name.
    pub file: String,
    /// The line, or the row of a table, from 1.
    pub line: u64,
    /// The column in characters, from 1. An error about an exported value has none.
    pub column: Option<u64>,
}

impl Location {
    pub(crate) fn new(file: &str, position: Position) -> Self {
        Self { file: file.to_owned(), line: position.line, column: Some(position.column) }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", printable(&self.file), self.line)?;
        self.column.map_or(Ok(()), |column| write!(f, ":{column}"))
    }
}

/// How far a job has come in its current stage.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// What the job is doing.
    pub stage: Stage,
    /// How many bytes of the stage are done.
    pub done_bytes: u64,
    /// How many bytes the stage has in all, if that is known.
    pub total_bytes: Option<u64>,
}

/// What a job is doing.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// Reading the input.
    Reading,
    /// Sorting what was read.
    Sorting,
    /// Writing the output.
    Writing,
}
