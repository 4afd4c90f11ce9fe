//! Picking the large families out of shredded batches, and making runs of them.

use std::mem;
use std::sync::Arc;

use arrow::array::{BooleanArray, BooleanBufferBuilder, RecordBatch};
use arrow::compute::filter_record_batch;
use arrow::datatypes::SchemaRef;
use datafusion_common::Result;
use futures::future::BoxFuture;
use futures::stream::FuturesOrdered;
use futures::{FutureExt, StreamExt, TryStreamExt};
use slicesort_engine::columns::{Columns, ORDER, PARID, schema_of};
use slicesort_engine::plan::ascending;
use slicesort_engine::sort::{
    ExternalSort, PackedRunsBuilder, RowSizes, SORTING_ROW_BYTES, SortMetrics, SortedRun,
};
use slicesort_engine::spill::{Reservation, Scratch, TableBuilder, batch_bytes};

use super::{FamilyRuns, Presorted};
use crate::rank::order::order_in_family;
use crate::slice::{SliceBuilder, SliceRow, shredded_schema};

/// A family gets runs once it fills one part in this many of a block. Smaller reads would be slow.
const LEAST_BLOCK_SHARE: usize = 16;
/// The size of a batch of stand-ins. Each level of a deep document holds one.
const STAND_IN_BYTES: usize = 2 << 10;

/// Makes sorted runs of the large families of all levels.
pub(crate) struct Presorter {
    /// The sort of a family whose size is not known yet.
    sorter: ExternalSort,
    levels: Vec<Option<Box<LevelRuns>>>,
    memory: Reservation,
    /// The rows of all levels that wait for their run to be full.
    waiting_bytes: usize,
    sorting: FuturesOrdered<BoxFuture<'static, Result<FamilyRun>>>,
    sorting_bytes: usize,
}

/// The runs of one level, and the family that came last.
struct LevelRuns {
    parid: u64,
    /// The bytes of that family so far, by which its runs are sized.
    family_bytes: usize,
    waiting: Vec<RecordBatch>,
    waiting_bytes: usize,
    runs: PackedRunsBuilder,
    runs_bytes: usize,
    next_stand_ins: SliceBuilder,
    stand_ins: TableBuilder,
}

/// A run that a worker has sorted.
struct FamilyRun {
    level: usize,
    parid: u64,
    run: SortedRun,
    /// The memory that sorting it took.
    bytes: usize,
}

impl Presorter {
    /// A presorter whose runs have the named `columns` of the rows.
    pub fn new(scratch: &Arc<Scratch>, columns: &[&str], metrics: SortMetrics) -> Self {
        let sorter = ExternalSort {
            scratch: Arc::clone(scratch),
            schema: schema_of(&[&[ORDER], columns].concat()),
            order_column: 0,
            expected_bytes: 0,
            streaming_bytes: scratch.budget().streaming_bytes() / 4 * 3,
            metrics,
        };
        let memory = scratch.reservation("sorting");
        let (levels, waiting_bytes, sorting, sorting_bytes) = Default::default();
        Self { sorter, levels, memory, waiting_bytes, sorting, sorting_bytes }
    }

    /// Takes the rows of large families from a `batch` of `level`, and returns the loose ones.
    pub async fn take(&mut self, level: usize, batch: RecordBatch) -> Result<RecordBatch> {
        let block_bytes = self.sorter.scratch.budget().block_bytes();
        // The copies of a long value leave no room for anything else.
        if batch_bytes(&batch) > 4 * block_bytes {
            return self.drain().await.map(|()| batch);
        }
        while let Some(Some(sorted)) = self.sorting.next().now_or_never() {
            self.store(sorted?)?;
        }
        let (sizes, mut is_loose) = (RowSizes::of(&batch), BooleanBufferBuilder::new(0));
        for family in batch.numbers(PARID).chunk_by(|a, b| a == b) {
            let rows = is_loose.len()..is_loose.len() + family.len();
            let bytes = sizes.of_rows(rows.clone());
            let goes_on = self.level(level).is_some_and(|runs| runs.parid == family[0]);
            if !goes_on && self.level(level).is_some_and(|runs| runs.waiting_bytes > 0) {
                self.start_run(level).await?;
            }
            let is_large = goes_on || bytes >= block_bytes / LEAST_BLOCK_SHARE;
            is_loose.append_n(rows.len(), !is_large);
            if is_large {
                // The last family may wait long, and keeps the whole batch alive.
                let bytes = if rows.end == batch.num_rows() { batch_bytes(&batch) } else { bytes };
                self.add(level, batch.slice(rows.start, rows.len()), bytes);
            }
        }
        self.keep_within_bounds().await?;
        Ok(filter_record_batch(&batch, &BooleanArray::from(is_loose.finish()))?)
    }

    /// The runs of each level that has any.
    pub async fn finish(mut self) -> Result<Vec<Option<Presorted>>> {
        self.drain().await?;
        let finish = |(level, runs): (usize, Option<Box<LevelRuns>>)| {
            runs.map(|runs| runs.finish(level, &self.sorter)).transpose()
        };
        self.levels.into_iter().enumerate().map(finish).collect()
    }

    #[inline]
    fn level(&self, level: usize) -> Option<&LevelRuns> {
        self.levels.get(level)?.as_deref()
    }

    /// Lets `siblings`, which hold `bytes`, wait for their run.
    fn add(&mut self, level: usize, siblings: RecordBatch, bytes: usize) {
        self.levels.resize_with(self.levels.len().max(level + 1), || None);
        let runs = self.levels[level].get_or_insert_with(|| LevelRuns::new(level, &self.sorter));
        let parid = siblings.numbers(PARID)[0];
        if mem::replace(&mut runs.parid, parid) != parid {
            runs.family_bytes = 0;
        }
        runs.family_bytes += bytes;
        runs.runs_bytes += bytes;
        let bytes = bytes + siblings.num_rows() * SORTING_ROW_BYTES;
        runs.waiting.push(siblings);
        runs.waiting_bytes += bytes;
        self.waiting_bytes += bytes;
    }

