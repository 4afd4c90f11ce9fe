//! Columns of any type as one binary value, in Arrow's IPC format.

use arrow::array::RecordBatch;
use arrow::ipc::reader::StreamDecoder;
use arrow::ipc::writer::StreamWriter;
use datafusion_common::{Result, internal_datafusion_err};

use crate::batch_value_bytes;
use crate::columns::{BinaryColumn, Columns, PAYLOAD, schema_of};

/// A block whose one `payload` is all of `batch`.
pub fn pack(batch: &RecordBatch) -> Result<RecordBatch> {
    let (mut block, columns) =
        (BinaryColumn::default(), batch.schema_ref().flattened_fields().len());
    // A column may get a bitmap of nulls, and has a header.
    block.values.reserve(batch_value_bytes(batch) + columns * (batch.num_rows() / 8 + 1024));
    StreamWriter::try_new(&mut block.values, batch.schema_ref())?.write(batch)?;
    block.end_value();
    Ok(RecordBatch::try_new(schema_of(&[PAYLOAD]), vec![block.finish()])?)
}

/// The batch that [`pack`] made `block` of. Its columns share the block's memory.
pub fn unpack(block: &RecordBatch) -> Result<RecordBatch> {
    let values = block.bytes(PAYLOAD);
    let mut bytes = values
        .values()
        .slice_with_length(values.value_offsets()[0] as usize, values.value(0).len());
    StreamDecoder::new()
        .decode(&mut bytes)?
        .ok_or_else(|| internal_datafusion_err!("a packed block has no batch"))
}
