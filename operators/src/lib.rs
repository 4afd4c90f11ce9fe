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

pub mod collect;
pub mod data;
pub mod delivery;
pub mod distributed;
mod document;
mod events;
pub mod folder;
pub mod hierarchy;
pub mod keys;
mod line_end;
pub mod nested;
mod pipeline;
mod presort;
mod rank;
pub mod scan;
pub mod shred;
mod slice;
mod slice_sort;
mod stitch;
mod tasks;

pub use collect::{Slice, Slices};
pub use document::{ByteTable, Document, DocumentOrigin, SharedSource, Spool};
pub use pipeline::{Phase, Pipeline, Task};
pub use rank::{RankExec, RankJoinExec, document_mapping};
pub use shred::{ShredExec, ShredFindings, ShredOptions};
pub use slice_sort::SliceSortExec;
pub use stitch::StitchExec;
pub use tasks::run_task;
