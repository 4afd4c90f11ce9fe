//! The arguments of `diff` and `patch`.

use std::path::PathBuf;

use clap::{Args, ColorChoice, ValueHint};

use super::exporting::{ColumnArgs, FlawArgs};
use super::shared::{FormatArgs, IdentityArgs, JobArgs, ReadingArgs, one_of};
use crate::cli::choices::DIFF_FORMATS;
use crate::{DiffFormat, Options};

#[derive(Debug, Args)]
#[command(mut_arg("rows", |flag| flag.help("Write a typed row, with `_op`, for each of these elements that has changed")))]
pub struct DiffArgs {
    /// The earlier document: a file, a URL, or - for standard input
    #[arg(value_hint = ValueHint::FilePath)]
    pub old: PathBuf,
    /// The later one
    #[arg(value_hint = ValueHint::FilePath)]
    pub new: PathBuf,
    #[command(flatten)]
    pub changes: ChangeArgs,
    /// Numbers that differ by no more than this are equal
    #[arg(long, value_name = "NUMBER", help_heading = "Content")]
    pub tolerance: Option<f64>,
    #[command(flatten)]
    pub inputs: FormatArgs,
    #[command(flatten)]
    pub columns: ColumnArgs,
    #[command(flatten)]
    pub flaws: FlawArgs,
}

/// How two documents are compared, and their changes written.
#[derive(Debug, Args)]
pub struct ChangeArgs {
    /// Write here instead of to standard output; .jsonl and .parquet are what patch reads
    #[arg(short, long, value_name = "OUT", value_hint = ValueHint::FilePath)]
    pub output: Option<PathBuf>,
    /// How changes are written [default: by the output's name, or text]
    #[arg(long, value_parser = one_of(DIFF_FORMATS))]
    pub format: Option<DiffFormat>,
    /// Only count the changes
    #[arg(long, conflicts_with = "format")]
    pub summary: bool,
    /// When text is coloured
    #[arg(long, value_name = "WHEN", default_value_t = ColorChoice::Auto)]
    pub color: ColorChoice,
    #[command(flatten)]
    pub content: ContentArgs,
    #[command(flatten)]
    pub document: IdentityArgs,
    #[command(flatten)]
    pub job: JobArgs,
}

#[derive(Debug, Args)]
pub struct PatchArgs {
    /// The document to change: a file, a URL, or - for standard input
    #[arg(value_hint = ValueHint::FilePath)]
    pub old: PathBuf,
    /// What `slicesort diff` wrote, as JSON Lines or Parquet
    #[arg(value_hint = ValueHint::FilePath)]
    pub changes: PathBuf,
    /// Write here instead of to standard output. It may be OLD
    #[arg(short, long, value_name = "OUT", value_hint = ValueHint::FilePath)]
    pub output: Option<PathBuf>,
    #[command(flatten)]
    pub format: FormatArgs,
    #[command(flatten)]
    pub reading: ReadingArgs,
    #[command(flatten)]
    pub job: JobArgs,
}

/// What counts as content.
#[derive(Debug, Args)]
pub struct ContentArgs {
    /// The order of all siblings counts
    #[arg(long, help_heading = "Content")]
    ordered: bool,
    /// Comments count
    #[arg(long, help_heading = "Content")]
    comments: bool,
    /// A run of white space counts as one space, so rewrapped text is equal
    #[arg(long, help_heading = "Content")]
    ignore_space: bool,
    /// Leave out elements (`a/b`) or attributes (`@c`, `a/@c`). May be repeated
    #[arg(long, value_name = "PATTERN", help_heading = "Content")]
    ignore: Vec<String>,
}

impl ContentArgs {
    pub fn is_given(&self) -> bool {
        self.ordered || self.comments || self.ignore_space || !self.ignore.is_empty()
    }

    pub fn apply(self, options: Options) -> Options {
        self.ignore.into_iter().fold(
            options.ordered(self.ordered).comments(self.comments).ignore_space(self.ignore_space),
            Options::ignore,
        )
    }
}
