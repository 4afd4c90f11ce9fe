//! SQL: `ORDER BY HIERARCHY`, and XML as tables. `docs/sql.md` has the language.
//!
//! One call adds it all to a DataFusion session of your own:
//!
//! ```
//! use slicesort::sql::SessionStateBuilderExt;
//! use slicesort::sql::datafusion::execution::SessionStateBuilder;
//! use slicesort::sql::datafusion::prelude::SessionContext;
//!
//! # #[tokio::main] async fn main() -> slicesort::sql::datafusion::error::Result<()> {
//! let state = SessionStateBuilder::new().with_default_features().with_slicesort().build();
//! let context = SessionContext::new_with_state(state);
//! context.sql("CREATE TABLE staff (id INT, boss INT) AS VALUES (2, 1), (1, NULL)").await?;
//! context.sql("SELECT * FROM staff ORDER BY HIERARCHY(id, boss)").await?.show().await
//! # }
//! ```
//!
//! A [`Session`] is what `slicesort sql` runs.

mod aliases;
mod batches;
mod copy;
mod discovery;
mod external;
mod file_name;
mod files;
mod listing;
mod paths;
mod pins;
mod print;
mod script;
mod session;
mod table_urls;
mod text;

use std::sync::Arc;

/// The version of DataFusion that this module is built on.
pub use datafusion;
use datafusion::common::plan_datafusion_err;
use datafusion::error::Result;
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::{Expr, SortExpr};
use datafusion::physical_planner::ExtensionPlanner;
use datafusion::prelude::{DataFrame, SessionContext};
pub use print::Style;
pub use session::{DeferredQuery, Session};
use slicesort_engine::spill::Budget;
pub use slicesort_udfs::hierarchy::HierarchySpec;
pub use slicesort_udfs::sort_nested;
use slicesort_udfs::{hierarchy, statement};
#[doc(hidden)]
pub use slicesort_udfs::{mistyped_in, with_mistyped};

use crate::Options;

/// The most bytes that a batch of several rows should hold.
fn batch_bytes(budget: Budget) -> usize {
    (budget.memory_bytes() / 128).min(64 << 20)
}

mod sealed {
    pub trait Sealed {}
    impl Sealed for super::SessionStateBuilder {}
    impl Sealed for super::DataFrame {}
}

/// Adds slicesort to a DataFusion session.
pub trait SessionStateBuilderExt: sealed::Sealed {
    /// Adds `ORDER BY HIERARCHY`, the table functions and the XML format.
    ///
    /// Call it after `with_config`, `with_query_planner` and the other methods that replace what a
    /// builder has. The operators use the session's memory pool, temporary folder and object
    /// stores. Warnings go to the `log` crate.
    #[must_use]
    fn with_slicesort(self) -> Self;
}

impl SessionStateBuilderExt for SessionStateBuilder {
    fn with_slicesort(self) -> Self {
        let files = Arc::new(files::SessionFiles::logging(Options::new()));
        slicesort_udfs::register(self, files, slicesort_udfs::KeepOrder::default())
    }
}

/// Hierarchies for data frames, in a session that has [slicesort](SessionStateBuilderExt).
pub trait DataFrameExt: sealed::Sealed + Sized {
    /// Puts each row before its descendants. Siblings follow `siblings`, and then their ids.
    ///
    /// # Errors
    ///
    /// A planning error if an expression does not fit the frame. A cycle or a repeated id shows
    /// only when the frame runs.
    fn sort_hierarchy(self, id: Expr, parent: Expr, siblings: Vec<SortExpr>) -> Result<Self>;

    /// The rows in the order of the hierarchy `spec`, with the columns that it adds.
    ///
    /// ```
    /// use slicesort::operators::{TreeAggregate, TreeFunction, TreeScope};
    /// use slicesort::sql::datafusion::prelude::{col, lit};
    /// use slicesort::sql::{DataFrameExt, HierarchySpec, Session};
    ///
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let session = Session::new(&slicesort::Options::new())?;
    /// let rows = "SELECT * FROM (VALUES (1, NULL, 9), (2, 1, 5), (3, 2, 4)) t (id, boss, pay)";
    /// let payroll = TreeAggregate::new(TreeScope::Subtree, TreeFunction::Sum, col("pay"), "payroll");
    /// let spec = HierarchySpec::new(col("id"), col("boss"))
    ///     .with_start(col("id").eq(lit(2)))
    ///     .with_aggregate(payroll);
    /// let team = session.context().sql(rows).await?.hierarchy_nodes(spec)?;
    /// assert_eq!(team.filter(col("payroll").eq(lit(9)))?.count().await?, 1);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// A planning error if an expression does not fit the frame, or an aggregate its values. A flaw
    /// of the rows shows only when the frame runs.
    fn hierarchy_nodes(self, spec: HierarchySpec) -> Result<Self>;

    /// A row for each repeated id, orphan, cycle and null id. Of `spec`, only the id, the parent and
    /// the number of parents count.
    ///
    /// # Errors
    ///
    /// A planning error if the id or the parent does not fit the frame.
    fn hierarchy_check(self, spec: HierarchySpec) -> Result<Self>;
}

impl DataFrameExt for DataFrame {
    fn sort_hierarchy(self, id: Expr, parent: Expr, mut siblings: Vec<SortExpr>) -> Result<Self> {
        siblings.insert(0, hierarchy::hierarchy(id, parent).sort(true, false));
        self.sort(siblings)
    }

    fn hierarchy_nodes(self, spec: HierarchySpec) -> Result<Self> {
        let (state, input) = self.into_parts();
        Ok(Self::new(state, spec.over(input)?))
    }

    fn hierarchy_check(self, spec: HierarchySpec) -> Result<Self> {
        let (state, input) = self.into_parts();
        Ok(Self::new(state, spec.check_of(input)?))
    }
}

/// As [`SessionContext::sql`], but it also reads a bare `ORDER BY HIERARCHY` and `CONNECT BY`, and
/// refuses the clauses that DataFusion would ignore.
///
/// # Errors
///
/// A parsing or planning error unless `sql` is exactly one valid statement, and any error of a
/// statement that runs at once, such as `CREATE TABLE`.
pub async fn query(context: &SessionContext, sql: &str) -> Result<DataFrame> {
    let state = context.state();
    let [only] = statement::parse(sql, &state)?.try_into().map_err(|all: Vec<_>| {
        plan_datafusion_err!("a query is one statement, not {}", all.len())
    })?;
    context.execute_logical_plan(statement::plan(only, &state).await?).await
}

/// The planner of hierarchies. A query planner of your own needs it where one query has both a
/// hierarchy and your nodes.
pub fn extension_planner() -> Arc<dyn ExtensionPlanner + Send + Sync> {
    Arc::new(hierarchy::HierarchyPlanner)
}
