//! Writing Parquet in row groups of a bounded size, whose columns are encoded in parallel.

use std::mem;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};
use datafusion_common::Result;
use datafusion_execution::{SendableRecordBatchStream, async_try_stream};
use datafusion_physical_plan::metrics::Time;
use futures::{Stream, StreamExt, TryStreamExt};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::{ArrowColumnChunk, ArrowWriterOptions, compute_leaves};
use parquet::basic::{Compression, ZstdLevel};
use parquet::errors::ParquetError;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::SerializedFileWriter;
use slicesort_engine::spill::{Reservation, Scratch, batch_bytes};
use slicesort_engine::{parquet_error, plan};

use super::leaves::{Leaf, leaves_of};
use super::{Codec, OutputPiece, WriteOptions};

/// About what the writer of one column holds: a page, a dictionary and a compressor.
const WRITER_BYTES: usize = 4 << 20;
/// The most memory that the footer's entry for one column chunk takes.
const CHUNK_METADATA_BYTES: usize = 1536;
/// The most that the footer's entry for one column chunk takes in the file.
const CHUNK_FOOTER_BYTES: usize = 400;

/// The batches of one row group, before they are encoded.
struct RowGroup {
    batches: Vec<RecordBatch>,
    _memory: Reservation,
}

pub(super) async fn write(
    batches: SendableRecordBatchStream,
    options: WriteOptions,
    scratch: &Arc<Scratch>,
    mut emit: impl FnMut(OutputPiece) -> Result<()>,
) -> Result<()> {
    let (schema, budget) = (batches.schema(), scratch.budget());
    let (leaves, properties): (Arc<[Leaf]>, _) =
        (leaves_of(schema.fields()).into(), Arc::new(properties(options.codec)));
    let writers = budget.tasks(2 * WRITER_BYTES).min(budget.threads());
    let memory = scratch.reservation("the Parquet footer, which --max-file-size keeps small");

    let mut file = ParquetOutput::new(&schema, &properties)?;
    let mut groups = std::pin::pin!(plan::ahead(
        row_groups(batches, options.group_bytes(budget), Arc::clone(scratch)),
        1
    ));
    while let Some((group, _turn)) = groups.try_next().await? {
        let footer_bytes = (file.row_groups + 1) * leaves.len() * CHUNK_METADATA_BYTES;
        memory
            .resize(footer_bytes + (writers * WRITER_BYTES).min(budget.memory_bytes() / 8))
            .await?;
        let group = Arc::new(group);
        let encodings = (0..leaves.len()).map(|leaf| {
            let (group, leaves, properties) =
                (Arc::clone(&group), Arc::clone(&leaves), Arc::clone(&properties));
            scratch.run(&Time::new(), move || {
                Ok((
                    leaf,
                    encode_leaf(&leaves[leaf], &group.batches, &properties)
                        .map_err(parquet_error)?,
                ))
            })
        });
        let mut chunks: Vec<_> =
            futures::stream::iter(encodings).buffer_unordered(writers).try_collect().await?;
        chunks.sort_by_key(|(leaf, _)| *leaf);

        let bytes = chunks.iter().map(|(_, chunk)| chunk.close().bytes_written).sum::<u64>();
        if file.row_groups > 0
            && options.max_file_bytes.is_some_and(|max| file.size_with(bytes, leaves.len()) > max)
        {
            mem::replace(&mut file, ParquetOutput::new(&schema, &properties)?).finish(&mut emit)?;
            emit(OutputPiece::NextFile)?;
        }
        drop(Arc::into_inner(group).map(|group| group.batches));
        let append = move || {
            file.append(chunks.into_iter().map(|(_, chunk)| chunk))
                .map(|()| file)
                .map_err(parquet_error)
        };
        file = scratch.run(&Time::new(), append).await?;
        emit(OutputPiece::Bytes(mem::take(file.writer.inner_mut()).into()))?;
    }
    file.finish(&mut emit)
}

