//! What an attribute's checked value means: references expanded, and white space normalised.

use std::borrow::Cow;

use crate::NeedsDtd;
use crate::cursor::{Beyond, Cursor, Reference};
use crate::dtd::Dtd;
use crate::lines::after_line_end;

/// Normalises an attribute's value, further if the DTD says that it `is_tokens`.
#[inline]
pub(crate) fn attribute<'a>(
    text: &'a [u8],
    is_in_entity: bool,
    is_tokens: bool,
    dtd: &Dtd,
) -> Result<Cow<'a, [u8]>, NeedsDtd> {
    if !is_tokens && text.iter().fold(true, |plain, &b| plain & (b != b'&') & (b >= b' ')) {
        return Ok(Cow::Borrowed(text));
    }
    let mut value = Vec::with_capacity(text.len());
    append_attribute(text, is_in_entity, dtd, &mut value)?;
    if is_tokens {
        let mut previous = b' ';
        value.retain(|&b| std::mem::replace(&mut previous, b) != b' ' || b != b' ');
        value.pop_if(|last| *last == b' ');
    }
    Ok(Cow::Owned(value))
}

fn append_attribute(
    mut rest: &[u8],
    is_in_entity: bool,
    dtd: &Dtd,
    value: &mut Vec<u8>,
) -> Result<(), NeedsDtd> {
    while let Some(at) = rest.iter().position(|&b| b == b'&' || b < b' ') {
        value.extend_from_slice(&rest[..at]);
        rest = &rest[at..];
        if rest[0] != b'&' {
            value.push(b' ');
            rest = if is_in_entity { &rest[1..] } else { after_line_end(rest) };
            continue;
        }
        let reference;
        (reference, rest) = split_reference(rest);
        match reference {
            Reference::Numeric(c) | Reference::Predefined(c) => {
                value.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes());
            }
            Reference::Entity(name) => append_attribute(dtd.text_of(name)?, true, dtd, value)?,
        }
    }
    value.extend_from_slice(rest);
    Ok(())
}

/// The checked reference that `text` starts with, and the rest of `text`.
pub(crate) fn split_reference(text: &[u8]) -> (Reference<'_>, &[u8]) {
    let mut cursor = Cursor::new(text, 0, Beyond::EndOfEntity);
    let reference = cursor.reference().expect("references are checked before they are read");
    (reference, cursor.rest())
}
