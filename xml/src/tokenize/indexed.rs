//! The tokens that the [structural index](super::index) settles: texts, and well-formed tags without
//! entities. Anything else is left to the full grammar, which also words every fault.

use super::index::{StructuralIndex, TILE_BYTES};
use super::{Markup, Tokenizer};
use crate::Kind;
use crate::chars::{first_char, is_name_char, is_name_start};
use crate::cursor::{Beyond, Cursor, Reference};
use crate::error::Fault;

/// A tag with more attributes finds a repeat quicker with the full grammar's hash table.
const MAX_ATTRIBUTES: usize = 32;

/// A piece of the text, with its index.
struct Tile<'a> {
    text: &'a [u8],
    index: &'a StructuralIndex,
}

impl Tokenizer<'_> {
    /// Adds the tokens that begin in the tile at `start`, and moves `start` past them. After a fault
    /// it is at the token that has it.
    #[inline]
    pub(super) fn tile(
        &mut self,
        start: &mut usize,
        index: &mut StructuralIndex,
    ) -> Result<(), Fault> {
        // No token within a tile is too long.
        let (base, max_bytes) = (*start, TILE_BYTES.min(self.dtd.limits.max_token_bytes).max(1));
        let text = &self.text[base..self.text.len().min(base + max_bytes)];
        index.cover(text);
        let (tile, mut at) = (Tile { text, index }, 0);
        while let Some(&first) = text.get(at) {
            *start = base + at;
            let end = match first {
                b'<' if text.get(at + 1) == Some(&b'/') => {
                    self.awaited_end_tag(base + at).map(|end| end - base)
                }
                b'<' => match tile.start_tag(at) {
                    Some(markup) => {
                        self.push_markup(base + at, markup).map(|()| Some(markup.end))?
                    }
                    None => None,
                },
                _ => tile.text_run(at).map(|(kind, end)| {
                    self.push(base + at, kind, false);
                    end
                }),
            };
            at = end.map_or_else(|| self.token(base + at).map(|end| end - base), Ok)?;
            if end.is_none() && self.outline.mismatched.is_some() {
                break;
            }
        }
        *start = base + at;
        Ok(())
    }
}

impl Tile<'_> {
    /// The kind and the end of the text at `start`, if it has no `&` or `]` and ends in the tile.
    #[inline(always)]
    fn text_run(&self, start: usize) -> Option<(Kind, usize)> {
        let end = self.index.text_stops.next(start);
        let kind = if self.index.words.next(start) == end { Kind::Space } else { Kind::Text };
        (self.text.get(end) == Some(&b'<')).then_some((kind, end))
    }

    /// Scans the tag at `start`. `None` says only that the index does not settle it.
    #[inline(always)]
    fn start_tag(&self, start: usize) -> Option<Markup> {
        let mut at = self.name_end(start + 1)?;
        let (name_bytes, mut has_xml_attribute) = (at - start - 1, false);
        if *self.text.get(at)? <= b' ' {
            (at, has_xml_attribute) = self.attributes(at)?;
        }
        let is_empty = *self.text.get(at)? == b'/';
        let last = at + usize::from(is_empty);
        let kind = if is_empty { Kind::Empty } else { Kind::Start };
        let markup = Markup { kind, end: last + 1, name_bytes, has_xml_attribute };
        (*self.text.get(last)? == b'>').then_some(markup)
    }

    /// Scans the attributes after the white space at `at`. Returns where they end, and whether a name
    /// started with `xml`.
    #[inline]
    fn attributes(&self, mut at: usize) -> Option<(usize, bool)> {
        let (mut names, mut count) = ([[0u16; 2]; MAX_ATTRIBUTES], 0);
        let (mut hashes, mut has_xml_attribute) = (0u64, false);
        while *self.text.get(at)? <= b' ' {
            at = self.skip_space(at + 1)?;
            let Some(end) = self.name_end(at) else { break };
            let name = self.text.get(at..end)?;
            // Names are compared only if one bit for each tells that they may be equal.
            let hash = 1 << ((usize::from(name[0]) + 5 * usize::from(name[name.len() - 1])) % 64);
            let is_same = |&[start, end]: &[u16; 2]| self.text[start.into()..end.into()] == *name;
            if hashes & hash != 0 && names[..count].iter().any(is_same) {
                return None;
            }
            *names.get_mut(count)? = [at as u16, end as u16];
            (count, hashes) = (count + 1, hashes | hash);
            has_xml_attribute |= name.starts_with(b"xml");
            let equals = self.skip_space(end).filter(|&at| self.text[at] == b'=')?;
            at = self.value_end(self.skip_space(equals + 1)?)?;
        }
        Some((at, has_xml_attribute))
    }

    /// The end of the quoted value at `start`.
    #[inline(always)]
    fn value_end(&self, start: usize) -> Option<usize> {
        let (quote @ (b'"' | b'\''), mut at) = (*self.text.get(start)?, start + 1) else {
            return None;
        };
        loop {
            at = self.index.value_stops.next(at);
            at = match *self.text.get(at)? {
                found if found == quote => return Some(at + 1),
                b'<' => return None,
                b'&' => self.character_reference_end(at)?,
                _ => at + 1,
            };
        }
    }

    fn character_reference_end(&self, start: usize) -> Option<usize> {
        let mut cursor = Cursor::new(self.text, start, Beyond::Markup);
        (!matches!(cursor.reference().ok()?, Reference::Entity(_))).then_some(cursor.at)
    }

    /// The first byte from `at` on that is no white space, if the tile has one.
    #[inline(always)]
    fn skip_space(&self, at: usize) -> Option<usize> {
        if *self.text.get(at)? > b' ' {
            return Some(at);
        }
        Some(self.index.words.next(at)).filter(|&end| end < self.text.len())
    }

    /// The end of the name at `start`, if there is one and something follows it.
    #[inline(always)]
    fn name_end(&self, start: usize) -> Option<usize> {
        let end = self.index.name_ends.next(start);
        if !self.text.get(end)?.is_ascii() {
            return self.unicode_name_end(start);
        }
        // Of the ASCII characters of a name, those that may start one come from `:` on.
        (end > start && self.text[start] >= b':').then_some(end)
    }

    fn unicode_name_end(&self, start: usize) -> Option<usize> {
        let mut at =
            start + first_char(&self.text[start..]).filter(|&c| is_name_start(c))?.len_utf8();
        loop {
            at = self.index.name_ends.next(at);
            match first_char(self.text.get(at..)?)? {
                c if is_name_char(c) => at += c.len_utf8(),
                _ => return Some(at),
            }
        }
    }
}

#[cfg(test)]
pub(super) fn start_tag(text: &[u8]) -> Option<Markup> {
    let mut index = StructuralIndex::new();
    index.cover(text);
    Tile { text, index: &index }.start_tag(0)
}
