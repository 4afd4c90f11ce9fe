//! The session of `slicesort sql`.

use std::fmt;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock, mpsc};

use datafusion::catalog::DynamicFileCatalog;
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::memory_pool::{FairSpillPool, PeakRecordingPool};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::{DataFrame, SessionConfig, SessionContext};
use slicesort_engine::spill::{Budget, SessionScratch};
use slicesort_udfs::Host;
use slicesort_udfs::KeepOrder;
use tokio::runtime;
use tokio::sync::Notify;

use super::external::FileTableFactory;
use super::file_name::{ending_of, format_of};
use super::files::{NamedDocument, SessionFiles};
use super::paths::PathTables;
use super::pins::PinVersions;
use super::script::{Destination, ScriptRunner};
use super::{Style, batches};
use crate::cluster::Connection;
use crate::interrupt::interrupted;
use crate::options::JobKind;
use crate::runtime_env::runtime_env;
use crate::threads::{check_descriptors, planning_runtime, run_beside};
use crate::{Error, ErrorKind, Input, Options, Output, Report, Result};

/// A DataFusion session with slicesort in it, a memory limit, and paths as the names of tables.
///
/// ```
/// use slicesort::sql::{Session, Style};
/// use slicesort::{Options, Output};
///
/// let session = Session::new(&Options::new().memory(256 << 20))?;
/// let query = "SELECT id FROM (VALUES (2, 1), (1, NULL)) t (id, parid) ORDER BY HIERARCHY";
/// let mut csv = Vec::new();
/// session.run(query, Output::writer(&mut csv), Some(Style::Csv))?;
/// assert_eq!(csv, b"id\n1\n2\n");
/// # Ok::<(), slicesort::Error>(())
/// ```
pub struct Session {
    context: SessionContext,
    files: Arc<SessionFiles>,
    budget: Budget,
    pool: Arc<PeakRecordingPool>,
    interruption: Notify,
    temp_dir: PathBuf,
    connection: Option<Connection>,
}

impl Session {
    /// A session within the memory, threads and temporary folder of `options`.
    ///
    /// Their rules, DTD and limits apply to every XML table that names none of its own.
    ///
    /// # Errors
    ///
    /// [`Usage`](crate::ErrorKind::Usage) or [`Rule`](crate::ErrorKind::Rule) if an option cannot
    /// be used. [`Io`](crate::ErrorKind::Io) if the temporary folder cannot be written, or the
    /// cluster cannot be reached.
    pub fn new(options: &Options) -> Result<Self> {
        let (budget, temp_dir) = (options.budget()?, options.spill_folder()?);
        options.given_rules()?;
        let pool =
            Arc::new(PeakRecordingPool::new(Arc::new(FairSpillPool::new(budget.memory_bytes()))));
        let runtime = runtime_env(pool.clone(), budget, temp_dir.clone());
        let runtime = runtime.build_arc().map_err(Error::of_plan)?;
        let connection = Connection::of(options)?;

        let files = Arc::new(SessionFiles::collecting(options.clone()));
        options.ignored_warning(JobKind::Sql).into_iter().for_each(|warning| files.warn(warning));
        let builder = SessionStateBuilder::new()
            .with_config(config(budget).map_err(Error::of_plan)?)
            .with_runtime_env(Arc::clone(&runtime))
            .with_default_features()
            .with_physical_optimizer_rule(Arc::new(PinVersions {
                runtime,
                on_cluster: connection.is_some(),
            }));
        let builder =
            slicesort_udfs::register(builder, files.clone(), KeepOrder { of_streams: true });
        let builder = FileTableFactory::register(builder, &files);
        // A cluster takes only DataFusion's own operators, and its tasks have memory of their own.
        let mut state = match &connection {
            Some(connection) => connection.attach(builder).build(),
            None => batches::register(builder, budget).build(),
        };
        let max_threads = connection.as_ref().map(|_| budget.threads());
        state
            .config_mut()
            .set_extension(Arc::new(SessionScratch::new(temp_dir.clone(), max_threads)));
        let paths = Arc::new(PathTables { session: OnceLock::new(), files: Arc::clone(&files) });
        state.register_catalog_list(Arc::new(DynamicFileCatalog::new(
            Arc::clone(state.catalog_list()),
            paths.clone(),
        )));
        let context = SessionContext::new_with_state(state);
        paths.session.get_or_init(|| context.state_weak_ref());
        Ok(Self { context, files, budget, pool, interruption: Notify::new(), temp_dir, connection })
    }

    /// The session itself, to register tables in, or to give to [`query`](super::query).
    pub fn context(&self) -> &SessionContext {
        &self.context
    }

