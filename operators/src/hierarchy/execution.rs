//! One execution: in memory if all rows fit, and through sorts that spill if they do not.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion_common::{DataFusionError, Result};
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_plan::ExecutionPlan;
use datafusion_physical_plan::metrics::Count;
use futures::{Stream, StreamExt, TryStreamExt};
use slicesort_engine::plan::{Emitter, Warnings};
use slicesort_engine::sort::rows::{Batches, stream_ahead};
use slicesort_engine::spill::{Table, batch_bytes};

use super::decode::OutputDecoder;
use super::encode::RowCodec;
use super::families::Families;
use super::rank::rank_rows;
use super::resident::{PreorderWalk, ROW_BYTES, ResidentTree};
use super::runner::StepRunner;
use super::{Hierarchy, Orphans, distributed};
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
        let mut decoder = self.decoder();
        let mut encoded = pin!(Arc::clone(&self.codec).encode_all(input, &self.runner).fuse());
        let batches: Batches = match self.order_in_memory(&mut encoded).await? {
            Ok(tree) => {
                let orphans = self.hierarchy.orphans;
                let review = move || Ok((tree.orphan_warning(orphans)?, tree));
                let (warning, tree) = self.runner.run(review).await?;
                self.warnings.give(warning);
                let mut walk = PreorderWalk::new(tree, self.runner.scratch.budget().block_bytes());
                Box::new(std::iter::from_fn(move || {
                    let (rows, positions) = walk.next_rows()?;
                    Some(decoder.decode(rows, &positions))
                }))
            }
            Err(taken) => {
                let taken = self.runner.stream(Box::new(taken.into_batches()));
                let ranked = self.order_by_sorts(taken.chain(encoded)).await?;
                Box::new(ranked.map(move |batch| decoder.decode_ranked(&batch?)))
            }
        };
        self.emit(batches, output).await
    }

    /// Orders `input` on `cluster`.
    pub async fn run_on(
        self,
        cluster: Arc<Cluster>,
        input: Arc<dyn ExecutionPlan>,
        context: Arc<TaskContext>,
        output: Emitter,
    ) -> Result<()> {
        let decoder = self.decoder();
        let ordering = tokio::task::spawn_blocking(move || {
            distributed::order_on_cluster(&cluster, input, decoder, context)
        });
        let distributed::OrderedRows { batches, warning } =
            ordering.await.map_err(|error| DataFusionError::ExecutionJoin(error.into()))??;
        self.warnings.give(warning);
        self.emit(batches, output).await
    }

    fn decoder(&self) -> OutputDecoder {
        let (codec, schema) = (Arc::clone(&self.codec), Arc::clone(&self.schema));
        OutputDecoder { codec, hierarchy: self.hierarchy.clone(), schema, last_root: None }
    }

    async fn emit(&self, batches: Batches, mut output: Emitter) -> Result<()> {
        let StepRunner { scratch, metrics, .. } = &self.runner;
        let ahead_bytes = scratch.budget().blocks_ahead() * scratch.budget().block_bytes();
        let mut batches = pin!(stream_ahead(scratch, &metrics.compute, batches, ahead_bytes));
        while let Some(batch) = batches.try_next().await? {
            output.emit(batch).await;
        }
        Ok(())
    }

    /// Reads `encoded` while there is room without spilling, and orders the rows if that was all of
    /// them. If they do not fit, or are no forest, the inner error holds the rows read so far.
    async fn order_in_memory(
        &self,
        encoded: &mut (impl Stream<Item = Result<RecordBatch>> + Unpin),
    ) -> Result<Result<ResidentTree, Table>> {
        let (scratch, orphans) = (Arc::clone(&self.runner.scratch), self.hierarchy.orphans);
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
        let (runner, orphans, rows) = (&self.runner, self.hierarchy.orphans, AtomicU64::new(0));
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
