//! The files that tell of a load: its rejects and its report.

use std::path::{Path, PathBuf};
use std::time::{Instant, SystemTime};

use serde_json::{Value, json};
use slicesort_operators::delivery::Rejects;
use slicesort_operators::nested::Export;

use crate::output::Sink;
use crate::{Error, FileReport, InputReport, Options, Output, Phase, Report, Result};

/// The open files of `--rejects` and `--report`.
pub(super) struct LoadLogs {
    rejects: Option<Sink<'static>>,
    report: Option<Sink<'static>>,
}

impl LoadLogs {
    /// Runs the `job` of an `export`, and then writes the files that `options` ask for. They are
    /// opened before it, so that a wrong name does not show only after hours.
    pub fn around<'a>(
        mut export: Export,
        output: Output<'a>,
        inputs: &[PathBuf],
        options: &Options,
        job: impl FnOnce(&mut Export, Output<'a>) -> Result<Report>,
    ) -> Result<Report> {
        let (started_at, started) = (SystemTime::now(), Instant::now());
        output.refuse_to_replace(inputs)?;
        let logs = Self::open(&output, inputs, options)?;
        let outcome = job(&mut export, output);
        let rejects = logs.rejects.filter(|_| outcome.is_ok() || export.rejects.count() > 0);
        let written = rejects.map_or(Ok(()), |sink| write_rejects(&export.rejects, sink));
        let report = outcome?;
        written?;
        if let Some(mut sink) = logs.report {
            write_report(&report, started_at, started.elapsed().as_secs_f64(), &mut sink)?;
            sink.commit()?;
        }
        Ok(report)
    }

    /// As [`Self::around`], for a job on JSON or tables, which has no rejects.
    pub fn around_data<'a>(
        output: Output<'a>,
        inputs: &[PathBuf],
        options: &Options,
        job: impl FnOnce(Output<'a>) -> Result<Report>,
    ) -> Result<Report> {
        let unused = Export::try_new(Default::default()).map_err(Error::usage)?;
        Self::around(unused, output, inputs, options, |_, output| job(output))
    }

    fn open(output: &Output, inputs: &[PathBuf], options: &Options) -> Result<Self> {
        let (rejects, report) = (&options.load.rejects, &options.load.report);
        let absolute = |path: &Path| std::path::absolute(path).unwrap_or_default();
        if rejects
            .as_deref()
            .zip(report.as_deref())
            .is_some_and(|(a, b)| absolute(a) == absolute(b))
        {
            return Err(Error::usage("--rejects and --report name the same file"));
        }
        let open = |path: &PathBuf| {
            if output.name().is_some_and(|name| absolute(path).starts_with(absolute(name))) {
                return Err(Error::usage(format!(
                    "{} would be replaced with the output; put it beside that",
                    path.display()
                )));
            }
            let log = if path.as_os_str() == "-" { Output::stdout() } else { Output::file(path) };
            log.refuse_to_replace(inputs)
                .and_then(|()| log.refuse_to_replace(&options.schema_files()))?;
            log.open(options.budget()?)
        };
        Ok(Self {
            rejects: rejects.as_ref().map(open).transpose()?,
            report: report.as_ref().map(open).transpose()?,
        })
    }
}

/// Makes the lines of `rejects` all that `sink` has.
fn write_rejects(rejects: &Rejects, mut sink: Sink) -> Result<()> {
    rejects
        .take_lines()
        .map_err(Error::of_plan)?
        .try_for_each(|lines| sink.write(&lines.map_err(Error::of_plan)?))?;
    sink.commit()
}

/// Writes `report` as JSON, with a line for each item of its lists, since those may be very long.
fn write_report(report: &Report, started: SystemTime, seconds: f64, sink: &mut Sink) -> Result<()> {
    let sum = |count: fn(&InputReport) -> u64| json!(report.inputs.iter().map(count).sum::<u64>());
    let started = humantime::format_rfc3339_seconds(started).to_string();
    let totals = [
        ("rows", json!(report.rows)),
        ("rescued_values", sum(|input| input.rescued_values)),
        ("rejected", sum(|input| input.rejected)),
        ("started", json!(started)),
        ("seconds", json!(seconds)),
    ];
    let input =
        |InputReport { name, rows, rescued_values, rejected, warnings, .. }: &InputReport| json!({"file": name, "rows": rows, "rescued_values": rescued_values, "rejected": rejected, "warnings": warnings});
    let file = |FileReport { path, rows }: &FileReport| json!({"path": path, "rows": rows});
    let phase = |phase: &Phase| json!({"name": phase.name, "seconds": phase.elapsed.as_secs_f64()});
    let lists: [(_, &mut dyn Iterator<Item = Value>); _] = [
        ("phases", &mut report.phases.iter().map(phase)),
        ("warnings", &mut report.warnings.iter().map(|warning| json!(warning))),
        ("schema_changes", &mut report.schema_changes.iter().map(|change| json!(change))),
        ("files", &mut report.files.iter().map(file)),
        ("inputs", &mut report.inputs.iter().map(input)),
    ];
    let totals = totals.map(|(name, value)| format!("\n  \"{name}\": {value}"));
    let mut text = format!("{{{}", totals.join(","));
    for (name, items) in lists {
        text += &format!(",\n  \"{name}\": [");
        let mut separator = "";
        for item in items {
            text += &format!("{}\n    {item}", std::mem::replace(&mut separator, ","));
            if text.len() > 1 << 16 {
                sink.write(std::mem::take(&mut text).as_bytes())?;
            }
        }
        text += if separator.is_empty() { "]" } else { "\n  ]" };
    }
    sink.write((text + "\n}\n").as_bytes())
}
