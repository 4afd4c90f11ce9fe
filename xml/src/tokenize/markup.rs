//! The full grammar of tags, comments, CDATA sections and processing instructions.

use std::hash::BuildHasher;

use hashbrown::hash_table::Entry;
use hashbrown::{DefaultHashBuilder, HashTable};
use memchr::memchr3;
use quick_xml::parser::{CommentParser, ElementParser, Parser, PiParser};

use super::entities::Context;
use super::{Markup, Tokenizer};
use crate::chars::{find_closer, is_space};
use crate::cursor::{Beyond, Cursor};
use crate::error::{Fault, Hint};
use crate::lenient::starts_doctype;
use crate::{Kind, quoted};

impl Tokenizer<'_> {
    /// Scans the markup whose `<` is at `start`.
    #[inline(never)]
    pub(super) fn markup(&mut self, start: usize) -> Result<Markup, Fault> {
        let mut cursor = Cursor::new(self.text, start, self.beyond);
        let kind = match cursor.rest() {
            [b'<', b'?', ..] => instruction(&mut cursor).map(|()| Kind::Instruction)?,
            [b'<', b'!', b'-', b'-', ..] => comment(&mut cursor).map(|()| Kind::Comment)?,
            [b'<', b'!', ..] => cdata(&mut cursor).map(|()| Kind::CData)?,
            rest => {
                // An unclosed tag is checked too, as far as it goes, to find what is missing.
                if let Some(length) = ElementParser::default().feed(rest) {
                    cursor.text = &self.text[..=start + length];
                }
                return if cursor.eat("</") { end_tag(cursor) } else { self.start_tag(cursor) };
            }
        };
        Ok(Markup { kind, end: cursor.at, name_bytes: 0, has_xml_attribute: false })
    }

    fn start_tag(&mut self, mut cursor: Cursor) -> Result<Markup, Fault> {
        let expanded_before = self.outline.cost.bytes;
        cursor.at += 1;
        let name = cursor.name("an element name after `<` (write `&lt;` for a less-than sign)")?;
        let mut seen = SeenNames::default();
        let mut has_xml_attribute = false;
        let kind = loop {
            let is_spaced = cursor.skip_space();
            if cursor.eat(">") {
                break Kind::Start;
            }
            if cursor.eat("/") {
                cursor.expect(">", "after `/`")?;
                break Kind::Empty;
            }
            if !is_spaced {
                return Err(cursor
                    .expected(&format!("white space, `>` or `/>` in the tag {}", quoted(name))));
            }
            let at = cursor.at;
            let attribute = cursor.name("an attribute name, `>` or `/>`")?;
            cursor.skip_space();
            if !cursor.eat("=") {
                return Err(
                    cursor.expected(&format!("`=` after the attribute {}", quoted(attribute)))
                );
            }
            if !seen.insert(self.text, at) {
                return Err(Fault::new(
                    at,
                    format!("the attribute {} is given twice", quoted(attribute)),
                ));
            }
            has_xml_attribute |= attribute.starts_with(b"xml");
            cursor.skip_space();
            self.attribute_value(&mut cursor, attribute)?;
        };
        let limits = &self.dtd.limits;
        if self.outline.cost.bytes - expanded_before > limits.max_token_bytes as u64 {
            // Placed last, so that a reference past the expansion limit is reported before it.
            let message = limits.too_long("this tag, with its entities expanded,");
            return Err(Fault::new(cursor.at - 1, message));
        }
        Ok(Markup { kind, end: cursor.at, name_bytes: name.len(), has_xml_attribute })
    }

    fn attribute_value(&mut self, cursor: &mut Cursor, name: &[u8]) -> Result<(), Fault> {
        let start = cursor.at;
        let quote = cursor.quote("the attribute's value")?;
        loop {
            cursor.at += memchr3(quote, b'<', b'&', cursor.rest()).unwrap_or(cursor.rest().len());
            let problem = match cursor.peek() {
                Some(b'&') => {
                    cursor.at = self.reference(cursor.at, Context::TagAttribute)?;
                    continue;
                }
                Some(found) if found == quote => {
                    cursor.at += 1;
                    return Ok(());
                }
                None if cursor.beyond != Beyond::Markup => "has no closing quote",
                _ => "lacks its closing quote, or holds a `<` that must be written `&lt;`",
            };
            let fault = Fault::new(start, format!("the value of {} {problem}", quoted(name)));
            return Err(Fault { is_truncation: cursor.peek().is_none(), ..fault });
        }
    }
}

