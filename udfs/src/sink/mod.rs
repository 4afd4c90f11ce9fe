//! What our own targets of `COPY` share.

mod depths;
mod format;

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::exec_datafusion_err;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
pub(crate) use depths::{
    NEST_OPTION, PLACE_COLUMNS, depth_schema, own_columns, split_depths, with_depths,
};
pub(crate) use format::{SinkFactory, SinkFormat};
use futures::TryStreamExt;
use futures::stream::BoxStream;
use tokio::sync::mpsc;

use crate::Host;
use crate::blocking::unblock;

/// Turns batches into the bytes of a file.
pub(crate) trait FileEncoder: Send + 'static {
    /// The next bytes, for `batch`, or for the end if there is none. `rows` have come before.
    fn encode(&mut self, batch: Option<&RecordBatch>, rows: usize) -> Result<Vec<u8>>;

    /// What to warn of once the file is written.
    fn warning(&self) -> Option<String> {
        None
    }
}

/// Writes `batches` to `path`, whole or not at all, and counts their rows.
pub(crate) async fn write_file(
    mut batches: BoxStream<'static, Result<RecordBatch>>,
    mut encoder: impl FileEncoder,
    path: String,
    host: Arc<dyn Host>,
    context: &TaskContext,
) -> Result<u64> {
    // The end is sent too, so that a query that fails or is dropped never completes the file.
    let (sender, mut receiver) = mpsc::channel::<Option<RecordBatch>>(1);
    let runtime = context.runtime_env();
    let written = unblock(move || {
        let (mut rows, mut has_ended) = (0, false);
        let mut next_piece = || {
            let batch = receiver
                .blocking_recv()
                .ok_or_else(|| exec_datafusion_err!("the query has stopped"))?;
            let piece = encoder.encode(batch.as_ref(), rows)?;
            rows += batch.as_ref().map_or(0, RecordBatch::num_rows);
            Ok((piece, batch.is_none()))
        };
        let mut pieces = std::iter::from_fn(|| {
            let next: Result<_> = (!has_ended).then(&mut next_piece)?;
            has_ended = matches!(next, Ok((_, true)));
            Some(next.map(|(piece, _)| piece))
        });
        host.write(&path, &runtime, &mut pieces)?;
        encoder.warning().into_iter().for_each(|warning| host.warn(warning));
        Ok(rows as u64)
    });
    let sent = async move {
        loop {
            let batch = batches.try_next().await?;
            let is_last = batch.is_none();
            if sender.send(batch).await.is_err() || is_last {
                return Ok(());
            }
        }
    };
    let (sent, written): (Result<()>, _) = futures::join!(sent, written);
    sent.and(written)
}
