//! Numbering and encoding all flat tables in one pass over the rows.
//!
//! Memory: the rows of all tables together are two row groups. When they pass that, the table that
//! has most is encoded. The encoded files wait in tables that spill, and go out one after the other.

use std::mem;
use std::sync::Arc;

use arrow::compute::SortOptions;
use datafusion_common::Result;
use datafusion_execution::TaskContext;
use futures::TryStreamExt;
use slicesort_engine::plan;
use slicesort_engine::spill::Scratch;

use super::{DEFINITIONS_FILE, FlatTable, KEY_COLUMNS, TableCut, TablePiece};
use crate::Document;
use crate::document::ByteTable;
use crate::nested::NestExec;
use crate::nested::sparse::{SparseColumn, null_bytes};
use crate::nested::write::{
    OutputPiece, RowGroup, Rows, SortedColumn, TableFormat, TableOrder, TableWriter, WriteOptions,
};

/// One table while it is written.
struct OpenTable {
    writer: TableWriter,
    /// The rows that are not encoded yet.
    group: RowGroup,
    /// What the nulls of one such row will take when it is.
    null_bytes: usize,
    /// The size at which `group` is encoded.
    max_bytes: usize,
    /// How many rows have got their keys.
    rows: i64,
    files: EncodedFiles,
}

/// The files of one table, each with its number of rows.
struct EncodedFiles(Vec<(ByteTable, u64)>);

/// Writes the rows of `nest` as the tables of `cut`, and then their definitions. `row_name` is asked
/// once all rows have been read.
pub(crate) async fn write_tables(
    nest: &NestExec,
    cut: TableCut,
    row_name: impl FnOnce() -> String,
    options: WriteOptions,
    context: &Arc<TaskContext>,
    mut emit: impl FnMut(OutputPiece) -> Result<()>,
) -> Result<()> {
    let (scratch, cut) = (Scratch::of(context)?, Arc::new(cut));
    let open = |table| OpenTable::new(table, options, nest.layout().options.stays_sparse, &scratch);
    let mut tables = cut.tables.iter().map(open).collect::<Result<Vec<_>>>()?;
    let (memory, max_bytes) =
        (scratch.reservation("the row groups of all tables"), scratch.budget().memory_bytes() / 6);

    let shared = Arc::clone(&cut);
    let mut batches = std::pin::pin!(plan::ahead(
        nest.build(context, move |_, batch, _| Ok(shared.cut(batch)))?,
        1
    ));
    while let Some(pieces) = batches.try_next().await? {
        // Children come first, while their parents are still counted up to this batch.
        for (index, piece) in
            pieces.into_iter().enumerate().rev().filter(|(_, piece)| piece.batch.rows > 0)
        {
            let parent_rows = cut.tables[index].parent.map(|parent| tables[parent].rows);
            tables[index].push(piece, parent_rows);
        }
        loop {
            let bytes = tables.iter().map(OpenTable::bytes).sum::<usize>();
            memory.resize(2 * bytes).await?;
            let due = tables
                .iter_mut()
                .filter(|table| bytes > max_bytes || table.bytes() > table.max_bytes);
            let Some(largest) = due.max_by_key(|table| table.bytes()) else { break };
            largest.encode(&scratch).await?;
        }
    }

    let names = cut.names(&row_name());
    for (mut table, name) in tables.into_iter().zip(&names) {
        table.encode(&scratch).await?;
        table.writer.finish(&mut |piece| table.files.take(piece, &scratch))?;
        emit(
            options
                .max_file_bytes
                .map_or(OutputPiece::Table(name.clone()), |_| OutputPiece::Folder(name.clone())),
        )?;
        table.files.emit(&scratch, &mut emit)?;
    }
    emit(OutputPiece::TextFile(DEFINITIONS_FILE))?;
    emit(OutputPiece::Bytes(cut.definitions(&names).into_bytes().into()))
}

impl OpenTable {
    fn new(
        table: &FlatTable,
        options: WriteOptions,
        is_wide: bool,
        scratch: &Arc<Scratch>,
    ) -> Result<Self> {
        let by_id = SortedColumn { index: 0, options: SortOptions::default() };
        let order = TableOrder { rules: Vec::new(), columns: vec![by_id], is_certain: true };
        let format = TableFormat { schema: Arc::clone(&table.schema), options, is_wide, order };
        let values = table.schema.fields().iter().skip(KEY_COLUMNS.len());
        Ok(Self {
            writer: format.open(scratch)?,
            group: RowGroup::default(),
            null_bytes: if is_wide {
                0
            } else {
                values.map(|field| null_bytes(field.data_type())).sum()
            },
            max_bytes: format.group_bytes(scratch.budget()),
            rows: 0,
            files: EncodedFiles(vec![(ByteTable::new("a table"), 0)]),
        })
    }

    fn bytes(&self) -> usize {
        self.group.bytes() + self.group.rows() * self.null_bytes
    }

    /// Gives the rows of `piece` their keys. Before its batch, the parent table had `parent_rows`.
    fn push(&mut self, TablePiece { mut batch, parents }: TablePiece, parent_rows: Option<i64>) {
        let ids = self.rows + 1..self.rows + 1 + batch.rows as i64;
        self.rows += batch.rows as i64;
        *batch.columns.column(0) = SparseColumn::of_integers(ids.clone());
        if let Some(before) = parent_rows {
            let positions =
                parents.chunk_by(u32::eq).flat_map(|siblings| 1..=siblings.len() as i64);
            *batch.columns.column(1) = SparseColumn::of_integers(
                parents.iter().map(|&parent| before + 1 + i64::from(parent)),
            );
            *batch.columns.column(2) = SparseColumn::of_integers(positions);
        } else {
            *batch.columns.column(2) = SparseColumn::of_integers(ids);
        }
        self.group.push(Rows::Sparse(batch));
    }

    async fn encode(&mut self, scratch: &Scratch) -> Result<()> {
        self.writer
            .write(mem::take(&mut self.group), &mut |piece| self.files.take(piece, scratch))
            .await
    }
}

impl EncodedFiles {
    fn take(&mut self, piece: OutputPiece, scratch: &Scratch) -> Result<()> {
        let (file, rows) = self.0.last_mut().expect("a table has at least one file");
        match piece {
            OutputPiece::Bytes(bytes) => file.push(&bytes, scratch)?,
            OutputPiece::Rows(more) => *rows += more,
            _ => self.0.push((ByteTable::new("a table"), 0)),
        }
        Ok(())
    }

    fn emit(
        self,
        scratch: &Scratch,
        emit: &mut impl FnMut(OutputPiece) -> Result<()>,
    ) -> Result<()> {
        for (number, (file, rows)) in self.0.into_iter().enumerate() {
            if number > 0 {
                emit(OutputPiece::NextFile)?;
            }
            Document::pieces_of(file.finish(scratch)?)
                .try_for_each(|bytes| emit(OutputPiece::Bytes(bytes?.into())))?;
            emit(OutputPiece::Rows(rows))?;
        }
        Ok(())
    }
}
