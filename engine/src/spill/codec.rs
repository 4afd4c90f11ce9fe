//! A batch as Parquet in the spill file.

use std::sync::{Arc, LazyLock};

use arrow::array::{Array, ArrayRef, AsArray, BinaryArray, RecordBatch};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::SchemaRef;
use bytes::Bytes;
use datafusion_common::{Result, internal_datafusion_err};
use datafusion_physical_plan::metrics::SpillMetrics;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::{ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use parquet::arrow::arrow_writer::ArrowWriterOptions;
use parquet::file::properties::{EnabledStatistics, WriterProperties};

use super::file::{Extent, SpillFile};
use super::{batch_bytes, pack, pages, unpack};
use crate::columns::{PAYLOAD, batch_of, schema_of};
use crate::parquet_error;

/// Writing and reading copy a value, so a longer one is spilled in parts.
const MAX_VALUE_BYTES: usize = 1 << 20;

/// A block is read once, whole, so nothing that saves space or helps a search pays for itself.
static PROPERTIES: LazyLock<WriterProperties> = LazyLock::new(|| {
    WriterProperties::builder()
        .set_dictionary_enabled(false)
        .set_statistics_enabled(EnabledStatistics::None)
        .set_offset_index_disabled(true)
        .set_max_row_group_row_count(None)
        .build()
});

/// Where a batch is in the spill file.
#[derive(Debug)]
pub(super) enum SpilledBatch {
    Whole(Extent),
    /// One long row. Each extent has the next part of each of its binary values.
    InParts(Box<[Extent]>),
}

impl SpilledBatch {
    pub fn write(
        batch: &RecordBatch,
        file: &Arc<SpillFile>,
        metrics: &SpillMetrics,
    ) -> Result<Self> {
        let write = |batch: &RecordBatch| -> Result<Extent> {
            let bytes = encode(batch)?;
            metrics.spill_file_count.add(1);
            metrics.spilled_bytes.add(bytes.len());
            Ok(file.write(&bytes)?)
        };
        metrics.spilled_rows.add(batch.num_rows());
        // Parquet would take nested columns apart value by value, and has no form for some types.
        let batch = &if pages::is_plain(batch.schema_ref()) { batch.clone() } else { pack(batch)? };
        let longest =
            batch.columns().iter().filter_map(only_value).map(<[u8]>::len).max().unwrap_or(0);
        if longest <= MAX_VALUE_BYTES {
            return write(batch).map(Self::Whole);
        }
        let parts =
            (0..longest.div_ceil(MAX_VALUE_BYTES)).map(|part| write(&part_of(batch, part)?));
        parts.collect::<Result<_>>().map(Self::InParts)
    }

    pub fn read(&self, schema: &SchemaRef) -> Result<RecordBatch> {
        if !pages::is_plain(schema) {
            let batch = unpack(&self.read(&schema_of(&[PAYLOAD]))?)?;
            return batch_of(schema, batch.columns().to_vec(), batch.num_rows());
        }
        let extents = match self {
            Self::Whole(extent) => return read_own(extent, schema),
            Self::InParts(extents) => extents,
        };
        let mut values = vec![Vec::new(); schema.fields().len()];
        let mut part = RecordBatch::new_empty(Arc::clone(schema));
        for extent in extents {
            part = read_own(extent, schema)?;
            for (value, column) in values.iter_mut().zip(part.columns()) {
                value.extend_from_slice(only_value(column).unwrap_or_default());
            }
        }
        let columns =
            part.columns().iter().zip(values).map(|(column, value)| match only_value(column) {
                Some(_) => array_of(value),
                None => Arc::clone(column),
            });
        Ok(RecordBatch::try_new(Arc::clone(schema), columns.collect())?)
    }
}

/// The value of a binary column that has just one.
fn only_value(column: &ArrayRef) -> Option<&[u8]> {
    column
        .as_binary_opt::<i32>()
        .filter(|array| array.len() == 1 && array.is_valid(0))
        .map(|array| array.value(0))
}

fn array_of(mut value: Vec<u8>) -> ArrayRef {
    value.shrink_to_fit();
    Arc::new(BinaryArray::new(OffsetBuffer::from_lengths([value.len()]), value.into(), None))
}

/// The part with the number `part` of each binary value of `row`.
fn part_of(row: &RecordBatch, part: usize) -> Result<RecordBatch> {
    let columns = row.columns().iter().map(|column| match only_value(column) {
        Some(value) => {
            array_of(value.chunks(MAX_VALUE_BYTES).nth(part).unwrap_or_default().to_vec())
        }
        None => Arc::clone(column),
    });
    Ok(RecordBatch::try_new(row.schema(), columns.collect())?)
}

/// A batch as one small Parquet file.
pub fn encode(batch: &RecordBatch) -> Result<Vec<u8>> {
    if pages::is_plain(batch.schema_ref()) {
        return Ok(pages::write(batch));
    }
    let options = ArrowWriterOptions::new()
        .with_properties(PROPERTIES.clone())
        .with_skip_arrow_metadata(true);
    let bytes = Vec::with_capacity(batch_bytes(batch) + 4096);
    let mut writer =
        ArrowWriter::try_new_with_options(bytes, batch.schema(), options).map_err(parquet_error)?;
    writer.write(batch).map_err(parquet_error)?;
    writer.into_inner().map_err(parquet_error)
}

/// Reads a block of the job's own spill file, which nothing else can have changed.
fn read_own(extent: &Extent, schema: &SchemaRef) -> Result<RecordBatch> {
    pages::read(&extent.read()?, schema)
}

/// Reads what [`encode`] wrote, and checks its structure.
pub fn decode(bytes: Bytes, schema: &SchemaRef) -> Result<RecordBatch> {
    let options = ArrowReaderOptions::new().with_schema(Arc::clone(schema));
    let builder = ParquetRecordBatchReaderBuilder::try_new_with_options(bytes, options);
    let mut batches = builder
        .and_then(|builder| builder.with_batch_size(usize::MAX).build())
        .map_err(parquet_error)?;
    let batch =
        batches.next().ok_or_else(|| internal_datafusion_err!("a spilled block has no rows"))??;
    Ok(batch)
}
