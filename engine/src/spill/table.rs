//! Sequences of blocks, written once and read in order.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion_common::{Result, internal_err};
use datafusion_execution::TaskContext;
use datafusion_physical_expr::LexOrdering;
use datafusion_physical_plan::metrics::{ExecutionPlanMetricsSet, SpillMetrics, Time};
use datafusion_physical_plan::{ExecutionPlan, execute_stream};
use futures::TryStreamExt;

use super::blocks::Block;
use super::file::Extent;
use super::{Scratch, batch_bytes};
use crate::plan::orderings_in;

/// Rows that are held in memory as far as they fit, and in Parquet beyond that.
///
/// Clones share the rows. Scanning the last clone frees each block as it is read.
#[derive(Debug, Clone)]
pub struct Table(Arc<TableBuilder>);

/// A [`Table`] that batches are still being appended to. Each batch becomes one block.
#[derive(Debug)]
pub struct TableBuilder {
    name: String,
    schema: SchemaRef,
    /// The orders that the rows are known to be in.
    orderings: Vec<LexOrdering>,
    metrics: SpillMetrics,
    entries: VecDeque<TableEntry>,
    blocks: u64,
    /// How many of the last entries are blocks that were spilled whole, and could share an index.
    unindexed: usize,
    rows: u64,
    bytes: usize,
    largest_block_bytes: usize,
}

/// One block of a table, or a stretch of them.
#[derive(Debug, Clone)]
enum TableEntry {
    Block {
        number: u64,
        block: Block,
    },
    /// Many spilled blocks, whose list is spilled too, or it would outgrow the memory in the end.
    Index {
        list: Arc<Extent>,
        /// The number of the first block that the list has.
        first_listed: u64,
        /// The numbers of the blocks that belong to this entry.
        numbers: Range<u64>,
    },
}

impl TableEntry {
    fn numbers(&self) -> Range<u64> {
        match self {
            Self::Block { number, .. } => *number..number + 1,
            Self::Index { numbers, .. } => numbers.clone(),
        }
    }

    /// The block with `number`. Its space is freed after it only if this `is_last_reader`.
    fn block(&self, number: u64, is_last_reader: bool) -> Result<Block> {
        match self {
            Self::Block { block, .. } => Ok(block.clone()),
            Self::Index { list, first_listed, .. } => {
                Ok(list.read_listed((number - first_listed) as usize, is_last_reader)?.into())
            }
        }
    }
}

/// A batch that is stored in memory or on disk, and has yet to be appended to its table.
pub struct StoredBlock {
    block: Block,
    pub(crate) rows: usize,
    pub(crate) bytes: usize,
}

impl StoredBlock {
    /// Stores a batch that has rows. This may write to disk, so it belongs on a worker thread.
    pub fn new(batch: RecordBatch, scratch: &Scratch, metrics: &SpillMetrics) -> Result<Self> {
        let (rows, bytes) = (batch.num_rows(), batch_bytes(&batch));
        scratch.blocks.keep(batch, metrics).map(|block| Self { block, rows, bytes })
    }
}

impl TableBuilder {
    /// An empty table, whose spills count in `metrics`.
    pub fn new(name: String, schema: SchemaRef, metrics: SpillMetrics) -> Self {
        Self {
            name,
            schema,
            orderings: Vec::new(),
            metrics,
            entries: VecDeque::new(),
            blocks: 0,
            unindexed: 0,
            rows: 0,
            bytes: 0,
            largest_block_bytes: 0,
        }
    }

    /// An empty table that counts its own spills.
    pub fn standalone(name: String, schema: SchemaRef) -> Self {
        Self::new(name, schema, SpillMetrics::new(&ExecutionPlanMetricsSet::new(), 0))
    }

    /// Declares that the rows will be appended in each of `orderings`, which a scan then has.
    pub fn with_orderings(self, orderings: impl IntoIterator<Item = LexOrdering>) -> Self {
        Self { orderings: orderings.into_iter().collect(), ..self }
    }

