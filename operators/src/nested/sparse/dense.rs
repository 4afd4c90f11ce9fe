//! Sparse columns as Arrow's arrays, which have a **slot** for every value and every null.

use std::sync::Arc;

use arrow::array::{
    ArrayData, ArrayRef, BooleanArray, BooleanBufferBuilder, ListArray, RecordBatch, StringArray,
    StructArray, make_array, new_null_array,
};
use arrow::buffer::{Buffer, NullBuffer, OffsetBuffer};
use arrow::datatypes::{DataType, Fields, SchemaRef};
use arrow::error::ArrowError;
use slicesort_engine::columns::batch_of;

use super::{SparseBatch, SparseColumn, SparseFields, width_of};

type Result<T> = std::result::Result<T, ArrowError>;

impl SparseBatch {
    pub fn into_dense(self, schema: &SchemaRef) -> datafusion_common::Result<RecordBatch> {
        batch_of(schema, self.columns.into_dense(schema.fields(), self.rows, None)?, self.rows)
    }

    /// A copy of the column at `index`.
    pub fn dense_column(&self, index: usize, data_type: &DataType) -> Result<ArrayRef> {
        dense(self.columns.get(index).cloned(), data_type, self.rows, None)
    }
}

impl SparseFields {
    /// Arrays of so many `slots`. `slot_of` has the slot of each owner, unless that is its index.
    fn into_dense(
        self,
        fields: &Fields,
        slots: usize,
        slot_of: Option<&[u32]>,
    ) -> Result<Vec<ArrayRef>> {
        let mut columns = self.0.into_iter();
        let next = |field: &Arc<_>| {
            let (column, field): (_, &arrow::datatypes::Field) = (columns.next().flatten(), field);
            dense(column.map(|column| *column), field.data_type(), slots, slot_of)
        };
        fields.iter().map(next).collect()
    }
}

fn dense(
    column: Option<SparseColumn>,
    data_type: &DataType,
    slots: usize,
    slot_of: Option<&[u32]>,
) -> Result<ArrayRef> {
    let Some(mut column) = column else { return Ok(new_null_array(data_type, slots)) };
    let mut owners = std::mem::take(&mut column.owners);
    if let Some(slot_of) = slot_of {
        owners.iter_mut().for_each(|owner| *owner = slot_of[*owner as usize]);
    }
    let DataType::List(item) = data_type else {
        return items(column, data_type, slots, (owners.len() < slots).then_some(&owners));
    };
    let mut lengths = vec![0; slots];
    owners.iter().for_each(|&owner| lengths[owner as usize] += 1);
    let nulls = NullBuffer::from_iter(lengths.iter().map(|&length| length > 0));
    let (offsets, values) =
        (OffsetBuffer::from_lengths(lengths), items(column, item.data_type(), owners.len(), None)?);
    Ok(Arc::new(ListArray::try_new(
        Arc::clone(item),
        offsets,
        values,
        Some(nulls).filter(|it| it.null_count() > 0),
    )?))
}

/// The items of `column` in so many `slots`. `places` has the slot of each, unless they fill all.
fn items(
    column: SparseColumn,
    data_type: &DataType,
    slots: usize,
    places: Option<&[u32]>,
) -> Result<ArrayRef> {
    let SparseColumn { nulls, mut values, text_ends, fields, .. } = column;
    let nulls = (places.is_some() || !nulls.is_empty()).then(|| {
        let mut bits = BooleanBufferBuilder::new(slots);
        bits.append_n(slots, places.is_none());
        places.into_iter().flatten().for_each(|&slot| bits.set_bit(slot as usize, true));
        for item in nulls {
            bits.set_bit(places.map_or(item, |places| places[item as usize]) as usize, false);
        }
        NullBuffer::new(bits.finish())
    });
    let width = width_of(data_type);
    if let Some(places) = places.filter(|_| width > 0) {
        let packed = std::mem::replace(&mut values, vec![0; slots * width]);
        for (value, &slot) in packed.chunks_exact(width).zip(places) {
            values[slot as usize * width..][..width].copy_from_slice(value);
        }
    }
    values.shrink_to_fit();
    Ok(match data_type {
        DataType::Struct(types) => Arc::new(StructArray::try_new(
            types.clone(),
            fields.into_dense(types, slots, places)?,
            nulls,
        )?),
        DataType::Boolean => {
            Arc::new(BooleanArray::new(values.iter().map(|&byte| byte != 0).collect(), nulls))
        }
        DataType::Utf8 => {
            let mut offsets = Vec::with_capacity(slots + 1);
            offsets.push(0);
            for (item, end) in text_ends.into_iter().enumerate() {
                if let Some(places) = places {
                    offsets.resize(places[item] as usize + 1, offsets[offsets.len() - 1]);
                }
                offsets.push(end);
            }
            offsets.resize(slots + 1, values.len() as i32);
            Arc::new(StringArray::try_new(
                OffsetBuffer::new(offsets.into()),
                Buffer::from_vec(values),
                nulls,
            )?)
        }
        other => {
            let data =
                ArrayData::builder(other.clone()).len(slots).add_buffer(Buffer::from_vec(values));
            make_array(data.nulls(nulls).align_buffers(true).build()?)
        }
    })
}
