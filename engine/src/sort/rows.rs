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

/// Batches that are made or read as they are asked for, which may block.
pub type Batches = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

/// Collects rows of an `order` and, if it is ever given one, a `payload`.
#[derive(Default)]
pub struct RowBuffer {
    /// The bytes that the rows sort by.
    pub order: BinaryColumn,
    /// The bytes that go with each row's order. They may be left out of all rows.
    pub payload: BinaryColumn,
    rows: usize,
}

impl RowBuffer {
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

    /// Appends `numbers` to the order of the current row, so that it sorts by them in turn.
    #[inline]
    pub fn push_numbers<const N: usize>(&mut self, numbers: [u64; N]) {
        numbers.into_iter().for_each(|number| push_ordered(number, &mut self.order.values));
    }

    /// The number of rows that have been ended.
    #[inline]
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The bytes that the rows take, with their offsets.
    #[inline]
    pub fn bytes(&self) -> usize {
        self.order.values.len() + self.payload.values.len() + 8 * self.rows
    }

    /// Splits off all rows but the last. There must be at least two, with payloads.
    pub fn split_before_last(&mut self) -> Self {
        let (order, payload) = (self.order.split_before_last(), self.payload.split_before_last());
        Self { order, payload, rows: std::mem::replace(&mut self.rows, 1) - 1 }
    }

    /// Takes the rows so far as a batch, if there are any.
    pub fn finish(&mut self) -> Option<RecordBatch> {
        let mut columns = vec![(std::mem::take(&mut self.rows) > 0).then(|| self.order.finish())?];
        columns.extend(self.payload.has_value().then(|| self.payload.finish()));
        let schema = schema_of(&[ORDER, PAYLOAD][..columns.len()]);
        Some(RecordBatch::try_new(schema, columns).expect("each row has ended all its values"))
    }
}

/// Batches of about `bytes`, which `add` fills with rows. It is called until it returns `false`.
pub fn blocks(
    bytes: usize,
    mut add: impl FnMut(&mut RowBuffer) -> Result<bool> + Send + 'static,
) -> Batches {
    let mut has_more = true;
    Box::new(std::iter::from_fn(move || {
        let mut block = RowBuffer::default();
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

/// Takes `batches` on a worker thread, at least `ahead_bytes` of them ahead of the consumer.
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

/// Takes at least one of `batches`, if any is left, and more until they have `bytes`.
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
pub struct RowCursor {
    batches: Batches,
    order: BinaryArray,
    payload: BinaryArray,
    row: usize,
}

impl RowCursor {
    /// A cursor before the first row of `batches`.
    pub fn new(batches: Batches) -> Self {
        let nothing = BinaryArray::new_null(0);
        Self { batches, order: nothing.clone(), payload: nothing, row: 0 }
    }

    /// A cursor before the first row of `table`.
    pub fn of(table: &Table) -> Self {
        Self::new(Box::new(table.clone().into_batches()))
    }

    /// Gives the batches back. No row may have been read.
    pub fn into_batches(self) -> Batches {
        self.batches
    }

    /// Whether there is a current row. The next block is loaded if need be.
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

    /// The order of the current row.
    #[inline]
    pub fn order(&self) -> &[u8] {
        self.order.value(self.row)
    }

    /// The payload of the current row.
    #[inline]
    pub fn payload(&self) -> &[u8] {
        self.payload.value(self.row)
    }

    /// Moves past the current row.
    #[inline]
    pub fn advance(&mut self) {
        self.row += 1;
    }

    /// Moves past the current row if its first `N` numbers are wanted, and gives them.
    #[inline]
    pub fn next_if<const N: usize>(
        &mut self,
        is_wanted: impl FnOnce(&[u64; N]) -> bool,
    ) -> Result<Option<[u64; N]>> {
        let record = self.has_row()?.then(|| numbers(self.order())).filter(is_wanted);
        self.row += usize::from(record.is_some());
        Ok(record)
    }

    /// Moves past the current row, and gives its first `N` numbers.
    #[inline]
    #[expect(clippy::should_implement_trait, reason = "a failed read is no item")]
    pub fn next<const N: usize>(&mut self) -> Result<Option<[u64; N]>> {
        self.next_if(|_| true)
    }

    /// Gives the first `N` numbers of the next row, which the step before has made sure of.
    #[inline]
    pub fn expect<const N: usize>(&mut self) -> Result<[u64; N]> {
        Ok(self.next()?.expect("there is a record for each family"))
    }
}

/// The first `N` numbers of an order that [`RowBuffer::push_numbers`] wrote.
#[inline]
pub fn numbers<const N: usize>(mut bytes: &[u8]) -> [u64; N] {
    std::array::from_fn(|_| take_ordered(&mut bytes))
}