    /// Runs the statements of `script` in turn, up to the first that fails, and writes their results.
    ///
    /// Without a `style`, the output's name decides: `.csv`, `.json`, `.jsonl`, or for one result
    /// `.parquet`, `.arrow`, `.arrows` or `.xml`. Anything else gets a table.
    ///
    /// # Errors
    ///
    /// [`Query`](crate::ErrorKind::Query) if a statement cannot be parsed, planned or computed, and
    /// [`Input`](crate::ErrorKind::Input) if a file that it reads is ill formed. What earlier
    /// statements have done stays. It can also fail [as any job
    /// can](crate::Error#how-any-job-fails).
    pub fn run<'a>(
        &self,
        script: &str,
        output: impl Into<Output<'a>>,
        style: Option<Style>,
    ) -> Result<Report> {
        let output = output.into();
        let name =
            output.name().map(|name| name.to_string_lossy().into_owned()).unwrap_or_default();
        let is_terminal = output.is_stdout() && std::io::stdout().is_terminal();
        let printed = |style| Destination::Printed { style, is_terminal };
        let destination = match (style, ending_of(&name).extension.as_str()) {
            (Some(style), _) => printed(style),
            (_, "csv") => printed(Style::Csv),
            (_, "tsv") => {
                return Err(Error::usage(format!(
                    "cannot write {name} with -o; use COPY ... STORED AS CSV OPTIONS (delimiter E'\\t')"
                )));
            }
            (_, "json") => printed(Style::Json),
            (_, "jsonl" | "ndjson") => printed(Style::JsonLines),
            _ => format_of(&name)
                .map_or(printed(Style::Table), |format| Destination::Copied { path: name, format }),
        };
        let is_printed = matches!(destination, Destination::Printed { .. });
        let mut sink = is_printed.then(|| output.open(self.budget)).transpose()?;

        check_descriptors().map_err(Error::cannot("start", "a runtime"))?;
        let (sender, pieces) = mpsc::sync_channel::<String>(1);
        let runner = self.script(destination, sender);
        let statements = async || self.interruptibly(runner.run(script)).await;
        let write = || {
            pieces.into_iter().try_for_each(|text| {
                sink.iter_mut().try_for_each(|sink| sink.write(text.as_bytes()))
            })
        };
        let (report, written) = run_beside(self.runtime(), statements, write);
        let warnings = self.files.take_warnings();
        let (report, _) = written.and(report).map_err(|error| error.after(&warnings))?;
        sink.map(|sink| sink.commit()).transpose()?;
        Ok(Report { warnings, peak_memory_bytes: self.pool.peak_reserved() as u64, ..report })
    }

    /// Makes the calls of [`Self::run`] that are under way fail. It can be called from any thread.
    pub fn interrupt(&self) {
        self.interruption.notify_waiters();
        self.connection.iter().for_each(|connection| connection.pause(true));
    }

    fn script(&self, destination: Destination, text: mpsc::SyncSender<String>) -> ScriptRunner<'_> {
        ScriptRunner { context: &self.context, destination, text, files: &self.files }
    }

    async fn interruptibly<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        self.connection.iter().for_each(|connection| connection.pause(false));
        tokio::select! {
            outcome = self.files.options.observer.interrupt.guard(work) => outcome,
            () = self.interruption.notified() => Err(interrupted()),
        }
    }
}

/// A script whose last query has been planned and not run.
#[doc(hidden)]
pub struct DeferredQuery {
    /// The last statement's result.
    pub frame: DataFrame,
    /// The physical plan that the frame will have.
    pub plan: Arc<dyn ExecutionPlan>,
    /// What the statements that ran have done.
    pub report: Report,
}

/// What the Python package needs, to run queries lazily.
#[doc(hidden)]
impl Session {
    /// Runs `script`, except that a query at its end is only planned.
    pub fn defer(&self, script: &str) -> Result<DeferredQuery> {
        let runner = self.script(Destination::Deferred, mpsc::sync_channel(0).0);
        let plan = async {
            let (report, last) = runner.run(script).await?;
            let frame =
                last.ok_or_else(|| Error::new(ErrorKind::Query, "there is no statement"))?;
            let plan = frame.create_physical_plan().await.map_err(Error::of_query)?;
            Ok(DeferredQuery { frame, plan, report })
        };
        run_beside(self.runtime(), async || self.interruptibly(plan).await, || ()).0
    }

    /// Lets `name` stand for a document that is no file. `open` is called for each reading, or
    /// for a pipe as seldom as can be.
    pub fn add_document(
        &self,
        name: String,
        is_pipe: bool,
        open: impl Fn() -> Input + Send + Sync + 'static,
    ) {
        self.files.sources.lock().insert(name, NamedDocument { open: Box::new(open), is_pipe });
    }

    /// The warnings since the last call.
    pub fn take_warnings(&self) -> Vec<String> {
        self.files.take_warnings()
    }

    /// The folder that the session spills to.
    pub fn temp_dir(&self) -> &Path {
        &self.temp_dir
    }

    /// The runtime that queries need.
    pub fn runtime(&self) -> runtime::Builder {
        planning_runtime(self.budget.threads())
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session").field("budget", &self.budget).finish_non_exhaustive()
    }
}

/// DataFusion's buffers, scaled to the memory.
fn config(budget: Budget) -> datafusion::error::Result<SessionConfig> {
    let (memory, threads) = (budget.memory_bytes(), budget.threads());
    let mut config = SessionConfig::new()
        .with_information_schema(true)
        .with_target_partitions(threads)
        .with_batch_size((memory >> 15).min(8192))
        .with_sort_spill_reservation_bytes((memory / 16 / threads).min(10 << 20));
    let options = config.options_mut();
    // The parallel writer holds whole row groups, and bounds them only in rows.
    options.execution.parquet.allow_single_file_parallelism = false;
    options.set(
        "datafusion.execution.parquet.max_row_group_bytes",
        &(memory / 16).min(128 << 20).to_string(),
    )?;
    options.execution.parquet.compression = Some("zstd(1)".to_owned());
    options.execution.objectstore_writer_buffer_size = (memory / 32).clamp(5 << 20, 128 << 20);
    Ok(config)
}
