//! The logical plan node of a hierarchy.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{
    Column, DFSchema, DFSchemaRef, internal_datafusion_err, plan_datafusion_err, plan_err,
};
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::normalize_col;
use datafusion::logical_expr::{
    Expr, ExprSchemable, Extension, LogicalPlan, LogicalPlanBuilder, UserDefinedLogicalNodeCore,
    ident, lit,
};
use slicesort_operators::hierarchy::{Traversal, TreeColumn, WalkRules, check_id_types};

use super::HierarchySpec;
use crate::spelling::is_same_name;

/// The hidden column that tells whether a row is a start row.
const START_COLUMN: &str = "__hierarchy_start";

/// A logical plan that orders its input as a tree. No filter and no limit may be pushed below it,
/// since a row's place depends on all the others.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct HierarchyNode {
    pub spec: HierarchySpec,
    pub input: LogicalPlan,
    schema: DFSchemaRef,
}

impl HierarchySpec {
    /// The plan that orders `input` as this hierarchy.
    #[doc(hidden)]
    pub fn over(mut self, input: LogicalPlan) -> Result<LogicalPlan> {
        for expr in self.exprs_mut() {
            *expr = normalize_col(std::mem::take(expr), &input)?;
            if expr.exists(|it| {
                Ok(matches!(it, Expr::AggregateFunction(_) | Expr::WindowFunction(_)))
            })? {
                return plan_err!(
                    "a hierarchy needs a value of each row, not {}; compute it in a subquery",
                    expr.human_display()
                );
            }
        }
        if self.exprs_mut().any(|expr| expr.contains_outer()) {
            return plan_err!(
                "a hierarchy that uses a column of an outer query is not supported; start from all rows, and join by tree_root or CONNECT_BY_ROOT"
            );
        }
        let needs_join = |expr: &Expr| {
            expr.exists(|it| Ok(matches!(it, Expr::InSubquery(_) | Expr::Exists(_))))
                .unwrap_or(false)
        };
        let has_subquery = |expr: &Expr| {
            needs_join(expr)
                || expr.exists(|it| Ok(matches!(it, Expr::ScalarSubquery(_)))).unwrap_or(false)
        };
        let start = self.start.take_if(|start| has_subquery(start));
        if self.exprs_mut().any(|expr| needs_join(expr)) {
            return plan_err!(
                "of a hierarchy's conditions, only its start supports EXISTS or IN with a subquery; filter the table in a subquery"
            );
        }
        let Some(start) = start else {
            return Ok(LogicalPlan::Extension(Extension {
                node: Arc::new(HierarchyNode::try_new(self, input)?),
            }));
        };
        let marked = self.with_start(ident(START_COLUMN)).over(mark_starts(input, start)?)?;
        let kept =
            marked.schema().columns().into_iter().filter(|column| column.name != START_COLUMN);
        LogicalPlanBuilder::new(marked).project(kept.map(Expr::Column))?.build()
    }

    /// The plan that lists the flaws of `input` as this hierarchy.
    #[doc(hidden)]
    pub fn check_of(self, input: LogicalPlan) -> Result<LogicalPlan> {
        let (problem, rows) = ("__hierarchy_problem", "__hierarchy_rows");
        let shown = [
            ident(problem).alias("problem"),
            self.id.clone().alias("id"),
            self.parent.clone().alias("parent"),
            ident(rows).alias("rows"),
        ];
        let columns =
            vec![(TreeColumn::Problem, problem.to_owned()), (TreeColumn::Size, rows.to_owned())];
        let check = Self {
            columns,
            traversal: Traversal::Check,
            parents: self.parents,
            ..Self::without_columns(self.id, self.parent)
        };
        LogicalPlanBuilder::from(check.over(input)?).project(shown)?.build()
    }
}

/// `input` with the [`START_COLUMN`]. DataFusion plans a subquery in a filter, but not as a value.
fn mark_starts(input: LogicalPlan, start: Expr) -> Result<LogicalPlan> {
    // A union has no qualifiers, without which the columns of a join may have one name.
    let columns = || {
        input.schema().columns().into_iter().zip((0..).map(|index| format!("__hierarchy_{index}")))
    };
    let part = |predicate: Expr, is_start: bool| {
        let numbered = columns().map(|(column, name)| Expr::Column(column).alias(name));
        LogicalPlanBuilder::from(input.clone())
            .filter(predicate)?
            .project(numbered.chain([lit(is_start).alias(START_COLUMN)]))
    };
    let named =
        columns().map(|(column, name)| ident(name).alias_qualified(column.relation, column.name));
    let all = part(start.clone(), true)?.union(part(start.is_not_true(), false)?.build()?)?;
    all.project(named.chain([ident(START_COLUMN)]))?.build()
}

impl HierarchyNode {
    fn try_new(spec: HierarchySpec, input: LogicalPlan) -> Result<Self> {
        let schema = input.schema();
        let id_type = spec.id.get_type(schema)?;
        check_id_types(&id_type, &spec.parent.get_type(schema)?)?;
        if let Some(start) = &spec.start
            && let found = start.get_type(schema)?
            && !matches!(found, DataType::Boolean | DataType::Null)
        {
            return plan_err!(
                "the start of a hierarchy must be true or false, as in id = 7, not {found}"
            );
        }
        let rules = WalkRules { parents: spec.parents, ..WalkRules::default() };
        let mut added: Vec<_> = spec
            .columns
            .iter()
            .map(|(column, name)| rules.field_of(*column, name, &id_type))
            .collect();
        for aggregate in &spec.aggregates {
            added.push(aggregate.field(&aggregate.argument.get_type(schema)?)?);
        }
        for (index, name) in added.iter().map(|field| field.name()).enumerate() {
            if schema.has_column_with_unqualified_name(name)
                || added[..index].iter().any(|earlier| earlier.name() == name)
            {
                return plan_err!("the table has a column {name} already; give it another name");
            }
        }
        let added = DFSchema::from_unqualified_fields(added.into(), Default::default())?;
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
        self.spec.clone().exprs_mut().map(std::mem::take).collect()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let HierarchySpec { id, parent, siblings, start, aggregates, .. } = &self.spec;
        let siblings: Vec<_> = siblings.iter().map(ToString::to_string).collect();
        write!(f, "Hierarchy: id={id}, parent={parent}, siblings=[{}]", siblings.join(", "))?;
        start.iter().try_for_each(|start| write!(f, ", start={start}"))?;
        aggregates
            .iter()
            .try_for_each(|it| write!(f, ", {}={}({})", it.name, it.function, it.argument))
    }

    fn with_exprs_and_inputs(
        &self,
        exprs: Vec<Expr>,
        mut inputs: Vec<LogicalPlan>,
    ) -> Result<Self> {
        let input =
            inputs.pop().ok_or_else(|| internal_datafusion_err!("a hierarchy has an input"))?;
        let mut spec = self.spec.clone();
        spec.exprs_mut().zip(exprs).for_each(|(old, new)| *old = new);
        Self::try_new(spec, input)
    }

    fn necessary_children_exprs(&self, output_columns: &[usize]) -> Option<Vec<Vec<usize>>> {
        let inputs = self.input.schema().fields().len();
        Some(vec![output_columns.iter().copied().filter(|&column| column < inputs).collect()])
    }
}
