//! CSV and JSON that is opened by its address, as that was written, and read from start to end.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::plan_err;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfigBuilder};
use datafusion::datasource::source::DataSourceExec;
use datafusion::error::Result;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::logical_expr::{CreateExternalTable, Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use slicesort_operators::distributed::Cluster;
use slicesort_udfs::{Host, with_mistyped};

use super::TableReader;
use super::scan::{Address, TextSource};
use super::survey::{TextFindings, Typing, survey};
use crate::input::WILDCARDS;
use crate::output::is_pipe;
use crate::sql::files::plain_path;
use crate::threads::unblock;
use crate::urls::{is_on_web, is_url, shown};

pub(in crate::sql) struct StreamTable {
    reader: Arc<TableReader>,
    addresses: Vec<String>,
    schema: SchemaRef,
    /// What the survey has found. There is none if the columns are declared.
    findings: Option<TextFindings>,
    definition: Option<String>,
}

impl StreamTable {
    /// Whether `path` is a web address, a pipe or one object of a store.
    pub async fn can_read(
        path: &str,
        reader: &Arc<TableReader>,
        state: &dyn Session,
    ) -> Result<bool> {
        if is_on_web(path) || is_pipe(&plain_path(path)) {
            return Ok(true);
        }

        // Executors read the files that have been listed for them.
        let has_cluster = state.config().get_extension::<Cluster>().is_some();
        if !is_url(plain_path(path))
            || has_cluster
            || path.ends_with('/')
            || path.contains(WILDCARDS)
        {
            return Ok(false);
        }
        // The name of a prefix need not end in a slash.
        let (reader, path) = (Arc::clone(reader), path.to_owned());
        unblock(move || Ok(reader.files.open(&path, None, &reader.runtime).is_ok())).await
    }

    /// The table at `addresses`, which a `command` may have declared.
    pub async fn table(
        reader: Arc<TableReader>,
        addresses: Vec<String>,
        command: Option<&CreateExternalTable>,
    ) -> Result<Arc<dyn TableProvider>> {
        let declared = command.map(|command| Arc::clone(command.schema.inner()));
        let (schema, findings) = match declared.filter(|schema| !schema.fields().is_empty()) {
            Some(schema) => (schema, None),
            None => {
                if let Some(pipe) = addresses.iter().find(|path| is_pipe(&plain_path(path))) {
                    return plan_err!(
                        "{pipe} can be read only once; declare its columns in CREATE EXTERNAL TABLE, or save it as a file"
                    );
                }
                let typing = command.map_or(Typing::Exact, |_| Typing::DataFusion);
                let (schema, findings) =
                    survey(Arc::clone(&reader), addresses.clone(), typing, TextFindings::default())
                        .await?;
                (schema, Some(findings))
            }
        };
        let mistyped = findings.iter().flat_map(|found| found.mistyped.clone()).collect();
        let definition = command.and_then(|command| command.definition.clone());
        Ok(with_mistyped(
            Arc::new(Self { reader, addresses, schema, findings, definition }),
            mistyped,
        ))
    }

    fn names(&self) -> impl Iterator<Item = String> {
        self.addresses.iter().map(|address| shown(address))
    }
}

/// Shows the addresses without their secrets.
impl fmt::Debug for StreamTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.names()).finish()
    }
}

#[async_trait]
impl TableProvider for StreamTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn get_table_definition(&self) -> Option<&str> {
        self.definition.as_deref()
    }

    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let files = self.names().zip(&self.addresses).map(|(name, address)| {
            PartitionedFile::new(name, 0).with_extension(Address(address.clone()))
        });
        let (reader, findings) = (Arc::clone(&self.reader), self.findings.as_ref());
        // A scan must name a store, though this one uses none.
        let root = ObjectStoreUrl::local_filesystem();
        let source = TextSource::new(reader, root.clone(), self.schema().into(), findings, false);
        let scan = FileScanConfigBuilder::new(root, Arc::new(source))
            .with_file_group(FileGroup::new(files.collect()))
            .with_projection_indices(projection.cloned())?
            .with_limit(limit);
        Ok(DataSourceExec::from_data_source(scan.build()))
    }
}
