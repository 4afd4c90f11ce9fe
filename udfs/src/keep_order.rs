//! Keeping the order of a hierarchy or a document on its way to the result.
//!
//! DataFusion deals batches out over partitions wherever a filter or a projection could use more
//! cores, and keeps only the order of an outermost `ORDER BY`. Then `SELECT upper(name) FROM view`
//! would be in order for a few thousand rows, and shuffled for more.

use std::sync::Arc;

use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::Partitioning;
use datafusion::physical_plan::analyze::AnalyzeExec;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::streaming::StreamingTableExec;
use slicesort_compare::diff::DiffExec;
use slicesort_engine::plan::Plan;
use slicesort_operators::data::table::NestedSortExec;
use slicesort_operators::hierarchy::HierarchySortExec;

use crate::xml::XmlScanExec;

/// The physical optimizer rule that removes round-robin repartitioning above a hierarchy, an XML
/// scan, a nested sort or a diff.
#[derive(Debug, Default)]
pub struct KeepOrder {
    /// Whether to keep the order of streams that are given as tables, such as data frames, too.
    pub of_streams: bool,
}

impl PhysicalOptimizerRule for KeepOrder {
    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        Ok(self.without_repartitioning(&plan)?.unwrap_or(plan))
    }

    fn name(&self) -> &str {
        "slicesort_keep_order"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

impl KeepOrder {
    /// `plan` without its round-robin repartitioning, or `None` unless it passes on the order of a
    /// hierarchy or a scan.
    fn without_repartitioning(&self, plan: &Plan) -> Result<Option<Plan>> {
        let is_one_stream =
            |plan: &StreamingTableExec| self.of_streams && plan.partitions().len() == 1;
        if plan.is::<HierarchySortExec>()
            || plan.is::<XmlScanExec>()
            || plan.is::<NestedSortExec>()
            || plan.is::<DiffExec>()
            || plan.downcast_ref().is_some_and(is_one_stream)
        {
            return Ok(Some(Arc::clone(plan)));
        }
        let [child] = plan.children()[..] else { return Ok(None) };
        let deals_out = |plan: &RepartitionExec| {
            matches!(plan.partitioning(), Partitioning::RoundRobinBatch(_))
        };
        if plan.downcast_ref().is_some_and(deals_out) {
            return self.without_repartitioning(child);
        }
        let passes_order_on = plan.maintains_input_order() == [true]
            && !plan.is::<RepartitionExec>()
            || plan.is::<CoalescePartitionsExec>()
            || plan.is::<SortPreservingMergeExec>()
            || plan.is::<AnalyzeExec>();
        if !passes_order_on {
            return Ok(None);
        }
        self.without_repartitioning(child)?
            .map(|child| replace_children_if_necessary(Arc::clone(plan), vec![child]))
            .transpose()
    }
}
