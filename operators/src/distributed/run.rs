//! Sorted runs in shared storage, and the intervals in which they are read.
//!
//! A run has rows of an `order` and a `payload`. Its file is a row of blocks in the spill layer's
//! format, and then one more: an index with the start of each block's first order, and its offset.
//!
//! A run is reported with **samples** of its orders, at even distances in bytes. From those the
//! client cuts the order into intervals of about one size, without reading any run.

use std::hash::{BuildHasher, RandomState};
use std::io::Read;
use std::sync::Arc;

use arrow::array::{Array, BinaryArray, RecordBatch};
use datafusion_common::Result;
use serde::{Deserialize, Serialize};
use slicesort_engine::columns::{Columns, ORDER, PAYLOAD, schema_of};
use slicesort_engine::sort::ExternalSort;
use slicesort_engine::sort::rows::{Batches, RowBuffer, numbers};
use slicesort_engine::spill::{Scratch, TableBuilder, codec};
use slicesort_xml::Compression;

use super::files::{SharedFileWriter, cannot};
use super::{PartFile, SharedFiles, Worker};

/// How much of an order an index or a sample keeps. Rows that agree in so many bytes always go to
/// one task.
const MAX_PREFIX_BYTES: usize = 1024;
/// When a run has this many samples, every second one is dropped.
const MAX_SAMPLES: usize = 128;

/// A file of rows that are sorted by their `order`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Run {
    pub file: PartFile,
    /// Where the index starts in the file. It is 0 only if there is no row.
    index_offset: u64,
}

/// A run, with samples of its orders.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct SampledRun {
    pub run: Run,
    pub rows: u64,
    samples: Vec<Vec<u8>>,
    /// How many bytes of rows each sample stands for.
    stride: u64,
}

/// The rows of some runs whose order is at least `low` and below `high`.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Interval {
    pub low: Vec<u8>,
    /// `None` if there is no upper bound.
    pub high: Option<Vec<u8>>,
    /// The indexes of the runs that may have such rows.
    pub runs: Vec<usize>,
}

impl Interval {
    /// All rows of so many `runs`.
    pub fn of_all(runs: usize) -> Self {
        Self { runs: (0..runs).collect(), ..Self::default() }
    }

    /// Whether `order` lies between the bounds.
    pub fn holds(&self, order: &[u8]) -> bool {
        *self.low <= *order && self.high.as_deref().is_none_or(|high| order < high)
    }
}

/// The runs without their samples, which tasks do not need.
pub(crate) fn runs_of(sampled: &[SampledRun]) -> Vec<Run> {
    sampled.iter().map(|one| one.run.clone()).collect()
}

/// Deletes the files of runs that are no longer needed.
pub(crate) fn discard_runs(sampled: &[SampledRun], files: &SharedFiles) {
    sampled.iter().for_each(|one| files.discard(&one.run.file));
}

/// How many bytes the rows of all runs take in their files.
pub(crate) fn bytes_of(sampled: &[SampledRun]) -> u64 {
    sampled.iter().map(|one| one.run.index_offset).sum()
}

/// Cuts a sequence of `intervals` into up to `shares` sequences, each with about as many bytes of
/// `runs`.
pub(crate) fn divide_intervals(
    intervals: Vec<Interval>,
    runs: &[SampledRun],
    shares: usize,
) -> Vec<Vec<Interval>> {
    let total: u64 = runs.iter().map(|run| run.stride * run.samples.len() as u64).sum();
    let (mut all, mut current, mut passed) = (Vec::new(), Vec::new(), 0);
    for mut interval in intervals {
        let samples = interval.runs.iter().map(|&run| &runs[run]).flat_map(|run| {
            let inside = run.samples.iter().filter(|sample| interval.holds(sample));
            inside.map(|sample| (sample, run.stride))
        });
        let mut samples: Vec<_> = samples.collect();
        samples.sort_unstable();
        for (sample, bytes) in samples {
            let is_full =
                u128::from(passed) * shares as u128 >= u128::from(total) * (all.len() as u128 + 1);
            if is_full && *sample > interval.low {
                current.push(Interval { high: Some(sample.clone()), ..interval.clone() });
                all.push(std::mem::take(&mut current));
                interval.low.clone_from(sample);
            }
            passed += bytes;
        }
        current.push(interval);
    }
    all.push(current);
    all
}

