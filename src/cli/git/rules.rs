//! The rules of a file that git has handed over.

use std::fs;
use std::path::Path;

use slicesort_rules::Preset;
use slicesort_threeway::Version;
use slicesort_xml::{Limits, Tag};

use crate::cli::config::Configs;
use crate::cli::console::say;
use crate::{Error, Options, Result};

/// The version that is in `file`. Messages call it `name`.
pub fn read_version(file: &Path, name: &str) -> Result<Version> {
    let bytes = fs::read(file).map_err(Error::cannot("read", file.display()))?;
    Ok(Version { name: name.into(), bytes })
}

/// `options` with the rules of the file at `path`: those given, or else those of `slicesort.toml`, or
/// else the preset that fits one of its `versions`.
pub fn with_rules(options: Options, path: &Path, versions: &[Version]) -> Options {
    // The file may be in conflict itself, and that must not stop the merge of others.
    let configured = Configs::default().apply(options.clone(), path).unwrap_or_else(|error| {
        say(format_args!("slicesort: warning: {error}; going on without that file"));
        options
    });
    or_preset(configured, path, versions)
}

/// `options`, with the preset that fits a version of the file at `path` unless they have rules.
pub fn or_preset(options: Options, path: &Path, versions: &[Version]) -> Options {
    let preset_of = |version: &Version| {
        let root = version.root_tag(Limits::for_memory(crate::memory::MIN_BYTES as usize))?;
        Preset::of_file(&path.to_string_lossy(), Tag::of_markup(&root).name(), &root)
    };
    let preset = versions.iter().filter(|_| !options.has_rules()).find_map(preset_of);
    preset.into_iter().fold(options, Options::with_preset)
}
