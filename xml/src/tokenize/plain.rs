//! The short way through a start tag with ASCII names, few attributes and no references.

use super::Markup;
use crate::Kind;
use crate::chars::{is_name_char, is_name_start, is_space};

/// Up to here, comparing every pair of names is the quickest way to find a repeat.
const MAX_ATTRIBUTES: usize = 12;

const NAME_START: u8 = 1;
const NAME_PART: u8 = 2;

static CLASSES: [u8; 256] = {
    let mut classes = [0; 256];
    let mut byte = 0u8;
    while byte < 0x80 {
        let c = byte as char;
        classes[byte as usize] =
            is_name_start(c) as u8 * NAME_START + is_name_char(c) as u8 * NAME_PART;
        byte += 1;
    }
    classes
};

/// Scans the tag at `start`. `None` says only that it is not plain, not that it is wrong.
#[inline(always)]
pub(super) fn start_tag(text: &[u8], start: usize) -> Option<Markup> {
    let mut at = name_end(text, start + 1)?;
    let name_bytes = at - start - 1;
    let mut has_xml_attribute = false;
    if is_space(text[at]) {
        (at, has_xml_attribute) = attributes(text, at)?;
    }
    let (kind, end) = match text[at..] {
        [b'>', ..] => (Kind::Start, at + 1),
        [b'/', b'>', ..] => (Kind::Empty, at + 2),
        _ => return None,
    };
    Some(Markup { kind, end, name_bytes, has_xml_attribute })
}

/// Scans plain attributes. Returns where they end, and whether a name started with `xml`.
#[inline]
fn attributes(text: &[u8], mut at: usize) -> Option<(usize, bool)> {
    let mut names: [&[u8]; MAX_ATTRIBUTES] = Default::default();
    let mut count = 0;
    let mut has_xml_attribute = false;
    while is_space(*text.get(at)?) {
        at += 1;
        let Some(end) = name_end(text, at) else { continue };
        let name = &text[at..end];
        let [b'=', quote @ (b'"' | b'\''), ref value @ ..] = text[end..] else { return None };
        let length = memchr::memchr3(quote, b'<', b'&', value)?;
        if value[length] != quote || names[..count].contains(&name) {
            return None;
        }
        *names.get_mut(count)? = name;
        count += 1;
        has_xml_attribute |= name.starts_with(b"xml");
        at = end + length + "=''".len();
    }
    Some((at, has_xml_attribute))
}

/// The end of the ASCII name at `start`, if there is one and something follows it.
#[inline(always)]
fn name_end(text: &[u8], start: usize) -> Option<usize> {
    let (&first, rest) = text.get(start..)?.split_first()?;
    if CLASSES[usize::from(first)] & NAME_START == 0 {
        return None;
    }
    let length = rest.iter().position(|&b| CLASSES[usize::from(b)] & NAME_PART == 0)?;
    Some(start + 1 + length)
}
