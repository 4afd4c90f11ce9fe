//! Records whose content stays XML until it is needed.
//!
//! A merge of large documents only moves most of their **records**, the root's children. So one
//! whose key is in its tag may be **folded**: its node has the tag, and the content as it is written.
//!
//! That content must be **plain**: elements that no rule matches and texts without siblings, spelled
//! and indented as a [`XmlWriter`] would. It then means the same without its document,
//! holds no error, and can be copied into any document that is indented alike.

use memchr::{memchr, memchr_iter};
use slicesort_xml::{Chunk, Kind, NeedsDtd, Spacing, Tag, XmlWriter, is_space};

use super::Reading;
use super::surroundings::Surroundings;

/// Plain content is checked by recursion, and has to fit an inline node.
const MAX_LEVELS: usize = 16;

/// The white space of plain content. Both parts are empty if there is none.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Indentation<'a> {
    /// The line break and the indentation before the record's end tag.
    pub margin: &'a [u8],
    /// What each level adds to that.
    pub step: &'a [u8],
}

impl<'a> Indentation<'a> {
    /// The indentation of `content`, going by its first and last white space, if a writer could
    /// give it.
    #[inline]
    pub fn of(content: &'a [u8]) -> Option<Self> {
        let is_space = |byte: &&u8| is_space(**byte);
        let first = &content[..content.iter().take_while(is_space).count()];
        let margin = &content[content.len() - content.iter().rev().take_while(is_space).count()..];
        let step = first.strip_prefix(margin)?;
        (first.is_empty() || margin.starts_with(b"\n")).then_some(Self { margin, step })
    }
}

/// A child in plain content, with the white space before it.
#[derive(Clone, Copy)]
pub(crate) struct Field<'a> {
    pub xml: &'a [u8],
}

impl<'a> Field<'a> {
    /// The first child in plain `content`, where every `<` starts a tag and every `>` ends one.
    #[inline]
    pub fn first_in(content: &'a [u8]) -> Option<Self> {
        let mut tags = memchr_iter(b'<', content).zip(memchr_iter(b'>', content));
        let mut depth = 0;
        let (_, last) = tags.find(|&(first, last)| {
            match (content[first + 1], content[last - 1]) {
                (b'/', _) => depth -= 1,
                (_, b'/') => {}
                _ => depth += 1,
            }
            depth == 0
        })?;
        Some(Self { xml: &content[..=last] })
    }

    /// Whether one of `others`, which are indented alike, has the same name.
    #[inline]
    pub fn has_namesake(self, others: &[Self]) -> bool {
        let ends_name = |byte: &u8| matches!(byte, b' ' | b'/' | b'>');
        let name = self.xml.trim_ascii_start().iter().take_while(|byte| !ends_name(byte)).count();
        let start = &self.xml[..self.xml.len() - self.xml.trim_ascii_start().len() + name];
        others.iter().any(|other| {
            other.xml.strip_prefix(start).and_then(<[u8]>::first).is_some_and(ends_name)
        })
    }
}

/// Tells which records of a chunk can be folded.
pub(super) struct Inspector<'a> {
    chunk: &'a Chunk,
    reading: &'a Reading,
    /// The margin before each child of the element that is being checked.
    margin: Vec<u8>,
    step: &'a [u8],
    /// How many tags the content has had so far.
    tags: usize,
    /// The content has a `:`, and so may use a prefix.
    has_colon: bool,
    /// Writes attributes and texts again, to see whether they are spelled alike.
    rewritten: XmlWriter<'static>,
    attribute_offsets: Vec<u32>,
}

impl<'a> Inspector<'a> {
    pub fn new(chunk: &'a Chunk, reading: &'a Reading) -> Self {
        let (margin, step, tags, has_colon, rewritten, attribute_offsets) = Default::default();
        Self { chunk, reading, margin, step, tags, has_colon, rewritten, attribute_offsets }
    }

