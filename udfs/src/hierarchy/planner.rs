//! From the hierarchy node to the operator.

use std::sync::Arc;

use arrow::compute::SortOptions;
use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result;
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{LogicalPlan, SortExpr, UserDefinedLogicalNode};
use datafusion::physical_expr::PhysicalSortExpr;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, ExtensionPlanner, PhysicalPlanner};
use slicesort_operators::hierarchy::{Hierarchy, HierarchySortExec, WalkRules};

use super::node::HierarchyNode;
use super::settings::SlicesortOptions;

/// Plans the nodes of `ORDER BY HIERARCHY` and `hierarchy_nodes`.
#[derive(Debug)]
pub struct HierarchyPlanner;

#[async_trait]
impl ExtensionPlanner for HierarchyPlanner {
    async fn plan_extension(
        &self,
        planner: &dyn PhysicalPlanner,
        node: &dyn UserDefinedLogicalNode,
        logical_inputs: &[&LogicalPlan],
        physical_inputs: &[Arc<dyn ExecutionPlan>],
        session: &dyn Session,
        planning: &PhysicalPlanningContext,
    ) -> Result<Option<Arc<dyn ExecutionPlan>>> {
        let Some(HierarchyNode { spec, .. }) = node.as_any().downcast_ref() else {
            return Ok(None);
        };
        let plan = |expr| {
            planner.create_physical_expr(expr, logical_inputs[0].schema(), session, planning)
        };
        let siblings = spec.siblings.iter().map(|SortExpr { expr, asc, nulls_first }| {
            Ok(PhysicalSortExpr::new(plan(expr)?, SortOptions::new(!asc, *nulls_first)))
        });
        let settings = session
            .config_options()
            .extensions
            .get::<SlicesortOptions>()
            .cloned()
            .unwrap_or_default();
        let rules = WalkRules {
            traversal: spec.traversal,
            orphans: spec.orphans.unwrap_or(settings.orphans),
            cycles: spec.cycles.unwrap_or(settings.cycles),
            parents: spec.parents,
            max_level: spec.max_level,
            max_rows: spec.max_rows.or(settings.max_rows),
        };
        let mut hierarchy = Hierarchy::new(plan(&spec.id)?, plan(&spec.parent)?)
            .with_sibling_order(siblings.collect::<Result<Vec<_>>>()?)
            .with_rules(rules);
        if let Some(start) = &spec.start {
            hierarchy = hierarchy.with_start(plan(start)?);
        }
        for aggregate in &spec.aggregates {
            hierarchy =
                hierarchy.with_aggregate(aggregate.with_argument(plan(&aggregate.argument)?));
        }
        for (column, name) in &spec.columns {
            hierarchy = hierarchy.with_column(*column, name);
        }
        let warnings = session.config().get_extension().map(Arc::unwrap_or_clone);
        let sort = HierarchySortExec::try_new(Arc::clone(&physical_inputs[0]), hierarchy)?;
        Ok(Some(Arc::new(sort.with_warnings(warnings.unwrap_or_default()))))
    }
}

/// Plans a query whose only extension nodes are hierarchies, and leaves any other query to the
/// session's own planner.
#[derive(Debug)]
pub(super) struct HierarchyQueryPlanner {
    pub session_planner: Option<Arc<dyn QueryPlanner + Send + Sync>>,
}

#[async_trait]
impl QueryPlanner for HierarchyQueryPlanner {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let mut are_ours = Vec::new();
        plan.apply_with_subqueries(|node| {
            if let LogicalPlan::Extension(extension) = node {
                are_ours.push(extension.node.as_any().is::<HierarchyNode>());
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        match &self.session_planner {
            Some(session_planner) if are_ours.is_empty() || are_ours.contains(&false) => {
                session_planner.create_physical_plan(plan, session).await
            }
            _ => {
                let planner = DefaultPhysicalPlanner::with_extension_planners(vec![Arc::new(
                    HierarchyPlanner,
                )]);
                planner.create_physical_plan(plan, session).await
            }
        }
    }
}
