//! The rows that the skeleton has finished, on their way into batches.
//!
//! Rows are finished bottom up, so a row's parent is always the next row of the level above, and
//! its children are the rows that the level below has gained since its previous sibling.

use std::collections::VecDeque;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use bytes::Bytes;
use slicesort_common::whole_chars;

use crate::slice::{Leaves, SliceBuilder, SliceRow};

/// Deep documents have many levels, so together they buffer no more than this many batches.
const MAX_BUFFERED_BATCHES: usize = 3;

/// About what a level takes here, and in the tables that its batches go to.
const LEVEL_BYTES: usize = 3 << 10;

/// The unfinished batch of each level, and the finished batches that wait to be taken.
pub(crate) struct LevelBuffers {
    levels: Vec<LevelBuffer>,
    ready: VecDeque<ReadyRows>,
    schema: SchemaRef,
    batch_bytes: usize,
    buffered_bytes: usize,
}

#[derive(Default)]
struct LevelBuffer {
    builder: SliceBuilder,
    /// How many rows the level has had in all.
    rows: u64,
    /// How many of the latest rows have a parent that is not finished yet.
    unclaimed: u64,
}

/// Rows that wait to be taken.
enum ReadyRows {
    Batch(RecordBatch),
    /// Text for rows from `id` on, which is copied only as batches are asked for.
    LongText {
        level: usize,
        parid: u64,
        id: u64,
        text: Bytes,
    },
}

/// A row's id, and that of its parent one level up.
struct RowIds {
    parid: u64,
    id: u64,
}

impl LevelBuffers {
    pub fn new(schema: SchemaRef, batch_bytes: usize) -> Self {
        Self { levels: Vec::new(), ready: VecDeque::new(), schema, batch_bytes, buffered_bytes: 0 }
    }

    /// The id that the next row of `level` will get.
    #[inline]
    pub fn next_id(&self, level: usize) -> u64 {
        self.levels.get(level).map_or(0, |level| level.rows) + 1
    }

    /// Whether the next row of `level` has children already.
    #[inline]
    pub fn has_children(&self, level: usize) -> bool {
        self.levels.get(level + 1).is_some_and(|below| below.unclaimed > 0)
    }

    /// Adds a row, and fills in its `parid`, `id` and `children`.
    #[inline]
    pub fn push(&mut self, level: usize, row: SliceRow) {
        let RowIds { parid, id } = self.assign_ids(level, 1);
        let children =
            self.levels.get_mut(level + 1).map_or(0, |below| std::mem::take(&mut below.unclaimed));
        let row = SliceRow { parid, id, children, ..row };
        if self.levels[level].builder.bytes() + row.bytes() > self.batch_bytes && self.flush(level)
        {
            self.levels[level].builder.reserve(self.batch_bytes);
        }
        self.levels[level].builder.push(&row);
        self.buffered_bytes += row.bytes();
        if row.bytes() > self.batch_bytes {
            self.flush(level);
        } else if self.buffered_bytes > MAX_BUFFERED_BATCHES * self.batch_bytes {
            self.flush_all();
        }
    }

    /// The bytes that the batch of `level` has room for. If that is less than `least_bytes`, a new
    /// one is begun.
    pub fn make_room(&mut self, level: usize, least_bytes: usize) -> usize {
        if self.levels[level].builder.bytes() + least_bytes > self.batch_bytes && self.flush(level)
        {
            self.levels[level].builder.reserve(self.batch_bytes);
        }
        self.batch_bytes - self.levels[level].builder.bytes()
    }

    /// Adds `leaves` to a level that has [room](Self::make_room) for them.
    pub fn push_leaves(
        &mut self,
        level: usize,
        leaves: Leaves<impl Iterator<Item = [usize; 2]> + Clone>,
    ) {
        let RowIds { parid, id } = self.assign_ids(level, leaves.anchors.len() as u64);
        let builder = &mut self.levels[level].builder;
        self.buffered_bytes -= builder.bytes();
        builder.push_leaves(parid, id, leaves);
        self.buffered_bytes += builder.bytes();
    }

    /// Adds text as rows of its own, which hold their place among their siblings.
    pub fn push_text(&mut self, level: usize, text: Bytes) {
        if text.len() <= self.batch_bytes {
            let pieces: [_; 2] = text.split_at(self.piece_bytes(&text)).into();
            for head in pieces.into_iter().filter(|piece| !piece.is_empty()) {
                self.push(
                    level,
                    SliceRow { anchor: self.next_id(level), head, ..SliceRow::default() },
                );
            }
            return;
        }
        let (mut rest, mut rows) = (&text[..], 0);
        while !rest.is_empty() {
            rest = &rest[self.piece_bytes(rest)..];
            rows += 1;
        }
        let RowIds { parid, id } = self.assign_ids(level, rows);
        self.flush(level);
        self.ready.push_back(ReadyRows::LongText { level, parid, id, text });
    }

    pub fn flush_all(&mut self) {
        for level in 0..self.levels.len() {
            self.flush(level);
        }
    }

    /// Whether so many batches are waiting that they should be taken before more rows are added.
    #[inline]
    pub fn is_backed_up(&self) -> bool {
        self.ready.len() >= MAX_BUFFERED_BATCHES
    }

    /// The next finished batch, all of whose rows are of one level.
    pub fn pop(&mut self) -> Option<RecordBatch> {
        let (level, parid, id, mut text) = match self.ready.pop_front()? {
            ReadyRows::Batch(batch) => return Some(batch),
            ReadyRows::LongText { level, parid, id, text } => (level, parid, id, text),
        };
        let piece = text.split_to(self.piece_bytes(&text));
        if !text.is_empty() {
            self.ready.push_front(ReadyRows::LongText { level, parid, id: id + 1, text });
        }
        let mut builder = SliceBuilder::default();
        builder.push(&SliceRow { parid, id, anchor: id, head: &piece, ..SliceRow::default() });
        Some(builder.finish(level, &self.schema))
    }

    pub fn memory_bytes(&self) -> usize {
        self.levels.len() * LEVEL_BYTES + 2 * MAX_BUFFERED_BATCHES * self.batch_bytes
    }

    /// How many bytes of a long `text` go into its next row. A piece never ends in `-->`, or the
    /// stitch would take it for an element that a comment trails.
    fn piece_bytes(&self, text: &[u8]) -> usize {
        let bytes = whole_chars(text, self.batch_bytes);
        bytes - usize::from(text[..bytes].ends_with(b"-->"))
    }

    /// Counts `rows` more rows in `level`, and returns the ids of the first of them.
    #[inline]
    fn assign_ids(&mut self, level: usize, rows: u64) -> RowIds {
        if self.levels.len() <= level {
            self.levels.resize_with(level + 1, LevelBuffer::default);
        }
        let parid = level.checked_sub(1).map_or(0, |above| self.next_id(above));
        let ids = RowIds { parid, id: self.next_id(level) };
        self.levels[level].rows += rows;
        self.levels[level].unclaimed += rows;
        ids
    }

    /// Finishes the batch of `level`, and returns whether it had any row.
    fn flush(&mut self, level: usize) -> bool {
        let builder = &mut self.levels[level].builder;
        let bytes = builder.bytes();
        if bytes > 0 {
            self.buffered_bytes -= bytes;
            self.ready.push_back(ReadyRows::Batch(builder.finish(level, &self.schema)));
        }
        bytes > 0
    }
}
