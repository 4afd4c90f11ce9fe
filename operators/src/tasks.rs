//! What an executor does with a task of any distributed job.

use std::sync::Arc;

use datafusion_common::{Result, exec_err};
use datafusion_execution::SendableRecordBatchStream;

use crate::distributed::step::{StepHeader, answer, read_order};
use crate::distributed::{DistributedStep, SharedFiles, Storage, Worker, ranges, shred, stitch};
use crate::{Pipeline, hierarchy, nested};

/// Does one task of a [`Runner`](crate::distributed::Runner), and gives its answer. A failure is an answer too.
pub async fn run_task(
    pipeline: &mut Pipeline,
    storage: Arc<dyn Storage>,
    order: &[u8],
    task: &[u8],
    input: Option<SendableRecordBatchStream>,
) -> Result<Vec<u8>> {
    let (StepHeader { name, folder, .. }, step) = read_order(order)?;
    let worker = Worker::new(pipeline, SharedFiles::new(storage, folder), input)?;
    macro_rules! answer_one_of {
        ($($kind:ty),*) => {
            match name.as_str() {
                $(<$kind>::NAME => Box::pin(answer::<$kind>(step, task, worker)).await,)*
                other => exec_err!("an executor does not know the phase {other}"),
            }
        };
    }
    answer_one_of!(
        ranges::SurveyStep,
        shred::ShredStep,
        shred::KeyStep,
        stitch::StitchStep,
        nested::distributed::InferStep,
        nested::distributed::WriteStep,
        hierarchy::distributed::ScanStep,
        hierarchy::distributed::LinkStep,
        hierarchy::distributed::LevelStep,
        hierarchy::distributed::PlaceStep,
        hierarchy::distributed::OrderStep
    )
}
