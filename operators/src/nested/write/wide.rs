//! Writing Parquet of up to 10,000 columns, most of which may be null.
//!
//! The columns stay sparse until they are pages, and the footer spills. There is no page index.

use std::mem;
use std::sync::Arc;

use bytes::Bytes;
use datafusion_common::Result;
use datafusion_physical_plan::metrics::Time;
use futures::{StreamExt, TryStreamExt};
use parquet::arrow::{ArrowSchemaConverter, add_encoded_arrow_schema_to_metadata};
use parquet::column::writer::{ColumnWriter, ColumnWriterImpl, get_column_writer};
use parquet::data_type::{ByteArray, DataType};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ColumnChunkMetaData, KeyValue, RowGroupMetaData, SortingColumn};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use parquet::schema::types::{ColumnDescPtr, SchemaDescPtr};
use slicesort_engine::parquet_error;
use slicesort_engine::spill::Scratch;

use super::footer::{MAGIC, SpilledFooter};
use super::levels::{ColumnTree, LeafColumn, Levels};
use super::order::OrderCheck;
use super::parquet::{CHUNK_FOOTER_BYTES, CHUNK_METADATA_BYTES, column_writers, properties};
use super::{OutputPiece, RowGroup, TableFormat};

/// The most leaves that one task encodes.
const TASK_LEAVES: usize = 64;
/// A column with fewer values gets no dictionary, whose page would cost more than it saves.
const MIN_DICTIONARY_VALUES: usize = 64;

/// Writes a table of sparse columns as Parquet files.
pub(crate) struct WideWriter {
    encoder: Arc<LeafEncoder>,
    scratch: Arc<Scratch>,
    max_file_bytes: Option<u64>,
    metadata: Option<Vec<KeyValue>>,
    sorting: Option<Vec<SortingColumn>>,
    footer: SpilledFooter,
    /// The bytes of the current file so far.
    file_bytes: u64,
}

/// What the tasks that encode the leaves of a table share.
struct LeafEncoder {
    schema: SchemaDescPtr,
    tree: ColumnTree,
    with_dictionary: Arc<WriterProperties>,
    plain: Arc<WriterProperties>,
}

/// The pages of some leaves. The offsets of `chunks` count from the start of `bytes`.
struct EncodedLeaves {
    bytes: Vec<u8>,
    chunks: Vec<ColumnChunkMetaData>,
}

impl WideWriter {
    pub(super) fn new(table: &TableFormat, scratch: &Arc<Scratch>) -> Result<Self> {
        let schema =
            Arc::new(ArrowSchemaConverter::new().convert(&table.schema).map_err(parquet_error)?);
        let builder = || {
            let builder = properties(table.options.codec)
                .into_builder()
                .set_statistics_enabled(EnabledStatistics::Chunk);
            builder
                .set_offset_index_disabled(true)
                .set_data_page_row_count_limit(usize::MAX)
                .set_write_batch_size(16 << 10)
        };
        let mut of_file = builder().set_key_value_metadata(table.order.metadata()).build();
        add_encoded_arrow_schema_to_metadata(&table.schema, &mut of_file);
        let [with_dictionary, plain] = [true, false]
            .map(|has_one| Arc::new(builder().set_dictionary_enabled(has_one).build()));
        Ok(Self {
            footer: SpilledFooter::new(Arc::clone(&schema)),
            encoder: Arc::new(LeafEncoder {
                schema,
                tree: ColumnTree::of_row(table.schema.fields()),
                with_dictionary,
                plain,
            }),
            scratch: Arc::clone(scratch),
            max_file_bytes: table.options.max_file_bytes,
            metadata: of_file.key_value_metadata().cloned(),
            sorting: OrderCheck::new(&table.order)
                .sorting_columns(&table.schema)
                .filter(|_| table.order.is_certain),
            file_bytes: 0,
        })
    }

