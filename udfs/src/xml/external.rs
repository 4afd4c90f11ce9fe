//! `CREATE EXTERNAL TABLE ... STORED AS XML`, whose options are the arguments of `read_xml`.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider, TableProviderFactory};
use datafusion::common::plan_err;
use datafusion::datasource::{ViewTable, provider_as_source};
use datafusion::error::Result;
use datafusion::logical_expr::{CreateExternalTable, LogicalPlanBuilder, cast, ident};

use super::READ_XML;
use super::tables::XmlTable;
use crate::Host;
use crate::arguments::Arguments;

#[derive(Debug)]
pub(super) struct ExternalTables(pub Arc<dyn Host>);

#[async_trait]
impl TableProviderFactory for ExternalTables {
    async fn create(
        &self,
        state: &dyn Session,
        command: &CreateExternalTable,
    ) -> Result<Arc<dyn TableProvider>> {
        if !command.table_partition_cols.is_empty()
            || !command.order_exprs.is_empty()
            || command.unbounded
        {
            return plan_err!("an XML table takes no PARTITIONED BY, WITH ORDER or UNBOUNDED");
        }
        let mut arguments = Arguments::of_options(&READ_XML, &command.options)?
            .with("path", command.locations.clone())?;
        let declared = command.schema.fields();
        // Declared types are cast from the text, so that a column of `007` can be either.
        if !declared.is_empty() && arguments.all("schema").is_empty() {
            arguments = arguments.with("all_text", vec![true.to_string()])?;
        }
        let table =
            Arc::new(XmlTable::rows(&arguments, Arc::clone(&self.0), state.task_ctx()).await?);
        if declared.is_empty() {
            return Ok(table);
        }

        let found = Arc::clone(&table.schema);
        let columns = declared.iter().map(|field| {
            // SQL has lowered the name, and no two columns differ only in case.
            let mut names = found.fields().iter().map(|found| found.name());
            let name = names
                .find(|name| name.to_lowercase() == field.name().to_lowercase())
                .unwrap_or(field.name());
            cast(ident(name), field.data_type().clone()).alias(field.name())
        });
        let scan = LogicalPlanBuilder::scan(command.name.clone(), provider_as_source(table), None)?;
        Ok(Arc::new(ViewTable::new(scan.project(columns)?.build()?, command.definition.clone())))
    }
}
