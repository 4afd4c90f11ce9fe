//! The way into a sort: gathering batches into runs, several of which are sorted at once.

use std::mem;
use std::time::Instant;

use arrow::array::RecordBatch;
use datafusion_common::Result;
use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, Stream, TryStreamExt};

use super::last::LastMerge;
use super::runs::ExternalSort;
use super::stretch::SORTING_ROW_BYTES;
use crate::spill::{Reservation, Table, batch_bytes};

impl ExternalSort {
    /// Sorts `input` until one merge is left, which gives its `columns`.
    pub async fn last_merge(
        &self,
        input: impl Stream<Item = Result<RecordBatch>> + Send,
        columns: Vec<usize>,
    ) -> Result<LastMerge> {
        let (started, mut former) = (Instant::now(), RunFormer::new(self.clone()));
        let mut input = std::pin::pin!(input);
        while let Some(batch) = input.try_next().await? {
            former.push(batch).await?;
        }
        former.finish_runs().await?;
        self.metrics.sorting.add_elapsed(started);
        former.last_merge(columns).await
    }
}

/// Takes unsorted batches, and has the workers sort them into runs.
pub struct RunFormer {
    sorter: ExternalSort,
    memory: Reservation,
    runs: Vec<Table>,
    /// The runs that workers are sorting. Each comes with the bytes of memory that it gives back.
    sorting: FuturesUnordered<BoxFuture<'static, Result<(Table, usize)>>>,
    /// The batches that will be the next run.
    batches: Vec<RecordBatch>,
    batches_bytes: usize,
    /// The memory of all rows that are not yet in a run.
    held_bytes: usize,
}

impl RunFormer {
    /// A former that has no rows yet.
    pub fn new(sorter: ExternalSort) -> Self {
        let memory = sorter.scratch.reservation("sorting");
        let (runs, sorting, batches, batches_bytes, held_bytes) = Default::default();
        Self { sorter, memory, runs, sorting, batches, batches_bytes, held_bytes }
    }

    /// Takes more rows, and waits if the workers are too far behind.
    pub async fn push(&mut self, batch: RecordBatch) -> Result<()> {
        if batch.num_rows() == 0 {
            return Ok(());
        }
        let bytes = batch_bytes(&batch) + batch.num_rows() * SORTING_ROW_BYTES;
        self.batches_bytes += bytes;
        self.held_bytes += bytes;
        self.batches.push(batch);
        self.memory.grow_to(self.held_bytes).await?;
        if self.batches_bytes >= self.sorter.run_bytes() {
            self.start_run();
        }
        // Even the list of runs must not grow with the input.
        if self.runs.len() >= self.sorter.scratch.budget().max_runs() && self.batches.is_empty() {
            self.finish_runs().await?;
            return self.sorter.merge_some(&mut self.runs, usize::MAX, &self.memory).await;
        }
        while (self.sorting.len() > self.sorter.parallel_runs()
            || self.held_bytes > self.sorter.scratch.sorting_bytes())
            && self.await_run().await?
        {}
        Ok(())
    }

    /// Takes rows that are in order already.
    pub async fn push_run(&mut self, run: Table) -> Result<()> {
        self.runs.push(run);
        if self.runs.len() < self.sorter.scratch.budget().max_runs() {
            return Ok(());
        }
        self.sorter.merge_some(&mut self.runs, usize::MAX, &self.memory).await?;
        self.memory.resize(self.held_bytes).await
    }

    /// Makes runs of all rows so far, and gives all runs.
    pub async fn into_runs(mut self) -> Result<Vec<Table>> {
        self.finish_runs().await.map(|()| self.runs)
    }

    /// Makes runs of all rows so far.
    pub async fn finish_runs(&mut self) -> Result<()> {
        self.start_run();
        while self.await_run().await? {}
        Ok(())
    }

    /// Makes runs of all rows so far, and gives up the memory until the next push, for another sort
    /// to use.
    pub async fn pause(&mut self) -> Result<()> {
        self.finish_runs().await?;
        self.memory.resize(0).await
    }

    /// Merges the runs until one merge is left, which gives their `columns`.
    pub async fn last_merge(mut self, columns: Vec<usize>) -> Result<LastMerge> {
        self.finish_runs().await?;
        self.sorter.merge_runs(self.runs, columns, self.memory).await
    }

    fn start_run(&mut self) {
        if self.batches.is_empty() {
            return;
        }
        let (sorter, batches, bytes) =
            (self.sorter.clone(), mem::take(&mut self.batches), mem::take(&mut self.batches_bytes));
        let sort = move || Ok((sorter.table_of(sorter.sort_run(&batches)?)?, bytes));
        self.sorting.push(self.sorter.scratch.run(&self.sorter.metrics.compute, sort).boxed());
    }

    /// Waits for a run that is being sorted, and tells whether there was one.
    async fn await_run(&mut self) -> Result<bool> {
        let Some((run, bytes)) = self.sorting.try_next().await? else { return Ok(false) };
        self.runs.push(run);
        self.held_bytes -= bytes;
        Ok(true)
    }
}
