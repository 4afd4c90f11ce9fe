//! Rows of an order and a payload, for plain loops to write before a sort and to read after it.

use std::iter::Fuse;
use std::sync::Arc;

use arrow::array::{Array, AsArray, BinaryArray, RecordBatch};
use datafusion_common::Result;
use datafusion_execution::async_try_stream;
use datafusion_physical_plan::metrics::Time;
use futures::Stream;
use slicesort_common::packing::{push_ordered, take_ordered};

use crate::columns::{BinaryColumn, ORDER, PAYLOAD, schema_of};
use crate::spill::{Scratch, Table, batch_bytes};

pub type Batches = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

/// Collects rows of an `order` and, if it is ever given one, a `payload`.
#[derive(Default)]
pub struct Block {
    pub order: BinaryColumn,
    pub payload: BinaryColumn,
    rows: usize,
}

impl Block {
    /// Ends the row whose values have been appended to both columns.
    #[inline]
    pub fn end_row(&mut self) {
        self.payload.end_value();
        self.end_record();
    }

    /// Ends a row that is all `order`.
    #[inline]
    pub fn end_record(&mut self) {
        self.order.end_value();
        self.rows += 1;
    }

    /// Adds a row that sorts by its numbers in turn.
    #[inline]
    pub fn push<const N: usize>(&mut self, record: [u64; N]) {
        self.push_numbers(record);
        self.end_record();
    }

    #[inline]
    pub fn push_numbers<const N: usize>(&mut self, numbers: [u64; N]) {
        numbers.into_iter().for_each(|number| push_ordered(number, &mut self.order.values));
    }

    #[inline]
    pub fn rows(&self) -> usize {
        self.rows
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.order.values.len() + self.payload.values.len() + 8 * self.rows
    }

    /// Takes all rows but the last, of which there are at least two. They have payloads.
    pub fn split_before_last(&mut self) -> Self {
        let (order, payload) = (self.order.split_before_last(), self.payload.split_before_last());
        Self { order, payload, rows: std::mem::replace(&mut self.rows, 1) - 1 }
    }

    /// The rows so far, if there are any.
    pub fn finish(&mut self) -> Option<RecordBatch> {
        let mut columns = vec![(std::mem::take(&mut self.rows) > 0).then(|| self.order.finish())?];
        columns.extend(self.payload.has_value().then(|| self.payload.finish()));
        let schema = schema_of(&[ORDER, PAYLOAD][..columns.len()]);
        Some(RecordBatch::try_new(schema, columns).expect("each row has ended all its values"))
    }
}

/// The blocks of about `bytes` that `add` fills. It is called until it says that it is done.
pub fn blocks(
    bytes: usize,
    mut add: impl FnMut(&mut Block) -> Result<bool> + Send + 'static,
) -> Batches {
    let mut has_more = true;
    Box::new(std::iter::from_fn(move || {
        let mut block = Block::default();
        while has_more && block.bytes() < bytes {
            match add(&mut block) {
                Ok(more) => has_more = more,
                Err(error) => return Some(Err(error)),
            }
        }
        block.finish().map(Ok)
    }))
}

/// Takes `batches` on a worker thread, one ahead of the consumer.
pub fn stream(
    scratch: &Arc<Scratch>,
    time: &Time,
    batches: Batches,
) -> impl Stream<Item = Result<RecordBatch>> + Send + use<> {
    stream_ahead(scratch, time, batches, 0)
}

/// The same, but it takes batches of at least `ahead_bytes` at a time.
pub fn stream_ahead(
    scratch: &Arc<Scratch>,
    time: &Time,
    batches: Batches,
    ahead_bytes: usize,
) -> impl Stream<Item = Result<RecordBatch>> + Send + use<> {
    let (scratch, time) = (Arc::clone(scratch), time.clone());
    async_try_stream(move |mut output| async move {
        let step = |mut batches: Fuse<Batches>| {
            scratch.run(&time, move || Ok((take(&mut batches, ahead_bytes)?, batches)))
        };
        let mut next = step(batches.fuse());
        loop {
            let (taken, batches) = next.await?;
            if taken.is_empty() {
                return Ok(());
            }
            next = step(batches);
            for batch in taken {
                output.emit(batch).await;
            }
        }
    })
}

/// At least one batch, if any is left, and more until they have `bytes`.
fn take(batches: &mut Fuse<Batches>, mut bytes: usize) -> Result<Vec<RecordBatch>> {
    let mut taken = Vec::new();
    while (taken.is_empty() || bytes > 0)
        && let Some(batch) = batches.next().transpose()?
    {
        bytes = bytes.saturating_sub(batch_bytes(&batch).max(1));
        taken.push(batch);
    }
    Ok(taken)
}

/// Reads blocks row by row. It may read from disk, so it belongs on a worker thread.
pub struct Cursor {
    batches: Batches,
    order: BinaryArray,
    payload: BinaryArray,
    row: usize,
}

impl Cursor {
    pub fn new(batches: Batches) -> Self {
        let nothing = BinaryArray::new_null(0);
        Self { batches, order: nothing.clone(), payload: nothing, row: 0 }
    }

    pub fn of(table: &Table) -> Self {
        Self::new(Box::new(table.clone().into_batches()))
    }

    /// All rows, if none has been read.
    pub fn into_batches(self) -> Batches {
        self.batches
    }

    /// Whether there is a current row.
    #[inline]
    pub fn has_row(&mut self) -> Result<bool> {
        if self.row < self.order.len() { Ok(true) } else { self.load() }
    }

    fn load(&mut self) -> Result<bool> {
        (self.order, self.payload, self.row) =
            (BinaryArray::new_null(0), BinaryArray::new_null(0), 0);
        let Some(batch) = self.batches.next().transpose()? else { return Ok(false) };
        let column = |index: usize| Arc::clone(batch.column(index)).as_binary().clone();
        (self.order, self.payload) = (column(0), column(batch.num_columns() - 1));
        Ok(true)
    }

    #[inline]
    pub fn order(&self) -> &[u8] {
        self.order.value(self.row)
    }

    #[inline]
    pub fn payload(&self) -> &[u8] {
        self.payload.value(self.row)
    }

    #[inline]
    pub fn advance(&mut self) {
        self.row += 1;
    }

    /// The first numbers of the next record, which is taken if it is wanted.
    #[inline]
    pub fn next_if<const N: usize>(
        &mut self,
        is_wanted: impl FnOnce(&[u64; N]) -> bool,
    ) -> Result<Option<[u64; N]>> {
        let record = self.has_row()?.then(|| numbers(self.order())).filter(is_wanted);
        self.row += usize::from(record.is_some());
        Ok(record)
    }

    #[inline]
    pub fn next<const N: usize>(&mut self) -> Result<Option<[u64; N]>> {
        self.next_if(|_| true)
    }

    /// The next record, where the step before has made sure that there is one.
    #[inline]
    pub fn expect<const N: usize>(&mut self) -> Result<[u64; N]> {
        Ok(self.next()?.expect("there is a record for each family"))
    }
}

#[inline]
pub fn numbers<const N: usize>(mut bytes: &[u8]) -> [u64; N] {
    std::array::from_fn(|_| take_ordered(&mut bytes))
}
