//! Questions to the file system.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

pub(crate) fn names_in(folder: &Path) -> io::Result<Vec<String>> {
    let name =
        |entry: io::Result<fs::DirEntry>| Ok(entry?.file_name().to_string_lossy().into_owned());
    fs::read_dir(folder)?.map(name).collect()
}

pub(crate) fn parent_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

pub(super) fn is_same_file(a: &Path, b: &Path) -> bool {
    let identity = |path| fs::metadata(path).map(|metadata| (metadata.dev(), metadata.ino())).ok();
    identity(a).is_some_and(|a| Some(a) == identity(b))
}

/// Whether `path` is a device, a pipe or an open descriptor, which are written to and never
/// replaced.
pub(crate) fn is_stream(path: &Path) -> bool {
    slicesort_platform::is_open_output(path) || is_pipe(path)
}

/// Whether `path` is a pipe or a device, and so gives its bytes only once.
pub(crate) fn is_pipe(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
}

/// The path that a symbolic link leads to, whether or not anything is there, so the link survives.
pub(super) fn follow_links(path: &Path) -> io::Result<PathBuf> {
    const MAX_LINKS: usize = 40;
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        let Ok(target) = fs::read_link(&path) else { return Ok(path) };
        path = parent_of(&path).join(target);
    }
    // The links run in a circle, and the system has the words for that.
    path.canonicalize()
}

/// Brings a file's content, or a folder's names, to the disk.
pub(super) fn sync(path: &Path) -> io::Result<()> {
    File::open(path).map_or_else(
        // A folder can be written to without the right to read it, and is then out of reach.
        |error| if error.kind() == io::ErrorKind::PermissionDenied { Ok(()) } else { Err(error) },
        |file| sync_file(&file),
    )
}

/// Brings `file` to the disk, unless its file system has no way to, as some shared folders of
/// virtual machines have not.
pub(super) fn sync_file(file: &File) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, Unsupported};
    file.sync_all().or_else(|error| match error.kind() {
        InvalidInput | Unsupported => Ok(()),
        _ => Err(error),
    })
}

/// Brings `path` and all beneath it to the disk.
pub(super) fn sync_tree(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        names_in(path)?.iter().try_for_each(|name| sync_tree(&path.join(name)))?;
    }
    sync(path)
}
