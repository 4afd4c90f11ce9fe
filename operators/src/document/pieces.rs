//! Documents that a job has made in pieces, and reads again.

use std::io::{self, Read};

use arrow::array::{AsArray, RecordBatch};
use datafusion_common::Result;
use slicesort_engine::external::SortedRows;
use slicesort_engine::spill::Table;
use slicesort_xml::{Encoder, Encoding};

use super::Document;

impl Document {
    /// A document with the name of `table`, each of whose batches is one piece of it. With an
    /// `encoding`, the pieces are UTF-8 that is converted to it.
    #[doc(hidden)]
    pub fn of_table(table: Table, encoding: Option<Encoding>) -> Self {
        let name = table.name().to_owned();
        Self::of_pieces(&name, Self::pieces_of(table), encoding)
    }

    /// The bytes in each batch of `table`.
    pub(crate) fn pieces_of(table: Table) -> impl Iterator<Item = Result<Vec<u8>>> + Send {
        let piece = |batch: RecordBatch| batch.column(0).as_binary::<i32>().value(0).to_vec();
        table.into_batches().map(move |batch| batch.map(piece))
    }

    /// The document whose text is the payloads of `rows`.
    #[doc(hidden)]
    pub fn of_rows(name: &str, mut rows: SortedRows, encoding: Encoding) -> Self {
        const PIECE_BYTES: usize = 64 << 10;
        let next = move || {
            let text = rows.take_payloads(PIECE_BYTES);
            text.map(|text| Some(text).filter(|text| !text.is_empty())).transpose()
        };
        Self::of_pieces(name, std::iter::from_fn(next), Some(encoding))
    }

    /// The document that is `pieces` one after the other. With an `encoding`, they are UTF-8 that
    /// is converted to it.
    #[doc(hidden)]
    pub fn of_pieces(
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
        Self::of_reads(name, pieces)
    }

    /// The document that is `pieces` one after the other, as they are.
    pub(crate) fn of_reads(
        name: &str,
        pieces: impl Iterator<Item = io::Result<Vec<u8>>> + Send + 'static,
    ) -> Self {
        Self::new(name, Concatenation { pieces, current: io::Cursor::default() })
    }
}

/// Reads pieces of bytes one after the other.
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
