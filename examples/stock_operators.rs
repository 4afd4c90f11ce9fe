//! Mixes slicesort's operators with DataFusion's own, and prints each plan with its metrics.
//!
//! ```text
//! cargo run --example stock_operators
//! ```

use std::sync::Arc;

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::util::pretty::pretty_format_batches;
use datafusion::error::Result;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::logical_expr::Expr;
use datafusion::physical_expr::{PhysicalSortExpr, expressions};
use datafusion::physical_plan::display::DisplayableExecutionPlan;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{ExecutionPlan, collect};
use datafusion::physical_planner::DefaultPhysicalPlanner;
use datafusion::prelude::{SessionConfig, SessionContext, col, lit};
use slicesort::operators::{
    Budget, Comparison, DiffExec, Document, Hierarchy, HierarchySortExec, MergeExec, NestExec,
    NestOptions, Rules, Scratch, ShredOptions, TreeColumn,
};

type Plan = Arc<dyn ExecutionPlan>;

const MEMORY_BYTES: usize = 64 << 20;

const MONDAY: &str = "<shop>
  <category id='3' parent='1' name='Pears'/>
  <category id='1' name='Fruit'/>
  <category id='4' parent='2' name='Cox'/>
  <category id='2' parent='1' name='Apples'/>
</shop>";

const TUESDAY: &str = "<shop>
  <category id='1' name='Fruit' aisle='7'/>
  <category id='5' name='Bread'/>
</shop>";

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let runtime = RuntimeEnvBuilder::new().with_memory_limit(MEMORY_BYTES, 1.0).build_arc()?;
    let scratch =
        Scratch::try_new(Budget::new(MEMORY_BYTES, 2), &runtime.memory_pool, std::env::temp_dir())?;
    let session =
        SessionContext::new_with_config_rt(SessionConfig::new().with_extension(scratch), runtime);
    let by_id = ShredOptions::new(Rules::parse(["category => @id number"])?);
    let monday = || Document::new("monday.xml", MONDAY.as_bytes());
    let tuesday = || Document::new("tuesday.xml", TUESDAY.as_bytes());

    // XML to rows, the rows as a tree, and of that the top two levels.
    let options = NestOptions::default();
    let rows =
        NestExec::try_new(vec![monday()], by_id.clone(), options, &session.task_ctx()).await?;
    let schema = rows.schema();
    let column = |name| expressions::col(name, &schema);
    let tree = Hierarchy::new(column("_id")?, column("_parent")?)
        .with_sibling_order([PhysicalSortExpr::new_default(column("_name")?)])
        .with_column(TreeColumn::Rank, "rank")
        .with_column(TreeColumn::Level, "level");
    let tree = Arc::new(HierarchySortExec::try_new(Arc::new(rows), tree)?);
    let top = filtered(&session, tree, col("level").lt(lit(2)))?;
    // The rows are known to be in this order already, so the optimizer takes the sort out again.
    let by_rank = PhysicalSortExpr::new_default(expressions::col("rank", &top.schema())?);
    let top = run(&session, Arc::new(SortExec::new([by_rank].into(), top))).await?;
    assert_eq!(texts(&top, "_name"), ["Fruit", "Apples", "Pears"]);

    // The first two things that Tuesday lacks.
    let diff = DiffExec::new(monday(), tuesday(), Comparison::try_new(by_id.clone())?);
    let deleted = filtered(&session, Arc::new(diff), col("op").eq(lit("delete")))?;
    let deleted = run(&session, Arc::new(GlobalLimitExec::new(deleted, 0, Some(2)))).await?;
    assert_eq!(texts(&deleted, "path").len(), 2);

    // Both days as one document.
    let merge = MergeExec::union(vec![monday(), tuesday()], Comparison::try_new(by_id)?);
    let mut xml = Vec::new();
    for batch in collect(Arc::new(merge), session.task_ctx()).await? {
        xml.extend(batch["xml"].as_binary::<i32>().iter().flatten().flatten());
    }
    let xml = String::from_utf8(xml)?;
    assert!(xml.contains("aisle") && xml.find("Cox") < xml.find("Bread"));
    println!("{xml}");
    Ok(())
}

fn filtered(session: &SessionContext, input: Plan, condition: Expr) -> Result<Plan> {
    let condition = session.create_physical_expr(condition, &input.schema().try_into()?)?;
    Ok(Arc::new(FilterExec::try_new(condition, input)?))
}

/// Optimizes `plan` as a query's would be, runs it, and prints it with its rows.
async fn run(session: &SessionContext, plan: Plan) -> Result<Vec<RecordBatch>> {
    let planner = DefaultPhysicalPlanner::default();
    let plan = planner.optimize_physical_plan(plan, &session.state(), |_, _| ())?;
    let batches = collect(Arc::clone(&plan), session.task_ctx()).await?;
    println!("{}", DisplayableExecutionPlan::with_metrics(&*plan).indent(false));
    println!("{}\n", pretty_format_batches(&batches)?);
    Ok(batches)
}

fn texts<'a>(batches: &'a [RecordBatch], column: &str) -> Vec<&'a str> {
    batches.iter().flat_map(|batch| batch[column].as_string::<i32>().iter().flatten()).collect()
}

#[test]
fn runs() {
    main().unwrap();
}
