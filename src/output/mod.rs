//! Where a result goes.

mod disk;
mod file_set;
mod hidden_folder;
mod locked;
mod moves;
mod next_state;
mod output_file;
mod parts;
mod sink;
mod staged_file;
mod staged_folder;

use std::fmt;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

pub(crate) use disk::{is_pipe, is_stream, names_in, parent_of};
pub(crate) use file_set::FileSet;
pub(crate) use hidden_folder::HiddenFolder;
pub(crate) use locked::Locked;
pub(crate) use moves::is_content;
pub(crate) use next_state::NextState;
pub(crate) use output_file::OutputFile;
pub(crate) use parts::{PartFolder, Parts};
pub(crate) use sink::{Sink, compress};
use slicesort_engine::spill::Budget;
use slicesort_xml::Compression;
pub(crate) use staged_folder::StagedFolder;

use crate::remote::Stores;
use crate::urls::without_secrets;
use crate::{Error, Format, InputFormat, Result};

/// What kind of folder an output is.
#[derive(Clone, Copy)]
pub(crate) struct FolderKind {
    /// The file that says what the folder holds.
    pub manifest: Option<&'static str>,
    /// Whether the files that have these paths within a folder are all of an earlier output, which may
    /// be replaced.
    pub is_replaceable: fn(&[String]) -> bool,
    /// The folder reaches the disk even if it replaces nothing, since its input may be thrown away.
    pub is_durable: bool,
}

/// Where to write a result.
///
/// Paths convert into outputs, so `"out.xml"` or `"s3://bucket/out.xml"` will do wherever one is taken.
pub struct Output<'a> {
    target: OutputTarget<'a>,
    stores: Stores,
}

enum OutputTarget<'a> {
    Path(PathBuf),
    Stdout,
    Writer(Box<dyn Write + 'a>),
}

impl<'a> Output<'a> {
    /// The file at `path`, or the object that it names if it is a URL. It appears whole or not at all.
    ///
    /// It is compressed if its name ends in `.gz`, `.zst`, `.bz2` or `.xz`.
    pub fn file(path: impl Into<PathBuf>) -> Self {
        Self::to(OutputTarget::Path(path.into()))
    }

    /// The process's standard output.
    pub fn stdout() -> Self {
        Self::to(OutputTarget::Stdout)
    }

    /// Any writer. It is written to on the calling thread, and may have had a part if the job fails.
    pub fn writer(writer: impl Write + 'a) -> Self {
        Self::to(OutputTarget::Writer(Box::new(writer)))
    }

    /// Writes `bytes` as the whole output. The command line writes its lists with this.
    pub(crate) fn write_all(self, bytes: &[u8], budget: Budget) -> Result<()> {
        let mut sink = self.open(budget)?;
        sink.write(bytes).and_then(|()| sink.commit())
    }

    /// Refuses a file in an archive or a store, which it could replace or be cleared away with.
    pub(crate) fn outside(self, folder: &Path, kind: &str) -> Result<Self> {
        let real = |path: &Path| path.canonicalize().or_else(|_| parent_of(path).canonicalize());
        let is_inside = |path: &&Path| {
            real(path)
                .ok()
                .zip(folder.canonicalize().ok())
                .is_some_and(|(path, folder)| path.starts_with(folder))
        };
        match self.name().filter(is_inside) {
            Some(path) => Err(Error::usage(format!(
                "{} is inside the {kind}; choose another output",
                path.display()
            ))),
            None => Ok(self),
        }
    }

    fn to(target: OutputTarget<'a>) -> Self {
        Self { target, stores: Stores::default() }
    }

    pub(crate) fn in_stores(self, stores: Stores) -> Self {
        Self { stores, ..self }
    }

    pub(crate) fn is_stdout(&self) -> bool {
        matches!(self.target, OutputTarget::Stdout)
    }

    pub(crate) fn name(&self) -> Option<&Path> {
        if let OutputTarget::Path(path) = &self.target { Some(path) } else { None }
    }

    /// The output's name as a report has it.
    pub(crate) fn shown(&self) -> String {
        self.name().map_or("-".to_owned(), |path| without_secrets(&path.to_string_lossy()))
    }

