//! The SliceSort algorithm (Tran and Chan, CIKM 2012) as DataFusion operators.
//!
//! ```text
//! XML -> ShredExec -> Slices, one per level -> for each level, top down:
//!
//!            rows    -> RankJoinExec -> SliceSortExec ------------------------> StitchExec -> XML
//!     mapping above -<
//!            parents -> RankJoinExec -> SliceSortExec -> RankExec -> SliceSortExec -> mapping
//! ```
//!
//! - A **slice** holds the rows of one level, in input order. See [`slice`] for its columns.
//! - A level's **parents** are the rows that have rows beneath them.
//! - A **mapping table** gives each parent's **rank**: its place among the parents once sorted.
//!   Only the parents are sorted to find it, so a level's other rows are sorted just once, and
//!   their last merge feeds the stitch directly.
//!
//! How many levels there are is known only after shredding, so a job is a few plans run in turn.
//! [`Pipeline`] runs them. All of them share one [`Scratch`]: the threads, the memory pool and the
//! spill file.
//!
//! Comparing stands on the same reader, sort and spill layer. `tree` keeps a document as what it
//! means, and `align` pairs the children of elements. [`diff`], `patch`, [`merge`] and [`archive`]
//! walk with those. A [`store`] keeps a document in clusters that can be read and changed alone.

mod align;
pub mod archive;
mod batches;
pub mod diff;
mod disk;
mod drive;
mod error;
pub mod folder;
pub mod hierarchy;
mod keys;
mod manifest;
pub mod merge;
pub mod nested;
mod packing;
mod parquet_file;
mod patch;
mod pipeline;
mod plan;
mod rank;
mod rules;
pub mod scan;
mod shred;
pub mod slice;
mod sort;
mod spill;
pub mod spread;
mod stitch;
pub mod store;
mod tree;

pub use batches::split_batch;
pub use disk::{check_written, write_file};
pub use error::Failure;
pub use patch::Patched;
pub use pipeline::{Phase, Pipeline, Task};
pub use rank::{RankExec, RankJoinExec, document_mapping};
pub use rules::{RuleError, Rules};
pub use shred::{Document, Findings, ShredExec, ShredOptions};
pub use slice::{Slice, Slices};
pub use sort::SliceSortExec;
pub use spill::{Budget, Scratch, SessionScratch, Spool, Table};
pub use stitch::StitchExec;
pub use tree::Comparison;
pub use tree::canonical::Canonical;
