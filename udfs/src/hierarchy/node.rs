//! The logical plan node of a hierarchy.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use datafusion::common::{
    Column, DFSchema, DFSchemaRef, internal_datafusion_err, plan_datafusion_err, plan_err,
};
use datafusion::error::Result;
use datafusion::logical_expr::{
    Expr, ExprSchemable, Extension, LogicalPlan, SortExpr, UserDefinedLogicalNodeCore,
};
use slicesort_operators::hierarchy::{TreeColumn, check_id_types};

use crate::spelling::is_same_name;

/// How the rows of a plan make a tree, in logical expressions.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Hash)]
pub(crate) struct HierarchySpec {
    pub id: Expr,
    pub parent: Expr,
    /// The order of siblings.
    pub siblings: Vec<SortExpr>,
    /// The columns about the tree that follow the input's own, with their names.
    pub columns: Vec<(TreeColumn, String)>,
}

/// A logical plan that orders its input as a tree. No filter and no limit may be pushed below it,
/// since a row's place depends on all the others.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct HierarchyNode {
    pub spec: HierarchySpec,
    input: LogicalPlan,
    schema: DFSchemaRef,
}

impl HierarchySpec {
    /// The plan that orders `input` as this tree.
    pub fn over(self, input: LogicalPlan) -> Result<LogicalPlan> {
        Ok(LogicalPlan::Extension(Extension {
            node: Arc::new(HierarchyNode::try_new(self, input)?),
        }))
    }
}

impl HierarchyNode {
    fn try_new(spec: HierarchySpec, input: LogicalPlan) -> Result<Self> {
        let schema = input.schema();
        let id_type = spec.id.get_type(schema)?;
        check_id_types(&id_type, &spec.parent.get_type(schema)?)?;
        if let Some((_, name)) =
            spec.columns.iter().find(|(_, name)| schema.has_column_with_unqualified_name(name))
        {
            return plan_err!("the table has a column {name} already; give it another name");
        }
        let added = spec.columns.iter().map(|(column, name)| column.field(name, &id_type));
        let added = DFSchema::from_unqualified_fields(added.collect(), Default::default())?;
        Ok(Self { schema: Arc::new(schema.join(&added)?), spec, input })
    }
}

/// One of the two columns that make rows a tree.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum LinkColumn {
    Id,
    Parent,
}

/// The columns that a bare `HIERARCHY` means.
pub(super) struct UsualColumns {
    pub id: Column,
    pub parent: Column,
}

pub(super) fn usual_columns(schema: &DFSchema) -> Result<UsualColumns> {
    let id = usual_column(schema, LinkColumn::Id)?;
    Ok(UsualColumns { id, parent: usual_column(schema, LinkColumn::Parent)? })
}

/// The one column of `schema` that has the usual name of an id or of a parent, in any letter case.
pub(super) fn usual_column(schema: &DFSchema, link: LinkColumn) -> Result<Column> {
    let names: &[&str] = match link {
        LinkColumn::Id => &["id"],
        LinkColumn::Parent => &["parid", "parent_id"],
    };
    let is_usual = |column: &Column| names.iter().any(|name| is_same_name(&column.name, name));
    let mut found = schema.columns().into_iter().filter(is_usual);
    found.next().filter(|_| found.next().is_none()).ok_or_else(|| {
        plan_datafusion_err!(
            "name the id and the parent, as in HIERARCHY(id, boss_id) or hierarchy_nodes(t, id => 'id', parent => 'boss_id'); \
             they can be left out only where one column is called id, and one parid or parent_id"
        )
    })
}

impl PartialOrd for HierarchyNode {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        (&self.spec, &self.input).partial_cmp(&(&other.spec, &other.input))
    }
}

impl UserDefinedLogicalNodeCore for HierarchyNode {
    fn name(&self) -> &str {
        "Hierarchy"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        vec![&self.input]
    }

    fn schema(&self) -> &DFSchemaRef {
        &self.schema
    }

    fn expressions(&self) -> Vec<Expr> {
        let HierarchySpec { id, parent, siblings, .. } = &self.spec;
        [id, parent].into_iter().chain(siblings.iter().map(|term| &term.expr)).cloned().collect()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let HierarchySpec { id, parent, siblings, .. } = &self.spec;
        let siblings: Vec<_> = siblings.iter().map(ToString::to_string).collect();
        write!(f, "Hierarchy: id={id}, parent={parent}, siblings=[{}]", siblings.join(", "))
    }

    fn with_exprs_and_inputs(
        &self,
        exprs: Vec<Expr>,
        mut inputs: Vec<LogicalPlan>,
    ) -> Result<Self> {
        let (Some(input), [id, parent, terms @ ..]) = (inputs.pop(), &exprs[..]) else {
            return Err(internal_datafusion_err!("a hierarchy has an input, an id and a parent"));
        };
        let siblings =
            self.spec.siblings.iter().zip(terms).map(|(term, expr)| term.with_expr(expr.clone()));
        let columns = self.spec.columns.clone();
        Self::try_new(
            HierarchySpec {
                id: id.clone(),
                parent: parent.clone(),
                siblings: siblings.collect(),
                columns,
            },
            input,
        )
    }

    fn necessary_children_exprs(&self, output_columns: &[usize]) -> Option<Vec<Vec<usize>>> {
        let inputs = self.input.schema().fields().len();
        Some(vec![output_columns.iter().copied().filter(|&column| column < inputs).collect()])
    }
}
