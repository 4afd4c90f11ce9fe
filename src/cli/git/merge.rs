//! The merge driver.

use std::ffi::OsString;

use clap::ArgMatches;
use slicesort_common::printable;
use slicesort_threeway::{MarkerStyle, Markers, merge_lines};

use super::program::git;
use super::rules::{read_version, with_rules};
use crate::cli::args::DriverArgs;
use crate::cli::console::say;
use crate::cli::status::ExitStatus;
use crate::threeway::{conflict_of, max_version_bytes};
use crate::{Error, Output};

/// What a git before 2.44 leaves in place of the labels.
const UNEXPANDED_LABELS: [&str; 3] = ["%S", "%X", "%Y"];

pub fn merge(args: DriverArgs, matches: &ArgMatches) -> Result<ExitStatus, Error> {
    let (name, labels) = (printable(&args.path.to_string_lossy()), labels_of(&args.labels));
    let [base, ours, theirs] =
        [(&args.base, &labels[0]), (&args.ours, &labels[1]), (&args.theirs, &labels[2])]
            .map(|(file, label)| read_version(file, &format!("{name} in {label}")));
    let versions = [base?, ours?, theirs?];
    let options = args.document.rules.apply(args.job.options(), matches)?;
    // The conflicts of the bases of a criss-cross merge are nothing that the user can settle.
    let is_quiet = args.job.quiet || labels[1].starts_with("Temporary merge branch");
    let (options, tell) = (with_rules(options, &args.path, &versions), |message: String| {
        if !is_quiet {
            say(format_args!("slicesort: {message}"));
        }
    });

    let budget = options.budget()?;
    let merged = match versions
        .iter()
        .all(|version| version.bytes.len() <= max_version_bytes(budget))
    {
        true => slicesort_threeway::merge(versions, &options.version_reading(budget)?),
        false => {
            tell(format!(
                "warning: {name} is merged by its lines, since --memory is too little for its structure"
            ));
            merge_lines(&versions)
        }
    };
    let merged = match merged {
        Ok(merged) => merged,
        // As git does for a binary file, ours stays, and the file is in conflict.
        Err(error) if error.kind() == std::io::ErrorKind::InvalidData => {
            tell(format!("conflict: {}; our version is left", printable(&error.to_string())));
            return Ok(ExitStatus::Different);
        }
        Err(error) => return Err(Error::cannot("merge", &name)(error)),
    };

    let is_clean = merged.draft.is_clean();
    let style = if is_clean { MarkerStyle::default() } else { configured_style() };
    let markers = Markers { style, size: args.marker_size.into(), labels };
    let result =
        merged.encode(&markers.apply(&merged.draft)).map_err(Error::cannot("encode", &name))?;
    Output::file(&args.ours).write_all(&result, budget)?;
    match &merged.fault {
        Some(fault) if !is_clean => tell(format!("{name} is merged by its lines: {fault}")),
        _ => merged.draft.disputes().for_each(|dispute| {
            tell(format!("conflict: {name}: {}", conflict_of(dispute, &markers.labels)));
        }),
    }
    Ok(if is_clean { ExitStatus::Done } else { ExitStatus::Different })
}

/// The labels of the base, ours and theirs: the `given` ones, where git has put any.
fn labels_of(given: &[OsString]) -> [String; 3] {
    let mut labels = Markers::default().labels;
    for ((label, given), unexpanded) in labels.iter_mut().zip(given).zip(UNEXPANDED_LABELS) {
        if !given.is_empty() && given != unexpanded {
            *label = printable(&given.to_string_lossy());
        }
    }
    labels
}

/// The user's `merge.conflictStyle`. Git exits with 1 if there is none.
fn configured_style() -> MarkerStyle {
    match git(&["config", "--get", "merge.conflictStyle"]).as_deref() {
        Ok("diff3") => MarkerStyle::Diff3,
        Ok("zdiff3") => MarkerStyle::ZealousDiff3,
        _ => MarkerStyle::Merge,
    }
}
