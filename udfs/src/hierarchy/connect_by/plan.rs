//! Planning a hierarchical query in Oracle's order: the joins, the hierarchy, and the rest of `WHERE`.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::{plan_datafusion_err, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::normalize_col;
use datafusion::logical_expr::planner::RelationPlannerContext;
use datafusion::logical_expr::{
    Expr, LogicalPlan, LogicalPlanBuilder, Operator, binary_expr, cast, ident, lit, when,
};
use datafusion::sql::sqlparser::ast::{
    self, ConnectByKind, FunctionArg, FunctionArgExpr, OrderByKind, SelectItem, SetExpr,
    TableFactor, TableWithJoins,
};
use slicesort_operators::hierarchy::{
    Cycles, Parents, Traversal, TreeAggregate, TreeColumn, TreeFunction, TreeScope,
};

use super::condition::{conjuncts, plan_condition};
use super::pseudo::{Pseudo, refuse_pseudo};
use super::rewrite::CONNECT_BY_FUNCTION;
use crate::hierarchy::HierarchySpec;
use crate::hierarchy::syntax::{ExprPlanner, string_literal};

/// Plans a call of the [`CONNECT_BY_FUNCTION`].
pub(crate) fn plan_connect_by(
    arguments: &[FunctionArg],
    context: &mut dyn RelationPlannerContext,
) -> Result<LogicalPlan> {
    let misused = || plan_err!("{CONNECT_BY_FUNCTION} is not for calling; write CONNECT BY");
    let [FunctionArg::Unnamed(FunctionArgExpr::Expr(ast::Expr::Subquery(query)))] = arguments
    else {
        return misused();
    };
    let SetExpr::Select(select) = &*query.body else { return misused() };
    let (mut input, mut later_filters) = (plan_from(&select.from, context)?, Vec::new());
    for conjunct in select.selection.clone().map(conjuncts).unwrap_or_default() {
        let planned = ExprPlanner { schema: input.schema(), context }.plan(conjunct.clone());
        match planned.and_then(|filter| normalize_col(filter, &input)) {
            Ok(join) if is_join(&join) => {
                input = LogicalPlanBuilder::from(input).filter(join)?.build()?
            }
            _ => later_filters.push(conjunct),
        }
    }
    let planner = &mut ExprPlanner { schema: input.schema(), context };
    let mut spec = plan_clauses(&select.connect_by, planner)?;
    if let Some(OrderByKind::Expressions(terms)) = query.order_by.as_ref().map(|order| &order.kind)
    {
        terms.iter().try_for_each(|term| refuse_pseudo(&term.expr, "ORDER SIBLINGS BY"))?;
        spec.siblings = planner.plan_order(terms.clone())?;
    }
    let mut columns: Vec<_> = input.schema().columns().into_iter().map(Expr::Column).collect();
    for item in &select.projection {
        let SelectItem::ExprWithAlias { expr, alias } = item else { return misused() };
        let Some(pseudo) = Pseudo::of(expr) else { return misused() };
        columns.push(
            add_column(
                pseudo,
                format!("__hierarchy_column_{}", columns.len()),
                &mut spec,
                planner,
            )?
            .alias(&alias.value),
        );
    }
    let mut plan = LogicalPlanBuilder::from(spec.over(input)?).project(columns)?;
    for filter in later_filters {
        let schema = Arc::clone(plan.schema());
        plan = plan.filter(ExprPlanner { schema: &schema, context }.plan(filter)?)?;
    }
    plan.build()
}

fn plan_from(
    tables: &[TableWithJoins],
    context: &mut dyn RelationPlannerContext,
) -> Result<LogicalPlan> {
    let mut plans = tables.iter().map(|table| {
        context
            .plan(TableFactor::NestedJoin { table_with_joins: table.clone().into(), alias: None })
    });
    let first = plans.next().ok_or_else(|| plan_datafusion_err!("CONNECT BY needs a FROM"))??;
    plans.try_fold(LogicalPlanBuilder::from(first), |left, right| left.cross_join(right?))?.build()
}

fn is_join(filter: &Expr) -> bool {
    filter.column_refs().iter().map(|column| &column.relation).collect::<HashSet<_>>().len() > 1
}

fn plan_clauses(clauses: &[ConnectByKind], planner: &mut ExprPlanner) -> Result<HierarchySpec> {
    use ConnectByKind::{ConnectBy, StartWith};
    let (nocycle, conditions, start) = match clauses {
        [ConnectBy { nocycle, relationships, .. }] => (nocycle, relationships, None),
        [ConnectBy { nocycle, relationships, .. }, StartWith { condition, .. }]
        | [StartWith { condition, .. }, ConnectBy { nocycle, relationships, .. }] => {
            (nocycle, relationships, Some(condition))
        }
        _ => {
            return plan_err!(
                "a hierarchical query has one CONNECT BY, and at most one START WITH"
            );
        }
    };
    let [condition] = &conditions[..] else {
        return plan_err!("CONNECT BY takes one condition; put AND in place of the commas");
    };
    let start = match start {
        Some(start) => {
            refuse_pseudo(start, "START WITH").and_then(|()| planner.plan((**start).clone()))?
        }
        None => lit(true),
    };
    let spec = HierarchySpec {
        traversal: Traversal::ConnectBy,
        ..plan_condition(condition.clone(), planner)?
    };
    Ok(spec.with_start(start).with_parents(Parents::Many).with_cycles(if *nocycle {
        Cycles::Break
    } else {
        Cycles::Error
    }))
}

/// Gives `spec` a column called `name`, and returns the value of `pseudo` in terms of that.
fn add_column(
    pseudo: Pseudo,
    name: String,
    spec: &mut HierarchySpec,
    planner: &mut ExprPlanner,
) -> Result<Expr> {
    let column = ident(&name);
    let mut plan = |value: &ast::Expr| {
        refuse_pseudo(value, "the operand of PRIOR, CONNECT_BY_ROOT or SYS_CONNECT_BY_PATH")?;
        planner.plan(value.clone())
    };
    let mut of_tree = |kind, value| {
        spec.columns.push((kind, name.clone()));
        Ok(value)
    };
    let (function, value) = match pseudo {
        Pseudo::Rank => return of_tree(TreeColumn::Rank, column),
        Pseudo::Level => return of_tree(TreeColumn::Level, column + lit(1i64)),
        Pseudo::IsLeaf => return of_tree(TreeColumn::IsLeaf, cast(column, DataType::Int64)),
        Pseudo::IsCycle if spec.cycles == Some(Cycles::Error) => {
            return plan_err!("CONNECT_BY_ISCYCLE needs CONNECT BY NOCYCLE");
        }
        Pseudo::IsCycle => return of_tree(TreeColumn::IsCycle, cast(column, DataType::Int64)),
        Pseudo::Prior(value) => (TreeFunction::Prior, plan(value)?),
        Pseudo::Root(value) => (TreeFunction::FirstValue { ignores_nulls: false }, plan(value)?),
        Pseudo::Path { value, separator } => {
            let separator = string_literal(separator).ok_or_else(|| {
                plan_datafusion_err!(
                    "the separator of SYS_CONNECT_BY_PATH must be a string, not {separator}"
                )
            })?;
            let (text, separator) = (cast(plan(value)?, DataType::Utf8), lit(separator));
            let step = when(text.clone().is_null(), separator.clone()).otherwise(binary_expr(
                separator,
                Operator::StringConcat,
                text,
            ))?;
            (TreeFunction::StringAgg(String::new()), step)
        }
    };
    spec.aggregates.push(TreeAggregate::new(TreeScope::Path, function, value, name));
    Ok(column)
}
