//! Writing a slice folder.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use arrow::array::{Array, ArrayRef, Int32Array, ListBuilder, RecordBatch, StringBuilder};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use arrow::error::ArrowError;
use datafusion_common::Result;
use datafusion_physical_plan::ExecutionPlan;
use datafusion_physical_plan::metrics::Time;
use futures::TryStreamExt;
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, Encoding, ZstdLevel};
use parquet::errors::ParquetError;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use slicesort_engine::Failure;
use slicesort_engine::columns::{
    CHILDREN, Columns, ID, KEY, KEY_VALUES, LEVEL, PARID, PAYLOAD, TAIL, require,
};
use slicesort_engine::spill::{Scratch, batch_bytes};
use slicesort_rules::split_shown;

use super::manifest::{Fingerprint, level_file_name};
use super::{INPUT_COLUMNS, SliceManifest};
use crate::Pipeline;

/// The most that a row group holds. Row groups are read whole, and must fit the smallest memory
/// limit.
const ROW_GROUP_BYTES: usize = 4 << 20;

/// Writes `levels` and then the manifest into the empty `folder`, which errors call `name`.
pub async fn write(
    pipeline: &mut Pipeline,
    levels: Vec<Arc<dyn ExecutionPlan>>,
    mut manifest: SliceManifest,
    folder: &Path,
    name: &str,
) -> Result<()> {
    let (started, scratch) = (Instant::now(), Scratch::of(pipeline.context())?);
    let cannot_write = {
        let action = format!("cannot write {name}");
        move |error: io::Error| Failure::io(action.clone(), error)
    };
    // So that a folder that can be written can also be stitched.
    pipeline.reserve_for_levels(levels.len()).await?;
    let memory = scratch.reservation("writing Parquet");
    memory.resize(ROW_GROUP_BYTES.min(scratch.budget().memory_bytes() / 8)).await?;

    for (level, plan) in levels.iter().enumerate() {
        require(&plan.schema(), INPUT_COLUMNS)?;
        let file = File::create_new(folder.join(level_file_name(level))).map_err(&cannot_write)?;
        let mut writer =
            Box::new(LevelWriter::new(file, level).map_err(|error| cannot_write(io_error(error)))?);
        let mut batches = pipeline.execute(Arc::clone(plan))?;
        while let Some(batch) = batches.try_next().await? {
            let cannot_write = cannot_write.clone();
            let work = move || {
                Ok(writer
                    .write(&batch)
                    .map(|()| writer)
                    .map_err(|error| cannot_write(io_error(error)))?)
            };
            writer = scratch.run(&Time::new(), work).await?;
        }
        let cannot_write = cannot_write.clone();
        let finish = move || Ok(writer.finish().map_err(|error| cannot_write(io_error(error)))?);
        manifest.levels.push(scratch.run(&Time::new(), finish).await?);
        pipeline.explain(&level_file_name(level), &**plan);
    }
    manifest.write(folder).map_err(cannot_write)?;
    pipeline.finish_output("write", started, &levels.iter().collect::<Vec<_>>());
    Ok(())
}

/// Writes the Parquet file of one level.
struct LevelWriter {
    writer: ArrowWriter<File>,
    level: i32,
    /// How many bytes of batches the current row group has taken.
    row_group_bytes: usize,
}

impl LevelWriter {
    fn new(file: File, level: usize) -> Result<Self, ParquetError> {
        let mut properties = WriterProperties::builder()
            .set_compression(Compression::ZSTD(ZstdLevel::default()))
            .set_dictionary_enabled(false)
            .set_statistics_enabled(EnabledStatistics::None)
            .set_offset_index_disabled(true);
        for column in [LEVEL, PARID, ID] {
            properties = properties
                .set_column_encoding(column.into(), Encoding::DELTA_BINARY_PACKED)
                .set_column_statistics_enabled(column.into(), EnabledStatistics::Chunk);
        }
        let writer = ArrowWriter::try_new(file, stored_schema(), Some(properties.build()))?;
        Ok(Self { writer, level: level as i32, row_group_bytes: 0 })
    }

    fn write(&mut self, batch: &RecordBatch) -> Result<(), ParquetError> {
        if self.row_group_bytes + batch_bytes(batch) > ROW_GROUP_BYTES {
            self.writer.flush()?;
            self.row_group_bytes = 0;
        }
        self.row_group_bytes += batch_bytes(batch);
        self.writer.write(&self.to_stored(batch)?)
    }

    fn to_stored(&self, batch: &RecordBatch) -> Result<RecordBatch, ArrowError> {
        let schema = stored_schema();
        let columns = schema.fields().iter().map(|field| match field.name().as_str() {
            LEVEL => Ok(Arc::new(Int32Array::from_value(self.level, batch.num_rows())) as ArrayRef),
            _ => stored_column(batch, field),
        });
        RecordBatch::try_new(Arc::clone(&schema), columns.collect::<Result<_, _>>()?)
    }

    fn finish(mut self) -> Result<Fingerprint, ParquetError> {
        self.writer.finish()?;
        slicesort_engine::check_written(self.writer.inner())?;
        Ok(Fingerprint::of(self.writer.inner())?)
    }
}

/// The schema of a level's file. It has only signed integers and text, which every reader of
/// Parquet knows.
pub(crate) fn stored_schema() -> SchemaRef {
    Arc::new(Schema::new(vec![
        Field::new(PARID, DataType::Int64, false),
        Field::new(KEY, DataType::new_list(DataType::Utf8, true), true),
        Field::new(ID, DataType::Int64, false),
        Field::new(PAYLOAD, DataType::Utf8, false),
        Field::new(TAIL, DataType::Utf8, false),
        Field::new(CHILDREN, DataType::Int64, false),
        Field::new(LEVEL, DataType::Int32, false),
    ]))
}

/// The column of shredded rows that `field` of [`stored_schema`] names, in its stored type.
pub(crate) fn stored_column(batch: &RecordBatch, field: &Field) -> Result<ArrayRef, ArrowError> {
    match field.name().as_str() {
        KEY => Ok(key_lists(batch)),
        name => cast(&batch[name], field.data_type()),
    }
}

/// Each row's key values as a list of texts, or null if no rule gave it any.
fn key_lists(batch: &RecordBatch) -> ArrayRef {
    let values = batch.bytes(KEY_VALUES);
    let mut lists =
        ListBuilder::new(StringBuilder::with_capacity(values.len(), values.value_data().len()));
    for shown in values.iter().flatten() {
        for value in split_shown(shown) {
            lists.values().append_option(value.map(String::from_utf8_lossy));
        }
        lists.append(!shown.is_empty());
    }
    Arc::new(lists.finish())
}

/// A Parquet error as an I/O error. It is the operating system's own where there is one, such as a
/// full disk.
pub fn io_error(error: ParquetError) -> io::Error {
    match error {
        ParquetError::External(inner) => {
            inner.downcast().map_or_else(io::Error::other, |error| *error)
        }
        other => io::Error::other(other),
    }
}
