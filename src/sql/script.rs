//! Running the statements of a script.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, mpsc};
use std::time::Instant;

use arrow::array::RecordBatch;
use datafusion::common::{exec_datafusion_err, plan_datafusion_err};
use datafusion::datasource::file_format::format_as_file_type;
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use datafusion::physical_plan::display::DisplayableExecutionPlan;
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion::sql::parser::Statement;
use futures::TryStreamExt;
use slicesort_common::quoted;
use slicesort_operators::distributed::Cluster;
use slicesort_udfs::statement;

use super::Style;
use super::copy::CopyTarget;
use super::file_name::format_of;
use super::files::SessionFiles;
use super::print::Printer;
use crate::{Error, ErrorKind, Phase, Report, Result};

/// Where the results of queries go.
pub(super) enum Destination {
    Printed {
        style: Style,
        is_terminal: bool,
    },
    /// To a file, as `COPY` would write it.
    Copied {
        path: String,
        format: &'static str,
    },
    /// The last statement's result is handed back, and a query there is not run yet.
    Deferred,
}

pub(super) struct ScriptRunner<'a> {
    pub context: &'a SessionContext,
    pub destination: Destination,
    pub text: mpsc::SyncSender<String>,
    pub files: &'a SessionFiles,
}

impl ScriptRunner<'_> {
    /// Runs the statements. Beside the report, it gives the last result if that is
    /// [`Destination::Deferred`].
    pub async fn run(self, script: &str) -> Result<(Report, Option<DataFrame>)> {
        let statements =
            statement::parse(script, &self.context.state()).map_err(Error::of_query)?;
        let (mut report, mut last, count) = (Report::default(), None, statements.len());
        for (statement, number) in statements.into_iter().zip(1..) {
            let outcome = self.run_one(statement, number == count, &mut report).await;
            last = outcome.map_err(|error| {
                if count > 1 { error.within(&format!("statement {number}")) } else { error }
            })?;
        }
        Ok((report, last))
    }

    async fn run_one(
        &self,
        mut statement: Statement,
        is_last: bool,
        report: &mut Report,
    ) -> Result<Option<DataFrame>> {
        let started = Instant::now();
        self.files.begin_statement()?;
        self.files.aliases.lock().hide_in(&mut statement);
        name_format(&mut statement);
        let plan = statement::plan_final(statement, &self.context.state())
            .await
            .map_err(Error::of_query)?;
        let is_deferred = is_last && matches!(self.destination, Destination::Deferred);
        if is_deferred && !is_command(&plan) {
            let frame = self.context.execute_logical_plan(plan).await;
            return frame.map(Some).map_err(Error::of_query);
        }
        let plan = self.directed(plan, is_last)?;
        self.refuse_repeated_names(&plan)?;
        let mut kept = is_deferred.then(Vec::new);
        let (physical, rows) = self.execute(plan, &mut kept).await.map_err(Error::of_query)?;

        let mut phase = Phase::default();
        (phase.name, phase.elapsed, phase.rows) = ("query", started.elapsed(), rows);
        add_spills(&*physical, &mut phase);
        // The cluster's phases were part of the query's time.
        let cluster = self.context.state().config().get_extension::<Cluster>();
        for spread in cluster.map(|cluster| cluster.take_phases()).unwrap_or_default() {
            phase.elapsed = phase.elapsed.saturating_sub(spread.elapsed);
            report.phases.push(spread);
        }
        report.phases.push(phase);
        if self.files.options.explain {
            *report.plans.get_or_insert_default() +=
                &DisplayableExecutionPlan::with_metrics(&*physical).indent(false).to_string();
        }
        kept.map(|batches| self.context.read_batches(batches)).transpose().map_err(Error::of_query)
    }

    /// `plan`, or the `COPY` of it to an output that is not text.
    fn directed(&self, plan: LogicalPlan, is_last: bool) -> Result<LogicalPlan> {
        let Destination::Copied { path, format } = &self.destination else { return Ok(plan) };
        let is_command = is_command(&plan);
        let is_report = matches!(plan, LogicalPlan::Explain(_) | LogicalPlan::Analyze(_));
        if is_command == is_last || is_report {
            return Err(Error::usage(format!(
                "{path} holds one table, so the last statement must be the only query"
            )));
        }
        if is_command {
            return Ok(plan);
        }
        let factory = self.context.state().get_file_format_factory(format);
        let copy = factory
            .ok_or_else(|| plan_datafusion_err!("the session cannot write {format}"))
            .and_then(|factory| {
                LogicalPlanBuilder::copy_to(
                    plan,
                    path.clone(),
                    format_as_file_type(factory),
                    HashMap::new(),
                    Vec::new(),
                )?
                .build()
            });
        copy.map_err(Error::of_query)
    }

    /// Refuses to write two columns of one name, of which readers of JSON, Parquet and Arrow keep
    /// only one.
    fn refuse_repeated_names(&self, plan: &LogicalPlan) -> Result<()> {
        let schema = match (plan, &self.destination) {
            (LogicalPlan::Copy(copy), _) => copy.input.schema(),
            (_, Destination::Printed { style: Style::Json | Style::JsonLines, .. }) => {
                plan.schema()
            }
            _ => return Ok(()),
        };
        let mut names = HashSet::new();
        match schema.fields().iter().find(|field| !names.insert(field.name())) {
            Some(repeated) => Err(Error::new(
                ErrorKind::Query,
                format!("two columns are named {}; rename one with AS", quoted(repeated.name())),
            )),
            None => Ok(()),
        }
    }

    async fn execute(
        &self,
        plan: LogicalPlan,
        kept: &mut Option<Vec<RecordBatch>>,
    ) -> PlanResult<(Arc<dyn ExecutionPlan>, u64)> {
        // Only now is it known what an `EXECUTE` does.
        let (state, mut plan) = self.context.execute_logical_plan(plan).await?.into_parts();
        let target = CopyTarget::take(&mut plan, self.files)?;
        let frame = DataFrame::new(state, plan);
        let (context, physical) = (Arc::new(frame.task_ctx()), frame.create_physical_plan().await?);
        let physical = target.into_iter().try_fold(physical, |plan, target| target.direct(plan))?;
        let mut printer = match self.destination {
            Destination::Printed { style, is_terminal }
                if !physical.schema().fields().is_empty() =>
            {
                Some(Printer::new(style, &physical.schema(), is_terminal))
            }
            _ => None,
        };
        // This task has its thread to itself, so it may block until the writer catches up.
        let send =
            |text| self.text.send(text).map_err(|_| exec_datafusion_err!("the writer has stopped"));
        let (mut batches, mut rows) = (execute_stream(Arc::clone(&physical), context)?, 0);
        while let Some(batch) = batches.try_next().await? {
            rows += batch.num_rows() as u64;
            if let Some(printer) = &mut printer {
                send(printer.print(&batch)?)?;
            }
            if let Some(kept) = kept {
                kept.push(batch);
            }
            tokio::task::yield_now().await;
        }
        printer.map(|printer| send(printer.finish())).transpose()?;
        Ok((physical, rows))
    }
}

