//! `slicesort.toml`, which gives the files of a project their rules.

use std::collections::HashMap;
use std::path::{self, Path, PathBuf};
use std::rc::Rc;
use std::{fs, io};

use ignore::WalkBuilder;
use ignore::gitignore::{Gitignore, GitignoreBuilder};
use serde::Deserialize;
use slicesort_common::{Position, printable};
use slicesort_rules::{Preset, Rules, rule_lines};
use toml::Spanned;

use super::operands::is_dash;
use crate::options::preset_named;
use crate::urls::is_url;
use crate::{Error, ErrorKind, Options, Result};

const FILE_NAME: &str = "slicesort.toml";

/// The file as it is written.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ConfigFile {
    #[serde(default)]
    files: Vec<Spanned<Table>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
    glob: Texts,
    preset: Option<String>,
    rules: Option<Texts>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a string, or a list of strings")]
enum Texts {
    One(String),
    Many(Vec<String>),
}

impl Texts {
    fn into_vec(self) -> Vec<String> {
        match self {
            Self::One(text) => vec![text],
            Self::Many(texts) => texts,
        }
    }
}

/// One `slicesort.toml`.
pub struct Config {
    pub folder: PathBuf,
    pub entries: Vec<Entry>,
}

/// The rules of the files that some globs match.
pub struct Entry {
    /// The globs that do not start with `!`.
    pub globs: Vec<String>,
    included: Gitignore,
    /// The globs that start with `!`.
    excluded: Gitignore,
    preset: Option<Preset>,
    rules: Vec<String>,
}

impl Entry {
    fn of(table: Table) -> Result<Self, String> {
        let texts = table.rules.map_or(Vec::new(), Texts::into_vec);
        let rules: Vec<_> = texts
            .iter()
            .flat_map(|text| rule_lines(text))
            .map(|(line, _)| line.to_owned())
            .collect();
        if table.preset.is_none() && rules.is_empty() {
            return Err("these files need a `preset`, `rules` or both".to_owned());
        }
        Rules::parse(&rules).map_err(|error| error.to_string())?;
        let preset = table
            .preset
            .as_deref()
            .map(preset_named)
            .transpose()
            .map_err(|error| error.to_string())?;
        let (mut globs, mut exceptions) = (Vec::new(), Vec::new());
        for glob in table.glob.into_vec() {
            match glob.strip_prefix('!') {
                Some(exception) => exceptions.push(anchored(exception)),
                None => globs.push(anchored(&glob)),
            }
        }
        let [included, excluded] = [&globs, &exceptions].map(|globs| {
            matcher_of(globs.iter().map(String::as_str)).map_err(|error| error.to_string())
        });
        Ok(Self { globs, included: included?, excluded: excluded?, preset, rules })
    }

    /// Adds the entry's rules to `options`.
    pub fn apply(&self, options: Options) -> Options {
        self.preset
            .into_iter()
            .fold(self.rules.iter().fold(options, Options::by), Options::with_preset)
    }

    /// Whether the globs name the file at `path`, or a folder that it is in.
    pub fn names(&self, path: &Path) -> bool {
        let matches =
            |globs: &Gitignore| globs.matched_path_or_any_parents(path, false).is_ignore();
        matches(&self.included) && !matches(&self.excluded)
    }

    /// Whether a glob may match a file of this `name`, in some folder.
    pub fn may_name(&self, name: &Path) -> bool {
        let last_steps = self.globs.iter().filter_map(|glob| glob.rsplit('/').next());
        matcher_of(last_steps).is_ok_and(|matcher| matcher.matched(name, false).is_ignore())
    }
}

/// `glob` with `/` in place of a leading `./`, which git's patterns do not know.
fn anchored(glob: &str) -> String {
    glob.strip_prefix("./").map_or_else(|| glob.to_owned(), |rest| format!("/{rest}"))
}

fn matcher_of<'a>(mut globs: impl Iterator<Item = &'a str>) -> Result<Gitignore, ignore::Error> {
    let mut builder = GitignoreBuilder::new("");
    globs.try_for_each(|glob| builder.add_line(None, glob).map(drop))?;
    builder.build()
}

