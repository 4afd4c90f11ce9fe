//! Writing Arrow IPC and JSON Lines, a batch at a time.

use std::mem;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;
use arrow::error::ArrowError;
use arrow::ipc::writer::{FileWriter, StreamWriter};
use arrow::json::writer::{LineDelimited, WriterBuilder};
use datafusion_common::Result;
use datafusion_execution::SendableRecordBatchStream;
use datafusion_physical_plan::metrics::Time;
use futures::TryStreamExt;
use slicesort_engine::plan;
use slicesort_engine::spill::Scratch;

use super::{Format, OutputPiece, WriteOptions};

/// Encodes batches in a format that needs no row groups.
pub(super) enum StreamEncoder {
    File(FileWriter<Vec<u8>>),
    Stream(StreamWriter<Vec<u8>>),
    JsonLines,
}

pub(super) async fn write(
    batches: SendableRecordBatchStream,
    options: WriteOptions,
    scratch: &Arc<Scratch>,
    mut emit: impl FnMut(OutputPiece) -> Result<()>,
) -> Result<()> {
    let schema = batches.schema();
    let open = || StreamEncoder::new(options.format, &schema).map(Box::new);
    let encode = |mut writer: Box<StreamEncoder>, batch: RecordBatch| {
        scratch.run(&Time::new(), move || Ok((writer.encode(&batch)?, writer)))
    };
    let empty_bytes = open()?.finish()?.len() as u64;

    let (mut writer, mut file_bytes) = (open()?, 0);
    let mut batches = std::pin::pin!(plan::ahead(batches, 1));
    while let Some(batch) = batches.try_next().await? {
        if let Some(max) = options.max_file_bytes.filter(|_| file_bytes > 0) {
            // What a writer has been given cannot be taken back, so the size is tried on another.
            let (alone, _) = encode(open()?, batch.clone()).await?;
            if file_bytes + file_bytes / 64 + alone.len() as u64 + empty_bytes > max {
                emit(OutputPiece::Bytes(mem::replace(&mut writer, open()?).finish()?.into()))?;
                emit(OutputPiece::NextFile)?;
                file_bytes = 0;
            }
        }
        let bytes;
        (bytes, writer) = encode(writer, batch).await?;
        file_bytes += bytes.len() as u64;
        emit(OutputPiece::Bytes(bytes.into()))?;
    }
    emit(OutputPiece::Bytes(writer.finish()?.into()))
}

impl StreamEncoder {
    pub fn new(format: Format, schema: &Schema) -> Result<Self, ArrowError> {
        match format {
            Format::Arrow => FileWriter::try_new(Vec::new(), schema).map(Self::File),
            Format::ArrowStream => StreamWriter::try_new(Vec::new(), schema).map(Self::Stream),
            Format::JsonLines | Format::Parquet => Ok(Self::JsonLines),
        }
    }

    /// The bytes that `batch` adds to the file.
    pub fn encode(&mut self, batch: &RecordBatch) -> Result<Vec<u8>, ArrowError> {
        match self {
            Self::File(writer) => writer.write(batch).map(|()| mem::take(writer.get_mut())),
            Self::Stream(writer) => writer.write(batch).map(|()| mem::take(writer.get_mut())),
            Self::JsonLines => {
                let mut writer = WriterBuilder::new().build::<_, LineDelimited>(Vec::new());
                writer.write(batch).and_then(|()| writer.finish()).map(|()| writer.into_inner())
            }
        }
    }

    /// The bytes that end the file.
    pub fn finish(self) -> Result<Vec<u8>, ArrowError> {
        match self {
            Self::File(writer) => writer.into_inner(),
            Self::Stream(writer) => writer.into_inner(),
            Self::JsonLines => Ok(Vec::new()),
        }
    }
}
