//! Sorting one run, and merging runs until one merge is left. All sizes follow from the budget.

use std::sync::Arc;
use std::time::Instant;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion_common::Result;
use datafusion_physical_plan::metrics::{
    BaselineMetrics, Count, ExecutionPlanMetricsSet, MetricBuilder, SpillMetrics, Time,
};

use super::gather::split_block;
use super::last::{LastMerge, ParallelMerge};
use super::merge::{EXTRA_BLOCKS, WINDOW_COPIES, WindowCutter};
use super::stretch::{KeyedBlock, Stretch, sorted_batches};
use crate::spill::{Reservation, Scratch, StoredBlock, Table, TableBuilder};

/// A run this small is sorted within the processor's cache, and more runs cost little.
const PREFERRED_RUN_BYTES: usize = 8 << 20;
/// Runs grow past the preferred size rather than become more than this.
const PREFERRED_RUNS: usize = 48;
/// The bytes that an Arrow array's buffers and headers add to a block, at the least.
const MIN_BLOCK_BYTES: usize = 512;

/// The metrics that an operator's sorts add to.
#[derive(Clone)]
pub struct SortMetrics {
    /// The processor time of the workers.
    pub compute: Time,
    /// The wall-clock time until the last merge could start.
    pub sorting: Time,
    /// What was written to the spill files.
    pub spills: SpillMetrics,
    /// How many sorted runs were formed.
    pub runs: Count,
    /// How many merges were needed before the last.
    pub intermediate_merges: Count,
    /// How many last merges had the memory to work ahead of their reader.
    pub merges_ahead: Count,
}

impl SortMetrics {
    /// The name of the metric that holds the wall-clock time until the last merge could start.
    pub const SORTING_TIME: &str = "sorting_time";

    /// Registers the metrics in `all`. Processor time goes to `baseline`.
    pub fn new(
        all: &ExecutionPlanMetricsSet,
        baseline: &BaselineMetrics,
        partition: usize,
    ) -> Self {
        let metric = || MetricBuilder::new(all);
        Self {
            compute: baseline.elapsed_compute().clone(),
            sorting: metric().subset_time(Self::SORTING_TIME, partition),
            spills: SpillMetrics::new(all, partition),
            runs: metric().counter("runs", partition),
            intermediate_merges: metric().counter("intermediate_merges", partition),
            merges_ahead: metric().counter("merges_ahead", partition),
        }
    }
}

/// One execution of a sort.
#[derive(Clone)]
pub struct ExternalSort {
    /// The threads, memory and spill files to sort with.
    pub scratch: Arc<Scratch>,
    /// The columns of the rows.
    pub schema: SchemaRef,
    /// The index of the binary column that the rows sort by.
    pub order_column: usize,
    /// About what the rows take in memory, or 0 if that is not known. Runs are sized by it.
    pub expected_bytes: usize,
    /// The bytes that the last merge may hold.
    pub streaming_bytes: usize,
    /// Where the sort counts its work.
    pub metrics: SortMetrics,
}

/// A run whose blocks are stored, and belong to no table yet.
pub struct SortedRun(pub(super) Vec<StoredBlock>);

impl ExternalSort {
    /// Merges `runs`, each of which is in order, until one merge is left.
    pub async fn merge_runs(
        &self,
        mut runs: Vec<Table>,
        columns: Vec<usize>,
        memory: Reservation,
    ) -> Result<LastMerge> {
        let started = Instant::now();
        while runs.len() > 1 && self.merging_bytes(&runs) > self.streaming_bytes {
            let excess_bytes = self.merging_bytes(&runs) - self.streaming_bytes;
            self.merge_some(&mut runs, excess_bytes, &memory).await?;
        }
        self.metrics.sorting.add_elapsed(started);

        let held = self.merging_bytes(&runs);
        let overlaps = held <= self.streaming_bytes;
        if runs.len() == 1 {
            // Long rows are not held: each is a block, which the reader takes at once.
            memory.resize(held.min(self.streaming_bytes)).await?;
            return Ok(LastMerge::of_one(runs.remove(0), columns, overlaps, memory));
        }
        let (merge, bytes) = self.merge(runs, columns, self.streaming_bytes);
        self.metrics.merges_ahead.add(usize::from(merge.works_ahead()));
        memory.resize(bytes.min(self.streaming_bytes)).await?;
        Ok(LastMerge::new(merge, overlaps, memory))
    }

