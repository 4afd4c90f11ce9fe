//! From arguments to jobs, and from their outcomes to an exit status.

use std::io::{self, Write};

use clap::{ArgMatches, CommandFactory};
use slicesort_rules::Preset;

use super::args::{Cli, Command};
use super::console::print;
use super::operands::{input, is_dash};
use super::status::{ExitStatus, done, fail, refuse, run_job, write_job};
use crate::Error;
use crate::options::preset_named;

pub fn run(command: Command, matches: &ArgMatches) -> ExitStatus {
    let matches = matches.subcommand().map_or(matches, |(_, matches)| matches);
    let outcome = match command {
        Command::Sort(args) => crate::cli::sort::sort(args, matches),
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
        Command::Git(command) => crate::cli::git::run(command, matches),
        Command::Presets { name } => presets(name.as_deref()),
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

/// Lists the presets, or prints the one that has this `name`.
fn presets(name: Option<&str>) -> Result<ExitStatus, Error> {
    let text = match name {
        Some(name) => preset_named(name)?.text.to_owned(),
        None => Preset::ALL.map(|it| format!("{:<8} {}\n", it.name, it.summary())).concat(),
    };
    print(text.as_bytes()).map(|()| ExitStatus::Done)
}
