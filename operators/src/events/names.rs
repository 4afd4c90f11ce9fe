//! The numbers that events have in place of names.

use std::sync::Arc;

use hashbrown::HashMap;
use parking_lot::RwLock;
use slicesort_engine::Failure;
use slicesort_rules::{Element, NameTest, local_name};

use super::{MAX_COLUMNS, too_many_columns};

/// Names in XML text or outside the rows make no columns, so there may be more than columns.
const MAX_NAMES: usize = 2 * MAX_COLUMNS;
const MAX_NAME_BYTES: usize = 2 << 20;

/// The name of an element or an attribute.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct EventName {
    pub is_attribute: bool,
    /// The name as the document spells it, with any prefix.
    pub written: Arc<str>,
    /// An element's namespace. It is empty for an attribute.
    pub uri: Arc<str>,
}

impl EventName {
    /// An element's name without its prefix, or an attribute's name as it is written.
    pub fn short_name(&self) -> &str {
        match self.is_attribute {
            true => &self.written,
            false => {
                &self.written[self.written.len() - local_name(self.written.as_bytes()).len()..]
            }
        }
    }

    /// The name as `--ignore-namespaces` has it: without a prefix, unless that is XML's own.
    pub fn plain_name(&self) -> &str {
        match self.written.split_once(':') {
            Some(("xml" | "xmlns" | "xsi", _)) if self.is_attribute => &self.written,
            _ => self.written.rsplit(':').next().unwrap_or_default(),
        }
    }

    /// The name without the prefix of its namespace. Names that differ only in that prefix have one
    /// identity, and share a column.
    pub fn identity(&self) -> Self {
        let written =
            if self.uri.is_empty() { Arc::clone(&self.written) } else { self.short_name().into() };
        Self { written, ..self.clone() }
    }

    /// Whether this is the name of an element that `test` asks for.
    pub fn matches(&self, test: &NameTest) -> bool {
        !self.is_attribute && test.matches(self)
    }
}

impl Element for EventName {
    type Error = std::convert::Infallible;

    fn name(&self) -> &[u8] {
        self.written.as_bytes()
    }

    fn is_in(&self, namespace: &[u8]) -> bool {
        self.uri.as_bytes() == namespace
    }
}

/// The numbers of all names in a job's documents. The threads that shred add names as they come
/// upon them.
#[derive(Debug, Default)]
pub(crate) struct NameTable(RwLock<NumberedNames>);

#[derive(Debug, Default)]
struct NumberedNames {
    numbers: HashMap<EventName, u32>,
    names: Vec<EventName>,
    /// The length of all names and namespaces together.
    bytes: usize,
}

impl NameTable {
    /// The number of a name, which is added if it is new. Fails if there are too many names for a
    /// table.
    pub fn number(&self, is_attribute: bool, written: &[u8], uri: &[u8]) -> Result<u32, Failure> {
        let text = |bytes| Arc::from(String::from_utf8_lossy(bytes));
        let name = EventName { is_attribute, written: text(written), uri: text(uri) };
        if let Some(number) = self.0.read().numbers.get(&name) {
            return Ok(*number);
        }
        let NumberedNames { numbers, names, bytes } = &mut *self.0.write();
        let number = *numbers.entry(name.clone()).or_insert_with(|| {
            *bytes += written.len() + uri.len();
            names.push(name);
            names.len() as u32 - 1
        });
        if names.len() > MAX_NAMES || *bytes > MAX_NAME_BYTES {
            Err(too_many_columns())
        } else {
            Ok(number)
        }
    }

    /// How many names there are so far.
    pub fn count(&self) -> usize {
        self.0.read().names.len()
    }

    /// All names, by number.
    pub fn list(&self) -> Arc<[EventName]> {
        self.0.read().names.as_slice().into()
    }
}
