//! Finding the places where a large file can be cut between two tokens.
//!
//! Each task guesses where the first token of its span starts, and reports where its last one ends
//! and which elements it opens and closes. A guess is confirmed when the span before it ends there.
//! A span with a wrong guess is surveyed again.

use std::io::{self, Read};

use datafusion_common::Result;
use serde::{Deserialize, Serialize};
use slicesort_xml::{Encoding, Span, Survey};

use super::files::cannot;
use super::{Cluster, DistributedStep, SharedFiles, Worker};
use crate::{Document, SharedSource, ShredOptions};

/// The farthest past its nominal place that a cut is looked for.
const MAX_WINDOW_BYTES: u64 = 1 << 20;

/// The phase in which each task surveys one span of a file.
#[derive(Serialize, Deserialize)]
pub(crate) struct SurveyStep;

/// The span of a file that one task surveys.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct SurveyTask {
    source: SharedSource,
    encoding: Encoding,
    span: Span,
}

impl DistributedStep for SurveyStep {
    const NAME: &'static str = "survey";
    type Task = SurveyTask;
    type Report = Survey;

    async fn run(self, task: SurveyTask, worker: &mut Worker<'_>) -> Result<Survey> {
        let SurveyTask { source, encoding, span } = task;
        let survey = move |files: &SharedFiles, _: &_| {
            let open = |offset: u64| {
                let rest = files.read_source(&source, offset.min(source.bytes)..source.bytes);
                Ok::<Box<dyn Read + Send>, io::Error>(Box::new(rest))
            };
            Ok(span.survey(encoding, &open).map_err(|error| cannot("read", &source.name, error))?)
        };
        worker.run_blocking(survey).await
    }
}

/// The surveys of the spans of one file, in the order of the spans.
pub(super) struct FileSurveys {
    /// The number of the input.
    pub file: usize,
    tasks: Vec<SurveyTask>,
    /// The result of each task, or `None` if it has yet to run.
    pub surveys: Vec<Option<Survey>>,
}

impl FileSurveys {
    /// Forgets each survey that does not start where the one before it ends, and has its task start
    /// there.
    fn confirm(&mut self) {
        let mut is_certain = true;
        for at in 1..self.surveys.len() {
            let Some([before, survey]) = self.surveys.get_mut(at - 1..=at) else { break };
            match (&*before, &*survey) {
                (Some(Survey { end: None, .. }), _) if is_certain => {
                    self.surveys.truncate(at);
                    break;
                }
                // A wrong guess mostly finds its way, so its end is worth trying as a start.
                (Some(Survey { end: Some(end), .. }), Some(found)) if found.start != Some(*end) => {
                    (self.tasks[at].span.start, *survey, is_certain) = (Some(*end), None, false);
                }
                _ => {}
            }
        }
    }
}

impl Cluster {
    /// The tasks that survey `source` in spans of about `share_bytes`, or `None` if it is not to be
    /// divided. `document` reads it from its start.
    pub(super) fn plan_surveys(
        &self,
        file: usize,
        source: &SharedSource,
        document: Document,
        share_bytes: u64,
        options: &ShredOptions,
    ) -> Result<Option<FileSurveys>> {
        let count = (source.bytes + share_bytes / 2) / share_bytes;
        if count < 2 {
            return Ok(None);
        }
        let reader = options.open(document, self.budget)?;
        let range_bytes = source.bytes.div_ceil(count);
        let task = |number: u64| {
            let end = if number + 1 < count { (number + 1) * range_bytes } else { u64::MAX };
            let span = Span {
                nominal: number * range_bytes..end,
                start: (number == 0).then_some(0),
                window_bytes: (range_bytes / 4).min(MAX_WINDOW_BYTES),
                max_depth: options.limits(self.budget).max_depth,
            };
            SurveyTask { source: source.clone(), encoding: reader.encoding(), span }
        };
        let (tasks, surveys) = ((0..count).map(task).collect(), vec![None; count as usize]);
        Ok(reader.can_be_divided().then_some(FileSurveys { file, tasks, surveys }))
    }

    /// Runs the missing surveys in rounds, until every start is confirmed. Each round confirms at
    /// least one.
    pub(super) fn run_surveys(&self, files: &mut [FileSurveys]) -> Result<()> {
        loop {
            let all = files.iter_mut().flat_map(|file| file.surveys.iter_mut().zip(&file.tasks));
            let (missing, tasks): (Vec<_>, Vec<_>) = all
                .filter(|(survey, _)| survey.is_none())
                .map(|(at, task)| (at, task.clone()))
                .unzip();
            if tasks.is_empty() {
                return Ok(());
            }
            missing
                .into_iter()
                .zip(self.run_phase(&SurveyStep, &tasks)?)
                .for_each(|(at, one)| *at = Some(one));
            files.iter_mut().for_each(FileSurveys::confirm);
        }
    }
}
