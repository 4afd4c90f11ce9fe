//! Running the plans of one job in turn, and keeping account of them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow::array::AsArray;
use arrow::buffer::Buffer;
use datafusion_common::{Result, internal_datafusion_err};
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_plan::display::DisplayableExecutionPlan;
use datafusion_physical_plan::metrics::{
    BaselineMetrics, ExecutionPlanMetricsSet, MetricBuilder, MetricsSet, SpillMetrics, Time,
};
use datafusion_physical_plan::union::UnionExec;
use datafusion_physical_plan::{ExecutionPlan, execute_stream};
use futures::TryStreamExt;
use slicesort_engine::external::{Driver, SortedRows};
use slicesort_engine::plan::{Emitter, Plan};
use slicesort_engine::sort::SortMetrics;
use slicesort_engine::spill::{ProcessorTime, Reservation, Scratch, Table};

use crate::presort::{FamilyMergeExec, Presorted, Presorter};
use crate::shred::Shredder;
use crate::{
    RankExec, RankJoinExec, ShredFindings, Slice, SliceSortExec, Slices, StitchExec,
    document_mapping,
};

/// About the bytes that one level's operators, metrics and streams take. They matter only in deep
/// documents.
const LEVEL_PLAN_BYTES: usize = 10 << 10;
/// How many levels need no memory to be reserved for their plans.
const FREE_LEVELS: usize = 64;

/// What one phase of a job did.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Phase {
    /// `shred`, `read`, `rank`, `sort`, `align`, `patch`, `merge`, `stitch` or `write`. A cluster has more.
    pub name: &'static str,
    /// Wall-clock time.
    pub elapsed: Duration,
    /// How many rows the phase made or sorted.
    pub rows: u64,
    /// How many rows the phase wrote to the spill files, counting each time.
    pub spilled_rows: u64,
    /// How many bytes the phase wrote to the spill files.
    pub spilled_bytes: u64,
    /// How many sorted runs the phase formed.
    pub runs: u64,
    /// How many merges the phase needed before the last of each level.
    pub intermediate_merges: u64,
    /// The processor time. That of `sort` counts with the phase after it, which reads its merges.
    pub processor: ProcessorTime,
    /// On a cluster, what each task of the phase did.
    pub tasks: Vec<Task>,
}

/// What one task on a cluster did.
#[derive(Debug, Clone, Default, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Task {
    /// The address of the executor that ran the task.
    pub executor: String,
    /// Wall-clock time.
    pub elapsed: Duration,
    /// How many bytes the task read from shared storage, or wrote there if it read none.
    pub bytes: u64,
}

/// Runs a job's plans: shredding, then a mapping table for each level, then the output.
pub struct Pipeline {
    context: Arc<TaskContext>,
    /// Each phase so far, with the tables that it made. Those may spill at any later time.
    phases: Vec<(Phase, Vec<SpillMetrics>)>,
    /// The sorts that feed the output, whose time is taken out of that phase.
    level_sorts: Vec<Plan>,
    plans_memory: Option<Reservation>,
    explanation: Option<String>,
    /// The processor time of the phases that are no plans.
    compute: Time,
}

impl Pipeline {
    /// A pipeline whose `context` has a [`Scratch`]. If it `explains`, it keeps each plan's text
    /// with its metrics.
    pub fn new(context: Arc<TaskContext>, explains: bool) -> Self {
        Self {
            context,
            phases: Vec::new(),
            level_sorts: Vec::new(),
            plans_memory: None,
            explanation: explains.then(String::new),
            compute: Time::new(),
        }
    }

    /// Shreds a document into its slices.
    pub async fn shred(&mut self, shred: impl Shredder) -> Result<(Slices, ShredFindings)> {
        self.collect_slices(shred, None).await
    }

