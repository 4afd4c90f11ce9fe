//! What the operators have in common as DataFusion plans.
//!
//! Each operator has one output partition and reads each input as one stream. It declares both, so
//! that DataFusion's optimizer may put other operators around it.
//!
//! None claims `maintains_input_order`. The optimizer would take that as leave to push a sort beneath
//! the operator, and would map its columns by their index.

mod once;
mod ordering;
mod streams;
mod warnings;

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion_common::{Result, exec_err, plan_datafusion_err};
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_expr::{EquivalenceProperties, LexOrdering};
use datafusion_physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion_physical_plan::{
    ExecutionPlan, ExecutionPlanProperties, Partitioning, PlanProperties,
};
pub use once::ReadOnce;
pub use ordering::{ascending, orderings_in, present_order};
pub use streams::{Emitter, Permit, Permits, ahead, stream};
pub use warnings::Warnings;

/// A physical plan, as DataFusion passes it around.
pub type Plan = Arc<dyn ExecutionPlan>;

/// The properties of an operator with one bounded partition, in no order that a column shows.
pub fn properties(schema: SchemaRef, emission: EmissionType) -> Arc<PlanProperties> {
    ordered_properties(schema, emission, [])
}

/// The properties of an operator with one bounded partition, which is in each of `orderings`.
pub fn ordered_properties(
    schema: SchemaRef,
    emission: EmissionType,
    orderings: impl IntoIterator<Item = LexOrdering>,
) -> Arc<PlanProperties> {
    Arc::new(PlanProperties::new(
        EquivalenceProperties::new_with_orderings(schema, orderings),
        Partitioning::UnknownPartitioning(1),
        emission,
        Boundedness::Bounded,
    ))
}

/// Starts an `input` whose order counts. Several partitions have no one order, and are an error.
pub fn execute_in_order(
    input: &Plan,
    context: &Arc<TaskContext>,
) -> Result<SendableRecordBatchStream> {
    match input.output_partitioning().partition_count() {
        1 => input.execute(0, Arc::clone(context)),
        count => exec_err!(
            "{} has {count} partitions, but its rows are needed in order; put a \
             SortPreservingMergeExec above it, or run the physical optimizer",
            input.name()
        ),
    }
}

/// The `children` that DataFusion gives to the operator `name`, which has `N` inputs.
pub fn inputs_of<const N: usize>(name: &str, children: Vec<Plan>) -> Result<[Plan; N]> {
    let count = children.len();
    children.try_into().map_err(|_| plan_datafusion_err!("{name} has {N} inputs, not {count}"))
}

/// Writes the `ExecutionPlan` methods that are alike for all operators.
///
/// The operator needs the fields `properties` and `metrics`. `without inputs` adds the methods of a
/// leaf, and `with expressions` leaves `apply_expressions` to the operator.
#[macro_export]
macro_rules! common_plan_methods {
    (without inputs) => {
        $crate::plan::common_plan_methods!();

        fn children(&self) -> Vec<&std::sync::Arc<dyn datafusion_physical_plan::ExecutionPlan>> {
            Vec::new()
        }

        fn with_new_children(
            self: std::sync::Arc<Self>,
            _: Vec<std::sync::Arc<dyn datafusion_physical_plan::ExecutionPlan>>,
        ) -> datafusion_common::Result<std::sync::Arc<dyn datafusion_physical_plan::ExecutionPlan>> {
            Ok(self)
        }
    };
    () => {
        $crate::plan::common_plan_methods!(with expressions);

        fn apply_expressions(
            &self,
            _visit: &mut dyn FnMut(
                &std::sync::Arc<dyn datafusion_physical_plan::PhysicalExpr>,
            ) -> datafusion_common::Result<
                datafusion_common::tree_node::TreeNodeRecursion,
            >,
        ) -> datafusion_common::Result<datafusion_common::tree_node::TreeNodeRecursion> {
            Ok(datafusion_common::tree_node::TreeNodeRecursion::Continue)
        }
    };
    (with expressions) => {
        fn name(&self) -> &str {
            Self::static_name()
        }

        fn properties(&self) -> &std::sync::Arc<datafusion_physical_plan::PlanProperties> {
            &self.properties
        }

        fn metrics(&self) -> Option<datafusion_physical_plan::metrics::MetricsSet> {
            Some(self.metrics.clone_inner())
        }

        fn input_distribution_requirements(
            &self,
        ) -> datafusion_physical_plan::InputDistributionRequirements {
            let single = datafusion_physical_plan::Distribution::SinglePartition;
            datafusion_physical_plan::InputDistributionRequirements::new(vec![
                single;
                self.children().len()
            ])
        }
    };
}

pub use common_plan_methods;