    /// A merge of `runs` that works ahead as far as `max_bytes` allow, and the bytes that it holds.
    fn merge(
        &self,
        runs: Vec<Table>,
        columns: Vec<usize>,
        max_bytes: usize,
    ) -> (ParallelMerge, usize) {
        let (budget, held) = (self.scratch.budget(), self.merging_bytes(&runs));
        let has_long_rows =
            runs.iter().any(|it| it.largest_block_bytes() > 2 * budget.block_bytes());
        let spare = if has_long_rows { 0 } else { max_bytes.saturating_sub(held) / WINDOW_COPIES };
        // Windows are larger than the blocks of many runs, since each costs a switch of threads.
        let wanted = if budget.threads() > 1 { budget.threads() + 1 } else { 1 };
        let window_bytes =
            (spare / wanted.min(3)).min(budget.block_bytes()).max(self.block_bytes());
        let windows = (spare / window_bytes).min(wanted);
        let cutter = WindowCutter::new(runs, self.order_column, columns, window_bytes);
        let merge =
            ParallelMerge::new(cutter, windows.max(1), &self.scratch, &self.metrics.compute);
        (merge, held + windows * WINDOW_COPIES * window_bytes)
    }

    /// How many runs are sorted at once. Little memory is not cut into more than a few.
    pub fn parallel_runs(&self) -> usize {
        let affordable = self.scratch.sorting_bytes() / PREFERRED_RUN_BYTES;
        self.scratch.budget().threads().min(affordable.max(8))
    }

    /// The size of a run. One is filled while the others are sorted.
    pub fn run_bytes(&self) -> usize {
        let affordable = self.scratch.sorting_bytes() / (self.parallel_runs() + 1);
        // Rows are counted in 32 bits.
        (self.expected_bytes / PREFERRED_RUNS).clamp(PREFERRED_RUN_BYTES, 1 << 31).min(affordable)
    }

    /// The size of a run's blocks. They shrink so that one merge can take all runs, but not so far
    /// that reading them is slow.
    fn block_bytes(&self) -> usize {
        let usual = self.scratch.budget().block_bytes();
        let runs = (self.expected_bytes / self.run_bytes().max(1)).saturating_mul(3) / 2 + 1;
        let for_one_merge =
            self.streaming_bytes / runs.saturating_add(EXTRA_BLOCKS + 3 * WINDOW_COPIES);
        let smallest = (usual / 16).min(self.streaming_bytes / (EXTRA_BLOCKS + 3));
        for_one_merge.clamp(smallest, usual).max(MIN_BLOCK_BYTES)
    }

    /// The memory that one merge of `runs` takes.
    fn merging_bytes(&self, runs: &[Table]) -> usize {
        let largest = runs.iter().map(Table::largest_block_bytes);
        largest.clone().sum::<usize>() + EXTRA_BLOCKS * self.block_bytes().min(largest.sum())
    }

    /// Sorts the rows of `batches` into one run. This belongs on a worker thread.
    pub fn sort_run(&self, batches: &[RecordBatch]) -> Result<SortedRun> {
        let columns = self.all_columns();
        let whole = |batch| KeyedBlock::new(batch, self.order_column, &columns).map(Stretch::whole);
        let stretches = batches.iter().map(whole).collect::<Result<Vec<_>>>()?;
        let store =
            |batch: Result<_>| StoredBlock::new(batch?, &self.scratch, &self.metrics.spills);
        let blocks =
            sorted_batches(&stretches, self.block_bytes()).map(store).collect::<Result<_>>();
        self.metrics.runs.add(1);
        blocks.map(SortedRun)
    }

    /// Makes a table of `run`.
    pub(super) fn table_of(&self, run: SortedRun) -> Result<Table> {
        let mut table = self.new_run();
        run.0.into_iter().try_for_each(|block| table.push_stored(block, &self.scratch))?;
        table.finish()
    }

    /// Replaces the smallest runs by their merge: enough to save `excess_bytes`, if that many fit.
    pub(super) async fn merge_some(
        &self,
        runs: &mut Vec<Table>,
        excess_bytes: usize,
        memory: &Reservation,
    ) -> Result<()> {
        runs.sort_by_key(Table::bytes);
        let mut count = 2;
        while count < runs.len().min(self.scratch.budget().max_runs() / 2)
            && runs[1..count].iter().map(Table::largest_block_bytes).sum::<usize>() < excess_bytes
            && self.merging_bytes(&runs[..=count]) <= self.scratch.sorting_bytes()
        {
            count += 1;
        }
        let chosen: Vec<_> = runs.drain(..count).collect();
        let (merge, bytes) = self.merge(chosen, self.all_columns(), self.scratch.sorting_bytes());
        memory.grow_to(bytes).await?;

        let (mut run, sorter) = (self.new_run(), self.clone());
        let work = move || {
            for window in merge {
                for block in split_block(window?, sorter.block_bytes()) {
                    run.push(block?, &sorter.scratch)?;
                }
            }
            run.finish()
        };
        runs.push(self.scratch.run(&self.metrics.compute, work).await?);
        self.metrics.intermediate_merges.add(1);
        Ok(())
    }

    fn all_columns(&self) -> Vec<usize> {
        (0..self.schema.fields().len()).collect()
    }

    pub(super) fn new_run(&self) -> TableBuilder {
        TableBuilder::new("run".to_owned(), Arc::clone(&self.schema), self.metrics.spills.clone())
    }
}
