//! The arguments of `git`.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, Subcommand, ValueHint};

use super::shared::{IdentityArgs, JobArgs};

#[derive(Debug, Subcommand)]
pub enum GitCommand {
    /// Make this repository merge and compare its XML files with slicesort
    Install(InstallArgs),
    /// The merge driver. It leaves the result in OURS, and exits with 1 if that has conflicts
    Merge(Box<DriverArgs>),
    /// Print a file's canonical form for git to compare, or the file as it is if it has none
    Textconv {
        /// The file to print
        #[arg(value_hint = ValueHint::FilePath)]
        file: PathBuf,
    },
    /// The diff driver. It lists the changes by path, or by lines if a side is not well formed
    Diff {
        /// The file's path in the repository
        path: PathBuf,
        /// What git adds: the file, object and mode of the old side, and then of the new
        #[arg(allow_hyphen_values = true, trailing_var_arg = true)]
        sides: Vec<OsString>,
    },
}

#[derive(Debug, Args)]
pub struct InstallArgs {
    /// Make `git diff` list the changes by path, in place of the lines of the canonical form
    #[arg(long)]
    pub by_path: bool,
    /// Set up only the merge, and leave `git diff`, `git log -p` and `git blame` as they are
    #[arg(long, conflicts_with = "by_path")]
    pub merge_only: bool,
    /// How this program was called: its first argument.
    #[arg(skip)]
    pub called_as: PathBuf,
}

#[derive(Debug, Args)]
pub struct DriverArgs {
    /// The version that both sides started from: git's %O
    #[arg(value_hint = ValueHint::FilePath)]
    pub base: PathBuf,
    /// Our version, which the result replaces: %A
    #[arg(value_hint = ValueHint::FilePath)]
    pub ours: PathBuf,
    /// Their version: %B
    #[arg(value_hint = ValueHint::FilePath)]
    pub theirs: PathBuf,
    /// The file's path in the repository, which picks its rules: %P
    #[arg(allow_hyphen_values = true)]
    pub path: PathBuf,
    /// The length of a conflict's markers: %L
    #[arg(default_value_t = 7, value_parser = clap::value_parser!(u16).range(1..))]
    pub marker_size: u16,
    /// What the markers call the base, ours and theirs: %S %X %Y
    #[arg(value_name = "LABEL", num_args = 0..=3, allow_hyphen_values = true)]
    pub labels: Vec<OsString>,
    #[command(flatten)]
    pub document: IdentityArgs,
    #[command(flatten)]
    pub job: JobArgs,
}
