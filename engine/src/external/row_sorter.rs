//! Rows of any length, to be read back in order.

use std::collections::VecDeque;

use datafusion_common::Result;
use futures::FutureExt;
use futures::executor::block_on;
use futures::future::BoxFuture;

use super::{Driver, USUAL_BYTES};
use crate::columns::{BinaryColumn, ORDER, PAYLOAD, schema_of};
use crate::sort::rows::{RowBuffer, RowCursor};
use crate::sort::{RunFormer, sort_by_bytes};
use crate::spill::{StoredBlock, TableBuilder};

/// The rows that a sorter starts with room for. Most sort a few siblings.
const USUAL_ROWS: usize = 32;
/// How many blocks of one sorter the workers may be storing at once.
const BLOCKS_UNDER_WAY: usize = 2;

/// Sorts rows of a sort key, called their order, and a payload. Both are bytes. No order may be a
/// proper prefix of another.
pub struct RowSorter<'d> {
    pub(super) driver: &'d Driver,
    block: RowBuffer,
    /// The full blocks, once there is more than one.
    overflow: Option<Box<TableBuilder>>,
    /// Takes the place of `overflow` in a sorter that is sorted while it is filled.
    former: Option<Box<RunFormer>>,
    /// The blocks that workers are storing for `overflow`, if this sorter leaves that to them.
    storing: Option<VecDeque<BoxFuture<'static, Result<StoredBlock>>>>,
}

/// Rows in order, to be read once.
pub enum SortedRows {
    /// Few enough rows to be in one block.
    Held {
        /// The rows, as they were pushed.
        block: RowBuffer,
        /// The indexes of the rows that are left, the next one last.
        places: Vec<u64>,
    },
    /// Rows from a table or from the last merge of an external sort.
    Merged(Box<RowCursor>),
    /// Several sequences, each in order, which are merged as they are read.
    Interleaved {
        /// The sequences.
        parts: Vec<SortedRows>,
        /// The index of the sequence whose row has been peeked at.
        next: Option<usize>,
    },
}

impl<'d> RowSorter<'d> {
    /// An empty sorter.
    pub fn new(driver: &'d Driver) -> Self {
        Self { driver, block: RowBuffer::default(), overflow: None, former: None, storing: None }
    }

    /// A sorter for about `bytes` that forms runs while it is filled, which saves spilling the rows
    /// twice.
    ///
    /// It holds the memory of a sort, so it has to [pause](Self::pause) for any other.
    pub fn forming_runs(driver: &'d Driver, bytes: usize) -> Self {
        let former = || RunFormer::new(driver.sorter(schema_of(&[ORDER, PAYLOAD]), bytes)).into();
        Self { former: (bytes > driver.held_bytes).then(former), ..Self::new(driver) }
    }

    /// Another empty sorter on the same driver, for rows that come in order and are read with
    /// [`Self::into_pushed`]. If this one forms runs, the workers store the new one's blocks.
    pub(super) fn for_ascending_run(&self) -> Self {
        Self { storing: self.former.as_ref().map(|_| VecDeque::new()), ..Self::new(self.driver) }
    }

    /// Gives up the memory for forming runs until the next row is pushed.
    pub fn pause(&mut self) -> Result<()> {
        self.former.as_mut().map_or(Ok(()), |former| block_on(former.pause()))
    }

    /// Whether no row has been pushed. A sorter that forms runs never counts as empty.
    pub fn is_empty(&self) -> bool {
        self.block.rows() == 0 && self.overflow.is_none() && self.former.is_none()
    }

    /// Adds a row with `order`, whose payload `write_payload` appends to the buffer that it is
    /// given.
    #[inline]
    pub fn push(&mut self, order: &[u8], write_payload: impl FnOnce(&mut Vec<u8>)) -> Result<()> {
        self.prepare_block();
        self.block.order.values.extend_from_slice(order);
        write_payload(&mut self.block.payload.values);
        self.block.end_row();
        if self.block.bytes() < self.driver.held_bytes {
            return Ok(());
        }
        self.driver.make_room_for(self.block.bytes())?;
        // A long row is spilled in parts only if it has a block to itself.
        if self.block.bytes() / 4 > self.driver.held_bytes && self.block.rows() > 1 {
            let earlier = self.block.split_before_last();
            let long = std::mem::replace(&mut self.block, earlier);
            self.flush()?;
            self.block = long;
        }
        // The next block will be like this one, and growing to that would copy it twice.
        let (rows, held_bytes) = (self.block.rows(), self.driver.held_bytes);
        let like = |column: &BinaryColumn| {
            let bytes = column.values.len().min(held_bytes);
            BinaryColumn::with_capacity(rows + rows / 8, bytes + bytes / 8 + 1)
        };
        let next = (like(&self.block.order), like(&self.block.payload));
        self.flush()?;
        (self.block.order, self.block.payload) = next;
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        if let (Some(storing), Some(table)) = (&mut self.storing, &mut self.overflow) {
            let is_long = self.block.bytes() / 2 > self.driver.held_bytes;
            self.driver.check_wanted()?;
            storing.extend(
                self.block
                    .finish()
                    .map(|batch| table.start_storing(batch, &self.driver.scratch).boxed()),
            );
            return self.await_stored(if is_long { 0 } else { BLOCKS_UNDER_WAY });
        }
        let Some(former) = &mut self.former else {
            return self.driver.overflow(&mut self.block, &mut self.overflow);
        };
        self.driver.check_wanted()?;
        self.block.finish().map_or(Ok(()), |batch| block_on(former.push(batch)))
    }

