//! Values that have a type, as those of JSON and Arrow do.
//!
//! The evaluator passes texts along. A typed value is its text after a **tag**, a byte that UTF-8
//! lacks. A string has no tag, so it is trimmed as any text is. In place of a text, an array or an
//! object has its [content](crate::data::push_content), between two tags.

use slicesort_common::packing::push_ordered;
use slicesort_common::quoted;

use super::{DateFormat, Interpretation, Number, ValueFormat, push_text};

const FIRST_TAG: u8 = 0xF8;
/// The one byte after it is the name of the top elements, which `name()` reads.
const LAST_TAG: u8 = 0xFE;

/// What a value is. Values of different kinds compare in this order.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ValueKind {
    /// No value.
    Null = 1,
    /// `false` or `true`.
    Boolean,
    /// A decimal number, or `NaN`, `inf` or `-inf`.
    Number,
    /// A date or a timestamp, whose text is ISO 8601.
    Instant,
    /// Any other text.
    String,
    /// An array or a list.
    Array,
    /// An object, a struct or a map.
    Object,
}

impl ValueKind {
    const ALL: [Self; 7] = [
        Self::Null,
        Self::Boolean,
        Self::Number,
        Self::Instant,
        Self::String,
        Self::Array,
        Self::Object,
    ];

    /// Whether a value of this kind holds others.
    #[inline]
    pub fn is_container(self) -> bool {
        matches!(self, Self::Array | Self::Object)
    }

    /// The tag of this kind, unless it has none.
    #[inline]
    pub(crate) fn tag(self) -> Option<u8> {
        (self != Self::String).then_some(FIRST_TAG + self as u8 - 1)
    }

    /// Splits a typed value into its kind and its text.
    #[inline]
    pub(super) fn split(value: &[u8]) -> (Self, &[u8]) {
        match value {
            [tag @ (FIRST_TAG..=LAST_TAG), text @ ..] => {
                (Self::ALL[usize::from(tag - FIRST_TAG)], text)
            }
            _ => (Self::String, value),
        }
    }

    /// Appends a scalar of this kind, so that all scalars compare by kind and then by value.
    #[inline]
    pub fn encode(self, text: &[u8], out: &mut Vec<u8>) {
        out.push(self as u8);
        match self {
            Self::Number => match (Number::parse(text, b'.'), text) {
                (Some(number), _) => {
                    out.push(1);
                    number.encode(out);
                }
                (None, [b'-', ..]) => out.push(0),
                (None, b"NaN") => out.push(3),
                (None, _) => out.push(2),
            },
            Self::Instant => match DateFormat::new(None).ok().and_then(|iso| iso.parse(text)) {
                Some(instant) => {
                    out.push(1);
                    instant.encode(out);
                }
                None => push_text(text, out),
            },
            _ if text.iter().all(|&byte| byte > 1) => push_text(text, out),
            _ => push_text(&without_zeros(text), out),
        }
    }
}

/// `text` with two bytes for each 0 and each 1, since a zero ends a text. The order stays.
#[cold]
fn without_zeros(text: &[u8]) -> Vec<u8> {
    let escape = |&byte: &u8| if byte > 1 { vec![byte] } else { vec![1, byte + 1] };
    text.iter().flat_map(escape).collect()
}

impl ValueFormat {
    /// Whether values of `kind` compare as their type does, whatever their text.
    #[inline]
    pub(crate) fn keeps_order_of(&self, kind: ValueKind) -> bool {
        self.listed.is_empty()
            && match self.interpretation {
                Interpretation::Text => !self.nocase || kind != ValueKind::String,
                Interpretation::Number { .. } => kind == ValueKind::Number,
                Interpretation::Date(_) => kind == ValueKind::Instant,
                Interpretation::Natural | Interpretation::Collated(_) => kind != ValueKind::String,
            }
    }

    /// Appends a typed value, or returns false if it counts as missing. The error is a message.
    pub(super) fn encode_typed(&self, value: &[u8], out: &mut Vec<u8>) -> Result<bool, String> {
        let (kind, text) = ValueKind::split(value);
        match kind {
            ValueKind::Null => return Ok(false),
            _ if !kind.is_container() => {}
            _ if self.reads_numbers_or_dates() => return Err(refuse_container(kind)),
            _ => {
                out.extend_from_slice(&text[..text.len() - 1]);
                return Ok(true);
            }
        }
        if self.keeps_order_of(kind) {
            kind.encode(text, out);
            return Ok(true);
        }
        if let Some(place) = self.listed.iter().position(|it| **it == *self.fold(text)) {
            out.push(0);
            push_ordered(place as u64, out);
            return Ok(true);
        }
        if !self.listed.is_empty() {
            return Self { listed: Vec::new(), ..self.clone() }.encode_typed(value, out);
        }
        // A text that a modifier reads as a number or a date is one among those that are.
        let start = out.len();
        match self.interpretation {
            Interpretation::Number { .. } => out.extend([ValueKind::Number as u8, 1]),
            Interpretation::Date(_) => out.extend([ValueKind::Instant as u8, 1]),
            _ => out.push(kind as u8),
        }
        let encoded = match text.iter().all(|&byte| byte > 1) {
            true => self.encode_text(text, out),
            false => self.encode_text(&without_zeros(text), out),
        };
        if encoded != Ok(true) {
            out.truncate(start);
        }
        encoded
    }

    fn reads_numbers_or_dates(&self) -> bool {
        matches!(self.interpretation, Interpretation::Number { .. } | Interpretation::Date(_))
    }

    /// Reads a term of a sum, which is not empty. `None` stands for a null.
    pub(super) fn term<'a>(&self, value: &'a [u8]) -> Result<Option<Number<'a>>, String> {
        match ValueKind::split(value) {
            (ValueKind::Null, _) => Ok(None),
            (kind, _) if kind.is_container() => Err(refuse_container(kind)),
            (ValueKind::Number, text) => Number::parse(text, b'.')
                .map(Some)
                .ok_or_else(|| format!("{} cannot be added up", quoted(text))),
            (_, text) => self.number(text).map(Some),
        }
    }
}

#[cold]
fn refuse_container(kind: ValueKind) -> String {
    let what = if kind == ValueKind::Array { "an array" } else { "an object" };
    format!("the value is {what}; name a value inside it, as in `price/amount`")
}
