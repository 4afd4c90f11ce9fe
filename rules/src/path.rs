//! The path of one node, as a change has it: `/library/article[@id='x']/author[2]/@role`.
//!
//! It starts at the root, may hold positions, and may end in an attribute, `text()`, `comment()` or
//! `processing-instruction()`. A step may also test keys, which are read in [`View::Path`](crate::View):
//! `/staff/person[name/last='Byron'][not(@rev)]`.
//!
//! A diff writes paths, and a patch, an archive and a store follow them. They find their candidates in
//! different ways, and all ask a [`PathStep`] which of those fit.

use slicesort_common::is_name;

use crate::element::{Element, local_name};
use crate::key::{Key, TOO_LONG, Target};
use crate::parse;
use crate::scanner::{RuleError, RuleScanner};
use crate::step::NameTest;

/// The kind of node that a step names.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum StepKind {
    /// A child element.
    Element,
    /// An attribute.
    Attribute,
    /// All characters between two child elements or instructions, unless they are indentation.
    /// A comment does not split a text.
    Text,
    /// A comment.
    Comment,
    /// A processing instruction.
    Instruction,
}

impl StepKind {
    /// How a step of this kind starts. For a kind that has no name, that is all but its position.
    #[inline]
    pub fn spelling(self) -> &'static str {
        match self {
            Self::Element => "",
            Self::Attribute => "@",
            Self::Text => "text()",
            Self::Comment => "comment()",
            Self::Instruction => "processing-instruction()",
        }
    }
}

/// One step of a path.
#[derive(Debug)]
pub struct PathStep<'a> {
    /// The kind of node that the step names.
    pub kind: StepKind,
    /// The namespace in braces.
    pub uri: Option<&'a str>,
    /// The name of an element or an attribute, or else the [`StepKind::spelling`].
    pub name: &'a str,
    /// The attributes that an element must have.
    pub filters: Vec<AttributeTest<'a>>,
    /// The keys of all other tests, `[key='value']` and `[not(key)]`.
    pub keys: Vec<Key>,
    /// The bytes that `keys` give for an element which passes those tests.
    pub key_bytes: Vec<u8>,
    /// Which of the nodes that pass all tests is meant, counting from 1.
    pub position: Option<u64>,
}

/// `[@name='value']` in a path.
#[derive(Debug)]
pub struct AttributeTest<'a> {
    /// The attribute's name as it is written.
    pub name: &'a str,
    /// The attribute's untrimmed value.
    pub value: String,
}

impl<'a> PathStep<'a> {
    /// The first step of `path`, and the path after it.
    pub fn split_first(path: &'a str) -> Result<(Self, &'a str), RuleError> {
        let mut scanner = RuleScanner::new(path);
        Ok((Self::parse(&mut scanner)?, scanner.rest()))
    }

    /// Checks a whole path, and splits it before its last step.
    pub fn split_last(path: &'a str) -> Result<(&'a str, &'a str), RuleError> {
        let mut scanner = RuleScanner::new(path);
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

    /// Whether the step tests any attribute or key. Only an element can pass such a test.
    pub fn has_tests(&self) -> bool {
        !self.filters.is_empty() || !self.keys.is_empty()
    }

    /// Whether the step names an element.
    pub fn is_element(&self) -> bool {
        self.kind == StepKind::Element
    }

    /// Whether the step names an attribute.
    pub fn is_attribute(&self) -> bool {
        self.kind == StepKind::Attribute
    }

    /// The step's name without its prefix.
    pub fn local_name(&self) -> &'a [u8] {
        local_name(self.name.as_bytes())
    }

