//! Whether a stored element passes the tests of a step's keys.

use std::borrow::Cow;
use std::cell::Cell;

use datafusion_common::Result;
use slicesort_rules::{KeyFinder, KeyTest, NameTest, SiblingOrder, StartTag, local_name};
use slicesort_xml::{Kind, NeedsDtd, Tag, Visitor};

use super::around::Prefixes;
use super::node::{Element, Node};
use super::reader::Reader;

/// Shows a finder the tags and texts of an element, and those that its entities hold.
struct Showing<'a> {
    finder: KeyFinder<'a>,
    prefixes: &'a mut Prefixes,
    /// Of the element that was opened last.
    wants_content: bool,
}

struct ScopedTag<'a> {
    tag: &'a Tag<'a>,
    prefixes: &'a Prefixes,
    /// Set if a value was asked for that only an unread DTD could tell.
    unknown: Cell<Option<NeedsDtd>>,
}

impl Reader<'_> {
    /// `prefixes` are those around `element`.
    pub fn passes(
        &self,
        element: &Element,
        tests: &[KeyTest],
        prefixes: &mut Prefixes,
    ) -> Result<bool> {
        for test in tests {
            let mut showing =
                Showing { finder: KeyFinder::new(test.path()), prefixes, wants_content: false };
            self.show_element(element, &mut showing)?;
            if showing.finder.finish() != test.value {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn show_element(&self, element: &Element, showing: &mut Showing) -> Result<()> {
        showing.open(&element.tag()).map_err(|error| self.fault(error))?;
        if showing.wants_content {
            self.each(&element.children, &mut |child| {
                match child {
                    Node::Element(child) => self.show_element(child, showing)?,
                    Node::Leaf(token)
                        if matches!(token.kind(), Kind::Space | Kind::Text | Kind::CData) =>
                    {
                        match token.chunk.read_text(token.index, showing) {
                            Err(error) if showing.finder.wants_text() => {
                                return Err(self.fault(error));
                            }
                            // An entity that is not declared is taken for text.
                            _ => {}
                        }
                    }
                    _ => {}
                }
                Ok(true)
            })?;
        }
        showing.close().map_err(|error| self.fault(error))
    }
}

impl Visitor for Showing<'_> {
    type Error = NeedsDtd;

    fn text(&mut self, text: &[u8]) -> Result<(), NeedsDtd> {
        self.finder.text(text, SiblingOrder::default());
        Ok(())
    }

    fn open(&mut self, tag: &Tag) -> Result<(), NeedsDtd> {
        self.prefixes.enter(tag)?;
        let scoped = ScopedTag { tag, prefixes: self.prefixes, unknown: Cell::new(None) };
        self.wants_content = self.finder.open(&scoped, SiblingOrder::default());
        scoped.unknown.into_inner().map_or(Ok(()), Err)
    }

    fn close(&mut self) -> Result<(), NeedsDtd> {
        self.finder.close();
        self.prefixes.leave();
        Ok(())
    }
}

impl StartTag for ScopedTag<'_> {
    fn has_name(&self, test: &NameTest) -> bool {
        test.matches(self.tag.name(), |name| self.prefixes.expand(name, false).0)
    }

    fn local_name(&self) -> &[u8] {
        local_name(self.tag.name())
    }

    fn attribute_value(&self, name: &[u8]) -> Option<Cow<'_, [u8]>> {
        self.tag.attribute(name)?.value().map_err(|error| self.unknown.set(Some(error))).ok()
    }
}
