//! The options that several commands share, and how they become the library's.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{ArgMatches, Args, ValueHint};
use slicesort_rules::Preset;

use crate::cli::choices::{Choices, INPUT_FORMATS};
use crate::cli::size;
use crate::{InputFormat, Options};

/// Of the 32 MiB that the command may take beyond `--memory`, how much it fills before it gives
/// memory back. The rest is for what becomes resident between two checks.
const RESIDENT_SLACK_BYTES: u64 = 22 << 20;

/// How a document is read and ordered.
#[derive(Debug, Args)]
pub struct DocumentArgs {
    /// A rule, such as 'employee => @ID number desc'. May be repeated
    #[arg(long, value_name = "RULE", help_heading = "Order")]
    by: Vec<String>,
    /// A file of rules, one a line; lines that start with # are comments
    #[arg(long, value_name = "FILE", help_heading = "Order", value_hint = ValueHint::FilePath)]
    rules: Vec<PathBuf>,
    /// The built-in rules for a format, after any others. `slicesort presets` shows them
    #[arg(long, value_name = "NAME", help_heading = "Order", ignore_case = true, value_parser = Preset::ALL.map(|preset| preset.name))]
    preset: Option<String>,
    /// Reorder only the first N levels below the root
    #[arg(long, value_name = "N", help_heading = "Order")]
    depth: Option<usize>,
    /// Sort mixed content too, moving text with the element after it
    #[arg(long, help_heading = "Order")]
    sort_mixed: bool,
    #[command(flatten)]
    reading: ReadingArgs,
}

/// How a document is read, where rules tell which sibling is which.
#[derive(Debug, Args)]
#[command(
    mut_arg("sort_mixed", |flag| flag.hide(true)),
    mut_arg("depth", |flag| flag.help("Take the subtrees below level N whole")),
    mut_arg("by", |flag| flag.help("A rule that tells which sibling is which, such as 'employee => @ID'. May be repeated"))
)]
pub struct IdentityArgs {
    #[command(flatten)]
    pub rules: DocumentArgs,
}

/// How a document is read.
#[derive(Debug, Args)]
pub struct ReadingArgs {
    /// Read this DTD in place of the external one that the document names
    #[arg(long, value_name = "FILE", help_heading = "Input", value_hint = ValueHint::FilePath)]
    dtd: Option<PathBuf>,
    /// Refuse elements nested deeper than this [default: 1024]
    #[arg(long, value_name = "N", help_heading = "Input")]
    max_depth: Option<usize>,
    /// Let entities expand to N times the input read so far [default: 10]
    #[arg(long, value_name = "N", help_heading = "Input")]
    max_expansion: Option<u64>,
    /// Sort subtrees up to this size on the spot; 0 is pure SliceSort [default: 64KiB]
    #[arg(long, value_name = "SIZE", help_heading = "Resources", value_parser = size::parse)]
    collapse: Option<u64>,
}

/// What kind of file an input is.
#[derive(Debug, Args)]
pub struct FormatArgs {
    /// What the input is [default: by its extension, or else xml]
    #[arg(long, value_name = "FORMAT", help_heading = "Input", value_parser = one_of(INPUT_FORMATS))]
    input_format: Option<InputFormat>,
}

/// How JSON and tables are read and ordered.
#[derive(Debug, Args)]
pub struct DataArgs {
    #[command(flatten)]
    format: FormatArgs,
    /// Also sort the members of JSON's objects by name, and a table's maps by key
    #[arg(long, help_heading = "Order")]
    sort_members: bool,
}

/// What a process may use.
#[derive(Debug, Args)]
pub struct ResourceArgs {
    /// The memory limit, from 32MiB [default: a quarter of the machine's, up to 2GiB]
    #[arg(long, value_name = "SIZE", help_heading = "Resources", value_parser = size::parse)]
    memory: Option<u64>,
    /// Worker threads [default: one for each core]
    #[arg(long, value_name = "N", help_heading = "Resources")]
    threads: Option<usize>,
    /// Where to spill what does not fit in memory [default: the system's temporary folder]
    #[arg(long, value_name = "DIR", help_heading = "Resources", value_hint = ValueHint::DirPath)]
    temp_dir: Option<PathBuf>,
}

/// What a job may use, and what it tells.
#[derive(Debug, Args)]
pub struct JobArgs {
    #[command(flatten)]
    resources: ResourceArgs,
    /// Afterwards, print the plans that ran, with their metrics
    #[arg(long, help_heading = "Messages")]
    explain: bool,
    /// Afterwards, print each phase's time, rows and spilled bytes
    #[arg(long, help_heading = "Messages")]
    pub stats: bool,
    /// Print no warnings and no progress bar
    #[arg(short, long, help_heading = "Messages")]
    pub quiet: bool,
}

impl DocumentArgs {
    /// Adds these flags to `options`. `matches` tells in what order `--by` and `--rules` were
    /// given, which is their precedence.
    pub fn apply(self, mut options: Options, matches: &ArgMatches) -> crate::Result<Options> {
        let places = |flag| matches.indices_of(flag).into_iter().flatten();
        let mut files = places("rules").zip(self.rules).peekable();
        for (place, rule) in places("by").zip(self.by) {
            while let Some((_, file)) = files.next_if(|(file_place, _)| *file_place < place) {
                options = options.rules(file)?;
            }
            options = options.by(rule);
        }
        options = files.try_fold(options, |options, (_, file)| options.rules(file))?;
        options = self.preset.iter().try_fold(options, |options, name| options.preset(name))?;
        options = set(options, self.depth, Options::depth);
        Ok(self.reading.apply(options).sort_mixed(self.sort_mixed))
    }
}

impl ReadingArgs {
    pub fn apply(self, mut options: Options) -> Options {
        options = set(options, self.dtd, Options::dtd);
        options = set(options, self.max_depth, Options::max_depth);
        options = set(options, self.max_expansion, Options::max_expansion);
        set(options, self.collapse, Options::collapse)
    }
}

impl FormatArgs {
    pub fn apply(self, options: Options) -> Options {
        set(options, self.input_format, Options::input_format)
    }
}

impl DataArgs {
    pub fn apply(self, options: Options) -> Options {
        self.format.apply(options).sort_members(self.sort_members)
    }
}

impl JobArgs {
    pub fn options(&self) -> Options {
        self.resources.options().explain(self.explain)
    }
}

impl ResourceArgs {
    pub fn options(&self) -> Options {
        let memory = self.memory.unwrap_or_else(crate::default_memory);
        slicesort_platform::limit_resident_memory(memory.saturating_add(RESIDENT_SLACK_BYTES));
        let mut options = Options::new().memory(memory).without_ignored_warning();
        options = set(options, self.threads, Options::threads);
        set(options, self.temp_dir.as_ref(), Options::temp_dir)
    }
}

/// A choice among the library's values, which know nothing of clap.
pub fn one_of<T: Copy + Send + Sync>(choices: Choices<T>) -> impl TypedValueParser<Value = T> {
    let chosen = |name: String| {
        choices.iter().find(|(known, _)| *known == name).map(|(_, value)| *value).ok_or("unknown")
    };
    PossibleValuesParser::new(choices.iter().map(|(name, _)| *name)).try_map(chosen)
}

pub fn set<T>(
    options: Options,
    value: Option<T>,
    setter: impl FnOnce(Options, T) -> Options,
) -> Options {
    match value {
        Some(value) => setter(options, value),
        None => options,
    }
}
