//! Start tags and their attributes, read on demand from text that is known to be well formed.

use std::borrow::Cow;
use std::ops::Range;

use crate::chars::is_space;
use crate::dtd::{AttributeList, DefaultValue, Dtd, NO_DTD};
use crate::tape::{Tape, TapeEntry};
use crate::{NeedsDtd, value};

/// A start tag or an empty tag.
#[derive(Clone, Copy)]
pub struct Tag<'a> {
    pub(crate) name: &'a [u8],
    /// All that follows the name, through the `>`.
    pub(crate) rest: &'a [u8],
    pub(crate) has_xml_attribute: bool,
    pub(crate) is_in_entity: bool,
    pub(crate) dtd: &'a Dtd,
}

/// An attribute, written in its tag or supplied by the DTD.
#[derive(Clone, Copy)]
pub struct TagAttribute<'a> {
    /// The name as written.
    pub name: &'a [u8],
    source: ValueSource<'a>,
}

#[derive(Clone, Copy)]
enum ValueSource<'a> {
    Written(&'a Tag<'a>, &'a [u8]),
    Default(&'a DefaultValue),
}

impl<'a> Tag<'a> {
    /// The tag that is all of `markup`, which must be well formed. No DTD applies to it.
    pub fn of_markup(markup: &'a [u8]) -> Self {
        let is_in_name = |byte: &&u8| !is_space(**byte) && !b"/>".contains(byte);
        let (name, rest) = markup[1..].split_at(markup[1..].iter().take_while(is_in_name).count());
        let has_xml_attribute = rest.windows(3).any(|letters| letters == b"xml");
        Self { name, rest, has_xml_attribute, is_in_entity: false, dtd: &NO_DTD }
    }

    /// The tag at `token` of `tape`.
    #[inline]
    pub(crate) fn at(tape: &'a Tape, token: usize, dtd: &'a Dtd) -> Self {
        let TapeEntry { name_bytes, has_xml_attribute, .. } = tape.tokens[token];
        let (name, rest) = tape.bytes(token)[1..].split_at(name_bytes as usize);
        Self { name, rest, has_xml_attribute, is_in_entity: tape.is_entity, dtd }
    }

    /// The name as written.
    #[inline]
    pub fn name(&self) -> &'a [u8] {
        self.name
    }

    /// All of the tag that follows its name, through the `>`.
    #[inline]
    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    /// A quick test that is false only if the tag has no attribute, written or by default.
    #[inline(always)]
    pub fn may_have_attribute(&self) -> bool {
        self.rest.len() > "/>".len() || self.declared().is_some()
    }

    /// A quick test that is false only if no attribute's name starts with `xml`, as `xmlns` and
    /// `xml:space` do.
    #[inline]
    pub fn may_have_xml_attribute(&self) -> bool {
        self.has_xml_attribute || self.dtd.has_xml_defaults
    }

    /// The attribute whose name is written `name`, or the DTD's default for it.
    #[inline]
    pub fn attribute(&self, name: &[u8]) -> Option<TagAttribute<'_>> {
        let mut at = 0;
        while let Some((attribute, end)) = self.written_from(at) {
            if attribute.name == name {
                return Some(attribute);
            }
            at = end;
        }
        let (name, value) = self.declared()?.defaults.get_key_value(name)?;
        Some(TagAttribute { name, source: ValueSource::Default(value) })
    }

    /// Visits every attribute in order of name. `offsets` is scratch space.
    pub fn try_for_each_attribute<E>(
        &self,
        offsets: &mut Vec<u32>,
        mut visit: impl FnMut(TagAttribute<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        offsets.clear();
        let mut at = 0;
        while let Some((_, end)) = self.written_from(at) {
            offsets.push(self.skip_space(at) as u32);
            at = end;
        }
        offsets.sort_unstable_by_key(|&at| self.name_at(at as usize));

        let mut defaults = self.declared().into_iter().flat_map(|list| &list.defaults).peekable();
        for (written, _) in offsets.iter().filter_map(|&at| self.written_from(at as usize)) {
            while let Some((name, value)) = defaults.next_if(|(name, _)| ***name <= *written.name) {
                if **name != *written.name {
                    visit(TagAttribute { name, source: ValueSource::Default(value) })?;
                }
            }
            visit(written)?;
        }
        defaults.try_for_each(|(name, value)| {
            visit(TagAttribute { name, source: ValueSource::Default(value) })
        })
    }

    /// The tag as it is written.
    pub fn markup(&self) -> Vec<u8> {
        [b"<", self.name, self.rest].concat()
    }

    /// Whether the tag is an empty tag, such as `<a/>`.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.rest.ends_with(b"/>")
    }

    /// The end tag that matches this start tag.
    pub fn end_tag(&self) -> Vec<u8> {
        [b"</", self.name, b">"].concat()
    }

    /// The name of each attribute that is written, and where its value is in [`Self::markup`].
    pub fn written_values(&self) -> impl Iterator<Item = (&[u8], Range<usize>)> {
        let (mut at, rest_start) = (0, "<".len() + self.name.len());
        std::iter::from_fn(move || {
            let attribute;
            (attribute, at) = self.written_from(at)?;
            let ValueSource::Written(_, value) = attribute.source else { return None };
            Some((attribute.name, rest_start + at - 1 - value.len()..rest_start + at - 1))
        })
    }

    /// Whether the DTD supplies the attribute `name` where it is not written.
    pub fn has_default(&self, name: &[u8]) -> bool {
        self.declared().is_some_and(|list| list.defaults.contains_key(name))
    }

    #[inline(always)]
    fn declared(&self) -> Option<&'a AttributeList> {
        self.dtd.attribute_list(self.name)
    }

    #[inline]
    fn skip_space(&self, at: usize) -> usize {
        at + self.rest[at..].iter().take_while(|&&b| is_space(b)).count()
    }

    #[inline]
    fn name_at(&self, at: usize) -> &'a [u8] {
        let rest = &self.rest[at..];
        &rest[..rest.iter().take_while(|&&b| b != b'=' && b > b' ').count()]
    }

    /// The first attribute written at or after `at`, and where it ends.
    #[inline]
    fn written_from(&self, at: usize) -> Option<(TagAttribute<'_>, usize)> {
        let start = self.skip_space(at);
        if matches!(self.rest[start], b'>' | b'/') {
            return None;
        }
        let name = self.name_at(start);
        let quote = self.skip_space(self.skip_space(start + name.len()) + "=".len());
        let value = &self.rest[quote + 1..];
        let value = &value[..memchr::memchr(self.rest[quote], value)?];
        Some((
            TagAttribute { name, source: ValueSource::Written(self, value) },
            quote + value.len() + 2,
        ))
    }
}

impl<'a> TagAttribute<'a> {
    /// The value as a conforming parser reports it.
    #[inline]
    pub fn value(&self) -> Result<Cow<'a, [u8]>, NeedsDtd> {
        match self.source {
            ValueSource::Default(value) => {
                value.as_deref().map(Cow::Borrowed).map_err(Clone::clone)
            }
            ValueSource::Written(tag, text) => {
                let is_tokens = tag.declared().is_some_and(|list| list.holds_tokens(self.name));
                value::attribute(text, tag.is_in_entity, is_tokens, tag.dtd)
            }
        }
    }
}
