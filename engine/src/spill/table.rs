//! Sequences of blocks, written once and read in order.

use std::collections::VecDeque;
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
    /// How many of the last entries are blocks that were spilled whole, and could share an index.
    unindexed: usize,
    rows: u64,
    bytes: usize,
    largest_block_bytes: usize,
}

/// One block of a table, or a stretch of them.
#[derive(Debug, Clone)]
enum TableEntry {
    Block(Block),
    /// Many spilled blocks, whose list is spilled too, or it would outgrow the memory in the end.
    Index {
        list: Arc<Extent>,
        blocks: usize,
    },
}

/// A batch that is stored in memory or on disk, and has yet to be appended to its table.
pub struct StoredBlock {
    block: Block,
    rows: usize,
    bytes: usize,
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
        keep(batch, scratch, &self.metrics).and_then(|stored| self.push_stored(stored, scratch))
    }

    /// Starts storing a batch on a worker thread, for [`Self::push_stored`].
    pub fn start_storing(
        &self,
        batch: RecordBatch,
        scratch: &Arc<Scratch>,
    ) -> impl Future<Output = Result<StoredBlock>> + use<> {
        let (shared, metrics) = (Arc::clone(scratch), self.metrics.clone());
        scratch.run(&Time::new(), move || keep(batch, &shared, &metrics))
    }

    /// Appends a block that [`Self::start_storing`] has stored.
    pub fn push_stored(&mut self, stored: StoredBlock, scratch: &Scratch) -> Result<()> {
        if !stored.block.is_extent() || self.unindexed == scratch.budget().blocks_per_index() {
            self.index()?;
        }
        self.unindexed += usize::from(stored.block.is_extent());
        self.entries.push_back(TableEntry::Block(stored.block));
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

    /// Replaces the last spilled blocks by one index on disk, if there are enough of them.
    fn index(&mut self) -> Result<()> {
        const MIN_BLOCKS: usize = 4;
        let count = std::mem::take(&mut self.unindexed);
        if count >= MIN_BLOCKS {
            let extents =
                self.entries.drain(self.entries.len() - count..).map(|entry| match entry {
                    TableEntry::Block(block) => block.into_extent(),
                    TableEntry::Index { .. } => None,
                });
            let extents = extents.collect::<Option<_>>().expect("`unindexed` counts plain extents");
            let list = Arc::new(Extent::write_index(extents)?);
            self.entries.push_back(TableEntry::Index { list, blocks: count });
        }
        Ok(())
    }
}

fn keep(batch: RecordBatch, scratch: &Scratch, metrics: &SpillMetrics) -> Result<StoredBlock> {
    let (rows, bytes) = (batch.num_rows(), batch_bytes(&batch));
    scratch.blocks.keep(batch, metrics).map(|block| StoredBlock { block, rows, bytes })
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
        let mut left = number as usize;
        for entry in &self.0.entries {
            match entry {
                TableEntry::Block(block) if left == 0 => return block.load(&self.0.schema),
                TableEntry::Block(_) => left -= 1,
                TableEntry::Index { list, blocks } if left < *blocks => {
                    return Block::from(list.read_listed(left, false)?).load(&self.0.schema);
                }
                TableEntry::Index { blocks, .. } => left -= blocks,
            }
        }
        internal_err!("{} has no block {number}", self.0.name)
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
            Ok(table) => Blocks { entries: table.entries, listed: 0, schema, shared: None },
            Err(table) => {
                Blocks { entries: table.entries.clone(), listed: 0, schema, shared: Some(table) }
            }
        }
    }
}

/// A table's blocks, in order.
pub(crate) struct Blocks {
    entries: VecDeque<TableEntry>,
    /// How many blocks of the first entry have been taken, if it is an index. A deep document reads
    /// a thousand tables at once, so an index is never in memory whole.
    listed: usize,
    schema: SchemaRef,
    /// The table, if it has other readers. Holding it keeps them from freeing blocks that this one
    /// needs.
    shared: Option<Arc<TableBuilder>>,
}

/// A block that has yet to be read.
pub(crate) struct UnreadBlock(Result<Block>, SchemaRef);

impl Iterator for Blocks {
    type Item = UnreadBlock;

    fn next(&mut self) -> Option<UnreadBlock> {
        let block = match self.entries.pop_front()? {
            TableEntry::Block(block) => Ok(block),
            TableEntry::Index { list, blocks } => {
                let extent = list.read_listed(self.listed, self.shared.is_none());
                self.listed = (self.listed + 1) % blocks;
                if self.listed > 0 {
                    self.entries.push_front(TableEntry::Index { list, blocks });
                }
                extent.map(Block::from).map_err(Into::into)
            }
        };
        Some(UnreadBlock(block, Arc::clone(&self.schema)))
    }
}

impl UnreadBlock {
    /// Reads the block. That may be from disk, so it belongs on a worker thread.
    pub fn load(self) -> Result<RecordBatch> {
        self.0?.load(&self.1)
    }
}
