//! `sort_table` and `diff_tables`, which are `sort` and `diff` for any table.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{DFSchema, ScalarValue, plan_datafusion_err};
use datafusion::datasource::provider_as_source;
use datafusion::error::Result;
use datafusion::logical_expr::planner::RelationPlannerContext;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, TableType, lit};
use datafusion::optimizer::simplify_expressions::{ExprSimplifier, SimplifyContext};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::projection::ProjectionExpr;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::sql::sqlparser::ast;
use slicesort_compare::data::DataInput;
use slicesort_compare::diff::{DiffExec, DiffTable};
use slicesort_engine::plan::{Plan, Warnings};
use slicesort_operators::data::table::NestedSortExec;
use slicesort_operators::data::{DataComparison, DataOptions};
use slicesort_rules::Tolerance;

use crate::Host;
use crate::arguments::{Arguments, Signature};
use crate::hierarchy::plan_table;

static SORT_TABLE: Signature =
    Signature { name: "sort_table", parameters: &["table", "by", "depth", "sort_members"] };
static DIFF_TABLES: Signature = Signature {
    name: "diff_tables",
    parameters: &["old", "new", "by", "ordered", "ignore", "tolerance", "depth"],
};
pub(crate) static FUNCTIONS: [&Signature; 2] = [&SORT_TABLE, &DIFF_TABLES];

/// One call, as a table.
#[derive(Debug)]
struct Call {
    job: Job,
    warnings: Warnings,
}

#[derive(Debug)]
enum Job {
    Sort(Box<LogicalPlan>, DataOptions),
    Diff(Box<[LogicalPlan; 2]>, DataComparison, Option<Tolerance>),
}

/// Plans a call of one of the [`FUNCTIONS`], with `given` in the order of its parameters.
pub(crate) fn plan_call(
    signature: &'static Signature,
    mut given: Vec<Option<ast::Expr>>,
    host: &Arc<dyn Host>,
    context: &mut dyn RelationPlannerContext,
) -> Result<LogicalPlan> {
    let (is_sort, mut tables) = (signature.name == SORT_TABLE.name, Vec::new());
    for (table, parameter) in
        given.iter_mut().zip(signature.parameters).take(if is_sort { 1 } else { 2 })
    {
        tables.push(plan_table(
            table.take().ok_or_else(|| Arguments::none(signature).missing(parameter))?,
            context,
        )?);
    }
    let constant = |given: Option<_>| {
        let Some(given) = given else { return Ok(lit(ScalarValue::Null)) };
        // A list is a call of `make_array` until it is simplified.
        let planned = context.sql_to_expr(given, &DFSchema::empty())?;
        ExprSimplifier::new(SimplifyContext::default()).simplify(planned)
    };
    let arguments = Arguments::of_call(
        signature,
        &given.into_iter().map(constant).collect::<Result<Vec<_>>>()?,
    )?;
    let mut options = DataOptions::new(&host.shredding(&arguments.lines("by"), None)?);
    options.depth = arguments.get("depth", "a count")?.unwrap_or(options.depth);
    options.check_for_tables()?;
    let job = match <[_; 2]>::try_from(tables) {
        Err(mut one) => {
            options.sorts_members = arguments.flag("sort_members")? || options.rules.is_empty();
            Job::Sort(one.remove(0).into(), options)
        }
        Ok(both) => {
            let ignores = arguments.all("ignore").iter().map(String::as_str);
            let comparison = DataComparison::try_new(options, arguments.flag("ordered")?, ignores);
            let tolerance = |most| {
                Tolerance::new(most)
                    .ok_or_else(|| plan_datafusion_err!("the tolerance must be a number from 0"))
            };
            let tolerance = arguments.get("tolerance", "a number")?.map(tolerance).transpose()?;
            Job::Diff(
                both.into(),
                comparison.map_err(|error| plan_datafusion_err!("{error}"))?,
                tolerance,
            )
        }
    };
    let host = Arc::clone(host);
    let call = Call { job, warnings: Warnings::new(move |warning| host.warn(warning)) };
    LogicalPlanBuilder::scan(signature.name, provider_as_source(Arc::new(call)), None)?.build()
}

#[async_trait]
impl TableProvider for Call {
    fn schema(&self) -> SchemaRef {
        match &self.job {
            Job::Sort(table, _) => Arc::clone(table.schema().inner()),
            Job::Diff(..) => DiffTable::Changes.schema(),
        }
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Plan> {
        let all: Plan = match &self.job {
            Job::Sort(table, options) => {
                let sort = NestedSortExec::with_options(
                    session.create_physical_plan(table).await?,
                    options.clone(),
                )?;
                Arc::new(sort.with_warnings(self.warnings.clone()))
            }
            Job::Diff(both, comparison, tolerance) => {
                let [old, new] = &**both;
                let old = DataInput::Table(
                    "the old table".to_owned(),
                    session.create_physical_plan(old).await?,
                );
                let new = DataInput::Table(
                    "the new table".to_owned(),
                    session.create_physical_plan(new).await?,
                );
                Arc::new(
                    DiffExec::of_data([old, new], comparison.clone(), tolerance.clone())
                        .with_warnings(self.warnings.clone()),
                )
            }
        };
        let schema = all.schema();
        let Some(projection) =
            projection.filter(|it| !it.iter().copied().eq(0..schema.fields().len()))
        else {
            return Ok(all);
        };
        let column = |&at: &usize| {
            ProjectionExpr::new(
                Arc::new(Column::new(schema.field(at).name(), at)),
                schema.field(at).name(),
            )
        };
        Ok(Arc::new(ProjectionExec::try_new(projection.iter().map(column), all)?))
    }
}
