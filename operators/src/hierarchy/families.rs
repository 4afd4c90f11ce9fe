//! Numbering the families, and finding the row that each belongs under.
//!
//! Families count from 1, in order of their parent's id. Family 0 stands above the roots.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion_common::Result;
use parking_lot::Mutex;
use slicesort_engine::Failure;
use slicesort_engine::columns::{Columns, ORDER, PAYLOAD};
use slicesort_engine::sort::rows::{Batches, Block, Cursor, numbers};
use slicesort_engine::spill::{Scratch, Table, TableBuilder};

use super::Orphans;
use super::ids::{NO_PARENT, show_id, split_id};
use super::orphans::MissingParents;
use super::runner::StepRunner;

pub(super) struct Families {
    /// Every row, family by family.
    pub rows: Table,
    /// For each family, its parent's id and then how many rows it has.
    parents: Table,
    /// For each family: the family of its parent, how many rows of that come up to and including
    /// the parent, and how many rows it has itself. The first two are 0 if there is no such row.
    pub links: Table,
    /// How many families have no parent.
    pub rootless: u64,
}

impl Families {
    /// `sorted` is the encoded rows in their order.
    pub async fn find(
        sorted: Batches,
        expected_rows: u64,
        orphans: Orphans,
        runner: &StepRunner,
    ) -> Result<Self> {
        let numbering = Arc::new(Mutex::new(Some(FamilyNumbering {
            rows: runner.new_pairs(),
            parents: runner.new_table(&[ORDER]),
            finished: Block::default(),
            parent: Vec::new(),
            family: 0,
            family_rows: 0,
        })));
        let (shared, scratch) = (Arc::clone(&numbering), Arc::clone(&runner.scratch));
        let places = sorted.map(move |batch| {
            shared.lock().as_mut().expect("it is taken only at the end").take(batch?, &scratch)
        });
        let ids = runner.sort_records(Box::new(places), expected_rows).await?;

        let (numbering, scratch) =
            (numbering.lock().take().expect("it is taken once"), Arc::clone(&runner.scratch));
        let (rows, parents) = runner.run(move || numbering.finish(&scratch)).await?;
        let mut join =
            ParentJoin { ids, parents: Cursor::of(&parents), previous: Vec::new(), orphans };
        let links = runner.keep(runner.blocks(move |links| join.step(links))).await?;

        let mut cursor = Cursor::of(&links);
        let count = move || {
            let mut rootless = 0;
            while let Some([above]) = cursor.next()? {
                rootless += u64::from(above == 0);
            }
            Ok(rootless)
        };
        Ok(Self { rows, parents, rootless: runner.run(count).await?, links })
    }

