//! The commands `export` and `schema`.

use std::io::{self, IsTerminal};

use clap::ArgMatches;

use super::args::{ExportArgs, RowArgs, SchemaArgs, set};
use super::console::{Console, say};
use super::operands::{input, is_dash, output_to};
use super::status::{ExitStatus, finish};
use crate::{Error, Input, Options, Output, Report};

pub fn export(args: ExportArgs, matches: &ArgMatches) -> Result<ExitStatus, Error> {
    let (is_quiet, mut is_load) = (args.rows.job.quiet, false);
    let report = tabulate(args.rows, matches, |inputs, output, options| {
        let options = args.data.apply(args.table.apply(options));
        is_load = options.is_load();
        crate::export(inputs, output, &options)
    })?;
    // A script may take any output of a plain export for a sign of trouble, as cron does.
    if !is_quiet && (is_load || report.has_read_archive || io::stderr().is_terminal()) {
        say(format_args!("slicesort: {}", summary(&report)));
    }
    Ok(ExitStatus::Done)
}

pub fn schema(args: SchemaArgs, matches: &ArgMatches) -> Result<ExitStatus, Error> {
    let is_quiet = args.rows.job.quiet;
    let report = tabulate(args.rows, matches, |inputs, output, options| {
        let output = if args.check { Output::writer(io::sink()) } else { output };
        crate::schema(inputs, output, &set(options, args.extend, Options::extend))
    })?;
    report
        .schema_changes
        .iter()
        .filter(|_| !is_quiet)
        .for_each(|change| say(format_args!("slicesort: {change}")));
    Ok(if args.check && !report.schema_changes.is_empty() {
        ExitStatus::Different
    } else {
        ExitStatus::Done
    })
}

fn tabulate(
    args: RowArgs,
    matches: &ArgMatches,
    job: impl FnOnce(Vec<Input>, Output, Options) -> Result<Report, Error>,
) -> Result<Report, Error> {
    let (console, output) = (Console::new(&args.job), args.output.filter(|path| !is_dash(path)));
    let options = args.cluster.apply(console.watch(args.job.options(), output.is_none()));
    let options = args.document.apply(args.columns.apply(args.delivery.apply(options)), matches)?;
    finish(
        &console,
        job(args.inputs.iter().map(|path| input(path)).collect(), output_to(output), options),
    )
}

/// The line that counts the rows and the files of an export.
fn summary(report: &Report) -> String {
    let counted =
        |count: u64, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
    let (inputs, files) =
        (counted(report.inputs.len() as u64, "file"), counted(report.files.len() as u64, "file"));
    let skipped = match report.inputs.iter().map(|input| input.rejected).sum() {
        0 => String::new(),
        count => format!("; {} skipped", counted(count, "bad document")),
    };
    format!("{} from {inputs}, written to {files}{skipped}", counted(report.rows, "row"))
}
