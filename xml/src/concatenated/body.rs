//! Finding the end of an element at the top of a file, even if what it holds is ill formed.
//!
//! Only the tags with the element's own name are counted, so a fault inside it ends with it.

use memchr::{memchr, memmem};

use super::starts_declaration;
use crate::chars::{find_closer, is_space};
use crate::cutter::SECTIONS;
use crate::lenient::starts_doctype;

/// How much of a tag is looked at for its name.
const MAX_NAME_BYTES: usize = 1024;

const NEXT_DOCUMENT: &[u8] = b"\n<?xml ";
/// How far the end of a section is looked for after a declaration in it.
const MAX_QUOTED_BYTES: usize = 2 << 20;

/// How a body ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    /// With the end tag of its element.
    Whole,
    /// At the end of the input or the start of another document. Or it is no element at all.
    Broken,
}

#[derive(Clone, Copy)]
enum Region {
    Content,
    /// A comment, a CDATA section or an instruction, with what ends it.
    Section(&'static [u8]),
    /// A tag with the element's name, and the quote that is open in it.
    OwnTag {
        is_end: bool,
        quote: Option<u8>,
    },
}

/// Follows one body after the other.
pub(super) struct BodyScanner {
    recovers: bool,
    /// The body has a prolog of its own, and so the next is taken to have one too.
    has_prolog: bool,
    region: Region,
    /// The element's name, once its start tag has come.
    name: Vec<u8>,
    /// How many elements of that name are open.
    depth: u64,
    has_stray_text: bool,
    /// Whether a child has shown how the children of this body are laid out.
    has_child: bool,
    /// Whether children do not start lines, in this body or the one before. A tag that does start
    /// a line is then no child.
    are_children_indented: bool,
}

impl BodyScanner {
    pub fn new(recovers: bool) -> Self {
        Self {
            recovers,
            has_prolog: false,
            region: Region::Content,
            name: Vec::new(),
            depth: 0,
            has_stray_text: false,
            has_child: false,
            are_children_indented: false,
        }
    }

    pub fn restart(&mut self, has_prolog: bool) {
        self.has_prolog = has_prolog;
        self.name.clear();
        (self.region, self.depth) = (Region::Content, 0);
        (self.has_stray_text, self.has_child) = (false, false);
    }

    /// Moves `at` over the bytes of `text` that belong to the body, and tells if it ends there. The
    /// byte before `at` must be in `text`.
    pub fn scan(&mut self, text: &[u8], at: &mut usize, has_more: bool) -> Option<Ending> {
        loop {
            let rest = &text[*at..];
            let (found, held_bytes) = match self.region {
                Region::Content => (memchr(b'<', rest), 0),
                Region::Section(closer) => (find_closer(rest, closer), NEXT_DOCUMENT.len()),
                Region::OwnTag { .. } => (rest.iter().position(|it| b"<>\"'".contains(it)), 0),
            };
            let passed = &rest[..found.unwrap_or(rest.len())];
            if let (Region::Section(closer), true) = (self.region, self.recovers)
                && let Some(line_end) = memmem::find(passed, NEXT_DOCUMENT)
            {
                // A section may quote a document, but then it ends before any other section or document.
                let later = &passed[line_end + NEXT_DOCUMENT.len()..];
                let opener =
                    SECTIONS.iter().find(|(_, own)| *own == closer).map(|(opener, _)| *opener);
                let is_cut = opener
                    .into_iter()
                    .chain([NEXT_DOCUMENT])
                    .any(|start| memmem::find(later, start).is_some());
                if is_cut || found.is_none() && !has_more {
                    *at += line_end + 1;
                    return Some(Ending::Broken);
                } else if found.is_none() && later.len() < MAX_QUOTED_BYTES {
                    *at += line_end;
                    return None;
                }
            }
            if matches!(self.region, Region::Content) && !self.has_child {
                let has_words = !passed.iter().all(|&byte| is_space(byte));
                self.has_stray_text |= has_words && self.depth == 0;
                self.are_children_indented |= has_words && self.depth > 0;
            }
            if found.is_none() {
                *at += rest.len().saturating_sub(if has_more { held_bytes } else { 0 });
                return (!has_more).then_some(Ending::Broken);
            }
            *at += passed.len();
            let ending = match self.region {
                Region::Content if has_more && text.len() - *at < MAX_NAME_BYTES => return None,
                Region::Content => self.markup(text, at),
                Region::Section(closer) => {
                    (*at, self.region) = (*at + closer.len(), Region::Content);
                    None
                }
                Region::OwnTag { is_end, quote } => self.in_own_tag(text, at, is_end, quote),
            };
            if ending.is_some() {
                return ending;
            }
        }
    }

    /// Takes the `<` at `at`, unless the next body starts with it.
    fn markup(&mut self, text: &[u8], at: &mut usize) -> Option<Ending> {
        let markup = &text[*at..text.len().min(*at + MAX_NAME_BYTES)];
        if self.has_stray_text {
            return Some(Ending::Broken);
        }
        if matches!(markup.get(1), Some(b'!' | b'?')) {
            if starts_declaration(markup) || starts_doctype(markup) {
                return Some(Ending::Broken);
            }
            let section = SECTIONS.iter().find(|(opener, _)| markup.starts_with(opener));
            self.region = section.map_or(Region::Content, |(_, closer)| Region::Section(closer));
            *at += section.map_or(1, |(opener, _)| opener.len());
            return None;
        }
        let is_end = markup.get(1) == Some(&b'/');
        let from_name = &markup[1 + usize::from(is_end)..];
        let ends_name = |byte: &u8| is_space(*byte) || b"</>".contains(byte);
        if self.depth == 0 {
            self.name.extend(from_name.iter().take_while(|byte| !ends_name(byte)));
            self.has_stray_text = is_end || self.name.is_empty();
        }
        let is_own = !self.has_stray_text
            && from_name.strip_prefix(&*self.name).and_then(<[u8]>::first).is_some_and(ends_name);
        if self.depth > 0 && !is_end {
            let starts_line = matches!(text[*at - 1], b'\n' | b'\r');
            if is_own
                && starts_line
                && self.recovers
                && !self.has_prolog
                && self.are_children_indented
            {
                return Some(Ending::Broken);
            }
            if !std::mem::replace(&mut self.has_child, true) {
                self.are_children_indented = !starts_line;
            }
        }
        self.has_stray_text |= self.depth == 0 && !is_own;
        if is_own {
            self.depth += u64::from(!is_end);
            self.region = Region::OwnTag { is_end, quote: None };
        }
        *at += 1;
        None
    }

    /// Takes the bracket or the quote at `at`.
    fn in_own_tag(
        &mut self,
        text: &[u8],
        at: &mut usize,
        is_end: bool,
        quote: Option<u8>,
    ) -> Option<Ending> {
        self.region = match (text[*at], quote) {
            // The tag was cut short.
            (b'<', _) => {
                (self.region, self.are_children_indented) = (Region::Content, true);
                return None;
            }
            (b'>', None) => {
                self.depth -= u64::from(is_end || text[*at - 1] == b'/');
                Region::Content
            }
            (opening, None) => Region::OwnTag { is_end, quote: Some(opening) },
            (byte, _) => Region::OwnTag { is_end, quote: quote.filter(|open| *open != byte) },
        };
        *at += 1;
        (self.depth == 0).then_some(Ending::Whole)
    }
}
