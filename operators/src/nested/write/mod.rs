//! Encoding batches as Parquet, Arrow IPC or JSON Lines, in one file or several.
//!
//! Nothing here touches a file: the bytes go to the caller as [`OutputPiece`]s, in order.

mod join;
mod leaves;
mod parquet;
mod streams;

use std::sync::Arc;

use arrow::buffer::Buffer;
use datafusion_common::Result;
use datafusion_execution::SendableRecordBatchStream;
pub(super) use join::layout_of;
use serde::{Deserialize, Serialize};
use slicesort_engine::spill::{Budget, Scratch};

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
    /// The current file is complete, and another follows.
    NextFile,
}

impl WriteOptions {
    /// The size of a row group in memory. One is filled while another is encoded, and both are held
    /// with their encoding, so it is at most an eighth of the memory.
    fn group_bytes(&self, budget: Budget) -> usize {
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
}

/// Encodes `batches` as `options` say, and hands the output to `emit` in order.
pub async fn write(
    batches: SendableRecordBatchStream,
    options: WriteOptions,
    scratch: &Arc<Scratch>,
    emit: impl FnMut(OutputPiece) -> Result<()>,
) -> Result<()> {
    match options.format {
        Format::Parquet => parquet::write(batches, options, scratch, emit).await,
        Format::Arrow | Format::ArrowStream | Format::JsonLines => {
            streams::write(batches, options, scratch, emit).await
        }
    }
}
