//! Merging documents, and applying a batch to one.

use arrow::array::AsArray;
use futures::{StreamExt, TryStreamExt, stream};
use slicesort_compare::merge::{Join, MergeExec};
use slicesort_operators::Document;
use slicesort_xml::Encoding;

use crate::input::ExpandedInputs;
use crate::job::Job;
use crate::options::JobKind;
use crate::{Input, Options, Output, Report, Result, Stage, input, threeway};

/// A compressor that takes more than one of so many shares of the memory waits until the merge is done.
const SINK_SHARES: usize = 16;

/// Writes the structural outer join of `inputs`, which may be globs or folders.
///
/// Elements that match unite their attributes and children. Differing values are an error of the
/// kind [`ErrorKind::Conflict`](crate::ErrorKind::Conflict), unless [`Options::on_conflict`] picks a side.
///
/// ```
/// use slicesort::{Input, Options, Output};
///
/// let people = Input::bytes("people.xml", "<staff><e id='7'><name>Ada</name></e></staff>");
/// let pay = Input::bytes("pay.xml", "<staff><e id='7'><pay>90</pay></e></staff>");
/// let mut xml = Vec::new();
/// slicesort::merge([people, pay], Output::writer(&mut xml), &Options::new().by("e => @id"))?;
/// assert_eq!(xml, b"<staff><e id='7'><name>Ada</name><pay>90</pay></e></staff>");
/// # Ok::<(), slicesort::Error>(())
/// ```
///
/// # Errors
///
/// [`Conflict`](crate::ErrorKind::Conflict) if the inputs disagree.
/// [`Input`](crate::ErrorKind::Input) if a document is ill formed or past a limit, or holds a value
/// that a key cannot read. It can also fail [as any job can](crate::Error#how-any-job-fails).
pub fn merge<'a>(
    inputs: impl IntoIterator<Item = impl Into<Input>>,
    output: impl Into<Output<'a>>,
    options: &Options,
) -> Result<Report> {
    let ExpandedInputs { documents, warnings, .. } =
        input::open_all(inputs.into_iter().map(Into::into), &options.observer)?;
    let report = join(Join::Union, documents, output.into().for_xml("merge")?, options);
    report.map(|report| report.after(warnings))
}

/// Writes `ours` with the changes that `theirs` has made to `base`, deletions too.
///
/// # Errors
///
/// [`Conflict`](crate::ErrorKind::Conflict) if both sides have changed one thing differently. With
/// [`Options::like_git`] the output is then written all the same, with the conflicts marked.
/// [`Input`](crate::ErrorKind::Input) if a document is ill formed or past a limit, or holds a value
/// that a key cannot read. It can also fail [as any job can](crate::Error#how-any-job-fails).
pub fn merge_with_base<'a>(
    base: impl Into<Input>,
    ours: impl Into<Input>,
    theirs: impl Into<Input>,
    output: impl Into<Output<'a>>,
    options: &Options,
) -> Result<Report> {
    let (inputs, output) =
        ([ours.into(), theirs.into(), base.into()], output.into().for_xml("merge")?);
    let documents = input::open_each(inputs, &options.observer)?;
    match options.merging.like_git {
        true => threeway::merge(documents, output, options),
        false => join(Join::ThreeWay, documents.into(), output, options),
    }
}

/// Writes `document` with the inserts, changes and deletes of `batch`.
///
/// # Errors
///
/// [`Input`](crate::ErrorKind::Input) if a document is ill formed or past a limit, or `batch`
/// cannot be applied. [`Usage`](crate::ErrorKind::Usage) if the output is the batch. It can also
/// fail [as any job can](crate::Error#how-any-job-fails).
pub fn update<'a>(
    document: impl Into<Input>,
    batch: impl Into<Input>,
    output: impl Into<Output<'a>>,
    options: &Options,
) -> Result<Report> {
    let (inputs, output) = ([document.into(), batch.into()], output.into().for_xml("update")?);
    output.refuse_to_replace(&input::paths_of(&inputs[1..]))?;
    join(Join::Update, input::open_each(inputs, &options.observer)?.into(), output, options)
}

fn join(join: Join, documents: Vec<Document>, output: Output, options: &Options) -> Result<Report> {
    let mut job =
        Job::new(options, if join == Join::Update { JobKind::Update } else { JobKind::Merge })?;
    let (comparison, merging) =
        (options.identity(options.given_rules()?, job.budget)?, options.merging(join)?);
    let mut sink = output.open(job.budget)?;
    let is_light = sink.memory_bytes() <= job.budget.memory_bytes() / SINK_SHARES;
    let mut merge = MergeExec::new(documents, comparison, merging)
        .with_early_output(sink.is_staged() && is_light)
        .with_warnings(job.warnings());
    if let Some(listener) = options.merging.listener.0.clone() {
        merge = merge.with_conflict_listener(move |conflict| listener(conflict));
    }

    // The first piece settles the encoding, and until then the merge has the compressor's memory.
    // The rest is read under another runtime, which is safe since no task outlives that piece.
    let (first, rest) = job.run(async |pipeline| {
        let mut pieces = merge.start_in(pipeline)?;
        Ok((pieces.try_next().await?, pieces))
    })?;
    let encoding = merge.encoding().unwrap_or(Encoding::UTF_8);
    options.observer.notify(Stage::Writing, 0, merge.text_bytes());
    job.report.conflicts =
        job.write_pieces(encoding, merge.text_bytes(), &mut sink, async |pipeline, emit| {
            let mut pieces = stream::iter(first.map(Ok)).chain(rest);
            while let Some(piece) = pieces.try_next().await? {
                emit.send(piece.column(0).as_binary::<i32>().values().clone())?;
            }
            Ok(merge.finish_in(pipeline))
        })?;
    sink.commit()?;
    Ok(job.finish())
}
