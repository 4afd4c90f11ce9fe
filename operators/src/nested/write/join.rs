//! Laying out one file of the parts that the tasks of a cluster have written.
//!
//! Only the parts' footers are read. Their encoded values are taken as they are, under a new footer.

use std::io::{self, Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use arrow::datatypes::SchemaRef;
use arrow::ipc::convert::IpcSchemaEncoder;
use arrow::ipc::reader::read_footer_length;
use arrow::ipc::{Block, Footer, FooterArgs, MetadataVersion, root_as_footer};
use bytes::Bytes;
use datafusion_common::{Result, exec_datafusion_err};
use flatbuffers::FlatBufferBuilder;
use parquet::arrow::ArrowWriter;
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::ParquetError;
use parquet::file::metadata::{PageIndexPolicy, ParquetMetaDataReader};
use parquet::file::reader::{ChunkReader, Length};
use slicesort_engine::parquet_error;

use super::footer::MAGIC as PARQUET_MAGIC;
use super::order::RULES_KEY;
use super::parquet::properties;
use super::streams::StreamEncoder;
use super::{Codec, Format, WriteOptions};
use crate::distributed::{OutputLayout, PartFile, SharedFiles};

const ARROW_MAGIC: &[u8] = b"ARROW1";
const END_OF_STREAM: [u8; 8] = [0xFF, 0xFF, 0xFF, 0xFF, 0, 0, 0, 0];

/// The layout of one file that has the rows of all `parts`, of which there is at least one.
pub(crate) fn layout_of(
    parts: &[PartFile],
    files: &SharedFiles,
    schema: &SchemaRef,
    options: WriteOptions,
) -> Result<OutputLayout> {
    let mut layout = OutputLayout::default();
    let ending = match options.format {
        Format::JsonLines => return Ok(OutputLayout::of(parts)),
        Format::Csv => {
            let header_bytes = StreamEncoder::new(options.format, schema)?.finish()?.len() as u64;
            layout.push(&parts[0], 0..header_bytes);
            parts.iter().for_each(|part| layout.push(part, header_bytes..part.bytes));
            return Ok(layout);
        }
        Format::ArrowStream => {
            let empty = StreamEncoder::new(options.format, schema)?.finish()?;
            let header_bytes = (empty.len() - END_OF_STREAM.len()) as u64;
            layout.push(&parts[0], 0..header_bytes);
            for part in parts {
                layout.push(part, header_bytes..part.bytes - END_OF_STREAM.len() as u64);
            }
            END_OF_STREAM.to_vec()
        }
        Format::Arrow if parts.len() == 1 => return Ok(OutputLayout::of(parts)),
        Format::Arrow => add_record_batches(parts, files, schema, &mut layout)?,
        Format::Parquet => {
            layout.push(&parts[0], 0..PARQUET_MAGIC.len() as u64);
            add_row_groups(parts, files, schema, options.codec, &mut layout)
                .map_err(parquet_error)?
        }
    };
    layout.push_new(&ending, files)?;
    Ok(layout)
}

/// Adds the header and the batches of Arrow files to `layout`, and returns what ends the file.
fn add_record_batches(
    parts: &[PartFile],
    files: &SharedFiles,
    schema: &SchemaRef,
    layout: &mut OutputLayout,
) -> Result<Vec<u8>> {
    let (mut blocks, mut offset) = (Vec::new(), None);
    for part in parts {
        let footer = PartReader { files, part }.arrow_footer()?;
        let footer = root_as_footer(&footer)
            .map_err(|error| exec_datafusion_err!("{} is damaged: {error}", part.path))?;
        for block in footer.recordBatches().into_iter().flatten() {
            let (start, header) = (block.offset(), block.metaDataLength());
            let bytes = i64::from(header) + block.bodyLength();
            let offset = offset.get_or_insert_with(|| {
                layout.push(part, 0..start as u64);
                start
            });
            layout.push(part, start as u64..(start + bytes) as u64);
            blocks.push(Block::new(*offset, header, block.bodyLength()));
            *offset += bytes;
        }
    }
    let mut builder = FlatBufferBuilder::new();
    let fields = FooterArgs {
        version: MetadataVersion::V5,
        dictionaries: Some(builder.create_vector::<Block>(&[])),
        recordBatches: Some(builder.create_vector(&blocks)),
        schema: Some(IpcSchemaEncoder::new().schema_to_fb_offset(&mut builder, schema)),
        custom_metadata: None,
    };
    let footer = Footer::create(&mut builder, &fields);
    builder.finish(footer, None);
    let footer = builder.finished_data();
    Ok([&END_OF_STREAM, footer, &(footer.len() as i32).to_le_bytes(), ARROW_MAGIC].concat())
}

/// Adds the column chunks of Parquet files to `layout`, and returns the page indexes and the footer.
///
/// Parquet's writer works out the new offsets as it copies the chunks, so it gets dummy bytes of their
/// length, which `FooterSink` drops.
fn add_row_groups(
    parts: &[PartFile],
    files: &SharedFiles,
    schema: &SchemaRef,
    codec: Codec,
    layout: &mut OutputLayout,
) -> Result<Vec<u8>, ParquetError> {
    let dropped_bytes = AtomicU64::new(PARQUET_MAGIC.len() as u64);
    let sink = FooterSink { dropped_bytes: &dropped_bytes, offset: 0, footer: Vec::new() };
    let writer = ArrowWriter::try_new(sink, Arc::clone(schema), Some(properties(codec)))?;
    let (mut writer, _) = writer.into_serialized_writer()?;
    let mut rules = None;
    for part in parts {
        let reader = ParquetMetaDataReader::new().with_page_index_policy(PageIndexPolicy::Optional);
        let metadata = reader.parse_and_finish(&PartReader { files, part })?;
        rules = metadata
            .file_metadata()
            .key_value_metadata()
            .into_iter()
            .flatten()
            .find(|pair| pair.key == RULES_KEY)
            .cloned();
        for (number, group) in metadata.row_groups().iter().enumerate() {
            let mut copy = writer.next_row_group()?;
            for (leaf, chunk) in group.columns().iter().enumerate() {
                let (start, bytes) = chunk.byte_range();
                layout.push(part, start..start + bytes);
                dropped_bytes.fetch_add(bytes, Ordering::Relaxed);
                let closed = ColumnCloseResult {
                    bytes_written: bytes,
                    rows_written: group.num_rows() as u64,
                    metadata: chunk.clone(),
                    bloom_filter: None,
                    column_index: metadata.column_index().map(|index| index[number][leaf].clone()),
                    offset_index: metadata.offset_index().map(|index| index[number][leaf].clone()),
                };
                copy.append_column(&AnyBytes, closed)?;
            }
            copy.close()?;
        }
    }
    rules.into_iter().for_each(|rules| writer.append_key_value_metadata(rules));
    Ok(writer.into_inner()?.footer)
}

/// Keeps what follows the column chunks of a Parquet file.
struct FooterSink<'a> {
    dropped_bytes: &'a AtomicU64,
    offset: u64,
    footer: Vec<u8>,
}

