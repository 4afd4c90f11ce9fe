//! A slice folder as a document that can be read again.

use std::io::{self, Read};
use std::sync::Arc;

use arrow::array::AsArray;
use datafusion_common::Result;
use datafusion_physical_plan::ExecutionPlan;
use slicesort_xml::{Encoder, Encoding};

use crate::{Document, Pipeline, StitchExec, Table};

/// Stitches the levels of a slice folder into a document that can be shredded again, for export.
pub async fn to_document(
    pipeline: &mut Pipeline,
    levels: Vec<Arc<dyn ExecutionPlan>>,
    name: &str,
    encoding: Encoding,
) -> Result<Document> {
    let table =
        Table::collect(name, Arc::new(StitchExec::try_new(levels)?), pipeline.context()).await?;
    pipeline.count_spills_of(&table);
    let mut encoder = Encoder::new(encoding);
    let pieces = table.into_batches().map(move |batch| {
        let batch = batch.map_err(io::Error::other)?;
        encoder.encode(batch.column(0).as_binary::<i32>().value(0)).map(<[u8]>::to_vec)
    });
    Ok(Document::new(name, Concatenation { pieces, current: io::Cursor::default() }))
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
