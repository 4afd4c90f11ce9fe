//! Reading the table of an archive from its Parquet files.
//!
//! Memory: a row group, which is small enough for the least limit. A file holds a bounded number of
//! them, since its footer is in memory too.

use std::error::Error;
use std::path::PathBuf;
use std::sync::Arc;

use arrow::array::{Array, AsArray, RecordBatch};
use arrow::datatypes::{DataType, Field, Int32Type, Schema, SchemaRef};
use datafusion_common::Result;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder,
};
use slicesort_engine::Failure;
use slicesort_engine::external::Driver;
use slicesort_engine::parquet_file::ParquetFile;
use slicesort_engine::spill::{Reservation, Scratch};

use super::Archive;
use super::row::{ArchiveRow, RowKind};
use super::versions::{self, Relocation};

pub(super) const ROW_GROUP_BYTES: usize = 2 << 20;
pub(super) const BATCH_ROWS: usize = 4096;
const TEXT_COLUMNS: [&str; 6] = ["kind", "namespace", "name", "value", "versions", "places"];

pub(super) fn stored_schema() -> SchemaRef {
    let texts = TEXT_COLUMNS.map(|name| Field::new(name, DataType::Utf8, name != "kind"));
    let level = Field::new("level", DataType::Int32, false);
    Arc::new(Schema::new([level].into_iter().chain(texts).collect::<Vec<_>>()))
}

pub(super) fn file_name(number: usize) -> String {
    format!("part-{number:05}.parquet")
}

/// Reads the table in order. It waits for the disk, so it belongs on a worker or a driver.
pub(super) struct ArchiveReader {
    archive: Archive,
    scratch: Arc<Scratch>,
    memory: Reservation,
    next_file: usize,
    file: Option<OpenNodesFile>,
    batches: Option<ParquetRecordBatchReader>,
    /// The deepest level that the next row may have.
    max_level: u32,
    /// The next row may be of a head, at that level.
    is_in_head: bool,
}

struct OpenNodesFile {
    path: PathBuf,
    file: ParquetFile,
    metadata: ArrowReaderMetadata,
    next_row_group: usize,
}

/// A batch of rows that are known to be well formed, and to fit where they stand.
pub(super) struct CheckedRows {
    batch: RecordBatch,
    kinds: Vec<RowKind>,
}

impl CheckedRows {
    pub fn starting_at(&self, start: usize) -> impl Iterator<Item = ArchiveRow<'_>> {
        let levels = self.batch.column(0).as_primitive::<Int32Type>().values();
        let texts: [_; 5] = std::array::from_fn(|at| self.batch.column(at + 2).as_string::<i32>());
        let [namespaces, names, values, versions, places] = texts;
        (start..self.kinds.len()).map(move |row| ArchiveRow {
            level: levels[row] as u32,
            kind: self.kinds[row],
            namespace: namespaces.value(row).as_bytes(),
            name: names.value(row).as_bytes(),
            value: values.value(row).as_bytes(),
            versions: versions.value(row).as_bytes(),
            places: places.value(row).as_bytes(),
        })
    }
}

impl ArchiveReader {
    pub fn new(archive: &Archive, scratch: &Arc<Scratch>) -> Self {
        Self {
            archive: archive.clone(),
            scratch: Arc::clone(scratch),
            memory: scratch.reservation("reading a row group"),
            next_file: 0,
            file: None,
            batches: None,
            max_level: 0,
            is_in_head: true,
        }
    }

    /// Visits the rows of `archive` in order, for as long as `visit` returns true.
    #[inline]
    pub fn while_rows(
        archive: &Archive,
        driver: &Driver,
        mut visit: impl FnMut(ArchiveRow) -> Result<bool>,
    ) -> Result<()> {
        let mut reader = Self::new(archive, &driver.scratch);
        while let Some(rows) = reader.next()? {
            driver.check_wanted()?;
            for row in rows.starting_at(0) {
                if !visit(row)? {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    pub fn next(&mut self) -> Result<Option<CheckedRows>> {
        loop {
            let Some(file) = &mut self.file else {
                let Some(expected) = self.archive.files().get(self.next_file) else {
                    return Ok(None);
                };
                let path = self.archive.nodes_folder().join(file_name(self.next_file));
                let (file, metadata) = expected.open(&path)?;
                self.file = Some(OpenNodesFile { path, file, metadata, next_row_group: 0 });
                self.next_file += 1;
                continue;
            };
            let (path, source) = (file.path.clone(), file.file.clone());
            let failure = |error: Box<dyn Error>| {
                source.read_error_or(Failure::damaged(&path, &error.to_string()))
            };
            if let Some(batch) = self.batches.as_mut().and_then(Iterator::next) {
                let checked = batch.map_err(Into::into).and_then(|batch| self.check(batch));
                return Ok(Some(checked.map_err(failure)?));
            }
            self.batches = None;
            let Some(row_group) = file.metadata.metadata().row_groups().get(file.next_row_group)
            else {
                self.file = None;
                continue;
            };
            let bytes = usize::try_from(row_group.total_byte_size()).unwrap_or(0);
            self.memory.resize_here(bytes.saturating_mul(2))?;
            if bytes > 2 * ROW_GROUP_BYTES {
                self.scratch.expect_value_here(bytes)?;
            }
            self.batches = Some(file.next_batches().map_err(failure)?);
        }
    }

    /// Checks the shape of a batch. The checksums find damage, so this is for a table that something
    /// else has made.
    fn check(&mut self, batch: RecordBatch) -> Result<CheckedRows, Box<dyn Error>> {
        if batch.schema().fields() != stored_schema().fields() {
            return Err("it has other columns than an archive".into());
        }
        let kinds = batch.column(1).as_string::<i32>();
        let kinds =
            (0..kinds.len()).map(|row| RowKind::named(kinds.value(row))).collect::<Option<_>>();
        let rows = CheckedRows { kinds: kinds.ok_or("a row is of no known kind")?, batch };
        for row in rows.starting_at(0) {
            let is_in_head = row.kind.is_in_head();
            let fits = if is_in_head {
                self.is_in_head && row.level == self.max_level
            } else {
                row.level <= self.max_level
            };
            let is_outside_root =
                row.level == 0 && matches!(row.kind, RowKind::Text | RowKind::Mixed);
            if !fits
                || is_outside_root
                || !row.has_valid_name()
                || !versions::is_set(row.versions, self.archive.latest())
                || !Relocation::is_list(row.places)
            {
                return Err("a row does not fit where it stands".into());
            }
            let is_element = row.kind == RowKind::Element;
            self.max_level = row.level + u32::from(is_element);
            self.is_in_head = is_element || is_in_head;
        }
        Ok(rows)
    }
}

impl OpenNodesFile {
    fn next_batches(&mut self) -> Result<ParquetRecordBatchReader, Box<dyn Error>> {
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(
            self.file.clone(),
            self.metadata.clone(),
        );
        self.next_row_group += 1;
        Ok(builder
            .with_row_groups(vec![self.next_row_group - 1])
            .with_batch_size(BATCH_ROWS)
            .build()?)
    }
}
