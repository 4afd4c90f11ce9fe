//! The command line: a thin door onto the jobs. It is here so that the Python package has it too.

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod allocator;
#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
mod allocator {
    pub use std::alloc::System as Allocator;
    pub fn configure() {}
    pub fn hold_to(_memory_bytes: u64) {}
}
mod archive;
mod args;
pub mod choices;
mod console;
mod diff;
mod merge;
mod run;
mod servers;
mod signals;
mod size;
mod sql;
mod store;

use std::ffi::OsString;

pub use allocator::Allocator;
use clap::{CommandFactory, FromArgMatches};
pub use console::statistics;
pub use size::parse as parse_size;

use crate::remote::without_secrets;

/// Runs a command, and gives its exit status. It takes over the process's signals and allocator.
pub fn main(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    allocator::configure();
    let arguments: Vec<_> = arguments.into_iter().collect();
    let matches = args::Cli::command().try_get_matches_from(&arguments).unwrap_or_else(|error| {
        // The error repeats an argument, so it is made again from arguments without secrets.
        let shown = arguments.iter().map(|argument| without_secrets(&argument.to_string_lossy()));
        args::Cli::command().try_get_matches_from(shown).err().unwrap_or(error).exit()
    });
    let cli = args::Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    signals::clean_up_when_stopped();
    run::run(cli.command, &matches) as u8
}
