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
//! the [`schema`]. [`mod@write`] encodes the columns, and [`export`] runs all of these in turn.

mod build;
mod carry;
mod content;
mod csv_evidence;
mod dictionary;
mod evidence;
mod export;
mod infer;
mod mistyped;
mod rows;
mod schema;
mod values;
mod warnings;
mod write;

pub use build::NestExec;
pub use csv_evidence::CsvEvidence;
pub(crate) use export::distributed;
pub use export::distributed::ExportedParts;
pub use export::{Export, ExportOptions, NestOptions, PreparedRows, SourceColumn};
pub use mistyped::{ColumnEvidence, ColumnPath, Mistyped, ValueLocation};
pub use schema::ExportSchema;
pub use write::{Codec, Format, OutputPiece, WriteOptions, write};

/// How many structs may nest inside a row. Common readers give up a little past this.
const MAX_NESTING: usize = 24;

pub use crate::events::WantedNames;
