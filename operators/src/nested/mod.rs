//! Nested output: documents as a table with Arrow structs and lists.
//!
//! ```text
//! XML -> ShredExec -> the usual sort -> StitchExec -> RowsExec -> table -> NestExec -> Parquet
//!        (events)                                        `-> inference -> schema -^
//! ```
//!
//! While it is shredded, each token is turned into [events](crate::events), with its entities
//! expanded and its names numbered. The same plan that sorts XML moves those instead. So the XML is
//! parsed once, and a row no longer depends on the DTD or the namespaces of the file that it came
//! from.
//!
//! A **row** is an element that the user's pattern matches. [`rows`] cuts the stitched events into
//! whole rows, and [`carry`] collects values from outside them. From there on batches are
//! independent, and both [`infer`] and [`build`] work on several at once. Rows wait in a table for
//! the [`schema`], unless a file or an [`xsd`] gives it. [`mod@write`] encodes the columns, and
//! [`export`] runs all of these in turn.
//!
//! Three steps may stand before the writing. [`tables`] cuts the columns into flat tables,
//! [`partitions`] sorts the rows into folders, and [`changes`] keeps those that differ between two
//! documents. [`inline`] does the reading on one thread, for a trial or for XML in a column.

mod build;
mod carry;
mod changes;
mod content;
mod csv_evidence;
mod cutter;
mod dictionary;
mod element;
mod evidence;
mod export;
mod infer;
mod inferred;
mod inline;
mod keyed;
mod loose;
mod mistyped;
mod partitions;
mod paths;
mod rows;
mod schema;
mod sparse;
mod tables;
mod typing;
mod values;
mod warnings;
mod write;
mod xsd;

pub use build::NestExec;
pub(crate) use changes::{OPERATION_COLUMN, keep_changed};
pub use changes::{RowChanges, RowComparison};
pub use csv_evidence::CsvEvidence;
pub(crate) use export::distributed;
pub use export::distributed::ExportedParts;
pub use export::{
    Export, ExportOptions, InputReport, NestOptions, PreparedRows, SourceColumn, TableLayout,
};
pub use inferred::Mixed;
pub use inline::ColumnReader;
pub(crate) use keyed::KeyedRows;
pub use mistyped::{ColumnEvidence, ColumnPath, Mistyped, ValueLocation};
pub use schema::ExportSchema;
pub use tables::DEFINITIONS_FILE;
pub use typing::Types;
pub use write::{Codec, Format, OutputPiece, RULES_KEY, WriteOptions, write};
pub(crate) use write::{annotated, map_leaves};
pub use xsd::Xsd;

/// How many structs may nest inside a row. Common readers give up a little past this.
pub const MAX_NESTING: usize = 24;

pub use crate::events::WantedNames;