    fn await_stored(&mut self, left: usize) -> Result<()> {
        while let (Some(storing), Some(table)) = (&mut self.storing, &mut self.overflow)
            && storing.len() > left
            && let Some(stored) = storing.pop_front()
        {
            table.push_stored(block_on(stored)?, &self.driver.scratch)?;
        }
        Ok(())
    }

    /// Adds a row that sorts by `numbers`, of which every row of this sorter has as many.
    #[inline]
    pub fn push_at<const N: usize>(
        &mut self,
        numbers: [u64; N],
        write_payload: impl FnOnce(&mut Vec<u8>),
    ) -> Result<()> {
        self.prepare_block();
        self.block.push_numbers(numbers);
        self.push(&[], write_payload)
    }

    /// Gives a new block its capacity at once. Growing step by step takes the allocator's lock, for
    /// which the workers would queue.
    #[inline]
    fn prepare_block(&mut self) {
        if self.block.order.values.capacity() == 0 {
            (self.block.order, self.block.payload) =
                [(); 2].map(|()| BinaryColumn::with_capacity(USUAL_ROWS, USUAL_BYTES)).into();
        }
    }

    /// The rows in the order in which they were pushed. The sorter must not be one that forms runs.
    pub fn into_pushed(mut self) -> Result<SortedRows> {
        if self.overflow.is_none() {
            let places = (0..self.block.rows() as u64).rev().collect();
            return Ok(SortedRows::Held { block: self.block, places });
        }
        self.flush()?;
        self.await_stored(0)?;
        let table = self.overflow.expect("it has overflowed").finish()?;
        Ok(SortedRows::Merged(RowCursor::new(Box::new(table.into_batches())).into()))
    }

    /// The rows, sorted by their orders.
    pub fn sorted(mut self) -> Result<SortedRows> {
        if self.overflow.is_some() || self.former.is_some() {
            self.flush()?;
        }
        if let Some(former) = self.former {
            let merge = block_on(former.last_merge(vec![0, 1]))?;
            return Ok(SortedRows::Merged(RowCursor::new(Box::new(merge)).into()));
        }
        if let Some(overflow) = self.overflow {
            return Ok(SortedRows::Merged(self.driver.sort(*overflow)?.into()));
        }
        let (block, rows) = (&self.block, self.block.rows());
        let mut places: Vec<u64> = (0..rows as u64).collect();
        if rows > 1 {
            sort_by_bytes(&mut places, rows, |row| block.order.value(row));
            places.reverse();
        }
        Ok(SortedRows::Held { block: self.block, places })
    }
}

impl Default for SortedRows {
    fn default() -> Self {
        Self::Held { block: RowBuffer::default(), places: Vec::new() }
    }
}

impl SortedRows {
    /// The order and the payload of the next row.
    #[inline]
    pub fn peek(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        Ok(match self {
            Self::Held { block, places } => places
                .last()
                .map(|&row| (block.order.value(row as usize), block.payload.value(row as usize))),
            Self::Merged(cursor) => cursor.has_row()?.then(|| (cursor.order(), cursor.payload())),
            Self::Interleaved { parts, next } => return Self::peek_least(parts, next),
        })
    }

    fn peek_least<'a>(
        parts: &'a mut [Self],
        next: &mut Option<usize>,
    ) -> Result<Option<(&'a [u8], &'a [u8])>> {
        if let Some(part) = *next {
            return parts[part].peek();
        }
        let mut least = None;
        for (number, part) in parts.iter_mut().enumerate() {
            let row = part.peek()?;
            if row.is_some_and(|(order, _)| least.is_none_or(|(other, _)| order < other)) {
                (least, *next) = (row, Some(number));
            }
        }
        Ok(least)
    }

    /// Moves past the row that [`Self::peek`] has given.
    #[inline]
    pub fn advance(&mut self) {
        match self {
            Self::Held { places, .. } => drop(places.pop()),
            Self::Merged(cursor) => cursor.advance(),
            Self::Interleaved { parts, next } => {
                parts[next.take().expect("a row has been peeked at")].advance()
            }
        }
    }

    /// Takes rows until their payloads have `bytes` or none is left, and gives the payloads joined.
    pub fn take_payloads(&mut self, bytes: usize) -> Result<Vec<u8>> {
        let mut joined = Vec::new();
        while joined.len() < bytes
            && let Some((_, payload)) = self.peek()?
        {
            joined.extend_from_slice(payload);
            self.advance();
        }
        Ok(joined)
    }

    /// Visits the order and the payload of each row, for as long as the orders start with `stem`.
    #[inline]
    pub fn for_each_with_prefix(
        &mut self,
        stem: &[u8],
        mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>,
    ) -> Result<()> {
        while let Some((order, payload)) = self.peek()?.filter(|(order, _)| order.starts_with(stem))
        {
            visit(order, payload)?;
            self.advance();
        }
        Ok(())
    }
}
