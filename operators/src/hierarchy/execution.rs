//! One execution: in memory if all rows fit, and through sorts that spill if they do not.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion_common::{DataFusionError, Result};
use datafusion_execution::{SendableRecordBatchStream, TaskContext, async_try_stream};
use datafusion_physical_plan::ExecutionPlan;
use datafusion_physical_plan::metrics::Count;
use futures::future::OptionFuture;
use futures::stream::{BoxStream, FuturesOrdered};
use futures::{Stream, StreamExt, TryStreamExt};
use slicesort_engine::columns::{Columns, ORDER, PAYLOAD};
use slicesort_engine::plan::{Emitter, Warnings};
use slicesort_engine::sort::rows::{Batches, numbers, stream_ahead};
use slicesort_engine::spill::{Table, batch_bytes};

use super::annotate::{Annotator, SubtreePass};
use super::decode::decode;
use super::encode::RowCodec;
use super::families::Families;
use super::rank::rank_rows;
use super::resident::{PreorderWalk, ROW_BYTES, ResidentTree};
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
}

impl HierarchyExecution {
    /// Orders `input` in this process.
    pub async fn run(self, input: SendableRecordBatchStream, output: Emitter) -> Result<()> {
        let mut encoded = pin!(Arc::clone(&self.codec).encode_all(input, &self.runner).fuse());
        if !self.hierarchy.is_forest() {
            return self.walk(encoded, output).await;
        }
        let placed: Batches = match self.order_in_memory(&mut encoded).await? {
            Ok(tree) => {
                let orphans = self.hierarchy.rules.orphans;
                let review = move || Ok((tree.orphan_warning(orphans)?, tree));
                let (warning, tree) = self.runner.run(review).await?;
                self.warnings.give(warning);
                let mut walk = PreorderWalk::new(tree, self.runner.scratch.budget().block_bytes());
                Box::new(std::iter::from_fn(move || walk.next_rows()))
            }
            Err(taken) => {
                let rows = pin!(self.runner.stream(Box::new(taken.into_batches())).chain(encoded));
                if self.hierarchy.rules.cycles == Cycles::Break {
                    return self.walk(rows, output).await;
                }
                Box::new(self.order_by_sorts(rows).await?.map(|ranked| {
                    let ranked = ranked?;
                    let places = ranked
                        .bytes(ORDER)
                        .iter()
                        .flatten()
                        .map(numbers)
                        .map(|[_, level, size]| [level, size]);
                    placed::of_forest(places, Arc::new(ranked.bytes(PAYLOAD).clone()))
                }))
            }
        };
        self.emit(placed, self.hierarchy.rules.max_level.is_none(), output).await
    }

    /// Orders `encoded` rows that may be no forest.
    async fn walk(
        &self,
        encoded: impl Stream<Item = Result<RecordBatch>> + Send + Unpin,
        output: Emitter,
    ) -> Result<()> {
        let (placed, warning) = graph::order(encoded, &self.hierarchy, &self.runner).await?;
        self.warnings.give(warning);
        self.emit(placed, self.hierarchy.rules.traversal == Traversal::Check, output).await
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
        self.emit(batches, self.hierarchy.rules.max_level.is_none(), output).await
    }

    /// Emits the output for `placed` rows, which may come with their sizes.
    async fn emit(&self, placed: Batches, has_sizes: bool, mut output: Emitter) -> Result<()> {
        let runner = &self.runner;
        let mut decoded = self.decode_all(placed);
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
    fn decode_all(&self, placed: Batches) -> BoxStream<'static, Result<RecordBatch>> {
        let (runner, codec, budget) =
            (self.runner.clone(), Arc::clone(&self.codec), self.runner.scratch.budget());
        let ahead_bytes = budget.blocks_ahead() * budget.block_bytes() / 2;
        let decoded = async_try_stream(move |mut output| async move {
            let mut placed =
                pin!(stream_ahead(&runner.scratch, &runner.metrics.compute, placed, ahead_bytes));
            let (mut tasks, mut has_more) = (FuturesOrdered::new(), true);
            while has_more {
                let batch = placed.try_next().await?;
                // A long row is passed on before another is asked for.
                let is_usual = batch
                    .as_ref()
                    .is_some_and(|batch| batch_bytes(batch) <= 4 * budget.block_bytes());
                let codec = Arc::clone(&codec);
                has_more = batch.is_some();
                tasks.extend(batch.map(|batch| runner.run(move || decode(batch, &codec))));
                while tasks.len()
                    > if is_usual { budget.blocks_ahead().min(budget.threads()) } else { 0 }
                    && let Some(batch) = tasks.try_next().await?
                {
                    output.emit(batch).await;
                }
            }
            Ok(())
        });
        decoded.try_filter(|batch: &RecordBatch| std::future::ready(batch.num_rows() > 0)).boxed()
    }

    /// Reads `encoded` while there is room without spilling, and orders the rows if that was all of
    /// them. If they do not fit, or are no forest, the inner error holds the rows read so far.
    async fn order_in_memory(
        &self,
        encoded: &mut (impl Stream<Item = Result<RecordBatch>> + Unpin),
    ) -> Result<Result<ResidentTree, Table>> {
        let (scratch, orphans) = (Arc::clone(&self.runner.scratch), self.hierarchy.rules.orphans);
        let (memory, mut batches, mut fits) =
            (scratch.reservation("a hierarchy"), Vec::new(), true);
        while fits && let Some(batch) = encoded.try_next().await? {
            let bytes = batch_bytes(&batch) + batch.num_rows() * ROW_BYTES;
            fits = memory.resize_within_room(memory.bytes() + bytes);
            batches.push(batch);
        }
        let (families, rows) = (self.families.clone(), self.resident_rows.clone());
        let mut taken = self.runner.new_row_table();
        let order = move || {
            let memory = Some(memory).filter(|_| fits);
            if let Some(tree) =
                memory.and_then(|held| ResidentTree::try_new(&batches, orphans, held))
            {
                families.add(tree.families());
                rows.add(batches.iter().map(RecordBatch::num_rows).sum());
                return Ok(Ok(tree));
            }
            batches.into_iter().try_for_each(|batch| taken.push(batch, &scratch))?;
            taken.finish().map(Err)
        };
        self.runner.run(order).await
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
