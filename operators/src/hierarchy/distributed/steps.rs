//! What the tasks do in each phase of ordering a hierarchy. The [parent module](super) lists the
//! phases.

use std::sync::Arc;

use arrow::compute::SortOptions;
use datafusion_common::{Result, internal_datafusion_err};
use datafusion_physical_expr::expressions::Column;
use datafusion_physical_expr::{PhysicalExpr, PhysicalSortExpr};
use datafusion_physical_plan::metrics::Count;
use serde::{Deserialize, Serialize};
use slicesort_common::packing::{push_ordered, take_ordered};
use slicesort_engine::Failure;
use slicesort_engine::sort::rows::{Batches, RowBuffer, RowCursor, numbers};

use super::paths::{COUNT, FamilyPath, ROW, RankInTask};
use crate::distributed::run::{Interval, Run, RunWriter, SampledRun};
use crate::distributed::{DistributedStep, SharedFiles, Worker};
use crate::hierarchy::encode::{RowCodec, pieces_of};
use crate::hierarchy::families::{missing_parent, repeated_id};
use crate::hierarchy::ids::{NO_PARENT, show_id, split_id};
use crate::hierarchy::orphans::MissingParents;
use crate::hierarchy::runner::StepRunner;
use crate::hierarchy::{Hierarchy, Orphans};

/// Follows an id in the runs of ids where a row has it as its own.
const OWN_ID: u8 = 0;
/// Follows an id in the runs of ids where rows name it as their parent.
const PARENT_ID: u8 = 1;

/// One task's interval of the rows' order. The level and place phases use the same ones.
#[derive(Serialize, Deserialize)]
pub(crate) struct NumberedInterval {
    /// The task's number, from 1.
    pub task: u64,
    pub interval: Interval,
}
/// Rows in their order, and the paths of their families in the same order.
struct RowsAndPaths {
    rows: RowCursor,
    families: RowCursor,
}

impl Worker<'_> {
    fn runner(&self) -> StepRunner {
        StepRunner {
            scratch: Arc::clone(&self.scratch),
            metrics: self.metrics.clone(),
            rounds_on_disk: Count::new(),
        }
    }

    /// The rows of all `runs` that `interval` holds.
    async fn cursor(&self, runs: &[Run], interval: &Interval) -> Result<RowCursor> {
        let all = Interval { runs: (0..runs.len()).collect(), ..interval.clone() };
        Ok(RowCursor::new(self.merge(runs, &all, &[0, 1]).await?))
    }

    /// The paths of the families that `rows` belong to, from the first row's family on. `rows` lie in
    /// `interval`, and are handed back unread.
    async fn family_paths(
        &self,
        paths: &[Run],
        rows: RowCursor,
        interval: &Interval,
    ) -> Result<RowsAndPaths> {
        let (rows, first_parent) = self
            .run_blocking(move |_, _| {
                let mut rows = rows;
                let parent = rows.has_row()?.then(|| split_id(rows.order()).0.to_vec());
                Ok((rows, parent))
            })
            .await?;
        let paths = if first_parent.is_some() { paths } else { &[] };
        let interval = Interval { low: first_parent.unwrap_or_default(), ..interval.clone() };
        Ok(RowsAndPaths { rows, families: self.cursor(paths, &interval).await? })
    }
    async fn sorted(&self, rows: Batches) -> Result<Batches> {
        let runner = self.runner();
        runner.sort_rows(runner.stream(rows), 0).await
    }
}

/// Adds a row whose order is the parts of `order` in turn, and whose payload `payload` appends.
fn push_row(block: &mut RowBuffer, order: &[&[u8]], payload: impl FnOnce(&mut Vec<u8>)) {
    order.iter().for_each(|part| block.order.values.extend_from_slice(part));
    payload(&mut block.payload.values);
    block.end_row();
}

/// The phase in which each task sorts one partition of the input.
///
/// The input has the table's columns, and then the id, the parent and the sibling terms.
#[derive(Serialize, Deserialize)]
pub(crate) struct ScanStep {
    /// How many columns the table has.
    pub columns: usize,
    pub terms: Vec<TermOptions>,
}

/// The [`SortOptions`] of a sibling term, in a form that serde takes.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct TermOptions {
    pub descending: bool,
    pub nulls_first: bool,
}

