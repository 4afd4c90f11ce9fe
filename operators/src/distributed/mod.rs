//! Jobs whose phases are spread over tasks in other processes.
//!
//! ```text
//! survey            shred                     key                stitch
//! bytes -> cuts  |  range -> a sorted run  |  the spine's keys | intervals of all runs -> a part
//! ```
//!
//! 1. [`ranges`] divides the input at confirmed cuts. The few elements that span a cut are the
//!    [spine](crate::shred::spine), and the client holds them.
//! 2. [`shred`] sorts all that lies whole in a range, with the plans of a local job. What is left to
//!    order is the spine's children, by (parent, rule, key, id). Each task writes those as a [`run`].
//! 3. [`output_order`] lists the intervals of that order as the output has them, and shares them out by
//!    samples. So one giant parent, or one key that repeats, is divided like any other.
//! 4. [`stitch`] merges each share into a **part** of the output.
//!
//! Nothing here knows how tasks travel. A [`Runner`] takes them as bytes to wherever [`run_task`](crate::run_task) is
//! called, and all rows pass through a [`Storage`] that every process can reach. A task writes only
//! files with new names, which count once its report has come back. So it may run any number of times.
//!
//! Memory: a task works within its own budget. The client holds the spine, and up to 128 samples
//! for each task.

mod failure;
mod files;
pub(crate) mod output_order;
pub(crate) mod ranges;
pub(crate) mod run;
pub mod shred;
pub(crate) mod step;
pub(crate) mod stitch;

use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use datafusion_common::Result;
use datafusion_execution::config::SessionConfig;
use datafusion_physical_plan::ExecutionPlan;
pub(crate) use files::SharedFiles;
pub use files::{PartFile, Storage, StorageWriter};
use parking_lot::Mutex;
use slicesort_engine::spill::Budget;
pub(crate) use step::{DistributedStep, Worker};
pub use stitch::SortedDocument;

use crate::Phase;

/// The usual length of a range. A task of this size needs no spill at the default memory.
const USUAL_RANGE_BYTES: u64 = 64 << 20;
/// A small input gets this many tasks, unless their ranges would be shorter than the least length.
const USUAL_TASKS: u64 = 16;
const MIN_RANGE_BYTES: u64 = 256 << 10;

/// What one task has answered.
#[derive(Debug, Clone)]
pub struct TaskAnswer {
    /// The bytes that [`run_task`](crate::run_task) returned.
    pub reply: Vec<u8>,
    /// The address of the executor that ran the task.
    pub executor: String,
}
/// Runs the tasks of one phase, and waits for them all.
pub trait Runner: Send + Sync {
    /// Has [`run_task`](crate::run_task) called with `step` for each of `tasks`, and gives the answers in that order.
    fn run(&self, step: Vec<u8>, tasks: Vec<Vec<u8>>) -> Result<Vec<TaskAnswer>>;

    /// The same with a task for each partition of `input`. Gives nothing if that plan cannot travel.
    fn feed(
        &self,
        step: Vec<u8>,
        input: Arc<dyn ExecutionPlan>,
        config: &SessionConfig,
    ) -> Result<Option<Vec<TaskAnswer>>>;
}

/// One job's use of a cluster. Its methods block.
///
/// As an extension of a `SessionConfig`, it has hierarchies and XML tables use the cluster.
pub struct Cluster {
    runner: Arc<dyn Runner>,
    pub(crate) files: SharedFiles,
    /// The client's.
    pub(crate) budget: Budget,
    tasks: Option<usize>,
    phases: Mutex<Vec<Phase>>,
}

impl Cluster {
    /// The most tasks that a phase can have. Each task of a merge reads from that many files.
    pub const MAX_TASKS: usize = 1024;

    /// Tasks write into `folder`. Without a number of `tasks`, that follows from the input's size.
    pub fn new(
        runner: Arc<dyn Runner>,
        storage: Arc<dyn Storage>,
        folder: String,
        budget: Budget,
        tasks: Option<usize>,
    ) -> Self {
        Self {
            runner,
            files: SharedFiles::new(storage, folder),
            budget,
            tasks,
            phases: Mutex::default(),
        }
    }

    /// The phases since the last call.
    pub fn take_phases(&self) -> Vec<Phase> {
        std::mem::take(&mut self.phases.lock())
    }

    /// Reads a part, which is deleted when the reader is dropped.
    pub fn take(&self, part: PartFile) -> impl std::io::Read + Send + use<> {
        self.files.take(part)
    }

    pub(crate) fn tasks_for(&self, bytes: u64) -> usize {
        let usual = (bytes / USUAL_RANGE_BYTES).max(USUAL_TASKS.min(bytes / MIN_RANGE_BYTES));
        self.tasks.unwrap_or(usual as usize).clamp(1, Self::MAX_TASKS)
    }

    /// The report of each of `tasks`, or the error of the first that has failed.
    pub(crate) fn run<S: DistributedStep>(
        &self,
        step: &S,
        tasks: &[S::Task],
    ) -> Result<Vec<S::Report>> {
        if tasks.is_empty() {
            return Ok(Vec::new());
        }
        let (started, tasks) = (Instant::now(), tasks.iter().map(step::encode).collect());
        let answers = self.runner.run(step::order(step, &self.files), tasks)?;
        self.account::<S>(started, answers)
    }

    /// The same for a step that takes a partition of `input`, if that can travel.
    pub(crate) fn feed<S: DistributedStep<Task = ()>>(
        &self,
        step: &S,
        input: Arc<dyn ExecutionPlan>,
        config: &SessionConfig,
    ) -> Result<Option<Vec<S::Report>>> {
        let started = Instant::now();
        let answers = self.runner.feed(step::order(step, &self.files), input, config)?;
        answers.map(|answers| self.account::<S>(started, answers)).transpose()
    }

    fn account<S: DistributedStep>(
        &self,
        started: Instant,
        answers: Vec<TaskAnswer>,
    ) -> Result<Vec<S::Report>> {
        let mut phases = self.phases.lock();
        // A phase that takes several rounds is still one.
        let mut phase = phases.pop_if(|last| last.name == S::NAME).unwrap_or_default();
        (phase.name, phase.elapsed) = (S::NAME, phase.elapsed + started.elapsed());
        let reports = answers.into_iter().map(|answer| step::open::<S>(answer, &mut phase));
        let reports = reports.collect();
        phases.push(phase);
        reports
    }
}

impl fmt::Debug for Cluster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cluster").field("tasks", &self.tasks).finish_non_exhaustive()
    }
}
