//! Work on each batch of a stream, on the job's threads.

use std::pin::pin;
use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion_common::Result;
use datafusion_execution::async_try_stream;
use datafusion_physical_plan::metrics::Time;
use futures::stream::{BoxStream, FuturesOrdered};
use futures::{Stream, StreamExt, TryStreamExt};

use super::Scratch;
use crate::batch_value_bytes;

impl Scratch {
    /// What `work` makes of each of `batches`, in order, with up to so many `tasks` under way. The
    /// result for a long row is passed on before another batch is asked for.
    pub fn map_batches<'a, T: Send + 'static>(
        self: &Arc<Self>,
        time: &Time,
        batches: impl Stream<Item = Result<RecordBatch>> + Send + 'a,
        tasks: usize,
        work: impl Fn(RecordBatch) -> Result<T> + Send + Sync + 'static,
    ) -> BoxStream<'a, Result<T>> {
        let (scratch, time, work) = (Arc::clone(self), time.clone(), Arc::new(work));
        let usual_bytes = 4 * scratch.budget().block_bytes();
        let results = async_try_stream(move |mut output| async move {
            let (mut batches, mut running) = (pin!(batches), FuturesOrdered::new());
            let mut has_more = true;
            while has_more {
                let (batch, work) = (batches.try_next().await?, Arc::clone(&work));
                let is_usual =
                    batch.as_ref().is_some_and(|it| batch_value_bytes(it) <= usual_bytes);
                has_more = batch.is_some();
                running.extend(batch.map(|batch| scratch.run(&time, move || work(batch))));
                while running.len() > if is_usual { tasks } else { 0 }
                    && let Some(result) = running.try_next().await?
                {
                    output.emit(result).await;
                }
            }
            Ok(())
        });
        results.boxed()
    }
}
