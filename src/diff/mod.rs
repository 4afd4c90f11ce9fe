//! Comparing two documents, and applying the changes.

mod print;

use std::sync::Arc;

use arrow::array::RecordBatch;
pub(crate) use print::summary;
use slicesort_compare::Patched;
use slicesort_compare::diff::{DiffExec, for_each_change};
use slicesort_operators::nested::{OutputPiece, WriteOptions};
use slicesort_operators::{Document, Pipeline};

use crate::job::{Emit, Job};
use crate::options::JobKind;
use crate::output::Sink;
use crate::{
    ChangeCounts, Codec, DiffFormat, Error, Format, Input, InputFormat, Options, Output, Report,
    Result, Stage, data, input,
};

/// Writes the changes that make `old` into `new`. [`Report::changes`] counts them.
///
/// ```
/// use slicesort::{Input, Options, Output};
///
/// let old = Input::bytes("old.xml", "<r><a id='1'>x</a><a id='2'>y</a></r>");
/// let new = Input::bytes("new.xml", "<r><a id='2'>z</a><a id='1'>x</a></r>");
/// let mut text = Vec::new();
/// let report = slicesort::diff(old, new, Output::writer(&mut text), &Options::new())?;
/// assert_eq!(report.changes.total(), 1);
/// assert_eq!(text, b"~ /r/a[@id='2']  \"y\" -> \"z\"\n");
/// # Ok::<(), slicesort::Error>(())
/// ```
///
/// # Errors
///
/// [`Input`](crate::ErrorKind::Input) if a document is ill formed or past a limit, or holds a value
/// that a key cannot read. [`Usage`](crate::ErrorKind::Usage) if the output is an input. A
/// difference is no error. It can also fail [as any job can](crate::Error#how-any-job-fails).
pub fn diff<'a>(
    old: impl Into<Input>,
    new: impl Into<Input>,
    output: impl Into<Output<'a>>,
    options: &Options,
) -> Result<Report> {
    let (inputs, output) = ([old.into(), new.into()], output.into());
    output.refuse_to_replace(&input::paths_of(&inputs))?;
    diff_documents(Job::new(options, JobKind::Diff)?, output, |_| {
        input::open_each(inputs, &options.observer)
    })
}

pub(crate) fn diff_documents(
    mut job: Job,
    output: Output,
    open: impl FnOnce(&mut Job) -> Result<[Document; 2]>,
) -> Result<Report> {
    let (comparison, format) =
        (job.options.comparison(job.budget)?, format_for(job.options, &output)?);
    let mut documents = open(&mut job)?;
    let (formats, [old, new]) = (data::formats_of(&mut documents, job.options)?, documents);
    let diff = match formats {
        None => DiffExec::new(old, new, comparison),
        Some(formats) => {
            let comparison = job.options.data_comparison(JobKind::Diff, job.budget)?;
            let inputs = [job.data_input(old, formats[0])?, job.data_input(new, formats[1])?];
            DiffExec::of_data(inputs, comparison, job.options.given_tolerance()?)
        }
    };
    let diff = Arc::new(diff.with_warnings(job.warnings()));

    let mut sink = output.open(job.budget)?;
    let _memory = job.reserve_output_memory(sink.memory_bytes());
    job.report.changes = match format {
        DiffFormat::Parquet => write_table(&mut job, &diff, &mut sink)?,
        _ => write_lines(&mut job, &diff, format, &mut sink)?,
    };
    sink.commit()?;
    Ok(job.finish())
}