/// Gathers `batches` into row groups of up to `max_bytes`. Each comes with one of two turns, so a
/// third group is not begun until one has been written.
fn row_groups(
    mut batches: SendableRecordBatchStream,
    max_bytes: usize,
    scratch: Arc<Scratch>,
) -> impl Stream<Item = Result<(RowGroup, plan::Permit)>> + Send {
    async_try_stream(move |mut output| async move {
        let turns = plan::Permits::new(2);
        let mut next = batches.try_next().await?;
        while let Some(first) = next.take() {
            // A group of one long row is alone in memory.
            let turn = turns.take(if batch_bytes(&first) > max_bytes { 2 } else { 1 }).await;
            let memory = scratch.reservation("a row group");
            let (mut bytes, mut group) = (batch_bytes(&first), vec![first]);
            loop {
                memory.resize(bytes + bytes / 2).await?;
                next = if bytes < max_bytes { batches.try_next().await? } else { None };
                let Some(batch) = next.take_if(|batch| bytes + batch_bytes(batch) <= max_bytes)
                else {
                    break;
                };
                bytes += batch_bytes(&batch);
                group.push(batch);
            }
            output.emit((RowGroup { batches: group, _memory: memory }, turn)).await;
            if bytes >= max_bytes {
                drop(turns.take(1).await);
                next = batches.try_next().await?;
            }
        }
        Ok(())
    })
}

pub(super) fn properties(codec: Codec) -> WriterProperties {
    let compression = match codec {
        Codec::Zstd => Compression::ZSTD(ZstdLevel::default()),
        Codec::Snappy => Compression::SNAPPY,
        Codec::None => Compression::UNCOMPRESSED,
    };
    // No `sorting_columns`: DataFusion misreads them on nested schemas, and then gives wrong results.
    WriterProperties::builder()
        .set_compression(compression)
        .set_statistics_enabled(EnabledStatistics::Page)
        .build()
}

/// Encodes one leaf column of a row group's `batches`.
fn encode_leaf(
    leaf: &Leaf,
    batches: &[RecordBatch],
    properties: &WriterProperties,
) -> Result<ArrowColumnChunk, ParquetError> {
    let schema = Arc::new(Schema::new([Arc::clone(&leaf.field)]));
    let has_repeats = batches.first().is_none_or(|first| leaf.may_have_repeats(first.columns()));
    let properties = properties.clone().into_builder().set_dictionary_enabled(has_repeats).build();
    let options =
        ArrowWriterOptions::new().with_properties(properties).with_skip_arrow_metadata(true);
    let (_, factory) = ArrowWriter::try_new_with_options(std::io::sink(), schema, options)?
        .into_serialized_writer()?;
    let mut writer = factory.create_column_writers(0)?.remove(0);
    for batch in batches {
        compute_leaves(&leaf.field, &leaf.select(batch.columns()))?
            .iter()
            .try_for_each(|values| writer.write(values))?;
    }
    writer.close()
}

/// A Parquet file whose bytes are taken out of its buffer as they are written.
struct ParquetOutput {
    writer: SerializedFileWriter<Vec<u8>>,
    row_groups: usize,
    /// The size that the file would have without any row group.
    empty_bytes: usize,
}

impl ParquetOutput {
    fn new(schema: &SchemaRef, properties: &WriterProperties) -> Result<Self> {
        let open =
            || ArrowWriter::try_new(Vec::new(), Arc::clone(schema), Some(properties.clone()));
        let empty_bytes = open().and_then(ArrowWriter::into_inner).map_err(parquet_error)?.len();
        let (writer, _) =
            open().and_then(ArrowWriter::into_serialized_writer).map_err(parquet_error)?;
        Ok(Self { writer, row_groups: 0, empty_bytes })
    }

    /// About the size that the file would have with one more row group, footer and page index included.
    fn size_with(&self, group_bytes: u64, leaves: usize) -> u64 {
        let pages = self.writer.bytes_written() as u64 + group_bytes;
        pages
            + pages / 256
            + (self.empty_bytes + (self.row_groups + 1) * leaves * CHUNK_FOOTER_BYTES) as u64
    }

    fn append(
        &mut self,
        mut chunks: impl Iterator<Item = ArrowColumnChunk>,
    ) -> Result<(), ParquetError> {
        let mut row_group = self.writer.next_row_group()?;
        chunks.try_for_each(|chunk| chunk.append_to_row_group(&mut row_group))?;
        self.row_groups += 1;
        row_group.close().map(drop)
    }

    fn finish(self, emit: &mut impl FnMut(OutputPiece) -> Result<()>) -> Result<()> {
        emit(OutputPiece::Bytes(self.writer.into_inner().map_err(parquet_error)?.into()))
    }
}
