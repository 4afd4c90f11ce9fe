//! One run of a query, on threads that last only as long as it does.

use std::process;
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions, RecordBatchReader};
use arrow::datatypes::SchemaRef;
use arrow::error::ArrowError;
use datafusion::common::exec_err;
use datafusion::error::Result as PlanResult;
use datafusion::prelude::DataFrame;
use futures::TryStreamExt;
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;
use tokio::sync::mpsc::{self, Receiver, Sender};

use super::PlannedQuery;
use crate::errors::{NativeError, without_panic};
use crate::exit::{self, Busy};
use crate::fork;
use crate::wait::{briefly, patiently, spawn};

/// A batch, or `None` at the end. The end is sent too, so that a run that dies is never taken for a
/// whole table.
type NextBatch = Result<Option<RecordBatch>, NativeError>;

/// One run of a query. It starts when its first batch is asked for, stays one batch ahead, and
/// stops when it is dropped.
pub(super) struct QueryRun {
    planned: Arc<PlannedQuery>,
    schema: SchemaRef,
    state: RunState,
}

enum RunState {
    Ready(Box<DataFrame>),
    /// The batches, and the id of the process whose threads send them.
    Started(Receiver<NextBatch>, u32),
    Ended(NextBatch),
}

impl QueryRun {
    pub fn of_all(planned: &Arc<PlannedQuery>) -> Self {
        Self::new(planned, planned.frame.clone(), Arc::clone(&planned.schema))
    }

    /// A run of `frame`, which is a part of the query and has the columns of `schema`.
    pub fn new(planned: &Arc<PlannedQuery>, frame: DataFrame, schema: SchemaRef) -> Self {
        Self { planned: Arc::clone(planned), schema, state: RunState::Ready(frame.into()) }
    }

    /// The next batch. The future may be awaited on any runtime, and be dropped without losing a
    /// batch.
    pub async fn next_batch(&mut self) -> NextBatch {
        let next = match &mut self.state {
            RunState::Ended(end) => return end.clone(),
            RunState::Started(batches, owner) if *owner == process::id() => batches.recv().await,
            RunState::Started(..) => {
                return Err(NativeError::usage(
                    "a stream that was open cannot be read after a fork".to_owned(),
                ));
            }
            RunState::Ready(_) => self.start()?.recv().await,
        };
        let next = next.unwrap_or_else(|| Err(NativeError::internal("a query has stopped")));
        if !matches!(next, Ok(Some(_))) {
            self.state = RunState::Ended(next.clone());
        }
        next
    }

    /// Waits for the next batch without the GIL. The outer error is an exception of Python's own.
    pub fn wait(&mut self, py: Python<'_>) -> PyResult<NextBatch> {
        loop {
            let next = py.detach(|| briefly(self.next_batch()));
            if let Err(exception) = py.check_signals().and_then(|()| self.planned.tell(py)) {
                self.end(Err(NativeError::usage(exception.to_string())));
                return Err(exception);
            }
            if let Some(next) = next {
                return Ok(next);
            }
        }
    }

    /// Stops the run. A forked process leaks the channel, since closing it would wake a thread that
    /// is not there.
    fn end(&mut self, end: NextBatch) {
        let earlier = std::mem::replace(&mut self.state, RunState::Ended(end));
        if matches!(earlier, RunState::Started(_, owner) if owner != process::id()) {
            std::mem::forget(earlier);
        }
    }

    fn start(&mut self) -> Result<&mut Receiver<NextBatch>, NativeError> {
        let (sender, receiver) = mpsc::channel(1);
        let started = RunState::Started(receiver, process::id());
        if let RunState::Ready(frame) = std::mem::replace(&mut self.state, started) {
            let (session, schema) = (Arc::clone(&self.planned.session), Arc::clone(&self.schema));
            let (busy, exit) = (Busy::new(), exit::of_interpreter());
            spawn(move || {
                let end = without_panic(|| {
                    let (runtime, _threads) =
                        fork::build_runtime(session.runtime()).map_err(NativeError::internal)?;
                    let entered = runtime.enter();
                    let outcome = patiently(async {
                        tokio::select! {
                            outcome = send_all(*frame, schema, &sender) => outcome,
                            () = sender.closed() => Ok(()),
                            () = exit => exec_err!("Python is shutting down"),
                        }
                    });
                    drop(entered);
                    // An input may be stuck in a read that the result does not need.
                    runtime.shutdown_background();
                    outcome.map(|()| None).map_err(NativeError::of_query)
                });
                drop((session, busy));
                drop(patiently(sender.send(end)));
            })?;
        }
        let RunState::Started(receiver, _) = &mut self.state else {
            unreachable!("it was just set")
        };
        Ok(receiver)
    }
}

impl Drop for QueryRun {
    fn drop(&mut self) {
        self.end(Ok(None));
    }
}

async fn send_all(
    frame: DataFrame,
    schema: SchemaRef,
    sender: &Sender<NextBatch>,
) -> PlanResult<()> {
    let mut batches = frame.execute_stream().await?;
    while let Some(batch) = batches.try_next().await? {
        // The optimizer may have changed which columns it calls nullable.
        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        let columns = batch.columns().to_vec();
        let batch = RecordBatch::try_new_with_options(Arc::clone(&schema), columns, &options)?;
        drop(sender.send(Ok(Some(batch))).await);
    }
    Ok(())
}

impl Iterator for QueryRun {
    type Item = Result<RecordBatch, ArrowError>;

    /// The reader may or may not hold the GIL, which the query's inputs may need.
    fn next(&mut self) -> Option<Self::Item> {
        let next = Python::try_attach(|py| match self.wait(py) {
            Ok(next) => next.map_err(|fault| fault.to_string()),
            Err(exception) => {
                let text = exception.to_string();
                // Only text can cross the stream, so Ctrl-C is pressed again for the reader's caller.
                if exception.is_instance_of::<PyKeyboardInterrupt>(py) {
                    let _ = py
                        .import("_thread")
                        .and_then(|module| module.call_method0("interrupt_main"));
                }
                Err(text)
            }
        });
        let next = next.unwrap_or_else(|| Err("Python is shutting down".to_owned()));
        // The text becomes a C string.
        next.map_err(|text| ArrowError::ExternalError(text.replace('\0', "\\0").into())).transpose()
    }
}

impl RecordBatchReader for QueryRun {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }
}
