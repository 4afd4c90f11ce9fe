//! Building the batches of one level.

use std::mem;
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, RecordBatch, UInt64Array};
use arrow::datatypes::SchemaRef;
use slicesort_engine::columns::{BinaryColumn, take_exact};

/// What a row takes besides its texts: four numbers and as many offsets.
pub(crate) const FIXED_ROW_BYTES: usize = 4 * (8 + 4);

/// One row of a slice. The [module](super) describes its columns.
#[derive(Default)]
pub(crate) struct SliceRow<'a> {
    pub parid: u64,
    pub id: u64,
    pub anchor: u64,
    pub key: &'a [u8],
    /// The values of the keys as text, which only a slice folder stores.
    pub key_values: &'a [u8],
    pub children: u64,
    /// Whether the row's children are held in input order.
    pub keeps_order: bool,
    /// The bytes before the child rows.
    pub head: &'a [u8],
    /// The bytes after the child rows. A row without children has them in its `payload`.
    pub tail: &'a [u8],
}

impl SliceRow<'_> {
    /// About how many bytes the row takes in a batch.
    pub fn bytes(&self) -> usize {
        FIXED_ROW_BYTES + self.key.len() + self.key_values.len() + self.head.len() + self.tail.len()
    }
}

/// Adjacent siblings without children, whose keys and payloads lie side by side.
pub(crate) struct Leaves<'a, Ends> {
    pub anchors: &'a [u64],
    pub keys: &'a [u8],
    pub payloads: &'a [u8],
    /// For each row, where its key and its payload end.
    pub ends: Ends,
}

/// The columns of the next batch of one level.
#[derive(Default)]
pub(crate) struct SliceBuilder {
    keeps_order: Vec<bool>,
    parid: Vec<u64>,
    id: Vec<u64>,
    anchor: Vec<u64>,
    key: BinaryColumn,
    children: Vec<u64>,
    payload: BinaryColumn,
    tail: BinaryColumn,
    key_values: BinaryColumn,
    bytes: usize,
}

impl SliceBuilder {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Makes room for payloads of `bytes`, when a full batch is likely to follow.
    pub fn reserve(&mut self, bytes: usize) {
        self.payload.values.reserve_exact(bytes);
    }

    #[inline]
    pub fn push(&mut self, row: &SliceRow) {
        self.keeps_order.push(row.keeps_order);
        self.parid.push(row.parid);
        self.id.push(row.id);
        self.anchor.push(row.anchor);
        self.key.push(row.key);
        self.children.push(row.children);
        self.payload.values.extend_from_slice(row.head);
        let tail = if row.children == 0 { &mut self.payload } else { &mut self.tail };
        tail.values.extend_from_slice(row.tail);
        self.payload.end_value();
        self.tail.end_value();
        self.key_values.push(row.key_values);
        self.bytes += row.bytes();
    }

    /// Adds `leaves`, of which the first gets `id`.
    pub fn push_leaves(
        &mut self,
        parid: u64,
        id: u64,
        leaves: Leaves<impl Iterator<Item = [usize; 2]> + Clone>,
    ) {
        let (count, rows) = (leaves.anchors.len(), self.id.len() + leaves.anchors.len());
        self.keeps_order.resize(rows, false);
        self.parid.resize(rows, parid);
        self.id.extend(id..id + count as u64);
        self.anchor.extend_from_slice(leaves.anchors);
        self.key.extend(leaves.keys, leaves.ends.clone().map(|[key, _]| key));
        self.children.resize(rows, 0);
        self.payload.extend(leaves.payloads, leaves.ends.map(|[_, payload]| payload));
        self.tail.extend(&[], std::iter::repeat_n(0, count));
        self.key_values.extend(&[], std::iter::repeat_n(0, count));
        self.bytes += count * FIXED_ROW_BYTES + leaves.keys.len() + leaves.payloads.len();
    }

    /// Takes the rows so far, of which there is at least one, as a batch of `level`. The `schema`
    /// is a [`shredded_schema`](super::shredded_schema).
    pub fn finish(&mut self, level: usize, schema: &SchemaRef) -> RecordBatch {
        let numbers =
            |values: &mut Vec<u64>| Arc::new(UInt64Array::from(take_exact(values))) as ArrayRef;
        let mut columns = vec![
            numbers(&mut vec![level as u64; self.id.len()]),
            Arc::new(BooleanArray::from(mem::take(&mut self.keeps_order))),
            numbers(&mut self.parid),
            numbers(&mut self.id),
            numbers(&mut self.anchor),
            self.key.finish(),
            numbers(&mut self.children),
            self.payload.finish(),
            self.tail.finish(),
            self.key_values.finish(),
        ];
        columns.truncate(schema.fields().len());
        self.bytes = 0;
        RecordBatch::try_new(Arc::clone(schema), columns)
            .expect("the columns follow `shredded_schema`")
    }
}
