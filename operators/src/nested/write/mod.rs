//! Encoding batches as Parquet, Arrow IPC, JSON Lines or CSV, in one file or several.
//!
//! Nothing here touches a file: the bytes go to the caller as [`OutputPiece`]s, in order.

mod annotations;
mod csv;
mod footer;
mod groups;
mod join;
mod leaves;
mod levels;
mod order;
mod parquet;
mod streams;
mod wide;

use std::sync::Arc;

pub(crate) use annotations::{annotated, map_leaves};
use arrow::buffer::Buffer;
use arrow::datatypes::SchemaRef;
use datafusion_common::Result;
use datafusion_execution::SendableRecordBatchStream;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
pub(super) use groups::{RowGroup, Rows};
pub(super) use join::layout_of;
pub use order::RULES_KEY;
pub(super) use order::{SortedColumn, TableOrder};
use serde::{Deserialize, Serialize};
use slicesort_engine::plan;
use slicesort_engine::spill::{Budget, Scratch};

use self::parquet::ParquetWriter;
use self::streams::StreamedWriter;
use self::wide::WideWriter;
use super::sparse::SparseBatch;

/// The most leaf columns that a Parquet table has if it is written from Arrow's arrays. Those take
/// room for every null, and the footer of such a file stays in memory.
const MAX_NARROW_LEAVES: usize = 256;

/// The format of an export.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Apache Parquet.
    Parquet,
    /// Arrow IPC, as a file with a footer.
    Arrow,
    /// Arrow IPC, as a stream.
    ArrowStream,
    /// A JSON object on each line.
    JsonLines,
    /// Comma-separated values under a header. A struct or a list is written as JSON.
    Csv,
}

/// How Parquet's pages are compressed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Codec {
    /// Zstandard.
    #[default]
    Zstd,
    /// Snappy.
    Snappy,
    /// No compression.
    None,
}

// These mirror `Format` and `Codec`, so that serde is no part of the public types.
#[derive(Serialize, Deserialize)]
#[serde(remote = "Format")]
enum PortableFormat {
    Parquet,
    Arrow,
    ArrowStream,
    JsonLines,
    Csv,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Codec")]
enum PortableCodec {
    Zstd,
    Snappy,
    None,
}

/// How an export is written.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct WriteOptions {
    /// The format of the files.
    #[serde(with = "PortableFormat")]
    pub format: Format,
    /// How Parquet's pages are compressed.
    #[serde(with = "PortableCodec")]
    pub codec: Codec,
    /// The most memory that the values of a Parquet row group take.
    pub row_group_bytes: Option<usize>,
    /// The size that no file passes, unless one row does.
    pub max_file_bytes: Option<u64>,
}

/// The next piece of the encoded output.
#[derive(Debug)]
pub enum OutputPiece {
    /// Bytes for the current file.
    Bytes(Buffer),
    /// So many more rows are in the current file.
    Rows(u64),
    /// The current file is complete, and another follows.
    NextFile,
    /// The following files are numbered parts in this folder, which is within the output.
    Folder(String),
    /// A table's one file follows, with this name before the extension of the format.
    Table(String),
    /// A text file with this name follows.
    TextFile(&'static str),
}

impl WriteOptions {
    /// The size of a row group in memory. One is filled while another is encoded, and both are held
    /// with their encoding, so it is at most an eighth of the memory.
    pub(super) fn group_bytes(&self, budget: Budget) -> usize {
        const USUAL_BYTES: usize = 128 << 20;
        let for_file = self
            .max_file_bytes
            .map_or(usize::MAX, |bytes| usize::try_from(bytes / 2).unwrap_or(usize::MAX));
        self.row_group_bytes.unwrap_or(USUAL_BYTES).min(budget.memory_bytes() / 8).min(for_file)
    }

    /// The size of a batch. Row groups and files end between batches, so it is a fraction of
    /// either.
    pub(super) fn batch_bytes(&self, budget: Budget) -> usize {
        (2 * budget.block_bytes()).min(self.group_bytes(budget) / 4)
    }

