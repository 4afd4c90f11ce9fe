//! Cutting sorted runs into **windows**: ranges of keys that any thread can merge by itself.
//!
//! The **frontier** is the least key at which the loaded blocks of some run end. No row on disk comes
//! before it, so all loaded rows up to it can be merged. Loading the next block of that run moves it
//! on (forecasting: Knuth, volume 3, 5.4.6). So the serial work is a read for each block, and a search
//! in each run for each window. None is done for a row.
//!
//! Memory: a block of each run. A block whose successor has been loaded is **retired**, and those add
//! up to a window.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion_common::Result;

use super::stretch::{KeyedBlock, Stretch, sorted_batches};
use crate::spill::{Blocks, Table};

/// What one window holds, as a multiple of its size: retired blocks, its sort, and its output.
pub(super) const WINDOW_COPIES: usize = 3;
/// The blocks that a merge holds beyond one of each run: a window, and output on its way.
pub(super) const EXTRA_BLOCKS: usize = WINDOW_COPIES + 2;

/// The rows of all runs that lie in one range of keys.
pub(super) struct Window(Vec<Stretch>);

impl Window {
    /// The rows in order, as one batch.
    pub fn merge(self) -> Result<RecordBatch> {
        sorted_batches(&self.0, usize::MAX).next().expect("a window has rows")
    }
}

/// Yields the windows of some runs in order. It reads from disk, so it belongs on a worker thread.
pub(super) struct WindowCutter {
    /// The runs that have blocks left to load. The one at the frontier is on top.
    runs: BinaryHeap<LoadedRun>,
    /// The runs whose loaded rows have all been cut off, and which have more.
    due: Vec<Blocks>,
    /// The loaded rows that are in no window yet.
    uncut: Vec<Stretch>,
    /// Whether rows before the frontier were left over from the last window.
    has_leftovers: bool,
    order_column: usize,
    columns: Vec<usize>,
    window_bytes: usize,
}

/// A run, with the block that was loaded last.
struct LoadedRun {
    block: Arc<KeyedBlock>,
    unread: Blocks,
}

impl WindowCutter {
    /// A cutter whose windows take up to `window_bytes`, and give `columns`.
    pub fn new(
        runs: Vec<Table>,
        order_column: usize,
        columns: Vec<usize>,
        window_bytes: usize,
    ) -> Self {
        let due = runs.into_iter().map(Table::into_blocks).collect();
        let (runs, uncut, has_leftovers) = Default::default();
        Self { runs, due, uncut, has_leftovers, order_column, columns, window_bytes }
    }

    pub fn next(&mut self) -> Result<Option<Window>> {
        while !(self.uncut.is_empty() && self.due.is_empty() && self.runs.is_empty()) {
            self.move_frontier()?;
            let window = self.cut();
            if !window.is_empty() {
                return Ok(Some(Window(window)));
            }
        }
        Ok(None)
    }

    /// Loads the blocks that are due, and then nearly a window's worth in all.
    fn move_frontier(&mut self) -> Result<()> {
        let mut loaded_bytes = 0;
        while let Some(run) = self.due.pop() {
            loaded_bytes += self.load(run)?;
        }
        while let Some(bytes) = self.runs.peek().map(|run| run.block.memory_bytes)
            && !self.has_leftovers
            && loaded_bytes + bytes <= self.window_bytes / 8 * 7
            && let Some(run) = self.runs.pop()
        {
            loaded_bytes += self.load(run.unread)?.max(bytes);
        }
        Ok(())
    }

    /// Loads the next of the `unread` blocks, and gives its size.
    fn load(&mut self, mut unread: Blocks) -> Result<usize> {
        let Some(batch) = unread.next().map(|block| block.load()).transpose()? else {
            return Ok(0);
        };
        let block = KeyedBlock::new(&batch, self.order_column, &self.columns)?;
        if !unread.is_empty() {
            self.runs.push(LoadedRun { block: Arc::clone(&block), unread });
        }
        let bytes = block.memory_bytes;
        self.uncut.push(Stretch::whole(block));
        Ok(bytes)
    }

    /// Takes the rows up to the frontier, or as many of the first as fit a window.
    fn cut(&mut self) -> Vec<Stretch> {
        let frontier = self.runs.peek().map(|run| run.block.last_key());
        let end_of = |stretch: &Stretch| match frontier {
            Some(frontier) => stretch.partition_point(stretch.rows.end, |key| key <= frontier),
            None => stretch.rows.end,
        };
        let mut ends: Vec<_> = self.uncut.iter().map(end_of).collect();
        self.has_leftovers = false;
        while self.shrink(&mut ends) {
            self.has_leftovers = true;
        }
        if !self.has_leftovers {
            self.due.extend(self.runs.pop().map(|run| run.unread));
        }
        let cut_off = |(stretch, end): (&mut Stretch, usize)| {
            let rows = std::mem::replace(&mut stretch.rows.start, end)..end;
            (!rows.is_empty()).then(|| Stretch { block: Arc::clone(&stretch.block), rows })
        };
        let window = self.uncut.iter_mut().zip(ends).filter_map(cut_off).collect();
        self.uncut.retain(|stretch| !stretch.rows.is_empty());
        window
    }

    /// Lowers the `ends` of the uncut stretches if they give too large a window, and tells whether it
    /// did. At least one row stays.
    fn shrink(&self, ends: &mut [usize]) -> bool {
        let (mut bytes, mut rows, mut largest) = (0, 0, (0, 0));
        for (at, (stretch, &end)) in self.uncut.iter().zip(&*ends).enumerate() {
            let own_bytes = stretch.bytes_before(end);
            (bytes, rows) = (bytes + own_bytes, rows + end - stretch.rows.start);
            largest = largest.max((own_bytes, at));
        }
        if bytes <= self.window_bytes || rows <= 1 {
            return false;
        }
        let (at, Stretch { block, rows }) = (largest.1, &self.uncut[largest.1]);
        let row = rows.start + (ends[at] - rows.start) * (self.window_bytes / 8 * 7) / bytes;
        for (stretch, end) in self.uncut.iter().zip(&mut *ends) {
            *end = stretch.partition_point(*end, |key| key < block.key(row));
        }
        let is_least = self.uncut.iter().zip(&*ends).all(|(it, end)| it.rows.start == *end);
        ends[at] = row + usize::from(is_least && row == rows.start);
        true
    }
}

impl Ord for LoadedRun {
    fn cmp(&self, other: &Self) -> Ordering {
        other.block.last_key().cmp(self.block.last_key())
    }
}

impl PartialOrd for LoadedRun {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for LoadedRun {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for LoadedRun {}
