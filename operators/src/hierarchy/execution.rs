//! One execution, which takes the quickest way that the memory and the rows allow.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion_common::{DataFusionError, Result};
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_plan::ExecutionPlan;
use datafusion_physical_plan::metrics::Count;
use futures::future::OptionFuture;
use futures::stream::BoxStream;
use futures::{Stream, StreamExt, TryStreamExt};
use slicesort_engine::plan::{Emitter, Warnings};
use slicesort_engine::sort::rows::{Batches, numbers, stream_ahead};
use slicesort_engine::spill::batch_bytes;

use super::annotate::{Annotator, SubtreePass};
use super::decode::{RowForm, decode};
use super::encode::{RowCodec, pieces_of};
use super::families::Families;
use super::rank::rank_rows;
use super::resident::{Forest, gaps, tree};
use super::runner::StepRunner;
use super::{Cycles, Hierarchy, Orphans, Traversal, distributed, graph, placed};
use crate::distributed::Cluster;

/// One execution of a [`HierarchySortExec`](super::HierarchySortExec).
pub(super) struct HierarchyExecution {
    pub runner: StepRunner,
    pub codec: Arc<RowCodec>,
    pub hierarchy: Hierarchy,
    pub schema: SchemaRef,
    pub warnings: Warnings,
    pub families: Count,
    /// Counts the rows that were ordered in memory.
    pub resident_rows: Count,
    /// Counts the rows that were ordered by one sort, with their parents in memory.
    pub gap_rows: Count,
}

impl HierarchyExecution {
    /// Orders `input` in this process.
    pub async fn run(self, input: SendableRecordBatchStream, output: Emitter) -> Result<()> {
        let (runner, rules) = (&self.runner, self.hierarchy.rules);
        let mut pieces = pin!(pieces_of(input, runner.scratch.budget()).fuse());
        if !self.hierarchy.is_forest() {
            return self
                .walk(pin!(Arc::clone(&self.codec).encode_all(pieces, runner)), output)
                .await;
        }
        let taken = match tree::order(&mut pieces, &self.codec, runner).await? {
            Ok(forest) => return self.emit_forest(forest, &self.resident_rows, output).await,
            Err(taken) => runner.stream(taken),
        };
        let mut encoded =
            pin!(Arc::clone(&self.codec).encode_all(taken.chain(pieces), runner).fuse());
        let taken = match gaps::order(&mut encoded, rules.orphans, runner).await? {
            Ok(forest) => return self.emit_forest(forest, &self.gap_rows, output).await,
            Err(taken) => runner.stream(taken),
        };
        let encoded = pin!(taken.chain(encoded));
        if rules.cycles == Cycles::Break {
            return self.walk(encoded, output).await;
        }
        let place = |order: &[u8]| {
            let [_rank, level, size] = numbers(order);
            [level, size]
        };
        let placed =
            self.order_by_sorts(encoded).await?.map(move |it| placed::of_sorted(it, place));
        self.emit(Box::new(placed), RowForm::Columns, rules.max_level.is_none(), output).await
    }

    /// Emits the rows of `forest`, and counts them in `rows`.
    async fn emit_forest(&self, forest: Forest, rows: &Count, output: Emitter) -> Result<()> {
        self.warnings.give(forest.warning);
        self.families.add(forest.families);
        let rows = rows.clone();
        let placed =
            forest.placed.inspect(move |it| rows.add(it.as_ref().map_or(0, RecordBatch::num_rows)));
        let form = forest.resident.map_or(RowForm::Payload, RowForm::Handle);
        self.emit(Box::new(placed), form, self.hierarchy.rules.max_level.is_none(), output).await
    }

    /// Orders `encoded` rows that may be no forest.
    async fn walk(
        &self,
        encoded: impl Stream<Item = Result<RecordBatch>> + Send + Unpin,
        output: Emitter,
    ) -> Result<()> {
        let (placed, warning) = graph::order(encoded, &self.hierarchy, &self.runner).await?;
        self.warnings.give(warning);
        let has_sizes = self.hierarchy.rules.traversal == Traversal::Check;
        self.emit(placed, RowForm::Columns, has_sizes, output).await
    }

