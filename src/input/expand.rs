//! Globs and folders, on disk and in object stores.

use std::io;
use std::path::{Path, PathBuf};

use glob::{MatchOptions, Pattern};
use slicesort_common::quoted;
use slicesort_operators::delivery::{is_archive_name, is_xml_name};

use super::FoundDocument;
use crate::remote::{Remote, Stores};
use crate::urls::shown;
use crate::{Error, InputFormat, Result};

pub(crate) const WILDCARDS: [char; 3] = ['*', '?', '['];
/// Globs match as they do in a shell.
const OPTIONS: MatchOptions = MatchOptions {
    case_sensitive: true,
    require_literal_separator: true,
    require_literal_leading_dot: true,
};

/// Which files a job takes from a folder.
#[derive(Clone, Copy, Default)]
pub(crate) struct Gathering {
    /// The job reads archives. A folder stands for those if it has no XML files, or `is_recursive`.
    pub takes_archives: bool,
    pub is_recursive: bool,
    /// It is no error if there are none.
    pub may_be_empty: bool,
    /// The job reads JSON and tables too. A folder stands for those if it has nothing else to read.
    pub takes_data: bool,
    /// A folder stands only for the files of this format.
    pub format: Option<InputFormat>,
}

impl Gathering {
    /// Which of the files that have these `names` within a folder it stands for.
    fn wants<'a>(self, names: impl Iterator<Item = &'a Path> + Clone) -> impl Fn(&Path) -> bool {
        let is_within = move |name: &Path| match self.is_recursive {
            true => !name
                .iter()
                .any(|part| part.as_encoded_bytes().starts_with(b".") || part == "__MACOSX"),
            false => name.iter().count() == 1,
        };
        let mut names = names.filter(move |name| is_within(name));
        let has_xml = names.clone().any(is_xml_name);
        let takes_archives = self.takes_archives && (self.is_recursive || !has_xml);
        let takes_data = self.takes_data
            && !has_xml
            && !names.clone().any(|name| takes_archives && is_archive_name(name));
        // A folder of tables often has JSON that only describes them.
        let is_table = |format: InputFormat| !format.is_json();
        let takes_tables = names.any(|name| InputFormat::of_name(name).is_some_and(is_table));
        move |name| {
            is_within(name)
                && match (
                    self.format.filter(|it| *it != InputFormat::Xml),
                    InputFormat::of_name(name),
                ) {
                    (Some(given), named) => {
                        named.is_some_and(|it| it == given || it.is_json() && given.is_json())
                    }
                    (None, Some(named)) if takes_data => is_table(named) == takes_tables,
                    (None, _) => is_xml_name(name) || takes_archives && is_archive_name(name),
                }
        }
    }
}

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
        let read =
            self.documents.first().and_then(|first| InputFormat::of_name(first.name.as_ref()));
        let kind = match read {
            None | Some(InputFormat::Xml) => ".xml",
            Some(format) if format.is_json() => "JSON",
            Some(_) => "Parquet or Arrow",
        };
        Some(format!(
            "{}: a folder stands for the {kind} files directly in it; to read others, give a glob such as {}",
            self.passed_over.summary()?,
            quoted(&glob),
        ))
    }
}

/// The documents that a glob or a folder stands for. Gives `None` for any other path.
pub(super) fn expand(
    path: &Path,
    gathering: Gathering,
    stores: &Stores,
) -> Result<Option<ExpandedPath>> {
    let cannot_read = Error::cannot("read", path.display());
    let found = match stores.find(path) {
        Some(remote) => remote.and_then(|remote| in_store(&remote, gathering)),
        None => on_disk(path, gathering),
    };
    match found.map_err(&cannot_read)? {
        Some(found) if found.documents.is_empty() && !gathering.may_be_empty => {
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

fn on_disk(path: &Path, gathering: Gathering) -> io::Result<Option<ExpandedPath>> {
    let mut expansion = ExpandedPath::default();
    let mut paths: Vec<PathBuf> = match path.to_str() {
        _ if path.is_dir() => {
            let mut names = Vec::new();
            list_all(path, Path::new(""), gathering, &mut names)?;
            let is_wanted = gathering.wants(names.iter().map(PathBuf::as_path));
            let (wanted, others): (Vec<_>, _) = names.iter().partition(|name| is_wanted(name));
            others.into_iter().for_each(|other| expansion.pass_over(other));
            wanted.into_iter().map(|name| path.join(name)).collect()
        }
        // A file's own name counts before what it would match as a pattern.
        Some(pattern) if pattern.contains(WILDCARDS) && !path.exists() => {
            // A mistyped or unmounted folder is no empty delivery.
            let fixed = pattern.split(WILDCARDS).next().and_then(|start| start.rsplit_once('/'));
            if let Some((folder, _)) =
                fixed.filter(|(folder, _)| gathering.may_be_empty && !folder.is_empty())
            {
                Path::new(folder).metadata()?;
            }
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

/// Adds the names of all files in the folder `within` the one at `top`, at any depth. A link to a
/// folder counts as one file, and so does a folder that cannot be read, unless its files are wanted.
fn list_all(
    top: &Path,
    within: &Path,
    gathering: Gathering,
    names: &mut Vec<PathBuf>,
) -> io::Result<()> {
    for entry in top.join(within).read_dir()? {
        let entry = entry?;
        let name = within.join(entry.file_name());
        if !entry.file_type()?.is_dir() || entry.file_name().as_encoded_bytes().starts_with(b".") {
            names.push(name);
        } else if let Err(error) = list_all(top, &name, gathering, names) {
            if gathering.is_recursive {
                return Err(io::Error::new(error.kind(), format!("{}: {error}", name.display())));
            }
            names.push(name);
        }
    }
    Ok(())
}

fn in_store(remote: &Remote, gathering: Gathering) -> io::Result<Option<ExpandedPath>> {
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
    let objects = remote.with_key(folder).list()?;
    let names: Vec<_> =
        objects.iter().map(|object| PathBuf::from(object.remote.key_within(remote))).collect();
    let is_wanted = gathering.wants(names.iter().map(PathBuf::as_path));
    for object in objects {
        let name = object.remote.key_within(remote);
        match &pattern {
            Some(pattern) if !pattern.matches_with(object.remote.key(), OPTIONS) => {}
            None if !is_wanted(name.as_ref()) => expansion.pass_over(name.as_ref()),
            _ => expansion.documents.push(FoundDocument::remote(object)),
        }
    }
    Ok(Some(expansion))
}
