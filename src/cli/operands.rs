//! Paths on the command line, where `-` is standard input or output.

use std::path::{Path, PathBuf};

use crate::{Input, Output};

pub fn is_dash(path: &Path) -> bool {
    path == Path::new("-")
}

pub fn input(path: &Path) -> Input {
    if is_dash(path) { Input::stdin() } else { Input::file(path) }
}

pub fn output_to(path: Option<PathBuf>) -> Output<'static> {
    path.map_or_else(Output::stdout, Output::file)
}
