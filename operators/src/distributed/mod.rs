//! Jobs that are divided into tasks for other processes.
//!
//! A job is a sequence of **phases**, and the tasks of one phase run at the same time. What they
//! have in common is a [`DistributedStep`]. The **client** is the process that runs the job, and an
//! **executor** is one that runs tasks. A sort has five phases:
//!
//! ```text
//! survey          shred               key                stitch               join
//! bytes -> cuts | range -> sorted run | the spine's keys | all runs -> a part | parts -> the output
//! ```
//!
//! 1. [`survey`] finds places between two tokens where a file can be cut, and [`ranges`] makes a
//!    **share** of the input for each task. The few elements that span a cut are the
//!    [spine](crate::shred::spine), and the client holds them.
//! 2. [`shred`] sorts all that lies whole in a range, with the plans of a local job. What is left
//!    to order is the spine's children, by (parent, rule, key, id). Each task writes those as a
//!    [`run`]. [`spine_keys`] then reads the keys of the spine itself.
//! 3. [`output_order`] lists the **intervals** of that order as the output has them. They are
//!    divided among tasks by samples, so one giant parent, or one key that repeats, is divided like
//!    any other.
//! 4. [`stitch`] merges each task's intervals into a **part** of the output.
//! 5. [`join`] copies the parts to their offsets in the output.
//!
//! Nothing here knows how tasks travel. A [`Runner`] takes them as bytes to wherever
//! [`run_task`](crate::run_task) is called, and all rows pass through a [`Storage`] that every
//! process can reach. A task writes only files with new names, which count once its report has come
//! back. So it may run any number of times.
//!
//! Memory: a task works within its own budget. The client holds the spine, and up to 128 samples
//! for each task.

mod failure;
mod files;
pub(crate) mod join;
pub(crate) mod output_order;
pub(crate) mod ranges;
pub(crate) mod run;
pub(crate) mod shred;
pub(crate) mod spine_keys;
pub(crate) mod step;
pub(crate) mod stitch;
pub(crate) mod survey;

use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use datafusion_common::Result;
use datafusion_execution::config::SessionConfig;
use datafusion_physical_plan::ExecutionPlan;
pub(crate) use files::SharedFiles;
pub use files::{PartFile, Storage, StorageWriter};
pub use join::{JoinTarget, OutputLayout};
use parking_lot::Mutex;
use slicesort_engine::spill::Budget;
pub(crate) use step::{DistributedStep, Worker};
pub use stitch::SortedDocument;

use crate::Phase;

/// The usual length of a range. A task of this size needs no spill at the default memory.
const USUAL_RANGE_BYTES: u64 = 64 << 20;
/// A small input gets this many tasks, unless their ranges would be shorter than
/// [`MIN_RANGE_BYTES`].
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
    /// Has [`run_task`](crate::run_task) called with `step` for each of `tasks`, and returns the
    /// answers in the order of the tasks.
    fn run(&self, step: Vec<u8>, tasks: Vec<Vec<u8>>) -> Result<Vec<TaskAnswer>>;

    /// Has [`run_task`](crate::run_task) called with `step` and each partition of `input`, and
    /// returns the answers in the order of the partitions. Returns `None` if the plan cannot be
    /// sent to an executor.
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
    /// The memory and threads of the client.
    pub(crate) budget: Budget,
    /// The number of tasks in a phase, if the user has chosen it.
    tasks: Option<usize>,
    phases: Mutex<Vec<Phase>>,
}

impl Cluster {
    /// The most tasks that a phase can have. Each task of a merge reads from that many files.
    pub const MAX_TASKS: usize = 1024;

    /// A job that runs its tasks through `runner`, and has them write into `folder` of `storage`.
    /// Without a number of `tasks`, that follows from the input's size.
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

    /// What each phase has done since the last call.
    pub fn take_phases(&self) -> Vec<Phase> {
        std::mem::take(&mut self.phases.lock())
    }

    /// How many tasks a phase gets that works on so many `bytes`.
    pub(crate) fn tasks_for(&self, bytes: u64) -> usize {
        let usual = (bytes / USUAL_RANGE_BYTES).max(USUAL_TASKS.min(bytes / MIN_RANGE_BYTES));
        self.tasks.unwrap_or(usual as usize).clamp(1, Self::MAX_TASKS)
    }

    /// Runs `step` with each of `tasks`. Returns their reports, or the error of the first that has
    /// failed.
    pub(crate) fn run_phase<S: DistributedStep>(
        &self,
        step: &S,
        tasks: &[S::Task],
    ) -> Result<Vec<S::Report>> {
        if tasks.is_empty() {
            return Ok(Vec::new());
        }
        let (started, tasks) = (Instant::now(), tasks.iter().map(step::encode).collect());
        let answers = self.runner.run(step::encode_step(step, &self.files), tasks)?;
        self.collect_reports::<S>(started, answers)
    }

    /// Runs `step` over each partition of `input`, and returns the reports. Returns `None` if the
    /// plan cannot be sent to an executor.
    pub(crate) fn run_phase_over<S: DistributedStep<Task = ()>>(
        &self,
        step: &S,
        input: Arc<dyn ExecutionPlan>,
        config: &SessionConfig,
    ) -> Result<Option<Vec<S::Report>>> {
        let started = Instant::now();
        let answers = self.runner.feed(step::encode_step(step, &self.files), input, config)?;
        answers.map(|answers| self.collect_reports::<S>(started, answers)).transpose()
    }

    /// Decodes the `answers` of a phase that began at `started`, and records its metrics.
    fn collect_reports<S: DistributedStep>(
        &self,
        started: Instant,
        answers: Vec<TaskAnswer>,
    ) -> Result<Vec<S::Report>> {
        let mut phases = self.phases.lock();
        // A phase that takes several rounds is still one.
        let mut phase = phases.pop_if(|last| last.name == S::NAME).unwrap_or_default();
        (phase.name, phase.elapsed) = (S::NAME, phase.elapsed + started.elapsed());
        let reports =
            answers.into_iter().map(|answer| step::decode_report::<S>(answer, &mut phase));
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
