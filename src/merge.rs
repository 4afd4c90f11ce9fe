//! Merging documents, and applying a batch to one.

use slicesort_compare::merge::{Inputs, Join, Merged};
use slicesort_operators::{Document, ShredExec, StitchExec};

use crate::input::Delivery;
use crate::job::Job;
use crate::output::Sink;
use crate::{Error, ErrorKind, Input, OnConflict, Options, Output, Report, Result, Stage, input};

/// A compressor that takes more than one of so many shares of the memory waits until the merge is done.
const SINK_SHARES: usize = 16;

/// Writes the structural outer join of `inputs`, which may be globs or folders.
///
/// Elements that match unite their attributes and children. Differing values are an error of the
/// kind [`ErrorKind::Conflict`], unless [`Options::on_conflict`] picks a side.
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
pub fn merge<'a>(
    inputs: impl IntoIterator<Item = impl Into<Input>>,
    output: impl Into<Output<'a>>,
    options: &Options,
) -> Result<Report> {
    let Delivery { documents, warnings, .. } =
        input::open_all(inputs.into_iter().map(Into::into), &options.observer)?;
    let report = join(Join::Union, documents, output.into().for_xml("merge")?, options);
    report.map(|report| report.after(warnings))
}

/// Writes `ours` with the changes that `theirs` has made to `base`, deletions too.
pub fn merge_with_base<'a>(
    base: impl Into<Input>,
    ours: impl Into<Input>,
    theirs: impl Into<Input>,
    output: impl Into<Output<'a>>,
    options: &Options,
) -> Result<Report> {
    let (inputs, output) =
        ([ours.into(), theirs.into(), base.into()], output.into().for_xml("merge")?);
    join(Join::ThreeWay, input::open_each(inputs, &options.observer)?.into(), output, options)
}

/// Writes `document` with the inserts, changes and deletes of `batch`.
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
    let mut job = Job::new(options)?;
    let (comparison, merging) =
        (options.identity(options.given_rules()?, job.budget)?, options.merging(join)?);
    let mut sink = output.open(job.budget)?;
    let inputs =
        job.run(async |pipeline| Inputs::read(pipeline, documents, comparison, merging).await)?;
    let is_light = sink.memory_bytes() <= job.budget.memory_bytes() / SINK_SHARES;
    if sink.is_staged() && is_light && !inputs.may_need_sort() {
        merge_while_writing(inputs, merging.on_conflict, &mut sink, &mut job)?;
    } else {
        merge_and_write(inputs, merging.on_conflict, &mut sink, &mut job)?;
    }
    sink.commit()?;
    Ok(job.finish())
}

/// This saves spilling the result, where a conflict can still discard what has been written.
fn merge_while_writing(
    inputs: Inputs,
    on_conflict: OnConflict,
    sink: &mut Sink,
    job: &mut Job,
) -> Result<()> {
    job.options.observer.notify(Stage::Writing, 0, None);
    let mut merged = job.write_pieces(inputs.encoding(), None, sink, async |pipeline, emit| {
        let early = emit.clone();
        let mut merged =
            inputs.merge(pipeline, Some(Box::new(move |piece| early.send(piece)))).await?;
        if merged.conflict_count == 0 || on_conflict != OnConflict::Error {
            merged.write(pipeline, |piece| emit.send(piece)).await?;
        }
        Ok(merged)
    })?;
    report_conflicts(&mut merged, on_conflict, job)
}

fn merge_and_write(
    inputs: Inputs,
    on_conflict: OnConflict,
    sink: &mut Sink,
    job: &mut Job,
) -> Result<()> {
    let mut merged = job.run(async |pipeline| inputs.merge(pipeline, None).await)?;
    report_conflicts(&mut merged, on_conflict, job)?;
    let encoding = merged.encoding;
    if merged.needs_sort {
        let shred =
            ShredExec::new(merged.into_document("the merged document"), job.sorting_options()?);
        let (slices, findings) = job.run(async |pipeline| pipeline.shred(shred).await)?;
        let levels = job.sort_levels(slices, StitchExec::INPUT_COLUMNS)?;
        return job.write_xml(levels, encoding, Some(findings.text_bytes), sink);
    }
    job.options.observer.notify(Stage::Writing, 0, None);
    job.write_pieces(encoding, None, sink, async |pipeline, emit| {
        merged.write(pipeline, |piece| emit.send(piece)).await
    })
}

fn report_conflicts(merged: &mut Merged, on_conflict: OnConflict, job: &mut Job) -> Result<()> {
    job.report.warnings.append(&mut merged.warnings);
    let (count, listener) = (merged.conflict_count, &job.options.merging.listener);
    let Some(first) = merged.next_conflict().map_err(Error::of_plan)? else { return Ok(()) };
    if let Some(listener) = &listener.0 {
        listener(&first);
        while let Some(conflict) = merged.next_conflict().map_err(Error::of_plan)? {
            listener(&conflict);
        }
    }
    let summary = match count {
        1 => format!("1 conflict, at {}", first.path),
        _ => format!("{count} conflicts, the first at {}", first.path),
    };
    if on_conflict == OnConflict::Error {
        let message = format!("{summary}; nothing was written, and --on-conflict can pick a side");
        return Err(Error::new(ErrorKind::Conflict, message));
    }
    job.report.conflicts = count;
    job.report
        .warnings
        .push(format!("--on-conflict has settled {}", slicesort_common::printable(&summary)));
    Ok(())
}
