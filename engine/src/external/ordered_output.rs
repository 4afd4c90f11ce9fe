//! Output that is made on all threads and read in order.
//!
//! The work for a large element does not write its children, but **defers** each as an item. Items
//! are gathered into jobs for the [`WorkQueue`], and what a job writes is a piece with the job's Dewey
//! number.

use std::mem;

use datafusion_common::Result;
use parking_lot::Mutex;
use slicesort_common::packing::{Dewey, Packed, push_bytes};
use slicesort_common::{truncate_and_release, whole_chars};

use super::piece_queue::PieceQueue;
use super::{Driver, Outlet, SortedRows, WorkQueue};

/// Does one job, or with `None` the top of the document. It appends to [`OrderedOutput::out`].
type JobWork<'a> = dyn Fn(Option<DeferredItems>, &mut OrderedOutput) -> Result<()> + Sync + 'a;

/// A large element with no more than this in its children needs no sort that could spill.
const NARROW_BYTES: usize = 1 << 10;
/// How many such elements one job goes down into. Each takes a few sorters and the stack.
const MAX_NARROW_LEVELS: usize = 64;
const JOBS_PER_BLOCK: usize = 16;

/// The items of one job.
pub struct DeferredItems<'j> {
    /// The [`OrderedOutput::context`] in which they were deferred.
    pub context: &'j [u8],
    items: Packed<'j>,
}

impl<'j> DeferredItems<'j> {
    /// The next item, after what comes before it in the output has been appended to `out`.
    #[inline]
    pub fn next(&mut self, out: &mut Vec<u8>) -> Option<&'j [u8]> {
        while !self.items.0.is_empty() {
            out.extend_from_slice(self.items.bytes());
            if let item @ [_, ..] = self.items.bytes() {
                return Some(item);
            }
        }
        None
    }
}

/// The output of the job at hand, and the items that the job defers.
pub struct OrderedOutput<'s, 'a> {
    /// What the job has written since it last deferred an item.
    pub out: Vec<u8>,
    /// The bytes that all items of this job are given. They must be set before the first is
    /// deferred.
    pub context: Vec<u8>,
    queue: &'s mut WorkQueue<'a>,
    number: Dewey,
    is_large: bool,
    /// Deferred items, each after the output that comes before it.
    items: Vec<u8>,
    /// How many jobs have been made of the deferred items.
    jobs: u64,
    narrow_levels: usize,
}

impl<'a> OrderedOutput<'_, 'a> {
    /// Does `work` without a job, which counts as large, and for all jobs that follow from it.
    /// Returns the pieces that `outlet` has not had, in order.
    pub fn run(driver: &Driver, outlet: Option<Outlet>, work: &JobWork) -> Result<SortedRows> {
        let pieces = Mutex::new(PieceQueue::new(driver, outlet));
        WorkQueue::run(driver, &[], &|job, queue| {
            let (mut job, is_first) = (Packed(job), job.is_empty());
            let (is_large, number, context) = match is_first {
                true => (true, Dewey::root(), &[][..]),
                false => (job.byte() != 0, Dewey::from_bytes(job.bytes()), job.bytes()),
            };
            let out = Vec::with_capacity(if is_large { 0 } else { job.0.len() });
            let (items, jobs, narrow_levels) = Default::default();
            let mut output = OrderedOutput {
                out,
                context: Vec::new(),
                queue,
                number,
                is_large,
                items,
                jobs,
                narrow_levels,
            };
            work((!is_first).then_some(DeferredItems { context, items: job }), &mut output)?;
            output.add_gathered()?;
            let number = output.number.then(&[output.jobs]);
            pieces.lock().add(&number, output.out)
        })?;
        pieces.into_inner().sorted()
    }

    /// The driver of the thread that the job runs on.
    pub fn driver(&self) -> &'a Driver {
        self.queue.driver
    }

    /// Whether the job is large, and so leaves the children of its element to other jobs.
    pub fn defers(&self) -> bool {
        self.is_large
    }

    /// Tells whether this job is to go down into a large element whose children take `bytes`, which
    /// spares a deep document a job for each level. If so, [`Self::leave_narrow`] follows.
    pub fn enter_narrow(&mut self, bytes: usize) -> Result<bool> {
        if bytes > NARROW_BYTES || self.narrow_levels == MAX_NARROW_LEVELS {
            return Ok(false);
        }
        self.narrow_levels += 1;
        self.end_context().map(|()| true)
    }

    /// Ends the element that [`Self::enter_narrow`] has let the job go into.
    pub fn leave_narrow(&mut self) -> Result<()> {
        self.narrow_levels -= 1;
        self.end_context()
    }

    fn end_context(&mut self) -> Result<()> {
        self.add_gathered().map(|()| self.context.clear())
    }

    /// Has `item` worked on later, and its output put after what is in `out`, which is taken.
    pub fn defer(&mut self, out: &mut Vec<u8>, is_large: bool, item: &[u8]) -> Result<()> {
        self.add_item(out, if is_large { &[] } else { item });
        if is_large || self.items.len() > self.job_bytes() {
            self.add_gathered()?;
        }
        if is_large { self.add_job(true, |job| push_item(&[], item, job)) } else { Ok(()) }
    }

    /// Takes `out` as a piece if a large item has written much and deferred nothing.
    pub fn flush_if_full(&mut self, out: &mut Vec<u8>) -> Result<()> {
        if self.is_large && out.len() > self.job_bytes() {
            self.defer(out, false, &[])
        } else {
            Ok(())
        }
    }

    fn job_bytes(&self) -> usize {
        self.driver().scratch.budget().block_bytes() / JOBS_PER_BLOCK
    }

    /// Makes many small jobs of a long output, so that it is never copied whole. It must be text,
    /// since it is cut between any two characters.
    pub fn cut_if_long(&mut self, out: &mut Vec<u8>) -> Result<()> {
        let block_bytes = self.driver().scratch.budget().block_bytes();
        if !self.is_large || out.len() <= block_bytes {
            return Ok(());
        }
        self.add_gathered()?;
        let mut rest = &out[..];
        while let Some(piece @ [_, ..]) = rest.split_off(..whole_chars(rest, block_bytes)) {
            self.add_job(false, |job| push_item(piece, &[], job))?;
        }
        truncate_and_release(out, 0);
        Ok(())
    }

    fn add_item(&mut self, out: &mut Vec<u8>, item: &[u8]) {
        push_item(out, item, &mut self.items);
        truncate_and_release(out, 0);
    }

    fn add_gathered(&mut self) -> Result<()> {
        if self.items.is_empty() {
            return Ok(());
        }
        let items = mem::take(&mut self.items);
        self.add_job(false, |job| job.extend_from_slice(&items))?;
        self.items = items;
        self.items.clear();
        self.items.shrink_to(2 * self.job_bytes());
        Ok(())
    }

    fn add_job(&mut self, is_large: bool, write_items: impl FnOnce(&mut Vec<u8>)) -> Result<()> {
        let number = self.number.then(&[self.jobs]);
        self.jobs += 1;
        self.queue.add(is_large, |job| {
            job.push(is_large.into());
            push_bytes(number.bytes(), job);
            push_bytes(&self.context, job);
            write_items(job);
        })
    }
}

fn push_item(output_before: &[u8], item: &[u8], items: &mut Vec<u8>) {
    push_bytes(output_before, items);
    push_bytes(item, items);
}
