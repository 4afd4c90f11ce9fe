//! The options that all jobs share.

mod columns;
mod comparing;
mod data;
mod delivery;
mod ignored;
mod merging;
mod nested;
mod storing;

use std::fmt;
use std::fs::{self, File};
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

pub use columns::Unknown;
pub use comparing::DiffFormat;
pub use delivery::OnError;
pub(crate) use ignored::JobKind;
pub(crate) use nested::read_schema;
use slicesort_common::{human_size, quoted};
use slicesort_engine::spill::Budget;
use slicesort_operators::ShredOptions;
use slicesort_rules::{Preset, Rules, rule_lines};
use slicesort_xml::{ExternalDtd, Limits};

use crate::{Error, ErrorKind, InputFormat, Interrupt, Progress, Result, Stage, memory};

/// How a job is done. Each method is named after its command-line flag.
///
/// An option that a job does not read gets a [warning](crate::Report::warnings) in its report.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Options {
    rules: Vec<String>,
    depth: Option<usize>,
    sort_mixed: bool,
    sort_members: bool,
    pub(crate) input_format: Option<InputFormat>,
    memory_bytes: Option<u64>,
    threads: Option<usize>,
    pub(crate) temp_dir: Option<PathBuf>,
    pub(crate) cluster: Option<String>,
    pub(crate) tasks: Option<usize>,
    /// The DTD's path, and its content once that is read. It is read once for all jobs, since it
    /// may be a pipe.
    dtd: Option<Arc<(PathBuf, OnceLock<ExternalDtd>)>>,
    collapse_bytes: Option<u64>,
    max_depth: Option<usize>,
    max_expansion: Option<u64>,
    nested: nested::NestedOptions,
    pub(crate) columns: columns::ColumnOptions,
    pub(crate) load: delivery::LoadOptions,
    storing: storing::StoringOptions,
    pub(crate) comparing: comparing::ComparingOptions,
    pub(crate) merging: merging::MergingOptions,
    pub(crate) explain: bool,
    keeps_quiet_about_ignored: bool,
    pub(crate) observer: Observer,
}

impl Options {
    /// Options that all have their defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a rule, such as `employee => @ID number desc`. The first that matches governs.
    pub fn by(mut self, rule: impl Into<String>) -> Self {
        self.rules.push(rule.into());
        self
    }

    /// Adds the rules of a UTF-8 file: one a line, besides blank lines and lines that start with `#`.
    ///
    /// # Errors
    ///
    /// [`Io`](crate::ErrorKind::Io) if the file cannot be read. [`Rule`](crate::ErrorKind::Rule) if
    /// it is not UTF-8, holds no rule, or has a line that does not parse.
    pub fn rules(mut self, file: impl AsRef<Path>) -> Result<Self> {
        let name = file.as_ref().display();
        let refuse = |message: String| Error::new(ErrorKind::Rule, message);
        let bytes = fs::read(&file).map_err(Error::cannot("read", &name))?;
        let text = String::from_utf8(bytes)
            .map_err(|_| refuse(format!("{name} is not in UTF-8; save it as that")))?;

        let known = self.rules.len();
        for (line, number) in rule_lines(&text) {
            Rules::parse([line]).map_err(|error| refuse(format!("{name}:{number}: {error}")))?;
            self.rules.push(line.to_owned());
        }
        if self.rules.len() == known {
            return Err(refuse(format!("{name} holds no rule")));
        }
        Ok(self)
    }

    /// Adds the built-in rules for a format: `android`, `maven`, `msbuild`, `plist`, `qt`, `resx` or
    /// `xliff`. Rules that were added before it go first.
    ///
    /// # Errors
    ///
    /// [`Usage`](crate::ErrorKind::Usage) if there is no such preset.
    pub fn preset(self, name: &str) -> Result<Self> {
        Ok(self.with_preset(preset_named(name)?))
    }