    /// The sort for the next run of `level`. A family is taken to be twice as large as it is so far.
    fn sorter_for(&self, level: usize) -> ExternalSort {
        let least = 4 * self.sorter.scratch.budget().memory_bytes();
        let expected_bytes = self.level(level).map_or(0, |runs| 2 * runs.family_bytes).max(least);
        ExternalSort { expected_bytes, ..self.sorter.clone() }
    }

    fn max_bytes(&self) -> usize {
        self.sorter.scratch.sorting_bytes() / 4 * 3
    }

    /// Starts runs of the levels that hold most, until the others fit one run.
    async fn keep_within_bounds(&mut self) -> Result<()> {
        while self.waiting_bytes > 0 {
            let waiting = |level: &usize| self.level(*level).map_or(0, |runs| runs.waiting_bytes);
            let fullest = (0..self.levels.len()).max_by_key(waiting).unwrap_or(0);
            if self.waiting_bytes < self.sorter_for(fullest).run_bytes() {
                break;
            }
            self.start_run(fullest).await?;
        }
        while self.waiting_bytes + self.sorting_bytes > self.max_bytes() && self.store_run().await?
        {
        }
        // Not shrinking spares resident blocks from coming and going.
        let kept = self.memory.bytes().min(self.max_bytes());
        self.memory.resize(kept.max(self.waiting_bytes + self.sorting_bytes)).await
    }

    /// Has a worker sort the waiting rows of `level`.
    async fn start_run(&mut self, level: usize) -> Result<()> {
        let sorter = self.sorter_for(level);
        let Some(runs) = self.levels[level].as_mut().filter(|runs| runs.waiting_bytes > 0) else {
            return Ok(());
        };
        let (parid, batches) = (runs.parid, mem::take(&mut runs.waiting));
        let bytes = mem::take(&mut runs.waiting_bytes);
        self.waiting_bytes -= bytes;
        while self.sorting.len() > 2 * sorter.parallel_runs() && self.store_run().await? {}

        let sort = move || {
            let ordered = batches.into_iter().map(|batch| with_order(&batch, &sorter.schema));
            let run = sorter.sort_run(&ordered.collect::<Result<Vec<_>>>()?)?;
            Ok(FamilyRun { level, parid, run, bytes })
        };
        self.sorting.push_back(self.sorter.scratch.run(&self.sorter.metrics.compute, sort).boxed());
        self.sorting_bytes += bytes;
        Ok(())
    }

    /// Waits for the earliest run that is being sorted, and tells whether there was one.
    async fn store_run(&mut self) -> Result<bool> {
        self.sorting.try_next().await?.map_or(Ok(false), |run| self.store(run).map(|()| true))
    }

    fn store(&mut self, FamilyRun { level, parid, run, bytes }: FamilyRun) -> Result<()> {
        self.sorting_bytes -= bytes;
        let runs = self.levels[level].as_mut().expect("the level has started the run");
        let address = runs.runs.push(run, &self.sorter.scratch)?;
        runs.next_stand_ins.push(&SliceRow { parid, head: &address, ..SliceRow::default() });
        if runs.next_stand_ins.bytes() > STAND_IN_BYTES {
            runs.store_stand_ins(level, &self.sorter.scratch)?;
        }
        Ok(())
    }

    /// Makes runs of all waiting rows, and waits for them.
    async fn drain(&mut self) -> Result<()> {
        for level in 0..self.levels.len() {
            self.start_run(level).await?;
        }
        while self.store_run().await? {}
        self.memory.resize(0).await
    }
}

impl LevelRuns {
    fn new(level: usize, sorter: &ExternalSort) -> Box<Self> {
        let schema = shredded_schema(false);
        let stand_ins = TableBuilder::new(
            format!("stand-ins {level}"),
            Arc::clone(&schema),
            sorter.metrics.spills.clone(),
        );
        Box::new(Self {
            parid: 0,
            family_bytes: 0,
            waiting: Vec::new(),
            waiting_bytes: 0,
            runs: PackedRunsBuilder::new(sorter),
            runs_bytes: 0,
            next_stand_ins: SliceBuilder::default(),
            stand_ins: stand_ins.with_orderings(ascending(&schema, PARID)),
        })
    }

    fn store_stand_ins(&mut self, level: usize, scratch: &Scratch) -> Result<()> {
        if self.next_stand_ins.bytes() == 0 {
            return Ok(());
        }
        self.stand_ins.push(self.next_stand_ins.finish(level, &shredded_schema(false)), scratch)
    }

    fn finish(mut self, level: usize, sorter: &ExternalSort) -> Result<Presorted> {
        self.store_stand_ins(level, &sorter.scratch)?;
        let (packed, schema) = (Arc::new(self.runs.finish()?), Arc::clone(&sorter.schema));
        let runs = FamilyRuns { packed, schema, bytes: self.runs_bytes };
        Ok(Presorted { stand_ins: self.stand_ins.finish()?, runs })
    }
}

/// The columns of `siblings` that `schema` has, after their order.
fn with_order(siblings: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let kept = schema.fields()[1..].iter().map(|field| Arc::clone(&siblings[field.name()]));
    let columns = [order_in_family(siblings)].into_iter().chain(kept).collect();
    Ok(RecordBatch::try_new(Arc::clone(schema), columns)?)
}
