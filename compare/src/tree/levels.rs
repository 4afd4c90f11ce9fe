//! The children of stored elements, on their way into one table for each level.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion_common::Result;
use datafusion_physical_plan::metrics::SpillMetrics;
use slicesort_common::packing::{Packed, push_number};
use slicesort_engine::columns::{BinaryColumn, PAYLOAD, schema_of};
use slicesort_engine::spill::{Scratch, Table, TableBuilder};

/// Deep documents have many levels, so together they buffer no more than this many blocks.
const MAX_BUFFERED_BLOCKS: usize = 3;
/// The least buffer for each level, if memory allows. Smaller blocks would be mostly overhead.
const LEAST_BLOCK_BYTES: usize = 2 << 10;
/// Those least buffers together take at most one part in this many of the memory.
const BUFFER_SHARES: usize = 16;
/// About what a level takes besides its buffer.
const LEVEL_BYTES: usize = 2 << 10;

/// Nodes that follow each other in a level. None of them is cut between two blocks.
#[derive(Clone, Copy)]
pub(super) struct Range {
    pub level: usize,
    pub block: u64,
    pub offset: usize,
    pub bytes: u64,
}

impl Range {
    pub fn pack(&self, out: &mut Vec<u8>) {
        for number in [self.level as u64, self.block, self.offset as u64, self.bytes] {
            push_number(number, out);
        }
    }

    pub fn unpack(mut packed: Packed) -> Self {
        let [level, block, offset, bytes] = [(); 4].map(|()| packed.number());
        Self { level: level as usize, block, offset: offset as usize, bytes }
    }
}

/// A set of levels. Those past the 64th always count as members.
#[derive(Clone, Copy, Default)]
pub(super) struct LevelSet(u64);

impl LevelSet {
    #[inline(always)]
    pub fn add_if(&mut self, level: usize, condition: bool) {
        self.0 |= u64::from(condition).unbounded_shl(level as u32);
    }

    pub fn has(self, level: usize) -> bool {
        (!self.0).unbounded_shr(level as u32) & 1 == 0
    }
}

/// What is known of the nodes in a tree's levels.
#[derive(Clone, Copy, Default)]
pub(super) struct LevelSummary {
    /// The levels that have the children of several elements.
    pub shared: LevelSet,
    /// The levels that have more than texts and elements with keys.
    pub irregular: LevelSet,
}

/// Builds the table of each level of a tree.
pub(super) struct Levels {
    scratch: Arc<Scratch>,
    spills: SpillMetrics,
    schema: SchemaRef,
    levels: Vec<Level>,
    buffered_bytes: usize,
}

/// One level's table, and the nodes that are not yet a block of it.
struct Level {
    buffer: BinaryColumn,
    table: TableBuilder,
    blocks: u64,
}

impl Levels {
    pub fn new(scratch: Arc<Scratch>, spills: SpillMetrics) -> Self {
        Self {
            scratch,
            spills,
            schema: schema_of(&[PAYLOAD]),
            levels: Vec::new(),
            buffered_bytes: 0,
        }
    }

    /// The empty range at the end of `level`, which is at most one below the deepest so far.
    pub fn end_of(&mut self, level: usize) -> Range {
        if level == self.levels.len() {
            let table = TableBuilder::new(
                format!("level {level}"),
                Arc::clone(&self.schema),
                self.spills.clone(),
            );
            self.levels.push(Level { buffer: BinaryColumn::default(), table, blocks: 0 });
        }
        let Level { buffer, blocks, .. } = &self.levels[level];
        Range { level, block: *blocks, offset: buffer.values.len(), bytes: 0 }
    }

    /// Appends `node` to a level, and extends `range`, which must reach to that level's end.
    #[inline]
    pub fn push(&mut self, range: &mut Range, node: &[u8]) -> Result<()> {
        let block_bytes = self.scratch.budget().block_bytes();
        if self.levels[range.level].buffer.values.len() + node.len() > block_bytes {
            self.flush(range.level)?;
            self.levels[range.level].buffer.values.reserve_exact(block_bytes.max(node.len()));
        }
        self.levels[range.level].buffer.values.extend_from_slice(node);
        range.bytes += node.len() as u64;
        self.buffered_bytes += node.len();
        if node.len() > 2 * block_bytes {
            self.scratch.expect_value_here(node.len())?;
        }
        if self.buffered_bytes > self.max_buffered_bytes() { self.flush_all() } else { Ok(()) }
    }

    pub fn memory_bytes(&self) -> usize {
        self.levels.len() * LEVEL_BYTES + 2 * self.max_buffered_bytes()
    }

    #[inline]
    fn max_buffered_bytes(&self) -> usize {
        let budget = self.scratch.budget();
        let for_levels =
            (self.levels.len() * LEAST_BLOCK_BYTES).min(budget.memory_bytes() / BUFFER_SHARES);
        for_levels.max(MAX_BUFFERED_BLOCKS * budget.block_bytes())
    }

    pub fn finish(mut self) -> Result<Vec<Table>> {
        self.flush_all()?;
        self.levels.into_iter().map(|level| level.table.finish()).collect()
    }

    fn flush_all(&mut self) -> Result<()> {
        (0..self.levels.len()).try_for_each(|level| self.flush(level))
    }

    fn flush(&mut self, level: usize) -> Result<()> {
        let Level { buffer, table, blocks } = &mut self.levels[level];
        if buffer.values.is_empty() {
            return Ok(());
        }
        self.buffered_bytes -= buffer.values.len();
        *blocks += 1;
        buffer.end_value();
        table.push(
            RecordBatch::try_new(Arc::clone(&self.schema), vec![buffer.finish()])?,
            &self.scratch,
        )
    }
}
