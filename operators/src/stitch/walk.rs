//! The depth-first walk over the levels, with an explicit stack.

use arrow::array::{ArrayRef, BinaryArray, RecordBatch};
use arrow::buffer::ScalarBuffer;
use datafusion_common::Result;
use slicesort_engine::columns::{BinaryColumn, CHILDREN, Columns, KEY, PAYLOAD, TAIL, schema_of};
use slicesort_engine::spill::{Scratch, Table, TableBuilder};

use crate::line_end::LineEnd;
use crate::shred::spine;

const MAX_HELD_TAIL_BYTES: usize = 4096;

/// Why the walk has stopped.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Pause {
    /// The walk needs the next batch of this level.
    Needs(usize),
    OutputIsFull,
    Done,
}

/// The state of a depth-first walk over the levels, which can pause at any row.
pub(super) struct LevelWalk {
    /// Each level's current batch, dropped as soon as its last row is written.
    levels: Vec<Option<LevelCursor>>,
    /// The document, and then each open element.
    open: Vec<OpenElement>,
    tails: Vec<u8>,
    output: BinaryColumn,
    output_bytes: usize,
    units: Option<Units>,
    line_end: LineEnd,
}

/// Keeps the root's children apart in the output, as units. Each comes in pieces whose order is its
/// key and the piece's number.
#[derive(Default)]
struct Units {
    orders: BinaryColumn,
    key: Vec<u8>,
    pieces: u32,
    /// Where the current piece starts in the output.
    start: usize,
}

impl Units {
    #[inline]
    fn end_piece(&mut self, output: &mut BinaryColumn) {
        if std::mem::replace(&mut self.start, output.values.len()) < output.values.len() {
            output.end_value();
            self.orders.values.extend_from_slice(&self.key);
            self.orders.push(&self.pieces.to_be_bytes());
            self.pieces += 1;
        }
    }
}

/// The current batch of one level, and the next row in it.
struct LevelCursor {
    children: ScalarBuffer<u64>,
    payload: BinaryArray,
    tail: BinaryArray,
    /// The rows' keys, on the level of the root's children if those are kept apart.
    keys: Option<BinaryArray>,
    row: usize,
}

impl LevelCursor {
    /// How many of the next rows are written just as their payloads lie, up to `max_rows` and `room`
    /// bytes.
    #[inline]
    fn count_leaves(&self, max_rows: u64, room: usize) -> usize {
        if self.keys.is_some() {
            return 0;
        }
        let (ends, values) = (self.payload.value_offsets(), self.payload.value_data());
        let (tail_ends, start) = (self.tail.value_offsets(), ends[self.row] as usize);
        let is_leaf = |row: &usize| {
            let end = ends[row + 1] as usize;
            self.children[*row] == 0
                && tail_ends[row + 1] == tail_ends[*row]
                && end - start <= room
                && !LineEnd::is_owed_after(&values[ends[*row] as usize..end])
        };
        (self.row..self.children.len()).take(max_rows as usize).take_while(is_leaf).count()
    }
}

#[derive(Default)]
struct OpenElement {
    children_left: u64,
    tail_start: usize,
    /// The element's tail, if it is too long to hold. In a slice folder a thousand such tails may
    /// wait at once.
    long_tail: Option<Table>,
    owes_line_end: bool,
}

impl LevelWalk {
    pub fn new(levels: usize, output_bytes: usize, keeps_units: bool) -> Self {
        Self {
            units: keeps_units.then(Units::default),
            levels: std::iter::repeat_with(|| None).take(levels).collect(),
            open: vec![OpenElement { children_left: 1, ..OpenElement::default() }],
            tails: Vec::new(),
            output: BinaryColumn::default(),
            output_bytes,
            line_end: LineEnd::default(),
        }
    }

    /// Gives `level` a batch that has rows.
    pub fn supply(&mut self, level: usize, batch: &RecordBatch) {
        let (payload, tail) = (batch.bytes(PAYLOAD).clone(), batch.bytes(TAIL).clone());
        let keys = (self.units.is_some() && level == 1).then(|| batch.bytes(KEY).clone());
        let children = batch.numbers(CHILDREN).clone();
        self.levels[level] = Some(LevelCursor { children, payload, tail, keys, row: 0 });
    }

