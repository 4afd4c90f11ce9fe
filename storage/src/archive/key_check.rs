//! In which versions a stored element passes the tests of a step's keys.

use std::borrow::Cow;

use slicesort_rules::{KeyFinder, KeyTest, NameTest, StartTag, local_name};

use super::row::{Kind, Row};
use super::versions::{self, Place};

/// Takes the rows of one element, from its own on.
pub(super) struct KeyCheck<'s> {
    tests: &'s [KeyTest<'s>],
    level: u32,
    latest: u32,
    /// The rows of an element whose head is still being read.
    head: Vec<u8>,
    /// One for each version from 1 on. While no row tells the versions apart, the first stands for all.
    readers: Vec<VersionReader<'s>>,
}

#[derive(Clone)]
struct VersionReader<'s> {
    version: u32,
    finders: Vec<KeyFinder<'s>>,
    /// For each open element, how many of its children so far have no place.
    staying: Vec<u64>,
}

/// An element's row and its head, as one version has them.
struct StoredTag<'a> {
    element: Row<'a>,
    head: &'a [u8],
    version: u32,
}

impl<'s> KeyCheck<'s> {
    pub fn new(tests: &'s [KeyTest<'s>], element: &Row, latest: u32) -> Self {
        let finders = tests.iter().map(|test| KeyFinder::new(test.path())).collect();
        let readers = vec![VersionReader { version: 1, finders, staying: Vec::new() }];
        let mut head = Vec::new();
        Row { versions: &[], places: &[], ..*element }.pack(&mut head);
        Self { tests, level: element.level, latest, head, readers }
    }

    /// Takes the next row below the element.
    pub fn take(&mut self, row: &Row) {
        if !row.kind.is_in_head() {
            self.end_head();
        }
        if self.readers.len() == 1 && !(row.versions.is_empty() && row.places.is_empty()) {
            let first = self.readers[0].clone();
            let others =
                (2..=self.latest).map(|version| VersionReader { version, ..first.clone() });
            self.readers.extend(others);
        }
        if row.kind == Kind::Element || row.kind.is_in_head() {
            return row.pack(&mut self.head);
        }
        for reader in &mut self.readers {
            if let Some(order) = reader.place(row, self.level).filter(|_| row.kind == Kind::Text) {
                reader.finders.iter_mut().for_each(|finder| finder.text(row.value, order));
            }
        }
    }

    /// Whether the element passes, in each version by its number.
    pub fn finish(mut self) -> impl Fn(u64) -> bool + use<> {
        self.end_head();
        let passes = |mut reader: VersionReader| {
            reader.close_to(0);
            self.tests
                .iter()
                .zip(reader.finders)
                .all(|(test, finder)| test.value == finder.finish())
        };
        let outcomes: Vec<_> = self.readers.into_iter().map(passes).collect();
        move |version| *outcomes.get(version as usize - 1).unwrap_or(&outcomes[0])
    }

    fn end_head(&mut self) {
        let Some(element) = Row::all_in(&self.head).next() else { return };
        for reader in &mut self.readers {
            let Some(order) = reader.place(&element, self.level) else { continue };
            let tag = StoredTag { element, head: &self.head, version: reader.version };
            reader.finders.iter_mut().for_each(|finder| _ = finder.open(&tag, order));
            reader.staying.push(0);
        }
        self.head.clear();
    }
}

impl VersionReader<'_> {
    /// Closes the elements that `row` is not in, and gives its order if this version has it.
    fn place(&mut self, row: &Row, top_level: u32) -> Option<[u64; 2]> {
        let depth = (row.level - top_level) as usize;
        self.close_to(depth);
        let is_present = self.staying.len() == depth && versions::has(row.versions, self.version);
        is_present.then(|| {
            Place::order_of(row.places, self.version, self.staying.last_mut().unwrap_or(&mut 0))
        })
    }

    fn close_to(&mut self, depth: usize) {
        while self.staying.len() > depth {
            self.staying.pop();
            self.finders.iter_mut().for_each(KeyFinder::close);
        }
    }
}

impl<'a> StoredTag<'a> {
    fn rows_of(&self, kind: Kind) -> impl Iterator<Item = Row<'a>> {
        Row::all_in(self.head)
            .filter(move |row| row.kind == kind && versions::has(row.versions, self.version))
    }
}

impl StartTag for StoredTag<'_> {
    fn has_name(&self, test: &NameTest) -> bool {
        let written = self.rows_of(Kind::Alias).next().unwrap_or(self.element).name;
        test.matches(written, |_| self.element.namespace)
    }

    fn local_name(&self) -> &[u8] {
        local_name(self.element.name)
    }

    fn attribute_value(&self, name: &[u8]) -> Option<Cow<'_, [u8]>> {
        self.rows_of(Kind::Attribute).find(|row| row.name == name).map(|row| row.value.into())
    }
}
