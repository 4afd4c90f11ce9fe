//! A start tag, as rules and paths see it.

use std::borrow::Cow;

use slicesort_rules::Element;
use slicesort_xml::{Chunk, NamespaceScope, NeedsDtd, Tag};

/// The element that a start tag opens, with the DTD's defaults applied and its references expanded.
pub struct XmlElement<'a> {
    pub(super) tag: &'a Tag<'a>,
    pub(super) namespaces: &'a NamespaceScope,
    pub(super) offset: u64,
    /// The chunk and the token of the tag, if the element's content may be looked up there.
    pub(super) start_token: Option<(&'a Chunk, usize)>,
}

impl<'a> XmlElement<'a> {
    /// The element of `tag`, whose own declarations are among the `namespaces` already.
    #[inline(always)]
    pub fn new(tag: &'a Tag<'a>, namespaces: &'a NamespaceScope) -> Self {
        Self { tag, namespaces, offset: 0, start_token: None }
    }
}

impl Element for XmlElement<'_> {
    type Error = NeedsDtd;

    #[inline(always)]
    fn name(&self) -> &[u8] {
        self.tag.name()
    }

    #[inline]
    fn is_in(&self, namespace: &[u8]) -> bool {
        self.namespaces.uri_of_element(self.tag.name()) == namespace
    }

    #[inline(always)]
    fn attribute(&self, name: &[u8]) -> Result<Option<Cow<'_, [u8]>>, NeedsDtd> {
        match self.tag.may_have_attribute().then(|| self.tag.attribute(name)).flatten() {
            Some(attribute) => attribute.value().map(Some),
            None => Ok(None),
        }
    }

    #[inline]
    fn for_each_attribute(
        &self,
        scratch: &mut Vec<u32>,
        mut visit: impl FnMut(&[u8], &[u8]),
    ) -> Result<(), NeedsDtd> {
        if !self.tag.may_have_attribute() {
            return Ok(());
        }
        self.tag.try_for_each_attribute(scratch, |attribute| {
            attribute.value().map(|value| visit(attribute.name, &value))
        })
    }

    #[inline(always)]
    fn only_text(&self) -> Option<&[u8]> {
        let (chunk, token) = self.start_token?;
        chunk.tape().plain_content(token)
    }

    #[inline(always)]
    fn offset(&self) -> u64 {
        self.offset
    }
}
