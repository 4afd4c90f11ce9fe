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
//! A shredder also emits each row's `level`, and whether it `keeps_order` among its children.
//!
//! `<r><a>1</a><b><c/></b></r>`, with nothing collapsed, has these rows:
//!
//! ```text
//! level  parid  id  children  payload   tail
//!   0      0    1      2      <r>       </r>
//!   1      1    1      0      <a>1</a>
//!   1      1    2      1      <b>       </b>
//!   2      2    1      0      <c/>
//! ```
//!
//! A row is an element, or a whole collapsed subtree. Text too long for its element's row becomes
//! rows of its own one level down, which are their own anchors and so never move.

mod builder;

use arrow::datatypes::SchemaRef;
pub(crate) use builder::{FIXED_ROW_BYTES, Leaves, SliceBuilder, SliceRow};
use slicesort_engine::columns::{
    ANCHOR, CHILDREN, ID, KEEPS_ORDER, KEY, KEY_VALUES, LEVEL, PARID, PAYLOAD, TAIL, schema_of,
};

/// The schema of shredding's output. It has a slice's columns, and `level` and `keeps_order`, which
/// [`Slices::collect`](crate::Slices::collect) takes off again.
pub(crate) fn shredded_schema(has_key_values: bool) -> SchemaRef {
    let names = [LEVEL, KEEPS_ORDER, PARID, ID, ANCHOR, KEY, CHILDREN, PAYLOAD, TAIL, KEY_VALUES];
    schema_of(&names[..names.len() - usize::from(!has_key_values)])
}
