//! Start tags with other attributes, in which all else keeps its bytes.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;

use slicesort_xml::{Encoder, Tag, push_escaped};

/// The new value of each attribute that changes, by its name as written. `None` removes it.
pub type NewValues = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

/// Appends `tag` as far as its last attribute, and returns how much of it that was.
///
/// `part` gives the source of a range of the tag.
pub fn retag<'a>(
    tag: &Tag,
    part: &dyn Fn(Range<usize>) -> Cow<'a, [u8]>,
    mut values: NewValues,
    mut encoder: Option<&mut Encoder>,
    out: &mut Vec<u8>,
) -> usize {
    let (mut copied, mut end) = (0, 1 + tag.name().len());
    for (name, value) in tag.written_values() {
        let (attribute_start, quote) = (std::mem::replace(&mut end, value.end + 1), value.end);
        let Some(new) = values.remove(name) else { continue };
        let mut escaped = Vec::new();
        push_value(new.as_deref().unwrap_or_default(), true, encoder.as_deref_mut(), &mut escaped);
        if *part(quote..end) == *b"'" {
            escaped = escaped.split(|&byte| byte == b'\'').collect::<Vec<_>>().join(&b"&apos;"[..]);
        }
        let replaced = if new.is_some() { value } else { attribute_start..end };
        out.extend_from_slice(&part(copied..replaced.start));
        out.extend_from_slice(&escaped);
        copied = replaced.end;
    }
    out.extend_from_slice(&part(copied..end));

    for (name, value) in values.iter().filter_map(|(name, value)| Some((name, value.as_ref()?))) {
        out.push(b' ');
        out.extend_from_slice(name);
        push_assignment(value, encoder.as_deref_mut(), out);
    }
    end
}

/// Appends `="value"`.
pub(crate) fn push_assignment(value: &[u8], encoder: Option<&mut Encoder>, out: &mut Vec<u8>) {
    out.extend_from_slice(b"=\"");
    push_value(value, true, encoder, out);
    out.push(b'"');
}

/// Appends escaped text, with references for the characters that `encoder` lacks.
pub fn push_value(
    value: &[u8],
    is_attribute: bool,
    encoder: Option<&mut Encoder>,
    out: &mut Vec<u8>,
) {
    let Some(encoder) = encoder.filter(|_| !value.is_ascii()) else {
        return push_escaped(value, is_attribute, out);
    };
    for c in String::from_utf8_lossy(value).chars() {
        let mut buffer = [0; 4];
        let bytes = c.encode_utf8(&mut buffer).as_bytes();
        match encoder.encode(bytes) {
            Ok(_) => push_escaped(bytes, is_attribute, out),
            Err(_) => out.extend_from_slice(format!("&#x{:X};", u32::from(c)).as_bytes()),
        }
    }
}
