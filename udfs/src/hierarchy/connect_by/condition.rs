//! From the condition of a `CONNECT BY` to an id, a parent and a greatest level.

use std::ops::ControlFlow;

use datafusion::common::plan_err;
use datafusion::error::Result;
use datafusion::logical_expr::when;
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, Expr, visit_expressions, visit_expressions_mut,
};

use super::pseudo::{Pseudo, refuse_pseudo};
use crate::hierarchy::HierarchySpec;
use crate::hierarchy::spec::key_of;
use crate::hierarchy::syntax::ExprPlanner;

/// Whose columns an expression has.
#[derive(Clone, Copy, PartialEq)]
enum Side {
    /// All are under `PRIOR`.
    Parent,
    /// None is.
    Child,
    Both,
}

/// The operands of the `AND`s of `condition`.
pub(super) fn conjuncts(condition: Expr) -> Vec<Expr> {
    let (mut open, mut found) = (vec![condition], Vec::new());
    while let Some(next) = open.pop() {
        match next {
            Expr::Nested(inner) => open.push(*inner),
            Expr::BinaryOp { left, op: BinaryOperator::And, right } => open.extend([*right, *left]),
            other => found.push(other),
        }
    }
    found
}

/// The hierarchy in which a row is another's child where `condition` holds.
pub(super) fn plan_condition(condition: Expr, planner: &mut ExprPlanner) -> Result<HierarchySpec> {
    let (mut keys, mut filters, mut max_level) =
        ([Vec::new(), Vec::new()], Vec::new(), None::<u64>);
    for conjunct in conjuncts(condition) {
        if let Some(level) = max_level_in(&conjunct) {
            max_level = Some(max_level.map_or(level, |known| known.min(level)));
        } else if let Some(link) = link_in(&conjunct) {
            for (key, part) in keys.iter_mut().zip(link) {
                key.push(planner.plan(without_prior(part)?)?);
            }
        } else if let side @ (Side::Parent | Side::Child) = side_of(&conjunct) {
            filters.push((side, planner.plan(without_prior(&conjunct)?)?));
        } else {
            return plan_err!(
                "CONNECT BY does not support {conjunct}; it takes equalities such as PRIOR id = boss, \
                 conditions on one of the two rows, and LEVEL <= n, with AND between them"
            );
        }
    }
    let [mut id, mut parent] = keys;
    if id.is_empty() {
        return plan_err!(
            "CONNECT BY without an equality such as PRIOR id = boss is not supported; generate_series makes rows of numbers"
        );
    }
    // A null key has no link, so a row that fails has no children, or no parent.
    for (side, filter) in filters {
        let part = if side == Side::Parent { &mut id[0] } else { &mut parent[0] };
        *part = when(filter, std::mem::take(part)).end()?;
    }
    Ok(HierarchySpec { max_level, ..HierarchySpec::without_columns(key_of(id)?, key_of(parent)?) })
}

/// The greatest level, from 0, if `conjunct` is one such as `LEVEL <= 3`.
fn max_level_in(conjunct: &Expr) -> Option<u64> {
    use BinaryOperator::{Gt, GtEq, Lt, LtEq};
    let Expr::BinaryOp { left, op, right } = conjunct else { return None };
    let bound = match (Pseudo::of(left), op, Pseudo::of(right)) {
        (Some(Pseudo::Level), Lt | LtEq, _) => right,
        (_, Gt | GtEq, Some(Pseudo::Level)) => left,
        _ => return None,
    };
    // The start rows come whatever the condition says.
    Some(bound.to_string().parse::<u64>().ok()?.saturating_sub(if matches!(op, Lt | Gt) {
        2
    } else {
        1
    }))
}

/// The parent's side and the child's, if `conjunct` is an equality between them.
fn link_in(conjunct: &Expr) -> Option<[&Expr; 2]> {
    let Expr::BinaryOp { left, op: BinaryOperator::Eq, right } = conjunct else { return None };
    match (side_of(conjunct), side_of(left), side_of(right)) {
        (Side::Both, Side::Parent, Side::Child) => Some([left, right]),
        (Side::Both, Side::Child, Side::Parent) => Some([right, left]),
        _ => None,
    }
}

fn side_of(expr: &Expr) -> Side {
    let of_parent = sum_over(expr, |inner| {
        if let Some(Pseudo::Prior(value)) = Pseudo::of(inner) { count_columns(value) } else { 0 }
    });
    match of_parent {
        0 => Side::Child,
        _ if of_parent == count_columns(expr) => Side::Parent,
        _ => Side::Both,
    }
}

fn count_columns(expr: &Expr) -> usize {
    sum_over(expr, |inner| {
        usize::from(matches!(inner, Expr::Identifier(_) | Expr::CompoundIdentifier(_)))
    })
}

fn sum_over(expr: &Expr, count: impl Fn(&Expr) -> usize) -> usize {
    let mut sum = 0;
    let _ = visit_expressions(expr, |inner| {
        sum += count(inner);
        ControlFlow::<()>::Continue(())
    });
    sum
}

/// `expr` as a value of the one row that it is about.
fn without_prior(expr: &Expr) -> Result<Expr> {
    let mut plain = expr.clone();
    let _ = visit_expressions_mut(&mut plain, |inner| {
        if let Some(Pseudo::Prior(value)) = Pseudo::of(inner) {
            *inner = value.clone();
        }
        ControlFlow::<()>::Continue(())
    });
    refuse_pseudo(&plain, "CONNECT BY, which takes only LEVEL <= n").map(|()| plain)
}
