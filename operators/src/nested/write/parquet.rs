//! Writing Parquet in row groups of a bounded size, whose columns are encoded in parallel.

use std::mem;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};
use datafusion_common::Result;
use datafusion_physical_plan::metrics::Time;
use futures::{StreamExt, TryStreamExt};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::{
    ArrowColumnChunk, ArrowColumnWriter, ArrowWriterOptions, compute_leaves,
};
use parquet::basic::{Compression, ZstdLevel};
use parquet::errors::ParquetError;
use parquet::file::metadata::{KeyValue, SortingColumn};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::SerializedFileWriter;
use slicesort_engine::parquet_error;
use slicesort_engine::spill::{Budget, Reservation, Scratch};

use super::annotations::parquet_schema;
use super::footer::declare_sorted;
use super::leaves::{Leaf, leaves_of};
use super::order::OrderCheck;
use super::{Codec, OutputPiece, RowGroup, TableFormat};

/// About what the writer of one column holds: a page, a dictionary and a compressor.
const WRITER_BYTES: usize = 4 << 20;
/// The most memory that the footer's entry for one column chunk takes.
pub(super) const CHUNK_METADATA_BYTES: usize = 1536;
/// The most that the footer's entry for one column chunk takes in the file.
pub(super) const CHUNK_FOOTER_BYTES: usize = 400;

/// Writes a table of few columns as Parquet files, with page indexes.
pub(crate) struct ParquetWriter {
    table: TableFormat,
    scratch: Arc<Scratch>,
    leaves: Arc<[Leaf]>,
    properties: Arc<WriterProperties>,
    /// `None` between two files.
    file: Option<ParquetOutput>,
    order: OrderCheck,
    memory: Reservation,
}

/// How many columns are encoded at once, and the memory that this takes.
pub(super) fn column_writers(budget: Budget) -> (usize, usize) {
    let writers = budget.tasks(2 * WRITER_BYTES).min(budget.threads());
    (writers, (writers * WRITER_BYTES).min(budget.memory_bytes() / 8))
}

impl ParquetWriter {
    pub(super) fn new(table: &TableFormat, scratch: &Arc<Scratch>) -> Result<Self> {
        // Some readers, such as GeoParquet's, look for the schema's metadata only here.
        let of_schema =
            table.schema.metadata().iter().map(|(key, it)| KeyValue::new(key.clone(), it.clone()));
        let mut metadata: Vec<_> =
            table.order.metadata().into_iter().flatten().chain(of_schema).collect();
        metadata.sort_by(|a, b| a.key.cmp(&b.key));
        let properties = properties(table.options.codec)
            .into_builder()
            .set_key_value_metadata((!metadata.is_empty()).then_some(metadata));
        Ok(Self {
            table: table.clone(),
            scratch: Arc::clone(scratch),
            leaves: leaves_of(table.schema.fields()).into(),
            properties: Arc::new(properties.build()),
            file: None,
            order: OrderCheck::new(&table.order),
            memory: scratch.reservation("the Parquet footer, which --max-file-size keeps small"),
        })
    }