/// Writes `old` with the `changes` that [`diff`] has written as JSON Lines or Parquet.
///
/// All that they do not touch keeps its bytes. If one does not fit, nothing is written.
///
/// # Errors
///
/// [`Input`](crate::ErrorKind::Input) if a document is ill formed or past a limit, or a change is
/// malformed or does not fit. [`Stored`](crate::ErrorKind::Stored) if a table of changes is
/// damaged. It can also fail [as any job can](crate::Error#how-any-job-fails).
pub fn patch<'a>(
    old: impl Into<Input>,
    changes: impl Into<Input>,
    output: impl Into<Output<'a>>,
    options: &Options,
) -> Result<Report> {
    let (inputs, output, mut job) =
        ([old.into(), changes.into()], output.into(), Job::new(options, JobKind::Patch)?);
    let (shredding, temp_dir) =
        (options.shredding(options.given_rules()?, job.budget)?, options.spill_folder()?);
    output.refuse_to_replace(&input::paths_of(&inputs[1..]))?;
    let [mut old, changes] = input::open_each(inputs, &options.observer)?;
    let format = InputFormat::of(&mut old, options.input_format)?;
    output.refuse_unless(format, "patch")?;
    let of_json = match format {
        InputFormat::Xml => None,
        _ if format.is_json() => Some(options.data_options(JobKind::Patch, job.budget)?),
        _ => {
            return Err(Error::usage(
                "patch changes XML and JSON; for a table, `diff --rows` lists the rows to replace",
            ));
        }
    };
    let mut sink = output.open(job.budget)?;
    let patched = job.run(async |pipeline| match of_json {
        None => Patched::prepare(pipeline, old, changes, shredding, temp_dir).await,
        Some(reading) => {
            Patched::of_json(pipeline, format.json(old), changes, reading, temp_dir).await
        }
    })?;
    job.report.changes = patched.counts;
    job.write_pieces(patched.encoding, None, &mut sink, async |pipeline, emit| {
        patched.write(pipeline, |piece| emit.send(piece)).await
    })?;
    sink.commit()?;
    Ok(job.finish())
}

fn format_for(options: &Options, output: &Output) -> Result<DiffFormat> {
    let format = match (options.comparing.format, options.table_format(output)) {
        (Some(DiffFormat::Summary), Some(_)) => {
            return Err(Error::usage("a summary is a line of text, not a table"));
        }
        (Some(format), _) => format,
        (None, Some(Format::JsonLines)) => DiffFormat::JsonLines,
        (None, Some(Format::Parquet)) => DiffFormat::Parquet,
        (None, Some(_)) => {
            return Err(Error::usage(
                "changes are written as text, JSON Lines or Parquet, not as Arrow",
            ));
        }
        (None, None) if output.extension().as_deref() == Some("json") => DiffFormat::JsonLines,
        (None, None) => DiffFormat::Text,
    };
    if format == DiffFormat::Parquet && output.is_compressed() {
        return Err(Error::usage("Parquet is compressed within, and cannot be as a whole"));
    }
    Ok(format)
}

fn write_lines(
    job: &mut Job,
    diff: &Arc<DiffExec>,
    format: DiffFormat,
    sink: &mut Sink,
) -> Result<ChangeCounts> {
    let (observer, mut lines, mut done_bytes) = (&job.options.observer, Vec::new(), 0);
    let run = async |pipeline: &mut Pipeline, emit: Emit<RecordBatch>| {
        diff.for_each_batch(pipeline, |batch| emit.send(batch)).await
    };
    let counts = job.stream(run, |batch| {
        lines.clear();
        for_each_change(&batch, |change| print::change(&change, format, &mut lines))
            .map_err(Error::of_plan)?;
        done_bytes += lines.len() as u64;
        observer.notify(Stage::Writing, done_bytes, None);
        sink.write(&lines)
    })?;
    if format == DiffFormat::Summary {
        sink.write(summary(counts).as_bytes())?;
    }
    Ok(counts)
}

fn write_table(job: &mut Job, diff: &Arc<DiffExec>, sink: &mut Sink) -> Result<ChangeCounts> {
    let options = WriteOptions {
        format: Format::Parquet,
        codec: Codec::default(),
        row_group_bytes: None,
        max_file_bytes: None,
    };
    let run = async |pipeline: &mut Pipeline, emit: Emit<OutputPiece>| {
        diff.write(pipeline, options, |piece| emit.send(piece)).await
    };
    job.stream(
        run,
        |piece| if let OutputPiece::Bytes(bytes) = piece { sink.write(&bytes) } else { Ok(()) },
    )
}
