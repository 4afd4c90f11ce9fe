//! The merge of git's driver, as a job: `merge --base --like-git`.

use std::io::Read;

use slicesort_common::{human_size, printable, quoted};
use slicesort_compare::merge::Join;
use slicesort_engine::spill::Budget;
use slicesort_operators::Document;
use slicesort_threeway::{Dispute, MEMORY_PER_BYTE, Markers, OURS, THEIRS, Version};
use slicesort_xml::{Limits, decompressed, trim};

use crate::job::Job;
use crate::options::JobKind;
use crate::{Conflict, Error, ErrorKind, OnConflict, Options, Output, Report, Result};

/// Merges `ours` and `theirs` through their `base`, and writes the result even if it has conflicts.
pub(crate) fn merge(
    [ours, theirs, base]: [Document; 3],
    output: Output,
    options: &Options,
) -> Result<Report> {
    let mut job = Job::new(options, JobKind::Merge)?;
    options.merging(Join::ThreeWay)?;
    let (reading, budget) = (options.version_reading(job.budget)?, job.budget);
    let versions =
        [read_whole(base, budget)?, read_whole(ours, budget)?, read_whole(theirs, budget)?];
    let labels = versions.each_ref().map(|version| printable(&version.name));
    let merged = slicesort_threeway::merge(versions, &reading)
        .map_err(Error::cannot("merge", &labels[OURS]))?;

    let conflicts: Vec<_> =
        merged.draft.disputes().map(|dispute| conflict_of(dispute, &labels)).collect();
    options.merging.listener.0.iter().for_each(|listener| conflicts.iter().for_each(&**listener));
    let text = match options.merging.on_conflict {
        OnConflict::First => merged.draft.resolved(OURS),
        OnConflict::Last => merged.draft.resolved(THEIRS),
        _ => Markers { labels, ..Markers::default() }.apply(&merged.draft),
    };
    let shown = output.shown();
    output.write_all(&merged.encode(&text).map_err(Error::cannot("encode", &shown))?, budget)?;

    job.report.conflicts = conflicts.len() as u64;
    job.report
        .warnings
        .extend(merged.fault.map(|fault| format!("{fault}; the files are merged by their lines")));
    let summary = match conflicts.len() {
        0 => return Ok(job.finish()),
        1 => "1 conflict".to_owned(),
        count => format!("{count} conflicts"),
    };
    if options.merging.on_conflict == OnConflict::Error {
        let error = Error::new(ErrorKind::Conflict, format!("{summary}, marked in {shown}"));
        return Err(error.after(&job.report.warnings));
    }
    job.report.warnings.push(format!("--on-conflict has settled {summary}"));
    Ok(job.finish())
}

/// The most bytes that one version of a file may have, for a job that holds three.
pub(crate) fn max_version_bytes(budget: Budget) -> usize {
    budget.limit_bytes() / (3 * MEMORY_PER_BYTE)
}

/// All of `document`, decompressed.
pub(crate) fn read_whole(document: Document, budget: Budget) -> Result<Version> {
    let ((name, input), mut bytes, max_bytes) =
        (document.into_parts(), Vec::new(), max_version_bytes(budget));
    decompressed(input, &Limits::for_memory(budget.limit_bytes()))
        .and_then(|(content, _)| content.take(max_bytes as u64 + 1).read_to_end(&mut bytes))
        .map_err(Error::cannot("read", &name))?;
    if bytes.len() > max_bytes {
        let (name, most) = (printable(&name), human_size(max_bytes as u64));
        let message = format!(
            "{name} is longer than {most}, the most that is held whole with this memory; raise --memory"
        );
        return Err(Error::new(ErrorKind::Input, message));
    }
    Ok(Version { name, bytes })
}

/// The place of `dispute`, and what each side has there. `labels` name the base and the sides.
pub(crate) fn conflict_of(dispute: &Dispute, labels: &[String; 3]) -> Conflict {
    let [ours, theirs] = [OURS, THEIRS].map(|side| match trim(&dispute.texts[side]) {
        [] => format!("nothing in {}", labels[side]),
        text => format!("{} in {}", quoted(text), labels[side]),
    });
    let path = if dispute.path.is_empty() { "/" } else { &dispute.path };
    Conflict::new(path.to_owned(), format!("{ours}, {theirs}"))
}