/// Whether `plan` is run for its effect.
fn is_command(plan: &LogicalPlan) -> bool {
    matches!(
        plan,
        LogicalPlan::Ddl(_)
            | LogicalPlan::Dml(_)
            | LogicalPlan::Copy(_)
            | LogicalPlan::Statement(_)
    )
}

/// Gives a `COPY` the format of its target's name. DataFusion looks at the last extension only, and
/// knows one for each format.
fn name_format(statement: &mut Statement) {
    match statement {
        Statement::Explain(explain) => name_format(&mut explain.statement),
        Statement::CopyTo(copy) if copy.stored_as.is_none() => {
            copy.stored_as = format_of(&copy.target).map(str::to_owned);
        }
        _ => {}
    }
}

fn add_spills(plan: &dyn ExecutionPlan, phase: &mut Phase) {
    let metrics = plan.metrics().unwrap_or_default();
    let named = |name| metrics.sum_by_name(name).map_or(0, |value| value.as_usize() as u64);
    phase.spilled_rows += metrics.spilled_rows().unwrap_or(0) as u64;
    phase.spilled_bytes += metrics.spilled_bytes().unwrap_or(0) as u64;
    phase.runs += named("runs");
    phase.intermediate_merges += named("intermediate_merges");
    plan.children().into_iter().for_each(|child| add_spills(&**child, phase));
}
