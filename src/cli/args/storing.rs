//! The commands of `store`.

use std::path::PathBuf;

use clap::{Subcommand, ValueHint};

use super::shared::IdentityArgs;
use super::{JobArgs, ListArgs, help};
use crate::cli::size;

#[derive(Debug, Subcommand)]
pub enum StoreCommand {
    /// Make a store of a document
    Load {
        /// The store's folder: new or empty
        #[arg(value_name = "DIR", value_hint = ValueHint::DirPath)]
        folder: PathBuf,
        /// A file, a URL, or - for standard input
        #[arg(value_name = "FILE", value_hint = ValueHint::FilePath)]
        input: PathBuf,
        /// The most that a cluster holds. A fetch reads a few, and an update rewrites them [default: 32KiB]
        #[arg(long, value_name = "SIZE", value_parser = size::parse)]
        cluster_size: Option<u64>,
        /// Let about N inserted neighbours have one order tag, so that fewer are relabelled [default: 1]
        #[arg(long, value_name = "N")]
        shared_tags: Option<u64>,
        #[command(flatten)]
        document: IdentityArgs,
        #[command(flatten)]
        job: JobArgs,
    },
    /// Write one node, or the whole document
    Get {
        /// The store's folder
        #[arg(value_name = "DIR", value_hint = ValueHint::DirPath)]
        folder: PathBuf,
        /// A path such as /library/article[@id='x']
        path: Option<String>,
        /// Write here instead of to standard output
        #[arg(short, long, value_name = "OUT", value_hint = ValueHint::FilePath)]
        output: Option<PathBuf>,
        /// Expand entities by this DTD, in place of the one that the store was loaded with
        #[arg(long, value_name = "FILE", requires = "path", value_hint = ValueHint::FilePath)]
        dtd: Option<PathBuf>,
        #[command(flatten)]
        job: JobArgs,
    },
    /// Apply a batch of inserts, changes and deletes
    #[command(after_help = help::BATCH_EXAMPLE)]
    Update {
        /// The store's folder
        #[arg(value_name = "DIR", value_hint = ValueHint::DirPath)]
        folder: PathBuf,
        /// A file, a URL, or - for standard input
        #[arg(value_name = "BATCH", value_hint = ValueHint::FilePath)]
        batch: PathBuf,
        /// Expand entities by this DTD, in place of the one that the store was loaded with
        #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
        dtd: Option<PathBuf>,
        #[command(flatten)]
        job: JobArgs,
    },
    /// Reclaim the space of the clusters that updates have replaced
    Compact {
        /// The store's folder
        #[arg(value_name = "DIR", value_hint = ValueHint::DirPath)]
        folder: PathBuf,
        #[command(flatten)]
        job: JobArgs,
    },
    /// Show the clusters, their fill, the relabelling and the format's version
    #[command(mut_arg("folder", |folder| folder.help("The store's folder")))]
    Info(ListArgs),
}
