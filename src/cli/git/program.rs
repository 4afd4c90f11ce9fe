//! Running git.

use std::io;
use std::process::{Command, Stdio};

use crate::{Error, Result};

/// What git prints for these `arguments`, without its last line end.
pub fn git(arguments: &[&str]) -> Result<String> {
    let cannot_run = Error::cannot("run", format!("git {}", arguments[0]));
    let output =
        Command::new("git").args(arguments).stdin(Stdio::null()).output().map_err(&cannot_run)?;
    if !output.status.success() {
        let cause = String::from_utf8_lossy(&output.stderr);
        return Err(cannot_run(io::Error::other(cause.trim().trim_start_matches("fatal: "))));
    }
    let printed = String::from_utf8_lossy(&output.stdout);
    Ok(printed.strip_suffix('\n').unwrap_or(&printed).to_owned())
}
