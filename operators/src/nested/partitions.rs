//! Rows in Hive's folders, such as `day=2026-01-05/`.
//!
//! The rows are sorted by their folder and their place, so only one file is ever open, however many
//! folders there are. A folder's name holds the values, and its files have the other columns.

use std::sync::Arc;

use arrow::array::{Array, RecordBatch};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion_common::Result;
use datafusion_execution::TaskContext;
use futures::TryStreamExt;
use slicesort_common::quoted;
use slicesort_engine::Failure;
use slicesort_engine::columns::{Columns, ORDER, PAYLOAD};
use slicesort_engine::plan;
use slicesort_engine::spill::Scratch;

use super::NestExec;
use super::build::RowLayout;
use super::keyed::key_of;
use super::schema::{ColumnKind, ExportSchema, fold_case};
use super::sparse::{SparseBatch, SparseFields};
use super::write::{OutputPiece, RowGroup, TableFormat, TableWriter};
use crate::events::Events;

/// What Hive calls the folder of null.
const NULL_FOLDER: &str = "__HIVE_DEFAULT_PARTITION__";
/// The longest name that file systems take.
const MAX_FOLDER_BYTES: usize = 255;

/// The indexes of the columns of `schema` that have these `names`.
pub(super) fn find_columns(names: &[String], schema: &ExportSchema) -> Result<Vec<usize>, Failure> {
    let mut indexes = Vec::new();
    for name in names {
        let refuse =
            |reason: String| Failure::Unfit(format!("--partition-by {}: {reason}", quoted(name)));
        let Some(index) = schema
            .columns
            .iter()
            .position(|column| fold_case(&column.name) == fold_case(name.trim()))
        else {
            let known: Vec<_> = schema.columns.iter().map(|column| quoted(&column.name)).collect();
            let known = super::warnings::listed(&known, ", ").unwrap_or_default();
            return Err(refuse(format!(
                "there is no such column, but {known}; --carry 'NAME=./PATH' adds one"
            )));
        };
        if schema.columns[index].is_list
            || matches!(schema.columns[index].kind, ColumnKind::Struct(_))
        {
            return Err(refuse("a struct or a list cannot name a folder; --carry 'NAME=./PATH' adds a column for a value in it".to_owned()));
        }
        indexes.extend((!indexes.contains(&index)).then_some(index));
    }
    if indexes.len() == schema.columns.len() {
        return Err(Failure::Unfit(
            "--partition-by takes all columns, and leaves none for the files".to_owned(),
        ));
    }
    Ok(indexes)
}

/// The warning about columns whose folders some readers take for hidden.
pub(super) fn hidden_folders(schema: &ExportSchema, indexes: &[usize]) -> Option<String> {
    let name = indexes
        .iter()
        .map(|&index| &schema.columns[index].name)
        .find(|name| name.starts_with(['_', '.']))?;
    Some(format!(
        "pyarrow passes over folders whose names start as {} does; rename the column with --attribute-prefix, --column or a schema file",
        quoted(name)
    ))
}

/// The folder of each of `rows`, of which `batch` has the partition columns.
pub(super) fn folders_of(
    layout: &RowLayout,
    batch: &SparseBatch,
    rows: &RecordBatch,
) -> Result<Vec<Vec<u8>>> {
    let (mut folders, mut value) = (vec![Vec::new(); batch.rows], String::new());
    let formats = FormatOptions::new().with_display_error(false);
    for (index, field) in layout.schema.fields().iter().enumerate() {
        let column = batch.dense_column(index, field.data_type())?;
        let formatter = ArrayFormatter::try_new(&column, &formats)?;
        for (row, folder) in folders.iter_mut().enumerate() {
            folder.extend((index > 0).then_some(b'/'));
            let start = folder.len();
            value.clear();
            formatter.value(row).write(&mut value)?;
            push_escaped(field.name(), folder);
            folder.push(b'=');
            push_escaped(if column.is_null(row) { NULL_FOLDER } else { &value }, folder);
            if folder.len() - start > MAX_FOLDER_BYTES {
                let row = Events(rows.bytes(PAYLOAD).value(row)).row_start();
                let message = format!(
                    "the value {} of {} is too long for a folder's name; partition by another column",
                    quoted(&value),
                    quoted(field.name())
                );
                return Err(layout.dictionary.error_at(row.file, row.line, &message).into());
            }
        }
    }
    Ok(folders)
}

/// Appends `text` with the characters escaped that Hive escapes, and those that Windows refuses.
fn push_escaped(text: &str, out: &mut Vec<u8>) {
    for byte in text.bytes() {
        match byte.is_ascii_control() || b"\"#%'*/:=?\\{[]^<>|".contains(&byte) {
            true => out.extend(format!("%{byte:02X}").bytes()),
            false => out.push(byte),
        }
    }
}

/// Writes the rows of `nest`, each of whose input batches has one folder as its `order`. The files
/// get the columns at `kept`.
pub(super) async fn write_folders(
    nest: &NestExec,
    table: TableFormat,
    kept: Vec<usize>,
    context: &Arc<TaskContext>,
    mut emit: impl FnMut(OutputPiece) -> Result<()>,
) -> Result<()> {
    let (scratch, format) = (Scratch::of(context)?, table.clone());
    let batches = nest.build(context, move |_, batch, input| {
        let mut rows = SparseBatch { rows: batch.rows, columns: SparseFields::default() };
        for (index, column) in batch.columns.into_columns() {
            kept.binary_search(&index)
                .into_iter()
                .zip([column])
                .for_each(|(index, column)| *rows.columns.column(index) = column);
        }
        let folder = key_of(input.bytes(ORDER).value(0));
        Ok((String::from_utf8_lossy(folder).into_owned(), format.rows_of(rows)?))
    })?;
    let (memory, max_bytes) =
        (scratch.reservation("a row group"), table.group_bytes(scratch.budget()));
    let mut batches = std::pin::pin!(plan::ahead(batches, 1));
    let (mut current, mut group): (Option<(String, TableWriter)>, _) = (None, RowGroup::default());
    while let Some((folder, rows)) = batches.try_next().await? {
        if let Some((_, mut writer)) = current.take_if(|(name, _)| *name != folder) {
            writer.write(std::mem::take(&mut group), &mut emit).await?;
            writer.finish(&mut emit)?;
        }
        let (_, writer) = match &mut current {
            Some(current) => current,
            None => {
                emit(OutputPiece::Folder(folder.clone()))?;
                current.insert((folder, table.open(&scratch)?))
            }
        };
        group.push(rows);
        memory.resize(group.memory_bytes()).await?;
        if group.bytes() >= max_bytes {
            writer.write(std::mem::take(&mut group), &mut emit).await?;
        }
    }
    // Without rows there is no folder, but one file that tells the columns.
    let mut writer = current.map_or_else(|| table.open(&scratch), |(_, writer)| Ok(writer))?;
    writer.write(group, &mut emit).await?;
    writer.finish(&mut emit)
}