    /// The content of the record at `token`, which `around` has entered, if that is plain.
    #[inline]
    pub fn plain_content(&mut self, token: usize, around: &mut Surroundings) -> Option<&'a [u8]> {
        let tape = self.chunk.tape();
        let closer = tape.closer(token).filter(|closer| *closer > token)?;
        let range = tape.range(token).end..tape.range(closer).start;
        let content = &tape.text()[range.clone()];
        let Indentation { margin, step } = Indentation::of(content)?;
        margin.clone_into(&mut self.margin);
        (self.step, self.tags, self.has_colon) = (step, 0, memchr(b':', content).is_some());
        let is_plain = content.len() <= self.reading.max_folded_bytes
            && self.chunk.is_verbatim(range)
            && !has_prefix(tape.name(token))
            && memchr(b'\r', content).is_none()
            && self.has_plain_children(token, closer, around)
            // A writer would escape any `>` that ends no tag.
            && memchr_iter(b'>', content).count() == self.tags;
        is_plain.then_some(content)
    }

    fn has_plain_children(&mut self, parent: usize, end: usize, around: &mut Surroundings) -> bool {
        let (spaces, outer) = (usize::from(!self.margin.is_empty()), self.margin.len());
        let mut token = parent + 1;
        self.margin.extend_from_slice(self.step);
        while token + spaces < end {
            match self.is_margin(token).then(|| self.plain_element(token + spaces, around)) {
                Some(Some(closer)) => token = closer + 1,
                _ => return false,
            }
        }
        self.margin.truncate(outer);
        token > parent + 1 && self.is_margin(token)
    }

    #[inline(always)]
    fn is_margin(&self, token: usize) -> bool {
        self.margin.is_empty() || self.chunk.tape().bytes(token).iter().eq(&self.margin)
    }

    /// The last token of the element at `token`, if that is a plain one.
    #[inline(always)]
    fn plain_element(&mut self, token: usize, around: &mut Surroundings) -> Option<usize> {
        let (tape, rules) = (self.chunk.tape(), self.reading.rules());
        if !matches!(tape.kind(token), Kind::Start | Kind::Empty) {
            return None;
        }
        let (tag, closer) = (self.chunk.tag(token), tape.closer(token)?);
        if !self.is_plain_tag(&tag, around) || around.scopes.depth() > MAX_LEVELS {
            return None;
        }
        self.tags += if closer == token { 1 } else { 2 };
        let is_plain = !around.scopes.would_match(rules, &tag)
            && (closer == token
                || tape.range(closer).len() == "</>".len() + tag.name().len()
                    && match (closer - token, tape.kind(token + 1)) {
                        (2, Kind::Text) => self.is_plain_text(token + 1, around),
                        _ => {
                            around.scopes.enter(rules, &tag).ok()?;
                            let is_plain = self.has_plain_children(token, closer, around);
                            around.scopes.leave(rules);
                            is_plain
                        }
                    });
        is_plain.then_some(closer)
    }

    #[inline(always)]
    fn is_plain_tag(&mut self, tag: &Tag, around: &Surroundings) -> bool {
        if self.has_colon && has_prefix(tag.name()) || tag.may_have_xml_attribute() {
            return false;
        } else if !tag.may_have_attribute() {
            return matches!(tag.rest(), b">" | b"/>");
        }
        let (rewritten, mut uses_prefix) = (&mut self.rewritten, false);
        rewritten.out.clear();
        let read = tag.try_for_each_attribute(&mut self.attribute_offsets, |attribute| {
            let value = attribute.value()?;
            uses_prefix |= has_prefix(attribute.name) || around.namespaces.is_mentioned_in(&value);
            rewritten.attribute(attribute.name, &value);
            Ok::<_, NeedsDtd>(())
        });
        let brackets = tag.rest().strip_prefix(&rewritten.out[..]);
        read.is_ok() && !uses_prefix && matches!(brackets, Some(b">" | b"/>"))
    }

    #[inline(always)]
    fn is_plain_text(&mut self, token: usize, around: &Surroundings) -> bool {
        let text = self.chunk.tape().bytes(token);
        !(self.has_colon && around.namespaces.is_mentioned_in(text))
            && (!self.chunk.tape().has_reference(token) || {
                let (rewritten, mut spacing) = (&mut self.rewritten, Spacing::Nothing);
                rewritten.out.clear();
                let is_only_text = self.chunk.read_characters(token, |characters| {
                    spacing = spacing.max(Spacing::of_text(characters));
                    rewritten.text(characters);
                });
                // White space alone may be indentation, however it is spelled.
                matches!(is_only_text, Ok(true))
                    && spacing == Spacing::Words
                    && rewritten.out == text
            })
    }
}

#[inline(always)]
fn has_prefix(name: &[u8]) -> bool {
    name.contains(&b':')
}
