//! An archive as a table for SQL: a row for each node, with every version that has it.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int32Builder, Int64Builder, ListBuilder, RecordBatch, StringBuilder};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion_common::Result;
use datafusion_execution::TaskContext;
use datafusion_physical_plan::metrics::Time;
use futures::Stream;
use slicesort_engine::sort::rows;
use slicesort_engine::spill::Scratch;

use super::files::{ArchiveReader, CheckedRows};
use super::row::{ArchiveRow, RowKind};
use super::{Archive, versions};

/// The indexes of the two columns that are costly, and are filled only if they are asked for.
const PATH: usize = 7;
const VERSIONS: usize = 8;

/// The columns of [`Archive::scan`].
pub fn schema() -> SchemaRef {
    let text = |name, is_nullable| Field::new(name, DataType::Utf8, is_nullable);
    Arc::new(Schema::new(vec![
        Field::new("id", DataType::Int64, false),
        Field::new("parid", DataType::Int64, true),
        Field::new("level", DataType::Int32, false),
        text("kind", false),
        text("name", true),
        text("namespace", true),
        text("value", true),
        text("path", false),
        Field::new("versions", DataType::new_list(DataType::Int32, true), false),
    ]))
}

#[derive(Default)]
struct ArchiveColumns {
    ids: [Int64Builder; 2],
    levels: Int32Builder,
    texts: [StringBuilder; 5],
    versions: ListBuilder<Int32Builder>,
    bytes: usize,
}

struct ArchiveScan {
    reader: ArchiveReader,
    /// The rows in hand, and how many of them are done.
    rows: Option<(CheckedRows, usize)>,
    columns: Vec<usize>,
    next_id: i64,
    /// The document, and each open element.
    open: Vec<ScannedParent>,
    path: String,
}

struct ScannedParent {
    /// The document has no id.
    id: Option<i64>,
    versions: Vec<u8>,
    /// The length of its path.
    path_bytes: usize,
}

impl Archive {
    /// Streams the rows in pre-order, as batches of these `columns` of [`schema`].
    pub fn scan(
        &self,
        columns: Vec<usize>,
        context: &TaskContext,
    ) -> Result<impl Stream<Item = Result<RecordBatch>> + Send + use<>> {
        let scratch = Scratch::of(context)?;
        let versions = versions::up_to(self.latest());
        let (reader, open) = (
            ArchiveReader::new(self, &scratch),
            vec![ScannedParent { id: None, versions, path_bytes: 0 }],
        );
        let mut scan =
            ArchiveScan { reader, rows: None, columns, next_id: 0, open, path: String::new() };
        let batch_bytes = scratch.budget().block_bytes();
        let batches = std::iter::from_fn(move || scan.next_batch(batch_bytes).transpose());
        Ok(rows::stream(&scratch, &Time::new(), Box::new(batches)))
    }
}

impl ArchiveScan {
    fn next_batch(&mut self, batch_bytes: usize) -> Result<Option<RecordBatch>> {
        let mut columns = ArchiveColumns::default();
        while columns.bytes < batch_bytes {
            let (rows, mut done) = match self.rows.take() {
                Some(in_hand) => in_hand,
                None => match self.reader.next()? {
                    Some(rows) => (rows, 0),
                    None => break,
                },
            };
            let mut rest = rows.starting_at(done);
            let is_full = rest.any(|row| {
                done += 1;
                self.add(&row, &mut columns);
                columns.bytes >= batch_bytes
            });
            drop(rest);
            self.rows = is_full.then_some((rows, done));
        }
        if columns.bytes == 0 {
            return Ok(None);
        }
        let mut arrays: Vec<ArrayRef> = Vec::new();
        arrays.extend(columns.ids.iter_mut().map(|ids| Arc::new(ids.finish()) as ArrayRef));
        arrays.push(Arc::new(columns.levels.finish()));
        arrays.extend(columns.texts.iter_mut().map(|texts| Arc::new(texts.finish()) as ArrayRef));
        arrays.push(Arc::new(columns.versions.finish()));
        Ok(Some(RecordBatch::try_new(schema(), arrays)?.project(&self.columns)?))
    }

    fn add(&mut self, row: &ArchiveRow, columns: &mut ArchiveColumns) {
        let text = |bytes| String::from_utf8_lossy(bytes);
        let kind = match row.kind {
            RowKind::TrailingComment => RowKind::Comment,
            kind if kind == RowKind::Attribute || !kind.is_in_head() => kind,
            _ => return,
        };
        self.open.truncate(row.level as usize + 1);
        let ScannedParent { id: parent, versions: inherited, path_bytes } =
            &self.open[row.level as usize];
        let set = if row.versions.is_empty() { inherited } else { row.versions };
        self.path.truncate(*path_bytes);
        self.path.extend(["/", kind.step_kind().spelling(), &text(row.name)]);

        columns.ids[0].append_value(self.next_id);
        columns.ids[1].append_option(*parent);
        columns.levels.append_value(row.level as i32);
        let path = if self.columns.contains(&PATH) { self.path.as_bytes() } else { &[] };
        let present = |bytes| Some(bytes).filter(|bytes: &&[u8]| !bytes.is_empty());
        let value = Some(row.value).filter(|_| kind != RowKind::Element);
        let texts = [
            Some(kind.name().as_bytes()),
            present(row.name),
            present(row.namespace),
            value,
            Some(path),
        ];
        for (column, bytes) in columns.texts.iter_mut().zip(texts) {
            column.append_option(bytes.map(String::from_utf8_lossy));
            columns.bytes += 8 + bytes.map_or(0, <[u8]>::len);
        }
        let listed =
            versions::intervals(set).flatten().take_while(|_| self.columns.contains(&VERSIONS));
        columns.versions.append_value(
            listed.map(|version| Some(version as i32)).inspect(|_| columns.bytes += 4),
        );

        if kind == RowKind::Element {
            let (id, versions) = (Some(self.next_id), set.to_vec());
            self.open.push(ScannedParent { id, versions, path_bytes: self.path.len() });
        }
        self.next_id += 1;
    }
}
