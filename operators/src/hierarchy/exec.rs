//! The hierarchy sort operator.

use std::fmt;
use std::sync::Arc;

use arrow::compute::SortOptions;
use arrow::datatypes::{DataType, Field, Schema};
use datafusion_common::tree_node::TreeNodeRecursion;
use datafusion_common::{Result, plan_datafusion_err};
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_expr::expressions::Column;
use datafusion_physical_expr::{EquivalenceProperties, PhysicalExpr, PhysicalSortExpr};
use datafusion_physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion_physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricBuilder};
use datafusion_physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PlanProperties,
};
use slicesort_engine::plan::{self, common_plan_methods};
use slicesort_engine::sort::SortMetrics;
use slicesort_engine::spill::Scratch;

use super::check_id_types;
use super::encode::RowCodec;
use super::runner::StepRunner;
use super::sorting::Sorting;
use crate::distributed::Cluster;

/// What becomes of a row whose parent is not null, and is no row's id.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Orphans {
    /// It is a root.
    #[default]
    Root,
    /// It is left out, with its descendants.
    Skip,
    /// It is an error.
    Error,
}

/// An extension of a `SessionConfig` that gets the warning of each hierarchy that has orphans.
pub struct OrphanWarnings(pub Box<dyn Fn(String) + Send + Sync>);

/// A column that tells where a row stands in its tree.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Hash)]
pub enum TreeColumn {
    /// Its place in pre-order, from 1.
    Rank,
    /// Its number of ancestors.
    Level,
    /// The rows of its subtree, itself included.
    Size,
    /// Whether it has no child.
    IsLeaf,
    /// The id of its root.
    Root,
}

impl TreeColumn {
    /// The column's field, given the type of the ids.
    pub fn field(self, name: &str, id_type: &DataType) -> Field {
        let data_type = match self {
            Self::Rank | Self::Level | Self::Size => DataType::Int64,
            Self::IsLeaf => DataType::Boolean,
            Self::Root => id_type.clone(),
        };
        Field::new(name, data_type, false)
    }
}

/// How rows make a tree, and what is to be told about it.
#[derive(Debug, Clone)]
pub struct Hierarchy {
    /// Each row's id.
    pub id: Arc<dyn PhysicalExpr>,
    /// The id of its parent.
    pub parent: Arc<dyn PhysicalExpr>,
    /// The order of siblings. Ties break by id.
    pub siblings: Vec<PhysicalSortExpr>,
    /// What becomes of orphans.
    pub orphans: Orphans,
    /// The columns to add, with their names.
    pub columns: Vec<(TreeColumn, String)>,
}

/// Emits each row before its descendants, depth first.
#[derive(Debug)]
pub struct HierarchySortExec {
    input: Arc<dyn ExecutionPlan>,
    hierarchy: Hierarchy,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl HierarchySortExec {
    /// A plan that orders `input`, which must end.
    pub fn try_new(input: Arc<dyn ExecutionPlan>, hierarchy: Hierarchy) -> Result<Self> {
        if input.boundedness().is_unbounded() {
            return Err(plan_datafusion_err!("an endless stream cannot be ordered as a hierarchy"));
        }
        let schema = input.schema();
        let id_type = hierarchy.id.data_type(&schema)?;
        check_id_types(&id_type, &hierarchy.parent.data_type(&schema)?)?;
        let added =
            hierarchy.columns.iter().map(|(column, name)| column.field(name, &id_type).into());
        let fields: Vec<_> = schema.fields().iter().cloned().chain(added).collect();
        let output = Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()));

        let ranks = hierarchy.columns.iter().zip(schema.fields().len()..);
        let orderings = ranks.filter(|((column, _), _)| *column == TreeColumn::Rank).map(
            |((_, name), index)| {
                let ascending = SortOptions { descending: false, nulls_first: false };
                [PhysicalSortExpr::new(Arc::new(Column::new(name, index)), ascending)]
            },
        );
        let properties = Arc::new(PlanProperties::new(
            EquivalenceProperties::new_with_orderings(output, orderings),
            Partitioning::UnknownPartitioning(1),
            EmissionType::Final,
            Boundedness::Bounded,
        ));
        Ok(Self { input, hierarchy, properties, metrics: ExecutionPlanMetricsSet::new() })
    }
}

impl DisplayAs for HierarchySortExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let Hierarchy { id, parent, siblings, orphans, .. } = &self.hierarchy;
        let siblings: Vec<_> = siblings.iter().map(ToString::to_string).collect();
        write!(
            f,
            "HierarchySortExec: id={id}, parent={parent}, siblings=[{}], orphans={orphans:?}",
            siblings.join(", ")
        )
    }
}

impl ExecutionPlan for HierarchySortExec {
    common_plan_methods!(with expressions);

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        let Hierarchy { id, parent, siblings, .. } = &self.hierarchy;
        let mut all = [id, parent].into_iter().chain(siblings.iter().map(|term| &term.expr));
        all.try_fold(TreeNodeRecursion::Continue, |so_far, expr| {
            so_far.visit_sibling(|| visit(expr))
        })
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let [input] = children
            .try_into()
            .map_err(|_| plan_datafusion_err!("HierarchySortExec has one input"))?;
        Ok(Arc::new(Self::try_new(input, self.hierarchy.clone())?))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let scratch = Scratch::of(&context)?;
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let sorting = Sorting {
            runner: StepRunner {
                scratch,
                metrics: SortMetrics::new(&self.metrics, &baseline, partition),
                rounds_on_disk: MetricBuilder::new(&self.metrics)
                    .counter("rounds_on_disk", partition),
            },
            codec: Arc::new(RowCodec::try_new(self.hierarchy.clone(), &self.input.schema())?),
            hierarchy: self.hierarchy.clone(),
            schema: self.schema(),
            warnings: context.session_config().get_extension(),
            families: MetricBuilder::new(&self.metrics).counter("families", partition),
            resident_rows: MetricBuilder::new(&self.metrics).counter("resident_rows", partition),
        };
        if let Some(cluster) = context.session_config().get_extension::<Cluster>() {
            let input = Arc::clone(&self.input);
            return Ok(plan::stream(self.schema(), baseline, |output| {
                sorting.run_on(cluster, input, context, output)
            }));
        }
        let input = self.input.execute(partition, context)?;
        Ok(plan::stream(self.schema(), baseline, |output| sorting.run(input, output)))
    }
}
