//! Writing Arrow IPC, JSON Lines and CSV, a batch at a time.

use std::mem;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;
use arrow::error::ArrowError;
use arrow::ipc::writer::{FileWriter, StreamWriter};
use arrow::json::writer::{LineDelimited, WriterBuilder};
use datafusion_common::Result;
use datafusion_physical_plan::metrics::Time;
use slicesort_engine::spill::Scratch;

use super::{Format, OutputPiece, RowGroup, TableFormat, csv};

/// Encodes batches in a format that needs no row groups.
pub(super) enum StreamEncoder {
    File(FileWriter<Vec<u8>>),
    Stream(StreamWriter<Vec<u8>>),
    JsonLines,
    /// CSV, with its header until that has been written.
    Csv(Vec<u8>),
}

/// Writes a table as files of such a format.
pub(crate) struct StreamedWriter {
    table: TableFormat,
    scratch: Arc<Scratch>,
    /// `None` between two files.
    file: Option<Box<StreamEncoder>>,
    file_bytes: u64,
    /// The size of a file without rows.
    empty_bytes: u64,
}

impl StreamedWriter {
    pub(super) fn new(table: &TableFormat, scratch: &Arc<Scratch>) -> Result<Self> {
        let empty_bytes =
            StreamEncoder::new(table.options.format, &table.schema)?.finish()?.len() as u64;
        Ok(Self {
            table: table.clone(),
            scratch: Arc::clone(scratch),
            file: None,
            file_bytes: 0,
            empty_bytes,
        })
    }

    pub(super) async fn write(
        &mut self,
        group: RowGroup,
        emit: &mut impl FnMut(OutputPiece) -> Result<()>,
    ) -> Result<()> {
        let scratch = Arc::clone(&self.scratch);
        let encode = |mut file: Box<StreamEncoder>, batch: RecordBatch| {
            scratch.run(&Time::new(), move || Ok((file.encode(&batch)?, file)))
        };
        for batch in group.into_batches(&self.table.schema, &scratch).await? {
            if let Some(max) = self.table.options.max_file_bytes.filter(|_| self.file_bytes > 0) {
                // What a writer has been given cannot be taken back, so the size is tried on another.
                let (alone, _) = encode(self.open()?, batch.clone()).await?;
                if self.file_bytes + self.file_bytes / 64 + alone.len() as u64 + self.empty_bytes
                    > max
                {
                    self.end_file(emit).and_then(|()| emit(OutputPiece::NextFile))?;
                }
            }
            let rows = batch.num_rows() as u64;
            let (bytes, file) = encode(self.take_file()?, batch).await?;
            (self.file, self.file_bytes) = (Some(file), self.file_bytes + bytes.len() as u64);
            emit(OutputPiece::Bytes(bytes.into())).and_then(|()| emit(OutputPiece::Rows(rows)))?;
        }
        Ok(())
    }

    pub(super) fn end_file(
        &mut self,
        emit: &mut impl FnMut(OutputPiece) -> Result<()>,
    ) -> Result<()> {
        self.file_bytes = 0;
        emit(OutputPiece::Bytes(self.take_file()?.finish()?.into()))
    }

    fn take_file(&mut self) -> Result<Box<StreamEncoder>> {
        self.file.take().map_or_else(|| self.open(), Ok)
    }

    fn open(&self) -> Result<Box<StreamEncoder>> {
        Ok(StreamEncoder::new(self.table.options.format, &self.table.schema)?.into())
    }
}

impl StreamEncoder {
    pub fn new(format: Format, schema: &Schema) -> Result<Self, ArrowError> {
        match format {
            Format::Arrow => FileWriter::try_new(Vec::new(), schema).map(Self::File),
            Format::ArrowStream => StreamWriter::try_new(Vec::new(), schema).map(Self::Stream),
            Format::JsonLines | Format::Parquet => Ok(Self::JsonLines),
            Format::Csv => Ok(Self::Csv(csv::header(schema))),
        }
    }

    /// The bytes that `batch` adds to the file.
    pub fn encode(&mut self, batch: &RecordBatch) -> Result<Vec<u8>, ArrowError> {
        match self {
            Self::File(writer) => writer.write(batch).map(|()| mem::take(writer.get_mut())),
            Self::Stream(writer) => writer.write(batch).map(|()| mem::take(writer.get_mut())),
            Self::Csv(header) => {
                let mut lines = mem::take(header);
                csv::push_rows(batch, &mut lines).map(|()| lines)
            }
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
            Self::Csv(header) => Ok(header),
        }
    }
}
