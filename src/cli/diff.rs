//! The commands `diff` and `patch`.

use std::io::{self, IsTerminal};

use clap::{ArgMatches, ColorChoice};

use super::args::{ChangeArgs, DiffArgs, PatchArgs, set};
use super::config::Configs;
use super::console::Console;
use super::operands::{input, is_dash, output_to};
use super::status::{ExitStatus, finish, refuse, write_job};
use crate::{DiffFormat, Error, ErrorKind, Format, Options, Output, Report};

const ONE_STDIN: &str = "only one of the two inputs can be standard input";

pub fn diff(args: DiffArgs, matches: &ArgMatches) -> Result<ExitStatus, Error> {
    if is_dash(&args.old) && is_dash(&args.new) {
        return Ok(refuse(ONE_STDIN));
    }
    let (old, new, is_by_rows) = (input(&args.old), input(&args.new), args.columns.rows.is_some());
    let (format, is_summary) = (args.changes.format, args.changes.summary);
    list_changes(args.changes, matches, |output, options| {
        let mut configs = Configs::default();
        let options = configs.apply(options.clone(), &args.new)?;
        let options = set(
            args.inputs.apply(configs.apply(options, &args.old)?),
            args.tolerance,
            Options::tolerance,
        );
        let options = args.flaws.apply(args.columns.apply(options));
        if !is_by_rows {
            let needs_rows = Error::usage(
                "the options for columns and deliveries need --rows, which makes a row of each change",
            );
            return if options.has_table_options() {
                Err(needs_rows)
            } else {
                crate::diff(old, new, output, &options)
            };
        }
        match format {
            _ if is_summary => {
                let report = crate::diff_rows(old, new, Output::writer(io::sink()), &options)?;
                output
                    .write_all(crate::diff::summary(report.changes).as_bytes(), options.budget()?)
                    .map(|()| report)
            }
            None => crate::diff_rows(old, new, output, &options),
            Some(DiffFormat::Parquet) => {
                crate::diff_rows(old, new, output, &options.format(Format::Parquet))
            }
            Some(DiffFormat::JsonLines) => {
                crate::diff_rows(old, new, output, &options.format(Format::JsonLines))
            }
            Some(_) => Err(Error::usage("--rows writes a table, and not text")),
        }
    })
}

pub fn list_changes(
    args: ChangeArgs,
    matches: &ArgMatches,
    job: impl FnOnce(Output, &Options) -> Result<Report, Error>,
) -> Result<ExitStatus, Error> {
    let (console, output) = (Console::new(&args.job), args.output.filter(|path| !is_dash(path)));
    let is_colored = match args.color {
        ColorChoice::Auto => output.is_none() && terminal_takes_color(),
        choice => choice == ColorChoice::Always,
    };
    let format = match args.format.or(output.is_none().then_some(DiffFormat::Text)) {
        _ if args.summary => Some(DiffFormat::Summary),
        Some(DiffFormat::Text) if is_colored => Some(DiffFormat::ColoredText),
        Some(DiffFormat::Parquet) if output.is_none() && io::stdout().is_terminal() => {
            return Ok(refuse("Parquet is not for a terminal; name a file with -o"));
        }
        format => format,
    };
    let options = args.content.apply(console.watch(args.job.options(), output.is_none()));
    let options =
        format.into_iter().fold(args.document.rules.apply(options, matches)?, Options::diff_format);
    match finish(&console, job(output_to(output), &options)) {
        Ok(report) => {
            Ok(if report.changes.total() == 0 { ExitStatus::Done } else { ExitStatus::Different })
        }
        // A reader that has left, as `head` does, was being sent changes.
        Err(error) if error.kind() == ErrorKind::Io(io::ErrorKind::BrokenPipe) => {
            Ok(ExitStatus::Different)
        }
        Err(error) => Err(error),
    }
}

pub fn patch(args: PatchArgs) -> Result<ExitStatus, Error> {
    if is_dash(&args.old) && is_dash(&args.changes) {
        return Ok(refuse(ONE_STDIN));
    }
    write_job(&args.job, args.output, |output, options| {
        crate::patch(
            input(&args.old),
            input(&args.changes),
            output,
            &args.format.apply(args.reading.apply(options)),
        )
    })
}

fn terminal_takes_color() -> bool {
    let is_declined = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
    io::stdout().is_terminal()
        && !is_declined
        && std::env::var_os("TERM").is_none_or(|name| name != "dumb")
}