    pub(super) async fn write(
        &mut self,
        group: RowGroup,
        emit: &mut impl FnMut(OutputPiece) -> Result<()>,
    ) -> Result<()> {
        let (scratch, rows, leaves) = (Arc::clone(&self.scratch), group.rows(), self.leaves.len());
        let (writers, writers_bytes) = column_writers(scratch.budget());
        let footer_bytes = (self.file.as_ref().map_or(0, |file| file.row_groups) + 1)
            * leaves
            * CHUNK_METADATA_BYTES;
        self.memory.resize(footer_bytes + writers_bytes).await?;
        let batches = Arc::new(group.into_batches(&self.table.schema, &scratch).await?);
        let (order, checked) = (self.order.clone(), Arc::clone(&batches));
        let order = scratch.run(&Time::new(), move || order.after(&checked));
        let encodings = (0..leaves).map(|leaf| {
            let (batches, leaves, properties) =
                (Arc::clone(&batches), Arc::clone(&self.leaves), Arc::clone(&self.properties));
            scratch.run(&Time::new(), move || {
                Ok((
                    leaf,
                    encode_leaf(&leaves[leaf], &batches, &properties).map_err(parquet_error)?,
                ))
            })
        });
        let mut chunks: Vec<_> =
            futures::stream::iter(encodings).buffer_unordered(writers).try_collect().await?;
        chunks.sort_by_key(|(leaf, _)| *leaf);
        let chunks: Vec<_> = chunks.into_iter().flat_map(|(_, chunks)| chunks).collect();
        let order = order.await?;
        drop(batches);

        let bytes = chunks.iter().map(|chunk| chunk.close().bytes_written).sum::<u64>();
        if self
            .file
            .as_ref()
            .zip(self.table.options.max_file_bytes)
            .is_some_and(|(file, max)| file.size_with(bytes, leaves) > max)
        {
            self.end_file(emit).and_then(|()| emit(OutputPiece::NextFile))?;
        }
        let mut file = self.take_file()?;
        let append = move || file.append(chunks.into_iter()).map(|()| file).map_err(parquet_error);
        let file = self.file.insert(scratch.run(&Time::new(), append).await?);
        emit(OutputPiece::Bytes(mem::take(file.writer.inner_mut()).into()))?;
        self.order = order;
        self.memory.resize(footer_bytes).await?;
        emit(OutputPiece::Rows(rows as u64))
    }

    pub(super) fn end_file(
        &mut self,
        emit: &mut impl FnMut(OutputPiece) -> Result<()>,
    ) -> Result<()> {
        let ending = self.take_file()?.finish(self.order.sorting_columns(&self.table.schema));
        emit(OutputPiece::Bytes(ending.map_err(parquet_error)?.into()))
    }

    fn take_file(&mut self) -> Result<ParquetOutput> {
        self.file
            .take()
            .map_or_else(|| ParquetOutput::new(&self.table.schema, &self.properties), Ok)
    }
}

pub(super) fn properties(codec: Codec) -> WriterProperties {
    let compression = match codec {
        Codec::Zstd => Compression::ZSTD(ZstdLevel::default()),
        Codec::Snappy => Compression::SNAPPY,
        Codec::None => Compression::UNCOMPRESSED,
    };
    WriterProperties::builder()
        .set_compression(compression)
        .set_statistics_enabled(EnabledStatistics::Page)
        .build()
}

/// Encodes one leaf of a row group's `batches`. A map, or a list of a rarer kind, has several columns.
fn encode_leaf(
    leaf: &Leaf,
    batches: &[RecordBatch],
    properties: &WriterProperties,
) -> Result<Vec<ArrowColumnChunk>, ParquetError> {
    let (schema, columns) = parquet_schema(&Schema::new([Arc::clone(&leaf.field)]))?;
    let has_repeats = batches.first().is_none_or(|first| leaf.may_have_repeats(first.columns()));
    let properties = properties.clone().into_builder().set_dictionary_enabled(has_repeats).build();
    let options = ArrowWriterOptions::new()
        .with_properties(properties)
        .with_skip_arrow_metadata(true)
        .with_parquet_schema(columns);
    let (_, factory) = ArrowWriter::try_new_with_options(std::io::sink(), schema.into(), options)?
        .into_serialized_writer()?;
    let mut writers = factory.create_column_writers(0)?;
    for batch in batches {
        let columns = compute_leaves(&leaf.field, &leaf.select(batch.columns()))?;
        columns.iter().zip(&mut writers).try_for_each(|(values, writer)| writer.write(values))?;
    }
    writers.into_iter().map(ArrowColumnWriter::close).collect()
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
        let (schema, columns) = parquet_schema(schema).map_err(parquet_error)?;
        let options = ArrowWriterOptions::new()
            .with_properties(properties.clone())
            .with_parquet_schema(columns);
        let open = || {
            ArrowWriter::try_new_with_options(Vec::new(), schema.clone().into(), options.clone())
        };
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

    /// The bytes that end the file.
    fn finish(mut self, sorting: Option<Vec<SortingColumn>>) -> Result<Vec<u8>, ParquetError> {
        let metadata = self.writer.finish()?;
        let mut ending = mem::take(self.writer.inner_mut());
        sorting.map_or(Ok(()), |columns| declare_sorted(&mut ending, metadata, &columns))?;
        Ok(ending)
    }
}
