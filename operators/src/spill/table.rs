//! Sequences of blocks, written once and read in order.

use std::collections::VecDeque;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion_common::Result;
use datafusion_execution::TaskContext;
use datafusion_physical_plan::metrics::{ExecutionPlanMetricsSet, SpillMetrics, Time};
use datafusion_physical_plan::{ExecutionPlan, execute_stream};
use futures::TryStreamExt;

use super::scan::TableScanExec;
use super::store::Block;
use super::{Scratch, batch_bytes};

/// Rows that are held in memory as far as they fit, and in Parquet beyond that.
///
/// Clones share the rows. Scanning the last clone frees each block as it is read.
#[derive(Debug, Clone)]
pub struct Table(Arc<TableBuilder>);

#[derive(Debug)]
pub(crate) struct TableBuilder {
    name: String,
    schema: SchemaRef,
    metrics: SpillMetrics,
    blocks: VecDeque<Block>,
    rows: u64,
    bytes: usize,
    largest_block_bytes: usize,
}

/// A block with its measures, on the way into a table.
pub(crate) struct Kept {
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
            metrics,
            blocks: VecDeque::new(),
            rows: 0,
            bytes: 0,
            largest_block_bytes: 0,
        }
    }

    /// An empty table that counts its own spills.
    pub fn standalone(name: String, schema: SchemaRef) -> Self {
        Self::new(name, schema, SpillMetrics::new(&ExecutionPlanMetricsSet::new(), 0))
    }

    /// Appends a batch that has rows. This may write to disk, so it belongs on a worker thread.
    pub fn push(&mut self, batch: RecordBatch, scratch: &Scratch) -> Result<()> {
        keep(batch, scratch, &self.metrics).map(|kept| self.push_kept(kept))
    }

    /// Starts storing a batch on a worker thread, for [`Self::push_kept`].
    pub fn start_keeping(
        &self,
        batch: RecordBatch,
        scratch: &Arc<Scratch>,
    ) -> impl Future<Output = Result<Kept>> + use<> {
        let (shared, metrics) = (Arc::clone(scratch), self.metrics.clone());
        scratch.run(&Time::new(), move || keep(batch, &shared, &metrics))
    }

    pub fn push_kept(&mut self, kept: Kept) {
        self.blocks.push_back(kept.block);
        self.rows += kept.rows as u64;
        self.bytes += kept.bytes;
        self.largest_block_bytes = self.largest_block_bytes.max(kept.bytes);
    }

    pub fn finish(self) -> Table {
        Table(Arc::new(self))
    }
}

fn keep(batch: RecordBatch, scratch: &Scratch, metrics: &SpillMetrics) -> Result<Kept> {
    let (rows, bytes) = (batch.num_rows(), batch_bytes(&batch));
    scratch.store.keep(batch, metrics).map(|block| Kept { block, rows, bytes })
}

impl Table {
    /// Runs `plan` and keeps its output. `name` shows in the plans that scan it.
    pub async fn collect(
        name: &str,
        plan: Arc<dyn ExecutionPlan>,
        context: &Arc<TaskContext>,
    ) -> Result<Self> {
        let scratch = Scratch::of(context)?;
        let mut table = TableBuilder::standalone(name.to_owned(), plan.schema());
        let mut batches = execute_stream(plan, Arc::clone(context))?;
        while let Some(batch) = batches.try_next().await? {
            if batch.num_rows() > 0 {
                table.push_kept(table.start_keeping(batch, &scratch).await?);
            }
        }
        Ok(table.finish())
    }

    /// A plan that reads the rows in order. It can be executed once.
    pub fn scan(self) -> Arc<dyn ExecutionPlan> {
        Arc::new(TableScanExec::new(self))
    }

    /// The number of rows.
    pub fn rows(&self) -> u64 {
        self.0.rows
    }

    /// What the rows take in memory.
    pub fn bytes(&self) -> usize {
        self.0.bytes
    }

    pub(crate) fn name(&self) -> &str {
        &self.0.name
    }

    pub(crate) fn schema(&self) -> SchemaRef {
        Arc::clone(&self.0.schema)
    }

    pub(crate) fn spill_metrics(&self) -> &SpillMetrics {
        &self.0.metrics
    }

    pub(crate) fn largest_block_bytes(&self) -> usize {
        self.0.largest_block_bytes
    }

    pub(crate) fn into_blocks(self) -> Blocks {
        match Arc::try_unwrap(self.0) {
            Ok(table) => Blocks::Owned(table),
            Err(table) => Blocks::Shared(table, 0),
        }
    }
}

/// A table's blocks, in order.
pub(crate) enum Blocks {
    Owned(TableBuilder),
    Shared(Arc<TableBuilder>, usize),
}

/// A block that has yet to be read.
pub(crate) enum Unread {
    Owned(Block, SchemaRef),
    Shared(Arc<TableBuilder>, usize),
}

impl Iterator for Blocks {
    type Item = Unread;

    fn next(&mut self) -> Option<Unread> {
        match self {
            Self::Owned(table) => {
                Some(Unread::Owned(table.blocks.pop_front()?, Arc::clone(&table.schema)))
            }
            Self::Shared(table, next) => {
                *next += 1;
                (*next <= table.blocks.len()).then(|| Unread::Shared(Arc::clone(table), *next - 1))
            }
        }
    }
}

impl Unread {
    /// This may read from disk, so it belongs on a worker thread.
    pub fn load(self) -> Result<RecordBatch> {
        match self {
            Self::Owned(block, schema) => block.load(&schema),
            Self::Shared(table, index) => table.blocks[index].load(&table.schema),
        }
    }
}
