//! How a table tells which of its text columns hold numbers or dates.
//!
//! The metadata of its fields would not do, since that goes into the files that users write.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::error::Result;
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use slicesort_operators::nested::Mistyped;

/// Wraps `table` so that a query gets a warning if it orders, compares or aggregates one of
/// `columns`.
pub fn with_mistyped(
    table: Arc<dyn TableProvider>,
    columns: Vec<Mistyped>,
) -> Arc<dyn TableProvider> {
    if columns.is_empty() { table } else { Arc::new(WithMistyped { table, columns }) }
}

/// The table inside the wrapper of [`with_mistyped`], or `table` itself if it has none.
pub fn without_mistyped(table: &dyn TableProvider) -> &dyn TableProvider {
    table.downcast_ref::<WithMistyped>().map_or(table, |outer| &*outer.table)
}

/// The columns that [`with_mistyped`] was given for `table`.
pub(super) fn mistyped_of(table: &dyn TableProvider) -> &[Mistyped] {
    table.downcast_ref::<WithMistyped>().map_or(&[][..], |table| &table.columns[..])
}

/// A table that does all that its inner one does, and also knows its mistyped columns.
#[derive(Debug)]
struct WithMistyped {
    table: Arc<dyn TableProvider>,
    columns: Vec<Mistyped>,
}

#[async_trait]
impl TableProvider for WithMistyped {
    fn schema(&self) -> SchemaRef {
        self.table.schema()
    }

    fn table_type(&self) -> TableType {
        self.table.table_type()
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        self.table.supports_filters_pushdown(filters)
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.table.scan(session, projection, filters, limit).await
    }

    async fn insert_into(
        &self,
        session: &dyn Session,
        input: Arc<dyn ExecutionPlan>,
        operation: InsertOp,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.table.insert_into(session, input, operation).await
    }
}
