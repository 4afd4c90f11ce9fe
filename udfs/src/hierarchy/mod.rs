//! `ORDER BY HIERARCHY`, `hierarchy_nodes` and `CONNECT BY`, from SQL down to the operator.
//!
//! ```text
//! Sort: hierarchy(id, boss), name          Projection: the columns of the input
//!   input                           =>       Sort: rank
//!                                              Hierarchy: id, boss, [name] adds rank
//!                                                input
//! ```
//!
//! The rewrite comes before the optimizer, which would push filters and limits below a sort. The
//! new sort tells the optimizer that order matters, and is dropped once it sees that the operator
//! already has that order.

mod aggregates;
mod analyzer;
pub(crate) mod connect_by;
mod function;
mod nest;
mod node;
mod nodes_function;
mod planner;
mod settings;
mod spec;
mod syntax;
mod tables;

use std::sync::Arc;

use datafusion::catalog::TableFunction;
use datafusion::execution::SessionStateBuilder;
pub(crate) use function::HIERARCHY_FUNCTION;
pub use function::hierarchy;
pub(crate) use node::HierarchyNode;
pub(crate) use nodes_function::{FUNCTIONS, plan_call};
pub use planner::HierarchyPlanner;
use slicesort_engine::plan::Warnings;
pub use spec::HierarchySpec;
pub(crate) use tables::plan_table;

use crate::Host;

/// Adds the function, the rewrite, the planner and the settings to a session.
pub(crate) fn register(
    mut builder: SessionStateBuilder,
    host: Arc<dyn Host>,
) -> SessionStateBuilder {
    let config = builder.config().get_or_insert_default();
    let nest = nest::RewriteNestedCopy(Arc::clone(&host));
    config.set_extension(Arc::new(Warnings::new(move |warning| host.warn(warning))));
    let extensions = &mut config.options_mut().extensions;
    if extensions.get::<settings::SlicesortOptions>().is_none() {
        extensions.insert(settings::SlicesortOptions::default());
    }
    builder.scalar_functions().get_or_insert_default().push(function::udf());
    let by_name =
        TableFunction::new(tables::TABLE_BY_NAME.to_owned(), Arc::new(tables::TableByName));
    builder
        .table_functions()
        .get_or_insert_default()
        .insert(by_name.name().to_owned(), by_name.into());
    let planner =
        planner::HierarchyQueryPlanner { session_planner: builder.query_planner().take() };
    builder
        .with_analyzer_rule(Arc::new(analyzer::RewriteOrderBy))
        .with_analyzer_rule(Arc::new(nest))
        .with_query_planner(Arc::new(planner))
}
