//! Parquet and Arrow files as one table.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, BufReader, Seek};
use std::ops::Range;
use std::sync::Arc;
use std::{fmt, iter};

use arrow::array::{RecordBatch, new_null_array};
use arrow::compute::CastOptions;
use arrow::datatypes::{Field, Schema, SchemaRef};
use arrow::error::ArrowError;
use arrow::ipc::reader::{FileReader, StreamReader};
use datafusion_common::Result;
use datafusion_common::nested_struct::cast_column;
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_plan::execution_plan::EmissionType;
use datafusion_physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use datafusion_physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::TryStreamExt;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::basic::Compression;
use parquet::file::metadata::{ColumnChunkMetaData, RowGroupMetaData};
use parquet::file::reader::{ChunkReader, Length};
use slicesort_common::{catch_decoder_panic, printable, quoted};
use slicesort_engine::columns::batch_of;
use slicesort_engine::parquet_file::ParquetFile;
use slicesort_engine::plan::{self, Plan, common_plan_methods};
use slicesort_engine::sort::rows::{self, Batches};
use slicesort_engine::spill::{Budget, Scratch};
use slicesort_engine::{Failure, batch_value_bytes};
use slicesort_xml::{Limits, decompressed};

use super::footer;
use crate::Document;
use crate::document::LocalFile;
use crate::nested::{Codec, Format};
use crate::shred::name_of_all;

/// The most rows of Parquet that are decoded at once.
const MAX_BATCH_ROWS: usize = 8192;

/// Some files whose schemas have been read.
#[derive(Clone)]
pub struct TableFiles {
    files: Vec<Arc<TableFile>>,
    /// The columns of all files.
    pub schema: SchemaRef,
}

struct TableFile {
    name: Arc<str>,
    place: Place,
    format: Format,
    schema: SchemaRef,
    /// How a Parquet file is read to get that schema.
    reading: ArrowReaderOptions,
    /// How the first column of a Parquet file is compressed, if that is a way that can be written.
    codec: Option<Codec>,
    /// About what the rows take in memory.
    bytes: usize,
}

/// Where a file can be read in any order.
enum Place {
    Local(Box<LocalFile>),
    /// A range of a temporary file, for a pipe, a URL, or a file that is compressed as a whole.
    Copied(Arc<File>, Range<u64>),
}

impl TableFiles {
    /// Opens `documents`, of which there is at least one. Each is told by its content.
    pub fn open(documents: Vec<Document>, scratch: &Scratch) -> Result<Self> {
        let (mut copies, mut files) = (None, Vec::new());
        for mut document in documents {
            let name = Arc::clone(document.name());
            let local =
                document.local_file.take().map(|local| TableFile::open(&name, Place::Local(local)));
            let file = match local.transpose()?.flatten() {
                Some(file) => Some(file),
                None => TableFile::open(&name, copy(document, &mut copies, scratch)?)?,
            };
            let neither = || {
                Failure::Unfit(format!("{}: this is neither Parquet nor Arrow", printable(&name)))
            };
            files.push(Arc::new(file.ok_or_else(neither)?));
        }
        let mut schema = Arc::clone(&files[0].schema);
        for file in files.iter().filter(|file| file.schema.fields() != files[0].schema.fields()) {
            schema = merged(&schema, &file.schema).map_err(|cause| {
                let [first, name] = [&files[0].name, &file.name].map(|name| printable(name));
                Failure::Unfit(format!("{name} and {first} cannot be one table: {cause}"))
            })?;
        }
        Ok(Self { files, schema })
    }

    /// The files at `indexes`, with the schema of all.
    pub fn part(&self, indexes: Range<usize>) -> Self {
        Self { files: self.files[indexes].to_vec(), schema: Arc::clone(&self.schema) }
    }

    /// What messages call the files together.
    pub fn name(&self) -> String {
        name_of_all(&Vec::from_iter(self.files.iter().map(|file| &file.name)))
    }

    /// The format of the first file, and how its pages are compressed.
    pub fn format(&self) -> (Format, Option<Codec>) {
        (self.files[0].format, self.files[0].codec)
    }

    /// A warning about each column that the files' folders name, as in `year=2024`, and that they lack.
    pub fn partition_warnings(&self) -> Vec<String> {
        let folders = self.files.iter().flat_map(|file| file.name.rsplit('/').skip(1));
        let names: BTreeSet<_> =
            folders.filter_map(|folder| Some(folder.split_once('=')?.0)).collect();
        let missing = names.into_iter().filter(|name| self.schema.index_of(name).is_err());
        let warning = |name| {
            format!(
                "{} is only in the names of the folders, and does not become a column; `slicesort sql` reads it",
                quoted(name)
            )
        };
        missing.map(warning).collect()
    }

    /// A warning about each ordered dictionary, whose order is lost when it is written as Parquet.
    pub fn ordered_dictionary_warnings(&self) -> Vec<String> {
        let ordered = self
            .schema
            .flattened_fields()
            .into_iter()
            .filter(|it| it.dict_is_ordered() == Some(true));
        let warning = |field: &Field| {
            format!(
                "Parquet lists the categories of {} in the order in which the rows have them; an .arrow output keeps their own order",
                quoted(field.name())
            )
        };
        ordered.map(warning).collect()
    }

