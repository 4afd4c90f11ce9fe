//! `hierarchy_nodes`, a table in hierarchy order with columns about each row's place, and
//! `hierarchy_check`, which lists a table's flaws.

use datafusion::common::{plan_datafusion_err, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::planner::RelationPlannerContext;
use datafusion::logical_expr::{Expr, LogicalPlan, ident};
use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::parser::Parser;
use slicesort_common::quoted;
use slicesort_operators::hierarchy::TreeScope;

use super::HierarchySpec;
use super::aggregates::plan_aggregates;
use super::node::{LinkColumn, usual_column};
use super::settings::{CYCLES, Choices, ORPHANS, PARENTS};
use super::spec::{NAMED_COLUMNS, key_of};
use super::syntax::{ExprPlanner, parse, string_literal};
use super::tables::plan_table;
use crate::arguments::Signature;
use crate::spelling::spelling_of;

static HIERARCHY_NODES: Signature = Signature {
    name: "hierarchy_nodes",
    parameters: &[
        "table",
        "id",
        "parent",
        "order_by",
        "start",
        "max_level",
        "subtree",
        "path",
        "columns",
        "parents",
        "cycles",
        "orphans",
        "max_rows",
    ],
};
static HIERARCHY_CHECK: Signature =
    Signature { name: "hierarchy_check", parameters: &["table", "id", "parent", "parents"] };

/// The signatures of the table functions over a hierarchy.
pub(crate) static FUNCTIONS: [&Signature; 2] = [&HIERARCHY_NODES, &HIERARCHY_CHECK];

/// The arguments of a call that have not been planned yet.
struct Call {
    signature: &'static Signature,
    arguments: Vec<Option<ast::Expr>>,
}

/// Plans a call of one of the [`FUNCTIONS`]. `arguments` has an entry for each of its parameters.
pub(crate) fn plan_call(
    signature: &'static Signature,
    arguments: Vec<Option<ast::Expr>>,
    context: &mut dyn RelationPlannerContext,
) -> Result<LogicalPlan> {
    let mut call = Call { signature, arguments };
    let table = call
        .take("table")
        .ok_or_else(|| plan_datafusion_err!("{} needs a table", signature.name))?;
    let input = plan_table(table, context)?;
    let planner = &mut ExprPlanner { schema: input.schema(), context };
    let id = plan_key(call.take("id"), LinkColumn::Id, planner)?;
    let mut spec =
        HierarchySpec::new(id, plan_key(call.take("parent"), LinkColumn::Parent, planner)?);
    spec.parents = call.choice("parents", PARENTS)?.unwrap_or_default();
    if signature.name == HIERARCHY_CHECK.name {
        return spec.check_of(input);
    }
    (spec.cycles, spec.orphans) =
        (call.choice("cycles", CYCLES)?, call.choice("orphans", ORPHANS)?);
    (spec.max_level, spec.max_rows) = (call.count("max_level")?, call.count("max_rows")?);
    if let Some(terms) = call.list("order_by") {
        spec.siblings = planner.plan_order(parse(&terms, |parser| {
            parser.parse_comma_separated(Parser::parse_order_by_expr)
        })?)?;
    }
    spec.start = call.take("start").map(|start| plan_value(start, planner)).transpose()?;
    for (parameter, scope) in [("subtree", TreeScope::Subtree), ("path", TreeScope::Path)] {
        if let Some(aggregates) = call.list(parameter) {
            spec.aggregates.extend(plan_aggregates(&aggregates, scope, planner)?);
        }
    }
    for name in call.list("columns").iter().flat_map(|names| names.split(',')) {
        spec = spec.with_column(
            Choices(&NAMED_COLUMNS)
                .find("each of the columns", name)
                .map_err(|reason| plan_datafusion_err!("{reason}"))?,
        );
    }
    spec.over(input)
}

impl Call {
    /// The argument for `parameter`. NULL is as good as none.
    fn take(&mut self, parameter: &str) -> Option<ast::Expr> {
        let is_null =
            |expr: &ast::Expr| matches!(expr, ast::Expr::Value(it) if it.value == ast::Value::Null);
        self.arguments[self.signature.position_of(parameter).ok()?]
            .take()
            .filter(|expr| !is_null(expr))
    }

    /// The SQL in the argument for `parameter`. The items of a list have commas between them.
    fn list(&mut self, parameter: &str) -> Option<String> {
        let texts: Vec<_> = items_of(self.take(parameter)?)
            .iter()
            .map(|item| string_literal(item).unwrap_or_else(|| item.to_string()))
            .collect();
        (!texts.is_empty()).then(|| texts.join(", "))
    }

    fn choice<T: Copy>(&mut self, parameter: &str, choices: Choices<T>) -> Result<Option<T>> {
        let choice = self.list(parameter).map(|word| choices.find(parameter, &word));
        choice
            .transpose()
            .map_err(|reason| plan_datafusion_err!("in {}, {reason}", self.signature.name))
    }

    fn count(&mut self, parameter: &str) -> Result<Option<u64>> {
        let Some(text) = self.list(parameter) else { return Ok(None) };
        text.trim().parse().map(Some).or_else(|_| {
            plan_err!(
                "the {parameter} of {} must be a whole number from 0, not {}",
                self.signature.name,
                quoted(&text)
            )
        })
    }
}

fn items_of(given: ast::Expr) -> Vec<ast::Expr> {
    match given {
        ast::Expr::Array(ast::Array { elem: items, .. }) | ast::Expr::Tuple(items) => items,
        one => vec![one],
    }
}

/// Plans the argument `id` or `parent`: a value, or a list of them.
fn plan_key(given: Option<ast::Expr>, link: LinkColumn, planner: &mut ExprPlanner) -> Result<Expr> {
    match given {
        Some(given) => key_of(
            items_of(given)
                .into_iter()
                .map(|part| plan_value(part, planner))
                .collect::<Result<_>>()?,
        ),
        None if link == LinkColumn::Id && planner.schema.has_column_with_unqualified_name("id") => {
            Ok(ident("id"))
        }
        None => usual_column(planner.schema, link).map(Expr::Column),
    }
}

/// Plans an expression, or a string that holds a column's name or an expression.
fn plan_value(given: ast::Expr, planner: &mut ExprPlanner) -> Result<Expr> {
    let schema = planner.schema;
    match string_literal(&given) {
        Some(name) if schema.has_column_with_unqualified_name(&name) => Ok(ident(name)),
        Some(text) => match spelling_of(&text, schema.fields().iter().map(|field| field.name())) {
            Some(name) => Ok(ident(name)),
            None => planner.plan(parse(&text, |parser| parser.parse_expr())?),
        },
        None => planner.plan(given),
    }
}
