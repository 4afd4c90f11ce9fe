//! The inputs and the documents of a job, which are numbered as they are come upon.

use std::sync::Arc;

use parking_lot::RwLock;
use serde::{Deserialize, Serialize};
use slicesort_xml::Repairs;

/// What is known of one input.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct InputRecord {
    #[serde(skip)]
    pub name: Arc<str>,
    /// The number of the source that holds the input.
    pub source: u32,
    pub rows: u64,
    pub rescued_values: u64,
    /// How many of its documents have been left out.
    pub rejected: u64,
    /// The name of its first root that is no row, without a prefix.
    pub root: Option<String>,
    #[serde(skip)]
    pub repairs: Repairs,
}

#[derive(Debug, Clone, Copy)]
struct DocumentRecord {
    input: u32,
    /// The number of the root's name, unless the root is a row.
    root: Option<u32>,
}

/// The inputs and the documents so far. Events have a document's number as their `file`.
///
/// An input is known by the very `Arc` of its name, since two may have equal names. Consecutive
/// documents of one input that are rows themselves share a number.
#[derive(Debug, Default)]
pub(crate) struct InputTable(RwLock<Records>);

#[derive(Debug, Default)]
struct Records {
    inputs: Vec<InputRecord>,
    documents: Vec<DocumentRecord>,
    /// What the user should hear about the inputs as a whole.
    warnings: Vec<String>,
    has_archive: bool,
}

impl Records {
    /// The input called `name`, which is one of the latest.
    fn number_of(&self, name: &Arc<str>) -> usize {
        let number = self.inputs.iter().rposition(|input| Arc::ptr_eq(&input.name, name));
        number.expect("an input is added before it is read")
    }

    fn input_of(&mut self, document: u32) -> &mut InputRecord {
        &mut self.inputs[self.documents[document as usize].input as usize]
    }
}

impl InputTable {
    /// A table whose inputs are known already, and have one document each.
    pub fn of(names: &[String]) -> Self {
        let input =
            |name: &String| InputRecord { name: name.as_str().into(), ..Default::default() };
        Self(RwLock::new(Records {
            inputs: names.iter().map(input).collect(),
            documents: (0..names.len() as u32)
                .map(|input| DocumentRecord { input, root: None })
                .collect(),
            ..Records::default()
        }))
    }

    pub fn add_input(&self, name: &Arc<str>, source: u32) {
        self.0.write().inputs.push(InputRecord {
            name: Arc::clone(name),
            source,
            ..Default::default()
        });
    }

    /// Adds an input that could not be read, unless it was added before that showed.
    pub fn add_missing_input(&self, name: &Arc<str>, source: u32) {
        if self.0.read().inputs.last().is_none_or(|last| !Arc::ptr_eq(&last.name, name)) {
            self.add_input(name, source);
        }
    }

    /// Adds the document with `number`, which is in the input called `name`, unless it is known.
    pub fn add_document(&self, number: u32, name: &Arc<str>) {
        let records = &mut *self.0.write();
        if number as usize == records.documents.len() {
            let input = records.number_of(name) as u32;
            records.documents.push(DocumentRecord { input, root: None });
        }
    }

    /// Notes the root of a `document`, which is no row: the number of its name, and that name.
    pub fn set_root(&self, document: u32, number: u32, name: &[u8]) {
        let records = &mut *self.0.write();
        records.documents[document as usize].root = Some(number);
        records.input_of(document).root.get_or_insert_with(|| String::from_utf8_lossy(name).into());
    }

    /// The number of the name of a document's root, unless that is a row.
    pub fn root(&self, document: u32) -> Option<u32> {
        self.0.read().documents[document as usize].root
    }

    /// The name of the input that has `document`.
    pub fn name(&self, document: u32) -> Arc<str> {
        let records = self.0.read();
        Arc::clone(&records.inputs[records.documents[document as usize].input as usize].name)
    }

    /// The name of each document's input.
    pub fn names(&self) -> Vec<Arc<str>> {
        let Records { inputs, documents, .. } = &*self.0.read();
        documents.iter().map(|one| Arc::clone(&inputs[one.input as usize].name)).collect()
    }

    /// The number of the source that has `document`.
    pub fn source(&self, document: u32) -> u32 {
        let records = self.0.read();
        records.inputs[records.documents[document as usize].input as usize].source
    }

    /// Changes the record of the input that has `document`.
    pub fn update(&self, document: u32, change: impl FnOnce(&mut InputRecord)) {
        change(self.0.write().input_of(document));
    }

    /// Changes the record of the input called `name`.
    pub fn update_named(&self, name: &Arc<str>, change: impl FnOnce(&mut InputRecord)) {
        let records = &mut *self.0.write();
        let number = records.number_of(name);
        change(&mut records.inputs[number]);
    }

    pub fn records(&self) -> Vec<InputRecord> {
        self.0.read().inputs.clone()
    }

    /// Notes that an archive has been read, with the warning about it, if any.
    pub fn add_archive(&self, warning: Option<String>) {
        let records = &mut *self.0.write();
        records.has_archive = true;
        records.warnings.extend(warning);
    }

    pub fn has_archive(&self) -> bool {
        self.0.read().has_archive
    }

    pub fn warn(&self, warning: String) {
        self.0.write().warnings.push(warning);
    }

    pub fn warnings(&self) -> Vec<String> {
        self.0.read().warnings.clone()
    }

    /// About the memory that the records take, with their names.
    pub fn memory_bytes(&self) -> usize {
        const NAME_BYTES: usize = 128;
        let Records { inputs, documents, .. } = &*self.0.read();
        inputs.capacity() * size_of::<InputRecord>()
            + inputs.len() * NAME_BYTES
            + documents.capacity() * size_of::<DocumentRecord>()
    }
}
