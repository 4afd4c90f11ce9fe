//! The rows that differ between two documents.
//!
//! Each row gets its key, a digest of its typed columns, and its side. One sort by those brings the
//! rows of a key together, so a walk that holds at most three rows decides what became of each.

mod digest;
mod identity;

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion_common::Result;
use datafusion_execution::TaskContext;
use datafusion_physical_plan::execute_stream;
use futures::TryStreamExt;
pub(super) use identity::RowIdentity;
use identity::{DIGEST_BYTES, NEW};
use slicesort_engine::columns::{BinaryColumn, Columns, ORDER, PAYLOAD, schema_of};
use slicesort_engine::plan::Plan;
use slicesort_engine::spill::{Scratch, Table, TableBuilder};

use super::keyed::key_of;

/// The name of the column that tells what has become of a row.
pub(crate) const OPERATION_COLUMN: &str = "_op";

/// What counts as a change of a row.
#[derive(Debug, Clone, Default)]
pub struct RowComparison {
    /// The order within all lists counts.
    pub is_ordered: bool,
    /// Patterns of the elements and attributes that do not count.
    pub ignores: Vec<String>,
}

/// How many rows have changed in each way.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct RowChanges {
    /// Rows that only the new document has.
    pub inserts: u64,
    /// Rows whose key both documents have, with other values.
    pub updates: u64,
    /// Rows that only the old document has.
    pub deletes: u64,
    /// Keys that a document has more than once.
    pub repeated_keys: u64,
}

impl RowChanges {
    /// The warning about keys that repeat, if any do.
    pub(crate) fn warning(&self) -> Option<String> {
        (self.repeated_keys > 0).then(|| {
            format!(
                "keys that more than one row of a document has: {}; such rows are deleted and inserted, and never updated, \
                 so name keys with --by that tell all rows apart",
                self.repeated_keys
            )
        })
    }
}

/// Consecutive rows that have one key and one digest.
struct EqualRows {
    digest: [u8; DIGEST_BYTES],
    /// The events of one of them, which is a new one if there is any.
    row: Vec<u8>,
    /// How many of them each side has.
    counts: [u64; 2],
}

/// Walks sorted rows, and keeps those that have changed.
struct ChangeWalk {
    scratch: Arc<Scratch>,
    mark: fn(&str, &mut Vec<u8>),
    key: Vec<u8>,
    /// The rows of `key` that are not decided yet.
    open: Vec<EqualRows>,
    /// How many rows of `key` each side has had.
    counts: [u64; 2],
    changed: BinaryColumn,
    table: TableBuilder,
    changes: RowChanges,
}

/// The changed ones of the `sorted` rows. `mark` appends its operation to each.
pub(crate) async fn keep_changed(
    sorted: Plan,
    context: &Arc<TaskContext>,
    mark: fn(&str, &mut Vec<u8>),
) -> Result<(Table, RowChanges)> {
    let scratch = Scratch::of(context)?;
    let memory = scratch.reservation("the rows of one key");
    let mut walk = ChangeWalk {
        scratch,
        mark,
        key: Vec::new(),
        open: Vec::new(),
        counts: [0; 2],
        changed: BinaryColumn::default(),
        table: TableBuilder::standalone("changed rows".to_owned(), schema_of(&[PAYLOAD])),
        changes: RowChanges::default(),
    };
    let mut batches = execute_stream(sorted, Arc::clone(context))?;
    while let Some(batch) = batches.try_next().await? {
        for (order, row) in
            batch.bytes(ORDER).iter().flatten().zip(batch.bytes(PAYLOAD).iter().flatten())
        {
            walk.add(key_of(order), row)?;
        }
        memory
            .resize(
                walk.changed.values.len()
                    + walk.open.iter().map(|rows| rows.row.len()).sum::<usize>(),
            )
            .await?;
    }
    walk.end_key()?;
    walk.store()?;
    Ok((walk.table.finish()?, walk.changes))
}

impl ChangeWalk {
    fn add(&mut self, identity: &[u8], row: &[u8]) -> Result<()> {
        let (&side, rest) = identity.split_last().expect("an identity ends in its side");
        let (key, digest) = rest.split_last_chunk().expect("a digest stands before the side");
        if key != self.key {
            self.end_key()?;
            key.clone_into(&mut self.key);
        }
        self.counts[usize::from(side)] += 1;
        if self.open.last().is_none_or(|last| last.digest != *digest) {
            if self.is_repeated() {
                self.end_unpaired()?;
            }
            self.open.push(EqualRows { digest: *digest, row: Vec::new(), counts: [0; 2] });
        }
        let last = self.open.last_mut().expect("one was just added");
        last.counts[usize::from(side)] += 1;
        if last.counts[0] != last.counts[1] && (side == NEW || last.row.is_empty()) {
            row.clone_into(&mut last.row);
        }
        Ok(())
    }

    fn is_repeated(&self) -> bool {
        self.counts.iter().any(|count| *count > 1)
    }

    fn end_key(&mut self) -> Result<()> {
        self.changes.repeated_keys += u64::from(self.is_repeated());
        if self.counts == [1, 1] && self.open.len() == 2 {
            self.changes.updates += 1;
            let new = self.open.drain(..).find(|rows| rows.counts[usize::from(NEW)] > 0);
            new.into_iter().try_for_each(|new| self.keep(&new.row, "update"))?;
        }
        self.counts = [0; 2];
        self.end_unpaired()
    }

    /// Keeps the open rows that have no equal on the other side.
    fn end_unpaired(&mut self) -> Result<()> {
        for EqualRows { row, counts: [old, new], .. } in std::mem::take(&mut self.open) {
            let (count, operation) = if old > new {
                (&mut self.changes.deletes, "delete")
            } else {
                (&mut self.changes.inserts, "insert")
            };
            *count += old.abs_diff(new);
            (0..old.abs_diff(new)).try_for_each(|_| self.keep(&row, operation))?;
        }
        Ok(())
    }

    fn keep(&mut self, row: &[u8], operation: &str) -> Result<()> {
        self.changed.values.extend_from_slice(row);
        (self.mark)(operation, &mut self.changed.values);
        self.changed.end_value();
        if self.changed.values.len() < self.scratch.budget().block_bytes() {
            Ok(())
        } else {
            self.store()
        }
    }

    fn store(&mut self) -> Result<()> {
        if !self.changed.has_value() {
            return Ok(());
        }
        self.table.push(
            RecordBatch::try_new(schema_of(&[PAYLOAD]), vec![self.changed.finish()])?,
            &self.scratch,
        )
    }
}
