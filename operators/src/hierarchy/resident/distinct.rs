//! Checking that no id repeats, in parts that fit the processor's cache.

use std::hash::BuildHasher;
use std::sync::Arc;

use arrow::array::{RecordBatch, UInt64Array};
use datafusion_common::Result;
use hashbrown::{DefaultHashBuilder, HashSet};
use parking_lot::Mutex;
use rayon::prelude::*;
use slicesort_engine::columns::{Columns, ID, schema_of};
use slicesort_engine::spill::{Reservation, Scratch, TableBuilder};

use crate::hierarchy::runner::StepRunner;

/// How many ids a part has, if the memory allows for that many parts.
const PREFERRED_PART_IDS: usize = 1 << 15;
/// The most that a hash set takes for an id.
const SET_BYTES_PER_ID: usize = 21;

/// The fingerprints of ids, divided by their hashes into tables that spill. Two long ids with one
/// fingerprint pass for the same, which only sends the job the slower way.
pub(super) struct DistinctIds {
    /// Each part's table, and the fingerprints that are not in it yet.
    parts: Mutex<Vec<(TableBuilder, Vec<u64>)>>,
    /// How many fingerprints make a block.
    block_ids: usize,
    hasher: DefaultHashBuilder,
    scratch: Arc<Scratch>,
    _memory: Reservation,
}

impl DistinctIds {
    /// A check of so many `ids`, or `None` if an eighth of the memory is too little for that.
    pub fn new(ids: usize, runner: &StepRunner) -> Option<Self> {
        let (scratch, budget) = (Arc::clone(&runner.scratch), runner.scratch.budget());
        let (max_bytes, block_ids) = (budget.memory_bytes() / 8, budget.block_bytes() / 128);
        let set_bytes = |parts: usize| ids / parts * SET_BYTES_PER_ID * budget.threads().min(parts);
        let parts = ids
            .div_ceil(PREFERRED_PART_IDS)
            .max((set_bytes(1) * budget.threads()).div_ceil(max_bytes));
        let parts = parts.clamp(1, (max_bytes / (8 * block_ids)).max(1));
        let (memory, bytes) =
            (scratch.reservation("distinct ids"), set_bytes(parts).max(parts * 8 * block_ids));
        (bytes <= max_bytes && memory.resize_here(bytes).is_ok()).then(|| {
            let parts = (0..parts).map(|_| (runner.new_table(&[ID]), Vec::new()));
            let (parts, hasher) = (Mutex::new(parts.collect()), DefaultHashBuilder::default());
            Self { parts, block_ids, hasher, scratch, _memory: memory }
        })
    }

    pub fn add(&self, fingerprints: &[u64]) -> Result<()> {
        let mut parts = self.parts.lock();
        let count = parts.len() as u64;
        for &fingerprint in fingerprints {
            let part = ((self.hasher.hash_one(fingerprint) >> 32) * count) >> 32;
            let (table, open) = &mut parts[part as usize];
            open.push(fingerprint);
            if open.len() == self.block_ids {
                let full = std::mem::replace(open, Vec::with_capacity(self.block_ids));
                let columns = vec![Arc::new(UInt64Array::from(full)) as _];
                table.push(RecordBatch::try_new(schema_of(&[ID]), columns)?, &self.scratch)?;
            }
        }
        Ok(())
    }

    /// Whether all fingerprints that were added differ. This belongs on a worker thread.
    pub fn are_distinct(&self) -> Result<bool> {
        let check = |(table, open): (TableBuilder, Vec<u64>)| {
            let table = table.finish()?;
            let count = table.rows() as usize + open.len();
            let mut seen = HashSet::<u64>::with_capacity(count);
            seen.extend(open);
            for block in table.into_batches() {
                seen.extend(block?.numbers(ID).iter());
            }
            Ok(seen.len() == count)
        };
        let parts = std::mem::take(&mut *self.parts.lock());
        parts.into_par_iter().map(check).try_reduce(|| true, |a, b| Ok(a && b))
    }
}
