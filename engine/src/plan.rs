//! What the operators have in common as DataFusion plans.

use std::pin::pin;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion_common::{DataFusionError, Result, exec_datafusion_err};
use datafusion_execution::{SendableRecordBatchStream, TryEmitter, async_try_stream};
use datafusion_physical_expr::EquivalenceProperties;
use datafusion_physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion_physical_plan::metrics::{BaselineMetrics, RecordOutput};
use datafusion_physical_plan::stream::RecordBatchStreamAdapter;
use datafusion_physical_plan::{Partitioning, PlanProperties};
use futures::{Stream, StreamExt, TryStreamExt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::task::JoinSet;

pub type Emitter = TryEmitter<RecordBatch, DataFusionError>;

/// The properties of an operator with one bounded partition.
pub fn properties(schema: SchemaRef, emission: EmissionType) -> Arc<PlanProperties> {
    let partitioning = Partitioning::UnknownPartitioning(1);
    Arc::new(PlanProperties::new(
        EquivalenceProperties::new(schema),
        partitioning,
        emission,
        Boundedness::Bounded,
    ))
}

/// An operator's output, written as an async loop.
pub fn stream<F>(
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

/// Bounds how many things are under way between two tasks.
pub struct Turns(Arc<Semaphore>);

/// Given back when it is dropped.
pub type Turn = OwnedSemaphorePermit;

impl Turns {
    pub fn new(count: usize) -> Self {
        Self(Arc::new(Semaphore::new(count)))
    }

    pub async fn take(&self, count: usize) -> Turn {
        Arc::clone(&self.0)
            .acquire_many_owned(count as u32)
            .await
            .expect("the semaphore is never closed")
    }
}

/// Runs a stream as a task of its own, so that it goes on while its consumer is busy.
pub fn ahead<T: Send + 'static>(
    items: impl Stream<Item = Result<T>> + Send + 'static,
    capacity: usize,
) -> impl Stream<Item = Result<T>> + Send {
    async_try_stream(move |mut output| async move {
        let (sender, mut receiver) = mpsc::channel(capacity);
        let mut task = JoinSet::new();
        task.spawn(async move {
            let mut items = pin!(items);
            while let Some(item) = items.try_next().await? {
                drop(sender.send(item).await);
            }
            Ok(())
        });
        while let Some(item) = receiver.recv().await {
            output.emit(item).await;
        }
        match task.join_next().await {
            Some(Ok(result)) => result,
            Some(Err(error)) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
            _ => Err(exec_datafusion_err!("a task was cancelled")),
        }
    })
}

/// The `ExecutionPlan` methods that are alike for all operators here. Each has the fields
/// `properties` and `metrics`, and reads its inputs as single partitions.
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
