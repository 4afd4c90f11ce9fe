//! How the other machines of a cluster name a local file, and know that it has not changed.

use std::fs::Metadata;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// The absolute form of `path` without any `..`, which DataFusion's URLs cannot hold.
pub(crate) fn absolute(path: &Path) -> io::Result<PathBuf> {
    let whole = std::path::absolute(path)?;
    let Some(folder) = whole.ancestors().find(|start| start.ends_with("..")) else {
        return Ok(whole);
    };
    // What comes before a `..` may be a link, so only the file system can resolve it.
    let mut resolved = folder.canonicalize()?;
    resolved.extend(whole.components().skip(folder.components().count()));
    resolved.extend(whole.as_os_str().as_encoded_bytes().ends_with(b"/").then_some(""));
    Ok(resolved)
}

/// The absolute form of `path` as text, which is how other machines get paths.
pub(crate) fn text_of(path: &Path) -> io::Result<String> {
    let text = absolute(path)?.into_os_string().into_string();
    text.map_err(|_| io::Error::other("a cluster needs paths in UTF-8"))
}

/// The path by which other processes can open the local file at `path`, if there is one.
pub(super) fn shared_path(path: &Path) -> Option<String> {
    text_of(path).ok().filter(|text| !slicesort_platform::is_private_to_process(text))
}

/// A text that changes when `file` is replaced or written to, and is the same on every machine.
pub(crate) fn version_of(file: &Metadata) -> String {
    format!("{} {}.{}", file.len(), file.mtime(), file.mtime_nsec())
}
