//! The path of one value, as a change has it: `/*[id='42']/line[2]/price`.

use crate::key::Key;
use crate::parse;
use crate::path::key_tests;
use crate::scanner::{RuleError, RuleScanner};

/// The steps of a path, from the top down.
pub struct DataPath<'a>(RuleScanner<'a>);

/// One step from a value to a child of it.
#[derive(Debug)]
pub enum DataStep {
    /// `/*` with nothing after it: the one value that a document is.
    Root,
    /// `/name`, or `/name#2` for the second member of that name.
    Member {
        /// The name, without its quotes.
        name: String,
        /// Which of the members of that name is meant, counting from 1.
        position: Option<u64>,
    },
    /// `[id='42']` or `[2]` after a member, and the same after `/*` anywhere else.
    Item {
        /// The keys that the step tests.
        keys: Vec<Key>,
        /// The [`key_tests`] of an item that fits.
        tests: Vec<u8>,
        /// Which of the items that pass the tests is meant, counting from 1.
        position: Option<u64>,
    },
}

impl<'a> DataPath<'a> {
    /// The steps of `path`.
    pub fn new(path: &'a str) -> Self {
        Self(RuleScanner::new(path))
    }

    /// The path of the parent, and the last step.
    pub fn split_last(path: &'a str) -> Result<(&'a str, &'a str), RuleError> {
        let mut steps = Self::new(path);
        loop {
            let last = steps.rest();
            steps.step().map_err(|error| error.about("path"))?;
            if steps.rest().is_empty() {
                return Ok(path.split_at(path.len() - last.len()));
            }
        }
    }

    /// The steps that have not been read.
    pub fn rest(&mut self) -> &'a str {
        self.0.rest()
    }

    fn step(&mut self) -> Result<DataStep, RuleError> {
        let scanner = &mut self.0;
        if scanner.eat("/*") && !scanner.rest().starts_with('[') {
            return Ok(DataStep::Root);
        }
        if !scanner.rest().starts_with('[') {
            scanner.expect("/")?;
            let name = match scanner.is_at_string() {
                true => scanner.string("a name")?,
                false => scanner.name("a name or `*`")?.to_owned(),
            };
            let position = scanner.eat("#").then(|| position(scanner)).transpose()?;
            return Ok(DataStep::Member { name, position });
        }
        let (mut keys, mut bytes, mut found) = (Vec::new(), Vec::new(), None);
        while found.is_none() && scanner.eat("[") {
            let (mut start, mut ahead) = (*scanner, *scanner);
            if scanner.rest().starts_with(|first: char| first.is_ascii_digit()) {
                found = Some(position(scanner)?);
            } else {
                let is_missing = ahead.word() == "not" && ahead.eat("(");
                *scanner = if is_missing { ahead } else { *scanner };
                let key = parse::tested_key(scanner)?.for_data();
                scanner.expect(if is_missing { ")" } else { "=" })?;
                let value = (!is_missing).then(|| scanner.string("a value")).transpose()?;
                let value = value.as_ref().map(|value| value.as_bytes().trim_ascii());
                key.push_value(value, &mut bytes).map_err(|message| start.error(message))?;
                keys.push(key);
            }
            scanner.expect("]")?;
        }
        let tests = key_tests(&keys, &bytes).unwrap_or_default();
        Ok(DataStep::Item { keys, tests, position: found })
    }
}

impl Iterator for DataPath<'_> {
    type Item = Result<DataStep, RuleError>;

    fn next(&mut self) -> Option<Self::Item> {
        (!self.rest().is_empty()).then(|| self.step().map_err(|error| error.about("path")))
    }
}

fn position(scanner: &mut RuleScanner) -> Result<u64, RuleError> {
    let mut start = *scanner;
    let position = scanner.word().parse().ok().filter(|position| *position > 0);
    position.ok_or_else(|| start.expected("a position from 1"))
}
