//! How the rows of a plan make a hierarchy, in logical expressions.

use std::collections::HashSet;

use datafusion::common::plan_err;
use datafusion::error::Result;
use datafusion::functions::core::expr_fn::{named_struct, r#struct};
use datafusion::logical_expr::{Expr, SortExpr, lit};
use slicesort_operators::hierarchy::{
    Cycles, Orphans, Parents, Traversal, TreeAggregate, TreeColumn,
};

/// The hidden column by which the rows of `ORDER BY HIERARCHY` and `CONNECT BY` are ordered.
pub(super) const RANK_COLUMN: &str = "__hierarchy_rank";

/// The columns that `hierarchy_nodes` can add, with their names.
pub(super) const NAMED_COLUMNS: [(TreeColumn, &str); 10] = [
    (TreeColumn::Rank, "tree_rank"),
    (TreeColumn::Level, "tree_level"),
    (TreeColumn::Size, "tree_size"),
    (TreeColumn::IsLeaf, "tree_is_leaf"),
    (TreeColumn::Root, "tree_root"),
    (TreeColumn::ParentRank, "tree_parent_rank"),
    (TreeColumn::SiblingRank, "tree_sibling_rank"),
    (TreeColumn::Outline, "tree_outline"),
    (TreeColumn::IsOrphan, "tree_is_orphan"),
    (TreeColumn::IsCycle, "tree_is_cycle"),
];
/// How many of those it always adds.
const USUAL_COLUMNS: usize = 5;

/// The arguments of `hierarchy_nodes`, for a data frame. `docs/sql.md` has their meaning.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Hash)]
#[must_use]
pub struct HierarchySpec {
    pub(crate) id: Expr,
    pub(crate) parent: Expr,
    pub(crate) siblings: Vec<SortExpr>,
    pub(crate) start: Option<Expr>,
    /// The columns about the tree that follow the input's own, with their names.
    pub(crate) columns: Vec<(TreeColumn, String)>,
    pub(crate) aggregates: Vec<TreeAggregate<Expr>>,
    pub(crate) traversal: Traversal,
    pub(crate) parents: Parents,
    pub(crate) max_level: Option<u64>,
    /// Where this or one of the next two is not given, the session's setting counts.
    pub(crate) orphans: Option<Orphans>,
    pub(crate) cycles: Option<Cycles>,
    pub(crate) max_rows: Option<u64>,
}

impl HierarchySpec {
    /// Rows that have an `id` and name their `parent`, with the five usual columns. A key of several
    /// columns is a struct.
    pub fn new(id: Expr, parent: Expr) -> Self {
        let usual = NAMED_COLUMNS[..USUAL_COLUMNS].iter().map(|(column, _)| *column);
        usual.fold(Self::without_columns(id, parent), Self::with_column)
    }

    pub(super) fn without_columns(id: Expr, parent: Expr) -> Self {
        let (siblings, start, columns, aggregates, traversal, parents) = Default::default();
        let (max_level, orphans, cycles, max_rows) = Default::default();
        Self {
            id,
            parent,
            siblings,
            start,
            columns,
            aggregates,
            traversal,
            parents,
            max_level,
            orphans,
            cycles,
            max_rows,
        }
    }

    /// Orders siblings by `terms`, and then by their ids.
    pub fn with_sibling_order(self, terms: Vec<SortExpr>) -> Self {
        Self { siblings: terms, ..self }
    }

    /// Makes the rows that pass `predicate` the roots. Only their subtrees come.
    pub fn with_start(self, predicate: Expr) -> Self {
        Self { start: Some(predicate), ..self }
    }

    /// Leaves out the rows that have more ancestors than `level`, before anything is added up.
    pub fn with_max_level(self, level: u64) -> Self {
        Self { max_level: Some(level), ..self }
    }

    /// Adds `column` under its name in SQL, unless it is there.
    pub fn with_column(mut self, column: TreeColumn) -> Self {
        let is_new = self.columns.iter().all(|(known, _)| *known != column);
        let named = NAMED_COLUMNS.iter().find(|(known, _)| is_new && *known == column);
        self.columns.extend(named.map(|(column, name)| (*column, (*name).to_owned())));
        self
    }

    /// Adds a column for `aggregate`, after all those about the tree.
    pub fn with_aggregate(mut self, aggregate: TreeAggregate<Expr>) -> Self {
        self.aggregates.push(aggregate);
        self
    }

    /// Says how many parents an id may have.
    pub fn with_parents(self, parents: Parents) -> Self {
        Self { parents, ..self }
    }

    /// Says what becomes of a row whose parent is no row's id.
    pub fn with_orphans(self, orphans: Orphans) -> Self {
        Self { orphans: Some(orphans), ..self }
    }

    /// Says what becomes of a cycle.
    pub fn with_cycles(self, cycles: Cycles) -> Self {
        Self { cycles: Some(cycles), ..self }
    }

    /// Refuses a result of more `rows`, where a row may come more than once.
    pub fn with_max_rows(self, rows: u64) -> Self {
        Self { max_rows: Some(rows), ..self }
    }

    /// All expressions, each of which is over the input.
    pub(super) fn exprs_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        let keys = [&mut self.id, &mut self.parent]
            .into_iter()
            .chain(self.siblings.iter_mut().map(|term| &mut term.expr));
        keys.chain(&mut self.start)
            .chain(self.aggregates.iter_mut().map(|aggregate| &mut aggregate.argument))
    }
}

/// The key that has `parts`.
pub(super) fn key_of(mut parts: Vec<Expr>) -> Result<Expr> {
    let names: HashSet<_> =
        parts.iter().filter_map(Expr::try_as_col).map(|column| &column.name).collect();
    let named = |part: &Expr| [lit(part.qualified_name().1), part.clone()];
    match parts.len() {
        0 => plan_err!("the id and the parent of a hierarchy each need a column"),
        1 => Ok(parts.remove(0)),
        count if count == names.len() => Ok(named_struct(parts.iter().flat_map(named).collect())),
        _ => Ok(r#struct(parts)),
    }
}