/// The runs that a task of [`ScanStep`] has written.
#[derive(Serialize, Deserialize)]
pub(crate) struct ScanReport {
    /// The encoded rows, by (parent, sibling terms, id).
    pub rows: SampledRun,
    /// Each row's id with the row's order, and each parent with its number of children, by id.
    pub ids: SampledRun,
}
impl DistributedStep for ScanStep {
    const NAME: &'static str = "scan";
    type Task = ();
    type Report = ScanReport;

    async fn run(self, (): (), worker: &mut Worker<'_>) -> Result<Self::Report> {
        let input =
            worker.input.take().ok_or_else(|| internal_datafusion_err!("a scan has no input"))?;
        let (schema, runner) = (input.schema(), worker.runner());
        let column = |after: usize| {
            let index = self.columns + after;
            Arc::new(Column::new(schema.field(index).name(), index)) as Arc<dyn PhysicalExpr>
        };
        let term = |(&TermOptions { descending, nulls_first }, at)| {
            PhysicalSortExpr::new(column(at), SortOptions { descending, nulls_first })
        };
        let siblings = self.terms.iter().zip(2..).map(term);
        let hierarchy = Hierarchy::new(column(0), column(1)).with_sibling_order(siblings);
        let codec = Arc::new(RowCodec::with_first_columns(self.columns, hierarchy, &schema)?);
        let pieces = pieces_of(input, runner.scratch.budget());
        let sorted = runner.sort_rows(codec.encode_all(pieces, &runner), 0).await?;
        let rows = worker.write_run(sorted, 0).await?;

        let written = rows.run.clone();
        let mut all = RowCursor::new(
            worker.run_blocking(move |files, _| written.read(files, Interval::default())).await?,
        );
        let (mut family, mut family_rows) = (Vec::new(), 0);
        let ids = runner.blocks(move |block| {
            if !all.has_row()? {
                return Ok(false);
            }
            let (order, parent) = (all.order(), split_id(all.order()).0);
            push_row(block, &[split_id(all.payload()).0, &[OWN_ID]], |payload| {
                payload.extend_from_slice(order)
            });
            parent.clone_into(&mut family);
            family_rows += 1;
            all.advance();
            if !all.has_row()? || !all.order().starts_with(&family) {
                let rows = std::mem::take(&mut family_rows);
                push_row(block, &[&family, &[PARENT_ID]], |payload| push_ordered(rows, payload));
            }
            Ok(true)
        });
        let ids = worker.write_run(worker.sorted(ids).await?, size_of_val(&OWN_ID)).await?;
        Ok(ScanReport { rows, ids })
    }
}

/// The phase that joins ids with parents, to find the inner rows, the roots, the orphans and any
/// repeated id.
#[derive(Serialize, Deserialize)]
pub(crate) struct LinkStep {
    /// The runs of [`ScanReport::ids`].
    pub ids: Vec<Run>,
    pub orphans: Orphans,
}

