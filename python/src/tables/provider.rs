//! A query as a table of another session.

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_expr::LexOrdering;
use datafusion::physical_expr::projection::project_ordering;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use futures::stream::{self, BoxStream, StreamExt};

use super::PlannedQuery;
use super::running::QueryRun;
use crate::documents::call;

/// A query as a table. The session that scans it only receives batches, so the work stays within
/// the query's own memory limit.
pub(super) struct Provider {
    pub planned: Arc<PlannedQuery>,
    /// FFI makes the columns of an order opaque, so only our own sessions are told of it.
    pub ordering: Option<LexOrdering>,
}

impl fmt::Debug for Provider {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("slicesort.Table")
    }
}

#[async_trait]
impl TableProvider for Provider {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.planned.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::View
    }

    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (planned, mut schema) = (Arc::clone(&self.planned), self.schema());
        let mut frame = planned.frame.clone();
        if let Some(projection) = projection {
            let columns = frame.schema().columns();
            frame = frame.select(projection.iter().map(|&at| Expr::Column(columns[at].clone())))?;
            schema = Arc::new(schema.project(projection)?);
        }
        if limit.is_some() {
            frame = frame.limit(0, limit)?;
        }
        let ordering = self.ordering.as_ref().and_then(|all| project_ordering(all, &schema));
        let fields = Arc::clone(&schema);
        streaming(schema, ordering, move |_| {
            let running = QueryRun::new(&planned, frame.clone(), Arc::clone(&fields));
            stream::try_unfold((running, Arc::clone(&planned)), async |(mut running, planned)| {
                let next = running.next_batch().await;
                for warning in planned.new_warnings() {
                    call(|py| planned.warn.call1(py, (warning,)))?;
                }
                let batch = next.map_err(|fault| DataFusionError::External(fault.into()))?;
                Ok(batch.map(|batch| (batch, (running, planned))))
            })
            .boxed()
        })
    }
}

type BatchStream = BoxStream<'static, Result<RecordBatch>>;

/// A plan of one partition, whose batches `open` gives.
pub(super) fn streaming(
    schema: SchemaRef,
    ordering: Option<LexOrdering>,
    open: impl Fn(&TaskContext) -> BatchStream + Send + Sync + 'static,
) -> Result<Arc<dyn ExecutionPlan>> {
    let partition = Arc::new(Partition { schema: Arc::clone(&schema), open });
    Ok(Arc::new(StreamingTableExec::try_new(schema, vec![partition], None, ordering, false, None)?))
}

struct Partition<F> {
    schema: SchemaRef,
    open: F,
}

impl<F> fmt::Debug for Partition<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Partition").field("schema", &self.schema).finish_non_exhaustive()
    }
}

impl<F: Fn(&TaskContext) -> BatchStream + Send + Sync> PartitionStream for Partition<F> {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, context: Arc<TaskContext>) -> SendableRecordBatchStream {
        Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.schema), (self.open)(&context)))
    }
}
