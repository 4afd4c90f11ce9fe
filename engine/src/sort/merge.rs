//! Merging sorted runs, one block of each at a time.

use std::mem;
use std::sync::Arc;

use arrow::array::{Array, AsArray, BinaryArray, RecordBatch};
use datafusion_common::Result;

use super::gather::{Gather, RowSizes, prefetch};
use super::tournament::Tournament;
use crate::spill::{Blocks, Table, batch_bytes};

/// A block is retired when it is used up but its rows are still to be copied. This many batches'
/// worth may be.
const MAX_RETIRED_BLOCKS: usize = 2;

/// The blocks that a merge holds beyond one of each run: retired blocks, and output on its way.
pub(super) const EXTRA_BLOCKS: usize = MAX_RETIRED_BLOCKS + 3;

/// Yields the rows of all runs in order. Its work belongs on a worker thread.
pub(super) struct RunMerge {
    cursors: Vec<RunCursor>,
    /// Finds the cursor with the least key. A run that has ended leaves it, and `cursors` too.
    tournament: Tournament,
    has_begun: bool,
    /// Each cursor's block, and then the retired ones.
    blocks: Vec<Arc<RecordBatch>>,
    gather: Gather,
    order_column: usize,
    output_columns: Vec<usize>,
    batch_bytes: usize,
}

/// The rows of the next batch, which any thread can copy out.
pub(super) struct Picked {
    blocks: Vec<Arc<RecordBatch>>,
    gather: Gather,
}

impl Picked {
    pub fn gather(mut self) -> Result<RecordBatch> {
        self.gather.finish(&self.blocks.iter().map(|block| &**block).collect::<Vec<_>>())
    }
}

/// The position of a merge in one run.
struct RunCursor {
    unread: Blocks,
    /// The current block's `order` column.
    order: BinaryArray,
    sizes: RowSizes,
    /// An index into [`RunMerge::blocks`].
    block: usize,
    row: usize,
}

impl RunCursor {
    #[inline(always)]
    fn key(&self, row: usize) -> &[u8] {
        let offsets = self.order.value_offsets();
        &self.order.value_data()[offsets[row] as usize..offsets[row + 1] as usize]
    }
}

impl RunMerge {
    pub fn new(
        runs: Vec<Table>,
        order_column: usize,
        output_columns: Vec<usize>,
        batch_bytes: usize,
    ) -> Self {
        let cursor = |run: Table| RunCursor {
            unread: run.into_blocks(),
            order: BinaryArray::new_null(0),
            sizes: RowSizes::default(),
            block: 0,
            row: 0,
        };
        let cursors = runs.into_iter().map(cursor).collect();
        let gather = Gather::new(batch_bytes);
        Self {
            cursors,
            tournament: Tournament::default(),
            has_begun: false,
            blocks: Vec::new(),
            gather,
            order_column,
            output_columns,
            batch_bytes,
        }
    }

    pub fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        if let (false, [only]) = (self.has_begun, &mut self.cursors[..]) {
            let block = only.unread.next().map(|block| block.load()).transpose()?;
            return Ok(block.map(|block| block.project(&self.output_columns)).transpose()?);
        }
        self.pick()?.map(Picked::gather).transpose()
    }

    /// Chooses the rows of the next batch, without copying them.
    pub fn pick(&mut self) -> Result<Option<Picked>> {
        if !mem::replace(&mut self.has_begun, true) {
            (0..self.cursors.len()).try_for_each(|cursor| self.load(cursor))?;
            self.restart();
        }

        let mut retired_bytes = 0;
        while !self.cursors.is_empty() {
            let winner = self.tournament.winner();
            let cursor = &mut self.cursors[winner];
            let (block, row) = (cursor.block, cursor.row);
            if row == cursor.order.len() {
                // The next block is loaded only once what it replaces can be afforded, or is gone.
                retired_bytes += batch_bytes(&self.blocks[block]);
                if retired_bytes > MAX_RETIRED_BLOCKS * self.batch_bytes && !self.gather.is_empty()
                {
                    break;
                }
                self.refill(winner)?;
                continue;
            }
            if !self.gather.try_push(block, row, cursor.sizes.row(row)) {
                break;
            }
            cursor.sizes.prefetch_after(row);
            prefetch(cursor.key(row).as_ptr_range().end.wrapping_add(96));
            cursor.row += 1;
            if cursor.row < cursor.order.len() {
                let cursors = &self.cursors;
                self.tournament.replay(cursors[winner].key(row), |cursor| {
                    cursors[cursor].key(cursors[cursor].row)
                });
            }
        }
        Ok((!self.gather.is_empty())
            .then(|| Picked { blocks: self.take_blocks(), gather: self.gather.take() }))
    }

    /// Moves the `winner` on to its next block. The tournament needs its last key to go on, and
    /// starts afresh where that is gone, or is too long to keep.
    fn refill(&mut self, winner: usize) -> Result<()> {
        let cursor = &self.cursors[winner];
        let last = cursor.row.checked_sub(1).map(|row| cursor.key(row));
        let last = last.filter(|key| key.len() <= self.batch_bytes).map(<[u8]>::to_vec);
        self.load(winner)?;
        let cursors = &self.cursors;
        match last.filter(|_| !cursors[winner].order.is_empty()) {
            Some(last) => {
                self.tournament.replay(&last, |cursor| cursors[cursor].key(cursors[cursor].row))
            }
            None => self.restart(),
        }
        Ok(())
    }

    fn load(&mut self, cursor: usize) -> Result<()> {
        let cursor = &mut self.cursors[cursor];
        (cursor.order, cursor.sizes) = (BinaryArray::new_null(0), RowSizes::default());
        if let Some(unread) = cursor.unread.next() {
            let block = unread.load()?;
            cursor.order = block.column(self.order_column).as_binary().clone();
            (cursor.sizes, cursor.block, cursor.row) = (RowSizes::of(&block), self.blocks.len(), 0);
            self.blocks.push(block.project(&self.output_columns)?.into());
        }
        Ok(())
    }

    fn restart(&mut self) {
        self.cursors.retain(|cursor| !cursor.order.is_empty());
        let cursors = &self.cursors;
        self.tournament.start(cursors.len(), |cursor| cursors[cursor].key(cursors[cursor].row));
    }

    /// Gives all blocks for rows to be copied from, and keeps only those that have rows left.
    fn take_blocks(&mut self) -> Vec<Arc<RecordBatch>> {
        let blocks = mem::replace(&mut self.blocks, Vec::with_capacity(self.cursors.len() + 16));
        for cursor in &mut self.cursors {
            let mut block = Arc::clone(&blocks[cursor.block]);
            if cursor.row == cursor.order.len() {
                block = RecordBatch::new_empty(block.schema()).into();
                (cursor.order, cursor.sizes, cursor.row) =
                    (BinaryArray::new_null(0), RowSizes::default(), 0);
            }
            cursor.block = self.blocks.len();
            self.blocks.push(block);
        }
        blocks
    }
}