    /// Shreds a document for [`Self::sort_levels`] with the same `columns`. Large families are
    /// sorted meanwhile.
    pub async fn shred_to_sort(
        &mut self,
        shred: impl Shredder,
        columns: &[&str],
    ) -> Result<(Slices, ShredFindings)> {
        let all = ExecutionPlanMetricsSet::new();
        let metrics = SortMetrics::new(&all, &BaselineMetrics::new(&all, 0), 0);
        let presorter = Presorter::new(&Scratch::of(&self.context)?, columns, metrics.clone());
        let shredded = self.collect_slices(shred, Some(presorter)).await?;
        self.compute.add(&metrics.compute);
        if let Some((phase, spills)) = self.phases.last_mut() {
            phase.runs = metrics.runs.value() as u64;
            spills.push(metrics.spills);
        }
        Ok(shredded)
    }

    async fn collect_slices(
        &mut self,
        shred: impl Shredder,
        presorter: Option<Presorter>,
    ) -> Result<(Slices, ShredFindings)> {
        let (started, shred) = (Instant::now(), Arc::new(shred));
        let slices = Slices::collect_with(shred.clone(), &self.context, presorter).await?;
        let tables = slices.levels().iter().flat_map(|slice| [&slice.rows, &slice.parents]);
        let spills = tables.map(|table| table.spill_metrics().clone()).collect();
        Ok((slices, self.finish_shredding(&*shred, started, spills)?))
    }

    /// Reads a document as shredding does, but keeps only the findings.
    pub async fn inspect(&mut self, shred: impl Shredder) -> Result<ShredFindings> {
        let (started, shred) = (Instant::now(), Arc::new(shred));
        let mut batches = self.execute(shred.clone())?;
        while batches.try_next().await?.is_some() {}
        self.finish_shredding(&*shred, started, Vec::new())
    }

    fn finish_shredding(
        &mut self,
        shred: &impl Shredder,
        started: Instant,
        spills: Vec<SpillMetrics>,
    ) -> Result<ShredFindings> {
        let rows = shred.metrics().and_then(|metrics| metrics.output_rows()).unwrap_or(0) as u64;
        self.end_phase(Phase::new("shred", started.elapsed(), rows), spills);
        self.explain("shred", shred);
        shred
            .found()
            .cloned()
            .ok_or_else(|| internal_datafusion_err!("shredding ended without findings"))
    }

    /// Makes the mapping tables, and returns for each level a plan that sorts its `columns`.
    pub async fn sort_levels(&mut self, slices: Slices, columns: &[&str]) -> Result<Vec<Plan>> {
        let started = Instant::now();
        let (mut phase, mut spills) = (Phase { name: "rank", ..Phase::default() }, Vec::new());
        let levels = slices.levels().len() as f64;
        self.reserve_for_levels(slices.levels().len()).await?;
        let total_bytes = slices.levels().iter().map(Slice::bytes).sum::<usize>() as f64;

        let mut mapping = document_mapping(&self.context)?;
        for (level, slice) in slices.into_iter().enumerate() {
            // Every level gets some memory, and the large ones most.
            let share = 0.25 / levels + 0.75 * slice.bytes() as f64 / total_bytes;
            self.level_sorts.push(match slice.presorted {
                Some(presorted) => merge(slice.rows, presorted, &mapping, columns, share)?,
                None => Arc::new(sort(slice.rows, mapping.clone(), columns)?.with_share(share)),
            });
            if slice.parents.rows() == 0 {
                break;
            }
            let parents_bytes = slice.parents.bytes();
            let sorted: Plan = Arc::new(sort(slice.parents, mapping, RankExec::INPUT_COLUMNS)?);
            let ranked = Arc::new(RankExec::try_new(Arc::clone(&sorted))?);
            let by_id: Plan =
                Arc::new(SliceSortExec::try_new(ranked)?.with_expected_bytes(parents_bytes));
            let name = format!("mapping {level}");
            mapping = Table::collect(&name, Arc::clone(&by_id), &self.context).await?;

            phase.rows += mapping.rows();
            phase.add_sort(&*sorted);
            phase.add_sort(&*by_id);
            spills.push(mapping.spill_metrics().clone());
            self.explain(&name, &*by_id);
        }
        self.end_phase(Phase { elapsed: started.elapsed(), ..phase }, spills);
        Ok(self.level_sorts.clone())
    }

