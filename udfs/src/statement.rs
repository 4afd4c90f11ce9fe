//! What only an entry point that sees the syntax tree can do: read a bare `HIERARCHY` and `CONNECT BY`,
//! find a column whatever its case, and refuse the clauses that DataFusion parses and then drops.

use std::ops::ControlFlow;

use datafusion::common::{plan_datafusion_err, plan_err};
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::parser::{CopyToSource, DFParserBuilder, Statement};
use datafusion::sql::sqlparser::ast::{
    Expr, Function, FunctionArgumentList, FunctionArguments, Ident, OrderByKind, Query, Select,
    VisitMut, VisitorMut,
};
use datafusion::sql::sqlparser::dialect::{GenericDialect, dialect_from_str};
use datafusion::sql::sqlparser::parser::ParserError;
use datafusion::sql::sqlparser::tokenizer::Tokenizer;
use slicesort_operators::distributed::Cluster;

use crate::cached_tables::CachedTables;
use crate::hierarchy::HIERARCHY_FUNCTION;
use crate::hierarchy::connect_by::{ConnectByRewriter, respell_operators};
use crate::spelling::{self, ColumnRespeller};
use crate::wanted_names;

/// Parses the statements of `script` in the session's dialect.
pub fn parse(script: &str, state: &SessionState) -> Result<Vec<Statement>> {
    let options = &state.config_options().sql_parser;
    let dialect = dialect_from_str(options.dialect).unwrap_or_else(|| Box::new(GenericDialect));
    let tokens =
        Tokenizer::new(&*dialect, script).tokenize_with_location().map_err(ParserError::from)?;
    let parser = DFParserBuilder::new(respell_operators(tokens))
        .with_dialect(&*dialect)
        .with_recursion_limit(options.recursion_limit.into());
    Ok(parser.build()?.parse_statements()?.into())
}

/// Plans one statement that nothing will be added to, so that its tables may skip what it does not use.
pub async fn plan_final(statement: Statement, state: &SessionState) -> Result<LogicalPlan> {
    // A scan is asked for other columns too if it is not optimized, and on a cluster.
    let reads_only_named = state.config_options().optimizer.max_passes > 0
        && state.config().get_extension::<Cluster>().is_none();
    let names = wanted_names::of(&statement).filter(|_| reads_only_named);
    wanted_names::while_planning(names, plan(statement, state)).await
}

/// Plans one statement. If an unquoted name is no column's, it is tried again with the spelling of
/// the one column that differs from it only in case or spaces.
pub async fn plan(mut statement: Statement, state: &SessionState) -> Result<LogicalPlan> {
    if let ControlFlow::Break(error) = visit_statement(&mut statement, &mut SyntaxChecker(state)) {
        return Err(error);
    }
    if let ControlFlow::Break(error) =
        visit_statement(&mut statement, &mut ConnectByRewriter(state))
    {
        return Err(error);
    }
    let tables = CachedTables::default();
    let mut state = tables.attach(state);
    state.config_mut().options_mut().sql_parser.collect_spans = true;
    loop {
        let (error, unchecked) = match state.statement_to_plan(statement.clone()).await {
            Ok(plan) => match spelling::check_sorts(&plan) {
                Ok(()) => return Ok(plan),
                Err(error) => (error, Some(plan)),
            },
            Err(error) => (error, None),
        };
        // Each try quotes one more name, so they come to an end.
        let has_changed = |mut respeller: ColumnRespeller| {
            visit_statement(&mut statement, &mut respeller).is_continue() && respeller.has_changed
        };
        if !ColumnRespeller::of(&error, &tables.schemas()).into_iter().any(has_changed) {
            return unchecked.ok_or_else(|| explain_error(error, &statement, &tables));
        }
    }
}