    /// Whether `element` fits the step, its keys and its position aside.
    pub fn fits_start_tag<E: Element>(&self, element: &E) -> Result<bool, E::Error> {
        let name = NameTest::new(self.uri.map(str::as_bytes), Some(self.name.as_bytes()));
        if !self.is_element() || !name.matches(element) {
            return Ok(false);
        }
        for AttributeTest { name, value } in &self.filters {
            if element.attribute(name.as_bytes())?.as_deref() != Some(value.as_bytes()) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Whether a text, a comment or an instruction fits the step, its position aside.
    pub fn fits_leaf(&self, kind: StepKind) -> bool {
        self.kind == kind && self.uri.is_none() && !self.has_tests()
    }

    /// Whether the step names the attribute that is `written` so, and is in `namespace`.
    pub fn fits_attribute(&self, written: &[u8], namespace: &[u8]) -> bool {
        let name = self.name.as_bytes();
        self.is_attribute()
            && match self.uri {
                None => name == written,
                Some("") => name == written && namespace.is_empty(),
                Some(uri) => name == local_name(written) && uri.as_bytes() == namespace,
            }
    }

    /// The bytes that a rule's `keys` give an element which fits the step, if the step spells them all out.
    pub fn sort_key(&self, keys: &[Key]) -> Option<Vec<u8>> {
        let mut bytes = Vec::new();
        for key in keys {
            let is_its = |filter: &&AttributeTest| key.text.strip_prefix('@') == Some(filter.name);
            let value = match (key.own_target(), self.filters.iter().find(is_its)) {
                (Some(Target::Name), _) => Some(self.name.as_bytes()),
                (Some(Target::LocalName), _) => Some(self.local_name()),
                (_, Some(filter)) => Some(filter.value.as_bytes()),
                _ => {
                    let mut tests = self.keys.iter().zip(Key::texts_in(&self.key_bytes));
                    tests.find(|(tested, _)| tested.text == key.text)?.1
                }
            };
            key.push_value(value.map(<[u8]>::trim_ascii), &mut bytes).ok()?;
        }
        Some(bytes)
    }

    fn parse(scanner: &mut RuleScanner<'a>) -> Result<Self, RuleError> {
        scanner.expect("/")?;
        let is_attribute = scanner.eat("@");
        let uri = match scanner.eat("{") {
            // An attribute comes last, so its namespace may hold any character.
            true if is_attribute => Some(scanner.until_last('}')?),
            true => Some(scanner.until('}')?),
            false => None,
        };
        let mut leaves = [StepKind::Text, StepKind::Comment, StepKind::Instruction].into_iter();
        let (kind, name) = match leaves.find(|kind| !is_attribute && scanner.eat(kind.spelling())) {
            Some(kind) => (kind, kind.spelling()),
            None if is_attribute => (StepKind::Attribute, scanner.word()),
            None => (StepKind::Element, scanner.word()),
        };
        let (filters, keys, key_bytes) = Default::default();
        let mut step = Self { kind, uri, name, filters, keys, key_bytes, position: None };
        while !is_attribute && step.position.is_none() && scanner.eat("[") {
            step.parse_test(scanner)?;
            scanner.expect("]")?;
        }
        Ok(step)
    }

    /// Reads what stands between two brackets.
    fn parse_test(&mut self, scanner: &mut RuleScanner<'a>) -> Result<(), RuleError> {
        let (mut start, mut ahead) = (*scanner, *scanner);
        let word = ahead.word();
        let (key, value) = if scanner.eat("@") {
            let name = scanner.name("an attribute name after `@`")?;
            scanner.expect("=")?;
            self.filters.push(AttributeTest { name, value: scanner.string("a value")? });
            return Ok(());
        } else if word == "not" && ahead.eat("(") {
            *scanner = ahead;
            let key = parse::tested_key(scanner)?;
            scanner.expect(")")?;
            (key, None)
        } else if is_name(word) || scanner.rest().starts_with(['.', '*', '{']) {
            let key = parse::tested_key(scanner)?;
            scanner.expect("=")?;
            (key, Some(scanner.string("a value")?))
        } else {
            let position =
                scanner.word().parse().ok().filter(|position| (1..u64::MAX).contains(position));
            let expected =
                || start.expected("`@name='value'`, `child='value'` or a position from 1");
            self.position = Some(position.ok_or_else(expected)?);
            return Ok(());
        };
        let pushed = key.push_value(value.as_deref().map(str::as_bytes), &mut self.key_bytes);
        self.keys.push(key);
        pushed.map_err(|message| start.error(message))
    }
}

/// The tests, such as `[id='42'][not(@rev)]`, that an element passes whose `keys` gave these `bytes`
/// in [`View::Path`](crate::View). There are none if a value was too long.
pub fn key_tests(keys: &[Key], bytes: &[u8]) -> Option<Vec<u8>> {
    if bytes.last().is_none_or(|last| *last == TOO_LONG) {
        return None;
    }
    let mut tests = Vec::with_capacity(bytes.len() + 32);
    for (key, value) in keys.iter().zip(Key::texts_in(bytes)) {
        match value {
            Some(value) => push_test(&[key.text.as_bytes()], value, &mut tests),
            None => tests.extend([b"[not(", key.text.as_bytes(), b")]"].concat()),
        }
    }
    Some(tests)
}

/// Appends `[key='value']` to a path, where the key is these `parts` in a row.
pub fn push_test(parts: &[&[u8]], value: &[u8], path: &mut Vec<u8>) {
    let quote = if value.contains(&b'\'') && !value.contains(&b'"') { b'"' } else { b'\'' };
    path.push(b'[');
    parts.iter().for_each(|part| path.extend_from_slice(part));
    path.extend([b'=', quote]);
    for &byte in value {
        path.extend(std::iter::repeat_n(byte, if byte == quote { 2 } else { 1 }));
    }
    path.extend([quote, b']']);
}
