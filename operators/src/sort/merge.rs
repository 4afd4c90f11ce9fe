//! Merging sorted runs, one block of each at a time.

use std::mem;
use std::ops::Range;

use arrow::array::{Array, AsArray, BinaryArray, RecordBatch};
use datafusion_common::Result;

use super::gather::{Gather, RowSizes};
use super::tournament::Tournament;
use crate::Table;
use crate::spill::{Blocks, batch_bytes};

/// Blocks that are used up, but whose rows have yet to be copied, are held up to this many.
const MAX_RETIRED_BLOCKS: usize = 2;

/// What a merge holds beyond a block of each run: retired blocks, and output on its way.
pub(super) const EXTRA_BLOCKS: usize = MAX_RETIRED_BLOCKS + 3;

/// Yields the rows of all runs in order. Its work belongs on a worker thread.
pub(super) struct Merge {
    cursors: Vec<Cursor>,
    /// Among the cursors. A run that has ended leaves both.
    tournament: Tournament,
    has_begun: bool,
    /// Each cursor's block, and then the retired ones.
    blocks: Vec<RecordBatch>,
    gather: Gather,
    order_column: usize,
    output_columns: Vec<usize>,
    block_bytes: usize,
}

struct Cursor {
    unread: Blocks,
    /// The current block's `order` column.
    order: BinaryArray,
    sizes: RowSizes,
    /// An index into [`Merge::blocks`].
    block: usize,
    row: usize,
}

impl Cursor {
    #[inline(always)]
    fn key(&self, row: usize) -> &[u8] {
        let offsets = self.order.value_offsets();
        &self.order.value_data()[offsets[row] as usize..offsets[row + 1] as usize]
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
            order: BinaryArray::new_null(0),
            sizes: RowSizes::default(),
            block: 0,
            row: 0,
        };
        let cursors = runs.into_iter().map(cursor).collect();
        let gather = Gather::new(block_bytes);
        Self {
            cursors,
            tournament: Tournament::default(),
            has_begun: false,
            blocks: Vec::new(),
            gather,
            order_column,
            output_columns,
            block_bytes,
        }
    }

    pub fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        if !self.has_begun {
            if let [only] = &mut self.cursors[..] {
                let block = only.unread.next().map(|block| block.load()).transpose()?;
                return Ok(block.map(|block| block.project(&self.output_columns)).transpose()?);
            }
            self.has_begun = true;
            self.load(0..self.cursors.len())?;
        }

        let mut retired_bytes = 0;
        while !self.cursors.is_empty() {
            let winner = self.tournament.winner();
            let cursor = &mut self.cursors[winner];
            let (block, row) = (cursor.block, cursor.row);
            if row == cursor.order.len() {
                // The next block is loaded only once what it replaces can be afforded, or is gone.
                retired_bytes += batch_bytes(&self.blocks[block]);
                if retired_bytes > MAX_RETIRED_BLOCKS * self.block_bytes && !self.gather.is_empty()
                {
                    break;
                }
                self.load(winner..winner + 1)?;
                continue;
            }
            if !self.gather.try_push(block, row, cursor.sizes.row(row)) {
                break;
            }
            cursor.sizes.prefetch_after(row);
            cursor.row += 1;
            if cursor.row < cursor.order.len() {
                let cursors = &self.cursors;
                self.tournament.replay(cursors[winner].key(row), |cursor| {
                    cursors[cursor].key(cursors[cursor].row)
                });
            }
        }
        if self.gather.is_empty() {
            return Ok(None);
        }
        let batch = self.gather.finish(&self.blocks.iter().collect::<Vec<_>>())?;
        self.drop_retired_blocks();
        Ok(Some(batch))
    }

    /// Gives `cursors` their next blocks. The keys that their codes would refer to may be gone by
    /// now, so the tournament starts afresh.
    fn load(&mut self, cursors: Range<usize>) -> Result<()> {
        for cursor in &mut self.cursors[cursors] {
            (cursor.order, cursor.sizes) = (BinaryArray::new_null(0), RowSizes::default());
            if let Some(unread) = cursor.unread.next() {
                let block = unread.load()?;
                cursor.order = block.column(self.order_column).as_binary().clone();
                (cursor.sizes, cursor.block, cursor.row) =
                    (RowSizes::of(&block), self.blocks.len(), 0);
                self.blocks.push(block.project(&self.output_columns)?);
            }
        }
        self.cursors.retain(|cursor| !cursor.order.is_empty());
        let cursors = &self.cursors;
        self.tournament.start(cursors.len(), |cursor| cursors[cursor].key(cursors[cursor].row));
        Ok(())
    }

    fn drop_retired_blocks(&mut self) {
        let blocks = mem::take(&mut self.blocks);
        for cursor in &mut self.cursors {
            let mut block = blocks[cursor.block].clone();
            if cursor.row == cursor.order.len() {
                block = RecordBatch::new_empty(block.schema());
                (cursor.order, cursor.sizes, cursor.row) =
                    (BinaryArray::new_null(0), RowSizes::default(), 0);
            }
            cursor.block = self.blocks.len();
            self.blocks.push(block);
        }
    }
}
