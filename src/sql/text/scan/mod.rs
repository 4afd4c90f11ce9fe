//! The scan of CSV and JSON files, as a source for DataFusion's `DataSourceExec`.

mod csv;
mod json;

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow::datatypes::SchemaRef;
use arrow::error::ArrowError;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{
    FileOpenFuture, FileOpener, FileScanConfig, FileSource,
};
use datafusion::datasource::projection::{ProjectionOpener, SplitProjection};
use datafusion::datasource::table_schema::TableSchema;
use datafusion::error::Result;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_plan::PhysicalExpr;
use datafusion::physical_plan::execution_plan::apply_expression_roots;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use futures::{FutureExt, StreamExt};
use object_store::ObjectStore;
use object_store::local::LocalFileSystem;
use object_store::path::Path as Key;
use slicesort_engine::Failure;

use super::file::TextFile;
use super::survey::TextFindings;
use super::values::{self, DayCounts};
use super::{Dialect, TableReader};
use crate::Error;
use crate::sql::batch_bytes;

/// An extension of a `PartitionedFile` that is in no store: its path or address, as it was written.
pub(super) struct Address(pub String);

/// The path or URL by which an input opens the listed file `key` of the store at `root`.
pub(super) fn path_of(root: &ObjectStoreUrl, key: &Key) -> Result<String> {
    if *root != ObjectStoreUrl::local_filesystem() {
        return Ok(format!("{root}{key}"));
    }
    let path = LocalFileSystem::new().path_to_filesystem(key)?;
    let here = std::env::current_dir().unwrap_or_default();
    Ok(path.strip_prefix(here).unwrap_or(&path).to_string_lossy().into_owned())
}

#[derive(Clone)]
pub(in crate::sql) struct TextSource {
    reader: Arc<TableReader>,
    /// The store that has the files which have no [`Address`].
    root: ObjectStoreUrl,
    schema: TableSchema,
    projection: SplitProjection,
    /// Whether the files are local, and may be read in ranges of lines.
    is_divisible: bool,
    /// The lengths of the rows, if the files have been surveyed.
    pub row_bytes: Option<RowBytes>,
    batch_rows: usize,
    metrics: ExecutionPlanMetricsSet,
}

#[derive(Clone, Copy)]
pub(in crate::sql) struct RowBytes {
    pub mean: usize,
    pub longest: usize,
}

impl TextSource {
    pub(super) fn new(
        reader: Arc<TableReader>,
        root: ObjectStoreUrl,
        schema: TableSchema,
        findings: Option<&TextFindings>,
        is_divisible: bool,
    ) -> Self {
        Self {
            reader,
            root,
            projection: SplitProjection::unprojected(&schema),
            schema,
            is_divisible,
            row_bytes: findings.map(|found| RowBytes {
                mean: found.bytes / found.rows.max(1),
                longest: found.longest_row_bytes,
            }),
            batch_rows: 1,
            metrics: ExecutionPlanMetricsSet::new(),
        }
    }
}

impl FileSource for TextSource {
    fn create_file_opener(
        &self,
        _: Arc<dyn ObjectStore>,
        _: &FileScanConfig,
        _: usize,
    ) -> Result<Arc<dyn FileOpener>> {
        let (file_schema, columns) = (self.schema.file_schema(), &self.projection.file_indices);
        let scan = TextScan {
            reader: Arc::clone(&self.reader),
            root: self.root.clone(),
            file_columns: file_schema.fields().len(),
            is_surveyed: self.row_bytes.is_some(),
            columns: columns.clone(),
            schema: Arc::new(file_schema.project(columns)?),
            batch_rows: self.batch_rows,
            batch_bytes: batch_bytes(self.reader.files.options.budget().map_err(Error::into_plan)?),
        };
        ProjectionOpener::try_new(self.projection.clone(), Arc::new(scan), file_schema)
    }

    fn table_schema(&self) -> &TableSchema {
        &self.schema
    }

    fn with_batch_size(&self, batch_rows: usize) -> Arc<dyn FileSource> {
        Arc::new(Self { batch_rows, ..self.clone() })
    }

