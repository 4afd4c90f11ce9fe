//! Numbering the families, and finding the row that each belongs under.
//!
//! Families count from 1, in order of their parent's id. Family 0 stands above the roots.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion_common::Result;
use parking_lot::Mutex;
use slicesort_engine::Failure;
use slicesort_engine::columns::{Columns, ORDER, PAYLOAD};
use slicesort_engine::sort::rows::{Batches, RowBuffer, RowCursor, numbers};
use slicesort_engine::spill::{Scratch, Table, TableBuilder};

use super::Orphans;
use super::ids::{NO_PARENT, show_id, split_id};
use super::orphans::MissingParents;
use super::runner::StepRunner;

/// The rows of a hierarchy in families, and how the families hang together.
pub(super) struct Families {
    /// Every row, sorted by (parent, sibling terms, id).
    pub rows: Table,
    /// A record for each family: its parent's id, and then how many rows it has.
    parents: Table,
    /// A record for each family: the number of its parent's family, the parent's row in that family
    /// from 1, and how many rows it has itself. The first two are 0 if no row is its parent.
    pub links: Table,
    /// How many families have no parent row: the true roots, and the orphans of each missing
    /// parent.
    pub parentless: u64,
}

impl Families {
    /// Numbers and links the families of the encoded rows, which come `sorted`. Fails on a repeated
    /// id, and on an orphan if `orphans` says so.
    pub async fn find(
        sorted: Batches,
        expected_rows: u64,
        orphans: Orphans,
        runner: &StepRunner,
    ) -> Result<Self> {
        let numbering = Arc::new(Mutex::new(Some(FamilyNumbering {
            rows: runner.new_row_table(),
            parents: runner.new_table(&[ORDER]),
            parents_block: RowBuffer::default(),
            parent: Vec::new(),
            family: 0,
            family_rows: 0,
        })));
        let (shared, scratch) = (Arc::clone(&numbering), Arc::clone(&runner.scratch));
        let id_records = sorted.map(move |batch| {
            shared.lock().as_mut().expect("it is taken only at the end").add_batch(batch?, &scratch)
        });
        let ids = runner.sort_records(Box::new(id_records), expected_rows).await?;

        let numbering = numbering.lock().take().expect("it is taken once");
        let scratch = Arc::clone(&runner.scratch);
        let (rows, parents) = runner.run(move || numbering.finish(&scratch)).await?;
        let mut join =
            ParentJoin { ids, parents: RowCursor::of(&parents), previous: Vec::new(), orphans };
        let links = runner.store_records(runner.blocks(move |links| join.step(links))).await?;

        let mut cursor = RowCursor::of(&links);
        let count = move || {
            let mut parentless = 0;
            while let Some([parent_family]) = cursor.next()? {
                parentless += u64::from(parent_family == 0);
            }
            Ok(parentless)
        };
        Ok(Self { rows, parents, parentless: runner.run(count).await?, links })
    }

    /// The encoded rows with each orphan's parent made null, so that another sort puts the orphans
    /// among the roots.
    pub fn adopt_orphans(self, runner: &StepRunner) -> Batches {
        let mut rows = RowCursor::new(Box::new(self.rows.into_batches()));
        let mut links = RowCursor::of(&self.links);
        let (mut is_orphan, mut rows_left) = (false, 0);
        runner.blocks(move |block| {
            if !rows.has_row()? {
                return Ok(false);
            }
            if rows_left == 0 {
                let [parent_family, _, count] = links.expect()?;
                (is_orphan, rows_left) = (parent_family == 0, count);
            }
            let (parent, rest) = split_id(rows.order());
            block.order.values.extend_from_slice(if is_orphan { NO_PARENT } else { parent });
            block.order.values.extend_from_slice(rest);
            block.payload.values.extend_from_slice(rows.payload());
            block.end_row();
            rows.advance();
            rows_left -= 1;
            Ok(true)
        })
    }

    /// Whether the first family is that of the rows whose parent is null.
    pub async fn has_true_roots(&self, runner: &StepRunner) -> Result<bool> {
        let mut parents = RowCursor::of(&self.parents);
        runner.run(move || Ok(parents.has_row()? && parents.order().starts_with(NO_PARENT))).await
    }

    /// The warning about parents that are no row's id, if there are any.
    pub async fn orphan_warning(
        &self,
        orphans: Orphans,
        runner: &StepRunner,
    ) -> Result<Option<String>> {
        if self.parentless == u64::from(self.has_true_roots(runner).await?) {
            return Ok(None);
        }
        let [mut parents, mut links, mut rows] =
            [&self.parents, &self.links, &self.rows].map(RowCursor::of);
        let warning = move || {
            let mut missing = MissingParents::default();
            while parents.has_row()? {
                let [parent_family, _, count] = links.expect()?;
                let parent = split_id(parents.order()).0;
                if parent_family == 0 && parent != NO_PARENT {
                    missing.add(parent, count);
                }
                parents.advance();
            }
            missing.warning(orphans, |visit| {
                while rows.has_row()? && visit(split_id(rows.payload()).0) {
                    rows.advance();
                }
                Ok(())
            })
        };
        runner.run(warning).await
    }

