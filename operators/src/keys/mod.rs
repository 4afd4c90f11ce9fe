//! XML tokens as the [`Element`](slicesort_rules::Element)s that rules and keys are read from.
//!
//! What a rule or a key means is in [`slicesort_rules`]. This module adds what XML brings to that:
//! namespace declarations, `xml:space`, and text whose entities may hold elements.

mod element;
mod scopes;

use std::ops::Range;
use std::sync::Arc;

pub use element::XmlElement;
pub use scopes::Scopes;
use slicesort_common::InputError;
use slicesort_rules::{ClosedElement, Key, KeyOptions, Rules, SortKeys, ValueError, View};
use slicesort_xml::{Chunk, Kind, Limits, NamespaceScope, NeedsDtd, Tag, Visitor};

/// Why the keys of a document cannot be read.
#[derive(Debug, thiserror::Error)]
pub enum KeyError {
    /// A key's value is too long, or is not what the key asks for.
    #[error(transparent)]
    Value(#[from] ValueError),
    /// A text or a declaration has a reference to an entity that is not known.
    #[error(transparent)]
    NeedsDtd(#[from] NeedsDtd),
}

impl KeyError {
    /// The error with its line and column. `offset` is that of the token that was being read.
    #[cold]
    pub fn locate(self, chunk: &Chunk, offset: u64, limits: &Limits) -> InputError {
        match self {
            Self::Value(ValueError::Unreadable { offset, message }) => chunk.error(offset, message),
            Self::Value(ValueError::TooLong) => {
                let message = limits.too_long("the sort key that is being read here");
                chunk.error(offset, format!("{message}, or name shorter keys with --by"))
            }
            Self::NeedsDtd(error) => chunk.error(offset, error.to_string()),
        }
    }
}

/// Reads the key of each element from a document's tokens.
pub struct KeyReader {
    /// What the open elements pass down.
    pub scopes: Scopes,
    /// The keys so far.
    pub keys: SortKeys,
}

impl KeyReader {
    /// A reader for the elements that open within `scopes`.
    pub fn new(options: KeyOptions, scopes: Scopes) -> Self {
        Self { scopes, keys: SortKeys::new(options) }
    }

    /// A reader of the `keys` that a step of a path tests, for elements that open within `namespaces`.
    pub fn of_step(keys: &[Key], namespaces: NamespaceScope) -> Self {
        let rules = Arc::new(Rules::of_keys(keys));
        let scopes = Scopes::within(&rules, namespaces);
        let max_value_bytes = keys.len() * View::MAX_PATH_VALUE_BYTES;
        let options =
            KeyOptions { rules, view: View::Path, depth: 0, max_value_bytes, shows_values: false };
        let mut reader = Self::new(options, scopes);
        reader.keys.sorts_root = true;
        reader
    }

    /// Opens the element that starts at `offset`. It gets a key if its rule has any.
    #[inline(always)]
    pub fn open(&mut self, tag: &Tag, offset: u64) -> Result<(), KeyError> {
        self.enter(tag, offset, None, true)
    }

    /// Opens the element at `token` as [`Self::open`] does, and is quicker if that holds only text.
    #[inline(always)]
    pub fn open_token(&mut self, chunk: &Chunk, token: usize) -> Result<(), KeyError> {
        self.enter(&chunk.tag(token), offset_of(chunk, token), Some((chunk, token)), true)
    }

    /// Opens an element whose own key is not needed.
    pub fn open_keyless(&mut self, tag: &Tag, offset: u64) -> Result<(), KeyError> {
        self.enter(tag, offset, None, false)
    }

    /// Closes the innermost element, which took `size` bytes.
    #[inline(always)]
    pub fn close(&mut self, size: u64) -> Result<ClosedElement, KeyError> {
        let closed = self.keys.close(&mut self.scopes.patterns, size)?;
        self.scopes.leave_tag();
        Ok(closed)
    }

    /// Reads a text, space or CDATA token, if any key depends on it.
    #[inline(always)]
    pub fn text(&mut self, chunk: &Chunk, token: usize) -> Result<(), KeyError> {
        let evaluator = &self.keys.evaluator;
        // An entity may hold elements. A path takes one that is not declared for text.
        let may_hold_elements = || {
            chunk.tape().has_reference(token)
                && (self.keys.options.view != View::Path || chunk.has_markup_entities())
        };
        if !(evaluator.wants_text() || evaluator.wants_elements() && may_hold_elements()) {
            return Ok(());
        }
        chunk.read_text(token, &mut KeyFeeder { reader: self, offset: offset_of(chunk, token) })
    }

    /// Shows the keys of the open elements a whole child, in `tokens`, that needs no key itself.
    #[inline]
    pub fn observe(&mut self, chunk: &Chunk, tokens: Range<usize>) -> Result<(), KeyError> {
        if !self.keys.evaluator.wants_elements() {
            return Ok(());
        }
        let (tape, mut token) = (chunk.tape(), tokens.start);
        while token < tokens.end {
            match tape.kind(token) {
                kind @ (Kind::Start | Kind::Empty) => {
                    let offset = offset_of(chunk, token);
                    self.enter(&chunk.tag(token), offset, Some((chunk, token)), false)?;
                    if kind == Kind::Empty || !self.wants_content() {
                        token = tape.closer(token).expect("an observed element is whole");
                        self.close(0)?;
                    }
                }
                Kind::End => _ = self.close(0)?,
                Kind::Space | Kind::Text | Kind::CData => self.text(chunk, token)?,
                Kind::Comment | Kind::Instruction | Kind::Prolog => {}
            }
            token += 1;
        }
        Ok(())
    }

    /// Whether any key depends on more of the innermost element.
    #[inline(always)]
    pub fn wants_content(&self) -> bool {
        self.keys.evaluator.wants_content()
    }

    /// The bytes that the open elements take.
    #[inline(always)]
    pub fn memory_bytes(&self) -> usize {
        self.keys.memory_bytes() + self.scopes.memory_bytes()
    }

    #[inline(always)]
    fn enter(
        &mut self,
        tag: &Tag,
        offset: u64,
        start_token: Option<(&Chunk, usize)>,
        needs_key: bool,
    ) -> Result<(), KeyError> {
        self.scopes.enter_tag(&self.keys.options.rules, tag)?;
        let element = XmlElement { tag, namespaces: &self.scopes.namespaces, offset, start_token };
        Ok(self.keys.open(&mut self.scopes.patterns, &element, needs_key)?)
    }
}

#[inline(always)]
fn offset_of(chunk: &Chunk, token: usize) -> u64 {
    chunk.offset() + chunk.tape().range(token).start as u64
}

/// Feeds a reader what a text expands to. Elements inside an entity cannot move, so get no key.
struct KeyFeeder<'a> {
    reader: &'a mut KeyReader,
    offset: u64,
}

impl Visitor for KeyFeeder<'_> {
    type Error = KeyError;

    #[inline]
    fn text(&mut self, text: &[u8]) -> Result<(), KeyError> {
        Ok(self.reader.keys.text(text)?)
    }

    fn open(&mut self, tag: &Tag) -> Result<(), KeyError> {
        self.reader.open_keyless(tag, self.offset)
    }

    fn close(&mut self) -> Result<(), KeyError> {
        self.reader.close(0).map(drop)
    }
}
