//! Moving the hierarchical clauses of a `SELECT` into a table function, which we get to plan.

use std::mem::take;
use std::ops::ControlFlow;

use datafusion::common::{internal_err, plan_datafusion_err, plan_err};
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::{
    ExceptSelectItem, Expr, Function, FunctionArg, FunctionArgExpr, GroupByExpr, Ident, OrderBy,
    OrderByExpr, OrderByKind, Query, Select, SelectItem, SetExpr, TableFactor, TableWithJoins,
    VisitMut, VisitorMut,
};

use super::pseudo::Pseudo;
use super::tokens::SIBLINGS;
use crate::hierarchy::spec::RANK_COLUMN;
use crate::hierarchy::syntax::parse;

/// The hidden table function. Its one argument is a query that selects the pseudocolumns, and whose
/// `ORDER BY` is that of siblings. It gives the columns of the query's tables, and then those.
pub(crate) const CONNECT_BY_FUNCTION: &str = "slicesort_connect_by";

/// The visitor that rewrites each hierarchical `SELECT` of a statement.
pub(crate) struct ConnectByRewriter<'a>(pub &'a SessionState);

impl VisitorMut for ConnectByRewriter<'_> {
    type Break = DataFusionError;

    fn post_visit_query(&mut self, query: &mut Query) -> ControlFlow<Self::Break> {
        let rewritten = rewrite_body(&mut query.body, &mut query.order_by, self.0).and_then(|()| {
            match take_sibling_terms(&mut query.order_by) {
                Some(_) => {
                    plan_err!("ORDER SIBLINGS BY must follow a CONNECT BY, with no UNION before it")
                }
                None => Ok(()),
            }
        });
        rewritten.map_or_else(ControlFlow::Break, ControlFlow::Continue)
    }
}

fn rewrite_body(
    body: &mut SetExpr,
    order: &mut Option<OrderBy>,
    state: &SessionState,
) -> Result<()> {
    match body {
        SetExpr::Select(select) if !select.connect_by.is_empty() => {
            rewrite_select(select, order, state)
        }
        SetExpr::SetOperation { left, right, .. } => {
            [left, right].into_iter().try_for_each(|side| rewrite_body(side, &mut None, state))
        }
        _ => Ok(()),
    }
}

fn rewrite_select(
    select: &mut Select,
    order: &mut Option<OrderBy>,
    state: &SessionState,
) -> Result<()> {
    let mut argument =
        parse(&format!("SELECT 1 ORDER BY {RANK_COLUMN}"), |parser| parser.parse_query())?;
    let SetExpr::Select(inner) = &mut *argument.body else {
        return internal_err!("a SELECT is none");
    };
    (inner.from, inner.connect_by) = (take(&mut select.from), take(&mut select.connect_by));
    let (by_rank, siblings) = (argument.order_by.take(), take_sibling_terms(order));
    if let Some(terms) = siblings.clone() {
        let terms = terms.into_iter().map(|term| {
            Ok(OrderByExpr { expr: selected_as(term.expr, &select.projection)?, ..term })
        });
        argument.order_by = Some(OrderBy {
            kind: OrderByKind::Expressions(terms.collect::<Result<_>>()?),
            interpolate: None,
        });
    }
    let mut pseudo = PseudoColumns { found: Vec::new(), depth: 0, has_aggregate: false, state };
    pseudo.replace_in(select, order)?;
    let is_grouped =
        !matches!(&select.group_by, GroupByExpr::Expressions(groups, _) if groups.is_empty());
    if select.distinct.is_some() || is_grouped || pseudo.has_aggregate {
        if siblings.is_some() {
            return plan_err!(
                "ORDER SIBLINGS BY is not supported with DISTINCT, GROUP BY or an aggregate"
            );
        }
    } else if order.is_none() {
        // A window or a subquery above the hierarchy would lose its order.
        *order = by_rank;
        let _ = order.visit(&mut pseudo);
    }
    for item in &mut select.projection {
        if let SelectItem::Wildcard(options) = item {
            for name in pseudo.found.iter().map(|(name, _)| name.clone()) {
                match &mut options.opt_except {
                    Some(except) => except.additional_elements.push(name),
                    none => {
                        *none = Some(ExceptSelectItem {
                            first_element: name,
                            additional_elements: Vec::new(),
                        })
                    }
                }
            }
        }
    }
    inner.selection = select.selection.take();
    inner.projection = pseudo
        .found
        .into_iter()
        .map(|(alias, expr)| SelectItem::ExprWithAlias { expr, alias })
        .collect();
    let mut relation =
        parse(&format!("{CONNECT_BY_FUNCTION}()"), |parser| parser.parse_table_factor())?;
    if let TableFactor::Table { args: Some(call), .. } = &mut relation {
        call.args.push(FunctionArg::Unnamed(FunctionArgExpr::Expr(Expr::Subquery(argument))));
    }
    select.from.push(TableWithJoins { relation, joins: Vec::new() });
    Ok(())
}

