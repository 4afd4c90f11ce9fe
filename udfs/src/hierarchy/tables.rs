//! The argument `table` of `hierarchy_nodes` and `hierarchy_check`.

use std::sync::Arc;

use datafusion::catalog::{TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::common::{TableReference, plan_datafusion_err, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::planner::RelationPlannerContext;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, lit};
use datafusion::sql::sqlparser::ast::{self, Ident, ObjectName, TableFactor};
use slicesort_common::quoted;

use super::syntax::{parse, string_literal};
use crate::blocking::block_on;

/// Plans the argument `table`: a subquery, a table function, or the name of a table, a CTE or a
/// file.
pub(crate) fn plan_table(
    table: ast::Expr,
    context: &mut dyn RelationPlannerContext,
) -> Result<LogicalPlan> {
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
            return plan_err!("expected the name of a table or a subquery, not {other}");
        }
    };
    let mut outcome = plan_err!("a hierarchy needs a table");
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
