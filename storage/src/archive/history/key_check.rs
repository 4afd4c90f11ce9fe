//! In which versions an archived element passes the tests of a step's keys.

use slicesort_rules::{KeyEvaluator, PathStep, SiblingOrder, View};

use super::element::ArchivedElement;
use crate::archive::row::{ArchiveRow, RowKind};
use crate::archive::versions::{self, Relocation};

const CANNOT_FAIL: &str = "a step's keys read any text, and rows have no unknown values";

/// Takes the rows of one element, from its own on, and reads a step's keys in each version.
pub(super) struct KeyCheck<'s> {
    /// The level of the element.
    level: u32,
    latest: u32,
    /// The packed rows of an element whose head is still being read.
    head: Vec<u8>,
    /// One for each version from 1 on. While no row tells the versions apart, the first stands for all.
    readers: Vec<VersionReader<'s>>,
}

#[derive(Clone)]
struct VersionReader<'s> {
    step: &'s PathStep<'s>,
    version: u32,
    evaluator: KeyEvaluator,
    key_bytes: Vec<u8>,
    /// For each open element, how many of its children so far are where the table has them.
    staying: Vec<u64>,
}

impl<'s> KeyCheck<'s> {
    /// A check of the `element` whose row has just been read, in an archive of `latest` versions.
    pub fn new(step: &'s PathStep<'s>, element: &ArchiveRow, latest: u32) -> Self {
        let evaluator = KeyEvaluator::new(View::Path, &step.keys, 0);
        let (key_bytes, staying, mut head) = Default::default();
        let readers = vec![VersionReader { step, version: 1, evaluator, key_bytes, staying }];
        ArchiveRow { versions: &[], places: &[], ..*element }.pack(&mut head);
        Self { level: element.level, latest, head, readers }
    }

    /// Takes the next row below the element.
    pub fn take(&mut self, row: &ArchiveRow) {
        if !row.kind.is_in_head() {
            self.end_head();
        }
        if self.readers.len() == 1 && !(row.versions.is_empty() && row.places.is_empty()) {
            let first = self.readers[0].clone();
            let others =
                (2..=self.latest).map(|version| VersionReader { version, ..first.clone() });
            self.readers.extend(others);
        }
        if row.kind == RowKind::Element || row.kind.is_in_head() {
            return row.pack(&mut self.head);
        }
        for reader in &mut self.readers {
            if let Some(order) = reader.reach(row, self.level).filter(|_| row.kind == RowKind::Text)
            {
                reader.evaluator.text(row.value, order).expect(CANNOT_FAIL);
            }
        }
    }

    /// Whether the element passes, in each version by its number.
    pub fn finish(mut self) -> impl Fn(u32) -> bool + use<> {
        self.end_head();
        let passes = |mut reader: VersionReader| {
            reader.close_to(0);
            reader.key_bytes == reader.step.key_bytes
        };
        let outcomes: Vec<_> = self.readers.into_iter().map(passes).collect();
        move |version| *outcomes.get(version as usize - 1).unwrap_or(&outcomes[0])
    }

    /// Opens the element whose head has ended, in the versions that have it.
    fn end_head(&mut self) {
        let Some(row) = ArchiveRow::all_in(&self.head).next() else { return };
        for reader in &mut self.readers {
            let Some(order) = reader.reach(&row, self.level) else { continue };
            let element = ArchivedElement { rows: &self.head, version: reader.version, order };
            let keys = &reader.step.keys;
            let wanted = 0..if reader.staying.is_empty() { keys.len() } else { 0 };
            let opened = reader.evaluator.open(keys, wanted, &element, None, &mut reader.key_bytes);
            opened.expect(CANNOT_FAIL);
            reader.staying.push(0);
        }
        self.head.clear();
    }
}

impl VersionReader<'_> {
    /// Closes the elements that `row` is not in, and gives its order if this version has it.
    fn reach(&mut self, row: &ArchiveRow, top_level: u32) -> Option<SiblingOrder> {
        let depth = (row.level - top_level) as usize;
        self.close_to(depth);
        let is_present = self.staying.len() == depth && versions::has(row.versions, self.version);
        is_present.then(|| {
            Relocation::order_of(
                row.places,
                self.version,
                self.staying.last_mut().unwrap_or(&mut 0),
            )
        })
    }

    fn close_to(&mut self, depth: usize) {
        while self.staying.len() > depth {
            self.staying.pop();
            self.evaluator.close(&self.step.keys, 0, &mut self.key_bytes).expect(CANNOT_FAIL);
        }
    }
}
