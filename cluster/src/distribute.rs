//! Sending the parts of a query to the cluster that are DataFusion's own operators over files.

use std::fmt;
use std::sync::Arc;

use ballista_core::extension::SessionConfigHelperExt;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::EquivalenceProperties;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::analyze::AnalyzeExec;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::execution_plan::{
    Boundedness, EmissionType, replace_children_if_necessary,
};
use datafusion::physical_plan::joins::{CrossJoinExec, NestedLoopJoinExec};
use datafusion::physical_plan::recursive_query::RecursiveQueryExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PhysicalExpr, PlanProperties, displayable,
};
use datafusion::prelude::SessionConfig;
use futures::{StreamExt, TryStreamExt, stream};
use slicesort_engine::columns::batch_of;
use slicesort_engine::plan::Plan;
use slicesort_operators::hierarchy::HierarchySortExec;

use crate::client::{ATTEMPTS, SchedulerClient};

/// `config` without the plans that Ballista cannot run.
pub fn restrict(config: SessionConfig) -> SessionConfig {
    config.ballista_restricted_configuration()
}

/// The optimizer rule that sends parts of a plan to the cluster. It has to be the last rule.
#[derive(Debug)]
pub struct Distribute(pub SchedulerClient);

impl PhysicalOptimizerRule for Distribute {
    fn optimize(&self, plan: Plan, config: &ConfigOptions) -> Result<Plan> {
        self.distribute(plan, true, config)
    }

    fn name(&self) -> &str {
        "slicesort_distribute"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

impl Distribute {
    /// `plan` with its largest portable parts on the cluster. A result comes back as one partition,
    /// so it can take the place of several only at the root.
    fn distribute(&self, plan: Plan, is_root: bool, config: &ConfigOptions) -> Result<Plan> {
        let can_be_one = is_root || plan.output_partitioning().partition_count() == 1;
        if can_be_one && self.0.can_send(&plan, config) {
            return Ok(Arc::new(ClusterExec::new(stoppable(plan)?, self.0.clone())));
        }
        // A hierarchy sends its input itself, and a recursive query would send it for each round.
        if plan.is::<HierarchySortExec>() || plan.is::<RecursiveQueryExec>() {
            return Ok(plan);
        }
        let is_root = is_root && plan.is::<AnalyzeExec>();
        let children = plan
            .children()
            .into_iter()
            .map(|child| self.distribute(Arc::clone(child), is_root, config));
        let children = children.collect::<Result<_>>()?;
        replace_children_if_necessary(plan, children)
    }
}

/// `plan` with yield points above its nested-loop joins, which would run long without a chance to
/// be cancelled.
fn stoppable(plan: Plan) -> Result<Plan> {
    let wrap = |plan: Plan| {
        Ok(match plan.is::<CrossJoinExec>() || plan.is::<NestedLoopJoinExec>() {
            true => Transformed::yes(Arc::new(CooperativeExec::new(plan)) as Plan),
            false => Transformed::no(plan),
        })
    };
    Ok(plan.transform_up(wrap)?.data)
}

/// Runs a plan on the cluster, and gives its partitions one after the other.
#[derive(Debug, Clone)]
struct ClusterExec {
    plan: Plan,
    client: SchedulerClient,
    properties: Arc<PlanProperties>,
}

impl ClusterExec {
    fn new(plan: Plan, client: SchedulerClient) -> Self {
        let orderings = match plan.output_partitioning().partition_count() {
            1 => plan.equivalence_properties().clone(),
            _ => EquivalenceProperties::new(plan.schema()),
        };
        let one = Partitioning::UnknownPartitioning(1);
        let properties = Arc::new(PlanProperties::new(
            orderings,
            one,
            EmissionType::Final,
            Boundedness::Bounded,
        ));
        // Or all rows would pass through one task first.
        let joined =
            plan.downcast_ref::<CoalescePartitionsExec>().filter(|joined| joined.fetch().is_none());
        let plan = joined.map_or_else(|| Arc::clone(&plan), |joined| Arc::clone(joined.input()));
        Self { plan, client, properties }
    }

    /// Runs the job, and streams its result. Every executor is tried before a row is given, since
    /// after that the job cannot run again.
    async fn run(self, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let (plan, mut attempts) = (SchedulerClient::encode(&self.plan)?, 1..ATTEMPTS);
        let job = loop {
            let job = self.client.run(&plan, context.session_config()).await?;
            let mut executors = job.partitions().to_vec();
            executors
                .sort_by_key(|one| one.executor_meta.as_ref().map(|executor| executor.id.clone()));
            executors.dedup_by(|a, b| a.executor_meta == b.executor_meta);
            match futures::future::try_join_all(executors.into_iter().map(SchedulerClient::fetch))
                .await
            {
                Ok(_) => break job,
                Err(error) => _ = attempts.next().ok_or(error)?,
            }
        };
        let partitions = stream::iter(0..job.partitions().len());
        let batches = partitions
            .then(move |at| SchedulerClient::fetch(job.partitions()[at].clone()))
            .try_flatten();
        let schema = self.schema();
        let batches = batches.map(move |batch| conformed(batch?, &schema));
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}

/// `batch` cast to `schema`, since a dictionary may come back as its values.
fn conformed(batch: RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let columns = batch.columns().iter().zip(schema.fields());
    let columns = columns.map(|(column, field)| cast(column, field.data_type()));
    batch_of(schema, columns.collect::<Result<_, _>>()?, batch.num_rows())
}

impl DisplayAs for ClusterExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let plan = displayable(&*self.plan).indent(false).to_string();
        write!(f, "ClusterExec: [{}]", plan.lines().map(str::trim).collect::<Vec<_>>().join(" <- "))
    }
}

impl ExecutionPlan for ClusterExec {
    fn name(&self) -> &str {
        Self::static_name()
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        Vec::new()
    }

    fn with_new_children(self: Arc<Self>, _: Vec<Plan>) -> Result<Plan> {
        Ok(self)
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn execute(&self, _: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let batches = stream::once(self.clone().run(context)).try_flatten();
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}