    /// Stitches `levels`, and hands each piece of the document to `write`.
    pub async fn stitch(
        &mut self,
        levels: Vec<Plan>,
        mut write: impl FnMut(Buffer) -> Result<()>,
    ) -> Result<()> {
        let (started, stitch) = (Instant::now(), Arc::new(StitchExec::try_new(levels)?));
        let mut pieces = self.execute(stitch.clone())?;
        while let Some(batch) = pieces.try_next().await? {
            write(batch.column(0).as_binary::<i32>().values().clone())?;
        }
        self.finish_stitching(&stitch, started);
        Ok(())
    }

    /// Stitches `levels` into the `output` of an operator.
    pub async fn stitch_to(&mut self, levels: Vec<Plan>, output: &mut Emitter) -> Result<()> {
        let (started, stitch) = (Instant::now(), Arc::new(StitchExec::try_new(levels)?));
        let mut pieces = self.execute(stitch.clone())?;
        while let Some(batch) = pieces.try_next().await? {
            output.emit(batch).await;
        }
        self.finish_stitching(&stitch, started);
        Ok(())
    }

    fn finish_stitching(&mut self, stitch: &StitchExec, started: Instant) {
        self.finish_output("stitch", started, &stitch.children());
        self.explain("stitch", stitch);
    }