    pub(crate) fn compression(&self) -> Compression {
        self.name().map_or(Compression::None, Compression::of_path)
    }

    pub(crate) fn is_compressed(&self) -> bool {
        self.compression() != Compression::None
    }

    /// The name's extension before that of any compression, in lower case.
    pub(crate) fn extension(&self) -> Option<String> {
        let path = self.name()?;
        let path = if self.is_compressed() { Path::new(path.file_stem()?) } else { path };
        path.extension()?.to_ascii_lowercase().into_string().ok()
    }

    /// The format of a table that the name asks for.
    pub(crate) fn table_format(&self) -> Option<Format> {
        match &*self.extension()? {
            "parquet" | "pq" => Some(Format::Parquet),
            "arrow" | "feather" | "ipc" => Some(Format::Arrow),
            "arrows" => Some(Format::ArrowStream),
            "jsonl" | "ndjson" => Some(Format::JsonLines),
            _ => None,
        }
    }

    /// Refuses to write XML under a name that promises a table.
    pub(crate) fn for_xml(self, command: &str) -> Result<Self> {
        self.refuse_unless(InputFormat::Xml, command).map(|()| self)
    }

    /// Refuses to write what was read as `format` under a name that promises another kind of file.
    pub(crate) fn refuse_unless(&self, format: InputFormat, command: &str) -> Result<()> {
        let Some(path) = self.name() else { return Ok(()) };
        let (named, is_csv) =
            (InputFormat::of_name(path), self.extension().as_deref() == Some("csv"));
        let is_other =
            |named: InputFormat| named == InputFormat::Xml || named.is_json() != format.is_json();
        let kind = match format {
            InputFormat::Xml if self.table_format().is_some() => "XML",
            _ if format == InputFormat::Xml || !is_csv && !named.is_some_and(is_other) => {
                return Ok(());
            }
            _ => "the kind of file that it reads",
        };
        Err(Error::usage(format!(
            "{command} writes {kind}; for {}, use `slicesort export`",
            path.display()
        )))
    }

    /// Refuses an output that is one of `inputs`. Only a result such as a sorted document can stand
    /// in for its input.
    pub(crate) fn refuse_to_replace(&self, inputs: &[PathBuf]) -> Result<()> {
        match self.name().filter(|path| {
            inputs.iter().any(|input| input == path || disk::is_same_file(input, path))
        }) {
            Some(path) => Err(Error::usage(format!(
                "{} is an input, and would be lost; choose another output",
                path.display()
            ))),
            None => Ok(()),
        }
    }

    pub(crate) fn open(self, budget: Budget) -> Result<Sink<'a>> {
        let compression = self.compression();
        self.open_as(budget, compression)
    }

    /// Opens the output. A file gets `compression`, whatever its name asks for.
    pub(crate) fn open_as(self, budget: Budget, compression: Compression) -> Result<Sink<'a>> {
        match self.target {
            OutputTarget::Writer(writer) => Sink::stream("the output", writer),
            OutputTarget::Stdout => {
                // `Stdout` itself would look for line ends in all that passes through it.
                let stdout =
                    io::stdout().flush().and_then(|()| io::stdout().as_fd().try_clone_to_owned());
                let stdout =
                    File::from(stdout.map_err(Error::cannot("write", "to standard output"))?);
                Sink::stream("to standard output", Box::new(stdout))
            }
            OutputTarget::Path(path) => {
                let file = OutputFile::at(&path, &self.stores, budget);
                Sink::file(&path.display().to_string(), compression, file, budget)
            }
        }
    }
}

impl<P: AsRef<Path>> From<P> for Output<'_> {
    fn from(path: P) -> Self {
        Self::file(path.as_ref())
    }
}

impl fmt::Debug for Output<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.target {
            OutputTarget::Path(path) => {
                f.debug_tuple("Output").field(&without_secrets(&path.to_string_lossy())).finish()
            }
            OutputTarget::Stdout => f.write_str("Output(stdout)"),
            OutputTarget::Writer(_) => f.write_str("Output(writer)"),
        }
    }
}
