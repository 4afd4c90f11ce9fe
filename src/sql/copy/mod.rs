//! `COPY` and `INSERT INTO`, which write as every command does: whole or not at all.
//!
//! DataFusion's writers encode the rows. They write into a [`Staging`], which they take for an object
//! store, and which is committed once the last row has come.

mod partitions;
mod staging;

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use arrow::ipc::writer::StreamWriter;
use async_trait::async_trait;
use datafusion::common::plan_err;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::listing::{ListingTable, ListingTableUrl};
use datafusion::datasource::sink::{DataSink, DataSinkExec};
use datafusion::datasource::source_as_provider;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::dml::CopyTo;
use datafusion::logical_expr::{DmlStatement, LogicalPlan, WriteOp};
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan};
use futures::TryStreamExt;
use object_store::path::Path as Key;
use slicesort_common::printable;
use slicesort_engine::spill::Budget;
use slicesort_operators::data::table::with_shared_dictionaries;
use slicesort_udfs::without_mistyped;
use slicesort_xml::Compression;
use staging::Staging;

use super::file_name::ending_of;
use super::files::SessionFiles;
use crate::Error;
use crate::output::is_stream;
use crate::urls::shown;

const ONE_FILE: &str = "single_file_output";
const KEEPS_COLUMNS: &str = "execution.keep_partition_by_columns";
/// Where DataFusion believes a `COPY` to go. It would read a real path as a glob, or decode it.
const NOWHERE: &str = "file:///output";

/// Where a statement writes.
#[derive(Debug, Clone)]
pub(super) struct CopyTarget {
    path: PathBuf,
    /// The key that DataFusion writes to, or under.
    base: Key,
    /// For one file, how it is compressed here. `None` for a folder.
    file: Option<Compression>,
    format: CopyFormat,
    partition_by: Vec<String>,
    budget: Budget,
    temp_dir: PathBuf,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum CopyFormat {
    ArrowFile,
    ArrowStream,
    Other,
}

impl CopyTarget {
    /// The target of `plan`, if that writes files through DataFusion. A `COPY` is then pointed at
    /// [`NOWHERE`].
    pub fn take(plan: &mut LogicalPlan, files: &SessionFiles) -> Result<Option<Self>> {
        match plan {
            LogicalPlan::Analyze(analyze) => Self::take(Arc::make_mut(&mut analyze.input), files),
            LogicalPlan::Copy(copy) if !is_written_by_host(copy) => {
                Self::of_copy(copy, files).map(Some)
            }
            LogicalPlan::Dml(DmlStatement { op: WriteOp::Insert(_), target, .. }) => {
                let table = source_as_provider(target)?;
                without_mistyped(&*table)
                    .downcast_ref()
                    .map(|table| Self::of_table(table, files))
                    .transpose()
            }
            _ => Ok(None),
        }
    }

    fn of_copy(copy: &mut CopyTo, files: &SessionFiles) -> Result<Self> {
        let (path, name) = (files.locate(&copy.output_url), &copy.output_url);
        let is_file = match copy.options.get(ONE_FILE) {
            Some(given) => given.trim() == "true",
            None => path.extension().is_some() && !name.ends_with('/') || is_stream(&path),
        };
        let is_file = is_file && copy.partition_by.is_empty();
        let written_as = copy.file_type.get_ext();
        let format = match &*written_as {
            "arrow" if is_file && ending_of(name).extension == "arrows" => CopyFormat::ArrowStream,
            "arrow" => CopyFormat::ArrowFile,
            _ => CopyFormat::Other,
        };
        let is_plain = (format == CopyFormat::ArrowStream
            || ["csv", "json"].contains(&&*written_as))
            && !copy.options.keys().any(|option| option.ends_with("compression"));
        let mut compression =
            if is_plain { Compression::of_path(&path) } else { Compression::None };
        // Only DataFusion's compressors have levels, and only they reach the files of a folder.
        let has_level = copy.options.contains_key("format.compression_level");
        if compression != Compression::None && (!is_file || has_level) {
            let codec = ending_of(name).compression.get_variant().to_string();
            copy.options.insert("format.compression".to_owned(), codec);
            compression = Compression::None;
        }
        let columns = copy.input.schema().fields();
        if !columns.is_empty() && columns.iter().all(|one| copy.partition_by.contains(one.name())) {
            // A file without columns could not say how many rows it has.
            if written_as != "parquet" && !copy.options.contains_key(KEEPS_COLUMNS) {
                return plan_err!(
                    "PARTITIONED BY leaves no column for the files; select one more, or write Parquet"
                );
            }
            copy.options.entry(KEEPS_COLUMNS.to_owned()).or_insert(true.to_string());
        }
        copy.options.entry(ONE_FILE.to_owned()).or_insert(is_file.to_string());
        copy.output_url = NOWHERE.to_owned();
        let base = ListingTableUrl::parse(NOWHERE)?.prefix().clone();
        let (file, partition_by) = (is_file.then_some(compression), copy.partition_by.clone());
        let (budget, temp_dir) = resources(files)?;
        Ok(Self { path, base, file, format, partition_by, budget, temp_dir })
    }

