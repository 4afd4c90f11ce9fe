//! Which columns a statement can use, so that `read_xml` need not infer the types of the others.
//!
//! DataFusion gives a table function only its arguments, so the names reach it in a task-local variable.

use std::ops::ControlFlow;

use datafusion::sql::parser::{CopyToSource, Statement};
use datafusion::sql::sqlparser::ast::{
    self, Expr, FunctionArg, FunctionArgExpr, FunctionArguments, Query, Select, SelectItem,
    TableFactor, Visit, Visitor,
};
use slicesort_operators::nested::WantedNames;

/// Words with which a query uses columns that it does not name.
const IMPLICIT_USES: [&str; 2] = ["hierarchy", "natural"];

tokio::task_local! {
    static OF_STATEMENT: Option<WantedNames>;
}

/// The names of the statement that is being planned, unless it may use any column.
pub(crate) fn of_statement_at_hand() -> Option<WantedNames> {
    OF_STATEMENT.try_with(Clone::clone).ok().flatten()
}

/// Runs `planning`, whose tables are then told of `names`.
pub(crate) async fn while_planning<T>(
    names: Option<WantedNames>,
    planning: impl Future<Output = T>,
) -> T {
    OF_STATEMENT.scope(names, planning).await
}

/// The names that `statement` mentions, if it is a query that can use no other column.
pub(crate) fn of(statement: &Statement) -> Option<WantedNames> {
    let query = match statement {
        Statement::Statement(inner) => match &**inner {
            ast::Statement::Query(query) => query,
            _ => return None,
        },
        Statement::CopyTo(copy) => match &copy.source {
            CopyToSource::Query(query) => query,
            CopyToSource::Relation(_) => return None,
        },
        _ => return None,
    };
    let names = WantedNames::mentioned_in(&query.to_string());
    let names_all = query.visit(&mut UnnamedColumnFinder).is_continue()
        && !IMPLICIT_USES.iter().any(|word| names.has(word));
    names_all.then_some(names)
}

/// Stops at anything that takes columns by a wildcard or by their position.
struct UnnamedColumnFinder;

fn go_on_if(condition: bool) -> ControlFlow<()> {
    if condition { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
}

impl Visitor for UnnamedColumnFinder {
    type Break = ();

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<()> {
        go_on_if(query.pipe_operators.is_empty())
    }

    fn pre_visit_select(&mut self, select: &Select) -> ControlFlow<()> {
        let is_expr = |item: &SelectItem| {
            matches!(item, SelectItem::UnnamedExpr(_) | SelectItem::ExprWithAlias { .. })
        };
        go_on_if(!select.projection.is_empty() && select.projection.iter().all(is_expr))
    }

    fn pre_visit_table_factor(&mut self, table: &TableFactor) -> ControlFlow<()> {
        go_on_if(match table {
            TableFactor::Table { alias, .. } => alias.iter().all(|alias| alias.columns.is_empty()),
            TableFactor::Derived { .. } => true,
            _ => false,
        })
    }

    fn pre_visit_expr(&mut self, expr: &Expr) -> ControlFlow<()> {
        let is_expr = |argument: &FunctionArg| {
            let (FunctionArg::Unnamed(arg)
            | FunctionArg::Named { arg, .. }
            | FunctionArg::ExprNamed { arg, .. }) = argument;
            matches!(arg, FunctionArgExpr::Expr(_))
        };
        go_on_if(match expr {
            Expr::Wildcard(_) | Expr::QualifiedWildcard(..) => false,
            Expr::Function(call) if call.name.to_string().eq_ignore_ascii_case("count") => true,
            Expr::Function(ast::Function { args: FunctionArguments::List(list), .. }) => {
                list.args.iter().all(is_expr)
            }
            _ => true,
        })
    }
}
