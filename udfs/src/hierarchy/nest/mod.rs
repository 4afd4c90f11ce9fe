//! `COPY (...) TO ... OPTIONS (nest 'children')`: each root as one row, with all below it.
//!
//! The hierarchy under the `COPY` gets two hidden columns, which are passed up to the sink.

mod json;
mod parquet;

use std::sync::Arc;

use datafusion::common::plan_err;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::datasource::file_format::{file_type_to_format, format_as_file_type};
use datafusion::error::Result;
use datafusion::logical_expr::dml::CopyTo;
use datafusion::logical_expr::{Expr, LogicalPlan, Projection, Sort};
use datafusion::optimizer::AnalyzerRule;
use slicesort_common::quoted;
use slicesort_operators::hierarchy::{Traversal, TreeColumn};

use super::HierarchyNode;
use super::spec::RANK_COLUMN;
use crate::Host;
use crate::sink::{NEST_OPTION, PLACE_COLUMNS, SinkFormat};

/// The analyzer rule that prepares a `COPY` with the option `nest`.
#[derive(Debug)]
pub(super) struct RewriteNestedCopy(pub Arc<dyn Host>);

impl AnalyzerRule for RewriteNestedCopy {
    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let is_done =
            |copy: &CopyTo| copy.input.schema().has_column_with_unqualified_name(PLACE_COLUMNS[0]);
        let rewrite = |plan| match plan {
            LogicalPlan::Copy(copy)
                if copy.options.contains_key(NEST_OPTION) && !is_done(&copy) =>
            {
                self.rewrite(copy).map(Transformed::yes)
            }
            other => Ok(Transformed::no(other)),
        };
        Ok(plan.transform_down(rewrite)?.data)
    }

    fn name(&self) -> &str {
        "slicesort_nested_copy"
    }
}

impl RewriteNestedCopy {
    fn rewrite(&self, copy: CopyTo) -> Result<LogicalPlan> {
        let (name, columns) = (&copy.options[NEST_OPTION], copy.input.schema());
        if name.is_empty() || columns.has_column_with_unqualified_name(name) {
            return plan_err!(
                "nest needs a name for the children that no column has, not {}",
                quoted(name)
            );
        } else if !copy.partition_by.is_empty() {
            return plan_err!("a COPY with nest cannot be PARTITIONED BY");
        }
        let file_type = match &*copy.file_type.get_ext() {
            "xml" => Arc::clone(&copy.file_type),
            "json" => {
                format_as_file_type(Arc::new(SinkFormat::new(json::JsonSinks(Arc::clone(&self.0)))))
            }
            "parquet" => format_as_file_type(Arc::new(SinkFormat::new(parquet::ParquetSinks(
                file_type_to_format(&copy.file_type)?,
            )))),
            other => return plan_err!("nest writes Parquet, JSON Lines or XML, not {other}"),
        };
        // A projection puts the hidden columns last, wherever they are below it.
        let top = Projection::try_new(
            columns.columns().into_iter().map(Expr::Column).collect(),
            Arc::clone(&copy.input),
        )?;
        Ok(LogicalPlan::Copy(CopyTo {
            input: with_places(&LogicalPlan::Projection(top))?.into(),
            file_type,
            ..copy
        }))
    }
}

/// `plan` with the [`PLACE_COLUMNS`] of the hierarchy whose rows it passes on.
fn with_places(plan: &LogicalPlan) -> Result<LogicalPlan> {
    let is_by_rank = |Sort { expr, .. }: &Sort| {
        expr[0].asc
            && matches!(&expr[0].expr, Expr::Column(column) if [RANK_COLUMN, "tree_rank"].contains(&&*column.name))
    };
    match plan {
        LogicalPlan::Extension(extension) => {
            if let Some(HierarchyNode { spec, input, .. }) = extension.node.as_any().downcast_ref()
                && spec.traversal != Traversal::Check
            {
                let mut spec = spec.clone();
                spec.columns.extend(
                    [TreeColumn::Rank, TreeColumn::Size]
                        .into_iter()
                        .zip(PLACE_COLUMNS.map(str::to_owned)),
                );
                return spec.over(input.clone());
            }
        }
        LogicalPlan::Projection(Projection { expr, input, .. }) => {
            let input = with_places(input)?;
            let places = input
                .schema()
                .columns()
                .into_iter()
                .filter(|column| PLACE_COLUMNS.contains(&&*column.name));
            return Projection::try_new(
                expr.iter().cloned().chain(places.map(Expr::Column)).collect(),
                input.into(),
            )
            .map(LogicalPlan::Projection);
        }
        LogicalPlan::Sort(sort) if !is_by_rank(sort) => {}
        LogicalPlan::Sort(_)
        | LogicalPlan::Filter(_)
        | LogicalPlan::Limit(_)
        | LogicalPlan::SubqueryAlias(_) => {
            return plan.with_new_exprs(plan.expressions(), vec![with_places(plan.inputs()[0])?]);
        }
        _ => {}
    }
    plan_err!(
        "nest needs the rows of ORDER BY HIERARCHY, hierarchy_nodes or CONNECT BY in their order; join, group and sort before that"
    )
}