    /// About what the rows take in memory.
    pub fn bytes(&self) -> usize {
        self.files.iter().map(|file| file.bytes).sum()
    }

    /// A plan that reads the files in turn.
    pub fn scan(&self) -> Plan {
        let properties = plan::properties(Arc::clone(&self.schema), EmissionType::Incremental);
        Arc::new(TableFilesExec {
            files: self.clone(),
            properties,
            metrics: ExecutionPlanMetricsSet::new(),
        })
    }
}

/// Appends the content of `document` to the file of `copies`.
fn copy(document: Document, copies: &mut Option<Arc<File>>, scratch: &Scratch) -> Result<Place> {
    let file = copies.take().map_or_else(|| scratch.temporary_file().map(Arc::new), Ok)?;
    let ((name, bytes), limits) =
        (document.into_parts(), Limits::for_memory(scratch.budget().limit_bytes()));
    let mut end = &**copies.insert(Arc::clone(&file));
    let append = || {
        let start = end.stream_position()?;
        io::copy(&mut decompressed(bytes, &limits)?.0, &mut end).map(|length| start..start + length)
    };
    let range = append()
        .map_err(|error| Failure::io(format!("cannot copy {name} to --temp-dir"), error))?;
    Ok(Place::Copied(file, range))
}

/// A schema with the columns of both. One that either lacks may be null.
fn merged(first: &Schema, second: &Schema) -> Result<SchemaRef, String> {
    let mut fields: Vec<Field> = first.fields().iter().map(|field| Field::clone(field)).collect();
    for field in &mut fields {
        match second.field_with_name(field.name()) {
            Ok(other) => {
                let differ = format!(
                    "the column {} is {} and {}",
                    quoted(field.name()),
                    other.data_type(),
                    field.data_type()
                );
                field.try_merge(other).map_err(|_| differ)?
            }
            Err(_) => field.set_nullable(true),
        }
    }
    let added = second.fields().iter().filter(|field| first.index_of(field.name()).is_err());
    fields.extend(added.map(|field| Field::clone(field).with_nullable(true)));
    Ok(Arc::new(Schema::new_with_metadata(fields, first.metadata().clone())))
}

impl Place {
    fn open(&self, name: &str) -> Result<ParquetFile, Failure> {
        let open = || match self {
            Self::Local(local) => File::open(&local.path)
                .and_then(|file| Ok((0..file.metadata()?.len(), file.into()))),
            Self::Copied(file, range) => Ok((range.clone(), Arc::clone(file))),
        };
        let (range, file) =
            open().map_err(|error| Failure::io(format!("cannot read {name}"), error))?;
        Ok(ParquetFile::within(name.to_owned(), file, range))
    }
}

/// Runs a step of decoding `file`. The readers panic at some kinds of damage.
fn decoding<T, E: fmt::Display>(
    name: &str,
    file: &ParquetFile,
    step: impl FnOnce() -> Result<T, E>,
) -> Result<T> {
    let damaged =
        |cause: &dyn fmt::Display| format!("{} is damaged or cut short: {cause}", printable(name));
    let panicked = damaged(&"it cannot be decoded");
    let outcome = catch_decoder_panic(panicked.clone(), || step().map_err(|error| damaged(&error)));
    Ok(outcome
        .unwrap_or(Err(panicked))
        .map_err(|message| file.read_error_or(Failure::Unfit(message)))?)
}

/// About what a row group takes in memory. A dictionary holds a repeated value only once.
fn group_bytes(group: &RowGroupMetaData) -> usize {
    let bytes = |chunk: &ColumnChunkMetaData| {
        let texts = chunk.unencoded_byte_array_data_bytes().unwrap_or(0);
        chunk.uncompressed_size().max(texts.saturating_add(chunk.num_values().saturating_mul(8)))
    };
    group.columns().iter().map(bytes).fold(0, i64::saturating_add).max(0) as usize
}

impl TableFile {
    /// Reads the schema of the file at `place`, unless it is neither Parquet nor Arrow.
    fn open(name: &Arc<str>, place: Place) -> Result<Option<Self>> {
        let file = place.open(name)?;
        let (mut codec, mut bytes, mut reading) =
            (None, file.len() as usize, ArrowReaderOptions::new());
        let (format, schema) = match file.get_bytes(0, 4).as_deref() {
            Ok(b"PAR1") => {
                let metadata;
                (metadata, reading) =
                    decoding(name, &file, || footer::faithful_schema(&file, footer::read(&file)?))?
                        .map_err(|cause| Failure::Unfit(format!("{}: {cause}", printable(name))))?;
                let groups = metadata.metadata().row_groups();
                codec = groups.iter().flat_map(|it| it.columns()).next().and_then(|it| {
                    match it.compression() {
                        Compression::SNAPPY => Some(Codec::Snappy),
                        Compression::UNCOMPRESSED => Some(Codec::None),
                        _ => None,
                    }
                });
                bytes = groups.iter().map(group_bytes).fold(0, usize::saturating_add);
                (Format::Parquet, Arc::clone(metadata.schema()))
            }
            Ok(b"ARRO") => (
                Format::Arrow,
                decoding(name, &file, || FileReader::try_new(file.reader(), None))?.schema(),
            ),
            Ok([0xFF, 0xFF, 0xFF, 0xFF]) => (
                Format::ArrowStream,
                decoding(name, &file, || StreamReader::try_new(file.reader(), None))?.schema(),
            ),
            _ => return Ok(None),
        };
        Ok(Some(Self { name: Arc::clone(name), place, format, schema, reading, codec, bytes }))
    }

