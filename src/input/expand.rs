//! Globs and folders, on disk and in object stores.

use std::io;
use std::path::{Path, PathBuf};

use glob::{MatchOptions, Pattern};
use slicesort_common::quoted;
use slicesort_xml::Compression;

use super::FoundDocument;
use crate::remote::{Remote, Stores};
use crate::urls::shown;
use crate::{Error, Result};

pub(crate) const WILDCARDS: [char; 3] = ['*', '?', '['];
/// Globs match as they do in a shell.
const OPTIONS: MatchOptions = MatchOptions {
    case_sensitive: true,
    require_literal_separator: true,
    require_literal_leading_dot: true,
};

/// What a glob or a folder stands for.
#[derive(Default)]
pub(super) struct ExpandedPath {
    /// The documents, in order of name.
    pub documents: Vec<FoundDocument>,
    /// The other files in a folder and beneath it, but no hidden ones.
    passed_over: PassedOver,
}

/// The files in a folder that a job does not read, for the warning about them.
#[derive(Default)]
pub(crate) struct PassedOver {
    count: usize,
    /// The first by its path within the folder, after `false` if the user may well have meant it.
    example: Option<(bool, PathBuf)>,
}

impl PassedOver {
    /// Counts the file `name`. One that `is_likely_meant` makes a better example than any other.
    pub fn add(&mut self, name: &Path, is_likely_meant: bool) {
        self.count += 1;
        let ranked = (!is_likely_meant, name.to_owned());
        self.example = self.example.take().into_iter().chain([ranked]).min();
    }

    fn example(&self) -> Option<&Path> {
        self.example.as_ref().map(|(_, name)| &**name)
    }

    /// How the warning begins, unless no file was passed over.
    pub fn summary(&self) -> Option<String> {
        let example = quoted(&*self.example()?.to_string_lossy());
        Some(match self.count {
            1 => format!("1 file was passed over, {example}"),
            count => format!("{count} files were passed over, such as {example}"),
        })
    }
}

impl ExpandedPath {
    fn pass_over(&mut self, name: &Path) {
        let is_hidden = |part: &std::ffi::OsStr| part.as_encoded_bytes().starts_with(b".");
        if !name.iter().any(is_hidden) && !name.ends_with("_SUCCESS") {
            let text = name.to_string_lossy().to_lowercase();
            self.passed_over.add(name, text.split('.').skip(1).any(|it| it.ends_with("xml")));
        }
    }

    /// Tells of the files that were passed over in `folder`.
    pub fn warning(&self, folder: &Path) -> Option<String> {
        let example = self.passed_over.example()?;
        let name = example.file_name().unwrap_or_default().to_string_lossy();
        let ending = name.find('.').map_or("", |at| &name[at..]);
        let depth = if example.iter().count() > 1 { "**/" } else { "" };
        let folder = shown(&folder.to_string_lossy());
        let glob = format!("{}/{depth}*{ending}", Pattern::escape(folder.trim_end_matches('/')));
        Some(format!(
            "{}: a folder stands for the .xml files directly in it; to read others, give a glob such as {}",
            self.passed_over.summary()?,
            quoted(&glob),
        ))
    }
}

/// The documents that a glob or a folder stands for. Gives `None` for any other path.
pub(super) fn expand(path: &Path, stores: &Stores) -> Result<Option<ExpandedPath>> {
    let cannot_read = Error::cannot("read", path.display());
    let found = match stores.find(path) {
        Some(remote) => remote.and_then(|remote| in_store(&remote)),
        None => on_disk(path),
    };
    match found.map_err(&cannot_read)? {
        Some(found) if found.documents.is_empty() => {
            let reason = match found.warning(path) {
                Some(others) => format!("it holds no .xml file; {others}"),
                None if path.to_string_lossy().contains(WILDCARDS) => "no file matches it".into(),
                None => "it holds no .xml file".into(),
            };
            Err(cannot_read(io::Error::new(io::ErrorKind::NotFound, reason)))
        }
        found => Ok(found),
    }
}

fn on_disk(path: &Path) -> io::Result<Option<ExpandedPath>> {
    let mut expansion = ExpandedPath::default();
    let mut paths: Vec<PathBuf> = match path.to_str() {
        _ if path.is_dir() => {
            let entries = path.read_dir()?.map(|entry| Ok(entry?.path()));
            let entries = entries.collect::<io::Result<Vec<_>>>()?.into_iter();
            let (wanted, others): (_, Vec<_>) =
                entries.partition(|entry| is_xml(entry) && !entry.is_dir());
            others.iter().for_each(|other| pass_over_all(other, path, &mut expansion));
            wanted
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
        FoundDocument::local(path.clone())
            .map_err(|error| io::Error::new(error.kind(), format!("{}: {error}", path.display())))
    };
    expansion.documents = paths.into_iter().map(find).collect::<io::Result<_>>()?;
    Ok(Some(expansion))
}

/// Counts all files at `path` as passed over. A link to a folder counts as one, and so does a
/// folder that cannot be read.
fn pass_over_all(path: &Path, top: &Path, expansion: &mut ExpandedPath) {
    let is_hidden = path.file_name().unwrap_or_default().as_encoded_bytes().starts_with(b".");
    match path.read_dir().ok().filter(|_| !is_hidden && !path.is_symlink()) {
        Some(entries) => {
            entries.flatten().for_each(|in_it| pass_over_all(&in_it.path(), top, expansion))
        }
        None => expansion.pass_over(path.strip_prefix(top).unwrap_or(path)),
    }
}

fn in_store(remote: &Remote) -> io::Result<Option<ExpandedPath>> {
    let key = remote.key();
    let (folder, pattern) = match key.find(WILDCARDS) {
        _ if !remote.can_list() => return Ok(None),
        Some(_) if remote.clone().find().is_ok() => return Ok(None),
        Some(at) => (
            key[..at].rsplit_once('/').map_or("", |(folder, _)| folder),
            Some(Pattern::new(key).map_err(io::Error::other)?),
        ),
        None if key.is_empty() || key.ends_with('/') => (key, None),
        None => return Ok(None),
    };
    let mut expansion = ExpandedPath::default();
    for object in remote.with_key(folder).list()? {
        let name = object.remote.key_within(remote);
        match &pattern {
            Some(pattern) if !pattern.matches_with(object.remote.key(), OPTIONS) => {}
            None if name.contains('/') || !is_xml(name.as_ref()) => {
                expansion.pass_over(name.as_ref())
            }
            _ => expansion.documents.push(FoundDocument::remote(object)),
        }
    }
    Ok(Some(expansion))
}

/// Whether `path` is named like `a.xml` or `a.xml.gz`, and is not hidden.
fn is_xml(path: &Path) -> bool {
    let is_compressed = Compression::of_path(path) != Compression::None;
    let name = Path::new(
        if is_compressed { path.file_stem() } else { path.file_name() }.unwrap_or_default(),
    );
    name.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("xml"))
        && !name.as_os_str().as_encoded_bytes().starts_with(b".")
}