/// Writes a run from rows that come in order, and samples them.
pub(crate) struct RunWriter {
    file: SharedFileWriter,
    bytes: u64,
    rows: u64,
    index: RowBuffer,
    /// How many last bytes of an order are left out of a sample. Rows that differ only there go to
    /// one task.
    suffix_bytes: usize,
    sampler: OrderSampler,
}

/// Samples the orders of a run at even distances in bytes.
struct OrderSampler {
    samples: Vec<Vec<u8>>,
    /// How many bytes of rows lie between two samples.
    stride: u64,
    /// How many bytes of rows are to pass before the next sample.
    until_sample: u64,
    /// Chooses which half of the samples is kept each time. Were all runs sampled at the same
    /// fractions, similar runs would give the same few orders.
    random_bits: u64,
}
impl RunWriter {
    pub fn new(files: &SharedFiles, suffix_bytes: usize) -> Result<Self> {
        let file = files.create(Compression::None)?;
        let random_bits = RandomState::new().hash_one(0);
        let sampler =
            OrderSampler { samples: Vec::new(), stride: 16, until_sample: 0, random_bits };
        Ok(Self { file, bytes: 0, rows: 0, index: RowBuffer::default(), suffix_bytes, sampler })
    }
    /// Appends `batch`, which must have rows, as one block.
    pub fn push(&mut self, batch: &RecordBatch) -> Result<()> {
        let (orders, payloads) = (batch.bytes(ORDER), batch.bytes(PAYLOAD));
        for row in 0..batch.num_rows() {
            let mut bytes = (orders.value_length(row) + payloads.value_length(row)) as u64;
            while bytes > self.sampler.until_sample {
                bytes -= self.sampler.until_sample;
                let order = orders.value(row);
                self.sampler.add(prefix(&order[..order.len() - self.suffix_bytes]));
            }
            self.sampler.until_sample -= bytes;
        }
        self.index.order.values.extend_from_slice(prefix(orders.value(0)));
        slicesort_common::packing::push_ordered(self.bytes, &mut self.index.payload.values);
        self.index.end_row();
        self.rows += batch.num_rows() as u64;
        self.write(batch)
    }

    fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let block = codec::encode(batch)?;
        self.bytes += block.len() as u64;
        Ok(self.file.write(&block)?)
    }

    pub fn finish(mut self) -> Result<SampledRun> {
        let index_offset = self.bytes;
        self.index.finish().map(|index| self.write(&index)).transpose()?;
        let run = Run { file: self.file.finish()?, index_offset };
        let OrderSampler { samples, stride, .. } = self.sampler;
        Ok(SampledRun { run, rows: self.rows, samples, stride })
    }
}

impl OrderSampler {
    fn add(&mut self, order: &[u8]) {
        self.samples.push(order.to_vec());
        self.until_sample = self.stride;
        if self.samples.len() == MAX_SAMPLES {
            let keeps_odd = self.random_bits >> self.stride.ilog2() & 1;
            let halved = std::mem::take(&mut self.samples).into_iter().skip(keeps_odd as usize);
            self.samples = halved.step_by(2).collect();
            self.until_sample += keeps_odd * self.stride;
            self.stride *= 2;
        }
    }
}

fn prefix(order: &[u8]) -> &[u8] {
    &order[..order.len().min(MAX_PREFIX_BYTES)]
}

/// How many of the first `values` pass `test`, given that none does after one has failed.
fn count_while(values: &BinaryArray, test: impl Fn(&[u8]) -> bool) -> usize {
    let (mut low, mut high) = (0, values.len());
    while low < high {
        let middle = low.midpoint(high);
        if test(values.value(middle)) { low = middle + 1 } else { high = middle }
    }
    low
}

