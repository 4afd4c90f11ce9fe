//! How the steps run: as plain loops on a worker thread, between sorts and tables.
//!
//! A step reads and writes either **rows**, which have an `order` and a `payload`, or **records**,
//! which are a few numbers in an `order` alone.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion_common::Result;
use datafusion_physical_plan::metrics::Count;
use futures::Stream;
use futures::stream::BoxStream;
use slicesort_engine::columns::{ORDER, PAYLOAD, schema_of};
use slicesort_engine::sort::rows::{self, Batches, RowBuffer, RowCursor, blocks};
use slicesort_engine::sort::{ExternalSort, SortMetrics};
use slicesort_engine::spill::{Scratch, Table, TableBuilder};

/// Runs the loops and sorts of one execution, within its memory and under its metrics.
#[derive(Clone)]
pub(super) struct StepRunner {
    pub scratch: Arc<Scratch>,
    pub metrics: SortMetrics,
    /// How many groups of nodes [`sums`](super::sums) has worked on in turn, since not all fit.
    pub rounds_on_disk: Count,
}

impl StepRunner {
    /// A lazy stream of blocks, which `add` fills a little at a time. `add` returns whether it has
    /// more.
    pub fn blocks(
        &self,
        add: impl FnMut(&mut RowBuffer) -> Result<bool> + Send + 'static,
    ) -> Batches {
        blocks(self.scratch.budget().block_bytes(), add)
    }

    /// Stores what `map` makes of each of `records`.
    pub async fn store_mapped<const N: usize, const M: usize>(
        &self,
        mut records: RowCursor,
        map: impl Fn([u64; N]) -> [u64; M] + Send + 'static,
    ) -> Result<Table> {
        let add = move |block: &mut RowBuffer| {
            Ok(records.next()?.map(|one| block.push(map(one))).is_some())
        };
        self.store_records(self.blocks(add)).await
    }

    /// Computes `batches` on a worker thread, one ahead of the consumer.
    pub fn stream(
        &self,
        batches: Batches,
    ) -> impl Stream<Item = Result<RecordBatch>> + Send + use<> {
        rows::stream(&self.scratch, &self.metrics.compute, batches)
    }

    /// Runs `work` on a worker thread.
    pub fn run<T: Send + 'static, F: FnOnce() -> Result<T> + Send + 'static>(
        &self,
        work: F,
    ) -> impl Future<Output = Result<T>> + Send + use<T, F> {
        self.scratch.run(&self.metrics.compute, work)
    }

    /// What `work` makes of each of `batches`, in order, with up to so many `tasks` under way.
    pub fn map_batches<'a, T: Send + 'static>(
        &self,
        batches: impl Stream<Item = Result<RecordBatch>> + Send + 'a,
        tasks: usize,
        work: impl Fn(RecordBatch) -> Result<T> + Send + Sync + 'static,
    ) -> BoxStream<'a, Result<T>> {
        self.scratch.map_batches(&self.metrics.compute, batches, tasks, work)
    }

    /// Sorts rows by their `order`. The last merge runs as the result is read.
    pub async fn sort_rows(
        &self,
        rows: impl Stream<Item = Result<RecordBatch>> + Send,
        expected_bytes: usize,
    ) -> Result<Batches> {
        self.sort(&[ORDER, PAYLOAD], rows, expected_bytes).await
    }

    /// Sorts records, of which there are about `count`, and returns a cursor over the result.
    pub async fn sort_records(&self, records: Batches, count: u64) -> Result<RowCursor> {
        const USUAL_BYTES: usize = 20;
        let sorted =
            self.sort(&[ORDER], self.stream(records), count as usize * USUAL_BYTES).await?;
        Ok(RowCursor::new(sorted))
    }

    async fn sort(
        &self,
        columns: &[&str],
        input: impl Stream<Item = Result<RecordBatch>> + Send,
        expected_bytes: usize,
    ) -> Result<Batches> {
        let sorter = ExternalSort {
            scratch: Arc::clone(&self.scratch),
            schema: schema_of(columns),
            order_column: 0,
            expected_bytes,
            // Two merges may be read at once.
            streaming_bytes: self.scratch.budget().streaming_bytes() / 2,
            metrics: self.metrics.clone(),
        };
        Ok(Box::new(sorter.last_merge(input, (0..columns.len()).collect()).await?))
    }

    pub fn new_table(&self, columns: &[&str]) -> TableBuilder {
        TableBuilder::new("hierarchy".to_owned(), schema_of(columns), self.metrics.spills.clone())
    }

    /// An empty table for rows of an `order` and a `payload`.
    pub fn new_row_table(&self) -> TableBuilder {
        self.new_table(&[ORDER, PAYLOAD])
    }

    /// Stores records in a table, so that they can be read more than once.
    pub async fn store_records(&self, records: Batches) -> Result<Table> {
        self.fill(self.new_table(&[ORDER]), records).await
    }

    /// Stores rows of an `order` and a `payload` in a table, so that they can be read more than
    /// once.
    pub async fn store_rows(&self, rows: Batches) -> Result<Table> {
        self.fill(self.new_row_table(), rows).await
    }

    async fn fill(&self, mut table: TableBuilder, records: Batches) -> Result<Table> {
        let scratch = Arc::clone(&self.scratch);
        self.run(move || {
            records.into_iter().try_for_each(|batch| table.push(batch?, &scratch))?;
            table.finish()
        })
        .await
    }
}