/// What a task of [`LinkStep`] has written and found.
#[derive(Serialize, Deserialize)]
pub(crate) struct LinkReport {
    /// The order of each inner row, with its id.
    pub inner: SampledRun,
    /// The [`FamilyPath`] of each family of roots or orphans, by its parent's id.
    pub roots: SampledRun,
    pub missing: MissingParents,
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
                let mut ids = RowCursor::new(run.read(files, Interval::default())?);
                while ids.has_row()? {
                    if let (id, [OWN_ID]) = split_id(ids.order())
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
    type Report = LinkReport;
    async fn run(self, interval: Interval, worker: &mut Worker<'_>) -> Result<Self::Report> {
        let mut ids = worker.cursor(&self.ids, &interval).await?;
        let mut inner = worker.runner().new_row_table();
        let (inner, roots, missing) = worker
            .run_blocking(move |files, scratch| {
                let mut run = RunWriter::new(files, 0)?;
                let (mut inner_block, mut roots_block) =
                    (RowBuffer::default(), RowBuffer::default());
                let (mut id, mut order) = (Vec::new(), Vec::new());
                let mut missing = MissingParents::default();
                while ids.has_row()? {
                    split_id(ids.order()).0.clone_into(&mut id);
                    let (mut has_row, mut children) = (false, 0);
                    while ids.has_row()? && ids.order().starts_with(&id) {
                        match ids.order()[id.len()] {
                            OWN_ID if has_row => return Err(repeated_id(&id).into()),
                            OWN_ID => (has_row, _) = (true, ids.payload().clone_into(&mut order)),
                            _ => children += numbers::<1>(ids.payload())[0],
                        }
                        ids.advance();
                    }
                    let orphans = if id == NO_PARENT { Orphans::Root } else { self.orphans };
                    if !has_row && id != NO_PARENT {
                        missing.add(&id, children);
                    }
                    match (has_row, children > 0) {
                        (true, true) => push_row(&mut inner_block, &[&order], |payload| {
                            payload.extend_from_slice(&id)
                        }),
                        (true, false) => {}
                        _ if orphans == Orphans::Error => return Err(missing_parent(&id).into()),
                        _ => push_row(&mut roots_block, &[&id], |payload| {
                            FamilyPath::roots(orphans == Orphans::Skip).pack(payload)
                        }),
                    }
                    let least_bytes =
                        if ids.has_row()? { scratch.budget().block_bytes() } else { 0 };
                    let [inner_rows, roots] = [&mut inner_block, &mut roots_block].map(|block| {
                        if block.bytes() >= least_bytes { block.finish() } else { None }
                    });
                    inner_rows.map(|batch| inner.push(batch, scratch)).transpose()?;
                    roots.map(|batch| run.push(&batch)).transpose()?;
                }
                Ok((inner.finish()?, run.finish()?, missing))
            })
            .await?;
        let inner = worker.sorted(Box::new(inner.into_batches())).await?;
        Ok(LinkReport { inner: worker.write_run(inner, 0).await?, roots, missing })
    }
}

/// The phase that finds the paths of one level's families from those of the level above.
#[derive(Serialize, Deserialize)]
pub(crate) struct LevelStep {
    /// The runs of [`LinkReport::inner`].
    pub inner: Vec<Run>,
    /// The paths of the families of the level above, by their parent's id.
    pub families: Vec<Run>,
}

impl DistributedStep for LevelStep {
    const NAME: &'static str = "level";
    type Task = NumberedInterval;
    /// The paths of the families of the next level, by their parent's id.
    type Report = SampledRun;

    async fn run(self, share: NumberedInterval, worker: &mut Worker<'_>) -> Result<SampledRun> {
        let NumberedInterval { task, interval } = share;
        let inner = worker.cursor(&self.inner, &interval).await?;
        let RowsAndPaths { rows: mut inner, mut families } =
            worker.family_paths(&self.families, inner, &interval).await?;
        let mut rank = RankInTask { task, inner_before: 0, leaves_before: None };
        let mut path = Vec::new();
        let next_level = worker.runner().blocks(move |block| {
            if !inner.has_row()? {
                return Ok(false);
            }
            if let Some(family_path) = FamilyPath::find(&mut families, inner.order())? {
                path.clear();
                family_path.push_path(inner.order(), rank, &mut path);
                push_row(block, &[inner.payload()], |payload| {
                    family_path.of_children(&path).pack(payload)
                });
            }
            rank.inner_before += 1;
            inner.advance();
            Ok(true)
        });
        worker.write_run(worker.sorted(next_level).await?, 0).await
    }
}

/// The phase that gives every row its path, and writes the rows in the order of their paths.
#[derive(Serialize, Deserialize)]
pub(crate) struct PlaceStep {
    /// The runs of [`ScanReport::rows`].
    pub rows: Vec<Run>,
    /// The runs of [`LinkReport::inner`].
    pub inner: Vec<Run>,
    /// The paths of the families of all levels, by their parent's id.
    pub paths: Vec<Run>,
    /// Whether the sizes of subtrees are wanted. Each family then writes a count of its rows for
    /// each of its ancestors.
    pub counts_sizes: bool,
}

impl DistributedStep for PlaceStep {
    const NAME: &'static str = "place";
    type Task = NumberedInterval;
    type Report = SampledRun;

