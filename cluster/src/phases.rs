//! A phase as a Ballista job.

use std::sync::Arc;

use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::error::Result;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::SessionConfig;
use futures::{StreamExt, TryStreamExt, stream};
use slicesort_operators::distributed::{Runner, TaskAnswer};

use crate::client::{ATTEMPTS, Finished, SchedulerClient};
use crate::distribute::restrict;
use crate::task::{self, TaskExec};

const FETCHES_AT_ONCE: usize = 8;

impl Runner for SchedulerClient {
    fn run(&self, step: Vec<u8>, tasks: Vec<Vec<u8>>) -> Result<Vec<TaskAnswer>> {
        let partitions = tasks.iter().map(|task| Ok(vec![task::to_batch(task)?]));
        let partitions = partitions.collect::<Result<Vec<_>>>()?;
        let table = MemorySourceConfig::try_new_exec(&partitions, task::schema(), None)?;
        self.answers(TaskExec::new(step.into(), false, table, None), restrict(SessionConfig::new()))
    }

    fn feed(
        &self,
        step: Vec<u8>,
        input: Arc<dyn ExecutionPlan>,
        config: &SessionConfig,
    ) -> Result<Option<Vec<TaskAnswer>>> {
        let can_travel = self.can_send(&input, config.options());
        can_travel
            .then(|| self.answers(TaskExec::new(step.into(), true, input, None), config.clone()))
            .transpose()
    }
}

impl SchedulerClient {
    fn answers(&self, phase: TaskExec, config: SessionConfig) -> Result<Vec<TaskAnswer>> {
        let (client, plan) = (self.clone(), Self::encode(&(Arc::new(phase) as _))?);
        self.block_on(async move {
            let mut attempts = 1..ATTEMPTS;
            loop {
                let answers = fetch_answers(client.run(&plan, &config).await?).await;
                if answers.is_ok() || attempts.next().is_none() {
                    return answers;
                }
            }
        })
    }
}

async fn fetch_answers(job: Finished) -> Result<Vec<TaskAnswer>> {
    let fetches = stream::iter(job.partitions().to_vec()).map(SchedulerClient::fetch);
    let batches = fetches.buffered(FETCHES_AT_ONCE).try_flatten();
    batches.map_ok(|batch| task::answers_in(&batch)).try_concat().await
}
