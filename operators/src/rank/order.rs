//! The bytes that a level's rows sort by.
//!
//! | Rows | Their `order` |
//! |---|---|
//! | After the rank join | parent's rank, `anchor`, `key`, `id` |
//! | The same, under a parent that keeps its order | parent's rank, `id` |
//! | In a run of one family | `anchor`, `key`, `id`, and a byte with the length of that `id` |

use arrow::array::{Array, ArrayRef, BinaryArray, RecordBatch};
use slicesort_common::packing::push_ordered;
use slicesort_engine::columns::{ANCHOR, BinaryColumn, Columns, ID, KEY};

/// Three numbers of the usual size, with their lengths.
const NUMBER_BYTES: usize = 12;

/// Adjacent rows of a batch that have one parent, with what the mapping table says of that parent.
pub(super) struct RankedSiblings {
    pub rows: usize,
    pub rank: u64,
    pub keeps_order: bool,
}

/// The order in their level of the rows of `batch`, which are `families` in turn.
pub(super) fn order_in_level(batch: &RecordBatch, families: &[RankedSiblings]) -> ArrayRef {
    let (ids, anchors, keys) = (batch.numbers(ID), batch.numbers(ANCHOR), batch.bytes(KEY));
    let mut order = column_for(keys);
    let family_of_each = families.iter().flat_map(|it| std::iter::repeat_n(it, it.rows));
    for (row, family) in family_of_each.enumerate() {
        push_ordered(family.rank, &mut order.values);
        if !family.keeps_order {
            push_ordered(anchors[row], &mut order.values);
            order.values.extend_from_slice(keys.value(row));
        }
        push_ordered(ids[row], &mut order.values);
        order.end_value();
    }
    order.finish()
}

/// The order in their family of the rows of `batch`, supposing that their parent lets them move.
pub(crate) fn order_in_family(batch: &RecordBatch) -> ArrayRef {
    let (ids, anchors, keys) = (batch.numbers(ID), batch.numbers(ANCHOR), batch.bytes(KEY));
    let mut order = column_for(keys);
    for (row, (&anchor, &id)) in anchors.iter().zip(ids).enumerate() {
        push_ordered(anchor, &mut order.values);
        order.values.extend_from_slice(keys.value(row));
        let id_start = order.values.len();
        push_ordered(id, &mut order.values);
        order.values.push((order.values.len() - id_start) as u8);
        order.end_value();
    }
    order.finish()
}

/// Splits an order in a level into the parent's rank and the rest.
pub(crate) fn split_rank(order: &[u8]) -> (&[u8], &[u8]) {
    order.split_at(1 + usize::from(order[0]))
}

/// The `id` of an order in a family, as bytes that compare.
pub(crate) fn id_in(order: &[u8]) -> &[u8] {
    let (&length, rest) = order.split_last().expect("the order ends with a length");
    &rest[rest.len() - usize::from(length)..]
}

fn column_for(keys: &BinaryArray) -> BinaryColumn {
    let key_bytes = (keys.value_offsets()[keys.len()] - keys.value_offsets()[0]) as usize;
    BinaryColumn::with_capacity(keys.len(), key_bytes + NUMBER_BYTES * keys.len() + 8)
}
