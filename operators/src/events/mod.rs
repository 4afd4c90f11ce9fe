//! Parsed XML as compact events, which nested output sorts and stitches in place of XML text.
//!
//! An event has its entities expanded and its names numbered, so it means the same wherever a sort
//! moves it. Events never outlive a job.
//!
//! With `a` as name 0 and `k` as name 1, the row `<a k="1">x</a>` on line 2 becomes:
//!
//! ```text
//! Row { file: 0, position: 1 }  Open { name: 0, line: 2 }  Attribute { name: 1, "1" }  Text("x")  Close
//! ```
//!
//! A **row** is an element that becomes one row of the exported table. [`encode`] makes the events
//! of a chunk, [`codec`] has their bytes, and [`names`] their numbers.

mod codec;
mod encode;
mod names;
mod portable;
mod wanted;

use std::sync::Arc;

use arrow::array::{BinaryArray, RecordBatch};
use arrow::buffer::{Buffer, OffsetBuffer};
pub(crate) use codec::{AttributeKind, Event, Events, RowStart, pack_line, starts_row};
use datafusion_common::Result;
pub(crate) use encode::{ChunkEvents, EventContext, EventOptions};
pub(crate) use names::{EventName, NameTable};
pub(crate) use portable::{PortableEventOptions, PortableName, number_all};
use slicesort_engine::Failure;
use slicesort_engine::columns::{PAYLOAD, schema_of};
pub use wanted::WantedNames;

/// The pattern of the rows where the user gives none: the root's children.
pub(crate) const DEFAULT_ROWS: &str = "/*/*";

/// How many leaf columns a table may have.
pub(crate) const MAX_COLUMNS: usize = 10_000;

/// The error for an input that would need more than [`MAX_COLUMNS`] columns.
pub(crate) fn too_many_columns() -> Failure {
    Failure::Unfit(format!(
        "the input has too many distinct names for a table, which is limited to {MAX_COLUMNS} columns; \
         pick some with --column, or keep deep content as XML with --xml-below; \
         `slicesort shred` writes any document as Parquet, with a table for each level"
    ))
}

/// A batch whose one `payload` is `events`, as a stitch emits them.
pub(crate) fn events_batch(events: Buffer) -> Result<RecordBatch> {
    let payload = BinaryArray::new(OffsetBuffer::from_lengths([events.len()]), events, None);
    Ok(RecordBatch::try_new(schema_of(&[PAYLOAD]), vec![Arc::new(payload)])?)
}
