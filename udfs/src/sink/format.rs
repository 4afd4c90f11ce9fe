//! A sink as a file format, which is how `COPY` finds its writer.

use std::collections::HashMap;
use std::fmt::Debug;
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
use datafusion::datasource::sink::{DataSink, DataSinkExec};
use datafusion::datasource::table_schema::TableSchema;
use datafusion::error::Result;
use datafusion::physical_expr::LexRequirement;
use datafusion::physical_plan::ExecutionPlan;
use object_store::{ObjectMeta, ObjectStore};

/// Makes the sink for each `COPY` to a kind of file.
pub(crate) trait SinkFactory: Debug + Send + Sync {
    /// The usual extension of such files.
    fn extension(&self) -> String;

    /// The sink for the rows and the file of `config`, given the statement's `options`.
    fn create(
        &self,
        config: FileSinkConfig,
        options: &HashMap<String, String>,
        session: &dyn Session,
    ) -> Result<Arc<dyn DataSink>>;
}

/// A file format that only writes. It cannot serve a listing table, since several documents are read
/// as one.
#[derive(Debug, Clone)]
pub(crate) struct SinkFormat {
    sinks: Arc<dyn SinkFactory>,
    options: HashMap<String, String>,
}

impl SinkFormat {
    pub fn new(sinks: impl SinkFactory + 'static) -> Self {
        Self { sinks: Arc::new(sinks), options: HashMap::new() }
    }
}

fn cannot_list<T>() -> Result<T> {
    plan_err!("XML is read by read_xml('path'), or by CREATE EXTERNAL TABLE ... STORED AS XML")
}

impl GetExt for SinkFormat {
    fn get_ext(&self) -> String {
        self.sinks.extension()
    }
}

impl FileFormatFactory for SinkFormat {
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
impl FileFormat for SinkFormat {
    fn get_ext(&self) -> String {
        GetExt::get_ext(self)
    }

    fn get_ext_with_compression(&self, compression: &FileCompressionType) -> Result<String> {
        Ok(self.sinks.extension() + &compression.get_ext())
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
        session: &dyn Session,
        config: FileSinkConfig,
        order: Option<LexRequirement>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let config = FileSinkConfig { output_schema: input.schema(), ..config };
        Ok(Arc::new(DataSinkExec::new(
            input,
            self.sinks.create(config, &self.options, session)?,
            order,
        )))
    }
}
