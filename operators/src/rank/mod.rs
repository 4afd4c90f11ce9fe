//! Mapping tables: making them, and joining a slice with the one above it.
//!
//! A mapping table has a row for each parent of a level, in order of `id`: its `rank` among the
//! sorted parents, and whether it `keeps_order` among its children.
//!
//! ```text
//! slice 1   id 1: <b>   id 2: <a>          mapping 1   id 1: rank 1   id 2: rank 0
//! slice 2   parid 1: <y>, <x>   parid 2: <z>    sorts as   (0, z), (1, x), (1, y)
//! ```
//!
//! A slice's `parid` never decreases, so the join is a merge join. It holds a few batches of each
//! side, and so is the same whether the mapping table is in memory or on disk.

mod join;
mod number;
pub(crate) mod order;

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, RecordBatch, UInt64Array};
use datafusion_common::Result;
use datafusion_execution::TaskContext;
pub use join::RankJoinExec;
pub use number::RankExec;
use slicesort_engine::columns::{ID, KEEPS_ORDER, RANK, schema_of};
use slicesort_engine::plan::ascending;
use slicesort_engine::spill::{Scratch, Table, TableBuilder};

const MAPPING_COLUMNS: [&str; 3] = [ID, RANK, KEEPS_ORDER];

/// The mapping table above the root's level. Its one parent is the document.
///
/// # Errors
///
/// If `context` has no [`Scratch`].
pub fn document_mapping(context: &TaskContext) -> Result<Table> {
    let zero: ArrayRef = Arc::new(UInt64Array::from(vec![0]));
    let columns = vec![Arc::clone(&zero), zero, Arc::new(BooleanArray::from(vec![true]))];
    let mut table =
        TableBuilder::standalone("the document".to_owned(), schema_of(&MAPPING_COLUMNS))
            .with_orderings(ascending(&schema_of(&MAPPING_COLUMNS), ID));
    table.push(
        RecordBatch::try_new(schema_of(&MAPPING_COLUMNS), columns)?,
        &*Scratch::of(context)?,
    )?;
    table.finish()
}
