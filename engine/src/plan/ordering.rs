//! The orderings that operators declare and require.

use std::sync::Arc;

use arrow::compute::SortOptions;
use arrow::datatypes::{Schema, SchemaRef};
use datafusion_physical_expr::expressions::Column;
use datafusion_physical_expr::projection::project_orderings;
use datafusion_physical_expr::{LexOrdering, OrderingRequirements, PhysicalSortExpr};
use datafusion_physical_plan::{ExecutionPlan, ExecutionPlanProperties};

/// The ordering `name ASC`, or `None` if `schema` has no such column.
pub fn ascending(schema: &Schema, name: &str) -> Option<LexOrdering> {
    let column = Arc::new(Column::new(name, schema.index_of(name).ok()?));
    LexOrdering::new([PhysicalSortExpr::new(column, SortOptions::new(false, false))])
}

/// The orderings of `input` that still show in `output`, which has some of its columns.
pub fn orderings_in(output: &SchemaRef, input: &dyn ExecutionPlan) -> Vec<LexOrdering> {
    match input.output_partitioning().partition_count() {
        1 => project_orderings(input.equivalence_properties().oeq_class(), output),
        _ => Vec::new(),
    }
}

/// The order that `input` has, as a requirement.
///
/// It serves an operator that takes rows as they come. Without it, the optimizer would remove a
/// sort that the user has put beneath.
pub fn present_order(input: &dyn ExecutionPlan) -> Option<OrderingRequirements> {
    input.output_ordering().cloned().map(Into::into)
}
