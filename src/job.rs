//! One job's DataFusion context, and the bridge from blocking calls to its plans.

use std::sync::{Arc, mpsc};

use arrow::buffer::Buffer;
use datafusion_common::exec_datafusion_err;
use datafusion_execution::TaskContext;
use datafusion_execution::config::SessionConfig;
use datafusion_execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use datafusion_execution::memory_pool::{
    GreedyMemoryPool, MemoryConsumer, MemoryPool, MemoryReservation, PeakRecordingPool,
};
use datafusion_execution::runtime_env::RuntimeEnvBuilder;
use futures::TryFutureExt;
use parking_lot::Mutex;
use slicesort_engine::plan::Plan;
use slicesort_engine::plan::Warnings;
use slicesort_engine::spill::{Budget, Scratch, ThreadTimes};
use slicesort_operators::{
    Document, Pipeline, ShredExec, ShredFindings, ShredOptions, Slices, StitchExec,
};
use slicesort_xml::{Encoder, Encoding};
use tokio::runtime;

use crate::options::JobKind;
use crate::output::Sink;
use crate::threads::run_beside;
use crate::{Error, Input, Location, Options, Report, Result, Stage};

pub(crate) struct Job<'a> {
    pub options: &'a Options,
    pub budget: Budget,
    pool: Arc<PeakRecordingPool>,
    times: ThreadTimes,
    pipeline: Pipeline,
    pub report: Report,
    /// What operators have warned of, which joins the report at the end.
    plan_warnings: Arc<Mutex<Vec<String>>>,
}

impl<'a> Job<'a> {
    pub fn new(options: &'a Options, kind: JobKind) -> Result<Self> {
        if options.cluster.is_some() || options.tasks.is_some() {
            return Err(Error::usage("only sort, export, schema and sql run on a cluster"));
        }
        let budget = options.budget()?;
        let pool = Arc::new(PeakRecordingPool::new(Arc::new(GreedyMemoryPool::new(
            budget.memory_bytes(),
        ))));
        let shared: Arc<dyn MemoryPool> = pool.clone();
        let scratch =
            Scratch::try_new(budget, &shared, options.spill_folder()?).map_err(Error::of_plan)?;
        let times = scratch.times().clone();
        let runtime = RuntimeEnvBuilder::new()
            .with_memory_pool(shared)
            .with_disk_manager_builder(
                DiskManagerBuilder::default().with_mode(DiskManagerMode::Disabled),
            )
            .build_arc()
            .map_err(Error::of_plan)?;
        let context = TaskContext::default()
            .with_session_config(SessionConfig::new().with_extension(scratch))
            .with_runtime(runtime);
        let pipeline = Pipeline::new(Arc::new(context), options.explain);
        Ok(Self {
            options,
            budget,
            pool,
            times,
            pipeline,
            plan_warnings: Arc::default(),
            report: Report::default().after(options.ignored_warning(kind)),
        })
    }

    /// How to read a document that is to be sorted.
    pub fn sorting_options(&self) -> Result<ShredOptions> {
        self.options.shredding(self.options.sorting_rules()?, self.budget)
    }

    /// Opens `input`, so that a missing file is reported before any output is touched.
    pub fn open(&self, input: Input, options: ShredOptions) -> Result<ShredInput> {
        Ok(ShredInput::new(input.open(&self.options.observer)?, options))
    }

    pub fn shred(&mut self, input: ShredInput) -> Result<(Slices, ShredFindings)> {
        let (slices, findings) = self.run(async |pipeline| pipeline.shred(input.shred).await)?;
        self.note(&input.name, &findings);
        Ok((slices, findings))
    }

    /// Shreds a document whose levels will be sorted and stitched.
    pub fn shred_to_sort(&mut self, input: ShredInput) -> Result<(Slices, ShredFindings)> {
        let (slices, findings) = self.run(async |pipeline| {
            pipeline.shred_to_sort(input.shred, StitchExec::INPUT_COLUMNS).await
        })?;
        self.note(&input.name, &findings);
        Ok((slices, findings))
    }

    pub fn inspect(&mut self, input: ShredInput) -> Result<()> {
        let findings = self.run(async |pipeline| pipeline.inspect(input.shred).await)?;
        self.note(&input.name, &findings);
        Ok(())
    }

    pub fn sort_levels(&mut self, slices: Slices, columns: &[&str]) -> Result<Vec<Plan>> {
        self.options.observer.notify(Stage::Sorting, 0, None);
        self.run(async |pipeline| pipeline.sort_levels(slices, columns).await)
    }