impl Config {
    fn read(folder: &Path) -> Result<Option<Self>> {
        let path = folder.join(FILE_NAME);
        if !path.is_file() {
            return Ok(None);
        }
        let text = fs::read_to_string(&path).map_err(Error::cannot("read", path.display()))?;
        let refuse = |offset: usize, cause: &str| {
            let (name, position) =
                (path.display(), Position::START.after(&text.as_bytes()[..offset]));
            Error::new(ErrorKind::Rule, printable(&format!("{name}:{position}: {cause}")))
        };
        let file: ConfigFile = toml::from_str(&text).map_err(|error| {
            let cause = error
                .message()
                .replace("expected a sequence", "expected `[[files]]`, in double brackets");
            refuse(error.span().map_or(0, |span| span.start), &cause)
        })?;
        let entries = file.files.into_iter().map(|table| {
            let start = table.span().start;
            Entry::of(table.into_inner()).map_err(|cause| refuse(start, &cause))
        });
        Ok(Some(Self { folder: folder.to_owned(), entries: entries.collect::<Result<_>>()? }))
    }

    /// The first entry that names the file at this absolute `path`.
    fn entry_of(&self, path: &Path) -> Option<&Entry> {
        let path = path.strip_prefix(&self.folder).ok()?;
        self.entries.iter().find(|entry| entry.names(path))
    }
}

/// The nearest `slicesort.toml` of each folder that has been asked for.
#[derive(Default)]
pub struct Configs(HashMap<PathBuf, Option<Rc<Config>>>);

impl Configs {
    /// The `slicesort.toml` in this absolute `folder`, or in the nearest above it.
    pub fn of_folder(&mut self, folder: &Path) -> Result<Option<Rc<Config>>> {
        if let Some(known) = self.0.get(folder) {
            return Ok(known.clone());
        }
        let config = match (Config::read(folder)?, folder.parent()) {
            (None, Some(parent)) => self.of_folder(parent)?,
            (own, _) => own.map(Rc::new),
        };
        self.0.insert(folder.to_owned(), config.clone());
        Ok(config)
    }

    /// Adds the rules of the file at `path` to `options`, unless those have rules already.
    pub fn apply(&mut self, options: Options, path: &Path) -> Result<Options> {
        if options.has_rules() {
            return Ok(options);
        }
        Ok(self.with_entry(path, |entry| entry.apply(options.clone()))?.unwrap_or(options))
    }

    /// The files that `inputs` stand for. A folder stands for those in it that are named, and that git
    /// does not ignore. With `are_all_named`, a file that is not named is left out too.
    pub fn files_of(&mut self, inputs: &[PathBuf], are_all_named: bool) -> Result<Vec<PathBuf>> {
        let mut files = Vec::new();
        for input in inputs {
            if input.is_dir() {
                files.append(&mut self.files_in(input)?);
            } else if !are_all_named || self.with_entry(input, |_| ())?.is_some() {
                files.push(input.clone());
            }
        }
        Ok(files)
    }

    fn files_in(&mut self, folder: &Path) -> Result<Vec<PathBuf>> {
        let (mut walk, mut files) = (WalkBuilder::new(folder), Vec::new());
        walk.hidden(false).ignore(false).filter_entry(|entry| entry.file_name() != ".git");
        for entry in walk.sort_by_file_name(Ord::cmp).build() {
            let entry = entry.map_err(|error| {
                Error::cannot("read", folder.display())(io::Error::other(error))
            })?;
            let path = entry.path().strip_prefix(".").unwrap_or(entry.path());
            if entry.file_type().is_some_and(|kind| kind.is_file())
                && self.with_entry(path, |_| ())?.is_some()
            {
                files.push(path.to_owned());
            }
        }
        if files.is_empty() {
            let name = printable(&folder.to_string_lossy());
            return Err(Error::usage(format!(
                "{name} is a folder, and no {FILE_NAME} names a file in it"
            )));
        }
        Ok(files)
    }

    /// What `read` makes of the entry that names the file at `path`, if one does.
    fn with_entry<T>(&mut self, path: &Path, read: impl FnOnce(&Entry) -> T) -> Result<Option<T>> {
        let is_local = !is_dash(path) && !is_url(path);
        let absolute = path::absolute(path).ok().filter(|_| is_local);
        let Some((folder, name)) =
            absolute.as_ref().and_then(|path| path.parent().zip(path.file_name()))
        else {
            return Ok(None);
        };
        // A merge may name a file whose folder is not there yet.
        let folder = folder.canonicalize().unwrap_or_else(|_| folder.to_owned());
        Ok(self
            .of_folder(&folder)?
            .and_then(|config| config.entry_of(&folder.join(name)).map(read)))
    }
}
