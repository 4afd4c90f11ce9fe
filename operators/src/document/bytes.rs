//! Bytes of any length, in a table that spills.

use std::io::{self, Read};

use arrow::array::RecordBatch;
use datafusion_common::Result;
use slicesort_engine::columns::{BinaryColumn, PAYLOAD, schema_of};
use slicesort_engine::spill::{Scratch, Table, TableBuilder};

/// Builds a table whose batches each have one piece of some bytes.
#[derive(Debug)]
pub struct ByteTable {
    table: TableBuilder,
    piece: Vec<u8>,
}

impl ByteTable {
    /// An empty table, for the bytes of the input called `name`.
    pub fn new(name: &str) -> Self {
        Self {
            table: TableBuilder::standalone(name.to_owned(), schema_of(&[PAYLOAD])),
            piece: Vec::new(),
        }
    }

    /// A table of all that `reader` gives. The inner error is the reader's.
    pub fn of_reader(
        name: &str,
        reader: &mut dyn Read,
        scratch: &Scratch,
    ) -> Result<io::Result<Table>> {
        let (mut bytes, block_bytes) = (Self::new(name), scratch.budget().block_bytes());
        loop {
            bytes.piece.reserve_exact(block_bytes);
            match reader.take(block_bytes as u64).read_to_end(&mut bytes.piece) {
                Ok(read) if read < block_bytes => return bytes.finish(scratch).map(Ok),
                Ok(_) => bytes.store(scratch)?,
                Err(error) => return Ok(Err(error)),
            }
        }
    }

    /// Appends `bytes`.
    pub fn push(&mut self, bytes: &[u8], scratch: &Scratch) -> Result<()> {
        let block_bytes = scratch.budget().block_bytes();
        for piece in bytes.chunks(block_bytes) {
            self.piece.extend_from_slice(piece);
            // A job may have many of these, whose last pieces nobody counts.
            if self.piece.len() >= block_bytes / 64 {
                self.store(scratch)?;
            }
        }
        Ok(())
    }

    /// The table of all bytes so far.
    pub fn finish(mut self, scratch: &Scratch) -> Result<Table> {
        self.store(scratch)?;
        self.table.finish()
    }

    fn store(&mut self, scratch: &Scratch) -> Result<()> {
        let mut column = BinaryColumn::default();
        column.values = std::mem::take(&mut self.piece);
        column.end_value();
        self.table
            .push(RecordBatch::try_new(schema_of(&[PAYLOAD]), vec![column.finish()])?, scratch)
    }
}
