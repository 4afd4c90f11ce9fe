//! Columns without dictionaries, whose batches can be joined whatever values each has.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion_common::Result;

use super::batch_of;

/// Converts between a schema's columns and the same without dictionaries, at any depth. Arrow's row
/// format gives columns back in these types too.
#[derive(Clone)]
pub struct PlainColumns {
    original: SchemaRef,
    plain: SchemaRef,
}

impl PlainColumns {
    /// The conversion for the columns of `schema`.
    pub fn new(schema: &SchemaRef) -> Self {
        let plain =
            schema.fields().iter().map(|it| Field::new("", plain_type(it.data_type()), true));
        Self {
            original: Arc::clone(schema),
            plain: Arc::new(Schema::new(plain.collect::<Vec<_>>())),
        }
    }

    /// The plain columns, which have no names.
    pub fn schema(&self) -> &SchemaRef {
        &self.plain
    }

    /// `batch` with plain columns.
    pub fn of(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        cast_to(&self.plain, batch.columns(), batch.num_rows())
    }

    /// So many `rows` of `plain` columns, with the types that they came in.
    pub fn restore(&self, plain: &[ArrayRef], rows: usize) -> Result<RecordBatch> {
        cast_to(&self.original, plain, rows)
    }
}

fn plain_type(data_type: &DataType) -> DataType {
    use DataType::*;
    let plain = |field: &FieldRef| {
        Arc::new(Field::clone(field).with_data_type(plain_type(field.data_type())))
    };
    match data_type {
        Dictionary(_, values) => plain_type(values),
        List(item) => List(plain(item)),
        LargeList(item) => LargeList(plain(item)),
        ListView(item) => ListView(plain(item)),
        LargeListView(item) => LargeListView(plain(item)),
        FixedSizeList(item, length) => FixedSizeList(plain(item), *length),
        Map(entries, is_sorted) => Map(plain(entries), *is_sorted),
        Struct(fields) => Struct(fields.iter().map(plain).collect()),
        other => other.clone(),
    }
}

fn cast_to(schema: &SchemaRef, columns: &[ArrayRef], rows: usize) -> Result<RecordBatch> {
    let columns = columns.iter().zip(schema.fields());
    let columns = columns.map(|(column, field)| cast(column, field.data_type()));
    batch_of(schema, columns.collect::<Result<_, _>>()?, rows)
}
