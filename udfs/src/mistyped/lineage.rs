//! Following an expression down a plan, to the columns of tables whose text it passes on.

use arrow::datatypes::DataType;
use datafusion::common::Column;
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::{Distinct, Expr, LogicalPlan, TableScan};
use slicesort_operators::nested::{ColumnPath, Mistyped};

use super::table::mistyped_of;

/// The functions that give back their first argument, or an item of it, or its text without padding.
const RETURN_FIRST_ARGUMENT: [&str; 13] = [
    "any_value",
    "array_agg",
    "array_element",
    "btrim",
    "first_value",
    "lag",
    "last_value",
    "lead",
    "ltrim",
    "nth_value",
    "nullif",
    "replace",
    "rtrim",
];
/// The functions that give back any of their arguments.
const RETURN_ANY_ARGUMENT: [&str; 2] = ["coalesce", "nvl"];

/// A value that is being followed down to the tables that it comes from.
enum LineageStep<'a> {
    /// An expression of a node, in terms of the node's inputs.
    Expr(&'a Expr, &'a LogicalPlan),
    /// A column of a node's output, by its index.
    Output(usize, &'a LogicalPlan),
}

/// The mistyped columns that `expr`, which belongs to `node`, takes its text from.
pub(super) fn mistyped_under(expr: &Expr, node: &LogicalPlan) -> Vec<Mistyped> {
    trace(LineageStep::Expr(expr, node), Vec::new())
}

/// The columns of the result of `plan` that are mistyped columns of its tables.
pub fn mistyped_in(plan: &LogicalPlan) -> Vec<Mistyped> {
    let columns = plan.schema().fields().iter().enumerate();
    let mut pending: Vec<_> =
        columns.map(|(index, field)| (index, ColumnPath::new(field.name()), field)).collect();
    let mut found = Vec::new();
    while let Some((index, path, field)) = pending.pop() {
        match field.data_type() {
            DataType::List(item) => pending.push((index, path.items(), item)),
            DataType::Struct(fields) => {
                pending.extend(fields.iter().map(|field| (index, path.field(field.name()), field)))
            }
            DataType::Utf8 | DataType::Utf8View => {
                let fields = path.names[1..].iter().rev().cloned().collect();
                if let Some(mut source) = trace(LineageStep::Output(index, plan), fields).pop() {
                    source.column = path;
                    found.push(source);
                }
            }
            _ => {}
        }
    }
    found
}

/// The mistyped columns that `start` takes its text from. `fields` are the struct fields that are
/// taken from its value, the last one first.
fn trace(start: LineageStep, fields: Vec<String>) -> Vec<Mistyped> {
    let (mut pending, mut found) = (vec![(start, fields)], Vec::new());
    while let Some((step, mut fields)) = pending.pop() {
        let next = match step {
            LineageStep::Expr(Expr::Column(column), node) => in_inputs(column, node),
            LineageStep::Expr(expr, node) => passed_on(expr, &mut fields)
                .into_iter()
                .map(|one| LineageStep::Expr(one, node))
                .collect(),
            LineageStep::Output(index, LogicalPlan::TableScan(scan)) => {
                found.extend(in_table(scan, index, &fields));
                continue;
            }
            LineageStep::Output(index, node) => sources_of(index, node, &mut fields),
        };
        pending.extend(next.into_iter().map(|step| (step, fields.clone())));
    }
    found
}

/// The output columns of the inputs of `node` that `column` names.
fn in_inputs<'a>(column: &Column, node: &'a LogicalPlan) -> Vec<LineageStep<'a>> {
    let step = |input: &'a LogicalPlan| {
        input.schema().maybe_index_of_column(column).map(|index| LineageStep::Output(index, input))
    };
    node.inputs().into_iter().filter_map(step).collect()
}

/// The mistyped column at `index` of `scan`, or at its struct `fields`, if there is one.
fn in_table(scan: &TableScan, index: usize, fields: &[String]) -> Option<Mistyped> {
    let table = source_as_provider(&scan.source).ok()?;
    let names =
        || [scan.projected_schema.field(index).name()].into_iter().chain(fields.iter().rev());
    mistyped_of(&*table).iter().find(|one| one.column.names.iter().eq(names())).cloned()
}

/// The parts of `expr` that it may return as they are. The struct fields that it takes are added to
/// `fields`.
fn passed_on<'a>(expr: &'a Expr, fields: &mut Vec<String>) -> Vec<&'a Expr> {
    let (name, arguments) = match expr {
        Expr::Alias(alias) => return vec![&*alias.expr],
        Expr::Case(case) => {
            let results = case.when_then_expr.iter().map(|(_, then)| then);
            return results.chain(&case.else_expr).map(|result| &**result).collect();
        }
        Expr::ScalarFunction(call) => (call.name(), &call.args),
        Expr::AggregateFunction(call) => (call.func.name(), &call.params.args),
        Expr::WindowFunction(call) => (call.fun.name(), &call.params.args),
        _ => return Vec::new(),
    };
    match &arguments[..] {
        [base, path @ ..] if name == "get_field" => {
            let names = path.iter().rev().filter_map(|name| name.as_literal()?.try_as_str()?);
            fields.extend(names.map(str::to_owned));
            vec![base]
        }
        [first, ..] if RETURN_FIRST_ARGUMENT.contains(&name) => vec![first],
        all if RETURN_ANY_ARGUMENT.contains(&name) => all.iter().collect(),
        _ => Vec::new(),
    }
}

/// The expression or the input columns that the output column `index` of `node` is made of.
fn sources_of<'a>(
    index: usize,
    node: &'a LogicalPlan,
    fields: &mut Vec<String>,
) -> Vec<LineageStep<'a>> {
    let (qualifier, field) = node.schema().qualified_field(index);
    let computed = match node {
        LogicalPlan::Projection(projection) => projection.expr.get(index),
        LogicalPlan::Distinct(Distinct::On(on)) => on.select_expr.get(index),
        LogicalPlan::Aggregate(aggregate) => {
            let mut all = aggregate.group_expr.iter().chain(&aggregate.aggr_expr);
            all.find(|expr| expr.qualified_name() == (qualifier.cloned(), field.name().clone()))
        }
        LogicalPlan::Window(window) => index
            .checked_sub(window.input.schema().fields().len())
            .and_then(|index| window.window_expr.get(index)),
        LogicalPlan::Unnest(unnest) => {
            let Some(&source) = unnest.dependency_indices.get(index) else { return Vec::new() };
            if unnest.struct_type_columns.contains(&source) {
                let prefix = format!("{}.", unnest.input.schema().field(source).name());
                fields.extend(field.name().strip_prefix(&prefix).map(str::to_owned));
            }
            return vec![LineageStep::Output(source, &unnest.input)];
        }
        LogicalPlan::SubqueryAlias(_) | LogicalPlan::Union(_) | LogicalPlan::RecursiveQuery(_) => {
            let inputs = node.inputs().into_iter();
            let with_column = inputs.filter(|input| index < input.schema().fields().len());
            return with_column.map(|input| LineageStep::Output(index, input)).collect();
        }
        LogicalPlan::Subquery(inner) => return vec![LineageStep::Output(index, &inner.subquery)],
        _ => None,
    };
    match computed {
        Some(expr) => vec![LineageStep::Expr(expr, node)],
        None => in_inputs(&Column::from((qualifier, field)), node),
    }
}
