//! Rewriting a sort by `HIERARCHY` into a hierarchy node.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, plan_err};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, Sort, ident};
use datafusion::optimizer::AnalyzerRule;
use slicesort_operators::hierarchy::TreeColumn;

use super::function::{HIERARCHY_FUNCTION, arguments_of, hierarchy, misplaced_error};
use super::node::{HierarchyNode, UsualColumns, usual_columns};
use super::spec::{HierarchySpec, RANK_COLUMN};

/// The analyzer rule that turns a sort by `HIERARCHY` into a [`HierarchyNode`], and refuses any
/// other call.
#[derive(Debug)]
pub(super) struct RewriteOrderBy;

impl AnalyzerRule for RewriteOrderBy {
    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let plan = plan.transform_up_with_subqueries(rewrite)?.data;
        if !has_volatile_filter(&plan)? {
            return Ok(plan);
        }
        // The optimizer pushes a condition without columns below any node but a limit.
        let shield = |plan: LogicalPlan| match &plan {
            LogicalPlan::Extension(extension) if extension.node.as_any().is::<HierarchyNode>() => {
                LogicalPlanBuilder::new(plan)
                    .limit(0, Some(i64::MAX as usize))?
                    .build()
                    .map(Transformed::yes)
            }
            _ => Ok(Transformed::no(plan)),
        };
        Ok(plan.transform_up_with_subqueries(shield)?.data)
    }

    fn name(&self) -> &str {
        "slicesort_order_by_hierarchy"
    }
}

fn rewrite(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let plan = match plan {
        LogicalPlan::Sort(sort)
            if sort.expr.first().is_some_and(|term| arguments_of(&term.expr).is_some()) =>
        {
            return rewrite_sort(sort).map(Transformed::yes);
        }
        other => other,
    };
    plan.apply_expressions(|expr| refuse_calls_in(expr).map(|()| TreeNodeRecursion::Continue))?;
    Ok(Transformed::no(plan))
}

fn refuse_calls_in(expr: &Expr) -> Result<()> {
    if expr.exists(|inner| Ok(arguments_of(inner).is_some()))? {
        Err(misplaced_error())
    } else {
        Ok(())
    }
}

/// The plan for a `sort` whose first term is a call of `HIERARCHY`.
fn rewrite_sort(mut sort: Sort) -> Result<LogicalPlan> {
    let first = sort.expr.remove(0);
    if !first.asc {
        return plan_err!(
            "HIERARCHY has no direction; put DESC on the terms after it, which order siblings"
        );
    }
    let (id, parent) = match arguments_of(&first.expr) {
        Some([id, parent]) => (id.clone(), parent.clone()),
        Some([]) => {
            // Sorting afresh brings in the columns that are not selected.
            let UsualColumns { id, parent } = usual_columns(visible_columns(&sort.input)?)?;
            sort.expr.insert(0, first.with_expr(hierarchy(Expr::Column(id), Expr::Column(parent))));
            let named =
                LogicalPlanBuilder::from(sort.input).sort_with_limit(sort.expr, sort.fetch)?;
            return Ok(named.build()?.transform_up(rewrite)?.data);
        }
        _ => {
            return plan_err!(
                "HIERARCHY takes an id and a parent, as in ORDER BY HIERARCHY(id, boss_id), name"
            );
        }
    };
    [&id, &parent]
        .into_iter()
        .chain(sort.expr.iter().map(|term| &term.expr))
        .try_for_each(refuse_calls_in)?;

    let columns = sort.input.schema().columns().into_iter().map(Expr::Column).collect::<Vec<_>>();
    let mut spec = HierarchySpec::without_columns(id, parent).with_sibling_order(sort.expr);
    spec.columns.push((TreeColumn::Rank, RANK_COLUMN.to_owned()));
    LogicalPlanBuilder::new(spec.over(Arc::unwrap_or_clone(sort.input))?)
        .sort_with_limit([ident(RANK_COLUMN).sort(true, false)], sort.fetch)?
        .project(columns)?
        .build()
}

/// The columns in which a bare `HIERARCHY` over `input` is looked up: the selected ones, or else
/// those that they come from.
fn visible_columns(input: &LogicalPlan) -> Result<&DFSchema> {
    let selected = input.schema();
    let source = match input {
        LogicalPlan::Projection(projection) => projection.input.schema(),
        _ => selected,
    };
    if [selected, source]
        .iter()
        .any(|schema| schema.has_column_with_unqualified_name(HIERARCHY_FUNCTION))
    {
        return plan_err!(
            "a column is called hierarchy too; write \"hierarchy\" to mean that, or HIERARCHY(id, parent)"
        );
    }
    Ok(if usual_columns(selected).is_ok() { selected } else { source })
}

fn has_volatile_filter(plan: &LogicalPlan) -> Result<bool> {
    let mut is_found = false;
    plan.apply_with_subqueries(|node| {
        is_found |= matches!(node, LogicalPlan::Filter(filter) if filter.predicate.is_volatile());
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(is_found)
}