    /// Stitches `levels` while the calling thread encodes, compresses and writes.
    pub fn write_xml(
        &mut self,
        levels: Vec<Plan>,
        encoding: Encoding,
        total_bytes: Option<u64>,
        sink: &mut Sink,
    ) -> Result<()> {
        self.write_pieces(encoding, total_bytes, sink, async |pipeline, emit| {
            pipeline.stitch(levels, |piece| emit.send(piece)).await
        })
    }

    /// Runs plans while the calling thread encodes, compresses and writes the text that they emit.
    pub fn write_pieces<T: Send>(
        &mut self,
        encoding: Encoding,
        total_bytes: Option<u64>,
        sink: &mut Sink,
        plans: impl AsyncFnOnce(&mut Pipeline, Emit<Buffer>) -> datafusion_common::Result<T> + Send,
    ) -> Result<T> {
        let (observer, mut encoder, mut done_bytes) =
            (&self.options.observer, Encoder::new(encoding), 0);
        let _memory = self.reserve_output_memory(sink.memory_bytes());
        self.stream(plans, |piece| {
            sink.write(encoder.encode(&piece).map_err(Error::cannot("encode", "the output"))?)?;
            done_bytes += piece.len() as u64;
            observer.notify(Stage::Writing, done_bytes, total_bytes);
            Ok(())
        })
    }

    /// Counts memory that is used outside the plans, for as long as the result is held.
    pub fn reserve_output_memory(&self, bytes: usize) -> MemoryReservation {
        let pool: Arc<dyn MemoryPool> = self.pool.clone();
        let reservation = MemoryConsumer::new("the output").register(&pool);
        reservation.grow(bytes);
        reservation
    }

    /// Runs plans while the calling thread writes what they emit.
    pub fn stream<P: Send, T: Send>(
        &mut self,
        plans: impl AsyncFnOnce(&mut Pipeline, Emit<P>) -> datafusion_common::Result<T> + Send,
        mut write: impl FnMut(P) -> Result<()>,
    ) -> Result<T> {
        let times = self.times.clone();
        let write = |piece| times.serial("write", || write(piece));
        let (sender, pieces) = mpsc::sync_channel(1);
        let plans = async move |pipeline: &mut Pipeline| plans(pipeline, Emit(sender)).await;
        let (produced, written) = self.drive(plans, || pieces.into_iter().try_for_each(write));
        written.and(produced)
    }

    /// Runs plans to their end.
    pub fn run<T: Send>(
        &mut self,
        plans: impl AsyncFnOnce(&mut Pipeline) -> datafusion_common::Result<T> + Send,
    ) -> Result<T> {
        self.drive(plans, || ()).0
    }

    fn drive<T: Send, U>(
        &mut self,
        plans: impl AsyncFnOnce(&mut Pipeline) -> datafusion_common::Result<T> + Send,
        meanwhile: impl FnOnce() -> U,
    ) -> (Result<T>, U) {
        let (pipeline, interrupt) = (&mut self.pipeline, &self.options.observer.interrupt);
        let work = async move || interrupt.guard(plans(pipeline).map_err(Error::of_plan)).await;
        run_beside(runtime::Builder::new_current_thread(), work, meanwhile)
    }

    /// Where an operator's warnings go to end up in the report.
    pub fn warnings(&self) -> Warnings {
        let collected = Arc::clone(&self.plan_warnings);
        Warnings::new(move |warning| collected.lock().push(warning))
    }

    pub fn finish(mut self) -> Report {
        self.report.warnings.append(&mut self.plan_warnings.lock());
        let (phases, plans) = self.pipeline.finish();
        Report { phases, plans, peak_memory_bytes: self.pool.peak_reserved() as u64, ..self.report }
    }

    pub fn note(&mut self, file: &str, findings: &ShredFindings) {
        self.report.disorder = findings.disorder.map(|position| Location::new(file, position));
        self.report.warnings.extend_from_slice(&findings.warnings);
    }
}

/// Sends pieces of output from the plans to the thread that writes them.
#[derive(Clone)]
pub(crate) struct Emit<P>(mpsc::SyncSender<P>);

impl<P> Emit<P> {
    /// Sends `piece`, and blocks until the writer catches up. The plans have their thread to
    /// themselves.
    pub fn send(&self, piece: P) -> datafusion_common::Result<()> {
        self.0.send(piece).map_err(|_| exec_datafusion_err!("the writer has stopped"))
    }
}

/// An input that is ready to be shredded.
pub(crate) struct ShredInput {
    name: String,
    shred: ShredExec,
}

impl ShredInput {
    pub fn new(document: Document, options: ShredOptions) -> Self {
        Self { name: document.name().to_string(), shred: ShredExec::new(document, options) }
    }
}
