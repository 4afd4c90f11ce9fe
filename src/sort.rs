//! Sorting a document, checking its order, and sorting it in place.

use std::path::Path;
use std::{fs, io};

use slicesort_compare::{Canonical, Comparison};
use slicesort_operators::{Document, ShredFindings, Slices, StitchExec};
use slicesort_xml::Encoding;

use crate::cluster::Connection;
use crate::job::{Job, ShredInput};
use crate::options::JobKind;
use crate::output::{OutputFile, Sink};
use crate::{Error, ErrorKind, Input, Location, Options, Output, Report, Result, remote};

/// Writes `input` to `output` with its elements sorted.
///
/// Without a rule in `options`, the rule is `name(), attributes(), text(), fields()`.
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
    if let Some(connection) = Connection::of(options)? {
        let report = connection.sort(input.into(), output.into().for_xml("sort")?, options)?;
        return Ok(report.after(options.ignored_warning(JobKind::Sort)));
    }
    let (input, mut job) = (input.into(), Job::new(options, kind_of(options))?);
    let source = SortInput::open(&job, input)?;
    let mut sink = output.into().for_xml("sort")?.open(job.budget)?;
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
    match SortInput::open(&job, input.into())? {
        SortInput::Moved(opened) => job.inspect(opened)?,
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

    let read = SortInput::open(&job, Input::file(path))?.read(&mut job, true)?;
    let compression = match &read {
        ReadInput::Slices(_, findings) if findings.disorder.is_none() => return Ok(job.finish()),
        ReadInput::Slices(_, findings) => findings.compression,
        ReadInput::Canonical { form, .. } => form.compression,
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
}

enum ReadInput {
    Slices(Slices, Box<ShredFindings>),
    /// The canonical form. `compared` is the input's name, if the form is to be compared with the
    /// input.
    Canonical {
        form: Canonical,
        compared: Option<String>,
    },
}

impl SortInput {
    fn open(job: &Job, input: Input) -> Result<Self> {
        if !job.options.comparing.canonical {
            return job.open(input, job.sorting_options()?).map(Self::Moved);
        }
        let (name, comparison) = (input.name().to_owned(), job.options.comparison(job.budget)?);
        Ok(Self::Rewritten {
            name,
            document: input.open(&job.options.observer)?,
            comparison: comparison.into(),
        })
    }

    /// Reads the input. Telling whether the canonical form differs from it costs time, so that is
    /// done only if the caller `compares`.
    fn read(self, job: &mut Job, compares: bool) -> Result<ReadInput> {
        match self {
            Self::Moved(opened) => job
                .shred_to_sort(opened)
                .map(|(slices, findings)| ReadInput::Slices(slices, findings.into())),
            Self::Rewritten { name, document, comparison } => {
                let mut form = job.run(async |pipeline| {
                    Canonical::prepare(pipeline, document, *comparison, compares).await
                })?;
                job.report.warnings.append(&mut form.warnings);
                Ok(ReadInput::Canonical { form, compared: compares.then_some(name) })
            }
        }
    }
}

impl ReadInput {
    fn write(self, job: &mut Job, sink: &mut Sink) -> Result<()> {
        match self {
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
