//! The kinds of task, and how a task is sent, run and answered. All messages are JSON.

use std::sync::Arc;
use std::time::Instant;

use datafusion_common::{Result, exec_datafusion_err, exec_err};
use datafusion_execution::SendableRecordBatchStream;
use datafusion_physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use slicesort_engine::sort::SortMetrics;
use slicesort_engine::spill::Scratch;

use super::failure::TaskFailure;
use super::{SharedFiles, TaskAnswer};
use crate::{Phase, Pipeline, Task};

/// The version that the client and the executors must share. Runs hold sort keys and Arrow's row
/// format, which mean the same only to the same program.
const VERSION: &str = concat!(env!("CARGO_PKG_VERSION"), " with task format 2");

/// One kind of phase. A value holds what all tasks of the phase have in common.
pub(crate) trait DistributedStep: Serialize + DeserializeOwned {
    /// The phase's name, which no other step has.
    const NAME: &'static str;
    /// What one task is given besides the step.
    type Task: Serialize + DeserializeOwned;
    /// What one task sends back.
    type Report: Serialize + DeserializeOwned;

    /// Does one task, on an executor.
    async fn run(self, task: Self::Task, worker: &mut Worker<'_>) -> Result<Self::Report>;
}

/// What a task works with on its executor.
pub(crate) struct Worker<'a> {
    pub pipeline: &'a mut Pipeline,
    pub scratch: Arc<Scratch>,
    pub files: SharedFiles,
    pub metrics: SortMetrics,
    /// The task's partition of the input plan, if its phase runs over one.
    pub input: Option<SendableRecordBatchStream>,
}

impl<'a> Worker<'a> {
    pub fn new(
        pipeline: &'a mut Pipeline,
        files: SharedFiles,
        input: Option<SendableRecordBatchStream>,
    ) -> Result<Self> {
        let all = ExecutionPlanMetricsSet::new();
        let metrics = SortMetrics::new(&all, &BaselineMetrics::new(&all, 0), 0);
        Ok(Self { scratch: Scratch::of(pipeline.context())?, pipeline, files, metrics, input })
    }

    /// Runs `work` on a worker thread, where it may block on files.
    pub async fn run_blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&SharedFiles, &Arc<Scratch>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (files, scratch) = (self.files.clone(), Arc::clone(&self.scratch));
        self.scratch.run(&self.metrics.compute, move || work(&files, &scratch)).await
    }
}

/// What an executor must know before it can decode a step.
#[derive(Serialize, Deserialize)]
pub(crate) struct StepHeader {
    version: String,
    /// The step's [`DistributedStep::NAME`].
    pub name: String,
    /// The folder of the shared storage that tasks write into.
    pub folder: String,
}

/// A task's report or failure, with its metrics.
#[derive(Serialize, Deserialize)]
struct TaskReply<R> {
    report: Result<R, TaskFailure>,
    task: Task,
    rows: u64,
    spilled_rows: u64,
    spilled_bytes: u64,
}

pub(super) fn encode(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("plain data has a JSON form")
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    serde_json::from_slice(bytes).map_err(|error| {
        exec_datafusion_err!("a task is garbled ({error}); run one build of slicesort everywhere")
    })
}

/// The message for all tasks of a phase: a [`StepHeader`], and on a line of its own the `step`.
pub(super) fn encode_step<S: DistributedStep>(step: &S, files: &SharedFiles) -> Vec<u8> {
    let (version, name) = (VERSION.to_owned(), S::NAME.to_owned());
    [encode(&StepHeader { version, name, folder: files.folder.clone() }), encode(step)].join(&b'\n')
}

/// The report in a task's answer, or its failure as an error. The task's metrics are added to
/// `phase`.
pub(super) fn decode_report<S: DistributedStep>(
    TaskAnswer { reply, executor }: TaskAnswer,
    phase: &mut Phase,
) -> Result<S::Report> {
    let TaskReply { report, task, rows, spilled_rows, spilled_bytes } = decode(&reply)?;
    phase.rows += rows;
    phase.spilled_rows += spilled_rows;
    phase.spilled_bytes += spilled_bytes;
    let report = report.map_err(|failure| failure.into_error(&executor));
    phase.tasks.push(Task { executor, ..task });
    report
}

/// Splits a message of [`encode_step`] into its header and its step, and refuses another version's.
pub(crate) fn split_header(message: &[u8]) -> Result<(StepHeader, &[u8])> {
    let (header, step) = message.split_at(memchr::memchr(b'\n', message).unwrap_or(message.len()));
    let header: StepHeader = decode(header)?;
    if header.version != VERSION {
        return exec_err!(
            "the client is slicesort {}, but an executor is {VERSION}",
            header.version
        );
    }
    Ok((header, step))
}

/// Runs one `task` of an encoded `step`, and encodes its report or its failure.
pub(crate) async fn run_and_reply<S: DistributedStep>(
    step: &[u8],
    task: &[u8],
    mut worker: Worker<'_>,
) -> Result<Vec<u8>> {
    let (started, task) = (Instant::now(), if task.is_empty() { b"null" } else { task });
    let report = decode::<S>(step)?.run(decode(task)?, &mut worker).await;
    let (phases, spills) = (worker.pipeline.take_phases(), &worker.metrics.spills);
    let sum = |count: fn(&Phase) -> u64| phases.iter().map(count).sum::<u64>();
    Ok(encode(&TaskReply {
        report: report.map_err(|error| TaskFailure::of(&error)),
        task: Task {
            elapsed: started.elapsed(),
            bytes: worker.files.moved_bytes(),
            ..Task::default()
        },
        rows: phases.first().map_or(0, |phase| phase.rows),
        spilled_rows: sum(|phase| phase.spilled_rows) + spills.spilled_rows.value() as u64,
        spilled_bytes: sum(|phase| phase.spilled_bytes) + spills.spilled_bytes.value() as u64,
    }))
}
