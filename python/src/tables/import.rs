//! Another library's Arrow stream as a table.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, RecordBatchReader, UInt64Array};
use arrow::compute::take;
use arrow::datatypes::{DataType, SchemaRef};
use arrow::ffi_stream::{ArrowArrayStreamReader, FFI_ArrowArrayStream};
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
use pyo3::types::PyCapsule;

use super::provider::streaming;
use super::turns::Scan;
use crate::documents::call;
use crate::errors::{Fault, without_panic};

/// A `slicesort._tables.Streams`, whose `open()` gives a new stream for each scan, or says why not.
#[derive(Clone)]
pub(super) struct Import(Arc<Streams>);

struct Streams {
    source: Py<PyAny>,
    name: String,
    schema: SchemaRef,
    /// Opened for its schema, and kept in case that there is no second.
    first: Mutex<Option<ArrowArrayStreamReader>>,
    takes_turns: bool,
    has_had_rows: AtomicBool,
}

impl Import {
    pub fn try_new(source: Bound<'_, PyAny>) -> PyResult<Self> {
        let first = open(&source)?;
        let (name, takes_turns): (_, bool) =
            (source.getattr("name")?.extract()?, source.getattr("takes_turns")?.extract()?);
        Ok(Self(Arc::new(Streams {
            source: source.unbind(),
            name,
            schema: first.schema(),
            first: Mutex::new((!takes_turns).then_some(first)),
            takes_turns,
            has_had_rows: AtomicBool::new(false),
        })))
    }
}

#[allow(unsafe_code)]
fn open(source: &Bound<'_, PyAny>) -> PyResult<ArrowArrayStreamReader> {
    let capsule = source.call_method0("open")?;
    let pointer = capsule.cast::<PyCapsule>()?.pointer_checked(Some(c"arrow_array_stream"))?;
    // SAFETY: by Arrow's PyCapsule interface, a capsule of that name holds a stream, which its
    // consumer may move out. There is no other way to read one without a copy.
    let stream = unsafe { FFI_ArrowArrayStream::from_raw(pointer.as_ptr().cast()) };
    let read_schema =
        || ArrowArrayStreamReader::try_new(stream).map_err(|error| Fault::of_query(error.into()));
    Ok(without_panic(read_schema)?)
}

impl fmt::Debug for Import {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Import").field(&self.0.name).finish()
    }
}

#[async_trait]
impl TableProvider for Import {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.0.schema)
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
        let all = || (0..self.0.schema.fields().len()).collect();
        let (streams, columns) = (Arc::clone(&self.0), projection.cloned().unwrap_or_else(all));
        let schema = Arc::new(streams.schema.project(&columns)?);
        streaming(Arc::clone(&schema), None, move |context| {
            let mut builder = RecordBatchReceiverStreamBuilder::new(Arc::clone(&schema), 1);
            let (streams, columns, sender, context) =
                (Arc::clone(&streams), columns.clone(), builder.tx(), Arc::clone(context));
            builder.spawn_blocking(move || {
                streams.read(&columns, &context, |batch| sender.blocking_send(Ok(batch)).is_ok())
            });
            builder.build().boxed()
        })
    }
}

impl Streams {
    /// Goes on while `emit` says that more is wanted.
    fn read(
        &self,
        columns: &[usize],
        context: &TaskContext,
        emit: impl Fn(RecordBatch) -> bool,
    ) -> Result<()> {
        let name = &self.name;
        let cannot_read = |error: &dyn fmt::Display| {
            exec_datafusion_err!("cannot read the table {name}: {error}")
        };
        let reopen = || call(|py| open(self.source.bind(py))).map_err(|error| cannot_read(&error));
        let first = self.first.lock().take();
        let reader: Box<dyn RecordBatchReader> = match self.takes_turns {
            true => Box::new(Scan::open(&context.runtime_env().disk_manager, reopen)?),
            false => Box::new(first.map_or_else(reopen, Ok)?),
        };
        if reader.schema().fields() != self.schema.fields() {
            return exec_err!(
                "the columns of the table {name} have changed since the query was made"
            );
        }
        let mut has_rows = false;
        for batch in reader {
            let batch = batch.map_err(|error| cannot_read(&error))?.project(columns)?;
            has_rows |= batch.num_rows() > 0;
            self.has_had_rows.fetch_or(has_rows, Ordering::Relaxed);
            for piece in pieces(batch, max_batch_bytes(context)) {
                if !emit(piece?) {
                    return Ok(());
                }
            }
        }
        if !has_rows && self.has_had_rows.load(Ordering::Relaxed) {
            return exec_err!(
                "the table {name} gave no rows when it was read again; collect it first"
            );
        }
        Ok(())
    }
}

/// What a thread's operators can be given at once, and still keep the limit.
fn max_batch_bytes(context: &TaskContext) -> usize {
    match context.memory_pool().memory_limit() {
        MemoryLimit::Finite(bytes) => bytes / 16 / context.session_config().target_partitions(),
        MemoryLimit::Infinite | MemoryLimit::Unknown => usize::MAX,
    }
}

/// The batch itself if it is small enough. Otherwise it is copied a piece at a time, since
/// DataFusion would count each slice as all the buffers behind it.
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
        let columns = batch.columns().iter().map(|column| Ok(compact(take(column, &rows, None)?)));
        Ok(RecordBatch::try_new(batch.schema(), columns.collect::<Result<_>>()?)?)
    })
}

fn compact(column: ArrayRef) -> ArrayRef {
    match column.data_type() {
        DataType::Utf8View => Arc::new(column.as_string_view().gc()),
        DataType::BinaryView => Arc::new(column.as_binary_view().gc()),
        _ => column,
    }
}
