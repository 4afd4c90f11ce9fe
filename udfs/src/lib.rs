//! SQL over the slicesort operators: `ORDER BY HIERARCHY`, XML as tables, and nested values.
//!
//! [`register`] adds all of it to a DataFusion session. [`statement`] is for an entry point that
//! sees the syntax tree. Files are opened by a [`Host`], so nothing here knows about paths or URLs.

mod arguments;
mod blocking;
mod cached_tables;
pub mod hierarchy;
mod host;
mod keep_order;
mod mistyped;
mod nested;
mod relations;
mod sink;
mod spelling;
pub mod statement;
mod wanted_names;
mod xml;

use std::sync::Arc;

use datafusion::common::config::ConfigNonZeroUsize;
use datafusion::execution::SessionStateBuilder;
pub use host::{DeliveryScope, Host, OpenedDocuments};
pub use keep_order::KeepOrder;
pub use mistyped::{mistyped_in, with_mistyped, without_mistyped};
pub use nested::sort_nested;
use slicesort_engine::spill::SessionScratch;
pub use xml::{DistributeScans, read_xml, scalar_functions};

/// Adds everything to `builder`, whose own configuration and query planner must be set already.
pub fn register(
    mut builder: SessionStateBuilder,
    host: Arc<dyn Host>,
    keep_order: KeepOrder,
) -> SessionStateBuilder {
    let config = builder.config().get_or_insert_default();
    config.set_extension(Arc::new(SessionScratch::default()));
    let options = config.options_mut();
    // Or the order of a view, a CTE or a subquery would be dropped before any rule sees it.
    options.sql_parser.enable_subquery_sort_elimination = false;
    // Or `COPY` to a folder would deal the batches out over several files at once.
    options.execution.minimum_parallel_output_files =
        ConfigNonZeroUsize::try_new(1).expect("1 is not 0");

    builder
        .relation_planners()
        .get_or_insert_default()
        .push(Arc::new(relations::NamedArgumentPlanner(Arc::clone(&host))));
    builder.scalar_functions().get_or_insert_default().push(sort_nested());
    mistyped::register(&mut builder, Arc::clone(&host));
    let builder = hierarchy::register(xml::register(builder, Arc::clone(&host)), host);
    builder.with_physical_optimizer_rule(Arc::new(keep_order))
}
