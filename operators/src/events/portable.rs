//! The options of events, as they travel to the tasks of a cluster.

use std::sync::Arc;

use datafusion_common::{Result, plan_datafusion_err};
use serde::{Deserialize, Serialize};
use slicesort_engine::Failure;
use slicesort_rules::Rules;

use super::{DEFAULT_ROWS, EventName, EventOptions, NameTable};
use crate::delivery::InputTable;

/// An [`EventName`] in a form that serde takes.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct PortableName {
    is_attribute: bool,
    written: String,
    uri: String,
}

impl From<&EventName> for PortableName {
    fn from(EventName { is_attribute, written, uri }: &EventName) -> Self {
        Self { is_attribute: *is_attribute, written: written.to_string(), uri: uri.to_string() }
    }
}
/// What is a row, and what the numbers in events stand for. Every task of a job gets the same.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct PortableEventOptions {
    /// The pattern of the rows, unless it is [`DEFAULT_ROWS`].
    pub pattern: Option<String>,
    pub has_inner_rows: bool,
    /// The names of all inputs, by number.
    pub files: Vec<String>,
    /// The names that have their numbers already, by number.
    pub names: Vec<PortableName>,
}

impl PortableEventOptions {
    /// The options for a task whose first input has the number `first_file`.
    pub fn to_options(&self, first_file: usize) -> Result<Arc<EventOptions>> {
        let rows = Rules::of_pattern(self.pattern.as_deref().unwrap_or(DEFAULT_ROWS));
        let names = NameTable::default();
        number_all(&self.names, &names)?;
        let rows = rows.map_err(|error| plan_datafusion_err!("{error}"))?;
        let options = EventOptions::new(rows, InputTable::of(&self.files).into());
        let (first_file, has_inner_rows) = (first_file as u32, self.has_inner_rows);
        Ok(Arc::new(EventOptions { names, first_file, has_inner_rows, ..options }))
    }
}
/// Adds the `given` names of another process to `names`, and returns the number of each there.
pub(crate) fn number_all(given: &[PortableName], names: &NameTable) -> Result<Vec<u32>, Failure> {
    let number = |PortableName { is_attribute, written, uri }: &PortableName| {
        names.number(*is_attribute, written.as_bytes(), uri.as_bytes())
    };
    given.iter().map(number).collect()
}
