//! Reading and planning the pieces of SQL that describe a hierarchy.

use datafusion::common::{DFSchema, plan_datafusion_err, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::planner::RelationPlannerContext;
use datafusion::logical_expr::{Expr, SortExpr};
use datafusion::sql::planner::NullOrdering;
use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::Token;
use slicesort_common::quoted;

use crate::spelling::respell;

pub(super) fn string_literal(expr: &ast::Expr) -> Option<String> {
    if let ast::Expr::Value(value) = expr { value.clone().into_string() } else { None }
}

/// Parses all of `text`, which was given as a string, with `parse`.
pub(super) fn parse<T>(
    text: &str,
    parse: impl FnOnce(&mut Parser) -> Result<T, ParserError>,
) -> Result<T> {
    let whole = Parser::new(&GenericDialect).try_with_sql(text).and_then(|mut parser| {
        let parsed = parse(&mut parser)?;
        parser.expect_token(&Token::EOF).map(|_| parsed)
    });
    whole.map_err(|error| {
        plan_datafusion_err!("hierarchy_nodes cannot read {}: {error}", quoted(text))
    })
}

/// Plans expressions over the columns of a hierarchy's input.
pub(super) struct ExprPlanner<'a> {
    pub schema: &'a DFSchema,
    pub context: &'a mut dyn RelationPlannerContext,
}

impl ExprPlanner<'_> {
    /// Plans `expr`, whose unquoted names may be in any letter case.
    pub fn plan(&mut self, mut expr: ast::Expr) -> Result<Expr> {
        respell(&mut expr, self.schema);
        self.context.sql_to_expr(expr, self.schema)
    }

    /// Plans the `terms` that order siblings.
    pub fn plan_order(&mut self, terms: Vec<ast::OrderByExpr>) -> Result<Vec<SortExpr>> {
        let nulls: NullOrdering =
            self.context.context_provider().options().sql_parser.default_null_ordering.parse()?;
        let plan = |term: ast::OrderByExpr| {
            let expr = self.plan(term.expr)?;
            if matches!(expr, Expr::Literal(..)) {
                return plan_err!(
                    "the order_by of a hierarchy needs columns, not the constant {expr}"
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
}
