//! Records that wait on disk for their turn, when the turns are 0, 1, 2 and so on.
//!
//! This is a radix heap. A record waits in the bucket of the highest digit in which its turn differs
//! from the current one, and so is moved at most once for each digit.

use std::collections::BTreeMap;

use datafusion_common::Result;
use slicesort_engine::columns::ORDER;
use slicesort_engine::sort::rows::{RowBuffer, RowCursor, numbers};
use slicesort_engine::spill::{Table, TableBuilder};

use crate::hierarchy::runner::StepRunner;

const DIGIT_BITS: u32 = 5;
/// All buckets of one digit together buffer this many blocks.
const BLOCKS_PER_DIGIT: usize = 8;

/// Records of numbers that are being appended to a table.
pub(super) struct RecordWriter<'r> {
    runner: &'r StepRunner,
    block: RowBuffer,
    table: TableBuilder,
}

impl<'r> RecordWriter<'r> {
    pub fn new(runner: &'r StepRunner) -> Self {
        Self { runner, block: RowBuffer::default(), table: runner.new_table(&[ORDER]) }
    }

    #[inline]
    pub fn push<const N: usize>(&mut self, record: [u64; N]) -> Result<()> {
        self.block.push_numbers(record);
        self.end_record()
    }

    pub fn finish(mut self) -> Result<Table> {
        self.flush().and_then(|()| self.table.finish())
    }

    #[inline]
    fn end_record(&mut self) -> Result<()> {
        self.block.end_record();
        let max_bytes =
            (BLOCKS_PER_DIGIT * self.runner.scratch.budget().block_bytes()) >> DIGIT_BITS;
        if self.block.bytes() < max_bytes { Ok(()) } else { self.flush() }
    }

    fn flush(&mut self) -> Result<()> {
        self.block.finish().map_or(Ok(()), |batch| self.table.push(batch, &self.runner.scratch))
    }
}

/// A queue of records whose first number is their turn.
pub(super) struct RadixQueue<'r> {
    runner: &'r StepRunner,
    /// The turn that was taken last, or 0.
    turn: u64,
    /// The buckets, by the place of a digit and its value.
    buckets: BTreeMap<(u32, u64), RecordWriter<'r>>,
}

impl<'r> RadixQueue<'r> {
    pub fn new(runner: &'r StepRunner) -> Self {
        Self { runner, turn: 0, buckets: BTreeMap::new() }
    }

    /// Adds a record whose turn has not been taken.
    #[inline]
    pub fn push<const N: usize>(&mut self, record: [u64; N]) -> Result<()> {
        self.bucket_for(record[0]).push(record)
    }

    /// Takes the records of `turn`. No earlier turn may have any left.
    pub fn take(&mut self, turn: u64) -> Result<Table> {
        let (place, digit) = self.bucket_of(turn);
        self.turn = turn;
        if place > 0 {
            let mut records = RowCursor::new(Box::new(self.remove((place, digit))?.into_batches()));
            while records.has_row()? {
                let [turn] = numbers(records.order());
                let bucket = self.bucket_for(turn);
                bucket.block.order.values.extend_from_slice(records.order());
                bucket.end_record()?;
                records.advance();
            }
        }
        self.remove(self.bucket_of(turn))
    }

    #[inline]
    fn bucket_of(&self, turn: u64) -> (u32, u64) {
        let place = (turn ^ self.turn).checked_ilog2().unwrap_or(0) / DIGIT_BITS;
        (place, turn >> (place * DIGIT_BITS) & ((1 << DIGIT_BITS) - 1))
    }

    #[inline]
    fn bucket_for(&mut self, turn: u64) -> &mut RecordWriter<'r> {
        self.buckets.entry(self.bucket_of(turn)).or_insert_with(|| RecordWriter::new(self.runner))
    }

    fn remove(&mut self, bucket: (u32, u64)) -> Result<Table> {
        self.buckets.remove(&bucket).unwrap_or_else(|| RecordWriter::new(self.runner)).finish()
    }
}