    /// Runs `work` on a driver, as a phase.
    pub async fn drive<T: Send + 'static>(
        &mut self,
        name: &'static str,
        height: usize,
        work: impl FnOnce(&Driver) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let scratch = Scratch::of(&self.context)?;
        self.measure(name, async |metrics| Driver::run(&scratch, metrics, height, work).await).await
    }

    /// Counts the sorts of `plan`, which has run within the last phase, and explains it under `title`.
    pub fn add_plan(&mut self, title: &str, plan: &dyn ExecutionPlan) {
        if let Some(((phase, _), metrics)) = self.phases.last_mut().zip(plan.metrics()) {
            phase.add_sorts(&metrics);
            phase.rows = metrics.output_rows().unwrap_or_default() as u64;
        }
        self.explain(title, plan);
    }

    /// Hands the payloads of `pieces` to `write`, as a phase.
    pub async fn write_pieces(
        &mut self,
        pieces: SortedRows,
        mut write: impl FnMut(Buffer) -> Result<()>,
    ) -> Result<()> {
        let scratch = Scratch::of(&self.context)?;
        let block_bytes = scratch.budget().block_bytes();
        let take = async |metrics: &SortMetrics| {
            let mut rest = pieces;
            loop {
                let text;
                let gather = move || Ok((rest.take_payloads(block_bytes)?, rest));
                (text, rest) = scratch.run(&metrics.compute, gather).await?;
                if text.is_empty() {
                    return Ok(());
                }
                write(text.into())?;
            }
        };
        self.measure("write", take).await
    }

    /// Runs `work` as a phase, which counts the sorts and spills in the metrics that it is given.
    pub async fn measure<T>(
        &mut self,
        name: &'static str,
        work: impl AsyncFnOnce(&SortMetrics) -> Result<T>,
    ) -> Result<T> {
        let (started, metrics) = (Instant::now(), ExecutionPlanMetricsSet::new());
        let sorts = SortMetrics::new(&metrics, &BaselineMetrics::new(&metrics, 0), 0);
        let result = work(&sorts).await?;
        self.compute.add(&sorts.compute);
        let mut phase = Phase { name, elapsed: started.elapsed(), ..Phase::default() };
        phase.add_sorts(&metrics.clone_inner());
        self.end_phase(phase, Vec::new());
        self.explanation.iter_mut().for_each(|text| {
            *text += &format!(
                "-- {name}\nmetrics=[{}]\n",
                metrics.clone_inner().aggregate_by_name().sorted_for_display().timestamps_removed()
            )
        });
        Ok(result)
    }

    /// Adds a `phase` that has just ended, and has made tables with these `spills`.
    pub fn end_phase(&mut self, phase: Phase, spills: Vec<SpillMetrics>) {
        let times = Scratch::of(&self.context).map(|scratch| scratch.times().end_phase());
        self.phases.push((Phase { processor: times.unwrap_or_default(), ..phase }, spills));
    }

    /// Sets the number of rows that the last phase has dealt with.
    pub fn count_rows(&mut self, rows: u64) {
        self.phases.last_mut().into_iter().for_each(|(phase, _)| phase.rows = rows);
    }

    /// Adds `phases` that have run outside the pipeline.
    pub fn add_phases(&mut self, phases: impl IntoIterator<Item = Phase>) {
        self.phases.extend(phases.into_iter().map(|phase| (phase, Vec::new())));
    }

    /// Sets memory aside for the plans of a document's levels, until the job ends.
    pub(crate) async fn reserve_for_levels(&mut self, levels: usize) -> Result<()> {
        let memory = Scratch::of(&self.context)?.reservation("a plan for each of so many levels");
        self.plans_memory
            .insert(memory)
            .resize(levels.saturating_sub(FREE_LEVELS) * LEVEL_PLAN_BYTES)
            .await
    }

    /// Starts `plan` in the job's context.
    pub fn execute(&self, plan: Plan) -> Result<SendableRecordBatchStream> {
        execute_stream(plan, Arc::clone(&self.context))
    }

    /// The job's context.
    pub fn context(&self) -> &Arc<TaskContext> {
        &self.context
    }

    /// Notes a phase that has read `tables` from storage.
    pub(crate) fn finish_reading(&mut self, started: Instant, tables: &[Table]) {
        let phase = Phase {
            name: "read",
            elapsed: started.elapsed(),
            rows: tables.iter().map(Table::rows).sum(),
            ..Phase::default()
        };
        self.end_phase(phase, tables.iter().map(|table| table.spill_metrics().clone()).collect());
    }

    /// Notes the phase that has consumed `levels`, and the sorting that it waited for.
    pub(crate) fn finish_output(&mut self, name: &'static str, started: Instant, levels: &[&Plan]) {
        let rows =
            levels.iter().filter_map(|level| level.metrics()?.output_rows()).sum::<usize>() as u64;
        let mut sorting = Phase { name: "sort", rows, ..Phase::default() };
        for plan in &self.level_sorts {
            let below = plan.children().into_iter().filter(|input| input.is::<SliceSortExec>());
            below.chain([plan]).for_each(|sort| sorting.add_sort(&**sort));
        }
        let output = Phase {
            name,
            elapsed: started.elapsed().saturating_sub(sorting.elapsed),
            rows,
            ..Phase::default()
        };
        if !std::mem::take(&mut self.level_sorts).is_empty() {
            self.phases.push((sorting, Vec::new()));
        }
        self.end_phase(output, Vec::new());
    }

    /// Counts the spills of a table that the last phase has made.
    pub(crate) fn count_spills_of(&mut self, table: &Table) {
        if let Some((_, spills)) = self.phases.last_mut() {
            spills.push(table.spill_metrics().clone());
        }
    }

    /// Keeps the text of `plan` with its metrics under `title`, if plans are to be shown.
    pub fn explain(&mut self, title: &str, plan: &dyn ExecutionPlan) {
        if let Some(explanation) = &mut self.explanation {
            let shown = DisplayableExecutionPlan::with_metrics(plan);
            *explanation += &format!("-- {title}\n{}", shown.indent(false));
        }
    }

    /// Whether the plans are kept, with their metrics, to be shown.
    pub fn explains(&self) -> bool {
        self.explanation.is_some()
    }

    /// Adds the phases so far to the metrics of an operator that has run this pipeline within itself.
    pub fn record_in(&self, metrics: &ExecutionPlanMetricsSet, baseline: &BaselineMetrics) {
        baseline.elapsed_compute().add(&self.compute);
        let sorts = SortMetrics::new(metrics, baseline, 0);
        for phase in self.phases.iter().cloned().map(with_spills) {
            let time = MetricBuilder::new(metrics).subset_time(format!("{}_time", phase.name), 0);
            time.add_duration(phase.elapsed);
            sorts.spills.spilled_rows.add(phase.spilled_rows as usize);
            sorts.spills.spilled_bytes.add(phase.spilled_bytes as usize);
            sorts.runs.add(phase.runs as usize);
            sorts.intermediate_merges.add(phase.intermediate_merges as usize);
        }
    }

    /// Takes over the phases and plans of an `inner` pipeline, which an operator has run.
    pub fn append(&mut self, inner: Self) {
        self.phases.extend(inner.phases);
        self.explanation.iter_mut().zip(inner.explanation).for_each(|(own, more)| *own += &more);
    }

    /// What each phase did, and the plans with their metrics if they were asked for.
    pub fn finish(mut self) -> (Vec<Phase>, Option<String>) {
        (self.take_phases(), self.explanation)
    }

    pub(crate) fn take_phases(&mut self) -> Vec<Phase> {
        self.phases.drain(..).map(with_spills).collect()
    }
}

