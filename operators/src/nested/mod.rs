//! Nested output: the stitch's second form, as Arrow structs and lists.
//!
//! ```text
//! XML -> ShredExec -> sort, as ever -> StitchExec -> RowsExec -> table -> NestExec -> Parquet
//!        (events)                                       `-> inference -> schema -^
//! ```
//!
//! While it is shredded, each token is turned into [`events`], with its entities expanded and its
//! names numbered. The same plan that sorts XML moves those instead. So the XML is parsed once,
//! and a row no longer depends on the DTD or the namespaces of the file that it came from.
//!
//! [`rows`] cuts the stitched events into whole rows. From there on batches are independent, and
//! both [`infer`] and [`build`] work on several at once. Rows wait in a table for the schema.

mod build;
mod carry;
mod content;
mod encode;
mod events;
mod evidence;
mod export;
mod infer;
mod mistyped;
mod names;
mod rows;
mod schema;
mod sources;
mod write;

pub(crate) use encode::{ChunkEvents, EventOptions, Surroundings};
pub(crate) use events::starts_row;
pub use evidence::CsvEvidence;
pub(crate) use export::spread;
pub use export::spread::Exported;
pub use export::{Export, ExportOptions, Prepared, SourceColumn};
pub use mistyped::{ColumnEvidence, ColumnPath, Mistyped, Place};
pub use schema::Schema;
pub(crate) use write::write;
pub use write::{Codec, Format, Piece, WriteOptions};

use crate::Failure;

/// How many leaf columns a table may have.
const MAX_COLUMNS: usize = 10_000;

/// How many structs may nest inside a row. Common readers give up a little past this.
const MAX_NESTING: usize = 24;

fn too_many_columns() -> Failure {
    Failure::Unfit(format!(
        "the input has too many distinct names for a table, which is limited to {MAX_COLUMNS} columns; \
         `slicesort shred` writes any document as Parquet, with a table for each level"
    ))
}
