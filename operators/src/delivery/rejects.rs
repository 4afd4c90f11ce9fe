//! The documents that were left out, as JSON Lines.

use std::sync::Arc;

use datafusion_common::{DataFusionError, Result};
use parking_lot::Mutex;
use slicesort_common::printable;
use slicesort_engine::Failure;
use slicesort_engine::spill::Scratch;

use crate::Document;
use crate::document::ByteTable;

/// Why one document was left out.
#[derive(Debug, serde::Serialize)]
pub(super) struct Reject {
    #[serde(serialize_with = "as_text")]
    pub file: Arc<str>,
    line: Option<u64>,
    column: Option<u64>,
    error: String,
}

fn as_text<S: serde::Serializer>(text: &str, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(text)
}

impl Reject {
    /// What `error` says of a document of `file`. An error that is not the document's fault, such as
    /// a full disk, is passed on.
    pub fn of(error: DataFusionError, file: &Arc<str>) -> Result<Self> {
        let DataFusionError::External(inner) = &error else { return Err(error) };
        let (line, column, message) = match inner.downcast_ref() {
            Some(Failure::Input(input)) if input.io_kind.is_none() => {
                let mut input = input.clone();
                input.show_hint();
                (
                    input.position.map(|at| at.line),
                    input.position.map(|at| at.column),
                    input.message,
                )
            }
            Some(Failure::UnfitAt { line, message, .. }) => (Some(*line), None, message.clone()),
            Some(Failure::Unfit(message)) => (None, None, message.clone()),
            _ => return Err(error),
        };
        Ok(Self { file: Arc::clone(file), line, column, error: message })
    }

    fn describe(&self) -> String {
        let place =
            [self.line, self.column].into_iter().flatten().map(|number| format!(":{number}"));
        format!("{}{}: {}", printable(&self.file), place.collect::<String>(), self.error)
    }
}

/// The documents of one reading that have been left out so far.
#[derive(Debug, Default)]
pub struct Rejects(Mutex<RejectLog>);

#[derive(Debug, Default)]
struct RejectLog {
    count: u64,
    first: Option<String>,
    /// A line for each. The scratch space is kept for reading them after the job.
    lines: Option<(ByteTable, Arc<Scratch>)>,
}

impl Rejects {
    /// Adds `reject`, and fails if that makes more than `max_errors`.
    pub(super) fn add(
        &self,
        reject: &Reject,
        max_errors: Option<u64>,
        scratch: &Arc<Scratch>,
    ) -> Result<()> {
        let log = &mut *self.0.lock();
        log.count += 1;
        log.first.get_or_insert_with(|| reject.describe());
        let (lines, _) =
            log.lines.get_or_insert_with(|| (ByteTable::new("the rejects"), Arc::clone(scratch)));
        let line = serde_json::to_string(reject).expect("text and numbers are JSON") + "\n";
        lines.push(line.as_bytes(), scratch)?;
        match max_errors.filter(|max| log.count > *max) {
            Some(max) => Err(Failure::Unfit(format!(
                "{}; that makes more bad documents than --max-errors {max} allows",
                reject.describe()
            ))
            .into()),
            None => Ok(()),
        }
    }

    /// How many documents have been left out.
    pub fn count(&self) -> u64 {
        self.0.lock().count
    }

    /// The warning about them, if there are any.
    pub(crate) fn warning(&self) -> Option<String> {
        let RejectLog { count, first, .. } = &*self.0.lock();
        first.as_ref().map(|first| match count {
            1 => format!("1 bad document was skipped: {first}"),
            _ => format!(
                "{count} bad documents were skipped, which --rejects FILE lists; the first: {first}"
            ),
        })
    }

    /// Takes the JSON Lines, in pieces.
    pub fn take_lines(&self) -> Result<impl Iterator<Item = Result<Vec<u8>>> + use<>> {
        let lines = self.0.lock().lines.take().map(|(lines, scratch)| lines.finish(&scratch));
        Ok(lines.transpose()?.into_iter().flat_map(Document::pieces_of))
    }
}
