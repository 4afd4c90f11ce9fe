//! What an executor does with a task of any distributed job.

use std::sync::Arc;

use datafusion_common::{Result, exec_err};
use datafusion_execution::SendableRecordBatchStream;

use crate::distributed::step::{StepHeader, run_and_reply, split_header};
use crate::distributed::{
    DistributedStep, SharedFiles, Storage, Worker, join, shred, spine_keys, stitch, survey,
};
use crate::{Pipeline, hierarchy, nested};

/// Does one task of a [`Runner`](crate::distributed::Runner), and gives its answer. A failure is an answer too.
pub async fn run_task(
    pipeline: &mut Pipeline,
    storage: Arc<dyn Storage>,
    message: &[u8],
    task: &[u8],
    input: Option<SendableRecordBatchStream>,
) -> Result<Vec<u8>> {
    let (StepHeader { name, folder, .. }, step) = split_header(message)?;
    let worker = Worker::new(pipeline, SharedFiles::new(storage, folder), input)?;
    macro_rules! answer_one_of {
        ($($kind:ty),*) => {
            match name.as_str() {
                $(<$kind>::NAME => Box::pin(run_and_reply::<$kind>(step, task, worker)).await,)*
                other => exec_err!("an executor does not know the phase {other}"),
            }
        };
    }
    answer_one_of!(
        survey::SurveyStep,
        shred::ShredStep,
        spine_keys::KeyStep,
        stitch::StitchStep,
        join::JoinStep,
        nested::distributed::InferStep,
        nested::distributed::WriteStep,
        hierarchy::distributed::ScanStep,
        hierarchy::distributed::LinkStep,
        hierarchy::distributed::LevelStep,
        hierarchy::distributed::PlaceStep,
        hierarchy::distributed::OrderStep
    )
}
