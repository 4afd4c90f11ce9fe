//! The commands as they are typed.

mod cluster;
mod comparing;
mod exporting;
mod git;
mod help;
mod merging;
mod shared;
mod storing;

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueHint};
use cluster::ClusterArgs;
pub use cluster::{ExecutorArgs, SchedulerArgs};
use comparing::ContentArgs;
pub use comparing::{ChangeArgs, DiffArgs, PatchArgs};
use exporting::{ColumnArgs, DeliveryArgs, TableArgs};
pub use git::{DriverArgs, GitCommand, InstallArgs};
pub use merging::{ArchiveCommand, ListArgs, ListFormat, MergeArgs, ResultArgs, UpdateArgs};
use shared::{DataArgs, DocumentArgs, one_of};
pub use shared::{JobArgs, set};
pub use storing::StoreCommand;

use crate::cli::choices::STYLES;
use crate::sql::Style;

/// Sorts XML, JSON and nested tables that are larger than memory. The output is the input's bytes in another order.
#[derive(Debug, Parser)]
#[command(name = "slicesort", version, after_help = help::EXAMPLES)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Sort the elements of XML, the rows and arrays of JSON, or the rows and lists of a table
    #[command(after_help = help::SORT_EXAMPLES)]
    Sort(SortArgs),
    /// Write documents as a nested table or as flat ones: Parquet, Arrow IPC, JSON Lines or CSV
    #[command(after_help = help::EXPORT_EXAMPLES)]
    Export(ExportArgs),
    /// Print the schema that export would use, as --schema reads it
    #[command(after_help = help::SCHEMA_EXAMPLES)]
    #[command(mut_arg("output", |output| output.help("Write here instead of to standard output")))]
    Schema(SchemaArgs),
    /// Run SQL, with ORDER BY HIERARCHY and XML as tables
    #[command(after_help = help::SQL_EXAMPLES)]
    Sql(SqlArgs),
    /// List the changes between two documents, whatever the order of their siblings
    #[command(after_help = help::DIFF_EXAMPLES)]
    Diff(DiffArgs),
    /// Apply the changes that diff has listed
    #[command(after_help = help::PATCH_EXAMPLES)]
    Patch(PatchArgs),
    /// Unite documents, or with --base merge two sets of changes
    #[command(after_help = help::MERGE_EXAMPLES)]
    Merge(MergeArgs),
    /// Let git merge and compare XML by its structure
    #[command(subcommand, after_help = help::GIT_EXAMPLES)]
    Git(GitCommand),
    /// List the built-in rules for well-known formats, or print one
    #[command(after_help = help::PRESETS_EXAMPLES)]
    Presets {
        /// The preset to print, as a file for --rules
        name: Option<String>,
    },
    /// Apply a batch of inserts, changes and deletes to a document
    #[command(after_help = help::UPDATE_EXAMPLES)]
    Update(UpdateArgs),
    /// Keep every version of a document, storing each node once
    #[command(subcommand, after_help = help::ARCHIVE_EXAMPLES)]
    Archive(ArchiveCommand),
    /// Keep a document so that any part can be fetched or changed without reading the rest
    #[command(subcommand, after_help = help::STORE_EXAMPLES)]
    Store(StoreCommand),
    /// Write a document as one Parquet table per level
    #[command(after_help = help::SHRED_EXAMPLES)]
    Shred(ShredArgs),
    /// Write the document that a slice folder holds, as XML or as a nested table
    #[command(after_help = help::STITCH_EXAMPLES)]
    Stitch(StitchArgs),
    /// Run the scheduler of a cluster
    #[command(after_help = help::CLUSTER_EXAMPLES)]
    Scheduler(SchedulerArgs),
    /// Do the tasks of a cluster
    #[command(after_help = help::CLUSTER_EXAMPLES)]
    Executor(ExecutorArgs),
    /// Print a completion script for a shell
    #[command(after_help = help::COMPLETIONS_EXAMPLES)]
    Completions {
        /// The shell to complete in
        shell: clap_complete::Shell,
    },
}