    fn projection(&self) -> Option<&ProjectionExprs> {
        Some(&self.projection.source)
    }

    fn try_pushdown_projection(
        &self,
        outer: &ProjectionExprs,
    ) -> Result<Option<Arc<dyn FileSource>>> {
        let merged = self.projection.source.try_merge(outer)?;
        let projection = SplitProjection::new(self.schema.file_schema(), &merged);
        Ok(Some(Arc::new(Self { projection, ..self.clone() })))
    }

    fn metrics(&self) -> &ExecutionPlanMetricsSet {
        &self.metrics
    }

    fn file_type(&self) -> &str {
        match self.reader.dialect {
            Dialect::Csv { .. } => "csv",
            Dialect::Json(_) => "json",
        }
    }

    fn supports_repartitioning(&self) -> bool {
        self.is_divisible
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        apply_expression_roots(self.projection.source.iter(), visit)
    }
}

/// What one partition reads of each of its files.
#[derive(Clone)]
struct TextScan {
    reader: Arc<TableReader>,
    root: ObjectStoreUrl,
    file_columns: usize,
    is_surveyed: bool,
    /// The columns that are read, and their fields.
    columns: Vec<usize>,
    schema: SchemaRef,
    /// A batch ends with the row that reaches either.
    batch_rows: usize,
    batch_bytes: usize,
}

/// The lines that start in `range` of the plain local file at `path`.
struct FilePart<'a> {
    path: &'a str,
    range: Range<u64>,
}

type TextBatches = Box<dyn Iterator<Item = Result<RecordBatch, Failure>>>;

impl FileOpener for TextScan {
    fn open(&self, file: PartitionedFile) -> Result<FileOpenFuture> {
        let path = match file.extension::<Address>() {
            Some(Address(address)) => address.clone(),
            None => path_of(&self.root, &file.object_meta.location)?,
        };
        let range = Some(file.range()).filter(|range| *range != (0, file.object_meta.size));
        let scan = self.clone();
        let start = async move {
            let mut stream = RecordBatchReceiverStreamBuilder::new(Arc::clone(&scan.schema), 1);
            let sender = stream.tx();
            stream.spawn_blocking(move || {
                for batch in scan.batches(&path, range.map(|(start, end)| start..end))? {
                    // Not Tokio's own wait, which a forked process does not survive.
                    if futures::executor::block_on(sender.send(Ok(batch?))).is_err() {
                        break;
                    }
                }
                Ok(())
            });
            Ok(stream.build().boxed())
        };
        Ok(start.boxed())
    }
}

impl TextScan {
    fn batches(self, path: &str, range: Option<Range<u64>>) -> Result<TextBatches> {
        let (reader, file) = (Arc::clone(&self.reader), TextFile::open(path, &self.reader)?);
        let part = range.map(|range| FilePart { path, range });
        Ok(match &reader.dialect {
            Dialect::Csv { options, has_delimiter } => {
                csv::batches(self, file, options, *has_delimiter, part)?
            }
            Dialect::Json(_) => json::batches(self, file, part)?,
        })
    }

    /// The batch of `rows` rows whose columns are `texts`, with each text read as its column's
    /// type.
    fn typed(
        &self,
        texts: &[ArrayRef],
        rows: usize,
        days: DayCounts,
    ) -> Result<RecordBatch, ArrowError> {
        let columns = texts.iter().zip(self.schema.fields());
        let columns = columns.map(|(texts, field)| values::read(texts, field, days));
        RecordBatch::try_new_with_options(
            Arc::clone(&self.schema),
            columns.collect::<Result<_, _>>()?,
            &RecordBatchOptions::new().with_row_count(Some(rows)),
        )
    }
}

/// Whether `part` is not the file's first. Only its content shows that a file cannot be divided,
/// and then the first part stands for all of it.
fn is_left_to_first(part: &Option<FilePart>) -> bool {
    part.as_ref().is_some_and(|part| part.range.start > 0)
}

fn message_of(error: ArrowError) -> String {
    match error {
        ArrowError::ParseError(message)
        | ArrowError::JsonError(message)
        | ArrowError::InvalidArgumentError(message) => message,
        other => other.to_string(),
    }
}
