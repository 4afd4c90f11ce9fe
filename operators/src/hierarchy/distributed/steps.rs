//! What the tasks of each phase do.

use std::sync::Arc;

use arrow::compute::SortOptions;
use datafusion_common::{Result, internal_datafusion_err};
use datafusion_physical_expr::expressions::Column;
use datafusion_physical_expr::{PhysicalExpr, PhysicalSortExpr};
use datafusion_physical_plan::metrics::Count;
use serde::{Deserialize, Serialize};
use slicesort_common::packing::push_ordered;
use slicesort_engine::Failure;
use slicesort_engine::sort::rows::{Batches, Block, Cursor, numbers};

use super::paths::{COUNT, FamilyPath, ROW, RankInTask};
use crate::distributed::run::{Interval, Run, RunWriter, SampledRun};
use crate::distributed::{DistributedStep, SharedFiles, Worker};
use crate::hierarchy::encode::RowCodec;
use crate::hierarchy::families::{missing_parent, repeated_id};
use crate::hierarchy::ids::{NO_PARENT, show_id, split_id};
use crate::hierarchy::orphans::MissingParents;
use crate::hierarchy::runner::StepRunner;
use crate::hierarchy::{Hierarchy, Orphans};

/// What follows an id that a row has, and one that a row names as its parent.
const HAD: u8 = 0;
const NAMED: u8 = 1;

/// A task's number, from 1, and its interval of the rows' order.
type NumberedInterval = (u64, Interval);

impl Worker<'_> {
    fn runner(&self) -> StepRunner {
        StepRunner {
            scratch: Arc::clone(&self.scratch),
            metrics: self.metrics.clone(),
            rounds_on_disk: Count::new(),
        }
    }

    /// The rows of all `runs` that `interval` holds.
    async fn cursor(&self, runs: &[Run], interval: &Interval) -> Result<Cursor> {
        let all = Interval { runs: (0..runs.len()).collect(), ..interval.clone() };
        Ok(Cursor::new(self.merge(runs, &all, &[0, 1]).await?))
    }

    /// The families that `rows` are of, which lie in `interval`.
    async fn families(
        &self,
        paths: &[Run],
        rows: Cursor,
        interval: &Interval,
    ) -> Result<(Cursor, Cursor)> {
        let (rows, first_parent) = self
            .run_blocking(move |_, _| {
                let mut rows = rows;
                let parent = rows.has_row()?.then(|| split_id(rows.order()).0.to_vec());
                Ok((rows, parent))
            })
            .await?;
        let paths = if first_parent.is_some() { paths } else { &[] };
        let interval = Interval { low: first_parent.unwrap_or_default(), ..interval.clone() };
        Ok((rows, self.cursor(paths, &interval).await?))
    }

    async fn sorted(&self, rows: Batches) -> Result<Batches> {
        let runner = self.runner();
        runner.sort_rows(runner.stream(rows), 0).await
    }
}

fn add(block: &mut Block, order: &[&[u8]], payload: impl FnOnce(&mut Vec<u8>)) {
    order.iter().for_each(|part| block.order.values.extend_from_slice(part));
    payload(&mut block.payload.values);
    block.end_row();
}

/// Its input has the table's `columns`, the id, the parent and the sibling terms.
#[derive(Serialize, Deserialize)]
pub(crate) struct ScanStep {
    pub columns: usize,
    /// Whether each descends, and whether its nulls come first.
    pub terms: Vec<(bool, bool)>,
}

impl DistributedStep for ScanStep {
    const NAME: &'static str = "scan";
    type Task = ();
    /// The rows, and the ids.
    type Report = (SampledRun, SampledRun);

