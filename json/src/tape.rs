//! A piece that has been parsed, and its values.

use std::borrow::Cow;
use std::ops::Range;

use slicesort_common::Position;
use slicesort_rules::data::{ChildVisitor, DataResult, Value, ValueKind};

use crate::piece::{Family, Piece, PieceKind};
use crate::text::unescape;
use crate::tokens::{Fault, SyntaxError, Token, tokenize};

/// A piece that is known to be JSON, with where each of its values lies.
pub struct Tape {
    piece: Piece,
    tokens: Vec<Token>,
}

/// One value of a [`Tape`].
#[derive(Clone, Copy)]
pub struct JsonValue<'a> {
    tape: &'a Tape,
    index: u32,
}

impl Tape {
    /// Parses a piece of children. One that opens a child is read as if that were empty.
    pub fn parse(mut piece: Piece) -> Result<Self, SyntaxError> {
        let length = piece.text.len();
        if piece.kind == PieceKind::Open {
            // Each closing bracket is two past its opening one.
            piece.text.push(piece.text[length - 1] + 2);
        }
        let valid = match simdutf8::basic::from_utf8(&piece.text) {
            Ok(_) => piece.text.len(),
            Err(_) => {
                str::from_utf8(&piece.text).map_or_else(|error| error.valid_up_to(), str::len)
            }
        };
        let fault = match tokenize(&piece.text, piece.family, piece.is_first) {
            Ok(tokens) if valid == piece.text.len() => return Ok(Self { piece, tokens }),
            Err(fault) if fault.at < valid || valid == piece.text.len() => *fault,
            _ => {
                let message = format!(
                    "the byte 0x{:02X} is not UTF-8; save the file as that",
                    piece.text[valid]
                );
                Fault { at: valid, message }
            }
        };
        let position = piece.position.after(&piece.text[..fault.at.min(length)]);
        Err(SyntaxError { position, message: fault.message, is_at_end: fault.at + 4 >= length })
    }

    /// Parses `text`, which is meant to be values on lines of their own.
    pub fn of_lines(text: Vec<u8>) -> Result<Self, SyntaxError> {
        let (kind, family, position) = (PieceKind::Children, Family::Lines, Position::START);
        Self::parse(Piece { kind, family, is_first: true, text, offset: 0, position })
    }

    /// The piece's bytes.
    #[inline]
    pub fn text(&self) -> &[u8] {
        &self.piece.text
    }

    /// Where the document's byte at `offset` is, if it is in this piece.
    pub fn position_of(&self, offset: u64) -> Option<Position> {
        self.position_at(offset.checked_sub(self.piece.offset)? as usize)
    }

    /// Where the piece's byte at `index` is, if it has that many.
    pub fn position_at(&self, index: usize) -> Option<Position> {
        Some(self.piece.position.after(self.text().get(..index)?))
    }

    /// The family that the piece is in.
    pub fn family(&self) -> Family {
        self.piece.family
    }

    /// The children that the piece holds.
    #[inline]
    pub fn values(&self) -> impl Iterator<Item = JsonValue<'_>> + Clone {
        self.siblings(0..self.tokens.len() as u32)
    }

    /// The first of the [values](Self::values), of which there is always one.
    pub fn first(&self) -> JsonValue<'_> {
        JsonValue { tape: self, index: 0 }
    }

    #[inline]
    fn siblings(&self, mut tokens: Range<u32>) -> impl Iterator<Item = JsonValue<'_>> + Clone {
        std::iter::from_fn(move || {
            let index = Some(tokens.start).filter(|start| *start < tokens.end)?;
            tokens.start = self.tokens[index as usize].next;
            Some(JsonValue { tape: self, index })
        })
    }
}

impl<'a> JsonValue<'a> {
    #[inline(always)]
    fn token(self) -> &'a Token {
        &self.tape.tokens[self.index as usize]
    }

    /// The members of an object, or the items of an array.
    #[inline]
    pub fn children(self) -> impl Iterator<Item = Self> + Clone {
        self.tape.siblings(self.index + 1..self.token().next)
    }

    /// Whether the value holds any other.
    #[inline]
    pub fn has_children(self) -> bool {
        self.token().next > self.index + 1
    }

    /// Where the value lies in its piece.
    #[inline]
    pub fn range(self) -> Range<usize> {
        self.token().start as usize..self.token().end as usize
    }

    /// Where the value lies in its piece, together with its name.
    #[inline]
    pub fn unit(self) -> Range<usize> {
        self.token().unit as usize..self.token().end as usize
    }

    /// The bytes of the value.
    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        &self.tape.text()[self.range()]
    }

    /// What stands between a member's name and its value: the colon, and any white space.
    pub fn colon(self) -> &'a [u8] {
        &self.tape.text()[self.token().name_end as usize..self.token().start as usize]
    }

    /// The name of a member, without its escapes. That of an item is empty.
    #[inline]
    pub fn name(self) -> Cow<'a, [u8]> {
        let token = self.token();
        match &self.tape.text()[token.unit as usize..token.name_end as usize] {
            quoted if token.name_has_escapes => Cow::Owned(unescape(quoted)),
            [_, name @ .., _] => Cow::Borrowed(name),
            _ => Cow::Borrowed(&[]),
        }
    }

    /// The text of a scalar. A string has neither quotes nor escapes.
    #[inline]
    pub fn text(self) -> Cow<'a, [u8]> {
        match (self.token().kind, self.bytes()) {
            (_, quoted) if self.token().has_escapes => Cow::Owned(unescape(quoted)),
            (ValueKind::String, [_, text @ .., _]) => Cow::Borrowed(text),
            (ValueKind::Null | ValueKind::Array | ValueKind::Object, _) => Cow::Borrowed(&[]),
            (_, text) => Cow::Borrowed(text),
        }
    }
}

impl Value for JsonValue<'_> {
    #[inline]
    fn kind(&self) -> ValueKind {
        self.token().kind
    }

    fn push_text(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.text());
    }

    fn while_children(&self, visit: &mut ChildVisitor) -> DataResult {
        for child in self.children() {
            if !visit(&child.name(), &child)? {
                break;
            }
        }
        Ok(())
    }

    fn with_member(
        &self,
        name: &[u8],
        visit: &mut dyn FnMut(&dyn Value) -> DataResult,
    ) -> DataResult {
        let mut members = self.children().take_while(|_| self.kind() == ValueKind::Object);
        members.find(|member| *member.name() == *name).map_or(Ok(()), |member| visit(&member))
    }

    fn source(&self) -> Option<&[u8]> {
        Some(self.bytes())
    }

    fn offset(&self) -> u64 {
        self.tape.piece.offset + u64::from(self.token().start)
    }
}
