//! The commands of `archive`.

use clap::ArgMatches;
use slicesort_common::{json_string, printable};

use super::args::{ArchiveCommand, ListArgs, ListFormat};
use super::console::{Console, say};
use super::operands::{input, is_dash, output_to};
use super::status::{ExitStatus, run_job, write_job};
use crate::archive::{self, Period, Version};
use crate::{Error, Options};

pub fn run(command: ArchiveCommand, matches: &ArgMatches) -> Result<ExitStatus, Error> {
    let matches = matches.subcommand().map_or(matches, |(_, matches)| matches);
    match command {
        ArchiveCommand::Add { folder, input: path, document, job } => {
            let report = run_job(&job, |options| {
                archive::add(folder, input(&path), &document.rules.apply(options, matches)?)
            })?;
            if let Some(number) = report.version.filter(|_| !job.quiet) {
                say(format_args!("slicesort: added version {number}"));
            }
            Ok(ExitStatus::Done)
        }
        ArchiveCommand::Get { folder, number, output, job } => {
            write_job(&job, output, |output, options| {
                archive::get(folder, number, output, &options)
            })
        }
        ArchiveCommand::Log(args) => list(&args, "archive", |_, format| {
            Ok(archive::log(&args.folder)?
                .iter()
                .map(|version| version_line(version, format))
                .collect())
        }),
        ArchiveCommand::History { list: args, path } => {
            list(&args, "archive", |options, format| {
                let periods = archive::history(&args.folder, &path, options)?;
                if periods.is_empty() && !args.job.quiet {
                    say(format_args!("slicesort: warning: no version has {}", printable(&path)));
                }
                Ok(periods.iter().map(|period| period_line(period, format)).collect())
            })
        }
        ArchiveCommand::Diff { folder, old, new, changes } => {
            crate::cli::diff::list_changes(changes, matches, |output, options| {
                archive::diff(folder, old, new, output, options)
            })
        }
    }
}

/// Writes the list that `text` makes of an archive or a store. `kind` says which of the two it is.
pub fn list(
    args: &ListArgs,
    kind: &str,
    text: impl FnOnce(&Options, ListFormat) -> Result<String, Error>,
) -> Result<ExitStatus, Error> {
    let (console, output) =
        (Console::new(&args.job), args.output.clone().filter(|path| !is_dash(path)));
    let is_json = |extension: &std::ffi::OsStr| {
        ["jsonl", "ndjson", "json"].iter().any(|known| extension == *known)
    };
    let names_json = output.as_ref().and_then(|path| path.extension()).is_some_and(is_json);
    let format =
        args.format.unwrap_or(if names_json { ListFormat::JsonLines } else { ListFormat::Text });
    let options = console.watch(args.job.options(), output.is_none());
    let text = text(&options, format);
    console.clear_progress();
    output_to(output)
        .outside(&args.folder, kind)?
        .write_all(text?.as_bytes(), options.budget()?)
        .map(|()| ExitStatus::Done)
}

fn version_line(version: &Version, format: ListFormat) -> String {
    let Version { number, time, source, added_nodes, removed_nodes, .. } = version;
    match format {
        ListFormat::Text => format!(
            "{number}  {}  +{added_nodes} -{removed_nodes}  {}\n",
            printable(time),
            printable(source)
        ),
        ListFormat::JsonLines => format!(
            "{{\"version\":{number},\"time\":{},\"source\":{},\"added_nodes\":{added_nodes},\"removed_nodes\":{removed_nodes}}}\n",
            json_string(time),
            json_string(source)
        ),
    }
}

fn period_line(period: &Period, format: ListFormat) -> String {
    let Period { first, last, value, is_element, .. } = period;
    if format == ListFormat::JsonLines {
        let value = value.as_deref().map_or_else(|| "null".to_owned(), json_string);
        return format!("{{\"first\":{first},\"last\":{last},\"value\":{value}}}\n");
    }
    let versions = if first == last { first.to_string() } else { format!("{first}-{last}") };
    match value {
        None => format!("{versions}  (too large to show)\n"),
        Some(xml) if *is_element => format!("{versions}  {}\n", printable(xml)),
        Some(text) => format!("{versions}  {}\n", json_string(text)),
    }
}