/// `phase`, with what has been spilled by now of the `tables` that it made.
fn with_spills((mut phase, tables): (Phase, Vec<SpillMetrics>)) -> Phase {
    for table in tables {
        phase.spilled_rows += table.spilled_rows.value() as u64;
        phase.spilled_bytes += table.spilled_bytes.value() as u64;
    }
    phase
}

/// The plan that sorts `columns` of a level's `rows`, under the `mapping` of the level above.
fn sort(rows: Table, mapping: Table, columns: &[&str]) -> Result<SliceSortExec> {
    let bytes = rows.bytes();
    let joined = RankJoinExec::try_new(rows.scan(), mapping.scan(), columns)?;
    Ok(SliceSortExec::try_new(Arc::new(joined))?.with_expected_bytes(bytes))
}

/// The plan that sorts a level's `loose` rows, and merges its `presorted` families among them.
fn merge(
    loose: Table,
    presorted: Presorted,
    mapping: &Table,
    columns: &[&str],
    share: f64,
) -> Result<Plan> {
    let (Presorted { stand_ins, runs }, bytes) = (presorted, loose.bytes());
    let loose_share = share * (bytes as f64 / (bytes + runs.bytes) as f64).clamp(0.1, 0.9);
    let join = |rows: Table| -> Result<Plan> {
        Ok(Arc::new(RankJoinExec::try_new(rows.scan(), mapping.clone().scan(), columns)?))
    };
    let sorted = SliceSortExec::try_new(UnionExec::try_new(vec![join(loose)?, join(stand_ins)?])?)?;
    let sorted = sorted.with_expected_bytes(bytes).with_share(loose_share).with_order_column();
    Ok(Arc::new(FamilyMergeExec::try_new(Arc::new(sorted), runs, share - loose_share)?))
}

impl Phase {
    /// A phase that has spilled and sorted nothing.
    #[doc(hidden)]
    pub fn new(name: &'static str, elapsed: Duration, rows: u64) -> Self {
        Self { name, elapsed, rows, ..Self::default() }
    }

    /// A phase that took the time that `metrics` have under the name `time`.
    #[doc(hidden)]
    pub fn timed(name: &'static str, metrics: &MetricsSet, time: &str) -> Self {
        Self { name, elapsed: Duration::from_nanos(sum_of(metrics, time)), ..Self::default() }
    }

    fn add_sort(&mut self, sort: &dyn ExecutionPlan) {
        let metrics = sort.metrics().unwrap_or_default();
        self.elapsed += Duration::from_nanos(sum_of(&metrics, SortMetrics::SORTING_TIME));
        self.add_sorts(&metrics);
    }

    /// Counts the spills, runs and merges in `metrics`.
    #[doc(hidden)]
    pub fn add_sorts(&mut self, metrics: &MetricsSet) {
        self.spilled_rows += metrics.spilled_rows().unwrap_or(0) as u64;
        self.spilled_bytes += metrics.spilled_bytes().unwrap_or(0) as u64;
        self.runs += sum_of(metrics, "runs");
        self.intermediate_merges += sum_of(metrics, "intermediate_merges");
    }
}

fn sum_of(metrics: &MetricsSet, name: &str) -> u64 {
    metrics.sum_by_name(name).map_or(0, |value| value.as_usize() as u64)
}
