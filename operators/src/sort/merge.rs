//! Merging sorted runs, one block of each at a time.

use std::mem;

use arrow::array::{Array, AsArray, BinaryArray, RecordBatch};
use datafusion_common::Result;

use super::gather::{Gather, RowSizes};
use crate::Table;
use crate::spill::{Blocks, batch_bytes};

/// Blocks that are used up, but whose rows have yet to be copied, are held up to this many.
const MAX_RETIRED_BLOCKS: usize = 2;

/// What a merge holds beyond a block of each run: retired blocks, and output on its way.
pub(super) const EXTRA_BLOCKS: usize = MAX_RETIRED_BLOCKS + 3;

/// Yields the rows of all runs in order. Its work belongs on a worker thread.
pub(super) struct Merge {
    cursors: Vec<Cursor>,
    /// A tournament: entry 0 is the cursor with the least row, and the rest lost on the way up.
    losers: Vec<usize>,
    /// Each cursor's block, and then the retired ones.
    blocks: Vec<RecordBatch>,
    gather: Gather,
    order_column: usize,
    output_columns: Vec<usize>,
    block_bytes: usize,
}

struct Cursor {
    unread: Blocks,
    /// The current block's `order` column. `None` before the first block and after the last.
    order: Option<BinaryArray>,
    sizes: RowSizes,
    /// An index into [`Merge::blocks`].
    block: usize,
    row: usize,
}

impl Cursor {
    #[inline(always)]
    fn key(&self) -> Option<&[u8]> {
        self.order.as_ref().map(|order| order.value(self.row))
    }
}

impl Merge {
    pub fn new(
        runs: Vec<Table>,
        order_column: usize,
        output_columns: Vec<usize>,
        block_bytes: usize,
    ) -> Self {
        let cursor = |run: Table| Cursor {
            unread: run.into_blocks(),
            order: None,
            sizes: RowSizes::default(),
            block: 0,
            row: 0,
        };
        let cursors = runs.into_iter().map(cursor).collect();
        let gather = Gather::new(block_bytes);
        Self {
            cursors,
            losers: Vec::new(),
            blocks: Vec::new(),
            gather,
            order_column,
            output_columns,
            block_bytes,
        }
    }

    pub fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        match &mut self.cursors[..] {
            [] => return Ok(None),
            [only] => {
                return only
                    .unread
                    .next()
                    .map(|block| Ok(block.load()?.project(&self.output_columns)?))
                    .transpose();
            }
            _ => {}
        }
        if self.losers.is_empty() {
            (0..self.cursors.len()).try_for_each(|cursor| self.load(cursor))?;
            self.losers = vec![usize::MAX; self.cursors.len()];
            (0..self.cursors.len()).for_each(|cursor| self.replay(cursor));
        }

        let mut retired_bytes = 0;
        loop {
            let winner = self.losers[0];
            let cursor = &mut self.cursors[winner];
            let Some(order) = &cursor.order else { break };
            if cursor.row == order.len() {
                // The next block is loaded only once what it replaces can be afforded, or is gone.
                retired_bytes += batch_bytes(&self.blocks[cursor.block]);
                if retired_bytes > MAX_RETIRED_BLOCKS * self.block_bytes && !self.gather.is_empty()
                {
                    break;
                }
                self.load(winner)?;
            } else if !self.gather.try_push(cursor.block, cursor.row, cursor.sizes.row(cursor.row))
            {
                break;
            } else {
                cursor.row += 1;
                if cursor.row == order.len() {
                    continue;
                }
            }
            self.replay(winner);
        }
        if self.gather.is_empty() {
            return Ok(None);
        }
        let batch = self.gather.finish(&self.blocks.iter().collect::<Vec<_>>())?;
        self.drop_retired_blocks();
        Ok(Some(batch))
    }

    fn load(&mut self, cursor: usize) -> Result<()> {
        let cursor = &mut self.cursors[cursor];
        (cursor.order, cursor.sizes) = (None, RowSizes::default());
        if let Some(unread) = cursor.unread.next() {
            let block = unread.load()?;
            cursor.order = Some(block.column(self.order_column).as_binary().clone());
            (cursor.sizes, cursor.block, cursor.row) = (RowSizes::of(&block), self.blocks.len(), 0);
            self.blocks.push(block.project(&self.output_columns)?);
        }
        Ok(())
    }

    fn drop_retired_blocks(&mut self) {
        let blocks = mem::take(&mut self.blocks);
        for cursor in &mut self.cursors {
            let Some(order) = &mut cursor.order else { continue };
            let mut block = blocks[cursor.block].clone();
            if cursor.row == order.len() {
                block = RecordBatch::new_empty(block.schema());
                (*order, cursor.row) = (BinaryArray::new_null(0), 0);
            }
            cursor.block = self.blocks.len();
            self.blocks.push(block);
        }
    }

    /// Plays `cursor`'s row up the tournament. While that is being built, it takes the first gap.
    #[inline]
    fn replay(&mut self, cursor: usize) {
        let (mut winner, mut winning_key) = (cursor, self.cursors[cursor].key());
        let mut node = (cursor + self.cursors.len()) / 2;
        while node > 0 && self.losers[node] != usize::MAX {
            let key = self.cursors[self.losers[node]].key();
            if key.is_some_and(|key| winning_key.is_none_or(|winning| key < winning)) {
                mem::swap(&mut winner, &mut self.losers[node]);
                winning_key = key;
            }
            node /= 2;
        }
        self.losers[node] = winner;
    }
}
