//! What the operators have in common as DataFusion plans.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion_common::{DataFusionError, Result};
use datafusion_execution::{SendableRecordBatchStream, TryEmitter, async_try_stream};
use datafusion_physical_expr::EquivalenceProperties;
use datafusion_physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion_physical_plan::metrics::{BaselineMetrics, RecordOutput};
use datafusion_physical_plan::stream::RecordBatchStreamAdapter;
use datafusion_physical_plan::{Partitioning, PlanProperties};
use futures::StreamExt;

pub(crate) type Emitter = TryEmitter<RecordBatch, DataFusionError>;

/// The properties of an operator with one bounded partition.
pub(crate) fn properties(schema: SchemaRef, emission: EmissionType) -> Arc<PlanProperties> {
    let partitioning = Partitioning::UnknownPartitioning(1);
    Arc::new(PlanProperties::new(
        EquivalenceProperties::new(schema),
        partitioning,
        emission,
        Boundedness::Bounded,
    ))
}

/// An operator's output, written as an async loop.
pub(crate) fn stream<F>(
    schema: SchemaRef,
    baseline: BaselineMetrics,
    body: impl FnOnce(Emitter) -> F + Send + 'static,
) -> SendableRecordBatchStream
where
    F: Future<Output = Result<()>> + Send + 'static,
{
    let batches = async_try_stream(body).map(move |batch| batch.record_output(&baseline));
    Box::pin(RecordBatchStreamAdapter::new(schema, batches))
}

/// The `ExecutionPlan` methods that are alike for all operators here. Each has the fields
/// `properties` and `metrics`, holds no expressions, and reads its inputs as single partitions.
macro_rules! common_plan_methods {
    () => {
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
}

pub(crate) use common_plan_methods;
