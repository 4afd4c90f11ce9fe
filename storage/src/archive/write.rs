//! Writing the table of an archive as Parquet files, with several row groups encoded at once.

use std::collections::VecDeque;
use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use arrow::array::{ArrayRef, BinaryBuilder, Int32Builder, StringArray};
use datafusion_common::Result;
use futures::executor::block_on;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::{ArrowColumnChunk, ArrowRowGroupWriterFactory, compute_leaves};
use parquet::basic::{Compression, ZstdLevel};
use parquet::errors::ParquetError;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::SerializedFileWriter;
use slicesort_engine::Failure;
use slicesort_engine::external::{Driver, SortedRows};
use slicesort_operators::folder::{Fingerprint, io_error};

use super::files::{BATCH_ROWS, ROW_GROUP_BYTES, file_name, stored_schema};
use super::row::ArchiveRow;

const ROW_GROUPS_PER_FILE: usize = 128;
/// About what encoding a row group takes: its rows, its pages, and a compressor for each column.
const ENCODING_BYTES: usize = 4 * ROW_GROUP_BYTES;

/// Writes packed rows into the empty `folder`, and sees that they reach the disk.
pub(super) fn write(
    mut rows: SortedRows,
    folder: &Path,
    name: &str,
    driver: &Driver,
) -> Result<Vec<Fingerprint>> {
    let failure = |error| Failure::io(format!("cannot write {name}"), io_error(error));
    let (scratch, budget) = (&driver.scratch, driver.scratch.budget());
    let at_once = budget.tasks(2 * ENCODING_BYTES).min(budget.threads() + 1);
    let memory = scratch.reservation("writing Parquet");
    memory.resize_here((at_once * ENCODING_BYTES).min(budget.memory_bytes() / 4))?;

    // Column writers belong to no file, so those of an empty one serve all.
    let factory = Arc::new(open(std::io::sink()).map_err(failure)?.1);
    let mut files = NodesFiles { folder, open: None, finished: Vec::new() };
    let mut encoding = VecDeque::new();
    let mut add_group = |packed: Vec<u8>, is_last: bool| -> Result<()> {
        driver.check_wanted()?;
        // A group with a huge value has the memory to itself.
        let must_finish = is_last || packed.len() > 2 * ROW_GROUP_BYTES;
        if !packed.is_empty() {
            let factory = Arc::clone(&factory);
            let work = move || Ok(encode(packed, &factory));
            encoding.push_back(scratch.run(&driver.metrics.compute, work));
        }
        while encoding.len() >= if must_finish { 1 } else { at_once }
            && let Some(earliest) = encoding.pop_front()
        {
            block_on(earliest)?.and_then(|chunks| files.append(chunks)).map_err(failure)?;
        }
        Ok(())
    };
    let mut group = Vec::new();
    rows.for_each_with_prefix(&[], |_, mut piece| {
        while !piece.is_empty() {
            let length = ArchiveRow::length_reaching(ROW_GROUP_BYTES - group.len(), piece);
            group.reserve_exact(length.max(ROW_GROUP_BYTES + BATCH_ROWS - group.len()));
            group.extend_from_slice(piece.split_off(..length).unwrap_or_default());
            if group.len() >= ROW_GROUP_BYTES {
                add_group(std::mem::take(&mut group), false)?;
            }
        }
        Ok(())
    })?;
    add_group(group, true)?;
    files.close().map_err(failure)?;
    Ok(files.finished)
}

/// The column chunks of a row group that has the `packed` rows.
fn encode(
    packed: Vec<u8>,
    factory: &ArrowRowGroupWriterFactory,
) -> Result<Vec<ArrowColumnChunk>, ParquetError> {
    let (schema, mut writers) = (stored_schema(), factory.create_column_writers(0)?);
    let mut rows = ArchiveRow::all_in(&packed).peekable();
    while rows.peek().is_some() {
        let mut levels = Int32Builder::with_capacity(BATCH_ROWS);
        let mut texts = [(); 6].map(|()| BinaryBuilder::with_capacity(BATCH_ROWS, 8 * BATCH_ROWS));
        for row in rows.by_ref().take(BATCH_ROWS) {
            levels.append_value(row.level as i32);
            let kind = row.kind.name().as_bytes();
            let values = [kind, row.namespace, row.name, row.value, row.versions, row.places];
            for (column, text) in texts.iter_mut().zip(values) {
                column.append_option(Some(text).filter(|text| !text.is_empty()));
            }
        }
        let mut columns: Vec<ArrayRef> = vec![Arc::new(levels.finish())];
        for text in &mut texts {
            columns.push(Arc::new(StringArray::try_from_binary(text.finish())?));
        }
        for ((writer, field), column) in writers.iter_mut().zip(schema.fields()).zip(columns) {
            compute_leaves(field, &column)?.iter().try_for_each(|leaf| writer.write(leaf))?;
        }
    }
    writers.into_iter().map(|writer| writer.close()).collect()
}

/// The files of a table that is being written.
struct NodesFiles<'a> {
    folder: &'a Path,
    open: Option<SerializedFileWriter<File>>,
    finished: Vec<Fingerprint>,
}

impl NodesFiles<'_> {
    fn append(&mut self, chunks: Vec<ArrowColumnChunk>) -> Result<(), ParquetError> {
        let file = match &mut self.open {
            Some(file) => file,
            none => {
                let path = self.folder.join(file_name(self.finished.len()));
                none.insert(open(File::create_new(path)?)?.0)
            }
        };
        let mut group = file.next_row_group()?;
        chunks.into_iter().try_for_each(|chunk| chunk.append_to_row_group(&mut group))?;
        group.close()?;
        if file.flushed_row_groups().len() == ROW_GROUPS_PER_FILE { self.close() } else { Ok(()) }
    }

    fn close(&mut self) -> Result<(), ParquetError> {
        let Some(mut file) = self.open.take() else { return Ok(()) };
        // `into_inner` would hide the system's error.
        file.finish()?;
        file.inner().sync_all()?;
        self.finished.push(Fingerprint::of(file.inner())?);
        Ok(())
    }
}

fn open<W: std::io::Write + Send>(
    file: W,
) -> Result<(SerializedFileWriter<W>, ArrowRowGroupWriterFactory), ParquetError> {
    let properties = WriterProperties::builder()
        .set_compression(Compression::ZSTD(ZstdLevel::default()))
        .set_statistics_enabled(EnabledStatistics::None)
        .set_offset_index_disabled(true)
        .set_data_page_row_count_limit(usize::MAX)
        .set_column_dictionary_enabled("value".into(), false)
        .set_column_dictionary_enabled("places".into(), false);
    ArrowWriter::try_new(file, stored_schema(), Some(properties.build()))?.into_serialized_writer()
}
