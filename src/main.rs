//! The `slicesort` command.

use std::process::ExitCode;

use slicesort::cli;

#[global_allocator]
static ALLOCATOR: cli::Allocator = cli::Allocator;

fn main() -> ExitCode {
    cli::main(std::env::args_os()).into()
}