    /// Appends a batch that has rows. This may write to disk, so it belongs on a worker thread.
    pub fn push(&mut self, batch: RecordBatch, scratch: &Scratch) -> Result<()> {
        self.push_stored(StoredBlock::new(batch, scratch, &self.metrics)?, scratch)
    }

    /// Starts storing a batch on a worker thread, for [`Self::push_stored`].
    pub fn start_storing(
        &self,
        batch: RecordBatch,
        scratch: &Arc<Scratch>,
    ) -> impl Future<Output = Result<StoredBlock>> + use<> {
        let (shared, metrics) = (Arc::clone(scratch), self.metrics.clone());
        scratch.run(&Time::new(), move || StoredBlock::new(batch, &shared, &metrics))
    }

    /// Appends a block that [`Self::start_storing`] has stored.
    pub fn push_stored(&mut self, stored: StoredBlock, scratch: &Scratch) -> Result<()> {
        if !stored.block.is_extent() || self.unindexed == scratch.budget().blocks_per_index() {
            self.index()?;
        }
        self.unindexed += usize::from(stored.block.is_extent());
        self.entries.push_back(TableEntry::Block { number: self.blocks, block: stored.block });
        self.blocks += 1;
        self.rows += stored.rows as u64;
        self.bytes += stored.bytes;
        self.largest_block_bytes = self.largest_block_bytes.max(stored.bytes);
        Ok(())
    }

    /// Ends the table.
    pub fn finish(mut self) -> Result<Table> {
        self.index()?;
        self.entries.shrink_to_fit();
        Ok(Table(Arc::new(self)))
    }

    /// How many blocks have been appended, which is the number of the next.
    pub(crate) fn blocks(&self) -> u64 {
        self.blocks
    }

    /// Ends the table, which is to be read in parts.
    pub(crate) fn into_parts(mut self) -> Result<TableParts> {
        self.index()?;
        let entries = self.entries.drain(..).map(|entry| (entry.numbers().end, entry)).collect();
        Ok(TableParts { entries, whole: self })
    }

    /// Replaces the last spilled blocks by one index on disk, if there are enough of them.
    fn index(&mut self) -> Result<()> {
        const MIN_BLOCKS: usize = 4;
        let count = std::mem::take(&mut self.unindexed);
        if count >= MIN_BLOCKS {
            let extents =
                self.entries.drain(self.entries.len() - count..).map(|entry| match entry {
                    TableEntry::Block { block, .. } => block.into_extent(),
                    TableEntry::Index { .. } => None,
                });
            let extents = extents.collect::<Option<_>>().expect("`unindexed` counts plain extents");
            let list = Arc::new(Extent::write_index(extents)?);
            let numbers = self.blocks - count as u64..self.blocks;
            self.entries.push_back(TableEntry::Index {
                list,
                first_listed: numbers.start,
                numbers,
            });
        }
        Ok(())
    }
}

impl Table {
    /// Runs `plan` and keeps its output. `name` shows in the plans that scan the table.
    ///
    /// # Errors
    ///
    /// If `context` has no [`Scratch`], the plan fails, or its rows cannot be spilled.
    pub async fn collect(
        name: &str,
        plan: Arc<dyn ExecutionPlan>,
        context: &Arc<TaskContext>,
    ) -> Result<Self> {
        let scratch = Scratch::of(context)?;
        let mut table = TableBuilder::standalone(name.to_owned(), plan.schema())
            .with_orderings(orderings_in(&plan.schema(), &*plan));
        let mut batches = execute_stream(plan, Arc::clone(context))?;
        while let Some(batch) = batches.try_next().await? {
            if batch.num_rows() > 0 {
                table.push_stored(table.start_storing(batch, &scratch).await?, &scratch)?;
            }
        }
        table.finish()
    }

    /// The number of rows.
    pub fn rows(&self) -> u64 {
        self.0.rows
    }

    /// The bytes that the rows would take in memory.
    pub fn bytes(&self) -> usize {
        self.0.bytes
    }

    /// The batches, one after the other. Each may be read from disk as it is asked for.
    #[doc(hidden)]
    pub fn into_batches(self) -> impl Iterator<Item = Result<RecordBatch>> + Send {
        self.into_blocks().map(UnreadBlock::load)
    }