/// Adds the cause to an `error` that comes from an empty file, or from numbers in a text column.
fn explain_error(
    error: DataFusionError,
    statement: &Statement,
    tables: &CachedTables,
) -> DataFusionError {
    if let DataFusionError::SchemaError(cause, _) = error.find_root()
        && tables.schemas().iter().any(|table| table.fields().is_empty())
    {
        return plan_datafusion_err!("{cause} A table whose file is empty has no columns.");
    }
    crate::mistyped::explain_refusal(error, &statement.to_string(), &tables.all())
}

/// Runs `visitor` over the SQL inside `statement`. An external table gets its time zones noted
/// instead.
fn visit_statement<V: VisitorMut>(
    statement: &mut Statement,
    visitor: &mut V,
) -> ControlFlow<V::Break> {
    match statement {
        Statement::Statement(statement) => statement.visit(visitor),
        Statement::Explain(explain) => visit_statement(&mut explain.statement, visitor),
        Statement::CopyTo(copy) => match &mut copy.source {
            CopyToSource::Query(query) => query.visit(visitor),
            CopyToSource::Relation(_) => ControlFlow::Continue(()),
        },
        Statement::CreateExternalTable(table) => {
            crate::xml::note_zones(table);
            ControlFlow::Continue(())
        }
        Statement::Reset(_) => ControlFlow::Continue(()),
    }
}

/// Turns a bare `HIERARCHY` into a call, and refuses the clauses that DataFusion would drop without
/// a word.
struct SyntaxChecker<'a>(&'a SessionState);

impl VisitorMut for SyntaxChecker<'_> {
    type Break = DataFusionError;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<Self::Break> {
        if let Some(OrderByKind::Expressions(terms)) =
            query.order_by.as_mut().map(|order| &mut order.kind)
        {
            terms.iter_mut().for_each(|term| call_if_bare(&mut term.expr));
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<Self::Break> {
        match select.prewhere {
            Some(_) => {
                ControlFlow::Break(plan_datafusion_err!("PREWHERE is not supported; write WHERE"))
            }
            None => ControlFlow::Continue(()),
        }
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Self::Break> {
        match expr {
            Expr::Function(call) => {
                self.check(call).map_or_else(ControlFlow::Break, ControlFlow::Continue)
            }
            _ => ControlFlow::Continue(()),
        }
    }
}

impl SyntaxChecker<'_> {
    /// Refuses a call of a scalar function that has the clauses of an aggregate or a window
    /// function.
    fn check(&self, call: &Function) -> Result<()> {
        let name = call.name.to_string().to_lowercase();
        let has_more = matches!(&call.args, FunctionArguments::List(list) if !list.clauses.is_empty() || list.duplicate_treatment.is_some())
            || !call.within_group.is_empty()
            || call.filter.is_some()
            || call.over.is_some();
        match has_more && self.0.scalar_functions().contains_key(&name) {
            true if name == HIERARCHY_FUNCTION => plan_err!(
                "HIERARCHY takes an id and a parent, and nothing else; order siblings after it, as in ORDER BY HIERARCHY(id, parent), name"
            ),
            true => plan_err!(
                "{name} is no aggregate or window function, so it takes only its arguments: {call}"
            ),
            false => Ok(()),
        }
    }
}

/// Turns `HIERARCHY` into `HIERARCHY()`, whose columns the analyzer finds.
fn call_if_bare(expr: &mut Expr) {
    let Expr::Identifier(name) = expr else { return };
    if name.quote_style.is_none() && name.value.eq_ignore_ascii_case(HIERARCHY_FUNCTION) {
        let no_arguments = FunctionArgumentList {
            duplicate_treatment: None,
            args: Vec::new(),
            clauses: Vec::new(),
        };
        *expr = Expr::Function(Function {
            name: Ident::with_span(name.span, HIERARCHY_FUNCTION).into(),
            uses_odbc_syntax: false,
            parameters: FunctionArguments::None,
            args: FunctionArguments::List(no_arguments),
            filter: None,
            null_treatment: None,
            over: None,
            within_group: Vec::new(),
        });
    }
}
