//! The jobs that run to their end and give a report.

use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use slicesort::archive::{self, Period, Version};
use slicesort::cli::choices::STYLES;
use slicesort::{
    ChangeCounts, Input, InputReport, Interrupt, Options, Output, Phase, Report, store,
};

use crate::documents::{PyInput, PyOutput};
use crate::errors::{LocationFields, NativeError};
use crate::options::{self, NamedOptions};
use crate::tables::{self, InputTable};
use crate::wait::{ProgressRelay, complete};

/// How many conflicts an exception lists. A merge of large dumps can have more than memory holds.
const MAX_CONFLICTS: usize = 1000;

/// `slicesort._calls.Request`. Each job reads the fields that it needs.
#[derive(FromPyObject)]
pub struct JobRequest {
    job: String,
    inputs: Vec<PyInput>,
    output: Option<PyOutput>,
    /// A folder, or the file that is sorted in place.
    place: PathBuf,
    versions: Vec<u32>,
    /// SQL, or a path inside the document of an archive or a store.
    text: String,
    /// The tables that the SQL reads, by name.
    tables: Vec<(String, InputTable)>,
    /// How the results of the SQL are printed.
    style: Option<String>,
}

enum Outcome {
    Report(Box<Report>),
    Versions(Vec<Version>),
    Periods(Vec<Period>),
    Info(store::Info),
}

/// Becomes a dictionary, for `slicesort.Report`.
#[derive(IntoPyObject)]
pub struct JobSummary {
    disorder: Option<LocationFields>,
    changes: [u64; 4],
    conflicts: u64,
    version: Option<u32>,
    rows: u64,
    inputs: Vec<InputFields>,
    /// The path and the rows of each.
    files: Vec<(String, u64)>,
    schema_changes: Vec<String>,
    warnings: Vec<String>,
    phases: Vec<PhaseFields>,
    peak_memory_bytes: u64,
    plans: Option<String>,
    statistics: String,
}

/// Becomes a dictionary of the fields of `slicesort.InputReport`.
#[derive(IntoPyObject)]
struct InputFields {
    name: String,
    rows: u64,
    rescued_values: u64,
    rejected: u64,
    warnings: Vec<String>,
}

/// Becomes a dictionary of the fields of `slicesort.Phase`.
#[derive(IntoPyObject)]
struct PhaseFields {
    name: &'static str,
    seconds: f64,
    rows: u64,
    spilled_rows: u64,
    spilled_bytes: u64,
    runs: u64,
    intermediate_merges: u64,
}

/// Runs a job. The first conflicts of a merge are added to `conflicts`, whether or not it fails.
#[pyfunction]
pub fn run(
    py: Python<'_>,
    request: JobRequest,
    settings: NamedOptions,
    progress: Option<Py<PyAny>>,
    conflicts: Bound<'_, PyAny>,
) -> PyResult<Py<PyAny>> {
    let (watch, interrupt, listed) =
        (ProgressRelay::new(progress), Interrupt::new(), Arc::<Mutex<Vec<_>>>::default());
    let shared = Arc::clone(&listed);
    let mut options = watch.observe(options::parse(settings)?).interrupt(interrupt.clone());
    if request.job.starts_with("merge") {
        options = options.list_conflicts(move |conflict| {
            let mut listed = shared.lock();
            if listed.len() < MAX_CONFLICTS {
                listed.push((conflict.path.clone(), conflict.description.clone()));
            }
        });
    }
    let outcome = complete(py, &watch, &interrupt, move || request.run(&options));
    conflicts.call_method1("extend", (std::mem::take(&mut *listed.lock()),))?;
    match outcome? {
        Outcome::Report(report) => JobSummary::from(*report).into_py_any(py),
        Outcome::Versions(versions) => {
            let fields = |Version { number, time, source, added_nodes, removed_nodes, .. }| {
                (number, time, source, added_nodes, removed_nodes)
            };
            versions.into_iter().map(fields).collect::<Vec<_>>().into_py_any(py)
        }
        Outcome::Info(info) => (info.counts(), info.fill, info.rules).into_py_any(py),
        Outcome::Periods(periods) => {
            let fields =
                |Period { first, last, value, is_element, .. }| (first, last, value, is_element);
            periods.into_iter().map(fields).collect::<Vec<_>>().into_py_any(py)
        }
    }
}

