//! The arguments `subtree` and `path` of `hierarchy_nodes`.

use datafusion::common::plan_err;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, lit, when};
use datafusion::sql::sqlparser::ast::{
    self, FunctionArg, FunctionArgExpr, FunctionArgumentClause, FunctionArguments, NullTreatment,
    SelectItem,
};
use slicesort_operators::hierarchy::{TreeAggregate, TreeFunction, TreeScope};

use super::syntax::{ExprPlanner, parse, string_literal};

/// Plans `text`, such as `sum(pay) AS payroll, count(*)`.
pub(super) fn plan_aggregates(
    text: &str,
    scope: TreeScope,
    planner: &mut ExprPlanner,
) -> Result<Vec<TreeAggregate<Expr>>> {
    let plan = |item: SelectItem| {
        let (name, call) = match item {
            SelectItem::UnnamedExpr(ast::Expr::Function(call)) => (call.to_string(), call),
            SelectItem::ExprWithAlias { expr: ast::Expr::Function(call), alias } => {
                (planner.context.normalize_ident(alias), call)
            }
            other => {
                return plan_err!(
                    "{other} is not one aggregate, such as sum(pay) AS payroll; calculate with aggregates in the SELECT"
                );
            }
        };
        let (function, argument) = plan_aggregate(&call, planner)?;
        Ok(TreeAggregate::new(scope, function, argument, name))
    };
    parse(text, |parser| parser.parse_projection())?.into_iter().map(plan).collect()
}

fn plan_aggregate(call: &ast::Function, planner: &mut ExprPlanner) -> Result<(TreeFunction, Expr)> {
    use TreeFunction::*;
    let FunctionArguments::List(list) = &call.args else {
        return plan_err!("{call} needs a value to aggregate");
    };
    let nulls = match list.clauses[..] {
        [FunctionArgumentClause::IgnoreOrRespectNulls(nulls)] => Some(nulls),
        [] => call.null_treatment,
        _ => {
            return plan_err!(
                "an aggregate of a hierarchy has the order of the rows, so it takes no {}",
                list.clauses[0]
            );
        }
    };
    if list.duplicate_treatment == Some(ast::DuplicateTreatment::Distinct)
        || call.over.is_some()
        || !call.within_group.is_empty()
    {
        return plan_err!(
            "an aggregate of a hierarchy takes no DISTINCT, OVER or WITHIN GROUP: {call}"
        );
    }
    let (name, ignores_nulls) =
        (call.name.to_string().to_lowercase(), nulls == Some(NullTreatment::IgnoreNulls));
    let (value, separator) = match &list.args[..] {
        [FunctionArg::Unnamed(FunctionArgExpr::Wildcard)] if name == "count" => (lit(true), None),
        [FunctionArg::Unnamed(FunctionArgExpr::Expr(value))] => {
            (planner.plan(value.clone())?, None)
        }
        [
            FunctionArg::Unnamed(FunctionArgExpr::Expr(value)),
            FunctionArg::Unnamed(FunctionArgExpr::Expr(separator)),
        ] if name == "string_agg" => (planner.plan(value.clone())?, string_literal(separator)),
        _ => return plan_err!("an aggregate of a hierarchy takes one value: {call}"),
    };
    let function = match (&*name, separator) {
        ("string_agg", Some(separator)) => StringAgg(separator),
        ("string_agg", None) => {
            return plan_err!("string_agg needs a string as its separator: {call}");
        }
        ("first_value", _) => FirstValue { ignores_nulls },
        ("last_value", _) => LastValue { ignores_nulls },
        _ => match [Sum, Count, Min, Max, Avg, BoolAnd, BoolOr, Product, ArrayAgg]
            .into_iter()
            .find(|known| known.to_string() == name)
        {
            Some(function) => function,
            None => {
                return plan_err!(
                    "a hierarchy has no aggregate {name}; it has sum, count, min, max, avg, bool_and and bool_or, \
                 and over a path also product, string_agg, array_agg, first_value and last_value"
                );
            }
        },
    };
    let keeps_nulls = matches!(
        function,
        ArrayAgg | FirstValue { ignores_nulls: false } | LastValue { ignores_nulls: false }
    );
    if nulls.is_some() && ignores_nulls == keeps_nulls {
        return plan_err!(
            "only first_value and last_value can choose what to do with nulls: {call}"
        );
    }
    match &call.filter {
        Some(_) if keeps_nulls => plan_err!("FILTER needs an aggregate that ignores nulls: {call}"),
        Some(filter) => Ok((function, when(planner.plan((**filter).clone())?, value).end()?)),
        None => Ok((function, value)),
    }
}
