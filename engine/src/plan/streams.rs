//! An operator's output as an async loop, and work that runs ahead of its consumer.

use std::pin::pin;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion_common::{DataFusionError, Result, exec_datafusion_err};
use datafusion_execution::{SendableRecordBatchStream, TryEmitter, async_try_stream};
use datafusion_physical_plan::metrics::{BaselineMetrics, RecordOutput};
use datafusion_physical_plan::stream::RecordBatchStreamAdapter;
use futures::{Stream, StreamExt, TryStreamExt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::task::JoinSet;

/// What the loop of a [`stream`] hands its batches to.
pub type Emitter = TryEmitter<RecordBatch, DataFusionError>;

/// An operator's output, written as an async loop. `baseline` counts the batches that `body` emits.
pub fn stream<F>(
    schema: SchemaRef,
    baseline: BaselineMetrics,
    body: impl FnOnce(Emitter) -> F + Send + 'static,
) -> SendableRecordBatchStream
where
    F: Future<Output = Result<()>> + Send + 'static,
{
    let batches = async_try_stream(body).map(move |batch| batch.record_output(&baseline));
    Box::pin(RecordBatchStreamAdapter::new(schema, batches))
}

/// A semaphore that bounds how many items are under way between two tasks.
pub struct Permits(Arc<Semaphore>);

/// A share of [`Permits`], which is given back when it is dropped.
pub type Permit = OwnedSemaphorePermit;

impl Permits {
    /// A semaphore with `count` permits.
    pub fn new(count: usize) -> Self {
        Self(Arc::new(Semaphore::new(count)))
    }

    /// Waits until `count` permits are free, and takes them.
    pub async fn take(&self, count: usize) -> Permit {
        Arc::clone(&self.0)
            .acquire_many_owned(count as u32)
            .await
            .expect("the semaphore is never closed")
    }
}

/// Runs a stream as a task of its own, up to `capacity` items ahead of its consumer.
pub fn ahead<T: Send + 'static>(
    items: impl Stream<Item = Result<T>> + Send + 'static,
    capacity: usize,
) -> impl Stream<Item = Result<T>> + Send {
    async_try_stream(move |mut output| async move {
        let (sender, mut receiver) = mpsc::channel(capacity);
        let mut task = JoinSet::new();
        task.spawn(async move {
            let mut items = pin!(items);
            while let Some(item) = items.try_next().await? {
                drop(sender.send(item).await);
            }
            Ok(())
        });
        while let Some(item) = receiver.recv().await {
            output.emit(item).await;
        }
        match task.join_next().await {
            Some(Ok(result)) => result,
            Some(Err(error)) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
            _ => Err(exec_datafusion_err!("a task was cancelled")),
        }
    })
}