    /// The file's batches. Those of Parquet take about two blocks of `budget`.
    fn batches(self: Arc<Self>, budget: Budget) -> Result<Batches> {
        type Decoded = Box<dyn Iterator<Item = Result<RecordBatch, ArrowError>> + Send>;
        let (file, name) = (self.place.open(&self.name)?, Arc::clone(&self.name));
        let mut decoded = decoding(&name, &file, || -> Result<Decoded, ArrowError> {
            Ok(match self.format {
                Format::Arrow => {
                    Box::new(FileReader::try_new(BufReader::new(file.reader()), None)?)
                }
                Format::ArrowStream => {
                    Box::new(StreamReader::try_new(BufReader::new(file.reader()), None)?)
                }
                _ => {
                    let metadata =
                        ArrowReaderMetadata::try_new(footer::read(&file)?, self.reading.clone())?;
                    let file = file.clone();
                    Box::new((0..metadata.metadata().num_row_groups()).flat_map(
                        move |index| -> Decoded {
                            let group = metadata.metadata().row_group(index);
                            let row_bytes =
                                group_bytes(group) / group.num_rows().max(1) as usize + 1;
                            let reader = ParquetRecordBatchReaderBuilder::new_with_metadata(
                                file.clone(),
                                metadata.clone(),
                            )
                            .with_row_groups(vec![index])
                            .with_batch_size(
                                (budget.block_bytes() / row_bytes).clamp(1, MAX_BATCH_ROWS),
                            );
                            match reader.build() {
                                Ok(batches) => Box::new(batches),
                                Err(error) => Box::new(iter::once(Err(error.into()))),
                            }
                        },
                    ))
                }
            })
        })?;
        let mut reported = 0;
        Ok(Box::new(iter::from_fn(move || {
            let next = decoding(&name, &file, || decoded.next().transpose());
            let read = file.bytes_read() - std::mem::replace(&mut reported, file.bytes_read());
            let Place::Local(local) = &self.place else { return next.transpose() };
            let told = (local.on_read)(read as usize)
                .map_err(|error| Failure::io(format!("cannot read {name}"), error));
            told.map_err(Into::into).and(next).transpose()
        })))
    }
}

/// `batch` with the columns of `schema`, which has all of its own.
fn adapted(batch: RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    if batch.schema_ref().fields() == schema.fields() {
        return batch_of(schema, batch.columns().to_vec(), batch.num_rows());
    }
    let column = |field: &Arc<Field>| match batch.column_by_name(field.name()) {
        Some(column) => cast_column(
            column,
            field.data_type(),
            &CastOptions { safe: false, ..Default::default() },
        ),
        None => Ok(new_null_array(field.data_type(), batch.num_rows())),
    };
    batch_of(schema, schema.fields().iter().map(column).collect::<Result<_>>()?, batch.num_rows())
}

/// Reads [`TableFiles`] in turn, a batch ahead.
struct TableFilesExec {
    files: TableFiles,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl fmt::Debug for TableFilesExec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}

impl DisplayAs for TableFilesExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "TableFilesExec: {}", printable(&self.files.name()))
    }
}

impl ExecutionPlan for TableFilesExec {
    common_plan_methods!(without inputs);

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let (scratch, baseline) =
            (Scratch::of(&context)?, BaselineMetrics::new(&self.metrics, partition));
        let (TableFiles { files, schema }, budget) = (self.files.clone(), scratch.budget());
        let of_file = move |file: Arc<TableFile>| {
            file.batches(budget).unwrap_or_else(|error| Box::new(iter::once(Err(error))))
        };
        let batches =
            files.into_iter().flat_map(of_file).map(move |batch| adapted(batch?, &schema));
        let ahead_bytes = budget.blocks_ahead() * budget.block_bytes();
        let batches = rows::stream_ahead(
            &scratch,
            baseline.elapsed_compute(),
            Box::new(batches),
            ahead_bytes,
        );
        Ok(plan::stream(self.schema(), baseline, move |mut output| async move {
            let (mut batches, memory) =
                (std::pin::pin!(batches), scratch.reservation("a batch of the input"));
            while let Some(batch) = batches.try_next().await? {
                // An Arrow file's batches are as large as their writer has made them.
                memory.grow_to(2 * (ahead_bytes + batch_value_bytes(&batch))).await?;
                output.emit(batch).await;
            }
            Ok(())
        }))
    }
}