impl Run {
    /// The rows that `interval` holds. The index is read before this returns, so it belongs on a
    /// worker thread.
    pub fn read(&self, files: &SharedFiles, interval: Interval) -> Result<Batches> {
        if self.index_offset == 0 {
            return Ok(Box::new(std::iter::empty()));
        }
        let (path, schema) = (self.file.path.clone(), schema_of(&[ORDER, PAYLOAD]));
        let mut rest = files.read(&path, self.index_offset..self.file.bytes);
        let next_block = move |rest: &mut dyn Read, length: u64| {
            let mut bytes = vec![0; length as usize];
            rest.read_exact(&mut bytes).map_err(|error| cannot("read", &path, error))?;
            codec::decode(bytes.into(), &schema)
        };
        let index = next_block(&mut rest, self.file.bytes - self.index_offset)?;
        let (starts, Interval { low, high, .. }) = (index.bytes(ORDER), interval);
        // A start that is cut short may stand for an order past `low`.
        let first = count_while(starts, |start| start < prefix(&low)).saturating_sub(1);
        let end = count_while(starts, |start| high.as_deref().is_none_or(|high| start < high));
        let offsets = index.bytes(PAYLOAD).iter().flatten().map(|offset| numbers::<1>(offset)[0]);
        let offsets: Vec<_> =
            offsets.chain([self.index_offset]).take(end.max(first) + 1).skip(first).collect();

        rest = files.read(&self.file.path, offsets[0]..offsets[offsets.len() - 1]);
        let blocks = (1..offsets.len()).map(move |block| {
            let batch = next_block(&mut rest, offsets[block] - offsets[block - 1])?;
            let orders = batch.bytes(ORDER);
            let start = count_while(orders, |order| *order < *low);
            let end = count_while(orders, |order| high.as_deref().is_none_or(|high| order < high));
            Ok(batch.slice(start, end.saturating_sub(start)))
        });
        Ok(Box::new(blocks.filter(|batch| {
            !batch.as_ref().is_ok_and(|batch: &RecordBatch| batch.num_rows() == 0)
        })))
    }
}
impl Worker<'_> {
    /// An empty table with these `columns`, whose spills count as the task's.
    pub fn new_table(&self, name: &str, columns: &[&str]) -> TableBuilder {
        TableBuilder::new(name.to_owned(), schema_of(columns), self.metrics.spills.clone())
    }
    /// The rows of `interval` in order. `columns` chooses among 0, the order, and 1, the payload.
    ///
    /// Each run is read by itself into a table, so any number of runs fit the memory.
    pub async fn merge(
        &self,
        runs: &[Run],
        interval: &Interval,
        columns: &[usize],
    ) -> Result<Batches> {
        let mut tables = Vec::new();
        for run in interval.runs.iter().map(|&run| runs[run].clone()) {
            let mut table = self.new_table("run", &[ORDER, PAYLOAD]);
            let (low, high) = (interval.low.clone(), interval.high.clone());
            let load = move |files: &SharedFiles, scratch: &Arc<Scratch>| {
                let mut batches = run.read(files, Interval { low, high, runs: Vec::new() })?;
                batches.try_for_each(|batch| table.push(batch?, scratch))?;
                table.finish()
            };
            tables.push(self.run_blocking(load).await?);
        }
        tables.retain(|table| table.rows() > 0);
        let sorter = ExternalSort {
            scratch: Arc::clone(&self.scratch),
            schema: schema_of(&[ORDER, PAYLOAD]),
            order_column: 0,
            expected_bytes: 0,
            // Two merges may be read at once.
            streaming_bytes: self.scratch.budget().streaming_bytes() / 2,
            metrics: self.metrics.clone(),
        };
        let memory = self.scratch.reservation("merging");
        Ok(Box::new(sorter.merge_runs(tables, columns.to_vec(), memory).await?))
    }

    /// Writes `rows`, which are in order, as a run.
    pub async fn write_run(&self, rows: Batches, suffix_bytes: usize) -> Result<SampledRun> {
        self.run_blocking(move |files, _| {
            let mut run = RunWriter::new(files, suffix_bytes)?;
            rows.into_iter().try_for_each(|batch| run.push(&batch?))?;
            run.finish()
        })
        .await
    }
}