    pub(super) async fn write(
        &mut self,
        group: RowGroup,
        emit: &mut impl FnMut(OutputPiece) -> Result<()>,
    ) -> Result<()> {
        let (leaves, rows) = (self.encoder.schema.num_columns(), group.rows());
        let (writers, writers_bytes) = column_writers(self.scratch.budget());
        let memory = self.scratch.reservation("a row group of so many columns");
        memory.resize(writers_bytes + leaves * CHUNK_METADATA_BYTES).await?;
        let encoded = self.encode(group, writers).await?;

        let bytes = encoded.iter().map(|some| some.bytes.len() as u64).sum::<u64>()
            + (leaves * CHUNK_FOOTER_BYTES) as u64;
        if let Some(max) = self.max_file_bytes.filter(|_| self.footer.group_count > 0)
            && self.file_bytes
                + self.footer.empty_bytes(self.metadata.clone())?
                + self.footer.group_bytes
                + bytes
                > max
        {
            self.end_file(emit).and_then(|()| emit(OutputPiece::NextFile))?;
        }
        self.begin_file(emit)?;
        let (start, mut chunks) = (self.file_bytes, Vec::with_capacity(leaves));
        for some in encoded {
            for chunk in some.chunks {
                chunks.push(moved(chunk, self.file_bytes as i64).map_err(parquet_error)?);
            }
            self.file_bytes += some.bytes.len() as u64;
            emit(OutputPiece::Bytes(some.bytes.into()))?;
        }
        let group = RowGroupMetaData::builder(Arc::clone(&self.encoder.schema))
            .set_num_rows(rows as i64)
            .set_file_offset(start as i64)
            .set_total_byte_size(chunks.iter().map(ColumnChunkMetaData::uncompressed_size).sum())
            .set_sorting_columns(self.sorting.clone())
            .set_column_metadata(chunks);
        self.footer.push(group.build().map_err(parquet_error)?, &self.scratch)?;
        emit(OutputPiece::Rows(rows as u64))
    }

    async fn encode(&self, group: RowGroup, writers: usize) -> Result<Vec<EncodedLeaves>> {
        let leaves = self.encoder.schema.num_columns();
        let step = leaves.div_ceil(4 * writers).min(TASK_LEAVES);
        let shared = Arc::new((Levels::of_rows(group.rows()), group.sparse.columns));
        let tasks = (0..leaves).step_by(step).map(|first| {
            let (encoder, shared) = (Arc::clone(&self.encoder), Arc::clone(&shared));
            self.scratch.run(&Time::new(), move || {
                let ((levels, columns), mut pages, mut chunks) =
                    (&*shared, TrackedWrite::new(Vec::new()), Vec::new());
                let mut encode = |leaf: LeafColumn| {
                    encoder.encode(&leaf, &mut pages).map(|chunk| chunks.push(chunk))
                };
                encoder
                    .tree
                    .for_each_leaf(levels, columns, &(first..first + step), &mut encode)
                    .map_err(parquet_error)?;
                Ok((
                    first,
                    EncodedLeaves { bytes: pages.into_inner().map_err(parquet_error)?, chunks },
                ))
            })
        });
        let mut encoded: Vec<_> =
            futures::stream::iter(tasks).buffer_unordered(writers).try_collect().await?;
        encoded.sort_by_key(|(first, _)| *first);
        Ok(encoded.into_iter().map(|(_, some)| some).collect())
    }

    fn begin_file(&mut self, emit: &mut impl FnMut(OutputPiece) -> Result<()>) -> Result<()> {
        if self.file_bytes > 0 {
            return Ok(());
        }
        self.file_bytes = MAGIC.len() as u64;
        emit(OutputPiece::Bytes(MAGIC.into()))
    }

    pub(super) fn end_file(
        &mut self,
        emit: &mut impl FnMut(OutputPiece) -> Result<()>,
    ) -> Result<()> {
        self.begin_file(emit)?;
        self.file_bytes = 0;
        let footer =
            mem::replace(&mut self.footer, SpilledFooter::new(Arc::clone(&self.encoder.schema)));
        footer.finish(self.metadata.clone(), &self.scratch, emit)
    }
}

