//! Reading CSV files through once, to check them and to find their columns.
//!
//! DataFusion guesses from the first rows, and then misreads what does not fit without a word.

use std::io::{self, BufRead, BufReader, Read};
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use bytes::{Buf, Bytes};
use csv::{ErrorKind, ReaderBuilder, StringRecord};
use datafusion::common::runtime::SpawnedTask;
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::error::{DataFusionError, Result};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};
use slicesort_operators::Failure;
use slicesort_operators::nested::CsvEvidence;
use slicesort_xml::{Limits, printable, quoted};
use tokio::runtime::Handle;

/// Read after each file. It is the last record unless a quote has been left open.
const END_MARK: &str = "\0end";

/// What the files so far have in common.
pub(super) struct Survey {
    pub delimiter: u8,
    limits: Limits,
    /// The first file, and its header.
    header: Option<(String, StringRecord)>,
    columns: Vec<Column>,
}

#[derive(Clone, Default)]
struct Column {
    /// Of the values without the spaces around them.
    evidence: CsvEvidence,
    /// The first value that has such spaces, which makes the column text.
    padded: Option<String>,
}

impl Survey {
    /// Another `delimiter` is taken if the first header has only that.
    pub fn new(delimiter: u8, limits: Limits) -> Self {
        Self { delimiter, limits, header: None, columns: Vec::new() }
    }

    pub async fn add(
        mut self,
        name: String,
        file: &ObjectMeta,
        store: &dyn ObjectStore,
        compression: FileCompressionType,
    ) -> Result<Self> {
        let bytes =
            store.get(&file.location).await?.into_stream().map_err(DataFusionError::from).boxed();
        let input = Blocking {
            rest: compression.convert_stream(bytes)?,
            current: Bytes::new(),
            runtime: Handle::current(),
        };
        let read = SpawnedTask::spawn_blocking(move || self.read(name, input).map(|()| self));
        Ok(read
            .join_unwind()
            .await
            .map_err(|error| DataFusionError::ExecutionJoin(error.into()))??)
    }

    pub fn schema(&self) -> SchemaRef {
        let names = self.header.iter().flat_map(|(_, header)| header);
        let fields = names.zip(&self.columns).map(|(name, column)| match column.padded {
            Some(_) => Field::new(name, DataType::Utf8, true),
            None => Field::new(name, column.evidence.data_type(), true),
        });
        Arc::new(Schema::new(fields.collect::<Vec<_>>()))
    }

    /// About the columns that only spaces keep from having a type.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let names = self
            .header
            .iter()
            .flat_map(|(file, header)| header.iter().map(move |name| (file, name)));
        names.zip(&self.columns).filter_map(|((file, name), column)| {
            let padded = column.padded.as_ref().filter(|_| column.evidence.data_type() != DataType::Utf8)?;
            Some(format!(
                "{}: the column {} is text, and compares as text, because of the spaces in {padded}; trim and cast it",
                printable(file),
                quoted(name)
            ))
        })
    }

    fn read(&mut self, name: String, input: impl Read) -> Result<(), Failure> {
        let refuse = |line, message| Failure::UnfitAt { file: name.as_str().into(), line, message };
        let mut input = BufReader::with_capacity(64 << 10, input);
        let start =
            input.fill_buf().map_err(|error| Failure::io(format!("cannot read {name}"), error))?;
        if self.header.is_none() {
            let first_line = start.split(|byte| b"\r\n".contains(byte)).next().unwrap_or_default();
            let found = [self.delimiter, b',', b';', b'\t']
                .into_iter()
                .find(|byte| first_line.contains(byte));
            self.delimiter = found.unwrap_or(self.delimiter);
        }
        let input = input.chain(&b"\n"[..]).chain(END_MARK.as_bytes()).take(0);
        let mut reader = ReaderBuilder::new()
            .delimiter(self.delimiter)
            .has_headers(false)
            .flexible(true)
            .from_reader(input);
        let (mut record, mut is_header) = (StringRecord::new(), true);
        loop {
            // A quote that is left open would make one record of all that follows.
            reader.get_mut().set_limit(self.limits.max_token_bytes as u64);
            let outcome = reader.read_record(&mut record);
            let line = record.position().map_or(1, csv::Position::line);
            let message = match outcome.map_err(csv::Error::into_kind) {
                _ if reader.get_ref().limit() == 0 => {
                    format!("{}, or look for a missing quote", self.limits.too_long("this row"))
                }
                Err(ErrorKind::Io(error)) => {
                    return Err(Failure::io(format!("cannot read {name}"), error));
                }
                Err(_) => "this is not UTF-8; save the file as that".to_owned(),
                Ok(_) if record == vec![END_MARK] => return Ok(()),
                Ok(has_record) if !has_record || record.as_slice().ends_with(END_MARK) => {
                    "a quote in this row is never closed".to_owned()
                }
                Ok(_) => match self.take(&record, std::mem::take(&mut is_header), &name) {
                    Ok(()) => continue,
                    Err(message) => message,
                },
            };
            return Err(refuse(line, message));
        }
    }

    /// The error is a message.
    fn take(&mut self, record: &StringRecord, is_header: bool, file: &str) -> Result<(), String> {
        match &self.header {
            None => {
                let mut names = std::collections::HashSet::new();
                if let Some(repeated) = record.iter().find(|name| !names.insert(*name)) {
                    return Err(match repeated {
                        "" => "the first line, which is the header, leaves several columns unnamed; remove any title above the names".to_owned(),
                        _ => format!("the header names the column {} twice", quoted(repeated)),
                    });
                }
                self.columns.resize(record.len(), Column::default());
                self.header = Some((file.to_owned(), record.clone()));
            }
            Some((first, header)) if is_header && header != record => {
                return Err(format!(
                    "the header is not that of {first}; join such files with UNION ALL BY NAME"
                ));
            }
            Some(_) if is_header => {}
            Some((_, header)) if header.len() != record.len() => {
                return Err(format!(
                    "this row has {} fields, but the first line, which is the header, has {}",
                    record.len(),
                    header.len()
                ));
            }
            Some(_) => {
                for (column, value) in self.columns.iter_mut().zip(record) {
                    let trimmed = value.trim_ascii();
                    if trimmed.len() < value.len() {
                        column.padded.get_or_insert_with(|| quoted(value));
                    }
                    if !trimmed.is_empty() {
                        column.evidence.add(trimmed);
                    }
                }
            }
        }
        Ok(())
    }
}

/// A stream of bytes, for a thread that may block.
struct Blocking {
    rest: BoxStream<'static, Result<Bytes>>,
    current: Bytes,
    runtime: Handle,
}

impl Read for Blocking {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.current.is_empty() {
            match self.runtime.block_on(self.rest.next()) {
                Some(piece) => self.current = piece.map_err(io::Error::other)?,
                None => return Ok(0),
            }
        }
        (&mut self.current).reader().read(buffer)
    }
}
