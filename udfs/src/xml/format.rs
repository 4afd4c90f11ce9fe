//! XML as a file format, which is how `COPY` finds its writer.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::{GetExt, Statistics, plan_err};
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::datasource::file_format::{FileFormat, FileFormatFactory};
use datafusion::datasource::physical_plan::{
    FileScanConfig, FileSinkConfig, FileSource, JsonSource,
};
use datafusion::datasource::sink::DataSinkExec;
use datafusion::datasource::table_schema::TableSchema;
use datafusion::error::Result;
use datafusion::physical_expr::LexRequirement;
use datafusion::physical_plan::ExecutionPlan;
use object_store::{ObjectMeta, ObjectStore};

use super::write::{OPTIONS, XmlSink};
use crate::Host;
use crate::arguments::Arguments;

/// The file format `XML`, which only writes. It cannot serve a listing table, since several
/// documents are read as one.
#[derive(Debug, Clone)]
pub(super) struct XmlFormat {
    host: Arc<dyn Host>,
    options: HashMap<String, String>,
}

impl XmlFormat {
    pub fn new(host: Arc<dyn Host>) -> Self {
        Self { host, options: HashMap::new() }
    }
}

fn cannot_list<T>() -> Result<T> {
    plan_err!("XML is read by read_xml('path'), or by CREATE EXTERNAL TABLE ... STORED AS XML")
}

impl GetExt for XmlFormat {
    fn get_ext(&self) -> String {
        "xml".to_owned()
    }
}

impl FileFormatFactory for XmlFormat {
    fn create(
        &self,
        _: &dyn Session,
        options: &HashMap<String, String>,
    ) -> Result<Arc<dyn FileFormat>> {
        Ok(Arc::new(Self { options: options.clone(), ..self.clone() }))
    }

    fn default(&self) -> Arc<dyn FileFormat> {
        Arc::new(self.clone())
    }
}

#[async_trait]
impl FileFormat for XmlFormat {
    fn get_ext(&self) -> String {
        GetExt::get_ext(self)
    }

    fn get_ext_with_compression(&self, compression: &FileCompressionType) -> Result<String> {
        Ok(format!("xml{}", compression.get_ext()))
    }

    fn compression_type(&self) -> Option<FileCompressionType> {
        None
    }

    async fn infer_schema(
        &self,
        _: &dyn Session,
        _: &Arc<dyn ObjectStore>,
        _: &[ObjectMeta],
    ) -> Result<SchemaRef> {
        cannot_list()
    }

    async fn infer_stats(
        &self,
        _: &dyn Session,
        _: &Arc<dyn ObjectStore>,
        _: SchemaRef,
        _: &ObjectMeta,
    ) -> Result<Statistics> {
        cannot_list()
    }

    async fn create_physical_plan(
        &self,
        _: &dyn Session,
        _: FileScanConfig,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        cannot_list()
    }

    /// A stand-in, since this method cannot fail. No plan is ever made of it.
    fn file_source(&self, schema: TableSchema) -> Arc<dyn FileSource> {
        Arc::new(JsonSource::new(schema))
    }

    async fn create_writer_physical_plan(
        &self,
        input: Arc<dyn ExecutionPlan>,
        _: &dyn Session,
        config: FileSinkConfig,
        order: Option<LexRequirement>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        if !config.table_partition_cols.is_empty() {
            return plan_err!("XML is written as one document, so COPY cannot be PARTITIONED BY");
        }
        let options = Arguments::of_options(&OPTIONS, &self.options)?;
        let sink = XmlSink::try_new(
            config.original_url,
            input.schema(),
            &options,
            Arc::clone(&self.host),
        )?;
        Ok(Arc::new(DataSinkExec::new(input, Arc::new(sink), order)))
    }
}
