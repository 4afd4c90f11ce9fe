//! Start tags with other attributes, in which all else keeps its bytes.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;

use slicesort_xml::{Encoder, Tag};

use super::{push_assignment, push_value};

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
