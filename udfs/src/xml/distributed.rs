//! Rows of documents on a cluster, for a query that has no use for their order.
//!
//! Tasks export them to Parquet while the query is planned. What is left is a scan of files, which
//! the cluster runs together with the operators above it.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, TableScan};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use super::tables::XmlTable;
use crate::mistyped::without_mistyped;

/// Aggregates whose result does not depend on the order of the rows, although they do not tell
/// DataFusion so.
const ORDER_INSENSITIVE_AGGREGATES: [&str; 10] = [
    "count",
    "avg",
    "median",
    "stddev",
    "var",
    "corr",
    "bool_and",
    "bool_or",
    "approx_distinct",
    "approx_median",
];

/// The optimizer rule that marks XML tables whose order a query does not use, so that a cluster can
/// keep their rows.
#[derive(Debug)]
pub struct DistributeScans;

impl OptimizerRule for DistributeScans {
    fn name(&self) -> &str {
        "slicesort_distribute_scans"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::TopDown)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        use LogicalPlan::{Aggregate, Extension, Join, Sort};
        match plan {
            Aggregate(ref aggregate) if aggregate.aggr_expr.iter().any(depends_on_order) => {
                Ok(Transformed::no(plan))
            }
            Aggregate(_) | Extension(_) | Join(_) | Sort(_) => plan.map_children(without_order),
            other => Ok(Transformed::no(other)),
        }
    }
}

/// Whether the result of `aggregate` depends on the order of the rows, as that of `first_value` and
/// `array_agg` does.
fn depends_on_order(aggregate: &Expr) -> bool {
    let depends = |expr: &Expr| {
        Ok(
            matches!(expr, Expr::AggregateFunction(call) if !call.func.order_sensitivity().is_insensitive() && !ORDER_INSENSITIVE_AGGREGATES.contains(&call.func.name())),
        )
    };
    aggregate.exists(depends).unwrap_or(true)
}

/// Marks the XML tables whose rows reach `plan` one by one, through no limit, as not needing their
/// order.
fn without_order(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    use LogicalPlan::{Filter, Projection, SubqueryAlias, Union, Unnest};
    match plan {
        Filter(_) | Projection(_) | SubqueryAlias(_) | Union(_) | Unnest(_) => {
            plan.map_children(without_order)
        }
        LogicalPlan::TableScan(scan) if scan.fetch.is_none() => {
            let provider = source_as_provider(&scan.source).ok();
            let table = provider
                .as_deref()
                .and_then(|one| without_mistyped(one).downcast_ref::<XmlTable>());
            let Some(table) = table.filter(|table| table.needs_order) else {
                return Ok(Transformed::no(LogicalPlan::TableScan(scan)));
            };
            let source = provider_as_source(Arc::new(table.without_order()));
            Ok(Transformed::yes(LogicalPlan::TableScan(TableScan { source, ..scan })))
        }
        other => Ok(Transformed::no(other)),
    }
}
