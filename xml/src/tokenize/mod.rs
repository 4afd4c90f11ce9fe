//! Splitting text into checked tokens, knowing nothing of the elements around it.
//!
//! Most tokens are read off a structural [`index`]. For the others quick-xml finds where markup ends,
//! and [`markup`] checks what it leaves unchecked. A differential test holds the first way to the second.

mod classify;
mod entities;
mod index;
mod indexed;
pub(crate) mod markup;
#[cfg(test)]
mod tests;

use entities::Context;
use index::StructuralIndex;
use memchr::memchr3;

use crate::Kind;
use crate::chars::is_space;
use crate::cursor::{Beyond, Cursor, Reference};
use crate::dtd::{Cost, Dtd};
use crate::error::Fault;
use crate::tape::{TapeEntry, UNMATCHED};

/// What the linker needs to know of a text's tokens.
#[derive(Debug, Default)]
pub(crate) struct Outline {
    /// End tags of elements that started before the text.
    pub closed: Vec<u32>,
    /// Start tags of elements that have not ended, outermost first.
    pub open: Vec<u32>,
    /// An end tag that does not match the last of `open`. It is the last token.
    pub mismatched: Option<u32>,
    /// What the references expand to, and how far elements nest below the starting level.
    pub cost: Cost,
    /// Why the tokens stop before the text does.
    pub fault: Option<Fault>,
}

/// Limits that depend on what came before the text.
#[derive(Debug, Clone, Copy)]
pub(crate) struct InheritedLimits {
    pub levels: usize,
    /// The bytes expanded so far, and the text's offset in the document.
    pub expanded_before: Option<(u64, u64)>,
}

impl InheritedLimits {
    pub const NONE: Self = Self { levels: usize::MAX, expanded_before: None };
}

/// A piece of markup, as scanned.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Markup {
    kind: Kind,
    end: usize,
    name_bytes: usize,
    has_xml_attribute: bool,
}

pub(crate) struct Tokenizer<'a> {
    text: &'a [u8],
    dtd: &'a Dtd,
    beyond: Beyond,
    ceiling: InheritedLimits,
    /// The entities whose expansion this text is part of, outermost first.
    expanding: &'a [&'a [u8]],
    tokens: Vec<TapeEntry>,
    outline: Outline,
}

impl<'a> Tokenizer<'a> {
    /// A tokenizer for `text`, which must hold only legal characters.
    pub fn new(text: &'a [u8], dtd: &'a Dtd, beyond: Beyond) -> Self {
        let tokens = Vec::with_capacity(text.len().min(1 << 20) / 10 + 2);
        Self {
            text,
            dtd,
            beyond,
            ceiling: InheritedLimits::NONE,
            expanding: &[],
            tokens,
            outline: Outline::default(),
        }
    }

    pub fn under(self, ceiling: InheritedLimits) -> Self {
        Self { ceiling, ..self }
    }