impl JobRequest {
    fn run(self, options: &Options) -> Result<Outcome, NativeError> {
        let Self { job, inputs, output, place, versions, text, tables, style } = self;
        let mut inputs = inputs.into_iter().map(PyInput::into_input);
        let mut input =
            || -> Input { inputs.next().expect("the package gives each job its inputs") };
        let output = output.map_or_else(|| Output::writer(std::io::sink()), PyOutput::into_output);
        let report = match &*job {
            "sort" => slicesort::sort(input(), output, options),
            "check" => slicesort::check(input(), options),
            "sort_in_place" => slicesort::sort_in_place(place, options),
            "shred" => slicesort::shred(input(), place, options),
            "shred_sorted" => slicesort::shred_sorted(input(), place, options),
            "stitch" => slicesort::stitch(place, output, options),
            "export" => slicesort::export(inputs, output, options),
            "schema" => slicesort::schema(inputs, output, options),
            "diff" => slicesort::diff(input(), input(), output, options),
            "diff_rows" => slicesort::diff_rows(input(), input(), output, options),
            "patch" => slicesort::patch(input(), input(), output, options),
            "merge" => slicesort::merge(inputs, output, options),
            "merge_with_base" => {
                slicesort::merge_with_base(input(), input(), input(), output, options)
            }
            "update" => slicesort::update(input(), input(), output, options),
            "sql" => {
                let style =
                    style.map(|name| options::choose("format", &name, STYLES)).transpose()?;
                tables::session(options, tables)?.run(&text, output, style)
            }
            "archive_add" => archive::add(place, input(), options),
            "archive_get" => archive::get(place, versions[0], output, options),
            "archive_diff" => archive::diff(place, versions[0], versions[1], output, options),
            "archive_log" => return Ok(Outcome::Versions(archive::log(place)?)),
            "archive_history" => {
                return Ok(Outcome::Periods(archive::history(place, &text, options)?));
            }
            "store_load" => store::load(place, input(), options),
            "store_get" => store::get(place, None, output, options),
            "store_get_path" => store::get(place, Some(&text), output, options),
            "store_update" => store::update(place, input(), options),
            "store_compact" => store::compact(place, options),
            "store_info" => return Ok(Outcome::Info(store::info(place)?)),
            _ => unreachable!("the package knows no job {job}"),
        };
        Ok(Outcome::Report(report?.into()))
    }
}

impl From<Report> for JobSummary {
    fn from(report: Report) -> Self {
        let ChangeCounts { inserts, deletes, updates, moves, .. } = report.changes;
        let phase = |phase: &Phase| PhaseFields {
            name: phase.name,
            seconds: phase.elapsed.as_secs_f64(),
            rows: phase.rows,
            spilled_rows: phase.spilled_rows,
            spilled_bytes: phase.spilled_bytes,
            runs: phase.runs,
            intermediate_merges: phase.intermediate_merges,
        };
        let input = |InputReport { name, rows, rescued_values, rejected, warnings, .. }| {
            InputFields { name, rows, rescued_values, rejected, warnings }
        };
        Self {
            statistics: slicesort::cli::statistics(&report),
            disorder: report.disorder.map(Into::into),
            changes: [inserts, deletes, updates, moves],
            conflicts: report.conflicts,
            version: report.version,
            rows: report.rows,
            inputs: report.inputs.into_iter().map(input).collect(),
            files: report.files.into_iter().map(|file| (file.path, file.rows)).collect(),
            schema_changes: report.schema_changes,
            warnings: report.warnings,
            phases: report.phases.iter().map(phase).collect(),
            peak_memory_bytes: report.peak_memory_bytes,
            plans: report.plans,
        }
    }
}