    async fn run(self, share: NumberedInterval, worker: &mut Worker<'_>) -> Result<SampledRun> {
        let NumberedInterval { task, interval } = share;
        let rows = worker.cursor(&self.rows, &interval).await?;
        let RowsAndPaths { mut rows, mut families } =
            worker.family_paths(&self.paths, rows, &interval).await?;
        // Kept as a table, since only two merges may be read at once.
        let inner = worker.cursor(&self.inner, &interval).await?.into_batches();
        let mut inner =
            RowCursor::new(Box::new(worker.runner().store_rows(inner).await?.into_batches()));
        let (mut inner_before, mut leaves, mut family_rows, mut parent) = (0, 0, 0, Vec::new());
        let placed = worker.runner().blocks(move |block| {
            if !rows.has_row()? {
                return Ok(false);
            }
            let family_path = FamilyPath::find(&mut families, rows.order())?
                .ok_or_else(|| cycle_error(rows.order()))?;
            let is_inner = inner.has_row()? && inner.order() == rows.order();
            if !family_path.is_skipped {
                let rank =
                    RankInTask { task, inner_before, leaves_before: (!is_inner).then_some(leaves) };
                family_path.push_path(rows.order(), rank, &mut block.order.values);
                push_row(block, &[&ROW], |payload| {
                    push_ordered(family_path.level, payload);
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
                for ancestor in
                    family_path.ancestors().filter(|_| self.counts_sizes && !family_path.is_skipped)
                {
                    push_row(block, &[ancestor, &COUNT], |payload| {
                        push_ordered(family_rows, payload)
                    });
                }
                family_rows = 0;
            }
            Ok(true)
        });
        let mut placed = RowCursor::new(worker.sorted(placed).await?);
        let summed = worker.runner().blocks(move |block| {
            if let Some(DescendantCount { order, descendants }) = take_count(&mut placed)? {
                push_row(block, &[&order], |payload| push_ordered(descendants, payload));
            } else if placed.has_row()? {
                push_row(block, &[placed.order()], |payload| {
                    payload.extend_from_slice(placed.payload())
                });
                placed.advance();
            }
            placed.has_row()
        });
        worker.write_run(summed, ROW.len()).await
    }
}

/// The error for the row with `order`, whose family no level has reached.
fn cycle_error(order: &[u8]) -> Failure {
    let id = show_id(split_id(order).0);
    Failure::Unfit(format!(
        "the hierarchy has a cycle: the row with id {id} is its own ancestor, or lies below one that is"
    ))
}

/// How many descendants one or more tasks have counted for a row.
struct DescendantCount {
    /// The row's path, followed by [`COUNT`].
    order: Vec<u8>,
    descendants: u64,
}

/// Adds up the counts for one row, if counts come next in `rows`.
fn take_count(rows: &mut RowCursor) -> Result<Option<DescendantCount>> {
    if !rows.has_row()? || !rows.order().ends_with(&COUNT) {
        return Ok(None);
    }
    let (order, mut sum) = (rows.order().to_vec(), 0);
    while rows.has_row()? && rows.order() == order {
        sum += numbers::<1>(rows.payload())[0];
        rows.advance();
    }
    Ok(Some(DescendantCount { order, descendants: sum }))
}

/// The phase in which each task merges an interval of the paths into a part of the output.
#[derive(Serialize, Deserialize)]
pub(crate) struct OrderStep {
    /// The runs that [`PlaceStep`] has written.
    pub placed: Vec<Run>,
}

impl DistributedStep for OrderStep {
    const NAME: &'static str = "order";
    type Task = Interval;
    /// The rows in pre-order. Each one's `order` holds its level and its size in place of its path.
    type Report = SampledRun;

    async fn run(self, interval: Interval, worker: &mut Worker<'_>) -> Result<SampledRun> {
        let mut rows = worker.cursor(&self.placed, &interval).await?;
        let ordered = worker.runner().blocks(move |block| {
            let descendants = take_count(&mut rows)?.map_or(0, |count| count.descendants);
            if !rows.has_row()? {
                return Ok(false);
            }
            let mut columns = rows.payload();
            block.push_numbers([take_ordered(&mut columns), 1 + descendants]);
            push_row(block, &[], |payload| payload.extend_from_slice(columns));
            rows.advance();
            Ok(true)
        });
        worker.write_run(ordered, 0).await
    }
}
