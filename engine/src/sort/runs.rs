//! Sorting one run, and merging runs until one merge is left. All sizes follow from the budget.

use std::sync::Arc;
use std::time::Instant;

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::SchemaRef;
use datafusion_common::Result;
use datafusion_physical_plan::metrics::{
    BaselineMetrics, Count, ExecutionPlanMetricsSet, MetricBuilder, SpillMetrics, Time,
};

use super::gather::{Gather, RowSizes};
use super::last::{BATCHES_AHEAD, LastMerge};
use super::merge::{EXTRA_BLOCKS, RunMerge};
use super::sort_by_bytes;
use crate::spill::{Reservation, Scratch, Table, TableBuilder};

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

/// The bytes that sorting a run takes for each row, besides the row.
pub(super) const SORTING_ROW_BYTES: usize =
    size_of::<&[u8]>() + size_of::<u64>() + size_of::<RowAddress>();

/// A row of a run that is being sorted.
#[derive(Clone, Copy)]
struct RowAddress {
    batch: u32,
    row: u32,
    bytes: u32,
}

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
        if let Some(batch_bytes) = self.batch_bytes_ahead(&runs) {
            memory.resize(held + BATCHES_AHEAD * batch_bytes).await?;
            let merge = RunMerge::new(runs, self.order_column, columns, batch_bytes);
            self.metrics.merges_ahead.add(1);
            return LastMerge::ahead(merge, self.metrics.compute.clone(), memory);
        }
        // A single run's long rows are not held: each is a block, which the reader takes at once.
        memory.resize(held.min(self.streaming_bytes)).await?;
        let merge = RunMerge::new(runs, self.order_column, columns, self.block_bytes());
        Ok(LastMerge::on_demand(merge, held <= self.streaming_bytes, memory))
    }

    /// The size of the last merge's batches, if it can afford to work ahead. They are not as small
    /// as the blocks of many runs, since each costs its readers a switch of threads.
    fn batch_bytes_ahead(&self, runs: &[Table]) -> Option<usize> {
        let budget = self.scratch.budget();
        let usual = budget.block_bytes();
        let spare = self.streaming_bytes.saturating_sub(self.merging_bytes(runs));
        let has_long_rows = runs.iter().any(|run| run.largest_block_bytes() > 2 * usual);
        Some(usual.min(spare / BATCHES_AHEAD)).filter(|&bytes| {
            let is_affordable = bytes >= self.block_bytes().max(usual / 4) && !has_long_rows;
            is_affordable && runs.len() > 1 && budget.threads() > 1
        })
    }

    /// How many runs are sorted at once.
    pub(super) fn parallel_runs(&self) -> usize {
        self.scratch.budget().threads().min(8)
    }

    /// The size of a run. One is filled while the others are sorted.
    pub(super) fn run_bytes(&self) -> usize {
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
            self.streaming_bytes / runs.saturating_add(EXTRA_BLOCKS + BATCHES_AHEAD);
        let smallest = (usual / 8).min(self.streaming_bytes / (EXTRA_BLOCKS + 3));
        for_one_merge.clamp(smallest, usual).max(MIN_BLOCK_BYTES)
    }

    /// The memory that one merge of `runs` takes.
    fn merging_bytes(&self, runs: &[Table]) -> usize {
        let largest = runs.iter().map(Table::largest_block_bytes);
        largest.clone().sum::<usize>() + EXTRA_BLOCKS * self.block_bytes().min(largest.sum())
    }

    /// Sorts the rows of `batches` into one run.
    pub(super) fn sort_run(&self, batches: &[RecordBatch]) -> Result<Table> {
        let rows = batches.iter().map(RecordBatch::num_rows).sum();
        let (mut keys, mut places) = (Vec::with_capacity(rows), Vec::with_capacity(rows));
        for (batch, number) in batches.iter().zip(0..) {
            let (order, sizes) =
                (batch.column(self.order_column).as_binary::<i32>(), RowSizes::of(batch));
            keys.extend((0..batch.num_rows()).map(|row| order.value(row)));
            places.extend((0..batch.num_rows()).map(|row| RowAddress {
                batch: number,
                row: row as u32,
                bytes: sizes.row(row) as u32,
            }));
        }
        let mut sorted: Vec<u64> = (0..rows as u64).collect();
        sort_by_bytes(&mut sorted, rows, |index| keys[index]);
        drop(keys);
        // In a loop of its own, the cache misses of these lookups overlap.
        let places: Vec<_> = sorted.into_iter().map(|index| places[index as usize]).collect();

        let (mut run, mut gather) = (self.new_run(), Gather::new(self.block_bytes()));
        let batches: Vec<_> = batches.iter().collect();
        for RowAddress { batch, row, bytes } in places {
            while !gather.try_push(batch as usize, row as usize, bytes as usize) {
                run.push(gather.finish(&batches)?, &self.scratch)?;
            }
        }
        run.push(gather.finish(&batches)?, &self.scratch)?;
        run.finish()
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
        memory.grow_to(self.merging_bytes(&chosen)).await?;

        let columns = (0..self.schema.fields().len()).collect();
        let mut merge = RunMerge::new(chosen, self.order_column, columns, self.block_bytes());
        let (mut run, scratch) = (self.new_run(), Arc::clone(&self.scratch));
        let work = move || {
            while let Some(batch) = merge.next_batch()? {
                run.push(batch, &scratch)?;
            }
            run.finish()
        };
        runs.push(self.scratch.run(&self.metrics.compute, work).await?);
        self.metrics.intermediate_merges.add(1);
        Ok(())
    }

    fn new_run(&self) -> TableBuilder {
        TableBuilder::new("run".to_owned(), Arc::clone(&self.schema), self.metrics.spills.clone())
    }
}
