//! The path of one node, as a change has it: `/library/article[@id='x']/author[2]/@role`.
//!
//! It is a pattern that starts at the root, and may hold positions and end in an attribute,
//! `text()`, `comment()` or `processing-instruction()`. Attribute values are compared untrimmed.

use super::RuleError;
use super::scanner::Scanner;

pub(crate) const NON_ELEMENTS: [&str; 3] = ["text()", "comment()", "processing-instruction()"];

#[derive(Debug)]
pub(crate) struct PathStep<'a> {
    pub is_attribute: bool,
    pub uri: Option<&'a str>,
    /// For a node that is no element, one of [`NON_ELEMENTS`].
    pub name: &'a str,
    /// Attributes and their values.
    pub filters: Vec<(&'a str, String)>,
    pub position: Option<u64>,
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
        let mut step = Self { is_attribute, uri, name, filters: Vec::new(), position: None };
        while !is_attribute && step.position.is_none() && scanner.eat("[") {
            if scanner.eat("@") {
                let attribute = scanner.name("an attribute name after `@`")?;
                scanner.expect("=")?;
                step.filters.push((attribute, scanner.string("a value")?));
            } else {
                let mut start = *scanner;
                let position =
                    scanner.word().parse().ok().filter(|position| (1..u64::MAX).contains(position));
                step.position = Some(
                    position
                        .ok_or_else(|| start.expected("`@name='value'` or a position from 1"))?,
                );
            }
            scanner.expect("]")?;
        }
        Ok(step)
    }
}
