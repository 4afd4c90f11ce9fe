//! From a [mark](super::marks) to the tags of the elements that have it.
//!
//! The index is only a hint, and whoever follows it tests the element. So nothing is ever deleted
//! from it. Each update adds a sorted **run**, and the latest entry for a mark and an id counts.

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

use super::files::Shelf;
use super::labels::Label;
use super::manifest::{IndexFile, Manifest};
use super::sheet;

const PAGE_ROWS: usize = 512;
const FILE_ROWS: usize = 1 << 17;
/// An update merges runs up to this size. Larger ones wait for a compaction.
const MAX_MERGED_ROWS: u64 = 1 << 14;
/// A mark with more entries than this tells too little.
const MAX_HITS: usize = 1 << 14;

/// The entries of a new run: a mark, an id, an age and a tag.
pub(super) struct Entries<'d> {
    records: TupleSorter<'d, 4>,
    count: u64,
    driver: &'d Driver,
}

impl<'d> Entries<'d> {
    pub fn new(driver: &'d Driver) -> Self {
        Self { records: TupleSorter::new(driver), count: 0, driver }
    }

    pub fn push(&mut self, mark: u64, label: Label) -> Result<()> {
        self.count += 1;
        self.records.push([mark, label.id, u64::MAX / 2 - self.count, label.tag])
    }

    /// Adds them to `manifest` as a run, which takes in the last ones while those are as small.
    pub fn write(
        mut self,
        manifest: &mut Manifest,
        staging: &Path,
        shelf: &mut Shelf,
    ) -> Result<()> {
        let (mut rows, mut age) = (self.count, u64::MAX / 2);
        let rows_of = |run: &[IndexFile]| run.iter().map(|one| one.file.rows).sum::<u64>();
        while let Some(run) = manifest
            .index_runs
            .pop_if(|run| rows_of(run) <= 2 * rows && rows_of(run) + rows <= MAX_MERGED_ROWS)
        {
            (rows, age) = (rows + rows_of(&run), age + 1);
            for IndexFile { file, .. } in run {
                let batch = shelf.sheet(&file, None)?.read(0..file.rows as usize)?;
                entries_in(&batch)
                    .try_for_each(|[mark, id, tag]| self.records.push([mark, id, age, tag]))?;
            }
        }

        let memory = self.driver.scratch.reservation("the index");
        memory.resize_here((rows as usize).min(FILE_ROWS) * 6 * size_of::<u64>())?;
        let (mut records, mut run) = (self.records.sorted()?, Vec::new());
        while records.peek().is_some() {
            self.driver.check_wanted()?;
            let mut columns: [Vec<i64>; 3] = Default::default();
            while columns[0].len() < FILE_ROWS
                && let Some([mark, id, _, tag]) = records.next()?
            {
                while records.next_with(&[mark, id])?.is_some() {}
                columns
                    .iter_mut()
                    .zip([mark, id, tag])
                    .for_each(|(column, value)| column.push(value as i64));
            }
            run.push(write_file(columns, staging, manifest.new_file("index"))?);
        }
        manifest.index_runs.extend(Some(run).filter(|run| !run.is_empty()));
        Ok(())
    }
}

fn write_file(columns: [Vec<i64>; 3], folder: &Path, name: String) -> Result<IndexFile> {
    let marks = [columns[0][0], columns[0][columns[0].len() - 1]].map(|mark| mark as u64);
    let columns = columns.map(|values| Arc::new(Int64Array::from(values)) as ArrayRef);
    let batch = RecordBatch::try_from_iter(["mark", "id", "tag"].into_iter().zip(columns))?;
    let properties = sheet::properties(PAGE_ROWS)
        .set_encoding(Encoding::DELTA_BINARY_PACKED)
        .set_column_encoding("tag".into(), Encoding::BYTE_STREAM_SPLIT)
        .set_column_statistics_enabled("mark".into(), EnabledStatistics::Page);
    sheet::write(folder, name, &batch, properties.build()).map(|file| IndexFile { file, marks })
}

fn entries_in(batch: &RecordBatch) -> impl Iterator<Item = [u64; 3]> {
    let columns = [0, 1, 2].map(|column| batch.column(column).as_primitive::<Int64Type>());
    (0..batch.num_rows()).map(move |row| columns.map(|column| column.value(row) as u64))
}

/// The tags of the elements that may have `mark`, unless they are too many.
pub(super) fn look_up(
    mark: u64,
    manifest: &Manifest,
    shelf: &mut Shelf,
) -> Result<Option<Vec<u64>>> {
    let mut tags = BTreeMap::new();
    let files = manifest.index_runs.iter().flat_map(|run| {
        let first = run.partition_point(|one| one.marks[1] < mark);
        run[first..].iter().take_while(|one| one.marks[0] <= mark)
    });
    for IndexFile { file, .. } in files {
        let sheet = shelf.sheet(file, None)?;
        let (marks, pages) = (sheet.metadata().column_index(), sheet.metadata().offset_index());
        let (Some(ColumnIndexMetaData::INT64(marks)), Some(pages)) =
            (marks.map(|all| &all[0][0]), pages)
        else {
            return internal_err!("{} has no page index", file.name);
        };
        let first_row = |page: usize| {
            pages[0][0]
                .page_locations()
                .get(page)
                .map_or(file.rows as usize, |page| page.first_row_index as usize)
        };
        let rows = first_row(marks.max_values().partition_point(|last| *last < mark as i64))
            ..first_row(marks.min_values().partition_point(|first| *first <= mark as i64));
        if rows.len() + tags.len() > MAX_HITS {
            return Ok(None);
        } else if !rows.is_empty() {
            tags.extend(
                entries_in(&sheet.read(rows)?)
                    .filter(|entry| entry[0] == mark)
                    .map(|[_, id, tag]| (id, tag)),
            );
        }
    }
    Ok(Some(tags.into_values().collect()))
}
