//! What an export has found in each of its inputs.

use super::Export;
use crate::delivery::InputRecord;
use crate::nested::warnings;

/// What one input of an export has given.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct InputReport {
    /// The input's name. That of an archive's member starts with the archive's.
    pub name: String,
    /// How many rows it has given.
    pub rows: u64,
    /// How many of its values are in the rescue column.
    pub rescued_values: u64,
    /// How many of its documents have been left out as bad.
    pub rejected: u64,
    /// What there is to say about this input alone.
    pub warnings: Vec<String>,
}

impl InputReport {
    /// The report on the input called `name`, before it has given anything.
    #[doc(hidden)]
    pub fn of(name: &str) -> Self {
        Self { name: name.to_owned(), ..Self::default() }
    }
}

impl Export {
    /// What each input of the last reading has given.
    pub fn input_reports(&self) -> Vec<InputReport> {
        let report = |InputRecord { name, rows, rescued_values, rejected, repairs, .. }| {
            let counts = [
                ("bad documents that were skipped", rejected),
                ("values in the rescue column", rescued_values),
            ];
            let counted = counts
                .into_iter()
                .filter(|(_, count)| *count > 0)
                .map(|(what, count)| format!("{what}: {count}"));
            let no_row = (rows == 0 && rejected == 0).then(|| "the input gave no row".to_owned());
            let warnings = counted.chain(warnings::of_repairs(repairs)).chain(no_row).collect();
            InputReport { name: name.to_string(), rows, rescued_values, rejected, warnings }
        };
        self.inputs.records().into_iter().map(report).collect()
    }

    /// Whether the last reading has had an archive among its sources.
    pub fn has_read_archive(&self) -> bool {
        self.inputs.has_archive()
    }
}
