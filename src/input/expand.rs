//! Globs and folders, on disk and in object stores.

use std::io;
use std::path::{Path, PathBuf};

use glob::{MatchOptions, Pattern};
use slicesort_xml::Compression;

use super::Found;
use crate::remote::{Remote, Stores};
use crate::{Error, Result};

pub(crate) const WILDCARDS: [char; 3] = ['*', '?', '['];
/// As a shell matches.
const OPTIONS: MatchOptions = MatchOptions {
    case_sensitive: true,
    require_literal_separator: true,
    require_literal_leading_dot: true,
};

/// The documents that a glob or a folder stands for, in order of name. `None` for any other path.
pub(super) fn expand(path: &Path, stores: &Stores) -> Result<Option<Vec<Found>>> {
    let found = match stores.find(path) {
        Some(remote) => remote.and_then(|remote| in_store(&remote)),
        None => on_disk(path),
    };
    match found.map_err(Error::cannot("read", path.display()))? {
        Some(found) if found.is_empty() => {
            let reason = if path.to_string_lossy().contains(WILDCARDS) {
                "no file matches it"
            } else {
                "it holds no .xml file"
            };
            Err(Error::cannot("read", path.display())(io::Error::new(
                io::ErrorKind::NotFound,
                reason,
            )))
        }
        found => Ok(found),
    }
}

fn on_disk(path: &Path) -> io::Result<Option<Vec<Found>>> {
    let mut paths: Vec<PathBuf> = match path.to_str() {
        _ if path.is_dir() => {
            let entries = path.read_dir()?.map(|entry| Ok(entry?.path()));
            entries
                .filter(|entry| !entry.as_ref().is_ok_and(|path| !is_xml(path)))
                .collect::<io::Result<_>>()?
        }
        // A file's own name counts before what it would match as a pattern.
        Some(pattern) if pattern.contains(WILDCARDS) && !path.exists() => {
            let matches = glob::glob_with(pattern, OPTIONS).map_err(io::Error::other)?;
            matches.collect::<Result<_, _>>().map_err(io::Error::other)?
        }
        _ => return Ok(None),
    };
    paths.retain(|path| !path.is_dir());
    paths.sort();
    let find = |path: PathBuf| {
        Found::local(path.clone())
            .map_err(|error| io::Error::new(error.kind(), format!("{}: {error}", path.display())))
    };
    paths.into_iter().map(find).collect::<io::Result<_>>().map(Some)
}

fn in_store(remote: &Remote) -> io::Result<Option<Vec<Found>>> {
    let key = remote.key();
    let (folder, pattern) = match key.find(WILDCARDS) {
        _ if !remote.can_list() => return Ok(None),
        Some(_) if remote.size().is_ok() => return Ok(None),
        Some(at) => (
            key[..at].rsplit_once('/').map_or("", |(folder, _)| folder),
            Some(Pattern::new(key).map_err(io::Error::other)?),
        ),
        None if key.is_empty() || key.ends_with('/') => (key, None),
        None => return Ok(None),
    };
    let is_wanted = |found: &Remote| match &pattern {
        Some(pattern) => pattern.matches_with(found.key(), OPTIONS),
        None => !found.key()[key.len()..].contains('/') && is_xml(Path::new(found.key())),
    };
    let objects = remote.with_key(folder).list()?.into_iter().filter(|(found, _)| is_wanted(found));
    Ok(Some(objects.map(|(found, bytes)| Found::remote(bytes, found)).collect()))
}

/// `a.xml` or `a.xml.gz`, but nothing hidden.
fn is_xml(path: &Path) -> bool {
    let is_compressed = Compression::of_path(path) != Compression::None;
    let name = Path::new(
        if is_compressed { path.file_stem() } else { path.file_name() }.unwrap_or_default(),
    );
    name.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("xml"))
        && !name.as_os_str().as_encoded_bytes().starts_with(b".")
}
