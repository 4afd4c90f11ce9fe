//! Building one batch of columns from rows.

use datafusion_common::Result;

use super::layout::{Misfits, RowLayout};
use super::notes::BuildNotes;
use super::rows::RowBuilder;
use crate::events::Events;
use crate::nested::schema::ColumnOrigin;
use crate::nested::sparse::SparseBatch;

/// Builds the columns of the first of `rows`, as many as fit a batch. Returns them with the number
/// of values that were rescued.
pub(crate) fn build_batch<'a>(
    layout: &RowLayout,
    rows: impl Iterator<Item = &'a [u8]>,
) -> Result<(SparseBatch, u64)> {
    let (mut batch, mut bytes) = (SparseBatch::default(), 0);
    let mut builder = RowBuilder::new(layout);
    for row in rows {
        let mut events = Events(row);
        let start = events.row_start();
        let built = builder
            .build(start, events, &mut batch.columns, batch.rows as u32)
            .map_err(|failure| *failure)?;
        if built.rescued_values > 0 && layout.options.misfits == Misfits::Refuse {
            layout
                .dictionary
                .inputs()
                .update(start.file, |input| input.rescued_values += built.rescued_values);
        }
        builder.notes.rescued_values += built.rescued_values;
        (batch.rows, bytes) = (batch.rows + 1, bytes + built.bytes + layout.row_bytes);
        if bytes >= layout.options.batch_bytes {
            break;
        }
    }
    let by_path = batch.columns.iter().map(|(index, _)| &layout.row.columns[index]);
    let matched = by_path
        .filter(|column| matches!(column.origin, ColumnOrigin::Path(_)))
        .map(|column| column.name.clone());
    let notes = BuildNotes { rows: batch.rows as u64, matched: matched.collect(), ..builder.notes };
    let rescued_values = notes.rescued_values;
    layout.notes.lock().merge(notes);
    Ok((batch, rescued_values))
}