    fn of_table(table: &ListingTable, files: &SessionFiles) -> Result<Self> {
        let (url, options) = (&table.table_paths()[0], table.options());
        let path = match url.scheme() {
            "file" => format!("/{}", url.prefix()),
            _ => format!("{}{}", url.object_store(), url.prefix()),
        };
        let (budget, temp_dir) = resources(files)?;
        Ok(Self {
            path: path.into(),
            base: url.prefix().clone(),
            file: None,
            format: if options.format.get_ext() == "arrow" {
                CopyFormat::ArrowFile
            } else {
                CopyFormat::Other
            },
            partition_by: options
                .table_partition_cols
                .iter()
                .map(|(name, _)| name.clone())
                .collect(),
            budget,
            temp_dir,
        })
    }

    /// Has the writer in `plan` write here.
    pub fn direct(self, plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
        let wrap = |plan: Arc<dyn ExecutionPlan>| {
            let Some(writer) = plan.downcast_ref::<DataSinkExec>() else {
                return Ok(Transformed::no(plan));
            };
            let (input, order) = (Arc::clone(writer.input()), writer.sort_order().clone());
            let sink = StagedSink { writer: Arc::new(writer.clone()), target: self.clone() };
            Ok(Transformed::yes(Arc::new(DataSinkExec::new(input, Arc::new(sink), order)) as _))
        };
        Ok(plan.transform_up(wrap)?.data)
    }

    fn name(&self) -> String {
        shown(&self.path.to_string_lossy())
    }
}

/// Whether the sink of `copy` is one of ours, which have the session write their file.
fn is_written_by_host(copy: &CopyTo) -> bool {
    let format = copy.file_type.get_ext();
    format == "xml" || format == "json" && copy.options.contains_key("format.nest")
}

fn resources(files: &SessionFiles) -> Result<(Budget, PathBuf)> {
    let options = &files.options;
    Ok((
        options.budget().map_err(Error::into_plan)?,
        options.spill_folder().map_err(Error::into_plan)?,
    ))
}

struct StagedSink {
    writer: Arc<DataSinkExec>,
    target: CopyTarget,
}

impl DisplayAs for StagedSink {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "StagedSink(path={}) of ", printable(&self.target.name()))?;
        self.writer.sink().fmt_as(format, f)
    }
}

impl fmt::Debug for StagedSink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}

#[async_trait]
impl DataSink for StagedSink {
    fn schema(&self) -> &SchemaRef {
        self.writer.sink().schema()
    }

    fn metrics(&self) -> Option<MetricsSet> {
        self.writer.sink().metrics()
    }

    async fn write_all(
        &self,
        mut rows: SendableRecordBatchStream,
        context: &Arc<TaskContext>,
    ) -> Result<u64> {
        let staging = Staging::open(&self.target, context)?;
        if self.target.format == CopyFormat::ArrowFile {
            rows = with_shared_dictionaries(rows, &self.target.temp_dir, context).await?;
        }
        let count = match &*self.target.partition_by {
            _ if self.target.format == CopyFormat::ArrowStream => {
                write_stream(rows, &staging).await
            }
            [] => self.writer.sink().write_all(rows, &staging.context(context, &[])).await,
            columns => partitions::write(&self.writer, rows, columns, &staging, context).await,
        };
        let count = count.map_err(|error| staging.explain(error))?;
        staging.commit().map(|()| count)
    }
}

/// Writes `rows` as an Arrow stream, which DataFusion cannot, and counts them.
async fn write_stream(mut rows: SendableRecordBatchStream, staging: &Staging) -> Result<u64> {
    let (mut writer, mut count) = (StreamWriter::try_new(Vec::new(), &rows.schema())?, 0);
    while let Some(batch) = rows.try_next().await? {
        writer.write(&batch)?;
        staging.append(&std::mem::take(writer.get_mut()))?;
        count += batch.num_rows() as u64;
    }
    staging.append(&writer.into_inner()?).map(|()| count)
}
