//! The expressions of a plan node that give another result as text than as numbers or dates.

use datafusion::common::DFSchema;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::error::Result;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    BinaryExpr, Distinct, Expr, ExprSchemable, LogicalPlan, Operator, SortExpr,
    WindowFunctionDefinition,
};
use slicesort_operators::hierarchy::TreeFunction;

use crate::hierarchy::HierarchyNode;

/// The aggregates that count or collect their arguments, whatever those mean.
const INDIFFERENT_AGGREGATES: [&str; 9] = [
    "any_value",
    "approx_distinct",
    "array_agg",
    "count",
    "first_value",
    "grouping",
    "last_value",
    "nth_value",
    "string_agg",
];
const COMPARING_FUNCTIONS: [&str; 5] =
    ["array_max", "array_min", "array_sort", "greatest", "least"];

/// The expressions that `node` orders by, compares or aggregates, in terms of its inputs.
pub(super) fn compared_in(node: &LogicalPlan) -> Result<Vec<Expr>> {
    let mut found = Vec::new();
    let terms: &[SortExpr] = match node {
        LogicalPlan::Sort(sort) => &sort.expr,
        LogicalPlan::Distinct(Distinct::On(on)) => on.sort_expr.as_deref().unwrap_or_default(),
        LogicalPlan::Extension(extension) => {
            let hierarchy = extension.node.as_any().downcast_ref::<HierarchyNode>();
            let aggregates = hierarchy.iter().flat_map(|hierarchy| &hierarchy.spec.aggregates);
            let compares =
                |function: &TreeFunction| matches!(function, TreeFunction::Min | TreeFunction::Max);
            found.extend(
                aggregates.filter(|it| compares(&it.function)).map(|it| it.argument.clone()),
            );
            hierarchy.map_or(&[][..], |hierarchy| &hierarchy.spec.siblings[..])
        }
        _ => &[],
    };
    found.extend(sorted_by(terms).cloned());
    let schema = merge_schema(&node.inputs());
    node.apply_expressions(|expr| {
        expr.apply(|inner| {
            found.extend(compared_operands(inner, &schema).into_iter().cloned());
            Ok(TreeNodeRecursion::Continue)
        })
    })?;
    Ok(found)
}

fn sorted_by(terms: &[SortExpr]) -> impl Iterator<Item = &Expr> {
    terms.iter().map(|term| &term.expr)
}

/// The direct operands that `expr` orders, compares or aggregates.
fn compared_operands<'a>(expr: &'a Expr, schema: &DFSchema) -> Vec<&'a Expr> {
    use Operator::{Eq, Gt, GtEq, IsDistinctFrom, IsNotDistinctFrom, Lt, LtEq, NotEq};
    let aggregated = |name: &str, arguments: &'a [Expr]| {
        if INDIFFERENT_AGGREGATES.contains(&name) { &[][..] } else { arguments }
    };
    // To ask whether two texts are equal, as in `pay <> 'n/a'` or a join of ids, is no mistake.
    let unless_all_text = |sides: Vec<&'a Expr>| {
        let is_typed = |side: &&Expr| {
            side.get_type(schema).is_ok_and(|found| found.is_numeric() || found.is_temporal())
        };
        if sides.iter().any(is_typed) { sides } else { Vec::new() }
    };
    match expr {
        Expr::BinaryExpr(BinaryExpr { left, op: Lt | LtEq | Gt | GtEq, right }) => {
            vec![&**left, &**right]
        }
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: Eq | NotEq | IsDistinctFrom | IsNotDistinctFrom,
            right,
        }) => unless_all_text(vec![&**left, &**right]),
        Expr::InList(test) => unless_all_text(test.list.iter().chain([&*test.expr]).collect()),
        Expr::Between(test) => vec![&*test.expr, &*test.low, &*test.high],
        Expr::ScalarFunction(call) if COMPARING_FUNCTIONS.contains(&call.name()) => {
            call.args.iter().collect()
        }
        Expr::AggregateFunction(call) => aggregated(call.func.name(), &call.params.args)
            .iter()
            .chain(sorted_by(&call.params.order_by))
            .collect(),
        Expr::WindowFunction(call) => match &call.fun {
            WindowFunctionDefinition::AggregateUDF(fun) => {
                aggregated(fun.name(), &call.params.args)
            }
            WindowFunctionDefinition::WindowUDF(_) => &[],
        }
        .iter()
        .chain(sorted_by(&call.params.order_by))
        .collect(),
        _ => Vec::new(),
    }
}