#[derive(Debug, Args)]
pub struct SortArgs {
    /// A file, a URL, or - for standard input. --check and --in-place take several, and folders, which stand for the files that slicesort.toml names
    #[arg(value_name = "IN", required = true, value_hint = ValueHint::AnyPath)]
    pub inputs: Vec<PathBuf>,
    /// Write here instead of to standard output; .gz, .zst, .bz2 and .xz compress
    #[arg(short, long, value_name = "OUT", value_hint = ValueHint::FilePath)]
    pub output: Option<PathBuf>,
    /// Write nothing, and exit with 1 if sorting would change anything
    #[arg(long, conflicts_with_all = ["output", "in_place", "cluster"])]
    pub check: bool,
    /// Replace each file that is not sorted, keeping its permissions
    #[arg(long, conflicts_with_all = ["output", "cluster"])]
    pub in_place: bool,
    /// With --check: also print what sorting would change, as a unified diff
    #[arg(long, requires = "check")]
    pub diff: bool,
    /// With --check or --in-place: pass over the files that slicesort.toml does not name
    #[arg(long)]
    pub configured: bool,
    /// Rewrite, so that documents that diff calls equal give equal bytes
    #[arg(long)]
    pub canonical: bool,
    #[command(flatten)]
    pub content: ContentArgs,
    #[command(flatten)]
    pub data: DataArgs,
    #[command(flatten)]
    pub document: DocumentArgs,
    #[command(flatten)]
    pub job: JobArgs,
    #[command(flatten)]
    pub cluster: ClusterArgs,
}

#[derive(Debug, Args)]
pub struct ShredArgs {
    /// A file, a URL, or - for standard input
    #[arg(value_name = "IN", value_hint = ValueHint::FilePath)]
    pub input: PathBuf,
    /// The folder to write: new, empty, or an earlier slice folder
    #[arg(short, long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub output: PathBuf,
    /// Write each level's rows in sorted order
    #[arg(long)]
    pub sorted: bool,
    #[command(flatten)]
    pub document: DocumentArgs,
    #[command(flatten)]
    pub job: JobArgs,
}

#[derive(Debug, Args)]
pub struct StitchArgs {
    /// A folder that `slicesort shred` wrote
    #[arg(value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub folder: PathBuf,
    /// Write here instead of to standard output; .parquet, .arrow and .jsonl export a table
    #[arg(short, long, value_name = "OUT", value_hint = ValueHint::FilePath)]
    pub output: Option<PathBuf>,
    #[command(flatten)]
    pub columns: ColumnArgs,
    #[command(flatten)]
    pub table: TableArgs,
    #[command(flatten)]
    pub document: DocumentArgs,
    #[command(flatten)]
    pub job: JobArgs,
}

#[derive(Debug, Args)]
pub struct ExportArgs {
    #[command(flatten)]
    pub rows: RowArgs,
    #[command(flatten)]
    pub data: DataArgs,
    #[command(flatten)]
    pub table: TableArgs,
}

#[derive(Debug, Args)]
pub struct SchemaArgs {
    /// Keep all columns of this schema file, add room for what is new, and say what has changed
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub extend: Option<PathBuf>,
    /// With --extend: write nothing, and exit with 1 if the schema would change
    #[arg(long, requires = "extend", conflicts_with = "output")]
    pub check: bool,
    #[command(flatten)]
    pub rows: RowArgs,
}

/// What `export` and `schema` read.
#[derive(Debug, Args)]
pub struct RowArgs {
    /// Files, globs, folders, zip or tar archives or URLs, or - for standard input. They are read as one
    #[arg(value_name = "IN", required_unless_present = "files_from", value_hint = ValueHint::AnyPath)]
    pub inputs: Vec<PathBuf>,
    /// Write here instead of to standard output. A table's name ends in .parquet, .arrow, .arrows, .jsonl or .csv
    #[arg(short, long, value_name = "OUT", value_hint = ValueHint::FilePath)]
    pub output: Option<PathBuf>,
    #[command(flatten)]
    pub delivery: DeliveryArgs,
    #[command(flatten)]
    pub columns: ColumnArgs,
    #[command(flatten)]
    pub document: DocumentArgs,
    #[command(flatten)]
    pub job: JobArgs,
    #[command(flatten)]
    pub cluster: ClusterArgs,
}

#[derive(Debug, Args)]
pub struct SqlArgs {
    /// Statements, separated by `;`. Without any, standard input is read, or a terminal gets a prompt
    #[arg(value_name = "QUERY")]
    pub query: Option<String>,
    /// Run the statements of this file
    #[arg(short, long, value_name = "FILE", conflicts_with = "query", value_hint = ValueHint::FilePath)]
    pub file: Option<PathBuf>,
    /// How results are printed [default: by the output's name, or table]
    #[arg(long, value_parser = one_of(STYLES))]
    pub format: Option<Style>,
    /// Write here instead of to standard output: .csv, .json, .jsonl, .parquet, .arrow or .xml
    #[arg(short, long, value_name = "OUT", value_hint = ValueHint::FilePath)]
    pub output: Option<PathBuf>,
    #[command(flatten)]
    pub document: DocumentArgs,
    #[command(flatten)]
    pub job: JobArgs,
    #[command(flatten)]
    pub cluster: ClusterArgs,
}
