//! The command `sort`, on one input or on many files.

use std::path::{Path, PathBuf};

use clap::ArgMatches;
use slicesort_common::printable;

use super::args::SortArgs;
use super::config::Configs;
use super::console::{Console, print, say};
use super::line_diff::unified_diff;
use super::operands::{input, is_dash, output_to};
use super::status::{ExitStatus, done, fail, finish, refuse};
use crate::threeway::read_whole;
use crate::{Error, ErrorKind, Input, Options, Output};

pub fn sort(args: SortArgs, matches: &ArgMatches) -> Result<ExitStatus, Error> {
    let (console, output) = (Console::new(&args.job), args.output.filter(|path| !is_dash(path)));
    let takes_many = args.check || args.in_place;
    let options =
        console.watch(args.cluster.apply(args.job.options()), !takes_many && output.is_none());
    if args.content.is_given() && !args.canonical {
        return Ok(refuse(
            "--ordered, --comments, --ignore and --ignore-space need --canonical; without it, sort only moves bytes",
        ));
    }
    let options = args
        .document
        .apply(args.content.apply(args.data.apply(options)).canonical(args.canonical), matches)?;
    let mut configs = Configs::default();
    match &args.inputs[..] {
        inputs if (args.in_place || args.diff) && inputs.iter().any(|path| is_dash(path)) => {
            let flag = if args.diff { "--diff" } else { "--in-place" };
            Ok(refuse(&format!("{flag} needs files, not standard input")))
        }
        inputs if takes_many => each_file(&configs.files_of(inputs, args.configured)?, |path| {
            let options = configs.apply(options.clone(), path)?;
            if args.in_place {
                return finish(&console, crate::sort_in_place(path, &options)).map(done);
            }
            let status = check(path, &options, &console, args.job.quiet)?;
            if args.diff && status == ExitStatus::Different {
                // A reader that has left, as `head` does, changes nothing about the file's order.
                return Ok(print_diff(path, &options)
                    .map_or_else(|error| status.max(fail(&error)), |()| status));
            }
            Ok(status)
        }),
        _ if args.configured => Ok(refuse("--configured needs --check or --in-place")),
        [path] => {
            let options = configs.apply(options, path)?;
            finish(&console, crate::sort(input(path), output_to(output), &options)).map(done)
        }
        _ => Ok(refuse(
            "sort takes one input; name its output with -o, or give several with --in-place or --check",
        )),
    }
}

fn check(
    path: &Path,
    options: &Options,
    console: &Console,
    is_quiet: bool,
) -> Result<ExitStatus, Error> {
    let Some(place) = finish(console, crate::check(input(path), options))?.disorder else {
        return Ok(ExitStatus::Done);
    };
    match place.column {
        _ if is_quiet => {}
        Some(_) => say(format_args!(
            "slicesort: {place}: not sorted: this element belongs before its preceding sibling"
        )),
        None if options.comparing.canonical => {
            say(format_args!("slicesort: {place}: not in the canonical form"))
        }
        None => say(format_args!(
            "slicesort: {}: not sorted: row {}, or a list in it, is out of order",
            printable(&place.file),
            place.line
        )),
    }
    Ok(ExitStatus::Different)
}

/// Prints the lines that sorting the file at `path` would change.
fn print_diff(path: &Path, options: &Options) -> Result<(), Error> {
    let budget = options.budget()?;
    let old = read_whole(input(path).open(&options.observer)?, budget)?;
    let mut new = old.clone();
    new.bytes.clear();
    crate::sort(
        Input::bytes(&*old.name, old.bytes.clone()),
        Output::writer(&mut new.bytes),
        options,
    )?;
    print(&unified_diff([old, new], &options.version_reading(budget)?))
}

/// Runs `job` on each path. It goes on past a file that fails, but not past an error that every
/// file would give.
fn each_file(
    paths: &[PathBuf],
    mut job: impl FnMut(&Path) -> Result<ExitStatus, Error>,
) -> Result<ExitStatus, Error> {
    paths.iter().try_fold(ExitStatus::Done, |status, path| match job(path) {
        Err(error) if matches!(error.kind(), ErrorKind::Usage | ErrorKind::Rule) => Err(error),
        outcome => Ok(status.max(outcome.unwrap_or_else(|error| fail(&error)))),
    })
}
