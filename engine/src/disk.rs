//! Writing files so that no error is missed.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

/// Gives the error that NFS or a quota keeps until a file is closed, and that dropping it would lose.
pub fn check_written(file: &File) -> io::Result<()> {
    Ok(nix::unistd::close(file.try_clone()?)?)
}

/// Writes a new file.
pub fn write_file(path: &Path, content: &[u8]) -> io::Result<()> {
    let mut file = File::create_new(path)?;
    file.write_all(content).and_then(|()| check_written(&file))
}