/// Takes the terms of `order`, if it was an `ORDER SIBLINGS BY`.
fn take_sibling_terms(order: &mut Option<OrderBy>) -> Option<Vec<OrderByExpr>> {
    let OrderByKind::Expressions(terms) = &mut order.as_mut()?.kind else { return None };
    let is_marked =
        matches!(&terms.first()?.expr, Expr::Function(call) if call.name.to_string() == SIBLINGS);
    is_marked.then(|| terms.split_off(1)).inspect(|_| *order = None)
}

/// What `term` stands for, if it is the alias or the position of one of the `selected` items.
fn selected_as(term: Expr, selected: &[SelectItem]) -> Result<Expr> {
    let expr_of = |item: &SelectItem| match item {
        SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. } => {
            Some(expr.clone())
        }
        _ => None,
    };
    match &term {
        Expr::Identifier(name) => {
            let is_named = |item: &&SelectItem| matches!(item, SelectItem::ExprWithAlias { alias, .. } if alias.value.eq_ignore_ascii_case(&name.value));
            Ok(selected.iter().find(is_named).and_then(expr_of).unwrap_or(term))
        }
        Expr::Value(position) => {
            let first =
                position.to_string().parse().ok().and_then(|count: usize| selected.get(..count));
            let last = first
                .and_then(|items| items.iter().map(expr_of).collect::<Option<Vec<_>>>()?.pop());
            last.ok_or_else(|| {
                plan_datafusion_err!(
                    "ORDER SIBLINGS BY {position} is not the position of a column before any *"
                )
            })
        }
        _ => Ok(term),
    }
}

/// Replaces each pseudocolumn of one query by a hidden column.
struct PseudoColumns<'a> {
    found: Vec<(Ident, Expr)>,
    /// How many subqueries are open.
    depth: usize,
    has_aggregate: bool,
    state: &'a SessionState,
}

impl PseudoColumns<'_> {
    /// Replaces those of `select` and of its `order`. A selected one keeps its SQL as its name.
    fn replace_in(&mut self, select: &mut Select, order: &mut Option<OrderBy>) -> Result<()> {
        let terms = match order.as_mut().map(|order| &mut order.kind) {
            Some(OrderByKind::Expressions(terms)) => &mut terms[..],
            _ => &mut [],
        };
        for term in terms.iter_mut().filter(|term| Pseudo::of(&term.expr).is_some()) {
            term.expr = selected_as(term.expr.clone(), &select.projection)?;
        }
        let written = select.projection.clone();
        let _ = select.visit(self);
        for (item, written) in select.projection.iter_mut().zip(written) {
            if let (SelectItem::UnnamedExpr(expr), SelectItem::UnnamedExpr(written)) =
                (&*item, written)
                && *expr != written
            {
                let name = if let Expr::Identifier(name) = &written {
                    name.value.to_uppercase()
                } else {
                    written.to_string()
                };
                *item = SelectItem::ExprWithAlias {
                    expr: expr.clone(),
                    alias: Ident::with_quote('"', name),
                };
            }
        }
        for term in terms {
            let _ = term.visit(self);
            // After DISTINCT, only the selected columns are left to order by.
            let alias = select.projection.iter().find_map(|item| match item {
                SelectItem::ExprWithAlias { expr, alias }
                    if *expr == term.expr && select.distinct.is_some() =>
                {
                    Some(alias.clone())
                }
                _ => None,
            });
            term.expr = alias.map_or_else(|| term.expr.clone(), Expr::Identifier);
        }
        Ok(())
    }
}

/// The hidden column for `pseudo`: its SQL, in lower case outside quotes.
fn hidden_name(pseudo: &Expr) -> Ident {
    let (sql, mut open_quote) = (pseudo.to_string(), None);
    let fold = |letter: char| {
        if matches!(letter, '\'' | '"') && open_quote.take_if(|quote| *quote == letter).is_none() {
            open_quote.get_or_insert(letter);
        }
        if open_quote.is_some() { letter } else { letter.to_ascii_lowercase() }
    };
    let folded: String = sql.chars().map(fold).collect();
    Ident::with_quote('"', format!("__{}", folded.trim_start_matches('_')))
}

impl VisitorMut for PseudoColumns<'_> {
    type Break = ();

    fn pre_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.depth += 1;
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        if let (0, Expr::Function(call @ Function { over: None, .. })) = (self.depth, &*expr) {
            self.has_aggregate |= self
                .state
                .aggregate_functions()
                .contains_key(&call.name.to_string().to_lowercase());
        }
        if self.depth == 0 && Pseudo::of(expr).is_some() {
            let name = hidden_name(expr);
            let pseudo = std::mem::replace(expr, Expr::Identifier(name.clone()));
            if self.found.iter().all(|(known, _)| *known != name) {
                self.found.push((name, pseudo));
            }
        }
        ControlFlow::Continue(())
    }
}