    /// The error for a `family` that is its own ancestor.
    pub async fn cycle_error(&self, family: u64, runner: &StepRunner) -> Result<Failure> {
        let mut parents = RowCursor::of(&self.parents);
        runner
            .run(move || {
                for _ in 1..family {
                    parents.has_row()?;
                    parents.advance();
                }
                parents.has_row()?;
                Ok(cycle_at(split_id(parents.order()).0))
            })
            .await
    }
}

/// Numbers the families while the sorted rows pass, and builds the tables `rows` and `parents` of
/// [`Families`].
struct FamilyNumbering {
    rows: TableBuilder,
    parents: TableBuilder,
    /// The records that are not in `parents` yet.
    parents_block: RowBuffer,
    /// The parent's id in the current family.
    parent: Vec<u8>,
    family: u64,
    family_rows: u64,
}

impl FamilyNumbering {
    /// Stores a batch of sorted rows. Returns a record for each row: its id, its family, and its
    /// row in that family from 1.
    fn add_batch(&mut self, batch: RecordBatch, scratch: &Scratch) -> Result<RecordBatch> {
        let mut id_records = RowBuffer::default();
        for (order, payload) in
            batch.bytes(ORDER).iter().flatten().zip(batch.bytes(PAYLOAD).iter().flatten())
        {
            let parent = split_id(order).0;
            if parent != self.parent {
                self.end_family();
                parent.clone_into(&mut self.parent);
                self.family += 1;
            }
            self.family_rows += 1;
            id_records.order.values.extend_from_slice(split_id(payload).0);
            id_records.push([self.family, self.family_rows]);
        }
        self.rows.push(batch, scratch)?;
        if self.parents_block.bytes() >= scratch.budget().block_bytes() / 2 {
            self.store_parents(scratch)?;
        }
        Ok(id_records.finish().expect("a sorted batch has rows"))
    }

    fn end_family(&mut self) {
        if self.family_rows > 0 {
            self.parents_block.order.values.extend_from_slice(&self.parent);
            self.parents_block.push([std::mem::take(&mut self.family_rows)]);
        }
    }

    fn store_parents(&mut self, scratch: &Scratch) -> Result<()> {
        self.parents_block.finish().map_or(Ok(()), |batch| self.parents.push(batch, scratch))
    }

    fn finish(mut self, scratch: &Scratch) -> Result<(Table, Table)> {
        self.end_family();
        self.store_parents(scratch)?;
        Ok((self.rows.finish()?, self.parents.finish()?))
    }
}

/// A merge join of the families' parents with the rows' ids, which writes [`Families::links`].
struct ParentJoin {
    /// The records of [`FamilyNumbering::add_batch`], sorted by id.
    ids: RowCursor,
    parents: RowCursor,
    /// The last id that was passed, to find one that repeats.
    previous: Vec<u8>,
    orphans: Orphans,
}

impl ParentJoin {
    /// Advances past the next id or the next parent, whichever is less. Returns false once both
    /// have ended.
    #[inline]
    fn step(&mut self, links: &mut RowBuffer) -> Result<bool> {
        let next_id = self.ids.has_row()?.then(|| split_id(self.ids.order()));
        let next_parent = self.parents.has_row()?.then(|| split_id(self.parents.order()));
        match (next_id, next_parent) {
            (None, None) => return Ok(false),
            (id, Some((parent, rows))) if id.is_none_or(|(id, _)| parent <= id) => {
                let found = id.filter(|(id, _)| *id == parent);
                if found.is_none() && parent != NO_PARENT && self.orphans == Orphans::Error {
                    return Err(missing_parent(parent).into());
                }
                let ([parent_family, parent_row], [rows]) =
                    (found.map_or([0, 0], |(_, position)| numbers(position)), numbers(rows));
                links.push([parent_family, parent_row, rows]);
                self.parents.advance();
            }
            (id, _) => {
                let (id, _) = id.expect("without an id, the parent is taken");
                if id == self.previous {
                    return Err(repeated_id(id).into());
                }
                id.clone_into(&mut self.previous);
                self.ids.advance();
            }
        }
        Ok(true)
    }
}

/// The error for an `id` that is on a cycle.
pub(super) fn cycle_at(id: &[u8]) -> Failure {
    Failure::Unfit(format!(
        "the hierarchy has a cycle: the row with id {} is its own ancestor; \
         hierarchy_check lists all flaws, and SET slicesort.cycles = 'break' cuts the cycles",
        show_id(id)
    ))
}

/// The error for a parent `id` that no row has.
pub(super) fn missing_parent(id: &[u8]) -> Failure {
    Failure::Unfit(format!(
        "no row has the id {}, which is the parent of another; \
         SET slicesort.orphans to 'root' or 'skip' to allow that",
        show_id(id)
    ))
}

/// The error for an `id` that several rows have.
pub(super) fn repeated_id(id: &[u8]) -> Failure {
    Failure::Unfit(format!(
        "more than one row of the hierarchy has the id {}; hierarchy_check lists all flaws, and hierarchy_nodes takes parents => 'many'",
        show_id(id)
    ))
}