impl Write for FooterSink<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let dropped = self.dropped_bytes.load(Ordering::Relaxed).saturating_sub(self.offset);
        self.footer.extend_from_slice(&bytes[dropped.min(bytes.len() as u64) as usize..]);
        self.offset += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// An endless file whose reads leave the buffer as it is.
struct AnyBytes;

impl Read for AnyBytes {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        Ok(buffer.len())
    }
}

impl Length for AnyBytes {
    fn len(&self) -> u64 {
        u64::MAX
    }
}

impl ChunkReader for AnyBytes {
    type T = Self;

    fn get_read(&self, _: u64) -> Result<Self, ParquetError> {
        Ok(Self)
    }

    fn get_bytes(&self, _: u64, length: usize) -> Result<Bytes, ParquetError> {
        Ok(vec![0; length].into())
    }
}

/// A part in the shared storage, as the Parquet reader wants a file.
struct PartReader<'a> {
    files: &'a SharedFiles,
    part: &'a PartFile,
}

impl PartReader<'_> {
    fn arrow_footer(&self) -> Result<Bytes> {
        let mut trailer = [0; size_of::<i32>() + ARROW_MAGIC.len()];
        let end = self.part.bytes - trailer.len() as u64;
        self.files.read(&self.part.path, end..self.part.bytes).read_exact(&mut trailer)?;
        let length = read_footer_length(trailer)?;
        self.get_bytes(end.saturating_sub(length as u64), length).map_err(parquet_error)
    }
}

impl Length for PartReader<'_> {
    fn len(&self) -> u64 {
        self.part.bytes
    }
}

impl ChunkReader for PartReader<'_> {
    type T = Box<dyn Read>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        Ok(Box::new(self.files.read(&self.part.path, start..self.part.bytes)))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        let mut bytes = vec![0; length];
        self.files.read(&self.part.path, start..start + length as u64).read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}
