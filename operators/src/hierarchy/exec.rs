//! The hierarchy sort operator.

use std::fmt;
use std::sync::Arc;

use arrow::compute::SortOptions;
use arrow::datatypes::Schema;
use datafusion_common::tree_node::TreeNodeRecursion;
use datafusion_common::{Result, plan_datafusion_err};
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_expr::expressions::Column;
use datafusion_physical_expr::{PhysicalExpr, PhysicalSortExpr};
use datafusion_physical_plan::execution_plan::{CardinalityEffect, EmissionType};
use datafusion_physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricBuilder};
use datafusion_physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties,
    execute_stream,
};
use slicesort_engine::plan::{self, Warnings, common_plan_methods};
use slicesort_engine::sort::SortMetrics;
use slicesort_engine::spill::Scratch;

use super::encode::RowCodec;
use super::execution::HierarchyExecution;
use super::runner::StepRunner;
use super::{Cycles, Hierarchy, Orphans, TreeColumn, check_id_types};
use crate::distributed::Cluster;

/// Emits each row before its descendants, depth first.
///
/// The output is declared to be in the order of a [`TreeColumn::Rank`], if there is one. The metrics
/// count the `families`, the `resident_rows` that needed no sort on disk, the `gap_rows` that needed
/// just one, and the spills.
///
/// # Example
///
/// ```
/// # use std::sync::Arc;
/// # use datafusion_execution::{TaskContext, config::SessionConfig};
/// # use datafusion_physical_plan::collect;
/// # use slicesort_engine::spill::{Budget, Scratch};
/// # use arrow::array::{ArrayRef, Int64Array, RecordBatch};
/// # use datafusion_physical_plan::{expressions::col, test::TestMemoryExec};
/// # use slicesort_operators::hierarchy::{Hierarchy, HierarchySortExec, TreeColumn};
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let (context, budget) = (TaskContext::default(), Budget::new(64 << 20, 2));
/// # let scratch = Scratch::try_new(budget, context.memory_pool(), std::env::temp_dir())?;
/// # let context = Arc::new(context.with_session_config(SessionConfig::new().with_extension(scratch)));
/// let id = Arc::new(Int64Array::from(vec![3, 2, 1, 4]));
/// let boss = Arc::new(Int64Array::from(vec![Some(1), Some(1), None, Some(2)]));
/// let batch = RecordBatch::try_from_iter([("id", id as ArrayRef), ("boss", boss)])?;
/// let schema = batch.schema();
/// # let staff = TestMemoryExec::try_new_exec(&[vec![batch]], schema.clone(), None)?;
///
/// let tree = Hierarchy::new(col("id", &schema)?, col("boss", &schema)?)
///     .with_column(TreeColumn::Level, "level");
/// let rows = collect(Arc::new(HierarchySortExec::try_new(staff, tree)?), context).await?;
/// assert_eq!(rows[0]["id"].as_ref(), &Int64Array::from(vec![1, 2, 4, 3]));
/// assert_eq!(rows[0]["level"].as_ref(), &Int64Array::from(vec![0, 1, 2, 1]));
/// # Ok(()) }
/// ```
#[derive(Debug)]
pub struct HierarchySortExec {
    input: Arc<dyn ExecutionPlan>,
    hierarchy: Hierarchy,
    warnings: Warnings,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl HierarchySortExec {
    /// A plan that orders all partitions of `input` into one.
    ///
    /// # Errors
    ///
    /// If `input` is endless, or ids and parents have types that cannot be compared, or an
    /// aggregate does not suit its argument or its scope. A cycle, or an
    /// id that is null or repeated, is an error of the stream.
    pub fn try_new(input: Arc<dyn ExecutionPlan>, hierarchy: Hierarchy) -> Result<Self> {
        if input.boundedness().is_unbounded() {
            return Err(plan_datafusion_err!("an endless stream cannot be ordered as a hierarchy"));
        }
        let schema = input.schema();
        let id_type = hierarchy.id.data_type(&schema)?;
        check_id_types(&id_type, &hierarchy.parent.data_type(&schema)?)?;
        let added = hierarchy
            .columns
            .iter()
            .map(|(column, name)| hierarchy.rules.field_of(*column, name, &id_type).into());
        let mut fields: Vec<_> = schema.fields().iter().cloned().chain(added).collect();
        for aggregate in &hierarchy.aggregates {
            fields.push(aggregate.field(&aggregate.argument.data_type(&schema)?)?.into());
        }
        let output = Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()));

