//! Parquet and Arrow: nested tables, sorted column by column.
//!
//! ```text
//! files -> TableFilesExec -> NestedSortExec -> Parquet or Arrow
//! ```
//!
//! A list column is a slice already: its items lie in order of their parent, and its offsets are their
//! `parid`. So [`lists`] sorts each list's indexes, and takes every level's items once, from the
//! deepest up. No list leaves its batch. The rows then go whole through the sort that spills.
//!
//! [`cells`] shows the rules a batch's values, and [`rows`] takes inner lists as rows.

mod cells;
mod dictionaries;
mod exec;
mod files;
mod footer;
mod lists;
mod rows;
mod scalars;

pub use cells::for_each_row;
pub use dictionaries::with_shared_dictionaries;
pub use exec::NestedSortExec;
pub use files::TableFiles;
pub use lists::sort_nested_array;
pub(super) use rows::TableRows;
