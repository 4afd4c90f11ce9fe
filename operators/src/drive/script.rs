//! Output that is made on all threads and read in order.
//!
//! The work for a large element does not write its children, but **defers** each as an item. Items
//! are gathered into jobs for the [`Agenda`], and what a job writes is a piece with the job's Dewey
//! number. The pieces come nearly in order, so most are never sorted.

use std::collections::BTreeMap;
use std::mem;

use datafusion_common::Result;
use parking_lot::Mutex;

use super::{Agenda, Driver, Pile, Runs, SortedRows};
use crate::keys::truncate_and_release;
use crate::packing::{Dewey, Packed, push_bytes};

/// Takes the context that an item was deferred in, and the item. It appends to [`Script::out`].
type Work<'a> = dyn Fn(&[u8], &[u8], &mut Script) -> Result<()> + Sync + 'a;

const JOBS_PER_BLOCK: usize = 16;
/// Somewhat more than the workers are given at once.
const WAITING_BLOCKS: usize = 6;
/// Each level of large elements is one ascending run.
const RUNS: usize = 3;

pub(crate) struct Script<'s, 'a> {
    pub out: Vec<u8>,
    /// What all deferred items share. It is filled before the first.
    pub context: Vec<u8>,
    agenda: &'s mut Agenda<'a>,
    number: Dewey,
    is_large: bool,
    /// Deferred items, each after the output that comes before it.
    items: Vec<u8>,
    jobs: u64,
}

impl<'a> Script<'_, 'a> {
    /// Does `work` for an empty item, which counts as large, and for all that follow from it.
    pub fn run(driver: &Driver, work: &Work) -> Result<SortedRows> {
        let pieces = Mutex::new(Pieces::new(driver));
        Agenda::run(driver, &[], &|job, agenda| {
            let (mut job, is_first) = (Packed(job), job.is_empty());
            let (is_large, number, context) = match is_first {
                true => (true, Dewey::root(), &[][..]),
                false => (job.byte() != 0, Dewey::from_bytes(job.bytes()), job.bytes()),
            };
            let out = Vec::with_capacity(if is_large { 0 } else { job.0.len() });
            let (items, jobs) = Default::default();
            let mut script =
                Script { out, context: Vec::new(), agenda, number, is_large, items, jobs };
            if is_first {
                work(context, &[], &mut script)?;
            }
            while !job.0.is_empty() {
                script.out.extend_from_slice(job.bytes());
                if let item @ [_, ..] = job.bytes() {
                    work(context, item, &mut script)?;
                }
            }
            script.add_job(false)?;
            let number = script.number.then(&[script.jobs]);
            pieces.lock().add(number.bytes(), script.out)
        })?;
        pieces.into_inner().sorted()
    }

    pub fn driver(&self) -> &'a Driver {
        self.agenda.driver
    }

    /// Whether the item at hand is large, so that its children are to be deferred.
    pub fn defers(&self) -> bool {
        self.is_large
    }

    /// Has `item` worked on later, and its output put after what is in `out`, which is taken.
    pub fn defer(&mut self, out: &mut Vec<u8>, is_large: bool, item: &[u8]) -> Result<()> {
        if is_large {
            self.add_item(out, &[]);
            self.add_job(false)?;
        }
        self.add_item(out, item);
        if is_large || self.items.len() > self.job_bytes() {
            self.add_job(is_large)
        } else {
            Ok(())
        }
    }

    /// Keeps `out` short while a large item writes much and defers nothing.
    pub fn limit(&mut self, out: &mut Vec<u8>) -> Result<()> {
        if self.is_large && out.len() > self.job_bytes() {
            self.defer(out, false, &[])
        } else {
            Ok(())
        }
    }

    fn job_bytes(&self) -> usize {
        self.driver().scratch.budget().block_bytes() / JOBS_PER_BLOCK
    }

    fn add_item(&mut self, out: &mut Vec<u8>, item: &[u8]) {
        push_bytes(out, &mut self.items);
        push_bytes(item, &mut self.items);
        truncate_and_release(out, 0);
    }

    fn add_job(&mut self, is_large: bool) -> Result<()> {
        if self.items.is_empty() {
            return Ok(());
        }
        let (number, items) = (self.number.then(&[self.jobs]), mem::take(&mut self.items));
        self.jobs += 1;
        self.items.reserve(self.job_bytes() + self.job_bytes() / 8);
        self.agenda.add(is_large, |job| {
            job.push(is_large.into());
            push_bytes(number.bytes(), job);
            push_bytes(&self.context, job);
            job.extend_from_slice(&items);
        })
    }
}

struct Pieces<'d> {
    /// The latest pieces by their numbers. They wait for those that other workers are still at.
    waiting: BTreeMap<Vec<u8>, Vec<u8>>,
    waiting_bytes: usize,
    max_bytes: usize,
    runs: Runs<'d>,
}

impl<'d> Pieces<'d> {
    /// About what the map takes for a piece.
    const ENTRY_BYTES: usize = 128;

    fn new(driver: &'d Driver) -> Self {
        let max_bytes = WAITING_BLOCKS * driver.scratch.budget().block_bytes();
        let runs = Runs::new(Pile::new(driver), RUNS);
        Self { waiting: BTreeMap::new(), waiting_bytes: 0, max_bytes, runs }
    }

    fn add(&mut self, number: &[u8], piece: Vec<u8>) -> Result<()> {
        self.waiting_bytes += Self::ENTRY_BYTES + number.len() + piece.capacity();
        self.waiting.insert(number.to_vec(), piece);
        self.let_go(self.max_bytes)
    }

    fn let_go(&mut self, max_bytes: usize) -> Result<()> {
        while self.waiting_bytes > max_bytes
            && let Some((number, mut piece)) = self.waiting.pop_first()
        {
            self.waiting_bytes -= Self::ENTRY_BYTES + number.len() + piece.capacity();
            self.runs.push(self.runs.source_for(&number), &number, |row| row.append(&mut piece))?;
        }
        Ok(())
    }

    fn sorted(mut self) -> Result<SortedRows> {
        self.let_go(0).and_then(|()| self.runs.sorted())
    }
}
