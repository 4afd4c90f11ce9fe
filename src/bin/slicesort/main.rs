//! The command line: a thin door onto the `slicesort` library.

mod allocator;
mod args;
mod console;
mod run;
mod signals;
mod size;

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches};

fn main() -> ExitCode {
    allocator::configure();
    let matches = args::Cli::command().get_matches();
    let cli = args::Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    signals::clean_up_when_stopped();
    ExitCode::from(run::run(cli.command, &matches) as u8)
}
