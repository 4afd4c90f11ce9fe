//! Showing files and their changes to git. A file that is not well formed is shown too, since an
//! error would end `git log`.

use std::ffi::OsString;
use std::path::Path;
use std::{env, slice};

use slicesort_common::printable;
use slicesort_threeway::Version;

use super::rules::{or_preset, read_version, with_rules};
use crate::cli::config::{Configs, Entry};
use crate::cli::console::print;
use crate::cli::line_diff::unified_diff;
use crate::cli::status::ExitStatus;
use crate::{DiffFormat, Error, Input, InputFormat, Options, Output};

/// Prints the canonical form of `file`.
pub fn textconv(file: &Path) -> Result<ExitStatus, Error> {
    let version = read_version(file, &file.to_string_lossy())?;
    // Git hands over a copy that has only the file's name, and both sides must get the same rules.
    let name = Path::new(file.file_name().unwrap_or_default());
    let config = env::current_dir().ok().and_then(|top| Configs::default().of_folder(&top).ok()?);
    let with_entry = |options: Options, fits: fn(&Entry, &Path) -> bool| {
        let mut entries = config.iter().flat_map(|config| &config.entries);
        let entry = entries.find(|entry| !options.has_rules() && fits(entry, name));
        entry.into_iter().fold(options, |options, entry| entry.apply(options))
    };
    // A glob for some folder is only a guess here, so the file's own preset goes before it.
    let options =
        or_preset(with_entry(content_options(), Entry::names), name, slice::from_ref(&version));
    let options = with_entry(options, Entry::may_name).canonical(true);

    let mut canonical = Vec::new();
    let sorted = crate::sort(input_of(&version), Output::writer(&mut canonical), &options);
    print(if sorted.is_ok() { &canonical } else { &version.bytes }).map(|()| ExitStatus::Done)
}

/// Prints the changes to the file at `path`. `sides` are what git says of its old and its new version.
pub fn diff(path: &Path, sides: &[OsString]) -> Result<ExitStatus, Error> {
    let name = printable(&path.to_string_lossy());
    let [old, _, _, new, _, _, renamed @ ..] = sides else {
        return print(format!("* Unmerged path {name}\n").as_bytes()).map(|()| ExitStatus::Done);
    };
    let new_name = renamed.first().map_or(name.clone(), |path| printable(&path.to_string_lossy()));
    let [old, new] =
        [(old, format!("a/{name}")), (new, format!("b/{new_name}"))].map(|(file, name)| {
            match file == "/dev/null" {
                true => Ok(Version { name: "/dev/null".into(), bytes: Vec::new() }),
                false => read_version(Path::new(file), &name),
            }
        });
    let versions = [old?, new?];
    let options = with_rules(content_options(), path, &versions).diff_format(DiffFormat::Text);

    let mut changes = Vec::new();
    let [old, new] = versions.each_ref().map(input_of);
    if crate::diff(old, new, Output::writer(&mut changes), &options).is_err() {
        changes = unified_diff(versions, &options.version_reading(options.budget()?)?);
    }
    let header = format!("slicesort diff a/{name} b/{new_name}\n");
    print(&[header.as_bytes(), &changes].concat()).map(|()| ExitStatus::Done)
}

fn content_options() -> Options {
    Options::new().input_format(InputFormat::Xml).comments(true)
}

fn input_of(version: &Version) -> Input {
    Input::bytes(&*version.name, version.bytes.clone())
}
