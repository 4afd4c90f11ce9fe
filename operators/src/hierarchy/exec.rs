//! The hierarchy sort operator.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use arrow::array::{Array, RecordBatch};
use arrow::compute::SortOptions;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion_common::tree_node::TreeNodeRecursion;
use datafusion_common::{DataFusionError, Result, plan_datafusion_err};
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_expr::expressions::Column;
use datafusion_physical_expr::{EquivalenceProperties, PhysicalExpr, PhysicalSortExpr};
use datafusion_physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion_physical_plan::metrics::{
    BaselineMetrics, Count, ExecutionPlanMetricsSet, MetricBuilder,
};
use datafusion_physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PlanProperties,
};
use futures::{Stream, TryStreamExt, stream};

use super::check_id_types;
use super::encode::Codec;
use super::families::Families;
use super::place::{self, Finisher};
use super::steps::Steps;
use crate::Scratch;
use crate::plan::{self, Emitter, common_plan_methods};
use crate::sort::SortMetrics;

/// What becomes of a row whose parent is not null, and is no row's id.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Orphans {
    /// It is a root.
    #[default]
    Root,
    /// It is left out, with its descendants.
    Skip,
    /// It is an error.
    Error,
}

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
        let input = self.input.execute(partition, context)?;
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let sorting = Sorting {
            steps: Steps {
                scratch,
                metrics: SortMetrics::new(&self.metrics, &baseline, partition),
                rounds_on_disk: MetricBuilder::new(&self.metrics)
                    .counter("rounds_on_disk", partition),
            },
            codec: Arc::new(Codec::try_new(self.hierarchy.clone(), input.schema())?),
            hierarchy: self.hierarchy.clone(),
            schema: self.schema(),
            families: MetricBuilder::new(&self.metrics).counter("families", partition),
        };
        Ok(plan::stream(self.schema(), baseline, |output| sorting.run(input, output)))
    }
}

/// One execution.
struct Sorting {
    steps: Steps,
    codec: Arc<Codec>,
    hierarchy: Hierarchy,
    schema: SchemaRef,
    families: Count,
}

impl Sorting {
    async fn run(self, input: SendableRecordBatchStream, mut output: Emitter) -> Result<()> {
        let (steps, orphans, rows) = (&self.steps, self.hierarchy.orphans, AtomicU64::new(0));
        let counted = input
            .inspect_ok(|batch| _ = rows.fetch_add(batch.num_rows() as u64, Ordering::Relaxed));
        let sorted = steps.sort_rows(self.encode(counted), 0).await?;
        let rows = rows.into_inner();
        let mut families = Families::find(sorted, rows, orphans, steps).await?;
        let bytes = families.rows.bytes();
        // Only now is it known which rows are roots, and those must be one family.
        if orphans == Orphans::Root && families.rootless > 1 {
            let sorted =
                steps.sort_rows(steps.stream(families.adopt_orphans(steps)), bytes).await?;
            families = Families::find(sorted, rows, orphans, steps).await?;
        }
        self.families.add(families.links.rows() as usize);

        let ranked = steps.stream(place::rank(families, orphans, steps).await?);
        let sorted = steps.sort_rows(ranked, bytes).await?;
        let mut finisher = Finisher {
            codec: self.codec,
            hierarchy: self.hierarchy,
            schema: self.schema,
            root: None,
        };
        let mut batches = std::pin::pin!(
            steps.stream(Box::new(sorted.map(move |batch| finisher.finish(&batch?))))
        );
        while let Some(batch) = batches.try_next().await? {
            output.emit(batch).await;
        }
        Ok(())
    }

    /// Encodes several pieces of the input at once, each about the size of a block.
    fn encode(
        &self,
        input: impl Stream<Item = Result<RecordBatch>> + Send,
    ) -> impl Stream<Item = Result<RecordBatch>> + Send {
        let budget = self.steps.scratch.budget();
        let pieces = input.map_ok(move |batch| {
            let bytes: usize =
                batch.columns().iter().map(|column| column.get_buffer_memory_size()).sum();
            let rows = batch.num_rows();
            let step =
                rows.div_ceil(bytes.div_ceil(2 * budget.block_bytes()).max(1)).max(MIN_PIECE_ROWS);
            let pieces = (0..rows)
                .step_by(step)
                .map(move |start| batch.slice(start, step.min(rows - start)));
            stream::iter(pieces.map(Ok::<_, DataFusionError>))
        });
        let encoded = pieces.try_flatten().map_ok(move |piece| {
            let codec = Arc::clone(&self.codec);
            self.steps.run(move || codec.encode(&piece, budget))
        });
        encoded
            .try_buffered(budget.threads().min(4))
            .map_ok(|blocks| stream::iter(blocks.into_iter().map(Ok)))
            .try_flatten()
    }
}

/// A batch may be a slice of far larger buffers, so its size says too little to cut it finer.
const MIN_PIECE_ROWS: usize = 64;
