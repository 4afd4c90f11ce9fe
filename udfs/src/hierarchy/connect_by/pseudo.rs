//! The pseudocolumns and operators of a hierarchical query.

use std::ops::ControlFlow;

use datafusion::common::plan_err;
use datafusion::error::Result;
use datafusion::sql::sqlparser::ast::{
    Expr, FunctionArg, FunctionArgExpr, FunctionArguments, Value, visit_expressions,
    visit_expressions_mut,
};

use crate::hierarchy::spec::RANK_COLUMN;

pub(super) const PRIOR: &str = "PRIOR";
pub(super) const ROOT: &str = "CONNECT_BY_ROOT";

/// A value that depends on a row's place.
pub(super) enum Pseudo<'a> {
    Rank,
    Level,
    IsLeaf,
    IsCycle,
    Prior(&'a Expr),
    Root(&'a Expr),
    Path { value: &'a Expr, separator: &'a Expr },
}

impl<'a> Pseudo<'a> {
    /// What `expr` is, unless it is ordinary SQL.
    pub fn of(expr: &'a Expr) -> Option<Self> {
        match expr {
            Expr::Identifier(name) if name.quote_style.is_none() && name.value == RANK_COLUMN => {
                Some(Self::Rank)
            }
            Expr::Identifier(name) if name.quote_style.is_none() => {
                match &*name.value.to_uppercase() {
                    "LEVEL" => Some(Self::Level),
                    "CONNECT_BY_ISLEAF" => Some(Self::IsLeaf),
                    "CONNECT_BY_ISCYCLE" => Some(Self::IsCycle),
                    _ => None,
                }
            }
            Expr::Function(call) => {
                let FunctionArguments::List(list) = &call.args else { return None };
                let plain = |argument: &'a FunctionArg| {
                    if let FunctionArg::Unnamed(FunctionArgExpr::Expr(value)) = argument {
                        Some(value)
                    } else {
                        None
                    }
                };
                match (
                    &*call.name.to_string().to_uppercase(),
                    &list.args.iter().map(plain).collect::<Option<Vec<_>>>()?[..],
                ) {
                    (PRIOR, &[value]) => Some(Self::Prior(value)),
                    (ROOT, &[value]) => Some(Self::Root(value)),
                    ("SYS_CONNECT_BY_PATH", &[value, separator]) => {
                        Some(Self::Path { value, separator })
                    }
                    _ => None,
                }
            }
            _ => None,
        }
    }
}

/// Fails if `expr`, which stands in `place`, depends on a row's place in the hierarchy.
pub(super) fn refuse_pseudo(expr: &Expr, place: &str) -> Result<()> {
    // What a subquery has is its own.
    let mut own = expr.clone();
    let _ = visit_expressions_mut(&mut own, |inner| {
        match inner {
            Expr::InSubquery { expr, .. } => *inner = (**expr).clone(),
            Expr::Subquery(_) | Expr::Exists { .. } => *inner = Expr::value(Value::Null),
            _ => {}
        }
        ControlFlow::<()>::Continue(())
    });
    let found = visit_expressions(&own, |inner| {
        Pseudo::of(inner)
            .map_or(ControlFlow::Continue(()), |_| ControlFlow::Break(inner.to_string()))
    });
    found.break_value().map_or(Ok(()), |name| plan_err!("{name} is not supported in {place}"))
}
