//! Finding the column that an unquoted name means, where a file spells it `ID` or ` id`.
//!
//! DataFusion has no hook for resolving a name. So a statement is planned as it is written, and
//! only a name that is not found is given its column's spelling, for another try.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Column, DFSchema, SchemaError, Span, field_not_found};
use datafusion::error::{DataFusionError, Result};
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::sqlparser::ast::{
    Expr, Ident, JoinConstraint, JoinOperator, ObjectNamePart, Select, VisitorMut,
    visit_expressions_mut,
};

/// Whether two names differ at most in case and in the spaces around them.
pub(crate) fn is_same_name(a: &str, b: &str) -> bool {
    a.trim().to_lowercase() == b.trim().to_lowercase()
}

/// The column among `columns` that is the [same name](is_same_name) as `name`, if exactly one is.
pub(crate) fn spelling_of<'a>(
    name: &str,
    columns: impl IntoIterator<Item = &'a String>,
) -> Option<&'a String> {
    let mut found: BTreeSet<_> =
        columns.into_iter().filter(|column| is_same_name(name, column)).collect();
    found.pop_first().filter(|_| found.is_empty())
}

/// Spells the unquoted names in `expr` as `schema` does.
pub(crate) fn respell(expr: &mut Expr, schema: &DFSchema) {
    let _ = visit_expressions_mut(expr, |expr| {
        if let Expr::Identifier(name @ Ident { quote_style: None, .. }) = expr
            && !schema.has_column_with_unqualified_name(&name.value.to_ascii_lowercase())
            && let Some(spelling) =
                spelling_of(&name.value, schema.fields().iter().map(|field| field.name()))
        {
            *name = Ident::with_quote('"', spelling);
        }
        ControlFlow::<()>::Continue(())
    });
}

/// Fails on a qualified name in an `ORDER BY` that is no column. DataFusion itself notices that
/// only after planning, when it is too late to respell.
pub(crate) fn check_sorts(plan: &LogicalPlan) -> Result<()> {
    let mut errors = DataFusionError::builder();
    plan.apply_with_subqueries(|node| {
        if let LogicalPlan::Sort(sort) = node {
            let schema = sort.input.schema();
            for column in sort.expr.iter().flat_map(|term| term.expr.column_refs()) {
                if column.relation.is_some() && !schema.has_column(column) {
                    errors.add_error(field_not_found(
                        column.relation.clone(),
                        &column.name,
                        schema,
                    ));
                }
            }
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    errors.error_or(())
}

/// A visitor of a statement that gives one name that was not found the spelling of its column.
pub(crate) struct ColumnRespeller {
    missing: Column,
    /// Where the name stands in the statement. If that is not known, it is respelled everywhere.
    span: Option<Span>,
    spelling: String,
    pub has_changed: bool,
}

impl ColumnRespeller {
    /// A respeller for each name in `error` that nearly matches exactly one column. `tables` are
    /// the schemas of the statement's tables.
    pub fn of(error: &DataFusionError, tables: &[SchemaRef]) -> Vec<Self> {
        let of_one = |error: &DataFusionError| {
            let DataFusionError::SchemaError(cause, _) = error.find_root() else { return None };
            let SchemaError::FieldNotFound { field, valid_fields } = &**cause else { return None };
            let table =
                |column: &Column| column.relation.as_ref().map(|name| name.table().to_owned());
            let in_reach = valid_fields
                .iter()
                .filter(|column| field.relation.is_none() || table(column) == table(field));
            // The error lists neither the columns of an outer query, nor those that ORDER BY could add.
            let elsewhere = || {
                let names =
                    tables.iter().flat_map(|table| table.fields()).map(|field| field.name());
                field
                    .relation
                    .as_ref()
                    .and(spelling_of(&field.name, names.filter(|name| **name != field.name)))
            };
            let spelling =
                spelling_of(&field.name, in_reach.map(|column| &column.name)).or_else(elsewhere)?;
            (*spelling != field.name).then(|| Self {
                missing: (**field).clone(),
                span: error.diagnostic().and_then(|found| found.span).or(field.spans().first()),
                spelling: spelling.clone(),
                has_changed: false,
            })
        };
        error.iter().filter_map(of_one).collect()
    }

    fn respell_if_missing(&mut self, table: Option<&Ident>, name: &mut Ident) {
        let is_of_table = match (&self.missing.relation, table) {
            (Some(wanted), Some(table)) => wanted.table().eq_ignore_ascii_case(&table.value),
            (wanted, table) => wanted.is_none() && table.is_none(),
        };
        let end = Span::try_from_sqlparser_span(name.span).map(|span| span.end);
        if name.quote_style.is_none()
            && name.value.eq_ignore_ascii_case(&self.missing.name)
            && is_of_table
            && self.span.is_none_or(|span| Some(span.end) == end)
        {
            *name = Ident::with_quote_and_span('"', name.span, &self.spelling);
            self.has_changed = true;
        }
    }
}

impl VisitorMut for ColumnRespeller {
    type Break = DataFusionError;

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Self::Break> {
        match expr {
            Expr::Identifier(name) => self.respell_if_missing(None, name),
            Expr::CompoundIdentifier(parts) => {
                if let [.., table, name] = &mut parts[..] {
                    self.respell_if_missing(Some(table), name);
                }
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<Self::Break> {
        use JoinOperator::{FullOuter, Inner, Join, Left, LeftOuter, Right, RightOuter};
        for join in select.from.iter_mut().flat_map(|table| &mut table.joins) {
            if let Join(on) | Inner(on) | Left(on) | LeftOuter(on) | Right(on) | RightOuter(on)
            | FullOuter(on) = &mut join.join_operator
                && let JoinConstraint::Using(names) = on
            {
                for part in names.iter_mut().flat_map(|name| &mut name.0) {
                    if let ObjectNamePart::Identifier(name) = part {
                        self.respell_if_missing(None, name);
                    }
                }
            }
        }
        ControlFlow::Continue(())
    }
}
