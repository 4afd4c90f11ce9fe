//! The columns that rows have on their way through the operators. A name has one type everywhere.

mod binary;
mod plain;

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BinaryArray, BooleanArray, RecordBatch, RecordBatchOptions};
use arrow::buffer::ScalarBuffer;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef, UInt64Type};
pub use binary::{BinaryColumn, take_exact};
use datafusion_common::{Result, plan_datafusion_err};
pub use plain::PlainColumns;

/// A row's depth in its document. The root's is 0.
pub const LEVEL: &str = "level";
/// The `id` of a row's parent, one level up.
pub const PARID: &str = "parid";
/// A row's place in its level, from 1.
pub const ID: &str = "id";
/// The `id` of a row's first sibling under the same rule, where those siblings gather.
pub const ANCHOR: &str = "anchor";
/// Bytes that compare as the keys of a row's rule do.
pub const KEY: &str = "key";
/// How many rows of the next level belong between a row's `payload` and its `tail`.
pub const CHILDREN: &str = "children";
/// A row's bytes before its children, or all of them if it has none.
pub const PAYLOAD: &str = "payload";
/// A row's bytes after its children.
pub const TAIL: &str = "tail";
/// Whether a row's children must stay in their order, as in mixed content.
pub const KEEPS_ORDER: &str = "keeps_order";
/// The values of a row's keys as text. Only slices that are bound for a folder have it.
pub const KEY_VALUES: &str = "key_values";
/// Bytes whose order is the order of a level's rows in the output.
pub const ORDER: &str = "order";
/// A parent's place among the sorted parents of its level, from 0.
pub const RANK: &str = "rank";
/// A piece of a document's text, in UTF-8. The pieces in order are the document.
pub const XML: &str = "xml";

/// A schema of the named columns, each of which has one type wherever it occurs.
pub fn schema_of(names: &[&str]) -> SchemaRef {
    let data_type = |name| match name {
        LEVEL | PARID | ID | ANCHOR | CHILDREN | RANK => DataType::UInt64,
        KEEPS_ORDER => DataType::Boolean,
        _ => DataType::Binary,
    };
    Arc::new(Schema::new(
        names.iter().map(|name| Field::new(*name, data_type(name), false)).collect::<Vec<_>>(),
    ))
}

/// Checks that `schema` has the named columns, and returns their indexes.
pub fn require(schema: &Schema, names: &[&str]) -> Result<Vec<usize>> {
    let wanted = schema_of(names);
    let find = |field: &Arc<Field>| match schema.column_with_name(field.name()) {
        Some((index, found)) if found.data_type() == field.data_type() && !found.is_nullable() => {
            Ok(index)
        }
        _ => Err(plan_datafusion_err!(
            "the input needs a column `{}` of {} without nulls",
            field.name(),
            field.data_type()
        )),
    };
    wanted.fields().iter().map(find).collect()
}

/// Typed access to columns that [`require`] has found.
pub trait Columns {
    /// The values of the `UInt64` column `name`.
    fn numbers(&self, name: &str) -> &ScalarBuffer<u64>;
    /// The `Binary` column `name`.
    fn bytes(&self, name: &str) -> &BinaryArray;
    /// The `Boolean` column `name`.
    fn flags(&self, name: &str) -> &BooleanArray;
}

impl Columns for RecordBatch {
    fn numbers(&self, name: &str) -> &ScalarBuffer<u64> {
        self[name].as_primitive::<UInt64Type>().values()
    }

    fn bytes(&self, name: &str) -> &BinaryArray {
        self[name].as_binary()
    }

    fn flags(&self, name: &str) -> &BooleanArray {
        self[name].as_boolean()
    }
}

/// A batch of so many `rows`, which it has even if there is no column.
pub fn batch_of(schema: &SchemaRef, columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(Arc::clone(schema), columns, &options)?)
}
