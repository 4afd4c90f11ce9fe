//! Ordering a hierarchy on a cluster, with a phase for each level.
//!
//! | Phase | Divided by | Writes runs of |
//! |---|---|---|
//! | `scan` | the input's partitions | the rows, by (parent, sibling terms, id); all ids and parents |
//! | `link` | id | the **inner** rows, which have children; the families that have no parent |
//! | `level` | the rows' order | the path of each inner row, given those of the level above |
//! | `place` | the rows' order | every row by its path |
//! | `order` | path | the output |
//!
//! A root's **path** is its sibling terms and its id. Any other row's is its parent's, and then its
//! rank among the inner rows: the number of its task, and its place there. The levels take only the
//! inner rows, which are few. A family of any size is divided, since the intervals come from samples.

mod paths;
mod steps;

use std::sync::Arc;

use datafusion_common::Result;
use datafusion_execution::TaskContext;
use datafusion_physical_expr::PhysicalExpr;
use datafusion_physical_expr::expressions::Column;
use datafusion_physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion_physical_plan::projection::ProjectionExec;
use datafusion_physical_plan::{ExecutionPlan, execute_stream};
use slicesort_engine::Failure;
use slicesort_engine::sort::rows::{Batches, numbers};
pub(crate) use steps::{LevelStep, LinkStep, OrderStep, PlaceStep, ScanStep};
use steps::{LinkReport, NumberedInterval, ScanReport, TermOptions};

use super::{Hierarchy, TreeColumn, placed};
use crate::Pipeline;
use crate::distributed::run::{
    Interval, SampledRun, bytes_of, discard_runs, divide_intervals, runs_of,
};
use crate::distributed::{Cluster, DistributedStep, Worker};

/// The most levels that a cluster orders. Each is a phase, and makes the paths below it longer.
const MAX_LEVELS: usize = 256;

/// A hierarchy that a cluster has ordered.
pub(super) struct OrderedRows {
    /// The placed rows, which are read from the shared storage as they are asked for.
    pub batches: Batches,
    /// The warning about orphans, if there are any.
    pub warning: Option<String>,
}

/// Runs all phases. This blocks, and belongs on a thread of a runtime that may do so.
pub(super) fn order_on_cluster(
    cluster: &Cluster,
    input: Arc<dyn ExecutionPlan>,
    hierarchy: &Hierarchy,
    context: Arc<TaskContext>,
) -> Result<OrderedRows> {
    let scans = scan(cluster, input, hierarchy, context)?.into_iter();
    let (rows, ids): (Vec<_>, Vec<_>) = scans.map(|ScanReport { rows, ids }| (rows, ids)).unzip();
    let intervals = |runs: &[SampledRun]| {
        let all = vec![Interval::of_all(runs.len())];
        divide_intervals(all, runs, cluster.tasks_for(bytes_of(runs))).concat()
    };
    let discard = |runs: &[SampledRun]| discard_runs(runs, &cluster.files);
    let linking = LinkStep { ids: runs_of(&ids), orphans: hierarchy.rules.orphans };
    let (inner, mut level, missing): (Vec<_>, Vec<_>, Vec<_>) = cluster
        .run_phase(&linking, &intervals(&ids))?
        .into_iter()
        .map(|LinkReport { inner, roots, missing }| (inner, roots, missing))
        .collect();
    let warning = linking.orphan_warning(&missing, &cluster.files)?;
    discard(&ids);
    let shares =
        (1..).zip(intervals(&rows)).map(|(task, interval)| NumberedInterval { task, interval });
    let (shares, mut paths) = (shares.collect::<Vec<_>>(), Vec::new());
    let mut unplaced: u64 = inner.iter().map(|one| one.rows).sum();
    for depth in 0.. {
        let families = runs_of(&level);
        let is_last = unplaced == 0 || level.iter().all(|one| one.rows == 0);
        paths.append(&mut level);
        if is_last {
            break;
        } else if depth + 1 == MAX_LEVELS {
            return Err(Failure::Unfit(format!(
                "the hierarchy has more than {MAX_LEVELS} levels, which is the most that a cluster orders; \
                 without --cluster there is no limit"
            ))
            .into());
        }
        level = cluster.run_phase(&LevelStep { inner: runs_of(&inner), families }, &shares)?;
        unplaced -= level.iter().map(|one| one.rows).sum::<u64>();
    }

    let counts_sizes =
        hierarchy.has_column(TreeColumn::Size) || hierarchy.has_column(TreeColumn::IsLeaf);
    let placing = PlaceStep {
        rows: runs_of(&rows),
        inner: runs_of(&inner),
        paths: runs_of(&paths),
        counts_sizes,
    };
    let placed = cluster.run_phase(&placing, &shares)?;
    [rows, inner, paths].iter().for_each(|runs| discard(runs));
    let parts = cluster.run_phase(&OrderStep { placed: runs_of(&placed) }, &intervals(&placed))?;
    discard(&placed);

    let files = cluster.files.clone();
    let blocks = parts.into_iter().flat_map(move |part| {
        let blocks = part.run.read(&files, Interval::default());
        let blocks = blocks.unwrap_or_else(|error| Box::new(std::iter::once(Err(error))));
        let files = files.clone();
        blocks.chain(std::iter::from_fn(move || {
            files.discard(&part.run.file);
            None
        }))
    });
    let batches = blocks.map(|block| placed::of_sorted(block, numbers));
    Ok(OrderedRows { batches: Box::new(batches), warning })
}

/// Runs the scan phase over the partitions of `input`. A plan that cannot be sent to the executors
/// is read by the client, as one task.
fn scan(
    cluster: &Cluster,
    input: Arc<dyn ExecutionPlan>,
    hierarchy: &Hierarchy,
    context: Arc<TaskContext>,
) -> Result<Vec<ScanReport>> {
    let input = input
        .downcast_ref::<CoalescePartitionsExec>()
        .filter(|joined| joined.fetch().is_none())
        .map_or_else(|| Arc::clone(&input), |joined| Arc::clone(joined.input()));
    let schema = input.schema();
    let columns =
        schema.fields().iter().enumerate().map(|(index, field)| {
            Arc::new(Column::new(field.name(), index)) as Arc<dyn PhysicalExpr>
        });
    let terms = hierarchy.siblings.iter().map(|term| &term.expr);
    let keys = [&hierarchy.id, &hierarchy.parent].into_iter().chain(terms).cloned();
    let named =
        columns.chain(keys).enumerate().map(|(index, expr)| (expr, format!("column {index}")));
    let input: Arc<dyn ExecutionPlan> =
        Arc::new(ProjectionExec::try_new(named.collect::<Vec<_>>(), input)?);

    let terms = hierarchy.siblings.iter().map(|term| TermOptions {
        descending: term.options.descending,
        nulls_first: term.options.nulls_first,
    });
    let step = ScanStep { columns: schema.fields().len(), terms: terms.collect() };
    if let Some(runs) =
        cluster.run_phase_over(&step, Arc::clone(&input), context.session_config())?
    {
        return Ok(runs);
    }
    tokio::runtime::Handle::current().block_on(async {
        let rows = execute_stream(input, Arc::clone(&context))?;
        let mut pipeline = Pipeline::new(context, false);
        let mut worker = Worker::new(&mut pipeline, cluster.files.clone(), Some(rows))?;
        Ok(vec![step.run((), &mut worker).await?])
    })
}
