//! The meaning of events' numbers, as it travels to the tasks of a cluster.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};

use datafusion_common::{Result, plan_datafusion_err};
use serde::{Deserialize, Serialize};
use slicesort_engine::Failure;
use slicesort_rules::Rules;

use super::{DEFAULT_ROWS, EventOptions, NameTable};

/// Whether it is an attribute's, how it is written, and its namespace.
pub(crate) type PortableName = (bool, String, String);

/// What the numbers in events stand for, and what is a row.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct PortableEventOptions {
    pub pattern: Option<String>,
    pub files: Vec<String>,
    pub names: Vec<PortableName>,
}

impl PortableEventOptions {
    pub fn events(&self, first_file: usize) -> Result<Arc<EventOptions>> {
        let rows = Rules::of_pattern(self.pattern.as_deref().unwrap_or(DEFAULT_ROWS));
        let names = NameTable::default();
        number_all(&self.names, &names)?;
        Ok(Arc::new(EventOptions {
            rows: rows.map_err(|error| plan_datafusion_err!("{error}"))?,
            names,
            first_file: first_file as u32,
            root_names: self.files.iter().map(|_| OnceLock::new()).collect(),
            has_rows: self.files.iter().map(|_| AtomicBool::default()).collect(),
            keeps_outside: false,
        }))
    }
}

pub(crate) fn number_all(given: &[PortableName], names: &NameTable) -> Result<Vec<u32>, Failure> {
    let number = |(is_attribute, written, uri): &PortableName| {
        names.number(*is_attribute, written.as_bytes(), uri.as_bytes())
    };
    given.iter().map(number).collect()
}
