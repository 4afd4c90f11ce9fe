//! The command `git`: the drivers that git calls, and setting them up.

mod install;
mod merge;
mod program;
mod rules;
mod show;

use clap::ArgMatches;

use super::args::GitCommand;
use super::status::ExitStatus;
use crate::Error;

pub fn run(command: GitCommand, matches: &ArgMatches) -> Result<ExitStatus, Error> {
    let matches = matches.subcommand().map_or(matches, |(_, matches)| matches);
    match command {
        GitCommand::Install(args) => install::install(&args),
        GitCommand::Merge(args) => merge::merge(*args, matches),
        GitCommand::Textconv { file } => show::textconv(&file),
        GitCommand::Diff { path, sides } => show::diff(&path, &sides),
    }
}