    /// Writes rows until a level needs a batch, the output is full or the document ends.
    pub fn advance(&mut self, scratch: &Scratch) -> Result<Pause> {
        let output = &mut self.output.values;
        output.reserve_exact(self.output_bytes.saturating_sub(output.len()));
        loop {
            let output = &mut self.output.values;
            let level = self.open.len().saturating_sub(1);
            let Some(parent) = self.open.last_mut() else { return Ok(Pause::Done) };
            if parent.children_left == 0 {
                if output.len() > self.output_bytes {
                    return Ok(Pause::OutputIsFull);
                }
                for batch in parent.long_tail.take().into_iter().flat_map(Table::into_batches) {
                    self.line_end.write(batch?.bytes(TAIL).value(0), output);
                }
                self.line_end.write(&self.tails[parent.tail_start..], output);
                self.line_end.is_owed = parent.owes_line_end;
                self.tails.truncate(parent.tail_start);
                self.open.pop();
                continue;
            }
            let Some(Some(cursor)) = self.levels.get_mut(level) else {
                return Ok(Pause::Needs(level));
            };
            let payload = cursor.payload.value(cursor.row);
            if output.len() + payload.len() > self.output_bytes && !output.is_empty() {
                return Ok(Pause::OutputIsFull);
            }
            let room = self.output_bytes.saturating_sub(output.len());
            if let rows @ 1.. = cursor.count_leaves(parent.children_left, room) {
                let ends = cursor.payload.value_offsets();
                let leaves = ends[cursor.row] as usize..ends[cursor.row + rows] as usize;
                self.line_end.write(&cursor.payload.value_data()[leaves], output);
                parent.children_left -= rows as u64;
                cursor.row += rows;
                self.levels[level].take_if(|cursor| cursor.row == cursor.children.len());
                continue;
            }
            if let Some((units, keys)) = self.units.as_mut().zip(cursor.keys.as_ref()) {
                if units.orders.values.len() > self.output_bytes {
                    return Ok(Pause::OutputIsFull);
                }
                units.end_piece(&mut self.output);
                keys.value(cursor.row).clone_into(&mut units.key);
                units.pieces = 0;
            }
            self.line_end.write(payload, &mut self.output.values);
            parent.children_left -= 1;
            let (children_left, tail) =
                (cursor.children[cursor.row], cursor.tail.value(cursor.row));
            let stays_open = children_left > 0 || !tail.is_empty();
            let mut owes_line_end = LineEnd::is_owed_after(if stays_open { tail } else { payload });
            let mut mark = None;
            if owes_line_end && let Some(keys) = &cursor.keys {
                owes_line_end = false;
                mark = spine::ends_child(keys.value(cursor.row)).then_some(LineEnd::MARK);
            }
            if stays_open {
                let long_tail =
                    (tail.len() > MAX_HELD_TAIL_BYTES).then(|| store(tail, scratch)).transpose()?;
                let held = if long_tail.is_some() { &[] } else { tail };
                self.open.push(OpenElement {
                    children_left,
                    tail_start: self.tails.len(),
                    long_tail,
                    owes_line_end,
                });
                self.tails.extend_from_slice(held);
                self.tails.extend(mark);
            } else {
                self.line_end.is_owed |= owes_line_end;
                self.output.values.extend(mark);
            }
            cursor.row += 1;
            if cursor.row == cursor.children.len() {
                self.levels[level] = None;
            }
        }
    }

    /// What has been written since the last call: one value, or the pieces of units if there are any.
    pub fn take_output(&mut self) -> Option<Vec<ArrayRef>> {
        let Some(units) = &mut self.units else {
            self.output.end_value();
            return Some(vec![self.output.finish()]);
        };
        units.end_piece(&mut self.output);
        units.start = 0;
        self.output.has_value().then(|| vec![units.orders.finish(), self.output.finish()])
    }

    pub fn has_unread_rows(&self, level: usize) -> bool {
        self.levels[level].is_some()
    }

    pub fn memory_bytes(&self) -> usize {
        self.tails.len() + self.output_bytes + size_of_val(&*self.levels)
    }
}

fn store(tail: &[u8], scratch: &Scratch) -> Result<Table> {
    let (mut table, mut column) =
        (TableBuilder::standalone("tail".to_owned(), schema_of(&[TAIL])), BinaryColumn::default());
    column.push(tail);
    table.push(RecordBatch::try_new(schema_of(&[TAIL]), vec![column.finish()])?, scratch)?;
    table.finish()
}
