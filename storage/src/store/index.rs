//! From a [hash](super::hashes) to the order labels of the elements that have it.
//!
//! The index is only a hint, and whoever follows it tests the element. So nothing is ever deleted
//! from it. Each update adds a sorted **run**, and the latest entry for a hash and an id counts.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int64Array, RecordBatch};
use arrow::datatypes::Int64Type;
use datafusion_common::{Result, internal_err};
use parquet::basic::Encoding;
use parquet::file::page_index::column_index::ColumnIndexMetaData;
use parquet::file::properties::EnabledStatistics;
use slicesort_engine::external::{Driver, TupleSorter};

use super::checked_parquet;
use super::files::StoreFiles;
use super::labels::NodeLabel;
use super::manifest::{IndexFile, StoreManifest};

const PARQUET_PAGE_ROWS: usize = 512;
const FILE_ROWS: usize = 1 << 17;
/// An update merges runs up to this size. Larger ones wait for a compaction.
const MAX_MERGED_ROWS: u64 = 1 << 14;
/// A hash with more entries than this tells too little.
const MAX_HITS: usize = 1 << 14;

/// A new run of the index, whose entries are still to be sorted.
pub(super) struct IndexRun<'d> {
    /// A hash, an id, an age that is lower for later entries, and an order label.
    records: TupleSorter<'d, 4>,
    count: u64,
    driver: &'d Driver,
}

impl<'d> IndexRun<'d> {
    pub fn new(driver: &'d Driver) -> Self {
        Self { records: TupleSorter::new(driver), count: 0, driver }
    }

    pub fn push(&mut self, hash: u64, label: NodeLabel) -> Result<()> {
        self.count += 1;
        self.records.push([hash, label.id, u64::MAX / 2 - self.count, label.order_label])
    }

    /// Writes the run, and adds it to `manifest`. It takes in the latest runs while those are as small.
    pub fn write(
        mut self,
        manifest: &mut StoreManifest,
        staging: &Path,
        files: &mut StoreFiles,
    ) -> Result<()> {
        let (mut rows, mut age) = (self.count, u64::MAX / 2);
        let rows_of = |run: &[IndexFile]| run.iter().map(|one| one.file.rows).sum::<u64>();
        while let Some(run) = manifest
            .index_runs
            .pop_if(|run| rows_of(run) <= 2 * rows && rows_of(run) + rows <= MAX_MERGED_ROWS)
        {
            (rows, age) = (rows + rows_of(&run), age + 1);
            for IndexFile { file, .. } in run {
                let batch = files.parquet(&file, None)?.read(0..file.rows as usize)?;
                entries_in(&batch).try_for_each(|[hash, id, order_label]| {
                    self.records.push([hash, id, age, order_label])
                })?;
            }
        }

        let memory = self.driver.scratch.reservation("the index");
        memory.resize_here((rows as usize).min(FILE_ROWS) * 6 * size_of::<u64>())?;
        let (mut records, mut run) = (self.records.sorted()?, Vec::new());
        while records.peek().is_some() {
            self.driver.check_wanted()?;
            let mut columns: [Vec<i64>; 3] = Default::default();
            while columns[0].len() < FILE_ROWS
                && let Some([hash, id, _, order_label]) = records.next()?
            {
                while records.next_with(&[hash, id])?.is_some() {}
                columns
                    .iter_mut()
                    .zip([hash, id, order_label])
                    .for_each(|(column, value)| column.push(value as i64));
            }
            run.push(write_file(columns, staging, manifest.new_file("index"))?);
        }
        manifest.index_runs.extend(Some(run).filter(|run| !run.is_empty()));
        Ok(())
    }
}

fn write_file(columns: [Vec<i64>; 3], folder: &Path, name: String) -> Result<IndexFile> {
    let hashes = [columns[0][0], columns[0][columns[0].len() - 1]].map(|hash| hash as u64);
    let columns = columns.map(|values| Arc::new(Int64Array::from(values)) as ArrayRef);
    let batch = RecordBatch::try_from_iter(["mark", "id", "tag"].into_iter().zip(columns))?;
    let properties = checked_parquet::properties(PARQUET_PAGE_ROWS)
        .set_encoding(Encoding::DELTA_BINARY_PACKED)
        .set_column_encoding("tag".into(), Encoding::BYTE_STREAM_SPLIT)
        .set_column_statistics_enabled("mark".into(), EnabledStatistics::Page);
    checked_parquet::write(folder, name, &batch, properties.build())
        .map(|file| IndexFile { file, hashes })
}

/// The hash, the id and the order label of each row.
fn entries_in(batch: &RecordBatch) -> impl Iterator<Item = [u64; 3]> {
    let columns = [0, 1, 2].map(|column| batch.column(column).as_primitive::<Int64Type>());
    (0..batch.num_rows()).map(move |row| columns.map(|column| column.value(row) as u64))
}

/// The order labels of the elements that may have `hash`, unless they are too many.
pub(super) fn look_up(
    hash: u64,
    manifest: &StoreManifest,
    files: &mut StoreFiles,
) -> Result<Option<Vec<u64>>> {
    let mut by_id = BTreeMap::new();
    let listed = manifest.index_runs.iter().flat_map(|run| {
        let first = run.partition_point(|one| one.hashes[1] < hash);
        run[first..].iter().take_while(|one| one.hashes[0] <= hash)
    });
    for IndexFile { file, .. } in listed {
        let parquet = files.parquet(file, None)?;
        let (hashes, pages) =
            (parquet.metadata().column_index(), parquet.metadata().offset_index());
        let (Some(ColumnIndexMetaData::INT64(hashes)), Some(pages)) =
            (hashes.map(|all| &all[0][0]), pages)
        else {
            return internal_err!("{} has no page index", file.name);
        };
        let first_row = |page: usize| {
            pages[0][0]
                .page_locations()
                .get(page)
                .map_or(file.rows as usize, |page| page.first_row_index as usize)
        };
        let rows = first_row(hashes.max_values().partition_point(|last| *last < hash as i64))
            ..first_row(hashes.min_values().partition_point(|first| *first <= hash as i64));
        if rows.len() + by_id.len() > MAX_HITS {
            return Ok(None);
        } else if !rows.is_empty() {
            by_id.extend(
                entries_in(&parquet.read(rows)?)
                    .filter(|entry| entry[0] == hash)
                    .map(|[_, id, order_label]| (id, order_label)),
            );
        }
    }
    Ok(Some(by_id.into_values().collect()))
}
