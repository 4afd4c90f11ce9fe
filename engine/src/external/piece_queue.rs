//! Putting the pieces of an [`OrderedOutput`](super::OrderedOutput) in order.
//!
//! They come nearly in order, so most are never sorted. Those at the start need not even be kept,
//! if there is an [`Outlet`] to take them.

use std::collections::BTreeMap;
use std::mem;

use arrow::buffer::Buffer;
use datafusion_common::Result;
use slicesort_common::packing::Dewey;

use super::{Driver, PresortedSorter, RowSorter, SortedRows};

/// Takes the start of an output while the rest is being made.
///
/// It runs on a worker, under a lock that all workers need. It may block, but must not wait for a
/// worker.
pub type Outlet = Box<dyn FnMut(Buffer) -> Result<()> + Send>;

/// How many blocks of pieces may wait for an earlier piece: somewhat more than the workers are
/// given at once.
const WAITING_BLOCKS: usize = 6;
/// How many ascending runs the pieces are kept in. Each level of large elements makes one.
const RUNS: usize = 3;
/// About the bytes that the map takes for a piece.
const ENTRY_BYTES: usize = 128;

/// The pieces of an output that have not gone to its outlet.
pub(super) struct PieceQueue<'d> {
    /// The latest pieces by their numbers. They wait for those that other workers are still at.
    waiting: BTreeMap<Vec<u8>, Vec<u8>>,
    waiting_bytes: usize,
    block_bytes: usize,
    runs: PresortedSorter<'d>,
    start: Option<EarlyOutput>,
}

/// Sends pieces to an outlet for as long as none before them is missing.
struct EarlyOutput {
    outlet: Outlet,
    /// The job that comes next. Its first piece has this number, with or without zeros after it.
    next_job: Vec<u64>,
    unsent: Vec<u8>,
}

impl<'d> PieceQueue<'d> {
    pub fn new(driver: &'d Driver, outlet: Option<Outlet>) -> Self {
        Self {
            waiting: BTreeMap::new(),
            waiting_bytes: 0,
            block_bytes: driver.scratch.budget().block_bytes(),
            runs: PresortedSorter::new(RowSorter::new(driver), RUNS),
            start: outlet.map(|outlet| EarlyOutput {
                outlet,
                next_job: Vec::new(),
                unsent: Vec::new(),
            }),
        }
    }

    /// Takes the last piece of a job, whose `number` is the job's and then its count of deferred jobs.
    pub fn add(&mut self, number: &Dewey, piece: Vec<u8>) -> Result<()> {
        self.waiting_bytes += bytes_of(number.bytes(), &piece);
        self.waiting.insert(number.bytes().to_vec(), piece);
        while let (Some(start), Some(first)) = (&mut self.start, self.waiting.first_entry())
            && start.advance_past(&Dewey::from_bytes(first.key()))
        {
            let (number, piece) = first.remove_entry();
            self.waiting_bytes -= bytes_of(&number, &piece);
            start.write(piece, self.block_bytes)?;
        }
        self.spill_beyond(WAITING_BLOCKS * self.block_bytes)
    }

    /// Moves the earliest waiting pieces to the runs, until no more than `max_bytes` wait.
    fn spill_beyond(&mut self, max_bytes: usize) -> Result<()> {
        while self.waiting_bytes > max_bytes
            && let Some((number, mut piece)) = self.waiting.pop_first()
        {
            self.waiting_bytes -= bytes_of(&number, &piece);
            self.runs.push(self.runs.source_for(&number), &number, |row| row.append(&mut piece))?;
        }
        Ok(())
    }

    /// The pieces that the outlet has not taken, in order.
    pub fn sorted(mut self) -> Result<SortedRows> {
        self.start.take().map_or(Ok(()), |mut start| start.send())?;
        self.spill_beyond(0).and_then(|()| self.runs.sorted())
    }
}

impl EarlyOutput {
    /// Advances past the piece with `number` if no earlier one is outstanding, and says whether it
    /// did.
    fn advance_past(&mut self, number: &Dewey) -> bool {
        let mut numbers = number.numbers();
        let below = numbers.strip_prefix(&self.next_job[..]);
        if !below.is_some_and(|below| below.iter().all(|number| *number == 0)) {
            return false;
        }
        numbers.pop();
        numbers.last_mut().into_iter().for_each(|job| *job += 1);
        self.next_job = numbers;
        true
    }

    fn write(&mut self, piece: Vec<u8>, block_bytes: usize) -> Result<()> {
        if self.unsent.len() + piece.len() > block_bytes {
            self.send()?;
        }
        if piece.len() > block_bytes {
            return (self.outlet)(piece.into());
        }
        self.unsent.reserve_exact(block_bytes - self.unsent.len());
        self.unsent.extend_from_slice(&piece);
        Ok(())
    }

    fn send(&mut self) -> Result<()> {
        if self.unsent.is_empty() {
            Ok(())
        } else {
            (self.outlet)(mem::take(&mut self.unsent).into())
        }
    }
}

fn bytes_of(number: &[u8], piece: &Vec<u8>) -> usize {
    ENTRY_BYTES + number.len() + piece.capacity()
}
