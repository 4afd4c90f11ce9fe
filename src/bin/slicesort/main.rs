//! The command line: a thin door onto the `slicesort` library.

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod allocator;
#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
mod allocator {
    pub fn configure() {}
    pub fn hold_to(_memory_bytes: u64) {}
}
mod archive;
mod args;
mod console;
mod diff;
mod merge;
mod run;
mod signals;
mod size;
mod sql;

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches};

fn main() -> ExitCode {
    allocator::configure();
    let matches = args::Cli::command().get_matches();
    let cli = args::Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    signals::clean_up_when_stopped();
    ExitCode::from(run::run(cli.command, &matches) as u8)
}
