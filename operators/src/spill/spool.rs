//! A document kept in a [`Table`], so that it can be read again.

use std::io::{self, Read};
use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use datafusion_common::Result;
use datafusion_execution::TaskContext;
use datafusion_physical_plan::metrics::Time;
use slicesort_xml::{Encoder, Encoding};

use super::{Scratch, Table, TableBuilder};
use crate::slice::{BinaryColumn, PAYLOAD, schema_of};
use crate::{Document, Failure};

/// The bytes of a document that could be read only once, such as a pipe.
#[derive(Debug)]
pub struct Spool {
    bytes: Table,
    /// Kept so that later queries share it, and can spill these bytes.
    _scratch: Arc<Scratch>,
}

impl Spool {
    /// Reads `document` to its end.
    pub async fn new(document: Document, context: &TaskContext) -> Result<Self> {
        let scratch = Scratch::of(context)?;
        let (shared, (name, mut reader)) = (Arc::clone(&scratch), document.into_parts());
        let read = move || {
            let (schema, block_bytes) = (schema_of(&[PAYLOAD]), shared.budget().block_bytes());
            let mut table = TableBuilder::standalone(name.to_string(), Arc::clone(&schema));
            loop {
                let mut piece = BinaryColumn::with_capacity(1, block_bytes);
                let read = reader.by_ref().take(block_bytes as u64).read_to_end(&mut piece.values);
                let bytes =
                    read.map_err(|error| Failure::io(format!("cannot read {name}"), error))?;
                piece.end_value();
                table.push(
                    RecordBatch::try_new(Arc::clone(&schema), vec![piece.finish()])?,
                    &shared,
                )?;
                if bytes < block_bytes {
                    return table.finish();
                }
            }
        };
        Ok(Self { bytes: scratch.run(&Time::new(), read).await?, _scratch: scratch })
    }

    /// The document, from its start.
    pub fn document(&self) -> Document {
        self.bytes.clone().into_document(None)
    }
}

impl Table {
    /// A document of the table's name, each of whose batches is one piece of it.
    pub(crate) fn into_document(self, encoding: Option<Encoding>) -> Document {
        let (name, piece) = (self.name().to_owned(), |batch: RecordBatch| {
            batch.column(0).as_binary::<i32>().value(0).to_vec()
        });
        Document::of_pieces(&name, self.into_batches().map(move |batch| batch.map(piece)), encoding)
    }
}

impl Document {
    /// With an `encoding`, the pieces are text that is still to be put into it.
    pub(crate) fn of_pieces(
        name: &str,
        pieces: impl Iterator<Item = Result<Vec<u8>>> + Send + 'static,
        encoding: Option<Encoding>,
    ) -> Self {
        let mut encoder = encoding.filter(|other| *other != Encoding::UTF_8).map(Encoder::new);
        let pieces =
            pieces.map(move |piece| match (piece.map_err(io::Error::other)?, &mut encoder) {
                (piece, None) => Ok(piece),
                (piece, Some(encoder)) => encoder.encode(&piece).map(<[u8]>::to_vec),
            });
        Self::new(name, Concatenation { pieces, current: io::Cursor::default() })
    }
}

struct Concatenation<I> {
    pieces: I,
    current: io::Cursor<Vec<u8>>,
}

impl<I: Iterator<Item = io::Result<Vec<u8>>>> Read for Concatenation<I> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match (self.current.read(buffer)?, buffer.is_empty()) {
                (0, false) => match self.pieces.next() {
                    Some(piece) => self.current = io::Cursor::new(piece?),
                    None => return Ok(0),
                },
                (bytes, _) => return Ok(bytes),
            }
        }
    }
}
