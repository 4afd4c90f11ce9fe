//! Reading the blocks of a tree's levels.

use std::collections::VecDeque;

use arrow::array::{AsArray, RecordBatch};
use arrow::buffer::Buffer;
use datafusion_common::{Result, internal_datafusion_err};
use futures::TryStreamExt;
use futures::executor::block_on_stream;
use parking_lot::Mutex;
use slicesort_engine::external::Driver;
use slicesort_engine::sort::rows;
use slicesort_engine::spill::Table;

/// Families are read in the order of the other document, so neighbours are asked for again.
const CACHED_BLOCKS: usize = 4;

/// The tables of a tree's levels, with the few blocks that were read last.
pub(super) struct BlockCache(Mutex<CachedLevels>);

struct CachedLevels {
    levels: Vec<Option<Table>>,
    cache: VecDeque<((usize, u64), Buffer)>,
}

impl BlockCache {
    pub fn new(levels: Vec<Table>) -> Self {
        Self(Mutex::new(CachedLevels {
            levels: levels.into_iter().map(Some).collect(),
            cache: VecDeque::new(),
        }))
    }

    pub fn levels(&self) -> usize {
        self.0.lock().levels.len()
    }

    pub fn blocks_in(&self, level: usize) -> u64 {
        // A block is one row.
        self.0.lock().levels[level].as_ref().map_or(0, Table::rows)
    }

    /// The nodes of one block. It is cached unless it is longer than `max_cached_bytes`.
    pub fn block(&self, level: usize, number: u64, max_cached_bytes: usize) -> Result<Buffer> {
        let CachedLevels { levels, cache } = &mut *self.0.lock();
        let known = cache.iter().position(|(key, _)| *key == (level, number));
        let block = match known.and_then(|at| cache.remove(at)) {
            Some((_, block)) => block,
            None => nodes_in(still_there(levels[level].as_ref())?.block(number)?),
        };
        if block.len() <= max_cached_bytes {
            cache.truncate(CACHED_BLOCKS - 1);
            cache.push_front(((level, number), block.clone()));
        }
        Ok(block)
    }

    /// Reads all blocks of `level` for the last time, on workers, and frees their space.
    pub fn drain(
        &self,
        level: usize,
        driver: &Driver,
    ) -> Result<impl Iterator<Item = Result<Buffer>>> {
        let batches = Box::new(still_there(self.0.lock().levels[level].take())?.into_batches());
        let batches = rows::stream(&driver.scratch, &driver.metrics.compute, batches);
        Ok(block_on_stream(Box::pin(batches.map_ok(nodes_in))))
    }

    pub fn release_cache(&self) {
        self.0.lock().cache.clear();
    }
}

fn nodes_in(block: RecordBatch) -> Buffer {
    block.column(0).as_binary::<i32>().values().clone()
}

fn still_there<T>(level: Option<T>) -> Result<T> {
    level.ok_or_else(|| internal_datafusion_err!("a level is read after it has been drained"))
}
