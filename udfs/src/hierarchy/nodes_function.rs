//! `hierarchy_nodes`: a table in hierarchy order, with columns about each row's place.

use std::sync::Arc;

use datafusion::catalog::{TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::common::{DFSchema, TableReference, plan_datafusion_err, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::normalize_col;
use datafusion::logical_expr::planner::RelationPlannerContext;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, SortExpr, ident, lit};
use datafusion::sql::planner::NullOrdering;
use datafusion::sql::sqlparser::ast::{self, Ident, ObjectName, TableFactor};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::Token;
use slicesort_common::quoted;
use slicesort_operators::hierarchy::TreeColumn;

use super::node::{HierarchySpec, LinkColumn, usual_column};
use crate::arguments::Signature;
use crate::blocking::block_on;
use crate::spelling::{respell, spelling_of};

pub(crate) static HIERARCHY_NODES: Signature =
    Signature { name: "hierarchy_nodes", parameters: &["table", "id", "parent", "order_by"] };

/// The columns that the function adds, with their names.
const COLUMNS: [(TreeColumn, &str); 5] = [
    (TreeColumn::Rank, "tree_rank"),
    (TreeColumn::Level, "tree_level"),
    (TreeColumn::Size, "tree_size"),
    (TreeColumn::IsLeaf, "tree_is_leaf"),
    (TreeColumn::Root, "tree_root"),
];

/// Plans a call of the function. `arguments` has an entry for each parameter of
/// [`HIERARCHY_NODES`].
pub(crate) fn plan_hierarchy_nodes(
    arguments: Vec<Option<ast::Expr>>,
    context: &mut dyn RelationPlannerContext,
) -> Result<LogicalPlan> {
    let [table, id, parent, order_by] =
        arguments.try_into().expect("there is one for each parameter");
    let input = plan_table(
        table.ok_or_else(|| plan_datafusion_err!("hierarchy_nodes needs a table"))?,
        context,
    )?;
    let schema = Arc::clone(input.schema());
    let mut column = |given: Option<ast::Expr>, link: LinkColumn| match given {
        Some(given) => normalize_col(plan_column(given, &schema, context)?, &input),
        None if link == LinkColumn::Id && schema.has_column_with_unqualified_name("id") => {
            normalize_col(ident("id"), &input)
        }
        None => usual_column(&schema, link).map(Expr::Column),
    };
    let (id, parent) = (column(id, LinkColumn::Id)?, column(parent, LinkColumn::Parent)?);
    let siblings = order_by
        .map(|terms| plan_sibling_terms(&terms, &input, context))
        .transpose()?
        .unwrap_or_default();
    let columns = COLUMNS.map(|(column, name)| (column, name.to_owned())).into();
    HierarchySpec { id, parent, siblings, columns }.over(input)
}

fn string_literal(expr: &ast::Expr) -> Option<String> {
    if let ast::Expr::Value(value) = expr { value.clone().into_string() } else { None }
}

/// Parses all of `text`, which was given as a string, with `parse`.
fn parse<T>(text: &str, parse: impl FnOnce(&mut Parser) -> Result<T, ParserError>) -> Result<T> {
    let whole = Parser::new(&GenericDialect).try_with_sql(text).and_then(|mut parser| {
        let parsed = parse(&mut parser)?;
        parser.expect_token(&Token::EOF).map(|_| parsed)
    });
    whole.map_err(|error| {
        plan_datafusion_err!("hierarchy_nodes cannot read {}: {error}", quoted(text))
    })
}

/// Plans the argument `table`: a subquery, a table function, or the name of a table, a CTE or a
/// file.
fn plan_table(table: ast::Expr, context: &mut dyn RelationPlannerContext) -> Result<LogicalPlan> {
    let names: Vec<ObjectName> = match (string_literal(&table), table) {
        (_, ast::Expr::Subquery(subquery)) => {
            return context.plan(TableFactor::Derived {
                lateral: false,
                subquery,
                alias: None,
                sample: None,
            });
        }
        (_, call @ ast::Expr::Function(_)) => {
            return context.plan(parse(&call.to_string(), |parser| parser.parse_table_factor())?);
        }
        (Some(text), _) => {
            let as_sql = parse(&text, |parser| parser.parse_object_name(false)).ok();
            as_sql.into_iter().chain([Ident::with_quote('"', text).into()]).collect()
        }
        (_, ast::Expr::Identifier(name)) => vec![name.into()],
        (_, ast::Expr::CompoundIdentifier(parts)) => vec![parts.into()],
        (_, other) => {
            return plan_err!(
                "hierarchy_nodes needs the name of a table or a subquery, not {other}"
            );
        }
    };
    let mut outcome = plan_err!("hierarchy_nodes needs a table");
    for name in names {
        outcome = plan_named_table(name, context);
        if outcome.is_ok() {
            break;
        }
    }
    outcome
}

fn plan_named_table(
    name: ObjectName,
    context: &mut dyn RelationPlannerContext,
) -> Result<LogicalPlan> {
    let mut relation = parse("t", |parser| parser.parse_table_factor())?;
    if let TableFactor::Table { name: placeholder, .. } = &mut relation {
        placeholder.clone_from(&name);
    }
    // This finds a CTE. But of tables, the planner knows only those that follow a FROM or a JOIN.
    context.plan(relation).or_else(|_| {
        let table = context.object_name_to_table_reference(name)?;
        let parts = table.to_vec().into_iter().map(lit).collect();
        let source = context.context_provider().get_table_function_source(TABLE_BY_NAME, parts)?;
        LogicalPlanBuilder::scan(table, source, None)?.build()
    })
}

/// Plans the argument `id` or `parent`: an expression, or a string that holds a column's name or an
/// expression.
fn plan_column(
    given: ast::Expr,
    schema: &DFSchema,
    context: &mut dyn RelationPlannerContext,
) -> Result<Expr> {
    let mut expr = match string_literal(&given) {
        Some(name) if schema.has_column_with_unqualified_name(&name) => return Ok(ident(name)),
        Some(text) => match spelling_of(&text, schema.fields().iter().map(|field| field.name())) {
            Some(name) => return Ok(ident(name)),
            None => parse(&text, |parser| parser.parse_expr())?,
        },
        None => given,
    };
    respell(&mut expr, schema);
    context.sql_to_expr(expr, schema)
}

/// Plans the argument `order_by`, which holds the terms of an `ORDER BY`.
fn plan_sibling_terms(
    given: &ast::Expr,
    input: &LogicalPlan,
    context: &mut dyn RelationPlannerContext,
) -> Result<Vec<SortExpr>> {
    let text = string_literal(given).unwrap_or_else(|| given.to_string());
    let nulls: NullOrdering =
        context.context_provider().options().sql_parser.default_null_ordering.parse()?;
    let terms = parse(&text, |parser| parser.parse_comma_separated(Parser::parse_order_by_expr))?;
    let plan = |mut term: ast::OrderByExpr| {
        respell(&mut term.expr, input.schema());
        let expr = normalize_col(context.sql_to_expr(term.expr, input.schema())?, input)?;
        if matches!(expr, Expr::Literal(..)) {
            return plan_err!(
                "the order_by of hierarchy_nodes needs columns, not the constant {expr}"
            );
        }
        let is_ascending = term.options.asc.unwrap_or(true);
        Ok(expr.sort(
            is_ascending,
            term.options.nulls_first.unwrap_or(nulls.nulls_first(is_ascending)),
        ))
    };
    terms.into_iter().map(plan).collect()
}

pub(super) const TABLE_BY_NAME: &str = "slicesort_table_by_name";

/// A table function that looks a table up in the session's catalog, which a relation planner cannot
/// reach by itself.
#[derive(Debug)]
pub(super) struct TableByName;

impl TableFunctionImpl for TableByName {
    fn call_with_args(&self, args: TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        let parts: Vec<_> =
            args.exprs().iter().filter_map(|part| part.as_literal()?.try_as_str()?).collect();
        let name = match parts[..] {
            [catalog, schema, table] => TableReference::full(catalog, schema, table),
            [schema, table] => TableReference::partial(schema, table),
            _ => TableReference::bare(parts.concat()),
        };
        let (session, missing) = (args.session(), || {
            plan_datafusion_err!("table {} not found", quoted(parts.join(".")))
        });
        let defaults = &session.config_options().catalog;
        let name = name.resolve(&defaults.default_catalog, &defaults.default_schema);
        let schema = session
            .catalog_list()
            .catalog(&name.catalog)
            .and_then(|catalog| catalog.schema(&name.schema));
        block_on(schema.ok_or_else(missing)?.table(&name.table))?.ok_or_else(missing)
    }
}
