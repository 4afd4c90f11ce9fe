//! Running a job through the pipeline, under a chosen budget.

use std::io::Cursor;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow::buffer::Buffer;
use datafusion_execution::TaskContext;
use datafusion_execution::config::SessionConfig;
use datafusion_execution::memory_pool::{GreedyMemoryPool, MemoryPool};
use slicesort_engine::spill::{Budget, Scratch};
use slicesort_operators::{
    Document, Phase, Pipeline, ShredExec, ShredFindings, ShredOptions, StitchExec,
};
use slicesort_rules::Rules;

pub const KIB: usize = 1 << 10;

pub struct Sorted {
    pub xml: String,
    pub findings: ShredFindings,
    phases: Vec<Phase>,
    pub plans: String,
}

impl Sorted {
    pub fn phase(&self, name: &str) -> &Phase {
        self.phases.iter().find(|phase| phase.name == name).unwrap()
    }
}

pub fn by(rules: &[&str]) -> ShredOptions {
    ShredOptions::new(Rules::parse(rules).unwrap())
}

pub fn document(name: &str, bytes: impl Into<Vec<u8>>) -> Document {
    Document::new(name, Cursor::new(bytes.into()))
}

pub fn sort(xml: &str, options: ShredOptions, budget: Budget) -> Result<Sorted, String> {
    let mut sorted = Vec::new();
    let (findings, phases, plans) = run(budget, async |pipeline| {
        let (slices, findings) = pipeline
            .shred_to_sort(
                ShredExec::new(document("x.xml", xml), options),
                StitchExec::INPUT_COLUMNS,
            )
            .await?;
        let levels = pipeline.sort_levels(slices, StitchExec::INPUT_COLUMNS).await?;
        pipeline.stitch(levels, append_to(&mut sorted)).await.map(|()| findings)
    })?;
    Ok(Sorted { xml: String::from_utf8(sorted).unwrap(), findings, phases, plans })
}

pub fn append_to(bytes: &mut Vec<u8>) -> impl FnMut(Buffer) -> datafusion_common::Result<()> {
    |piece| {
        bytes.extend_from_slice(&piece);
        Ok(())
    }
}

/// Whether it succeeds or fails, the job must give all its memory back and leave no file.
pub fn run<T>(
    budget: Budget,
    job: impl AsyncFnOnce(&mut Pipeline) -> datafusion_common::Result<T>,
) -> Result<(T, Vec<Phase>, String), String> {
    let folder = tempfile::tempdir().unwrap();
    let pool: Arc<dyn MemoryPool> = Arc::new(GreedyMemoryPool::new(budget.memory_bytes()));
    let scratch = Scratch::try_new(budget, &pool, folder.path().to_owned()).unwrap();
    let context = TaskContext::default()
        .with_session_config(SessionConfig::new().with_extension(Arc::clone(&scratch)));

    let mut pipeline = Pipeline::new(Arc::new(context), true);
    let outcome =
        tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(job(&mut pipeline));
    let (phases, plans) = pipeline.finish();

    // The workers of a job that has failed may still be letting go.
    let deadline = Instant::now() + Duration::from_secs(if outcome.is_ok() { 0 } else { 60 });
    while pool.reserved() > 0 && Instant::now() < deadline {
        std::thread::yield_now();
    }
    assert_eq!(pool.reserved(), 0);
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    outcome.map(|result| (result, phases, plans.unwrap())).map_err(|error| error.strip_backtrace())
}
