//! Another library's Arrow stream as a table.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arrow::array::{RecordBatch, UInt64Array};
use arrow::compute::take;
use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{exec_datafusion_err, exec_err};
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use futures::StreamExt;
use parking_lot::Mutex;
use pyo3::prelude::*;
use slicesort_engine::compact_views;

use super::provider::streaming;
use super::stream::Stream;
use super::turns::{BatchIterator, ExclusiveScans};
use crate::documents::call;
use crate::exit::Busy;

/// A `slicesort._tables.Streams`, whose `open()` gives a new stream for each scan, or says why not.
pub(super) struct StreamSource {
    source: Py<PyAny>,
    name: String,
    schema: SchemaRef,
    /// The stream that was opened for its schema. It is kept, since the source may give no second.
    first: Mutex<Option<Stream>>,
    takes_turns: bool,
    has_had_rows: AtomicBool,
}

/// Another library's streams as a table of one session.
#[derive(Clone)]
pub(super) struct Import {
    pub streams: Arc<StreamSource>,
    pub turns: Arc<ExclusiveScans>,
}

impl StreamSource {
    pub fn try_new(source: Bound<'_, PyAny>) -> PyResult<Self> {
        let (name, takes_turns): (String, bool) =
            (source.getattr("name")?.extract()?, source.getattr("takes_turns")?.extract()?);
        let first = open(&source, &name)?;
        Ok(Self {
            source: source.unbind(),
            name,
            schema: Arc::clone(&first.schema),
            first: Mutex::new((!takes_turns).then_some(first)),
            takes_turns,
            has_had_rows: AtomicBool::new(false),
        })
    }
}

fn open(source: &Bound<'_, PyAny>, name: &str) -> PyResult<Stream> {
    Stream::take(&source.call_method0("open")?, name)
}

impl fmt::Debug for Import {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Import").field(&self.streams.name).finish()
    }
}

#[async_trait]
impl TableProvider for Import {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.streams.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let all = || (0..self.streams.schema.fields().len()).collect();
        let (import, columns) = (self.clone(), projection.cloned().unwrap_or_else(all));
        let schema = Arc::new(self.streams.schema.project(&columns)?);
        streaming(Arc::clone(&schema), None, move |context| {
            let mut builder = RecordBatchReceiverStreamBuilder::new(Arc::clone(&schema), 1);
            let (import, columns, sender, max_bytes) =
                (import.clone(), columns.clone(), builder.tx(), max_batch_bytes(context));
            builder.spawn_blocking(move || {
                import.read(&columns, max_bytes, |batch| {
                    crate::wait::patiently(sender.send(Ok(batch))).is_ok()
                })
            });
            builder.build().boxed()
        })
    }
}

impl Import {
    /// Reads `columns` in batches of up to `max_bytes`, for as long as `emit` returns true.
    fn read(
        &self,
        columns: &[usize],
        max_bytes: usize,
        emit: impl Fn(RecordBatch) -> bool,
    ) -> Result<()> {
        let (_busy, StreamSource { source, name, schema, first, takes_turns, has_had_rows }) =
            (Busy::new(), &*self.streams);
        let cannot_read = |error: &dyn fmt::Display| {
            exec_datafusion_err!("cannot read the table {name}: {error}")
        };
        let reopen = || call(|py| open(source.bind(py), name)).map_err(|error| cannot_read(&error));
        let (found, reader): (_, BatchIterator) = if *takes_turns {
            self.turns.scan(reopen)?
        } else {
            let first = first.lock().take();
            let stream = first.map_or_else(reopen, Ok)?;
            (Arc::clone(&stream.schema), Box::new(stream))
        };
        if found.fields() != schema.fields() {
            return exec_err!(
                "the columns of the table {name} have changed since the query was made"
            );
        }
        let mut has_rows = false;
        for batch in reader {
            let batch = batch.map_err(|error| cannot_read(&error))?.project(columns)?;
            has_rows |= batch.num_rows() > 0;
            has_had_rows.fetch_or(has_rows, Ordering::Relaxed);
            for piece in pieces(batch, max_bytes) {
                if !emit(piece?) {
                    return Ok(());
                }
            }
        }
        if !has_rows && has_had_rows.load(Ordering::Relaxed) {
            return exec_err!(
                "the table {name} gave no rows when it was read again; collect it first"
            );
        }
        Ok(())
    }
}

/// The largest batch in bytes that a thread's operators can take and still keep the limit.
fn max_batch_bytes(context: &TaskContext) -> usize {
    match context.memory_pool().memory_limit() {
        MemoryLimit::Finite(bytes) => bytes / 16 / context.session_config().target_partitions(),
        MemoryLimit::Infinite | MemoryLimit::Unknown => usize::MAX,
    }
}

/// `batch` in pieces of up to `max_bytes`. They are copies, since DataFusion would count each slice
/// as all the buffers behind it.
fn pieces(batch: RecordBatch, max_bytes: usize) -> impl Iterator<Item = Result<RecordBatch>> {
    let (rows, bytes) = (batch.num_rows(), batch.get_array_memory_size());
    let count = if bytes <= max_bytes { 1 } else { bytes.div_ceil(max_bytes / 8) };
    let step = rows.div_ceil(count).max(1);
    (0..rows).step_by(step).map(move |start| {
        if count == 1 {
            return Ok(batch.clone());
        }
        let rows =
            UInt64Array::from_iter_values((start..rows.min(start + step)).map(|row| row as u64));
        let columns =
            batch.columns().iter().map(|column| compact_views(take(column, &rows, None)?));
        Ok(RecordBatch::try_new(batch.schema(), columns.collect::<Result<_>>()?)?)
    })
}
