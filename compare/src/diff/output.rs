//! From sorted rows to batches, and from batches back to changes.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BinaryBuilder, BooleanArray, Int32Array, RecordBatch, StringArray,
};
use arrow::datatypes::{DataType, Field, Int32Type, Schema, SchemaRef};
use datafusion_common::{Result, internal_datafusion_err};
use slicesort_common::packing::Packed;
use slicesort_engine::external::SortedRows;
use slicesort_engine::sort::rows::Batches;

use super::changes::ANCHOR_ROW;
use super::{Change, DATA_VERSION, Op, Path, VERSIONS};

/// What a diff lists.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DiffTable {
    /// The changes that make the old document into the new.
    Changes,
    /// Every leaf of either document, with its class.
    Leaves,
}

impl DiffTable {
    /// The columns of the table.
    pub fn schema(self) -> SchemaRef {
        let text = |name, is_nullable| Field::new(name, DataType::Utf8, is_nullable);
        let (path, old, new) = (text("path", false), text("old", true), text("new", true));
        Arc::new(Schema::new(match self {
            Self::Changes => {
                let (version, is_xml) = (
                    Field::new("v", DataType::Int32, false),
                    Field::new("xml", DataType::Boolean, false),
                );
                vec![version, text("op", false), path, old, new, text("after", true), is_xml]
            }
            Self::Leaves => vec![
                text("class", false),
                path,
                old,
                new,
                text("old_dewey", true),
                text("new_dewey", true),
            ],
        }))
    }

    /// Batches of about `batch_bytes`. Reading them belongs on a worker thread.
    pub(super) fn batches(self, mut rows: SortedRows, batch_bytes: usize) -> Batches {
        let (schema, mut anchor) = (self.schema(), Path::default());
        let mut next_batch = move || {
            let texts = schema.fields().iter().filter(|field| *field.data_type() == DataType::Utf8);
            let mut texts: Vec<_> = texts.map(|_| BinaryBuilder::with_capacity(0, 0)).collect();
            let (mut versions, mut are_xml, mut bytes) = (Vec::new(), Vec::new(), 0);
            let mut push = |values: &[Option<&[u8]>]| {
                texts
                    .iter_mut()
                    .zip(values)
                    .for_each(|(column, value)| column.append_option(*value));
                values.iter().map(|value| 4 + value.map_or(0, <[u8]>::len)).sum::<usize>()
            };
            while bytes < batch_bytes
                && let Some((_, row)) = rows.peek()?
            {
                let mut row = Packed(row);
                if self == Self::Leaves {
                    bytes += push(&std::array::from_fn::<_, 6, _>(|at| {
                        if at < 2 { Some(row.bytes()) } else { row.optional() }
                    }));
                } else if row.byte() == ANCHOR_ROW {
                    anchor.is_keyed = row.byte() != 0;
                    row.0.clone_into(&mut anchor.text);
                } else {
                    let mut change = Change::unpack(&mut row);
                    change.is_keyed |= change.after.is_some() && anchor.is_keyed;
                    versions.push(change.version());
                    let Change { op, path, old, new, after, is_xml, .. } = change;
                    bytes += push(&[
                        Some(op.name().as_bytes()),
                        Some(path),
                        old.as_deref(),
                        new.as_deref(),
                        after.and(Some(&anchor.text)),
                    ]);
                    are_xml.push(is_xml);
                }
                rows.advance();
            }
            if bytes == 0 {
                return Ok(None);
            }
            let as_text = |mut column: BinaryBuilder| {
                Ok(Arc::new(StringArray::try_from_binary(column.finish())?) as ArrayRef)
            };
            let mut columns = texts.into_iter().map(as_text).collect::<Result<Vec<_>>>()?;
            if self == Self::Changes {
                columns.insert(0, Arc::new(Int32Array::from(versions)));
                columns.push(Arc::new(BooleanArray::from(are_xml)));
            }
            Ok(Some(RecordBatch::try_new(Arc::clone(&schema), columns)?))
        };
        Box::new(std::iter::from_fn(move || next_batch().transpose()))
    }
}

/// Visits the rows of a batch of [`DiffTable::Changes`].
pub fn for_each_change(batch: &RecordBatch, mut visit: impl FnMut(Change)) -> Result<()> {
    let [op, path, old, new, after] =
        ["op", "path", "old", "new", "after"].map(|name| batch[name].as_string::<i32>());
    let versions = batch["v"].as_primitive::<Int32Type>();
    for (row, is_xml) in batch["xml"].as_boolean().values().iter().enumerate() {
        let [old, new, after] = [old, new, after]
            .map(|column| column.is_valid(row).then(|| column.value(row).as_bytes()));
        let op = Op::named(op.value(row))
            .ok_or_else(|| internal_datafusion_err!("an unknown kind of change"))?;
        visit(Change {
            op,
            path: path.value(row).as_bytes(),
            old: old.map(Into::into),
            new: new.map(Into::into),
            after,
            is_xml,
            is_keyed: versions.value(row) != VERSIONS[0],
            is_json: versions.value(row) == DATA_VERSION,
        });
    }
    Ok(())
}