/// `chunk` as it is once so many `bytes` stand before it.
fn moved(chunk: ColumnChunkMetaData, bytes: i64) -> Result<ColumnChunkMetaData, ParquetError> {
    let (data, dictionary) = (chunk.data_page_offset(), chunk.dictionary_page_offset());
    chunk
        .into_builder()
        .set_data_page_offset(data + bytes)
        .set_dictionary_page_offset(dictionary.map(|at| at + bytes))
        .build()
}

impl LeafEncoder {
    fn encode(
        &self,
        leaf: &LeafColumn,
        pages: &mut TrackedWrite<Vec<u8>>,
    ) -> Result<ColumnChunkMetaData, ParquetError> {
        let column: ColumnDescPtr = self.schema.column(leaf.number);
        let properties = if leaf.column.owners.len() < MIN_DICTIONARY_VALUES {
            &self.plain
        } else {
            &self.with_dictionary
        };
        let (bytes, length) = (&leaf.column.values[..], column.type_length() as usize);
        // A decimal is as wide in the file as its precision asks for.
        let integer = |at: std::ops::Range<usize>| match at.len() {
            4 => i32::from_ne_bytes(array_of(&bytes[at])).into(),
            8 => i64::from_ne_bytes(array_of(&bytes[at])).into(),
            _ => i128::from_ne_bytes(array_of(&bytes[at])),
        };
        let mut writer = get_column_writer(
            column,
            Arc::clone(properties),
            Box::new(SerializedPageWriter::new(pages)),
        );
        match &mut writer {
            ColumnWriter::BoolColumnWriter(writer) => {
                write_values(writer, leaf, |at| bytes[at.start] != 0)
            }
            ColumnWriter::Int32ColumnWriter(writer) => {
                write_values(writer, leaf, |at| integer(at) as i32)
            }
            ColumnWriter::Int64ColumnWriter(writer) => {
                write_values(writer, leaf, |at| integer(at) as i64)
            }
            ColumnWriter::DoubleColumnWriter(writer) => {
                write_values(writer, leaf, |at| f64::from_ne_bytes(array_of(&bytes[at])))
            }
            ColumnWriter::FixedLenByteArrayColumnWriter(writer) => {
                write_values(writer, leaf, |at| {
                    integer(at).to_be_bytes()[size_of::<i128>() - length..].to_vec().into()
                })
            }
            ColumnWriter::ByteArrayColumnWriter(writer) => {
                let texts = Bytes::copy_from_slice(bytes);
                write_values(writer, leaf, |at| ByteArray::from(texts.slice(at)))
            }
            ColumnWriter::FloatColumnWriter(_) | ColumnWriter::Int96ColumnWriter(_) => {
                unreachable!("no column has such a type")
            }
        }?;
        Ok(writer.close()?.metadata)
    }
}

fn array_of<const N: usize>(bytes: &[u8]) -> [u8; N] {
    bytes.try_into().expect("a value has the width of its type")
}

/// Writes the levels of `leaf`, and the `value` at the place of each item that is present.
fn write_values<T: DataType>(
    writer: &mut ColumnWriterImpl<T>,
    leaf: &LeafColumn,
    value: impl Fn(std::ops::Range<usize>) -> T::T,
) -> Result<(), ParquetError> {
    /// About how many entries are written at once, which bounds the values that are held twice.
    const STEP: usize = 1 << 16;
    let present = leaf.column.presence().enumerate().filter(|(_, is_present)| *is_present);
    let mut values = present.map(|(item, _)| value(leaf.column.range_of(item, leaf.width)));
    let (mut definition, mut repetition) = (&*leaf.levels.definition, &*leaf.levels.repetition);
    let defined = writer.get_descriptor().max_def_level();
    while !definition.is_empty() {
        // Parquet's writer takes only whole rows.
        let step = STEP.min(definition.len());
        let end = step + repetition[step..].iter().take_while(|level| **level > 0).count();
        let count = if end == definition.len() {
            usize::MAX
        } else {
            definition[..end].iter().filter(|level| **level == defined).count()
        };
        writer.write_batch(
            &values.by_ref().take(count).collect::<Vec<_>>(),
            Some(&definition[..end]),
            Some(&repetition[..end]),
        )?;
        (definition, repetition) = (&definition[end..], &repetition[end..]);
    }
    Ok(())
}
