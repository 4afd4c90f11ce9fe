//! The path of one node, as a change has it: `/library/article[@id='x']/author[2]/@role`.
//!
//! It is a pattern that starts at the root, and may hold positions and end in an attribute,
//! `text()`, `comment()` or `processing-instruction()`. Attribute values are compared untrimmed.
//! A step may also test [keys](super::key_path): `/staff/person[name/last='Byron'][not(@rev)]`.

use slicesort_xml::is_name;

use super::scanner::Scanner;
use super::{KeyPath, KeyValue, RuleError, Step, Target, parse};

pub const NON_ELEMENTS: [&str; 3] = ["text()", "comment()", "processing-instruction()"];

#[derive(Debug)]
pub struct PathStep<'a> {
    pub is_attribute: bool,
    pub uri: Option<&'a str>,
    /// For a node that is no element, one of [`NON_ELEMENTS`].
    pub name: &'a str,
    /// Attributes and their values.
    pub filters: Vec<(&'a str, String)>,
    /// All other tests. Only an element passes them.
    pub keys: Vec<KeyTest<'a>>,
    pub position: Option<u64>,
}

/// `[key='value']`, or `[not(key)]`.
#[derive(Debug)]
pub struct KeyTest<'a> {
    /// The key as it is written.
    pub text: &'a str,
    pub steps: Vec<Step>,
    pub target: Target,
    pub value: KeyValue,
}

impl<'a> KeyTest<'a> {
    pub fn path(&self) -> KeyPath<'_> {
        KeyPath { steps: &self.steps, target: &self.target }
    }

    /// Reads a key, and takes it to be missing.
    fn parse(scanner: &mut Scanner<'a>) -> Result<Self, RuleError> {
        let mut start = *scanner;
        let (steps, target) = parse::key_path(scanner)?;
        let test = Self { text: scanner.since(start), steps, target, value: KeyValue::Missing };
        match test.path().can_name() {
            true => Ok(test),
            false => Err(start.error("a key in a path has no position, and at most 64 steps")),
        }
    }
}

impl<'a> PathStep<'a> {
    /// The first step of `path`, and the path after it.
    pub fn split_first(path: &'a str) -> Result<(Self, &'a str), RuleError> {
        let mut scanner = Scanner::new(path);
        Ok((Self::parse(&mut scanner)?, scanner.rest()))
    }

    /// Checks a whole path, and splits it before its last step.
    pub fn split_last(path: &'a str) -> Result<(&'a str, &'a str), RuleError> {
        let mut scanner = Scanner::new(path);
        loop {
            let last = scanner.rest();
            let step = Self::parse(&mut scanner).map_err(|error| error.about("path"))?;
            if scanner.rest().is_empty() {
                return Ok((&path[..path.len() - last.len()], last));
            }
            if !step.is_element() {
                return Err(scanner.expected("the end of the path").about("path"));
            }
        }
    }

    /// Whether it tests any attribute or key.
    pub fn has_tests(&self) -> bool {
        !self.filters.is_empty() || !self.keys.is_empty()
    }

    pub fn is_element(&self) -> bool {
        !self.is_attribute && !NON_ELEMENTS.contains(&self.name)
    }

    fn parse(scanner: &mut Scanner<'a>) -> Result<Self, RuleError> {
        scanner.expect("/")?;
        let is_attribute = scanner.eat("@");
        let uri = match scanner.eat("{") {
            // An attribute comes last, so its namespace may hold any character.
            true if is_attribute => Some(scanner.until_last('}')?),
            true => Some(scanner.until('}')?),
            false => None,
        };
        let name = match NON_ELEMENTS.into_iter().find(|kind| !is_attribute && scanner.eat(kind)) {
            Some(kind) => kind,
            None => scanner.word(),
        };
        let mut step =
            Self { is_attribute, uri, name, filters: Vec::new(), keys: Vec::new(), position: None };
        while !is_attribute && step.position.is_none() && scanner.eat("[") {
            step.parse_test(scanner)?;
            scanner.expect("]")?;
        }
        Ok(step)
    }

    /// Reads what stands between two brackets.
    fn parse_test(&mut self, scanner: &mut Scanner<'a>) -> Result<(), RuleError> {
        let (mut start, mut ahead) = (*scanner, *scanner);
        let word = ahead.word();
        if scanner.eat("@") {
            let attribute = scanner.name("an attribute name after `@`")?;
            scanner.expect("=")?;
            self.filters.push((attribute, scanner.string("a value")?));
        } else if word == "not" && ahead.eat("(") {
            *scanner = ahead;
            self.keys.push(KeyTest::parse(scanner)?);
            scanner.expect(")")?;
        } else if is_name(word) || scanner.rest().starts_with(['.', '*', '{']) {
            let test = KeyTest::parse(scanner)?;
            scanner.expect("=")?;
            self.keys
                .push(KeyTest { value: KeyValue::Text(scanner.string("a value")?.into()), ..test });
        } else {
            let position =
                scanner.word().parse().ok().filter(|position| (1..u64::MAX).contains(position));
            let expected =
                || start.expected("`@name='value'`, `child='value'` or a position from 1");
            self.position = Some(position.ok_or_else(expected)?);
        }
        Ok(())
    }
}
