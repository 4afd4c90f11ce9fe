//! CSV and JSON as a format of DataFusion's `ListingTable`.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{GetExt, Statistics, internal_datafusion_err};
use datafusion::datasource::file_format::csv::CsvFormat;
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::datasource::file_format::json::JsonFormat;
use datafusion::datasource::file_format::{FileFormat, FileFormatFactory};
use datafusion::datasource::physical_plan::{
    FileScanConfig, FileScanConfigBuilder, FileSinkConfig, FileSource,
};
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::table_schema::TableSchema;
use datafusion::error::Result;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::physical_expr::LexRequirement;
use datafusion::physical_plan::ExecutionPlan;
use object_store::{ObjectMeta, ObjectStore};
use parking_lot::Mutex;
use slicesort_operators::distributed::Cluster;
use slicesort_udfs::with_mistyped;
use slicesort_xml::Compression;

use super::scan::{TextSource, path_of};
use super::survey::{TextFindings, Typing, survey};
use super::values::can_lose;
use super::{Dialect, TableReader};

/// The format of one table. Its clones share what the survey of that table has found.
#[derive(Debug, Clone)]
pub(in crate::sql) struct TextFormat {
    reader: Arc<TableReader>,
    /// The store that has the files.
    root: ObjectStoreUrl,
    typing: Typing,
    /// What the survey has found. There is none if the columns are declared.
    findings: Arc<Mutex<Option<TextFindings>>>,
}

impl TextFormat {
    pub fn new(reader: Arc<TableReader>, root: ObjectStoreUrl, typing: Typing) -> Self {
        Self { reader, root, typing, findings: Arc::default() }
    }

    /// `table`, which has this format, such that a query is warned of text that holds numbers.
    pub fn with_warnings(&self, table: Arc<dyn TableProvider>) -> Arc<dyn TableProvider> {
        let findings = self.findings.lock();
        with_mistyped(table, findings.iter().flat_map(|found| found.mistyped.clone()).collect())
    }

    /// DataFusion's own format with the same options.
    fn stock(&self) -> Box<dyn FileFormat> {
        match &self.reader.dialect {
            Dialect::Csv { options, .. } => {
                Box::new(CsvFormat::default().with_options((**options).clone()))
            }
            Dialect::Json(options) => Box::new(JsonFormat::default().with_options(options.clone())),
        }
    }

    /// The format of a scan that a cluster can run, if that gives the same rows from plain files.
    fn portable(&self, scan: &FileScanConfig) -> Option<CsvFormat> {
        let Dialect::Csv { options, .. } = &self.reader.dialect else { return None };
        let fields = scan.file_source().table_schema().file_schema().fields();
        let delimiter = match &*self.findings.lock() {
            Some(TextFindings { is_irregular: false, delimiters, .. }) if delimiters.len() == 1 => {
                delimiters[0]
            }
            None if !fields.iter().any(|field| can_lose(field.data_type())) => options.delimiter,
            _ => return None,
        };
        Some(CsvFormat::default().with_options((**options).clone()).with_delimiter(delimiter))
    }

    fn is_named_compressed(&self, scan: &FileScanConfig) -> bool {
        let mut files = scan.file_groups.iter().flat_map(|group| group.iter());
        self.compression_type().is_some_and(|given| given.is_compressed())
            || files.any(|file| {
                Compression::of_path(Path::new(file.path().as_ref())) != Compression::None
            })
    }

    /// Whether every line break is taken to be between two records.
    fn is_in_lines(&self) -> bool {
        match &self.reader.dialect {
            Dialect::Csv { options, .. } => options.newlines_in_values != Some(true),
            Dialect::Json(options) => {
                let findings = self.findings.lock();
                options.newline_delimited
                    && findings.as_ref().is_none_or(|found| !found.is_irregular)
            }
        }
    }
}

#[async_trait]
impl FileFormat for TextFormat {
    fn get_ext(&self) -> String {
        self.stock().get_ext()
    }

    fn get_ext_with_compression(&self, compression: &FileCompressionType) -> Result<String> {
        self.stock().get_ext_with_compression(compression)
    }

    fn compression_type(&self) -> Option<FileCompressionType> {
        self.stock().compression_type()
    }

    async fn infer_schema(
        &self,
        _: &dyn Session,
        _: &Arc<dyn ObjectStore>,
        files: &[ObjectMeta],
    ) -> Result<SchemaRef> {
        let paths = files.iter().map(|file| path_of(&self.root, &file.location));
        let mut paths = paths.collect::<Result<Vec<_>>>()?;
        paths.sort();
        let so_far = self.findings.lock().take().unwrap_or_default();
        let (schema, findings) =
            survey(Arc::clone(&self.reader), paths, self.typing, so_far).await?;
        *self.findings.lock() = Some(findings);
        Ok(schema)
    }

    async fn infer_stats(
        &self,
        _: &dyn Session,
        _: &Arc<dyn ObjectStore>,
        schema: SchemaRef,
        _: &ObjectMeta,
    ) -> Result<Statistics> {
        Ok(Statistics::new_unknown(&schema))
    }

    async fn create_physical_plan(
        &self,
        state: &dyn Session,
        scan: FileScanConfig,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let is_plain = !self.is_named_compressed(&scan);
        let has_cluster = state.config().get_extension::<Cluster>().is_some();
        if let Some(stock) = self.portable(&scan).filter(|_| has_cluster && is_plain) {
            return stock.create_physical_plan(state, scan).await;
        }
        let is_local = self.root == ObjectStoreUrl::local_filesystem();
        let is_divisible = is_local && is_plain && self.is_in_lines();
        let (reader, schema) =
            (Arc::clone(&self.reader), scan.file_source().table_schema().clone());
        let source = TextSource::new(
            reader,
            self.root.clone(),
            schema,
            self.findings.lock().as_ref(),
            is_divisible,
        );
        let source =
            scan.file_source().projection().map(|columns| source.try_pushdown_projection(columns));
        let source = source.transpose()?.flatten();
        let source =
            source.ok_or_else(|| internal_datafusion_err!("a scan of text has its columns"))?;
        Ok(DataSourceExec::from_data_source(
            FileScanConfigBuilder::from(scan).with_source(source).build(),
        ))
    }

    async fn create_writer_physical_plan(
        &self,
        input: Arc<dyn ExecutionPlan>,
        state: &dyn Session,
        sink: FileSinkConfig,
        order: Option<LexRequirement>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.stock().create_writer_physical_plan(input, state, sink, order).await
    }

    fn file_source(&self, schema: TableSchema) -> Arc<dyn FileSource> {
        self.stock().file_source(schema)
    }
}

impl GetExt for TextFormat {
    fn get_ext(&self) -> String {
        FileFormat::get_ext(self)
    }
}

/// Hands the format to DataFusion's `CREATE EXTERNAL TABLE`. The options are in it already.
impl FileFormatFactory for TextFormat {
    fn create(&self, _: &dyn Session, _: &HashMap<String, String>) -> Result<Arc<dyn FileFormat>> {
        Ok(Arc::new(self.clone()))
    }

    fn default(&self) -> Arc<dyn FileFormat> {
        Arc::new(self.clone())
    }
}
