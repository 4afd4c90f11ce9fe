//! The last merge of a sort, which runs as its rows are read.
//!
//! Choosing the rows is serial. Where there is memory for it, that gets a thread of its own, so it
//! never waits to be scheduled, and the reader's thread copies the chosen rows out.

use std::panic;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver};
use std::thread::{self, JoinHandle};

use arrow::array::RecordBatch;
use datafusion_common::Result;
use datafusion_physical_plan::metrics::Time;

use super::merge::{Picked, RunMerge};
use crate::Failure;
use crate::plan::Emitter;
use crate::spill::{Reservation, Scratch};

/// The batches that a merge holds when it works ahead: three picks with their retired blocks, and
/// the output.
pub(super) const BATCHES_AHEAD: usize = 9;

/// The sorted rows, as an iterator of batches. It may read from disk, so it belongs on a worker
/// thread.
pub struct LastMerge {
    source: MergeSource,
    /// Whether there is memory for a batch to be made while the one before it is in use.
    overlaps: bool,
    _memory: Reservation,
}

/// Where the next rows are chosen: on the reader's thread, or ahead on another.
enum MergeSource {
    Here(Box<RunMerge>),
    Ahead(Picker),
}

/// The thread that chooses rows ahead of the reader.
struct Picker {
    picks: Receiver<Result<Picked>>,
    thread: Option<JoinHandle<()>>,
}

impl LastMerge {
    pub(super) fn on_demand(merge: RunMerge, overlaps: bool, memory: Reservation) -> Self {
        Self { source: MergeSource::Here(merge.into()), overlaps, _memory: memory }
    }

    pub(super) fn ahead(mut merge: RunMerge, time: Time, memory: Reservation) -> Result<Self> {
        let (sender, picks) = mpsc::sync_channel(1);
        let pick = move || {
            let mut timed = || (time.timer(), merge.pick().transpose()).1;
            while let Some(picked) = timed() {
                let is_last = picked.is_err();
                if sender.send(picked).is_err() || is_last {
                    return;
                }
            }
        };
        let thread = thread::Builder::new().name("slicesort-merge".to_owned()).spawn(pick);
        let thread = thread.map_err(Failure::no_thread)?;
        let source = MergeSource::Ahead(Picker { picks, thread: Some(thread) });
        Ok(Self { source, overlaps: true, _memory: memory })
    }

    pub(super) async fn emit_all(
        self,
        scratch: &Arc<Scratch>,
        time: &Time,
        mut output: Emitter,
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
        match &mut self.source {
            MergeSource::Here(merge) => merge.next_batch().transpose(),
            MergeSource::Ahead(picker) => picker.next().map(|picked| picked?.gather()),
        }
    }
}

impl Picker {
    fn next(&mut self) -> Option<Result<Picked>> {
        let picked = self.picks.recv().ok();
        // A thread that has panicked must not pass for the end of the rows.
        if let Some(Err(payload)) = self.thread.take_if(|_| picked.is_none()).map(JoinHandle::join)
        {
            panic::resume_unwind(payload);
        }
        picked
    }
}

impl Drop for Picker {
    /// Waits for at most one pick, so that the runs are freed with the merge.
    fn drop(&mut self) {
        self.picks = mpsc::channel().1;
        drop(self.thread.take().map(JoinHandle::join));
    }
}