    pub fn expanding(self, expanding: &'a [&'a [u8]]) -> Self {
        Self { expanding, ..self }
    }

    /// Tokenizes as far as the first fault. The first `checked_bytes` are one prolog token.
    pub fn run(mut self, checked_bytes: usize) -> (Vec<TapeEntry>, Outline) {
        if checked_bytes > 0 {
            self.push(0, Kind::Prolog, false);
        }
        let (mut at, mut index) = (checked_bytes, StructuralIndex::new());
        while at < self.text.len() && self.outline.mismatched.is_none() {
            if let Err(fault) = self.tile(&mut at, &mut index) {
                self.outline.fault = Some(fault);
                break;
            }
        }
        self.push(at, Kind::Prolog, false);
        (self.tokens, self.outline)
    }

    /// Adds the token that starts at `start` without the index, and returns its end.
    #[inline(never)]
    fn token(&mut self, start: usize) -> Result<usize, Fault> {
        if self.text[start] != b'<' {
            let mut has_reference = false;
            let (kind, end) = self.text_run(start, &mut has_reference)?;
            self.check_length(start, end)?;
            self.push(start, kind, has_reference);
            return Ok(end);
        }
        let markup = self.markup(start)?;
        self.check_length(start, markup.end)?;
        self.push_markup(start, markup)?;
        Ok(markup.end)
    }

    #[inline(always)]
    fn check_length(&self, start: usize, end: usize) -> Result<(), Fault> {
        if end - start > self.dtd.limits.max_token_bytes {
            return Err(Fault::new(start, self.dtd.limits.token_message(&self.text[start..])));
        }
        Ok(())
    }

    #[inline(always)]
    fn push(&mut self, start: usize, kind: Kind, has_reference: bool) {
        let start = start as u32;
        self.tokens.push(TapeEntry {
            start,
            name_bytes: 0,
            closer: UNMATCHED,
            kind,
            has_xml_attribute: false,
            has_reference,
        });
    }

    #[inline(always)]
    fn name_of(&self, start_tag: u32) -> &'a [u8] {
        let token = &self.tokens[start_tag as usize];
        &self.text[token.start as usize + 1..][..token.name_bytes as usize]
    }

    /// An end tag that repeats its start tag's name needs no check of its own.
    #[inline(always)]
    fn awaited_end_tag(&mut self, start: usize) -> Option<usize> {
        let rest = self.text.get(start + "</".len()..)?;
        let opener = self.tokens[*self.outline.open.last()? as usize];
        let from_name = &self.text[opener.start as usize + 1..];
        let name = &from_name[..opener.name_bytes as usize];
        let length = name.len() + "</>".len();
        if rest.get(name.len()) != Some(&b'>')
            || !start_alike(rest, from_name, name.len())
            || length > self.dtd.limits.max_token_bytes
        {
            return None;
        }
        let opener = self.outline.open.pop()?;
        self.tokens[opener as usize].closer = self.tokens.len() as u32;
        self.tokens.push(TapeEntry {
            start: start as u32,
            name_bytes: name.len() as u32,
            closer: UNMATCHED,
            kind: Kind::End,
            has_xml_attribute: false,
            has_reference: false,
        });
        Some(start + length)
    }

    #[inline(always)]
    fn push_markup(&mut self, start: usize, markup: Markup) -> Result<(), Fault> {
        let Markup { kind, name_bytes, has_xml_attribute, .. } = markup;
        let index = self.tokens.len() as u32;
        match kind {
            Kind::Start | Kind::Empty => {
                self.reach(1, start)?;
                if self.dtd.has_long_defaults {
                    let name = &self.text[start + 1..][..name_bytes];
                    self.spend(self.dtd.cost_of_defaults(name), start)?;
                }
                if kind == Kind::Start {
                    self.outline.open.push(index);
                }
            }
            Kind::End => match self.outline.open.last() {
                None => self.outline.closed.push(index),
                Some(&opener) if self.name_of(opener) == &self.text[start + 2..][..name_bytes] => {
                    self.tokens[opener as usize].closer = index;
                    self.outline.open.pop();
                }
                Some(_) => self.outline.mismatched = Some(index),
            },
            _ => {}
        }
        self.tokens.push(TapeEntry {
            start: start as u32,
            name_bytes: name_bytes as u32,
            closer: if kind == Kind::Empty { index } else { UNMATCHED },
            kind,
            has_xml_attribute,
            has_reference: false,
        });
        Ok(())
    }

    #[inline(always)]
    fn text_run(&mut self, start: usize, has_reference: &mut bool) -> Result<(Kind, usize), Fault> {
        let mut at = start + self.text[start..].iter().take_while(|&&b| is_space(b)).count();
        if self.text.get(at).is_none_or(|&b| b == b'<') {
            return Ok((Kind::Space, at));
        }
        while let Some(distance) = memchr3(b'<', b'&', b']', &self.text[at..]) {
            at += distance;
            at = match self.text[at..] {
                [b'<', ..] => return Ok((Kind::Text, at)),
                [b'&', ..] => {
                    *has_reference = true;
                    self.reference(at, Context::Content)?
                }
                [b']', b']', b'>', ..] => {
                    return Err(Fault::new(
                        at,
                        "`]]>` may only end a CDATA section; write `]]&gt;`",
                    ));
                }
                _ => at + 1,
            };
        }
        Ok((Kind::Text, self.text.len()))
    }

    /// Checks the reference at `start`, and returns its end.
    fn reference(&mut self, start: usize, context: Context) -> Result<usize, Fault> {
        let mut cursor = Cursor::new(self.text, start, self.beyond);
        if let Reference::Entity(name) = cursor.reference()? {
            self.spend(self.dtd.cost_of(name, context, self.expanding, start)?, start)?;
        }
        Ok(cursor.at)
    }

    /// Notes that elements nest `levels` below the current one at `offset`.
    #[inline(always)]
    fn reach(&mut self, levels: usize, offset: usize) -> Result<(), Fault> {
        let levels = (self.outline.open.len() + levels).saturating_sub(self.outline.closed.len());
        if levels > self.outline.cost.levels {
            self.outline.cost.levels = levels;
            if levels > self.ceiling.levels {
                return Err(Fault::new(offset, self.dtd.limits.depth_message()));
            }
        }
        Ok(())
    }

    fn spend(&mut self, cost: Cost, offset: usize) -> Result<(), Fault> {
        self.reach(cost.levels, offset)?;
        self.outline.cost.add_expansion(cost);
        let limits = &self.dtd.limits;
        match self.ceiling.expanded_before {
            Some((before, base))
                if before.saturating_add(self.outline.cost.bytes)
                    > limits.expansion_allowed_at(base + offset as u64) =>
            {
                Err(Fault::new(offset, limits.expansion_message()))
            }
            _ => Ok(()),
        }
    }
}

/// Whether the first `length` bytes of `a` and `b` are equal. Most names take one comparison.
#[inline(always)]
fn start_alike(a: &[u8], b: &[u8], length: usize) -> bool {
    match a.first_chunk().zip(b.first_chunk()) {
        Some((a, b)) if length <= size_of::<u128>() => {
            (u128::from_le_bytes(*a) ^ u128::from_le_bytes(*b)).trailing_zeros() as usize / 8
                >= length
        }
        _ => a.get(..length) == b.get(..length),
    }
}
