//! The arguments as they are typed, and their help.

use std::path::PathBuf;

use clap::{ArgMatches, Args, Parser, Subcommand, ValueHint};
use slicesort::Options;

use crate::{allocator, size};

const EXAMPLES: &str = "\
Examples:
  slicesort sort in.xml -o out.xml
  slicesort sort dump.xml.gz -o sorted.xml.zst --by 'article => @key' --memory 512MiB
  slicesort sort --check config/*.xml
  slicesort shred in.xml -o slices && slicesort stitch slices -o again.xml

Exit status: 0 done, 1 --check found disorder, 2 error.";

const SORT_EXAMPLES: &str = "\
Rules:
  [PATTERN =>] KEY [MODIFIER]..., ...    or    PATTERN => keep
  Patterns   a   a/b   /a/b   a//b   *   p:a   {uri}a   a[@k='v']
  Keys       @a   b/c   b/@a   b[2]   b[@k='v']/c   .   ../@a   name()   local-name()   text()
             attributes()   fields()   nodes()   height()   size()   count(P)   sum(P)   min(P)   max(P)
  Modifiers  number   number(',')   date   date('%d.%m.%Y')   natural   nocase   collate 'de'
             order('x','y')   asc   desc   nulls first
  The first rule that matches an element governs it. Ties keep their input order.
  Without a rule: name(), attributes(), text(), fields()

Examples:
  slicesort sort in.xml -o out.xml
  slicesort sort staff.xml --by 'employee => @ID number desc, name/last'
  slicesort sort pom.xml --in-place --by '/project/build/step => keep' --by 'name(), @id'
  slicesort sort --check --rules order.rules config/*.xml
  zcat dump.xml.gz | slicesort sort - --by '@id' --depth 1 --memory 1GiB -o sorted.xml.zst

Exit status: 0 done, 1 --check found disorder, 2 error.";

const SHRED_EXAMPLES: &str = "\
Examples:
  slicesort shred in.xml -o slices --by 'name(), @id'
  duckdb -c \"SELECT level, count(*) FROM 'slices/*.parquet' GROUP BY ALL\"";

const STITCH_EXAMPLES: &str = "\
Examples:
  slicesort stitch slices -o again.xml";

const COMPLETIONS_EXAMPLES: &str = "\
Examples:
  slicesort completions bash > ~/.local/share/bash-completion/completions/slicesort
  slicesort completions fish > ~/.config/fish/completions/slicesort.fish";

/// Sorts XML that is larger than memory. The output is the input's bytes in another order.
#[derive(Debug, Parser)]
#[command(name = "slicesort", version, after_help = EXAMPLES)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Sort the elements of a document
    #[command(after_help = SORT_EXAMPLES)]
    Sort(SortArgs),
    /// Write a document as one Parquet table per level
    #[command(after_help = SHRED_EXAMPLES)]
    Shred(ShredArgs),
    /// Write the document that a slice folder holds
    #[command(after_help = STITCH_EXAMPLES)]
    Stitch(StitchArgs),
    /// Print a completion script for a shell
    #[command(after_help = COMPLETIONS_EXAMPLES)]
    Completions {
        /// The shell to complete in
        shell: clap_complete::Shell,
    },
}

#[derive(Debug, Args)]
pub struct SortArgs {
    /// The document, or - for standard input. --check and --in-place take several
    #[arg(value_name = "IN", required = true, value_hint = ValueHint::FilePath)]
    pub inputs: Vec<PathBuf>,
    /// Write here instead of to standard output; .gz, .zst, .bz2 and .xz compress
    #[arg(short, long, value_name = "OUT", value_hint = ValueHint::FilePath)]
    pub output: Option<PathBuf>,
    /// Write nothing, and exit with 1 if sorting would change anything
    #[arg(long, conflicts_with_all = ["output", "in_place"])]
    pub check: bool,
    /// Replace each file that is not sorted, keeping its permissions
    #[arg(long, conflicts_with = "output")]
    pub in_place: bool,
    #[command(flatten)]
    pub document: DocumentArgs,
    #[command(flatten)]
    pub job: JobArgs,
}

#[derive(Debug, Args)]
pub struct ShredArgs {
    /// The document, or - for standard input
    #[arg(value_name = "IN", value_hint = ValueHint::FilePath)]
    pub input: PathBuf,
    /// The folder to write: new, empty, or an earlier slice folder
    #[arg(short, long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub output: PathBuf,
    /// Write each level's rows in sorted order
    #[arg(long)]
    pub sorted: bool,
    #[command(flatten)]
    pub document: DocumentArgs,
    #[command(flatten)]
    pub job: JobArgs,
}

#[derive(Debug, Args)]
pub struct StitchArgs {
    /// A folder that `slicesort shred` wrote
    #[arg(value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub folder: PathBuf,
    /// Write here instead of to standard output; .gz, .zst, .bz2 and .xz compress
    #[arg(short, long, value_name = "OUT", value_hint = ValueHint::FilePath)]
    pub output: Option<PathBuf>,
    #[command(flatten)]
    pub job: JobArgs,
}

/// How a document is read and ordered.
#[derive(Debug, Args)]
pub struct DocumentArgs {
    /// A rule, such as 'employee => @ID number desc'. May be repeated
    #[arg(long, value_name = "RULE", help_heading = "Order")]
    by: Vec<String>,
    /// A file of rules, one a line; lines that start with # are comments
    #[arg(long, value_name = "FILE", help_heading = "Order", value_hint = ValueHint::FilePath)]
    rules: Vec<PathBuf>,
    /// Reorder only the first N levels below the root
    #[arg(long, value_name = "N", help_heading = "Order")]
    depth: Option<usize>,
    /// Sort mixed content too, moving text with the element after it
    #[arg(long, help_heading = "Order")]
    sort_mixed: bool,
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

/// What a job may use, and what it tells.
#[derive(Debug, Args)]
pub struct JobArgs {
    /// The memory limit, from 32MiB [default: a quarter of the machine's, up to 2GiB]
    #[arg(long, value_name = "SIZE", help_heading = "Resources", value_parser = size::parse)]
    memory: Option<u64>,
    /// Worker threads [default: one for each core]
    #[arg(long, value_name = "N", help_heading = "Resources")]
    threads: Option<usize>,
    /// Where to spill what does not fit in memory [default: the system's temporary folder]
    #[arg(long, value_name = "DIR", help_heading = "Resources", value_hint = ValueHint::DirPath)]
    temp_dir: Option<PathBuf>,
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
    /// `matches` tells in what order `--by` and `--rules` were given, which is their precedence.
    pub fn apply(self, mut options: Options, matches: &ArgMatches) -> slicesort::Result<Options> {
        let places = |flag| matches.indices_of(flag).into_iter().flatten();
        let mut files = places("rules").zip(self.rules).peekable();
        for (place, rule) in places("by").zip(self.by) {
            while let Some((_, file)) = files.next_if(|(file_place, _)| *file_place < place) {
                options = options.rules(file)?;
            }
            options = options.by(rule);
        }
        options = files.try_fold(options, |options, (_, file)| options.rules(file))?;
        options = set(options, self.depth, Options::depth);
        options = set(options, self.dtd, Options::dtd);
        options = set(options, self.max_depth, Options::max_depth);
        options = set(options, self.max_expansion, Options::max_expansion);
        Ok(set(options, self.collapse, Options::collapse).sort_mixed(self.sort_mixed))
    }
}

impl JobArgs {
    pub fn options(&self) -> Options {
        let memory = self.memory.unwrap_or_else(slicesort::default_memory);
        allocator::hold_to(memory);
        let mut options = Options::new().memory(memory).explain(self.explain);
        options = set(options, self.threads, Options::threads);
        set(options, self.temp_dir.as_ref(), Options::temp_dir)
    }
}

fn set<T>(
    options: Options,
    value: Option<T>,
    setter: impl FnOnce(Options, T) -> Options,
) -> Options {
    match value {
        Some(value) => setter(options, value),
        None => options,
    }
}
