//! What a user says about a hierarchy: its ids, the order of siblings, and the columns to add.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field};
use datafusion_physical_expr::{PhysicalExpr, PhysicalSortExpr};

use super::TreeAggregate;

/// What becomes of a row whose parent is not null, and is no row's id.
#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Hash,
    serde::Serialize,
    serde::Deserialize,
)]
#[non_exhaustive]
pub enum Orphans {
    /// The row becomes a root.
    #[default]
    Root,
    /// The row is left out, with its descendants.
    Skip,
    /// The plan fails, and names the row.
    Error,
}

/// What becomes of rows that are their own ancestors.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Hash)]
#[non_exhaustive]
pub enum Cycles {
    /// The plan fails, and names a row.
    #[default]
    Error,
    /// A cycle that no root leads to is cut above the row with its least id, which becomes a root. A
    /// row that would repeat an ancestor's id comes without its children.
    Break,
}

/// How many parents an id may have.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Hash)]
#[non_exhaustive]
pub enum Parents {
    /// A repeated id is an error.
    #[default]
    One,
    /// An id has a row for each of its parents, and comes under each with all below it.
    Many,
}

/// What the rows of a hierarchy are gone through for.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Hash)]
pub enum Traversal {
    /// Each row comes before its descendants.
    #[default]
    Preorder,
    /// As Oracle does it: a row that is its own parent is a cycle, and a broken cycle's last row is
    /// left out, and marks its parent.
    ConnectBy,
    /// Only the rows that have a problem come, once for each.
    Check,
}

/// What a hierarchy does with its rows, besides what its expressions say.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Hash)]
pub struct WalkRules {
    pub traversal: Traversal,
    pub orphans: Orphans,
    pub cycles: Cycles,
    pub parents: Parents,
    pub max_level: Option<u64>,
    pub max_rows: Option<u64>,
}

impl WalkRules {
    /// The field of `column`, given the type of the ids. With many parents, an id may be null.
    pub fn field_of(&self, column: TreeColumn, name: &str, id_type: &DataType) -> Field {
        let field = column.field(name, id_type);
        let is_nullable =
            field.is_nullable() || column == TreeColumn::Root && self.parents == Parents::Many;
        field.with_nullable(is_nullable)
    }
}

/// A column that tells where a row stands in its tree.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Hash)]
#[non_exhaustive]
pub enum TreeColumn {
    /// The row's place in pre-order, from 1.
    Rank,
    /// The number of the row's ancestors.
    Level,
    /// The number of rows in the row's subtree, itself included.
    Size,
    /// Whether the row has no child.
    IsLeaf,
    /// The id of the row's root.
    Root,
    /// The rank of the row's parent, or null for a root.
    ParentRank,
    /// The row's place among its siblings, from 1.
    SiblingRank,
    /// The sibling ranks from the root down to the row, as in `1.2.3`.
    Outline,
    /// Whether the row names a parent that is no row's id.
    IsOrphan,
    /// Whether a cycle has been cut at the row.
    IsCycle,
    /// What a check has found at the row. Its [`Self::Size`] is how many rows that is about.
    #[doc(hidden)]
    Problem,
}

impl TreeColumn {
    /// The column's field, given the type of the ids.
    #[doc(hidden)]
    pub fn field(self, name: &str, id_type: &DataType) -> Field {
        let data_type = match self {
            Self::Rank | Self::Level | Self::Size | Self::ParentRank | Self::SiblingRank => {
                DataType::Int64
            }
            Self::IsLeaf | Self::IsOrphan | Self::IsCycle => DataType::Boolean,
            Self::Outline | Self::Problem => DataType::Utf8,
            Self::Root => id_type.clone(),
        };
        Field::new(name, data_type, self == Self::ParentRank)
    }
}

/// How the rows of a table make a tree, and which columns about it are added to them.
#[derive(Debug, Clone)]
pub struct Hierarchy {
    pub(super) id: Arc<dyn PhysicalExpr>,
    pub(super) parent: Arc<dyn PhysicalExpr>,
    /// The order of siblings. Ties break by id.
    pub(super) siblings: Vec<PhysicalSortExpr>,
    /// The rows that are the roots, unless those are the rows without a parent.
    pub(super) start: Option<Arc<dyn PhysicalExpr>>,
    pub(super) rules: WalkRules,
    /// The columns to add, with their names.
    pub(super) columns: Vec<(TreeColumn, String)>,
    /// The aggregates, whose columns come last.
    pub(super) aggregates: Vec<TreeAggregate<Arc<dyn PhysicalExpr>>>,
}

impl Hierarchy {
    /// A row's parent is the row whose `id` equals its `parent`. A null `parent` makes a root, and so
    /// does a row's own id. A key of several columns is a struct, and null if any of them is.
    pub fn new(id: Arc<dyn PhysicalExpr>, parent: Arc<dyn PhysicalExpr>) -> Self {
        let (siblings, start, rules, columns, aggregates) = Default::default();
        Self { id, parent, siblings, start, rules, columns, aggregates }
    }

    /// Orders siblings by `terms`, and only then by id.
    pub fn with_sibling_order(self, terms: impl IntoIterator<Item = PhysicalSortExpr>) -> Self {
        Self { siblings: terms.into_iter().collect(), ..self }
    }

    /// Says what becomes of a row whose parent is not in the table.
    pub fn with_orphans(self, orphans: Orphans) -> Self {
        Self { rules: WalkRules { orphans, ..self.rules }, ..self }
    }

    /// Says what becomes of a cycle.
    pub fn with_cycles(self, cycles: Cycles) -> Self {
        Self { rules: WalkRules { cycles, ..self.rules }, ..self }
    }

    /// Says how many parents an id may have.
    pub fn with_parents(self, parents: Parents) -> Self {
        Self { rules: WalkRules { parents, ..self.rules }, ..self }
    }

    /// Makes the rows that pass `predicate` the roots. Only their subtrees come.
    pub fn with_start(self, predicate: Arc<dyn PhysicalExpr>) -> Self {
        Self { start: Some(predicate), ..self }
    }

    /// Leaves out the rows that have more ancestors than `level`, before anything is added up.
    pub fn with_max_level(self, level: u64) -> Self {
        Self { rules: WalkRules { max_level: Some(level), ..self.rules }, ..self }
    }

    /// Refuses a result of more `rows`, where a row may come more than once. The default is 100
    /// million, or the rows of the input if those are more.
    pub fn with_max_rows(self, rows: u64) -> Self {
        Self { rules: WalkRules { max_rows: Some(rows), ..self.rules }, ..self }
    }

    /// Sets all that is no expression and no column.
    #[doc(hidden)]
    pub fn with_rules(self, rules: WalkRules) -> Self {
        Self { rules, ..self }
    }

    /// Adds a column for `aggregate`, after all those about the tree.
    pub fn with_aggregate(mut self, aggregate: TreeAggregate<Arc<dyn PhysicalExpr>>) -> Self {
        self.aggregates.push(aggregate);
        self
    }

    /// Whether each row comes at most once, under its one parent, unless there is a cycle.
    pub(super) fn is_forest(&self) -> bool {
        self.start.is_none()
            && self.rules.parents == Parents::One
            && self.rules.traversal == Traversal::Preorder
    }

    pub(super) fn has_column(&self, wanted: TreeColumn) -> bool {
        self.columns.iter().any(|(column, _)| *column == wanted)
    }

    /// Adds `column` to the output under `name`, after the columns so far.
    pub fn with_column(mut self, column: TreeColumn, name: impl Into<String>) -> Self {
        self.columns.push((column, name.into()));
        self
    }
}