    /// The batch that was added as `number`, counting from 0. This may read from disk.
    #[doc(hidden)]
    pub fn block(&self, number: u64) -> Result<RecordBatch> {
        let entries = &self.0.entries;
        match entries.get(entries.partition_point(|entry| entry.numbers().end <= number)) {
            Some(entry) => entry.block(number, false)?.load(&self.0.schema),
            None => internal_err!("{} has no block {number}", self.0.name),
        }
    }

    /// What plans call the table.
    #[doc(hidden)]
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The table's columns.
    #[doc(hidden)]
    pub fn schema(&self) -> SchemaRef {
        Arc::clone(&self.0.schema)
    }

    /// The counts of what has been spilled of the table.
    #[doc(hidden)]
    pub fn spill_metrics(&self) -> &SpillMetrics {
        &self.0.metrics
    }

    pub(super) fn orderings(&self) -> &[LexOrdering] {
        &self.0.orderings
    }

    pub(crate) fn largest_block_bytes(&self) -> usize {
        self.0.largest_block_bytes
    }

    pub(crate) fn into_blocks(self) -> Blocks {
        let schema = self.schema();
        match Arc::try_unwrap(self.0) {
            Ok(table) => Blocks { entries: table.entries, schema, shared: None },
            Err(table) => Blocks { entries: table.entries.clone(), schema, shared: Some(table) },
        }
    }
}

/// A table whose blocks are taken out in stretches, in any order, and each at most once.
#[derive(Debug)]
pub(crate) struct TableParts {
    /// The entries, each by the number after its last block.
    entries: BTreeMap<u64, TableEntry>,
    whole: TableBuilder,
}

/// Where a stretch of blocks is in its table, and what they add up to.
pub(crate) struct TablePart {
    pub blocks: Range<u64>,
    pub rows: u64,
    pub bytes: usize,
    pub largest_block_bytes: usize,
}

impl TableParts {
    /// Takes `part` out, as a table that frees its blocks as they are read.
    pub fn take(&mut self, part: TablePart) -> Table {
        let TablePart { blocks, rows, bytes, largest_block_bytes } = part;
        let (mut entries, mut next) = (VecDeque::new(), blocks.start);
        while next < blocks.end
            && let Some((&end, entry)) = self.entries.range(next + 1..).next()
        {
            let mut entry = entry.clone();
            match &mut entry {
                TableEntry::Block { .. } => drop(self.entries.remove(&end)),
                TableEntry::Index { numbers, .. } => *numbers = next..end.min(blocks.end),
            }
            entries.push_back(entry);
            next = end;
        }
        let TableBuilder { name, schema, metrics, .. } = &self.whole;
        let empty = TableBuilder::new(name.clone(), Arc::clone(schema), metrics.clone());
        Table(Arc::new(TableBuilder { entries, rows, bytes, largest_block_bytes, ..empty }))
    }
}

/// A table's blocks, in order. A deep document reads a thousand tables at once, so an index is
/// never in memory whole.
pub(crate) struct Blocks {
    entries: VecDeque<TableEntry>,
    schema: SchemaRef,
    /// The table, if it has other readers. Holding it keeps them from freeing blocks that this one
    /// needs.
    shared: Option<Arc<TableBuilder>>,
}

/// A block that has yet to be read.
pub(crate) struct UnreadBlock(Result<Block>, SchemaRef);

impl Blocks {
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }
}

impl Iterator for Blocks {
    type Item = UnreadBlock;

    fn next(&mut self) -> Option<UnreadBlock> {
        let mut entry = self.entries.pop_front()?;
        let block = entry.block(entry.numbers().start, self.shared.is_none());
        if let TableEntry::Index { numbers, .. } = &mut entry
            && numbers.start + 1 < numbers.end
        {
            numbers.start += 1;
            self.entries.push_front(entry);
        }
        Some(UnreadBlock(block, Arc::clone(&self.schema)))
    }
}

impl UnreadBlock {
    /// Reads the block. That may be from disk, so it belongs on a worker thread.
    pub fn load(self) -> Result<RecordBatch> {
        self.0?.load(&self.1)
    }
}
