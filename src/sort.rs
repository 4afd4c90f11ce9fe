//! Sorting a document, checking its order, and sorting it in place.

use std::path::Path;
use std::{fs, io};

use slicesort_compare::{Canonical, Comparison};
use slicesort_operators::data::DataComparison;
use slicesort_operators::data::json::JsonInput;
use slicesort_operators::{Document, ShredFindings, Slices, StitchExec};
use slicesort_xml::Encoding;

use crate::cluster::Connection;
use crate::data::{self, DataSort};
use crate::job::{Job, ShredInput};
use crate::options::JobKind;
use crate::output::{OutputFile, Sink};
use crate::{
    Error, ErrorKind, Input, InputFormat, Location, Options, Output, Report, Result, remote,
};

/// Writes `input` to `output` with its elements sorted.
///
/// Without a rule in `options`, the rule for XML is `name(), attributes(), text(), fields()`, and JSON's
/// members are sorted by name. JSON, Parquet and Arrow are told by their [`InputFormat`].
///
/// # Errors
///
/// [`Input`](crate::ErrorKind::Input) if a document is ill formed or past a limit, or holds a value
/// that a key cannot read. It can also fail [as any job can](crate::Error#how-any-job-fails).
pub fn sort<'a>(
    input: impl Into<Input>,
    output: impl Into<Output<'a>>,
    options: &Options,
) -> Result<Report> {
    let (input, output) = (input.into(), output.into());
    if let Some(connection) = Connection::of(options)? {
        if options
            .input_format
            .or(input.path().and_then(InputFormat::of_name))
            .is_some_and(|it| it != InputFormat::Xml)
        {
            data::refuse_cluster(options)?;
        }
        let report = connection.sort(input, output.for_xml("sort")?, options)?;
        return Ok(report.after(options.ignored_warning(JobKind::Sort)));
    }
    let mut job = Job::new(options, kind_of(options))?;
    let source = SortInput::open(&mut job, input, Some(&output))?;
    let mut sink = output.open(job.budget)?;
    source.read(&mut job, false)?.write(&mut job, &mut sink)?;
    sink.commit()?;
    Ok(job.finish())
}

/// Finds out whether [`sort`] would change `input`, which [`Report::disorder`] then tells.
///
/// It writes nothing, and takes one pass unless the form is to be canonical.
///
/// # Errors
///
/// [`Input`](crate::ErrorKind::Input) if a document is ill formed or past a limit, or holds a value
/// that a key cannot read. Disorder is no error. It can also fail [as any job
/// can](crate::Error#how-any-job-fails).
pub fn check(input: impl Into<Input>, options: &Options) -> Result<Report> {
    let mut job = Job::new(options, kind_of(options))?;
    match SortInput::open(&mut job, input.into(), None)? {
        SortInput::Moved(opened) => job.inspect(opened)?,
        SortInput::Data(data) => data.check(&mut job)?,
        rewritten => {
            let mut nowhere = Sink::stream("nothing", Box::new(io::sink()))?;
            rewritten.read(&mut job, true)?.write(&mut job, &mut nowhere)?;
        }
    }
    Ok(job.finish())
}

/// Replaces the file at `path` by its sorted form, unless it is sorted already.
///
/// The file keeps its permissions and its compression. At every moment it is whole.
///
/// # Errors
///
/// [`Input`](crate::ErrorKind::Input) as for [`sort`], and if the file changes meanwhile.
/// [`Usage`](crate::ErrorKind::Usage) if `path` is a URL, and [`Io`](crate::ErrorKind::Io) if it is
/// no regular file. It can also fail [as any job can](crate::Error#how-any-job-fails).
pub fn sort_in_place(path: impl AsRef<Path>, options: &Options) -> Result<Report> {
    let (path, mut job) = (path.as_ref(), Job::new(options, kind_of(options))?);
    job.sorting_options()?;
    remote::refuse(path, "--in-place")?;
    let metadata = || fs::metadata(path).map_err(Error::cannot("read", path.display()));
    let before = metadata()?;
    if !before.is_file() {
        let message = format!("cannot sort {} in place: it is not a regular file", path.display());
        return Err(Error::new(ErrorKind::Io(io::ErrorKind::InvalidInput), message));
    }

    let read = SortInput::open(&mut job, Input::file(path), None)?.read(&mut job, true)?;
    let compression = match &read {
        ReadInput::Slices(_, findings) if findings.disorder.is_none() => return Ok(job.finish()),
        ReadInput::Slices(_, findings) => findings.compression,
        ReadInput::Canonical { form, .. } => form.compression,
        ReadInput::Data(data) => match data.compression_unless_sorted() {
            Some(compression) => compression,
            None => return Ok(job.finish()),
        },
    };
    let mut sink =
        Sink::file(&path.display().to_string(), compression, OutputFile::local(path), job.budget)?;
    read.write(&mut job, &mut sink)?;
    if job.report.disorder.is_some() {
        let after = metadata()?;
        if (after.len(), after.modified().ok()) != (before.len(), before.modified().ok()) {
            let message = format!(
                "{} was changed while it was being sorted, and is left as it is",
                path.display()
            );
            return Err(Error::new(ErrorKind::Input, message));
        }
        sink.commit()?;
    }
    Ok(job.finish())
}

