//! What a user says about a hierarchy: its ids, the order of siblings, and the columns to add.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field};
use datafusion_physical_expr::{PhysicalExpr, PhysicalSortExpr};

/// What becomes of a row whose parent is not null, and is no row's id.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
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
}

impl TreeColumn {
    /// The column's field, given the type of the ids.
    #[doc(hidden)]
    pub fn field(self, name: &str, id_type: &DataType) -> Field {
        let data_type = match self {
            Self::Rank | Self::Level | Self::Size => DataType::Int64,
            Self::IsLeaf => DataType::Boolean,
            Self::Root => id_type.clone(),
        };
        Field::new(name, data_type, false)
    }
}

/// How the rows of a table make a tree, and which columns about it are added to them.
#[derive(Debug, Clone)]
pub struct Hierarchy {
    pub(super) id: Arc<dyn PhysicalExpr>,
    pub(super) parent: Arc<dyn PhysicalExpr>,
    /// The order of siblings. Ties break by id.
    pub(super) siblings: Vec<PhysicalSortExpr>,
    pub(super) orphans: Orphans,
    /// The columns to add, with their names.
    pub(super) columns: Vec<(TreeColumn, String)>,
}

impl Hierarchy {
    /// A row's parent is the row whose `id` equals its `parent`. A null `parent` makes a root.
    pub fn new(id: Arc<dyn PhysicalExpr>, parent: Arc<dyn PhysicalExpr>) -> Self {
        Self { id, parent, siblings: Vec::new(), orphans: Orphans::default(), columns: Vec::new() }
    }

    /// Orders siblings by `terms`, and only then by id.
    pub fn with_sibling_order(self, terms: impl IntoIterator<Item = PhysicalSortExpr>) -> Self {
        Self { siblings: terms.into_iter().collect(), ..self }
    }

    /// Says what becomes of a row whose parent is not in the table.
    pub fn with_orphans(self, orphans: Orphans) -> Self {
        Self { orphans, ..self }
    }

    /// Adds `column` to the output under `name`, after the columns so far.
    pub fn with_column(mut self, column: TreeColumn, name: impl Into<String>) -> Self {
        self.columns.push((column, name.into()));
        self
    }
}
