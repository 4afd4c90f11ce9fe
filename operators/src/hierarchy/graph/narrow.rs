//! Finding the few rows that start rows lead to, without sorting the others.
//!
//! Each row is known by hashes of its id and its parent, and each pass over those goes at least one
//! level down. A collision only keeps a row too many, which the exact steps then never reach.

use std::hash::BuildHasher;
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, RecordBatch, UInt64Array};
use arrow::compute::filter_record_batch;
use datafusion_common::Result;
use futures::{Stream, TryStreamExt};
use hashbrown::{DefaultHashBuilder, HashSet};
use slicesort_engine::columns::{Columns, ID, ORDER, PARID, PAYLOAD, schema_of};
use slicesort_engine::sort::rows::Batches;
use slicesort_engine::spill::{Reservation, Table, TableBuilder};

use crate::hierarchy::encode::is_start;
use crate::hierarchy::ids::{NO_PARENT, split_id};
use crate::hierarchy::runner::StepRunner;

/// More passes would take longer than sorting all rows.
const MAX_PASSES: u64 = 32;
/// What a hash takes in a set that has just grown.
const HASH_BYTES: usize = 32;

/// The rows so far, and the ids that the start rows among them lead to.
struct Reach {
    hasher: DefaultHashBuilder,
    rows: TableBuilder,
    hashes: TableBuilder,
    ids: ReachedIds,
}

/// Hashes of ids, until they are too many.
struct ReachedIds {
    below: HashSet<u64>,
    /// The parents of the start rows, whose rows tell that those are no orphans.
    above: HashSet<u64>,
    max_count: usize,
    memory: Reservation,
}

/// Those of the `encoded` rows that may be reached within `max_level` or share an id with one that
/// is, and how many rows there are in all.
pub(super) async fn narrow(
    mut encoded: impl Stream<Item = Result<RecordBatch>> + Unpin,
    max_level: Option<u64>,
    runner: &StepRunner,
) -> Result<(Batches, u64)> {
    let (max_count, memory) = (
        runner.scratch.budget().memory_bytes() / 8 / HASH_BYTES,
        runner.scratch.reservation("the rows that are reached"),
    );
    let ids = ReachedIds { below: HashSet::new(), above: HashSet::new(), max_count, memory };
    let mut reach = Reach {
        hasher: DefaultHashBuilder::default(),
        rows: runner.new_row_table(),
        hashes: runner.new_table(&[PARID, ID]),
        ids,
    };
    while let Some(batch) = encoded.try_next().await? {
        let scratch = Arc::clone(&runner.scratch);
        let add = move || {
            let hashes = reach.hash(&batch)?;
            reach
                .hashes
                .push(hashes, &scratch)
                .and_then(|()| reach.rows.push(batch, &scratch))
                .map(|()| reach)
        };
        reach = runner.run(add).await?;
    }
    runner.run(move || reach.finish(max_level)).await
}

impl Reach {
    /// The hashes of the rows of `batch`. A null parent has 0, and leads nowhere.
    fn hash(&mut self, batch: &RecordBatch) -> Result<RecordBatch> {
        let (mut parents, mut ids) =
            (Vec::with_capacity(batch.num_rows()), Vec::with_capacity(batch.num_rows()));
        for (order, payload) in
            batch.bytes(ORDER).iter().flatten().zip(batch.bytes(PAYLOAD).iter().flatten())
        {
            let [parent, id] =
                [order, payload].map(|bytes| self.hasher.hash_one(split_id(bytes).0) | 1);
            if is_start(order) && !self.ids.are_too_many() {
                self.ids.below.insert(id);
                self.ids.above.insert(parent);
            }
            parents.push(if order.starts_with(NO_PARENT) { 0 } else { parent });
            ids.push(id);
        }
        self.ids.count_memory()?;
        Ok(RecordBatch::try_new(
            schema_of(&[PARID, ID]),
            [parents, ids].map(|hashes| Arc::new(UInt64Array::from(hashes)) as ArrayRef).into(),
        )?)
    }

    fn finish(self, max_level: Option<u64>) -> Result<(Batches, u64)> {
        let (rows, hashes, mut ids) = (self.rows.finish()?, self.hashes.finish()?, self.ids);
        let count = rows.rows();
        ids.max_count = ids.max_count.min(count as usize / 8);
        if !ids.spread(&hashes, max_level)? {
            return Ok((Box::new(rows.into_batches()), count));
        }
        let kept = hashes.into_batches().zip(0..).map(move |(hashes, number)| {
            let is_kept: BooleanArray = hashes?
                .numbers(ID)
                .iter()
                .map(|id| ids.below.contains(id) || ids.above.contains(id))
                .collect();
            (is_kept.true_count() > 0)
                .then(|| Ok(filter_record_batch(&rows.block(number)?, &is_kept)?))
                .transpose()
        });
        Ok((Box::new(kept.filter_map(Result::transpose)), count))
    }
}

impl ReachedIds {
    fn are_too_many(&self) -> bool {
        self.below.len() + self.above.len() > self.max_count
    }

    fn count_memory(&self) -> Result<()> {
        self.memory.resize_here((self.below.len() + self.above.len()) * HASH_BYTES)
    }

    /// Adds the ids of all descendants down to `max_level`, and tells whether that could be done.
    fn spread(&mut self, hashes: &Table, max_level: Option<u64>) -> Result<bool> {
        for pass in 0..MAX_PASSES {
            let known = self.below.len();
            for batch in hashes.clone().into_batches().take_while(|_| max_level != Some(pass)) {
                if self.are_too_many() {
                    return Ok(false);
                }
                let batch = batch?;
                for (parent, id) in batch.numbers(PARID).iter().zip(batch.numbers(ID)) {
                    if self.below.contains(parent) {
                        self.below.insert(*id);
                    }
                }
                self.count_memory()?;
            }
            if self.below.len() == known {
                return Ok(!self.are_too_many());
            }
        }
        Ok(false)
    }
}