    pub(crate) fn with_preset(self, preset: Preset) -> Self {
        rule_lines(preset.text).fold(self, |options, (line, _)| options.by(line))
    }

    pub(crate) fn has_rules(&self) -> bool {
        !self.rules.is_empty()
    }

    /// Reorders only the first `levels` below the root.
    pub fn depth(self, levels: usize) -> Self {
        Self { depth: Some(levels), ..self }
    }

    /// Sorts mixed content too, moving text with the element after it.
    pub fn sort_mixed(self, sort_mixed: bool) -> Self {
        Self { sort_mixed, ..self }
    }

    /// The memory limit, of at least 32 MiB. The default is a quarter of the machine's, up to 2 GiB.
    pub fn memory(self, bytes: u64) -> Self {
        Self { memory_bytes: Some(bytes), ..self }
    }

    /// The number of worker threads. The default is one for each core.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Where to spill. The default is the system's temporary folder.
    pub fn temp_dir(self, folder: impl Into<PathBuf>) -> Self {
        Self { temp_dir: Some(folder.into()), ..self }
    }

    /// Runs a sort, an export or SQL on the cluster whose scheduler is at `HOST:PORT`.
    ///
    /// Every machine must reach the inputs and [`Self::temp_dir`], which may then be a URL.
    /// It takes the cargo feature `cluster`.
    pub fn cluster(self, scheduler: impl Into<String>) -> Self {
        Self { cluster: Some(scheduler.into()), ..self }
    }

    /// Divides each phase on a cluster into this many tasks. The default is one for each 64 MiB.
    pub fn tasks(self, tasks: usize) -> Self {
        Self { tasks: Some(tasks), ..self }
    }

    /// An external DTD to read in place of the one that a document names.
    pub fn dtd(self, file: impl Into<PathBuf>) -> Self {
        Self { dtd: Some(Arc::new((file.into(), OnceLock::new()))), ..self }
    }

    /// Sorts subtrees of up to `bytes` on the spot. It changes the speed, never the result.
    pub fn collapse(self, bytes: u64) -> Self {
        Self { collapse_bytes: Some(bytes), ..self }
    }

    /// Refuses elements nested deeper than this. The default is 1,024.
    pub fn max_depth(self, levels: usize) -> Self {
        Self { max_depth: Some(levels), ..self }
    }

    /// Lets entities expand to this many times the input read so far. The default is 10.
    pub fn max_expansion(self, factor: u64) -> Self {
        Self { max_expansion: Some(factor), ..self }
    }

    /// Puts the plans that ran into [`Report::plans`](crate::Report::plans).
    pub fn explain(self, explain: bool) -> Self {
        Self { explain, ..self }
    }

    /// Calls `observer` as the job goes on, from any thread.
    pub fn on_progress(mut self, observer: impl Fn(Progress) + Send + Sync + 'static) -> Self {
        self.observer.listener = Some(Arc::new(observer));
        self
    }

    /// Lets `interrupt` stop the job.
    pub fn interrupt(mut self, interrupt: Interrupt) -> Self {
        self.observer.interrupt = interrupt;
        self
    }

    pub(crate) fn budget(&self) -> Result<Budget> {
        let bytes = self.memory_bytes.unwrap_or_else(memory::default_memory);
        if bytes < memory::MIN_BYTES {
            return Err(Error::usage(format!(
                "--memory must be at least 32MiB, not {}",
                human_size(bytes)
            )));
        }
        let threads = self
            .threads
            .unwrap_or_else(|| std::thread::available_parallelism().map_or(1, NonZero::get));
        if threads == 0 {
            return Err(Error::usage("--threads must be at least 1"));
        }
        Ok(Budget::new(saturating_usize(bytes).min(usize::MAX / 8), threads))
    }

