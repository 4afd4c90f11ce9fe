//! A document kept in a [`Table`], so that it can be read again.

use std::io::Read;
use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion_common::Result;
use datafusion_execution::TaskContext;
use datafusion_physical_plan::metrics::Time;
use slicesort_engine::Failure;
use slicesort_engine::columns::{BinaryColumn, PAYLOAD, schema_of};
use slicesort_engine::spill::{Scratch, Table, TableBuilder};

use crate::Document;

/// The bytes of a document that could be read only once, such as a pipe.
#[derive(Debug)]
pub struct Spool {
    bytes: Table,
    /// Keeps the scratch space alive, so that later queries share it and can spill these bytes.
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

    /// A new reader of the document, from its start.
    pub fn document(&self) -> Document {
        Document::of_table(self.bytes.clone(), None)
    }
}