    /// Whether a table with so many `leaves` is written from sparse columns.
    pub(super) fn is_wide(&self, leaves: usize) -> bool {
        self.format == Format::Parquet && leaves > MAX_NARROW_LEAVES
    }
}

/// Encodes `batches` as `options` say, and hands the output to `emit` in order.
pub async fn write(
    batches: SendableRecordBatchStream,
    options: WriteOptions,
    scratch: &Arc<Scratch>,
    emit: impl FnMut(OutputPiece) -> Result<()>,
) -> Result<()> {
    let table = TableFormat {
        schema: batches.schema(),
        options,
        is_wide: false,
        order: TableOrder::default(),
    };
    table.write(batches.map_ok(Rows::Dense).boxed(), scratch, emit).await
}

/// All that the files of one table have in common.
#[derive(Clone)]
pub(super) struct TableFormat {
    pub schema: SchemaRef,
    pub options: WriteOptions,
    /// The rows come as sparse columns, and are written from those.
    pub is_wide: bool,
    pub order: TableOrder,
}

impl TableFormat {
    /// Encodes all `rows` of the table, and hands the output to `emit` in order.
    pub async fn write(
        &self,
        rows: BoxStream<'static, Result<Rows>>,
        scratch: &Arc<Scratch>,
        mut emit: impl FnMut(OutputPiece) -> Result<()>,
    ) -> Result<()> {
        let mut writer = self.open(scratch)?;
        let groups = groups::gather(rows, self.group_bytes(scratch.budget()), Arc::clone(scratch));
        let mut groups = std::pin::pin!(plan::ahead(groups, 1));
        while let Some((group, _room)) = groups.try_next().await? {
            writer.write(group, &mut emit).await?;
        }
        writer.finish(&mut emit)
    }

    /// `batch` in the form that this table is written from.
    pub fn rows_of(&self, batch: SparseBatch) -> Result<Rows> {
        if self.is_wide {
            Ok(Rows::Sparse(batch))
        } else {
            batch.into_dense(&self.schema).map(Rows::Dense)
        }
    }

    /// How many bytes of rows are gathered before they are encoded.
    pub fn group_bytes(&self, budget: Budget) -> usize {
        if self.options.format == Format::Parquet { self.options.group_bytes(budget) } else { 0 }
    }

    pub fn open(&self, scratch: &Arc<Scratch>) -> Result<TableWriter> {
        Ok(match self.options.format {
            Format::Parquet if self.is_wide => {
                TableWriter::Wide(WideWriter::new(self, scratch)?.into())
            }
            Format::Parquet => TableWriter::Parquet(ParquetWriter::new(self, scratch)?.into()),
            _ => TableWriter::Streamed(StreamedWriter::new(self, scratch)?.into()),
        })
    }
}

/// Encodes one table, a group of rows at a time.
pub(super) enum TableWriter {
    Parquet(Box<ParquetWriter>),
    Wide(Box<WideWriter>),
    Streamed(Box<StreamedWriter>),
}

impl TableWriter {
    pub async fn write(
        &mut self,
        group: RowGroup,
        emit: &mut impl FnMut(OutputPiece) -> Result<()>,
    ) -> Result<()> {
        match self {
            _ if group.rows() == 0 => Ok(()),
            Self::Parquet(writer) => writer.write(group, emit).await,
            Self::Wide(writer) => writer.write(group, emit).await,
            Self::Streamed(writer) => writer.write(group, emit).await,
        }
    }

    pub fn finish(self, emit: &mut impl FnMut(OutputPiece) -> Result<()>) -> Result<()> {
        match self {
            Self::Parquet(mut writer) => writer.end_file(emit),
            Self::Wide(mut writer) => writer.end_file(emit),
            Self::Streamed(mut writer) => writer.end_file(emit),
        }
    }
}
