//! The inputs of an export, which may be listed in a file, and be members of archives.

use std::io::Read;
use std::path::{Path, PathBuf};

use glob::Pattern;
use slicesort_common::quoted;
use slicesort_operators::delivery::is_archive_name;

use super::{ExpandedInputs, Gathering, Input, gather};
use crate::{Error, Options, Result};

/// Expands `inputs`, and those of `--files-from` after them. A job that `takes_data` reads more than XML.
pub(crate) fn open_delivery(
    inputs: impl Iterator<Item = Input>,
    takes_data: bool,
    options: &Options,
) -> Result<ExpandedInputs> {
    let gathering = Gathering {
        takes_archives: true,
        is_recursive: options.load.recursive,
        may_be_empty: options.has_schema(),
        takes_data: takes_data && options.input_format.is_none() && !options.has_schema(),
        format: options.input_format.filter(|_| takes_data),
    };
    let listed =
        options.load.files_from.as_deref().map(|file| listed_in(file, options)).transpose()?;
    let mut expanded = gather(
        inputs.chain(listed.into_iter().flatten().map(Input::file)),
        gathering,
        &options.observer,
    )?;
    expanded.paths.extend(options.load.files_from.clone());
    Ok(expanded)
}

/// The paths that `file` lists, one on each line.
pub(crate) fn listed_in(file: &Path, options: &Options) -> Result<Vec<String>> {
    let input = if file == Path::new("-") { Input::stdin() } else { Input::file(file) };
    let ((name, mut bytes), mut list) = (
        input
            .open(&Options::new().interrupt(options.observer.interrupt.clone()).observer)?
            .into_parts(),
        String::new(),
    );
    bytes.read_to_string(&mut list).map_err(Error::cannot("read the --files-from", name))?;
    let lines = list
        .trim_start_matches('\u{feff}')
        .split(['\n', '\r', '\0'])
        .filter(|line| !line.trim().is_empty());
    // A name may really have spaces at its ends.
    Ok(lines
        .map(|line| {
            if Path::new(line).exists() { line } else { line.trim().trim_matches('"') }.to_owned()
        })
        .collect())
}

/// Divides an input such as `x.zip/**/*.xml` into the archive and the pattern of its members.
pub(super) fn split_members(input: Input) -> Result<(Input, Option<Box<Pattern>>)> {
    let Some(path) = input.path().and_then(Path::to_str).filter(|path| !Path::new(path).exists())
    else {
        return Ok((input, None));
    };
    let mut cuts = path.match_indices('/').map(|(at, _)| (&path[..at], &path[at + 1..]));
    // A host may be called `x.zip` too.
    let is_archive = |start: &str| {
        is_archive_name(start.as_ref())
            && !Path::new(start).is_dir()
            && start.split_once("://").is_none_or(|(_, rest)| rest.contains('/'))
    };
    let Some((archive, members)) = cuts.find(|(start, rest)| is_archive(start) && !rest.is_empty())
    else {
        return Ok((input, None));
    };
    let members = Pattern::new(members).map_err(|error| {
        Error::usage(format!("in the members {}, {}", quoted(members), error.msg))
    })?;
    Ok((Input::file(PathBuf::from(archive)).in_stores(input.stores), Some(members.into())))
}
