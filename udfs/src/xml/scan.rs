//! Documents as a table, and as the leaf of a plan.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::DFSchema;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::expr_rewriter::unnormalize_cols;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::execution_plan::EmissionType;
use datafusion::physical_plan::filter::batch_filter;
use datafusion::physical_plan::limit::LimitStream;
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, Time};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use datafusion::{common as datafusion_common, physical_plan as datafusion_physical_plan};
use futures::stream::{BoxStream, FuturesOrdered};
use futures::{StreamExt, TryStreamExt, stream};
use slicesort_engine::plan::{self, common_plan_methods};
use slicesort_engine::spill::Scratch;

use super::tables::XmlTable;

#[async_trait]
impl TableProvider for XmlTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    /// All filters are inexact, because a scan that runs on a cluster ignores them.
    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        Ok(vec![TableProviderFilterPushDown::Inexact; filters.len()])
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let columns =
            projection.cloned().unwrap_or_else(|| (0..self.schema.fields().len()).collect());
        if let Some(files) = self.export_and_scan(&columns, &session.task_ctx()).await? {
            return Ok(files);
        }
        let schema = Arc::new(self.schema.project(&columns)?);
        let named = DFSchema::try_from(Arc::clone(&schema))?;
        let filter = conjunction(unnormalize_cols(filters.iter().cloned()))
            .and_then(|filter| session.create_physical_expr(filter, &named).ok());
        let properties = plan::properties(schema, EmissionType::Incremental);
        Ok(Arc::new(XmlScanExec {
            table: self.clone(),
            columns,
            filter,
            limit,
            properties,
            metrics: ExecutionPlanMetricsSet::new(),
        }))
    }
}

/// Scans an [`XmlTable`] as one partition, in document order. The parsing behind it uses all
/// threads.
#[derive(Debug, Clone)]
pub(crate) struct XmlScanExec {
    table: XmlTable,
    columns: Vec<usize>,
    /// The rows that are wanted. The workers pick them, several batches at once.
    filter: Option<Arc<dyn PhysicalExpr>>,
    limit: Option<usize>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl DisplayAs for XmlScanExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let names: Vec<_> =
            self.schema().fields().iter().map(|field| field.name().clone()).collect();
        write!(f, "XmlScanExec: {}, projection=[{}]", self.table.describe(), names.join(", "))?;
        self.filter.iter().try_for_each(|filter| write!(f, ", filter={filter}"))?;
        self.limit.map_or(Ok(()), |limit| write!(f, ", limit={limit}"))
    }
}

impl ExecutionPlan for XmlScanExec {
    common_plan_methods!(without inputs);
    fn fetch(&self) -> Option<usize> {
        self.limit
    }

    fn with_fetch(&self, limit: Option<usize>) -> Option<Arc<dyn ExecutionPlan>> {
        Some(Arc::new(Self { limit, ..self.clone() }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let table = self.table.clone().read(self.columns.clone(), Arc::clone(&context));
        let mut batches = stream::once(table).try_flatten().boxed();
        if let Some(filter) = self.filter.clone() {
            batches = filtered(batches, filter, Scratch::of(&context)?);
        }
        let batches = Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches));
        Ok(Box::pin(LimitStream::new(
            batches,
            0,
            self.limit,
            BaselineMetrics::new(&self.metrics, partition),
        )))
    }
}

/// The rows of `batches` that pass `filter`, which the workers apply to several batches at once.
fn filtered(
    mut batches: BoxStream<'static, Result<RecordBatch>>,
    filter: Arc<dyn PhysicalExpr>,
    scratch: Arc<Scratch>,
) -> BoxStream<'static, Result<RecordBatch>> {
    let budget = scratch.budget();
    let (mut running, mut is_read) = (FuturesOrdered::new(), false);
    let mut sizes = VecDeque::new();
    let has_room = move |sizes: &VecDeque<usize>| {
        sizes.len() < budget.threads()
            && sizes.iter().sum::<usize>() <= budget.threads() * budget.block_bytes()
    };
    let poll = move |task: &mut Context| {
        while !is_read && has_room(&sizes) {
            let Poll::Ready(batch) = batches.poll_next_unpin(task) else { break };
            is_read = !matches!(batch, Some(Ok(_)));
            // An error waits for its turn, since a limit may end the scan before it.
            let (Some(batch), filter) = (batch, Arc::clone(&filter)) else { break };
            sizes.push_back(batch.as_ref().map_or(0, RecordBatch::get_array_memory_size));
            running.push_back(scratch.run(&Time::new(), move || batch_filter(&batch?, &filter)));
        }
        match ready!(running.poll_next_unpin(task)) {
            None if !is_read => Poll::Pending,
            batch => Poll::Ready(sizes.pop_front().and(batch)),
        }
    };
    stream::poll_fn(poll).boxed()
}
