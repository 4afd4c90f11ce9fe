//! The DataFusion operators that the jobs are made of, for plans of your own.
//!
//! The operators find their threads and spill files in a [`Scratch`], and count their memory in the
//! session's pool. The examples on their pages use a `context` that is made like this:
//!
//! ```
//! use datafusion::execution::runtime_env::RuntimeEnvBuilder;
//! use datafusion::prelude::{SessionConfig, SessionContext};
//! use slicesort::operators::{Budget, Scratch};
//!
//! let budget = Budget::new(64 << 20, 2);
//! let runtime = RuntimeEnvBuilder::new().with_memory_limit(budget.memory_bytes(), 1.0).build_arc()?;
//! let scratch = Scratch::try_new(budget, &runtime.memory_pool, std::env::temp_dir())?;
//! let config = SessionConfig::new().with_extension(scratch);
//! let context = SessionContext::new_with_config_rt(config, runtime).task_ctx();
//! # Ok::<(), datafusion::error::DataFusionError>(())
//! ```
//!
//! | Operator | From | To | Order of the output |
//! |---|---|---|---|
//! | [`ShredExec`] | a document | the rows of its levels | each of the [`Slices`] by `parid` and `id` |
//! | [`RankJoinExec`] | a slice, and the mapping table above it | rows with their `order` | the slice's |
//! | [`SliceSortExec`] | rows with an `order` | the other columns | by `order` |
//! | [`RankExec`] | sorted parents | their ranks | by `rank` |
//! | [`StitchExec`] | a plan for each level | pieces of XML | the document's |
//! | [`NestExec`] | documents | rows of structs and lists | the rules' |
//! | [`NestedSortExec`] | rows of structs and lists | the same rows, with their lists sorted | the rules' |
//! | [`HierarchySortExec`] | rows with an id and a parent | the same rows | depth first |
//! | [`DiffExec`] | two documents | their changes | the old document's |
//! | [`MergeExec`] | documents | pieces of XML | the document's |
//!
//! Each has one output partition. Each declares the partitioning and the order that it needs, and
//! the order that it gives as far as a column shows it, so DataFusion's optimizer can run over a
//! plan that mixes them with stock operators. A [`Document`] is read once, so a plan on one runs once.
//!
//! `examples/operators.rs` composes a sort by hand, and `examples/stock_operators.rs` mixes these
//! operators with DataFusion's own.

pub use slicesort_compare::Comparison;
pub use slicesort_compare::diff::DiffExec;
pub use slicesort_compare::merge::MergeExec;
pub use slicesort_engine::plan::Warnings;
pub use slicesort_engine::spill::{Budget, Scratch, Table};
pub use slicesort_operators::data::table::NestedSortExec;
pub use slicesort_operators::hierarchy::{
    Cycles, Hierarchy, HierarchySortExec, Orphans, Parents, TreeAggregate, TreeColumn,
    TreeFunction, TreeScope,
};
pub use slicesort_operators::nested::{NestExec, NestOptions};
pub use slicesort_operators::{
    Document, RankExec, RankJoinExec, ShredExec, ShredOptions, Slice, SliceSortExec, Slices,
    StitchExec, document_mapping,
};
pub use slicesort_rules::{RuleError, Rules};
