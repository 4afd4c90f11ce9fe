//! The command line: a thin door onto the jobs. It is here so that the Python package has it too.

mod archive;
mod args;
pub mod choices;
mod config;
mod console;
mod diff;
mod export;
mod git;
mod line_diff;
mod merge;
mod operands;
mod run;
mod servers;
mod size;
mod sort;
mod sql;
mod status;
mod stopping;
mod store;

use std::ffi::OsString;

use clap::{CommandFactory, FromArgMatches};
pub use console::statistics;
pub use size::parse as parse_size;
pub use slicesort_platform::Allocator;

pub use crate::threads::planning_thread;
use crate::urls::without_secrets;

/// Runs a command, and gives its exit status. It takes over the process's signals, panics and allocator.
pub fn main(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    slicesort_platform::tune_allocator();
    let arguments: Vec<_> = arguments.into_iter().collect();
    let matches = args::Cli::command().try_get_matches_from(&arguments).unwrap_or_else(|error| {
        // The error repeats an argument, so it is made again from arguments without secrets.
        let shown = arguments.iter().map(|argument| without_secrets(&argument.to_string_lossy()));
        args::Cli::command().try_get_matches_from(shown).err().unwrap_or(error).exit()
    });
    let mut cli = args::Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    if let args::Command::Git(args::GitCommand::Install(install)) = &mut cli.command {
        install.called_as = arguments.first().map(Into::into).unwrap_or_default();
    }
    stopping::clean_up_at_signal();
    let is_server = matches!(cli.command, args::Command::Scheduler(_) | args::Command::Executor(_));
    if cfg!(panic = "abort") || !is_server {
        stopping::clean_up_at_panic();
    }
    run::run(cli.command, &matches) as u8
}
