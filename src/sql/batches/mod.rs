//! The last step of planning, which keeps batches of long rows within the memory.
//!
//! DataFusion sizes batches in rows, and a filter or a repartitioning gathers small ones up to
//! that size again. So:
//!
//! - Every scan gives batches of about [`batch_bytes`]. Ours do that themselves, and those of
//!   Parquet and Arrow are cut afterwards.
//! - Where a scan knows its mean row, the whole query gets a `batch_size` that suits it.
//! - Above a scan that may have far longer rows, nothing gathers batches.

mod exec;
mod scans;

use std::sync::Arc;

use arrow::datatypes::DataType;
use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::error::Result;
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use exec::BatchSizeExec;
use slicesort_engine::plan::Plan;
use slicesort_engine::spill::Budget;

use super::batch_bytes;

/// Adds the step to `builder`, whose query planner must be set already.
pub(super) fn register(mut builder: SessionStateBuilder, budget: Budget) -> SessionStateBuilder {
    let inner = builder.query_planner().take().expect("hierarchies have brought a planner");
    builder
        .with_query_planner(Arc::new(BatchSizePlanner { inner, batch_bytes: batch_bytes(budget) }))
}

/// The query planner that bounds the batches of another's plans. It is no optimizer rule, since
/// those cannot wait for a file's metadata.
#[derive(Debug)]
struct BatchSizePlanner {
    inner: Arc<dyn QueryPlanner + Send + Sync>,
    batch_bytes: usize,
}

#[async_trait]
impl QueryPlanner for BatchSizePlanner {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Plan> {
        let (plan, mut leaves) =
            (self.inner.create_physical_plan(plan, session).await?, Vec::new());
        plan.apply(|node| {
            leaves.extend(node.children().is_empty().then(|| Arc::clone(node)));
            Ok(TreeNodeRecursion::Continue)
        })?;
        let usual_rows = session.config().batch_size();
        let mut size = BatchBounds { rows: usual_rows, bytes: self.batch_bytes };
        for leaf in leaves.iter().filter(|leaf| has_unbounded_rows(leaf)) {
            let row_bytes = scans::mean_row_bytes(leaf, session).await?;
            size.rows = (size.bytes / row_bytes.max(1)).clamp(1, size.rows);
        }
        let plan = size.fit(plan)?.plan;
        Ok(if size.rows < usual_rows { BatchSizeExec::over(plan, size) } else { plan })
    }
}

/// The bounds on a batch.
#[derive(Debug, Clone, Copy)]
struct BatchBounds {
    rows: usize,
    bytes: usize,
}

/// A plan whose batches are bounded.
struct Fitted {
    plan: Plan,
    /// A batch with the bound's number of rows could have far too many bytes.
    has_long_rows: bool,
}

impl BatchBounds {
    /// `plan` with batches within these bounds.
    fn fit(self, plan: Plan) -> Result<Fitted> {
        if plan.children().is_empty() {
            return Ok(scans::fit(plan, self));
        }
        let children = plan.children().into_iter().map(|child| self.fit(Arc::clone(child)));
        let children = children.collect::<Result<Vec<_>>>()?;
        let has_long_rows =
            children.iter().any(|child| child.has_long_rows) && has_unbounded_rows(&plan);
        let mut children: Vec<_> = children.into_iter().map(|child| child.plan).collect();
        // With a target of one row, every batch passes through as it is.
        let gathered = if has_long_rows { Self { rows: 1, ..self } } else { self };
        let gathers = |plan: &RepartitionExec| !plan.preserve_order();
        if has_long_rows && plan.downcast_ref().is_some_and(gathers) {
            children = children.into_iter().map(|child| BatchSizeExec::over(child, self)).collect();
            let plan = replace_children_if_necessary(plan, children)?;
            return Ok(Fitted { plan: BatchSizeExec::over(plan, gathered), has_long_rows });
        }
        let plan = replace_children_if_necessary(plan, children)?;
        let plan =
            match plan.downcast_ref::<FilterExec>().filter(|it| it.batch_size() > gathered.rows) {
                Some(filter) => Arc::new(filter.with_batch_size(gathered.rows)?),
                None => plan,
            };
        Ok(Fitted { plan, has_long_rows })
    }
}

/// Whether the types of the columns leave the length of a row open.
fn has_unbounded_rows(plan: &Plan) -> bool {
    let is_bounded = |data_type: &DataType| {
        data_type.is_primitive() || data_type.is_null() || *data_type == DataType::Boolean
    };
    !plan.schema().fields().iter().all(|field| is_bounded(field.data_type()))
}