        let ranks = hierarchy.columns.iter().zip(schema.fields().len()..);
        let ranks = ranks.filter(|((column, _), _)| *column == TreeColumn::Rank);
        let orderings = ranks.map(|((_, name), index)| {
            let rank = Arc::new(Column::new(name, index));
            [PhysicalSortExpr::new(rank, SortOptions::new(false, false))].into()
        });
        let properties = plan::ordered_properties(output, EmissionType::Final, orderings);
        let (warnings, metrics) = Default::default();
        Ok(Self { input, hierarchy, warnings, properties, metrics })
    }

    /// Passes the warning about orphans to `warnings`, and not to the log.
    pub fn with_warnings(self, warnings: Warnings) -> Self {
        Self { warnings, ..self }
    }
}

impl DisplayAs for HierarchySortExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let Hierarchy { id, parent, siblings, start, rules, .. } = &self.hierarchy;
        let orphans = rules.orphans;
        let siblings: Vec<_> = siblings.iter().map(ToString::to_string).collect();
        write!(
            f,
            "HierarchySortExec: id={id}, parent={parent}, siblings=[{}], orphans={orphans:?}",
            siblings.join(", ")
        )?;
        start.iter().try_for_each(|start| write!(f, ", start={start}"))?;
        rules.max_level.iter().try_for_each(|level| write!(f, ", max_level={level}"))
    }
}

impl ExecutionPlan for HierarchySortExec {
    common_plan_methods!(with expressions);

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        let Hierarchy { id, parent, siblings, start, aggregates, .. } = &self.hierarchy;
        let keys = [id, parent].into_iter().chain(siblings.iter().map(|term| &term.expr));
        let mut all =
            keys.chain(start).chain(aggregates.iter().map(|aggregate| &aggregate.argument));
        all.try_fold(TreeNodeRecursion::Continue, |so_far, expr| {
            so_far.visit_sibling(|| visit(expr))
        })
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn cardinality_effect(&self) -> CardinalityEffect {
        match self.hierarchy.rules.orphans {
            _ if !self.hierarchy.is_forest() => CardinalityEffect::Unknown,
            _ if self.hierarchy.rules.max_level.is_some() => CardinalityEffect::LowerEqual,
            Orphans::Skip => CardinalityEffect::LowerEqual,
            Orphans::Root | Orphans::Error => CardinalityEffect::Equal,
        }
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let [input] = plan::inputs_of(self.name(), children)?;
        let plan = Self::try_new(input, self.hierarchy.clone())?;
        Ok(Arc::new(plan.with_warnings(self.warnings.clone())))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let scratch = Scratch::of(&context)?;
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let execution = HierarchyExecution {
            runner: StepRunner {
                scratch,
                metrics: SortMetrics::new(&self.metrics, &baseline, partition),
                rounds_on_disk: MetricBuilder::new(&self.metrics)
                    .counter("rounds_on_disk", partition),
            },
            codec: Arc::new(RowCodec::try_new(self.hierarchy.clone(), &self.input.schema())?),
            hierarchy: self.hierarchy.clone(),
            schema: self.schema(),
            warnings: self.warnings.clone(),
            families: MetricBuilder::new(&self.metrics).counter("families", partition),
            resident_rows: MetricBuilder::new(&self.metrics).counter("resident_rows", partition),
            gap_rows: MetricBuilder::new(&self.metrics).counter("gap_rows", partition),
        };
        let is_distributed =
            self.hierarchy.is_forest() && self.hierarchy.rules.cycles == Cycles::Error;
        if let Some(cluster) =
            context.session_config().get_extension::<Cluster>().filter(|_| is_distributed)
        {
            let input = Arc::clone(&self.input);
            return Ok(plan::stream(self.schema(), baseline, |output| {
                execution.run_on(cluster, input, context, output)
            }));
        }
        let input = execute_stream(Arc::clone(&self.input), context)?;
        Ok(plan::stream(self.schema(), baseline, |output| execution.run(input, output)))
    }
}
