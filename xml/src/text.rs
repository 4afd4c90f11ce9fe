//! What checked content means: references expanded, and line ends normalised.

use memchr::{memchr, memchr2};

use crate::cursor::Reference;
use crate::dtd::Dtd;
use crate::lines::after_line_end;
use crate::value::split_reference;
use crate::{Kind, NeedsDtd, Newline, Tag, Tape, is_space};

/// Receives the meaning of text. Elements come only out of entities that hold markup.
pub trait Visitor {
    /// What stops the visit.
    type Error: From<NeedsDtd>;

    /// A piece of character data.
    fn text(&mut self, text: &[u8]) -> Result<(), Self::Error>;

    /// An element starts.
    fn open(&mut self, tag: &Tag) -> Result<(), Self::Error>;

    /// The last element opened ends.
    fn close(&mut self) -> Result<(), Self::Error>;

    /// A comment or a processing instruction, with its delimiters.
    fn aside(&mut self, _kind: Kind, _markup: &[u8]) -> Result<(), Self::Error> {
        Ok(())
    }
}

#[inline(always)]
pub(crate) fn read_text<V: Visitor>(
    tape: &Tape,
    token: usize,
    dtd: &Dtd,
    visitor: &mut V,
) -> Result<(), V::Error> {
    if tape.has_returns || tape.tokens[token].has_reference || tape.kind(token) == Kind::CData {
        return expand_text(tape, token, dtd, visitor);
    }
    visitor.text(tape.bytes(token))
}

/// Recursion is bounded: the tokenizer has refused entities that nest too deep.
fn expand_text<V: Visitor>(
    tape: &Tape,
    token: usize,
    dtd: &Dtd,
    visitor: &mut V,
) -> Result<(), V::Error> {
    let mut rest = tape.bytes(token);
    let is_cdata = tape.kind(token) == Kind::CData;
    if is_cdata {
        rest = &rest["<![CDATA[".len()..rest.len() - "]]>".len()];
    }
    loop {
        let special = match (is_cdata, tape.is_entity) {
            (false, false) => memchr2(b'&', b'\r', rest),
            (false, true) => memchr(b'&', rest),
            (true, false) => memchr(b'\r', rest),
            (true, true) => None,
        };
        let Some(at) = special else { return visitor.text(rest) };
        visitor.text(&rest[..at])?;
        if rest[at] == b'\r' {
            visitor.text(b"\n")?;
            rest = after_line_end(&rest[at..]);
            continue;
        }
        let reference;
        (reference, rest) = split_reference(&rest[at..]);
        match reference {
            Reference::Numeric(c) | Reference::Predefined(c) => {
                visitor.text(c.encode_utf8(&mut [0; 4]).as_bytes())?;
            }
            Reference::Entity(name) => read_entity(dtd.content_of(name)?, dtd, visitor)?,
        }
    }
}

fn read_entity<V: Visitor>(tape: &Tape, dtd: &Dtd, visitor: &mut V) -> Result<(), V::Error> {
    for token in 0..tape.len() {
        match tape.kind(token) {
            Kind::Start => visitor.open(&Tag::at(tape, token, dtd))?,
            Kind::Empty => {
                visitor.open(&Tag::at(tape, token, dtd)).and_then(|()| visitor.close())?
            }
            Kind::End => visitor.close()?,
            Kind::Space | Kind::Text | Kind::CData => read_text(tape, token, dtd, visitor)?,
            kind @ (Kind::Comment | Kind::Instruction) => visitor.aside(kind, tape.bytes(token))?,
            Kind::Prolog => {}
        }
    }
    Ok(())
}

/// Appends what a comment or an instruction means: no delimiters, and line feeds for line ends.
///
/// An instruction's text is its target, and any data after one space.
pub fn push_aside_text(markup: &[u8], out: &mut Vec<u8>) {
    if let Some(comment) = markup.strip_prefix(b"<!--") {
        return Newline::Lf.push_converted(&comment[..comment.len() - "-->".len()], out);
    }
    let inside = &markup["<?".len()..markup.len() - "?>".len()];
    let (target, data) =
        inside.split_at(inside.iter().take_while(|&&byte| !is_space(byte)).count());
    out.extend_from_slice(target);
    if let data @ [_, ..] = data.trim_ascii_start() {
        out.push(b' ');
        Newline::Lf.push_converted(data, out);
    }
}

/// Hands on the characters of a text, and notes whether its entities hold anything else.
pub(crate) struct CharacterVisitor<F> {
    pub take: F,
    pub has_markup: bool,
}

impl<F: FnMut(&[u8])> Visitor for CharacterVisitor<F> {
    type Error = NeedsDtd;

    #[inline]
    fn text(&mut self, text: &[u8]) -> Result<(), NeedsDtd> {
        (self.take)(text);
        Ok(())
    }

    fn open(&mut self, _: &Tag) -> Result<(), NeedsDtd> {
        Ok(())
    }

    fn close(&mut self) -> Result<(), NeedsDtd> {
        self.has_markup = true;
        Ok(())
    }

    fn aside(&mut self, _: Kind, _: &[u8]) -> Result<(), NeedsDtd> {
        self.close()
    }
}