    /// The folder to spill to. One that was named is checked at once, not after hours of reading.
    pub(crate) fn spill_folder(&self) -> Result<PathBuf> {
        // On a cluster, the named folder is for what the machines share.
        let named =
            self.temp_dir.as_ref().filter(|folder| self.cluster.is_none() || folder.is_dir());
        let Some(folder) = named else { return Ok(std::env::temp_dir()) };
        tempfile::tempfile_in(folder)
            .map_err(Error::cannot("write to the --temp-dir", folder.display()))?;
        Ok(folder.clone())
    }

    /// The rules that were given, which may be none.
    pub(crate) fn given_rules(&self) -> Result<Rules> {
        Rules::parse(&self.rules).map_err(Error::of_rule)
    }

    pub(crate) fn given_depth(&self) -> Option<usize> {
        self.depth
    }

    pub(crate) fn sorting_rules(&self) -> Result<Rules> {
        self.given_rules().map(Rules::or_default)
    }

    /// The rules that an archive or a store keeps. They place an element by its keys alone, so where
    /// that is not enough they keep the order of all.
    pub(crate) fn stored_rules(&self) -> Result<Rules> {
        let rules = self.given_rules()?;
        if rules.is_positional() {
            Rules::parse(["keep"]).map_err(Error::of_rule)
        } else {
            Ok(rules)
        }
    }

    pub(crate) fn external_dtd(&self, budget: Budget) -> Result<Option<ExternalDtd>> {
        let read_dtd = |(path, known): &(PathBuf, OnceLock<ExternalDtd>)| {
            if let Some(dtd) = known.get() {
                return Ok(dtd.clone());
            }
            let file = File::open(path).map_err(Error::cannot("read the --dtd", path.display()))?;
            let limits = Limits::for_memory(budget.limit_bytes());
            let dtd = ExternalDtd::read(path.to_string_lossy().into(), Box::new(file), &limits)
                .map_err(Error::of)?;
            Ok(known.get_or_init(|| dtd).clone())
        };
        self.dtd.as_deref().map(read_dtd).transpose()
    }

    pub(crate) fn shredding(&self, rules: Rules, budget: Budget) -> Result<ShredOptions> {
        if self.cluster.is_some() && rules.reads_neighbours() {
            return Err(Error::usage("rules with `+ *` or `fence at` do not run on a cluster"));
        }
        Ok(ShredOptions::new(rules)
            .with_depth(self.depth.unwrap_or(usize::MAX))
            .with_sort_mixed(self.sort_mixed)
            .with_collapse_bytes(
                self.collapse_bytes.map_or(ShredOptions::DEFAULT_COLLAPSE_BYTES, saturating_usize),
            )
            .with_max_depth(self.max_depth.unwrap_or(Limits::DEFAULT_DEPTH))
            .with_max_expansion(self.max_expansion.unwrap_or(Limits::DEFAULT_EXPANSION))
            .with_dtd(self.external_dtd(budget)?))
    }
}

pub(crate) fn preset_named(name: &str) -> Result<Preset> {
    Preset::named(name).ok_or_else(|| {
        let names = Preset::ALL.map(|preset| preset.name).join(", ");
        Error::usage(format!("{} is not a preset; the presets are {names}", quoted(name)))
    })
}

fn saturating_usize(bytes: u64) -> usize {
    usize::try_from(bytes).unwrap_or(usize::MAX)
}

/// Whoever follows a job, and may stop it.
#[derive(Clone, Default)]
pub(crate) struct Observer {
    listener: Option<Arc<dyn Fn(Progress) + Send + Sync>>,
    pub interrupt: Interrupt,
}

impl Observer {
    pub fn notify(&self, stage: Stage, done_bytes: u64, total_bytes: Option<u64>) {
        if let Some(observer) = &self.listener {
            observer(Progress { stage, done_bytes, total_bytes });
        }
    }
}

impl fmt::Debug for Observer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Observer").field("interrupt", &self.interrupt).finish_non_exhaustive()
    }
}
