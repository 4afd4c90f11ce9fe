//! The arguments of `merge`, `update` and `archive`.

use std::path::PathBuf;

use clap::{Args, Subcommand, ValueHint};

use super::comparing::ChangeArgs;
use super::help;
use super::shared::{IdentityArgs, JobArgs, one_of};
use crate::cli::choices::SIDES;
use crate::{OnConflict, Options};

#[derive(Debug, Args)]
pub struct MergeArgs {
    /// Files, globs, folders or URLs, or - for standard input. With --base: ours, then theirs
    #[arg(value_name = "IN", required = true, value_hint = ValueHint::AnyPath)]
    pub inputs: Vec<PathBuf>,
    /// What both inputs started from. Deletions are then honoured
    #[arg(long, value_name = "OLD", value_hint = ValueHint::FilePath)]
    pub base: Option<PathBuf>,
    /// What to do where the inputs disagree
    #[arg(long, value_name = "CHOICE", default_value = "error", value_parser = one_of(SIDES))]
    pub on_conflict: OnConflict,
    /// Keep each input's elements that have no key, unless they are equal, instead of merging those of one name
    #[arg(long)]
    pub keep_keyless: bool,
    /// Merge as `slicesort git merge` does: keep each side's bytes and order, and mark conflicts
    #[arg(long, requires = "base", conflicts_with_all = ["sorted", "depth"])]
    pub like_git: bool,
    #[command(flatten)]
    pub result: ResultArgs,
}

#[derive(Debug, Args)]
pub struct UpdateArgs {
    /// The document: a file, a URL, or - for standard input
    #[arg(value_name = "DOC", value_hint = ValueHint::FilePath)]
    pub input: PathBuf,
    /// The elements to insert, merge or delete, in the document's shape
    #[arg(value_hint = ValueHint::FilePath)]
    pub batch: PathBuf,
    #[command(flatten)]
    pub result: ResultArgs,
}

/// What a merge and an update share.
#[derive(Debug, Args)]
pub struct ResultArgs {
    /// Write here instead of to standard output. It may be the first input
    #[arg(short, long, value_name = "OUT", value_hint = ValueHint::FilePath)]
    pub output: Option<PathBuf>,
    /// Keep the first input's order, with new elements after, instead of sorting
    #[arg(long, help_heading = "Order")]
    keep_order: bool,
    /// The inputs are sorted by the rules already; refuse one that is not
    #[arg(long, help_heading = "Order")]
    sorted: bool,
    #[command(flatten)]
    pub document: IdentityArgs,
    #[command(flatten)]
    pub job: JobArgs,
}

impl ResultArgs {
    pub fn apply(&self, options: Options) -> Options {
        options.keep_order(self.keep_order).sorted(self.sorted)
    }
}

#[derive(Debug, Subcommand)]
pub enum ArchiveCommand {
    /// Add a document as the next version. The first add makes the archive, and fixes its rules
    Add {
        /// The archive's folder
        #[arg(value_name = "DIR", value_hint = ValueHint::DirPath)]
        folder: PathBuf,
        /// A file, a URL, or - for standard input
        #[arg(value_name = "FILE", value_hint = ValueHint::FilePath)]
        input: PathBuf,
        #[command(flatten)]
        document: IdentityArgs,
        #[command(flatten)]
        job: JobArgs,
    },
    /// Write one version
    Get {
        /// The archive's folder
        #[arg(value_name = "DIR", value_hint = ValueHint::DirPath)]
        folder: PathBuf,
        /// The version, from 1
        #[arg(value_name = "N")]
        number: u32,
        /// Write here instead of to standard output
        #[arg(short, long, value_name = "OUT", value_hint = ValueHint::FilePath)]
        output: Option<PathBuf>,
        #[command(flatten)]
        job: JobArgs,
    },
    /// List the versions
    Log(ListArgs),
    /// List the versions in which a path leads to a node, and what that was
    #[command(after_help = help::HISTORY_EXAMPLES)]
    History {
        #[command(flatten)]
        list: ListArgs,
        /// A path such as /library/article[@id='x']/year
        path: String,
    },
    /// List the changes between two versions
    Diff {
        /// The archive's folder
        #[arg(value_name = "DIR", value_hint = ValueHint::DirPath)]
        folder: PathBuf,
        /// The version to start from
        #[arg(value_name = "N")]
        old: u32,
        /// The version to arrive at
        #[arg(value_name = "M")]
        new: u32,
        #[command(flatten)]
        changes: ChangeArgs,
    },
}

#[derive(Debug, Args)]
pub struct ListArgs {
    /// The archive's folder
    #[arg(value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub folder: PathBuf,
    /// Write here instead of to standard output
    #[arg(short, long, value_name = "OUT", value_hint = ValueHint::FilePath)]
    pub output: Option<PathBuf>,
    /// How the list is written [default: by the output's name, or text]
    #[arg(long, value_parser = one_of(&[("text", ListFormat::Text), ("jsonl", ListFormat::JsonLines)]))]
    pub format: Option<ListFormat>,
    #[command(flatten)]
    pub job: JobArgs,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ListFormat {
    Text,
    JsonLines,
}
