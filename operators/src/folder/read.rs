//! Reading a slice folder back, one level after the other.
//!
//! Levels are copied into tables before the stitch begins. That checks all of them before a byte
//! is written, and keeps one file open however deep the document is.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use arrow::array::{RecordBatch, UInt64Array};
use arrow::compute::{cast, take_record_batch};
use datafusion_common::Result;
use datafusion_physical_plan::ExecutionPlan;
use datafusion_physical_plan::metrics::Time;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ParquetRecordBatchReaderBuilder};
use slicesort_engine::Failure;
use slicesort_engine::columns::{Columns, PAYLOAD, TAIL, schema_of};
use slicesort_engine::parquet_file::ParquetFile;
use slicesort_engine::spill::{Scratch, Table, TableBuilder};
use slicesort_xml::Encoding;

use super::SliceManifest;
use super::manifest::{Fingerprint, level_file_name};
use crate::{Document, Pipeline, StitchExec};

/// Reads and checks the levels that `manifest` lists, and returns a plan for each.
pub async fn read(
    pipeline: &mut Pipeline,
    folder: &Path,
    manifest: &SliceManifest,
) -> Result<Vec<Arc<dyn ExecutionPlan>>> {
    let (started, scratch) = (Instant::now(), Scratch::of(pipeline.context())?);
    let budget = scratch.budget();
    let block_bytes =
        budget.block_bytes().min(budget.streaming_bytes() / manifest.levels.len().max(1));
    let memory = scratch.reservation("reading a row group");
    pipeline.reserve_for_levels(manifest.levels.len()).await?;
    let mut tables = Vec::new();
    for (level, expected) in manifest.levels.iter().enumerate() {
        let (path, expected) = (folder.join(level_file_name(level)), expected.clone());
        let mut file = Box::new(
            scratch.run(&Time::new(), move || Ok(LevelFile::open(path, &expected)?)).await?,
        );
        let mut table =
            TableBuilder::standalone(level_file_name(level), schema_of(StitchExec::INPUT_COLUMNS));
        for row_group in 0..file.metadata.metadata().num_row_groups() {
            memory.grow_to(file.reading_bytes(row_group)).await?;
            if file.reading_bytes(row_group) > budget.memory_bytes() / 4 {
                scratch.expect_value(file.reading_bytes(row_group) / 2).await?;
            }
            let shared = Arc::clone(&scratch);
            let work = move || {
                for batch in
                    file.read(row_group).map_err(|error| file.failure(&error.to_string()))?
                {
                    push_in_blocks(&batch, block_bytes, &mut table, &shared)?;
                }
                Ok((file, table))
            };
            (file, table) = scratch.run(&Time::new(), work).await?;
        }
        tables.push(table.finish()?);
    }
    pipeline.finish_reading(started, &tables);
    Ok(tables.into_iter().map(Table::scan).collect())
}

/// The open Parquet file of one level, whose fingerprint has been checked.
struct LevelFile {
    path: PathBuf,
    file: ParquetFile,
    metadata: ArrowReaderMetadata,
}

impl LevelFile {
    fn open(path: PathBuf, expected: &Fingerprint) -> Result<Self, Failure> {
        expected.open(&path).map(|(file, metadata)| Self { path, file, metadata })
    }

    /// The memory that reading a row group takes: its pages, and as much again for the arrays.
    fn reading_bytes(&self, row_group: usize) -> usize {
        let columns = self.metadata.metadata().row_group(row_group).columns().iter();
        let read = columns
            .filter(|column| StitchExec::INPUT_COLUMNS.contains(&column.column_descr().name()));
        read.map(|column| usize::try_from(column.uncompressed_size()).unwrap_or(0))
            .fold(0, usize::saturating_add)
            .saturating_mul(2)
    }

    /// The rows of a row group, in the columns and types that the stitch takes.
    fn read(&self, row_group: usize) -> Result<Vec<RecordBatch>, Box<dyn Error>> {
        let schema = schema_of(StitchExec::INPUT_COLUMNS);
        let columns = ProjectionMask::columns(
            self.metadata.parquet_schema(),
            StitchExec::INPUT_COLUMNS.iter().copied(),
        );
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(
            self.file.clone(),
            self.metadata.clone(),
        );
        let mut batches = Vec::new();
        for stored in builder
            .with_projection(columns)
            .with_row_groups(vec![row_group])
            .with_batch_size(8192)
            .build()?
        {
            let stored = stored?;
            let mut columns = Vec::new();
            for field in schema.fields() {
                let column = stored
                    .column_by_name(field.name())
                    .ok_or_else(|| format!("it has no column `{}`", field.name()))?;
                columns.push(cast(column, field.data_type())?);
            }
            batches.push(RecordBatch::try_new(Arc::clone(&schema), columns)?);
        }
        Ok(batches)
    }

    /// The error of the operating system if reading failed, and otherwise one that calls the file
    /// damaged.
    fn failure(&self, reason: &str) -> Failure {
        self.file.read_error_or(Failure::damaged(&self.path, reason))
    }
}

/// Cuts a batch into blocks of about `block_bytes`, which own their buffers.
fn push_in_blocks(
    batch: &RecordBatch,
    block_bytes: usize,
    table: &mut TableBuilder,
    scratch: &Scratch,
) -> Result<()> {
    if batch.num_rows() == 1 {
        return table.push(batch.clone(), scratch);
    }
    let (payloads, tails) = (batch.bytes(PAYLOAD).offsets(), batch.bytes(TAIL).offsets());
    let bytes_before = |row: usize| payloads[row] as usize + tails[row] as usize + 16 * row;
    let mut start = 0;
    while start < batch.num_rows() {
        let fits = |end: &usize| bytes_before(*end) - bytes_before(start) <= block_bytes;
        let end = (start + 1..=batch.num_rows()).take_while(fits).last().unwrap_or(start + 1);
        table.push(
            take_record_batch(batch, &UInt64Array::from_iter_values(start as u64..end as u64))?,
            scratch,
        )?;
        start = end;
    }
    Ok(())
}

/// Stitches the levels of a slice folder into a document that can be shredded again, for export.
pub async fn to_document(
    pipeline: &mut Pipeline,
    levels: Vec<Arc<dyn ExecutionPlan>>,
    name: &str,
    encoding: Encoding,
) -> Result<Document> {
    let table =
        Table::collect(name, Arc::new(StitchExec::try_new(levels)?), pipeline.context()).await?;
    pipeline.count_spills_of(&table);
    Ok(Document::of_table(table, Some(encoding)))
}