    /// Orders `input` on `cluster`.
    pub async fn run_on(
        self,
        cluster: Arc<Cluster>,
        input: Arc<dyn ExecutionPlan>,
        context: Arc<TaskContext>,
        output: Emitter,
    ) -> Result<()> {
        let hierarchy = self.hierarchy.clone();
        let ordering = tokio::task::spawn_blocking(move || {
            distributed::order_on_cluster(&cluster, input, &hierarchy, context)
        });
        let distributed::OrderedRows { batches, warning } =
            ordering.await.map_err(|error| DataFusionError::ExecutionJoin(error.into()))??;
        self.warnings.give(warning);
        self.emit(batches, RowForm::Columns, self.hierarchy.rules.max_level.is_none(), output).await
    }

    /// Emits the output for `placed` rows, which may come with their sizes.
    async fn emit(
        &self,
        placed: Batches,
        form: RowForm,
        has_sizes: bool,
        mut output: Emitter,
    ) -> Result<()> {
        let runner = &self.runner;
        let mut decoded = self.decode_all(placed, form);
        if let Some(mut pass) = SubtreePass::new(&self.hierarchy, has_sizes, &self.schema, runner)?
        {
            while let Some(batch) = decoded.try_next().await? {
                pass = runner.run(move || pass.push(&batch).map(|()| pass)).await?;
            }
            decoded = runner.stream(runner.run(move || pass.finish()).await?).boxed();
        }
        let mut annotator = Box::new(Annotator::new(
            self.hierarchy.clone(),
            Arc::clone(&self.schema),
            &runner.scratch,
        )?);
        let is_cheap = self.hierarchy.aggregates.is_empty() && self.hierarchy.columns.len() <= 1;
        let (mut rest, mut ready, usual_bytes) =
            (None, None, 8 * runner.scratch.budget().block_bytes());
        while let Some(batch) = if rest.is_some() { rest } else { decoded.try_next().await? } {
            let annotated;
            let annotate = move || Ok((annotator.annotate(&batch)?, annotator));
            ((annotated, rest), annotator) = if is_cheap {
                annotate()?
            } else {
                // The batch before is passed on meanwhile.
                let annotating = runner.run(annotate);
                OptionFuture::from(ready.take().map(|batch| output.emit(batch))).await;
                annotating.await?
            };
            match is_cheap || batch_bytes(&annotated) > usual_bytes {
                true => output.emit(annotated).await,
                false => ready = Some(annotated),
            }
        }
        OptionFuture::from(ready.map(|batch| output.emit(batch))).await;
        Ok(())
    }

    /// Decodes `placed` rows, several batches at once. No batch of the result is empty.
    fn decode_all(
        &self,
        placed: Batches,
        form: RowForm,
    ) -> BoxStream<'static, Result<RecordBatch>> {
        let (runner, codec, budget) =
            (&self.runner, Arc::clone(&self.codec), self.runner.scratch.budget());
        let ahead_bytes = budget.blocks_ahead() * budget.block_bytes() / 2;
        let placed = stream_ahead(&runner.scratch, &runner.metrics.compute, placed, ahead_bytes);
        let tasks = budget.blocks_ahead().min(budget.threads());
        let decoded = runner.map_batches(placed, tasks, move |batch| decode(batch, &form, &codec));
        decoded.try_filter(|batch| std::future::ready(batch.num_rows() > 0)).boxed()
    }

    /// The `encoded` rows in pre-order, each with its rank, level and size as its `order`.
    async fn order_by_sorts(
        &self,
        encoded: impl Stream<Item = Result<RecordBatch>> + Send,
    ) -> Result<Batches> {
        let (runner, orphans, rows) =
            (&self.runner, self.hierarchy.rules.orphans, AtomicU64::new(0));
        let counted = encoded
            .inspect_ok(|batch| _ = rows.fetch_add(batch.num_rows() as u64, Ordering::Relaxed));
        let sorted = runner.sort_rows(counted, 0).await?;
        let rows = rows.into_inner();
        let mut families = Families::find(sorted, rows, orphans, runner).await?;
        self.warnings.give(families.orphan_warning(orphans, runner).await?);
        let bytes = families.rows.bytes();
        // Only now is it known which rows are roots, and those must be one family.
        if orphans == Orphans::Root && families.parentless > 1 {
            let sorted =
                runner.sort_rows(runner.stream(families.adopt_orphans(runner)), bytes).await?;
            families = Families::find(sorted, rows, orphans, runner).await?;
        }
        self.families.add(families.links.rows() as usize);
        let ranked = runner.stream(rank_rows(families, orphans, runner).await?);
        runner.sort_rows(ranked, bytes).await
    }
}
