//! Slices: a document as one table per level.
//!
//! | Column | |
//! |---|---|
//! | `parid` | The `id` of the parent, one level up; 0 for the root. It never decreases. |
//! | `id` | The row's place in its level, from 1. |
//! | `anchor` | The `id` of the first sibling under the same rule, where they all gather. |
//! | `key` | Bytes that compare as the rule's keys do. |
//! | `children` | How many rows of the next level belong between `payload` and `tail`. |
//! | `payload` | The bytes before those children: all of them, if there are none. |
//! | `tail` | The bytes after them. |
//!
//! A row is an element, or a whole collapsed subtree. Text too long for its element's row becomes
//! rows of its own one level down, which are their own anchors and so never move.

mod builder;
mod collect;

use std::sync::Arc;

use arrow::array::{AsArray, BinaryArray, BooleanArray, RecordBatch};
use arrow::buffer::ScalarBuffer;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef, UInt64Type};
pub(crate) use builder::{BinaryColumn, Row, SliceBuilder};
pub use collect::{Slice, Slices};
use datafusion_common::{Result, plan_datafusion_err};

pub(crate) const LEVEL: &str = "level";
pub(crate) const PARID: &str = "parid";
pub(crate) const ID: &str = "id";
pub(crate) const ANCHOR: &str = "anchor";
pub(crate) const KEY: &str = "key";
pub(crate) const CHILDREN: &str = "children";
pub(crate) const PAYLOAD: &str = "payload";
pub(crate) const TAIL: &str = "tail";
/// The children hold their order: the content is mixed, or under `xml:space="preserve"`.
pub(crate) const KEEPS_ORDER: &str = "keeps_order";
/// The keys' values as text. Only slices that are bound for a folder have it.
pub(crate) const KEY_VALUES: &str = "key_values";
/// Bytes whose order is the order of a level's rows in the output.
pub(crate) const ORDER: &str = "order";
pub(crate) const RANK: &str = "rank";

/// A schema of the named columns, each of which has one type wherever it occurs.
pub(crate) fn schema_of(names: &[&str]) -> SchemaRef {
    let data_type = |name| match name {
        LEVEL | PARID | ID | ANCHOR | CHILDREN | RANK => DataType::UInt64,
        KEEPS_ORDER => DataType::Boolean,
        _ => DataType::Binary,
    };
    Arc::new(Schema::new(
        names.iter().map(|name| Field::new(*name, data_type(name), false)).collect::<Vec<_>>(),
    ))
}

/// The output of shredding: a slice's columns, and what [`Slices::collect`] takes off again.
pub(crate) fn shredded_schema(has_key_values: bool) -> SchemaRef {
    let names = [LEVEL, KEEPS_ORDER, PARID, ID, ANCHOR, KEY, CHILDREN, PAYLOAD, TAIL, KEY_VALUES];
    schema_of(&names[..names.len() - usize::from(!has_key_values)])
}

/// Checks that `schema` has the named columns, and returns their indexes.
pub(crate) fn require(schema: &Schema, names: &[&str]) -> Result<Vec<usize>> {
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
pub(crate) trait Columns {
    fn numbers(&self, name: &str) -> &ScalarBuffer<u64>;
    fn bytes(&self, name: &str) -> &BinaryArray;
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