fn kind_of(options: &Options) -> JobKind {
    if options.comparing.canonical { JobKind::CanonicalSort } else { JobKind::Sort }
}

/// An input that is open: to have its bytes moved, or to be rewritten in the canonical form.
enum SortInput {
    Moved(ShredInput),
    Rewritten { name: String, document: Document, comparison: Box<Comparison> },
    Data(Box<DataSort>),
    RewrittenJson(JsonInput, DataComparison),
}

enum ReadInput {
    Slices(Slices, Box<ShredFindings>),
    Data(Box<DataSort>),
    /// The canonical form. `compared` is the input's name, if the form is to be compared with the
    /// input.
    Canonical {
        form: Canonical,
        compared: Option<String>,
    },
}

impl SortInput {
    /// Opens `input`, and refuses an `output` whose name promises another kind of file.
    fn open(job: &mut Job, input: Input, output: Option<&Output>) -> Result<Self> {
        let (options, name, is_canonical) =
            (job.options, input.name().to_owned(), job.options.comparing.canonical);
        let shredding = job.sorting_options()?;
        let comparison = is_canonical.then(|| options.comparison(job.budget)).transpose()?;
        let mut document = input.open(&options.observer)?;
        let format = InputFormat::of(&mut document, options.input_format)?;
        output.map_or(Ok(()), |output| output.refuse_unless(format, "sort"))?;
        match (format, comparison) {
            (InputFormat::Xml, None) => Ok(Self::Moved(ShredInput::new(document, shredding))),
            (InputFormat::Xml, Some(comparison)) => {
                Ok(Self::Rewritten { name, document, comparison: comparison.into() })
            }
            (_, None) => {
                DataSort::open(job, document, format, output).map(|data| Self::Data(data.into()))
            }
            _ if format.is_json() => Ok(Self::RewrittenJson(
                format.json(document),
                options.data_comparison(JobKind::CanonicalSort, job.budget)?,
            )),
            _ => Err(Error::usage(
                "a table has no spelling to make canonical; --by '* => .' sorts all of it by content",
            )),
        }
    }

    /// Reads the input. Telling whether the canonical form differs from it costs time, so that is
    /// done only if the caller `compares`.
    fn read(self, job: &mut Job, compares: bool) -> Result<ReadInput> {
        match self {
            Self::Moved(opened) => job
                .shred_to_sort(opened)
                .map(|(slices, findings)| ReadInput::Slices(slices, findings.into())),
            Self::Data(data) => data.read(job).map(|read| ReadInput::Data(read.into())),
            Self::Rewritten { name, document, comparison } => {
                let form = job.run(async |pipeline| {
                    Canonical::prepare(pipeline, document, *comparison, compares).await
                })?;
                Ok(ReadInput::canonical(job, form, compares.then_some(name)))
            }
            Self::RewrittenJson(input, comparison) => {
                let name = input.document.name().to_string();
                let form = job
                    .run(async |pipeline| Canonical::of_json(pipeline, input, comparison).await)?;
                Ok(ReadInput::canonical(job, form, compares.then_some(name)))
            }
        }
    }
}

impl ReadInput {
    fn canonical(job: &mut Job, mut form: Canonical, compared: Option<String>) -> Self {
        job.report.warnings.append(&mut form.warnings);
        Self::Canonical { form, compared }
    }

    fn write(self, job: &mut Job, sink: &mut Sink) -> Result<()> {
        match self {
            Self::Data(data) => data.write(job, sink),
            Self::Slices(slices, findings) => {
                let levels = job.sort_levels(slices, StitchExec::INPUT_COLUMNS)?;
                job.write_xml(levels, findings.encoding, Some(findings.text_bytes), sink)
            }
            Self::Canonical { form, compared } => {
                let is_unchanged =
                    job.write_pieces(Encoding::UTF_8, None, sink, async |pipeline, emit| {
                        form.write(pipeline, |piece| emit.send(piece)).await
                    })?;
                let changed = compared.filter(|_| !is_unchanged);
                job.report.disorder = changed.map(|file| Location { file, line: 1, column: None });
                Ok(())
            }
        }
    }
}
