//! A merge that runs as its rows are read.
//!
//! The reader's thread cuts the runs into windows. Where there is memory for it, the next few are
//! offered to the workers.

use std::collections::VecDeque;
use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion_common::Result;
use datafusion_physical_plan::metrics::Time;

use super::merge::{Window, WindowCutter};
use super::rows::Batches;
use crate::plan::Emitter;
use crate::spill::{Offer, Reservation, Scratch, Table};

/// The sorted rows, as an iterator of batches. It may read from disk, so it belongs on a worker
/// thread.
pub struct LastMerge {
    batches: Batches,
    /// Whether there is memory for a batch to be made while the one before it is in use.
    overlaps: bool,
    _memory: Reservation,
}

/// The windows of a merge, of which a few are merged at once.
pub(super) struct ParallelMerge {
    cutter: WindowCutter,
    offers: VecDeque<Offer<Result<RecordBatch>>>,
    /// How many windows may be under way. A single one is not offered.
    windows: usize,
    scratch: Arc<Scratch>,
    time: Time,
}

impl ParallelMerge {
    pub fn new(cutter: WindowCutter, windows: usize, scratch: &Arc<Scratch>, time: &Time) -> Self {
        let (scratch, time) = (Arc::clone(scratch), time.clone());
        Self { cutter, offers: VecDeque::new(), windows, scratch, time }
    }

    pub fn works_ahead(&self) -> bool {
        self.windows > 1
    }

    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        if self.windows == 1 {
            let merge = || self.cutter.next()?.map(Window::merge).transpose();
            return self.scratch.times().serial("merge", merge);
        }
        while self.offers.len() < self.windows
            && let Some(window) = self.scratch.times().serial("merge", || self.cutter.next())?
        {
            self.offers.push_back(Offer::new(&self.scratch, &self.time, || window.merge()));
        }
        let Some(first) = self.offers.pop_front() else { return Ok(None) };
        // With many workers, staying free to cut the next window gains more than helping does.
        let mut later = self.offers.iter().take(2);
        while !first.help() && later.next().inspect(|offer| _ = offer.help()).is_some() {}
        first.finish().map(Some)
    }
}

impl Iterator for ParallelMerge {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_batch().transpose()
    }
}

impl LastMerge {
    pub(super) fn new(merge: ParallelMerge, overlaps: bool, memory: Reservation) -> Self {
        Self { batches: Box::new(merge), overlaps, _memory: memory }
    }

    /// The `columns` of a run that has no other to be merged with.
    pub(super) fn of_one(
        run: Table,
        columns: Vec<usize>,
        overlaps: bool,
        memory: Reservation,
    ) -> Self {
        let batches = run.into_batches().map(move |batch| Ok(batch?.project(&columns)?));
        Self { batches: Box::new(batches), overlaps, _memory: memory }
    }

    /// Has workers make the batches, and hands each to `output`.
    pub async fn emit_all(
        self,
        scratch: &Arc<Scratch>,
        time: &Time,
        output: &mut Emitter,
    ) -> Result<()> {
        let step =
            |mut merge: Self| scratch.run(time, move || Ok((merge.next().transpose()?, merge)));
        let mut next = step(self);
        while let (Some(batch), merge) = next.await? {
            if merge.overlaps {
                next = step(merge);
                output.emit(batch).await;
            } else {
                output.emit(batch).await;
                next = step(merge);
            }
        }
        Ok(())
    }
}

impl Iterator for LastMerge {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        self.batches.next()
    }
}
