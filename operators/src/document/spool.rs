//! A document kept in a [`Table`], so that it can be read again.

use std::sync::Arc;

use datafusion_common::Result;
use datafusion_execution::TaskContext;
use datafusion_physical_plan::metrics::Time;
use slicesort_engine::Failure;
use slicesort_engine::spill::{Scratch, Table};

use super::{ByteTable, Document};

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
            let table = ByteTable::of_reader(&name, &mut reader, &shared)?;
            Ok(table.map_err(|error| Failure::io(format!("cannot read {name}"), error))?)
        };
        Ok(Self { bytes: scratch.run(&Time::new(), read).await?, _scratch: scratch })
    }

    /// A new reader of the document, from its start.
    pub fn document(&self) -> Document {
        Document::of_table(self.bytes.clone(), None)
    }
}