    async fn run(self, (): (), worker: &mut Worker<'_>) -> Result<Self::Report> {
        let input =
            worker.input.take().ok_or_else(|| internal_datafusion_err!("a scan has no input"))?;
        let (schema, runner) = (input.schema(), worker.runner());
        let column = |after: usize| {
            let index = self.columns + after;
            Arc::new(Column::new(schema.field(index).name(), index)) as Arc<dyn PhysicalExpr>
        };
        let term = |(&(descending, nulls_first), at)| {
            PhysicalSortExpr::new(column(at), SortOptions { descending, nulls_first })
        };
        let siblings = self.terms.iter().zip(2..).map(term).collect();
        let hierarchy = Hierarchy {
            id: column(0),
            parent: column(1),
            siblings,
            orphans: Orphans::Root,
            columns: Vec::new(),
        };
        let codec = Arc::new(RowCodec::of_first(self.columns, hierarchy, &schema)?);
        let sorted = runner.sort_rows(codec.encode_all(input, &runner), 0).await?;
        let rows = worker.write_run(sorted, 0).await?;

        let written = rows.run.clone();
        let mut all = Cursor::new(
            worker.run_blocking(move |files, _| written.read(files, Interval::default())).await?,
        );
        let (mut family, mut family_rows) = (Vec::new(), 0);
        let ids = runner.blocks(move |block| {
            if !all.has_row()? {
                return Ok(false);
            }
            let (order, parent) = (all.order(), split_id(all.order()).0);
            add(block, &[split_id(all.payload()).0, &[HAD]], |payload| {
                payload.extend_from_slice(order)
            });
            parent.clone_into(&mut family);
            family_rows += 1;
            all.advance();
            if !all.has_row()? || !all.order().starts_with(&family) {
                let rows = std::mem::take(&mut family_rows);
                add(block, &[&family, &[NAMED]], |payload| push_ordered(rows, payload));
            }
            Ok(true)
        });
        Ok((rows, worker.write_run(worker.sorted(ids).await?, size_of_val(&HAD)).await?))
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct LinkStep {
    pub ids: Vec<Run>,
    pub orphans: Orphans,
}

impl LinkStep {
    /// The warning about the parents that the tasks have found `missing`, if there are any.
    pub fn orphan_warning(
        &self,
        missing: &[MissingParents],
        files: &SharedFiles,
    ) -> Result<Option<String>> {
        let mut all = MissingParents::default();
        missing.iter().for_each(|some| all.merge(some));
        all.warning(self.orphans, |take| {
            for run in &self.ids {
                let mut ids = Cursor::new(run.read(files, Interval::default())?);
                while ids.has_row()? {
                    if let (id, [HAD]) = split_id(ids.order())
                        && !take(id)
                    {
                        return Ok(());
                    }
                    ids.advance();
                }
            }
            Ok(())
        })
    }
}

impl DistributedStep for LinkStep {
    const NAME: &'static str = "link";
    type Task = Interval;
    /// The inner rows with their ids, the families of roots, and the parents that are no ids.
    type Report = (SampledRun, SampledRun, MissingParents);

    async fn run(self, interval: Interval, worker: &mut Worker<'_>) -> Result<Self::Report> {
        let (mut ids, mut inner) =
            (worker.cursor(&self.ids, &interval).await?, worker.runner().new_pairs());
        let (inner, roots, missing) = worker
            .run_blocking(move |files, scratch| {
                let (mut run, mut blocks) =
                    (RunWriter::new(files, 0)?, [Block::default(), Block::default()]);
                let (mut id, mut order) = (Vec::new(), Vec::new());
                let mut missing = MissingParents::default();
                while ids.has_row()? {
                    split_id(ids.order()).0.clone_into(&mut id);
                    let (mut has_row, mut children) = (false, 0);
                    while ids.has_row()? && ids.order().starts_with(&id) {
                        match ids.order()[id.len()] {
                            HAD if has_row => return Err(repeated_id(&id).into()),
                            HAD => (has_row, _) = (true, ids.payload().clone_into(&mut order)),
                            _ => children += numbers::<1>(ids.payload())[0],
                        }
                        ids.advance();
                    }
                    let orphans = if id == NO_PARENT { Orphans::Root } else { self.orphans };
                    if !has_row && id != NO_PARENT {
                        missing.add(&id, children);
                    }
                    match (has_row, children > 0) {
                        (true, true) => {
                            add(&mut blocks[0], &[&order], |payload| payload.extend_from_slice(&id))
                        }
                        (true, false) => {}
                        _ if orphans == Orphans::Error => return Err(missing_parent(&id).into()),
                        _ => add(&mut blocks[1], &[&id], |payload| {
                            FamilyPath::roots(orphans == Orphans::Skip).pack(payload)
                        }),
                    }
                    let least_bytes =
                        if ids.has_row()? { scratch.budget().block_bytes() } else { 0 };
                    let [inner_rows, roots] = blocks.each_mut().map(|block| {
                        if block.bytes() >= least_bytes { block.finish() } else { None }
                    });
                    inner_rows.map(|batch| inner.push(batch, scratch)).transpose()?;
                    roots.map(|batch| run.push(&batch)).transpose()?;
                }
                Ok((inner.finish()?, run.finish()?, missing))
            })
            .await?;
        let inner = worker.sorted(Box::new(inner.into_batches())).await?;
        Ok((worker.write_run(inner, 0).await?, roots, missing))
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct LevelStep {
    pub inner: Vec<Run>,
    /// The families of one level, by their parent's id.
    pub above: Vec<Run>,
}

impl DistributedStep for LevelStep {
    const NAME: &'static str = "level";
    type Task = NumberedInterval;
    /// The families of the next.
    type Report = SampledRun;

    async fn run(
        self,
        (task, interval): NumberedInterval,
        worker: &mut Worker<'_>,
    ) -> Result<SampledRun> {
        let inner = worker.cursor(&self.inner, &interval).await?;
        let (mut inner, mut families) = worker.families(&self.above, inner, &interval).await?;
        let (mut rank, mut path) =
            (RankInTask { task, inner_before: 0, leaves_before: None }, Vec::new());
        let below = worker.runner().blocks(move |block| {
            if !inner.has_row()? {
                return Ok(false);
            }
            if let Some(above) = FamilyPath::find(&mut families, inner.order())? {
                path.clear();
                above.push_path(inner.order(), rank, &mut path);
                add(block, &[inner.payload()], |payload| above.below(&path).pack(payload));
            }
            rank.inner_before += 1;
            inner.advance();
            Ok(true)
        });
        worker.write_run(worker.sorted(below).await?, 0).await
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct PlaceStep {
    pub rows: Vec<Run>,
    pub inner: Vec<Run>,
    /// The families of all levels.
    pub paths: Vec<Run>,
    /// Each family also tells its ancestors how many rows it has.
    pub counts_sizes: bool,
}

impl DistributedStep for PlaceStep {
    const NAME: &'static str = "place";
    type Task = NumberedInterval;
    type Report = SampledRun;

    async fn run(
        self,
        (task, interval): NumberedInterval,
        worker: &mut Worker<'_>,
    ) -> Result<SampledRun> {
        let rows = worker.cursor(&self.rows, &interval).await?;
        let (mut rows, mut families) = worker.families(&self.paths, rows, &interval).await?;
        // Kept as a table, since only two merges may be read at once.
        let inner = worker.cursor(&self.inner, &interval).await?.into_batches();
        let mut inner =
            Cursor::new(Box::new(worker.runner().keep_pairs(inner).await?.into_batches()));
        let (mut inner_before, mut leaves, mut family_rows, mut parent) = (0, 0, 0, Vec::new());
        let placed = worker.runner().blocks(move |block| {
            if !rows.has_row()? {
                return Ok(false);
            }
            let above = FamilyPath::find(&mut families, rows.order())?
                .ok_or_else(|| cycle(rows.order()))?;
            let is_inner = inner.has_row()? && inner.order() == rows.order();
            if !above.is_skipped {
                let rank =
                    RankInTask { task, inner_before, leaves_before: (!is_inner).then_some(leaves) };
                above.push_path(rows.order(), rank, &mut block.order.values);
                add(block, &[&ROW], |payload| {
                    push_ordered(above.level, payload);
                    payload.extend_from_slice(split_id(rows.payload()).1);
                });
            }
            (inner_before, leaves) =
                if is_inner { (inner_before + 1, 0) } else { (inner_before, leaves + 1) };
            if is_inner {
                inner.advance();
            }
            split_id(rows.order()).0.clone_into(&mut parent);
            rows.advance();
            family_rows += 1;
            if !rows.has_row()? || !rows.order().starts_with(&parent) {
                for ancestor in above.ancestors().filter(|_| self.counts_sizes && !above.is_skipped)
                {
                    add(block, &[ancestor, &COUNT], |payload| push_ordered(family_rows, payload));
                }
                family_rows = 0;
            }
            Ok(true)
        });
        let mut placed = Cursor::new(worker.sorted(placed).await?);
        let summed = worker.runner().blocks(move |block| {
            if let Some((path, count)) = take_count(&mut placed)? {
                add(block, &[&path], |payload| push_ordered(count, payload));
            } else if placed.has_row()? {
                add(block, &[placed.order()], |payload| {
                    payload.extend_from_slice(placed.payload())
                });
                placed.advance();
            }
            placed.has_row()
        });
        worker.write_run(summed, ROW.len()).await
    }
}

fn cycle(order: &[u8]) -> Failure {
    let id = show_id(split_id(order).0);
    Failure::Unfit(format!(
        "the hierarchy has a cycle: the row with id {id} is its own ancestor, or lies below one that is"
    ))
}

/// The order of the counts that come next, if any do, and their sum.
fn take_count(rows: &mut Cursor) -> Result<Option<(Vec<u8>, u64)>> {
    if !rows.has_row()? || !rows.order().ends_with(&COUNT) {
        return Ok(None);
    }
    let (order, mut sum) = (rows.order().to_vec(), 0);
    while rows.has_row()? && rows.order() == order {
        sum += numbers::<1>(rows.payload())[0];
        rows.advance();
    }
    Ok(Some((order, sum)))
}

#[derive(Serialize, Deserialize)]
pub(crate) struct OrderStep(pub Vec<Run>);

impl DistributedStep for OrderStep {
    const NAME: &'static str = "order";
    type Task = Interval;
    /// The rows in their order. In place of that, each has its level and its size.
    type Report = SampledRun;

    async fn run(self, interval: Interval, worker: &mut Worker<'_>) -> Result<SampledRun> {
        let mut rows = worker.cursor(&self.0, &interval).await?;
        let ordered = worker.runner().blocks(move |block| {
            let descendants = take_count(&mut rows)?.map_or(0, |(_, count)| count);
            if !rows.has_row()? {
                return Ok(false);
            }
            let mut columns = rows.payload();
            block.push_numbers([
                slicesort_common::packing::take_ordered(&mut columns),
                1 + descendants,
            ]);
            add(block, &[], |payload| payload.extend_from_slice(columns));
            rows.advance();
            Ok(true)
        });
        worker.write_run(ordered, 0).await
    }
}