/// The attribute names of one tag, as offsets, so that a million of them stay small and quick.
#[derive(Default)]
struct SeenNames {
    hasher: DefaultHashBuilder,
    offsets: HashTable<u32>,
}

impl SeenNames {
    fn insert(&mut self, text: &[u8], offset: usize) -> bool {
        let name_at =
            |offset: &u32| text[*offset as usize..].split(|&b| b == b'=' || is_space(b)).next();
        let hash = |offset: &u32| self.hasher.hash_one(name_at(offset));
        let offset = offset as u32;
        let entry =
            self.offsets.entry(hash(&offset), |other| name_at(other) == name_at(&offset), hash);
        let is_new = matches!(entry, Entry::Vacant(_));
        entry.or_insert(offset);
        is_new
    }
}

fn end_tag(mut cursor: Cursor) -> Result<Markup, Fault> {
    let name = cursor.name("an element name after `</`")?;
    cursor.skip_space();
    cursor.expect(">", "to end the end tag")?;
    Ok(Markup { kind: Kind::End, end: cursor.at, name_bytes: name.len(), has_xml_attribute: false })
}

/// Reads the comment whose `<!--` is next.
pub(crate) fn comment(cursor: &mut Cursor) -> Result<(), Fault> {
    let start = cursor.at;
    cursor.at += "<!--".len();
    let length = CommentParser::default()
        .feed(cursor.rest())
        .ok_or_else(|| Fault::truncated(start, "this comment is never closed by `-->`"))?;
    if let Some(at) = find_closer(&cursor.rest()[..length - "->".len()], b"--") {
        return Err(Fault::new(cursor.at + at, "`--` may only end a comment; write `- -`"));
    }
    cursor.at += length;
    Ok(())
}

/// Reads the processing instruction whose `<?` is next.
pub(crate) fn instruction(cursor: &mut Cursor) -> Result<(), Fault> {
    let start = cursor.at;
    cursor.at += "<?".len();
    let target = cursor.name("the name of a processing instruction after `<?`")?;
    if target == b"xml" {
        let message = "the XML declaration must be the very first thing in the file; remove the \
                       blank lines, spaces or other content before it";
        return Err(Fault::new(start, message).hinting(Hint::LateDeclaration));
    }
    if target.eq_ignore_ascii_case(b"xml") {
        return Err(Fault::new(start, "the XML declaration is written `<?xml`, in lower case"));
    }
    if !cursor.is_at("?>") {
        cursor.expect_space()?;
    }
    let length = PiParser::default().feed(cursor.rest()).ok_or_else(|| {
        Fault::truncated(start, "this processing instruction is never closed by `?>`")
    })?;
    cursor.at += length + 1;
    Ok(())
}

/// Reads what starts with `<!` and is no comment.
fn cdata(cursor: &mut Cursor) -> Result<(), Fault> {
    let start = cursor.at;
    if !cursor.eat("<![CDATA[") {
        if cursor.is_at("<!DOCTYPE") {
            let message = "a DOCTYPE may stand only once, before the root element";
            return Err(Fault::new(start, message).hinting(Hint::Concatenated));
        }
        let message = "expected `<!--`, `<![CDATA[` or `<!DOCTYPE`, in capitals";
        let hint = starts_doctype(cursor.rest()).then_some(Hint::Lenient);
        return Err(Fault { hint, ..Fault::new(start, message) });
    }
    let length = find_closer(cursor.rest(), b"]]>")
        .ok_or_else(|| Fault::truncated(start, "this CDATA section is never closed by `]]>`"))?;
    cursor.at += length + "]]>".len();
    Ok(())
}