    /// The rows again, with each orphan made a root, so that they can be sorted among the others.
    pub fn adopt_orphans(self, runner: &StepRunner) -> Batches {
        let (mut rows, mut links) =
            (Cursor::new(Box::new(self.rows.into_batches())), Cursor::of(&self.links));
        let (mut is_orphan, mut rows_left) = (false, 0);
        runner.blocks(move |block| {
            if !rows.has_row()? {
                return Ok(false);
            }
            if rows_left == 0 {
                let [above, _, count] = links.expect()?;
                (is_orphan, rows_left) = (above == 0, count);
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
        let mut parents = Cursor::of(&self.parents);
        runner.run(move || Ok(parents.has_row()? && parents.order().starts_with(NO_PARENT))).await
    }

    /// The warning about parents that are no row's id, if there are any.
    pub async fn orphan_warning(
        &self,
        orphans: Orphans,
        runner: &StepRunner,
    ) -> Result<Option<String>> {
        if self.rootless == u64::from(self.has_true_roots(runner).await?) {
            return Ok(None);
        }
        let [mut parents, mut links, mut rows] =
            [&self.parents, &self.links, &self.rows].map(Cursor::of);
        let warning = move || {
            let mut missing = MissingParents::default();
            while parents.has_row()? {
                let [above, _, count] = links.expect()?;
                let parent = split_id(parents.order()).0;
                if above == 0 && parent != NO_PARENT {
                    missing.add(parent, count);
                }
                parents.advance();
            }
            missing.warning(orphans, |take| {
                while rows.has_row()? && take(split_id(rows.payload()).0) {
                    rows.advance();
                }
                Ok(())
            })
        };
        runner.run(warning).await
    }

    /// The error for a `family` that is its own ancestor.
    pub async fn cycle_through(&self, family: u64, runner: &StepRunner) -> Result<Failure> {
        let mut parents = Cursor::of(&self.parents);
        runner
            .run(move || {
                for _ in 1..family {
                    parents.has_row()?;
                    parents.advance();
                }
                parents.has_row()?;
                let id = show_id(split_id(parents.order()).0);
                Ok(Failure::Unfit(format!(
                    "the hierarchy has a cycle: the row with id {id} is its own ancestor"
                )))
            })
            .await
    }
}

struct FamilyNumbering {
    rows: TableBuilder,
    parents: TableBuilder,
    /// The next block of `parents`.
    finished: Block,
    parent: Vec<u8>,
    family: u64,
    family_rows: u64,
}

impl FamilyNumbering {
    /// Keeps sorted rows, and returns a record for each: its id, its family and its place in that.
    fn take(&mut self, batch: RecordBatch, scratch: &Scratch) -> Result<RecordBatch> {
        let mut places = Block::default();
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
            places.order.values.extend_from_slice(split_id(payload).0);
            places.push([self.family, self.family_rows]);
        }
        self.rows.push(batch, scratch)?;
        if self.finished.bytes() >= scratch.budget().block_bytes() / 2 {
            self.store_parents(scratch)?;
        }
        Ok(places.finish().expect("a sorted batch has rows"))
    }

    fn end_family(&mut self) {
        if self.family_rows > 0 {
            self.finished.order.values.extend_from_slice(&self.parent);
            self.finished.push([std::mem::take(&mut self.family_rows)]);
        }
    }

    fn store_parents(&mut self, scratch: &Scratch) -> Result<()> {
        self.finished.finish().map_or(Ok(()), |batch| self.parents.push(batch, scratch))
    }

    fn finish(mut self, scratch: &Scratch) -> Result<(Table, Table)> {
        self.end_family();
        self.store_parents(scratch)?;
        Ok((self.rows.finish()?, self.parents.finish()?))
    }
}

/// A merge join of the families' parents with the rows' ids.
struct ParentJoin {
    ids: Cursor,
    parents: Cursor,
    previous: Vec<u8>,
    orphans: Orphans,
}

impl ParentJoin {
    /// Takes the lesser of the next id and the next parent, and tells whether there was either.
    #[inline]
    fn step(&mut self, links: &mut Block) -> Result<bool> {
        let next_id = self.ids.has_row()?.then(|| split_id(self.ids.order()));
        let next_parent = self.parents.has_row()?.then(|| split_id(self.parents.order()));
        match (next_id, next_parent) {
            (None, None) => return Ok(false),
            (id, Some((parent, rows))) if id.is_none_or(|(id, _)| parent <= id) => {
                let found = id.filter(|(id, _)| *id == parent);
                if found.is_none() && parent != NO_PARENT && self.orphans == Orphans::Error {
                    return Err(missing_parent(parent).into());
                }
                let ([above, lead], [rows]) =
                    (found.map_or([0, 0], |(_, place)| numbers(place)), numbers(rows));
                links.push([above, lead, rows]);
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

pub(super) fn missing_parent(id: &[u8]) -> Failure {
    Failure::Unfit(format!(
        "no row has the id {}, which is the parent of another; \
         SET slicesort.orphans to 'root' or 'skip' to allow that",
        show_id(id)
    ))
}

pub(super) fn repeated_id(id: &[u8]) -> Failure {
    Failure::Unfit(format!("more than one row of the hierarchy has the id {}", show_id(id)))
}
