//! From arguments to jobs, and from their outcomes to an exit status.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::{ArgMatches, CommandFactory};
use slicesort_common::printable;

use super::args::{Cli, Command, SortArgs};
use super::console::{Console, say};
use super::operands::{input, is_dash, output_to};
use super::status::{ExitStatus, done, fail, finish, refuse, run_job, write_job};
use crate::{Error, ErrorKind, Options};

pub fn run(command: Command, matches: &ArgMatches) -> ExitStatus {
    let matches = matches.subcommand().map_or(matches, |(_, matches)| matches);
    let outcome = match command {
        Command::Sort(args) => sort(args, matches),
        Command::Shred(args) if is_dash(&args.output) => {
            Ok(refuse("shred writes a folder, so -o cannot be -"))
        }
        Command::Shred(args) => run_job(&args.job, |options| {
            let shred = if args.sorted { crate::shred_sorted } else { crate::shred };
            shred(input(&args.input), &args.output, &args.document.apply(options, matches)?)
        })
        .map(done),
        Command::Stitch(args) => write_job(&args.job, args.output, |output, options| {
            let options = args.table.apply(args.columns.apply(options));
            crate::stitch(args.folder, output, &args.document.apply(options, matches)?)
        }),
        Command::Export(args) => crate::cli::export::export(args, matches),
        Command::Schema(args) => crate::cli::export::schema(args, matches),
        Command::Diff(args) => crate::cli::diff::diff(args, matches),
        Command::Patch(args) => crate::cli::diff::patch(args),
        Command::Merge(args) => crate::cli::merge::merge(args, matches),
        Command::Update(args) => crate::cli::merge::update(args, matches),
        Command::Archive(command) => crate::cli::archive::run(command, matches),
        Command::Store(command) => crate::cli::store::run(command, matches),
        Command::Sql(args) => crate::cli::sql::run(args, matches),
        Command::Scheduler(args) => crate::cli::servers::scheduler(args),
        Command::Executor(args) => crate::cli::servers::executor(args),
        Command::Completions { shell } => {
            // The generator would panic at a closed pipe.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "slicesort", &mut script);
            match io::stdout().write_all(&script) {
                Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                    Ok(refuse(&format!("cannot write the script: {error}")))
                }
                _ => Ok(ExitStatus::Done),
            }
        }
    };
    outcome.unwrap_or_else(|error| fail(&error))
}

fn sort(args: SortArgs, matches: &ArgMatches) -> Result<ExitStatus, Error> {
    let (console, output) = (Console::new(&args.job), args.output.filter(|path| !is_dash(path)));
    let takes_many = args.check || args.in_place;
    let options =
        console.watch(args.cluster.apply(args.job.options()), !takes_many && output.is_none());
    if args.content.is_given() && !args.canonical {
        return Ok(refuse(
            "--ordered, --comments and --ignore need --canonical; without it, sort only moves bytes",
        ));
    }
    let options = args
        .document
        .apply(args.content.apply(args.data.apply(options)).canonical(args.canonical), matches)?;
    match &args.inputs[..] {
        inputs if args.in_place && inputs.iter().any(|path| is_dash(path)) => {
            Ok(refuse("--in-place needs files, not standard input"))
        }
        inputs if args.check => {
            each_file(inputs, |path| check(path, &options, &console, args.job.quiet))
        }
        inputs if args.in_place => each_file(inputs, |path| {
            finish(&console, crate::sort_in_place(path, &options)).map(done)
        }),
        [path] => finish(&console, crate::sort(input(path), output_to(output), &options)).map(done),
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

/// Runs `job` on each path. It goes on past a file that fails, but not past an error that every
/// file would give.
fn each_file(
    paths: &[PathBuf],
    job: impl Fn(&Path) -> Result<ExitStatus, Error>,
) -> Result<ExitStatus, Error> {
    paths.iter().try_fold(ExitStatus::Done, |status, path| match job(path) {
        Err(error) if matches!(error.kind(), ErrorKind::Usage | ErrorKind::Rule) => Err(error),
        outcome => Ok(status.max(outcome.unwrap_or_else(|error| fail(&error)))),
    })
}
