//! Parsed XML as compact events, which nested output sorts and stitches in place of XML text.
//!
//! An event has its entities expanded and its names numbered, so it means the same wherever a sort
//! moves it. Events never outlive a job.

mod codec;
mod encode;
mod names;
mod vocabulary;

pub(crate) use codec::{AttributeKind, Event, Events, RowStart, starts_row};
pub(crate) use encode::{ChunkEvents, EventOptions, Surroundings};
pub(crate) use names::{EventName, NameTable};
use slicesort_engine::Failure;
pub(crate) use vocabulary::{PortableEventOptions, PortableName, number_all};

/// The pattern of the rows where the user gives none: the root's children.
pub(crate) const DEFAULT_ROWS: &str = "/*/*";

/// How many leaf columns a table may have.
pub(crate) const MAX_COLUMNS: usize = 10_000;

pub(crate) fn too_many_columns() -> Failure {
    Failure::Unfit(format!(
        "the input has too many distinct names for a table, which is limited to {MAX_COLUMNS} columns; \
         `slicesort shred` writes any document as Parquet, with a table for each level"
    ))
}
