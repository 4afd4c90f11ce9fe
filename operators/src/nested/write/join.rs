//! Making one file of the parts that the tasks of a cluster have written.

use std::io::{self, BufReader, Read, Write};
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use arrow::ipc::reader::StreamReader;
use bytes::Bytes;
use datafusion_common::Result;
use parquet::arrow::ArrowWriter;
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::ParquetError;
use parquet::file::metadata::{PageIndexPolicy, ParquetMetaDataReader};
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::writer::SerializedFileWriter;
use slicesort_engine::parquet_error;

use super::parquet::properties;
use super::streams::StreamEncoder;
use super::{Format, WriteOptions};
use crate::distributed::{PartFile, SharedFiles};

/// Writes `parts` to `out` as one file, and deletes each in turn. No value is decoded. The parts of
/// an Arrow file must be Arrow streams.
pub(crate) fn join(
    parts: Vec<PartFile>,
    files: &SharedFiles,
    schema: &SchemaRef,
    options: WriteOptions,
    mut out: impl Write + Send,
) -> Result<()> {
    match options.format {
        Format::JsonLines => parts
            .into_iter()
            .try_for_each(|part| io::copy(&mut files.read_and_delete(part), &mut out).map(drop))?,
        Format::Arrow | Format::ArrowStream => {
            let mut writer = StreamEncoder::new(options.format, schema)?;
            for part in parts {
                for batch in
                    StreamReader::try_new(BufReader::new(files.read_and_delete(part)), None)?
                {
                    out.write_all(&writer.encode(&batch?)?)?;
                }
            }
            out.write_all(&writer.finish()?)?;
        }
        Format::Parquet => {
            let writer =
                ArrowWriter::try_new(out, Arc::clone(schema), Some(properties(options.codec)));
            let (mut writer, _) =
                writer.and_then(ArrowWriter::into_serialized_writer).map_err(parquet_error)?;
            for part in parts {
                append_row_groups(&PartReader { files, part: &part }, &mut writer)
                    .map_err(parquet_error)?;
                files.discard(&part);
            }
            writer.close().map_err(parquet_error)?;
        }
    }
    Ok(())
}

/// Copies the row groups of `part`, with their page indexes, as they are encoded.
fn append_row_groups<W: Write + Send>(
    part: &PartReader,
    writer: &mut SerializedFileWriter<W>,
) -> Result<(), ParquetError> {
    let reader = ParquetMetaDataReader::new().with_page_index_policy(PageIndexPolicy::Optional);
    let metadata = reader.parse_and_finish(part)?;
    for (number, group) in metadata.row_groups().iter().enumerate() {
        let mut copy = writer.next_row_group()?;
        for (leaf, chunk) in group.columns().iter().enumerate() {
            let closed = ColumnCloseResult {
                bytes_written: chunk.compressed_size() as u64,
                rows_written: group.num_rows() as u64,
                metadata: chunk.clone(),
                bloom_filter: None,
                column_index: metadata.column_index().map(|index| index[number][leaf].clone()),
                offset_index: metadata.offset_index().map(|index| index[number][leaf].clone()),
            };
            copy.append_column(part, closed)?;
        }
        copy.close()?;
    }
    Ok(())
}

/// A part in the shared storage, as the Parquet reader wants a file.
struct PartReader<'a> {
    files: &'a SharedFiles,
    part: &'a PartFile,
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
