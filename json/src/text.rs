//! The escapes of strings, and the spelling of scalars.

use std::fmt;

use serde::Deserializer as _;
use serde::de::Visitor;
use slicesort_common::push_json_string;
use slicesort_rules::Number;
use slicesort_rules::data::{Value, ValueKind};

/// The text of a valid string, given with its quotes.
///
/// JavaScript writes half of a surrogate pair as an escape. That becomes three bytes as if it were a
/// character, which is known as WTF-8.
pub(crate) fn unescape(quoted: &[u8]) -> Vec<u8> {
    struct Bytes;

    impl Visitor<'_> for Bytes {
        type Value = Vec<u8>;

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("a string")
        }

        fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Vec<u8>, E> {
            Ok(bytes.to_vec())
        }
    }

    let text = serde_json::Deserializer::from_slice(quoted).deserialize_bytes(Bytes);
    text.expect("the string has been checked")
}

/// Appends `text` as a string, in the one spelling that it gets. That has no character which XML
/// forbids or a terminal acts on.
pub fn push_string(text: &[u8], out: &mut Vec<u8>) {
    let is_odd = |at: &usize| {
        matches!(text[*at..], [0xED, 0xA0..=0xBF, _, ..] | [0xEF, 0xBF, 0xBE | 0xBF, ..])
    };
    let (mut start, first) = (0, out.len());
    for at in memchr::memchr2_iter(0xED, 0xEF, text).filter(is_odd).chain([text.len()]) {
        let quote = out.len();
        push_json_string(&text[start..at], out);
        if quote > first {
            out.remove(quote);
        }
        if let [a, b, c, ..] = text[at..] {
            let unit = u32::from(a & 0xF) << 12 | u32::from(b & 0x3F) << 6 | u32::from(c & 0x3F);
            out.pop();
            out.extend_from_slice(format!("\\u{unit:04x}").as_bytes());
        }
        start = at + 3;
    }
}

/// Appends a scalar as JSON: as its input spells it if that is JSON.
pub fn push_literal(value: &dyn Value, out: &mut Vec<u8>) {
    match (value.source(), value.kind()) {
        (Some(source), _) => out.extend_from_slice(source),
        (None, ValueKind::Number) => value.push_text(out),
        (None, _) => push_canonical(value, &mut Vec::new(), out),
    }
}

/// Appends a scalar as JSON, in the spelling that all equal ones have. `text` is a reused buffer.
pub fn push_canonical(value: &dyn Value, text: &mut Vec<u8>, out: &mut Vec<u8>) {
    text.clear();
    value.push_text(text);
    match value.kind() {
        ValueKind::Null => out.extend_from_slice(b"null"),
        ValueKind::String | ValueKind::Instant => push_string(text, out),
        _ => match Number::parse(text, b'.') {
            Some(number) => number.push_canonical(out),
            None => out.extend_from_slice(text),
        },
    }
}
