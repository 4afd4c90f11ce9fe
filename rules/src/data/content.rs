//! All of a value as bytes that compare, whatever the order within it.
//!
//! An array's content is that of its items, in order of content, and an object's that of its members, in
//! order of name. Long content is cut short and ends in a digest of all of it, so that a value larger
//! than memory has a key too.

use std::ops::Range;

use siphasher::sip128::SipHasher13;

use super::{DataResult, Value, ValueKind};

/// How many bytes of an array's or an object's content are compared before its digest is.
const MAX_BYTES: usize = 1024;

/// Appends the content of `value`. None is a proper prefix of another.
pub fn push_content(value: &dyn Value, out: &mut Vec<u8>) -> DataResult {
    push_with_buffer(value, &mut Vec::new(), out)
}

fn push_with_buffer(value: &dyn Value, text: &mut Vec<u8>, out: &mut Vec<u8>) -> DataResult {
    let (kind, start) = (value.kind(), out.len());
    if !kind.is_container() {
        text.clear();
        value.push_text(text);
        kind.encode(text, out);
        return Ok(());
    }
    out.push(kind as u8);
    let mut children = Children { start: out.len(), contents: Vec::new(), dropped: 0 };
    let mut limit = out.len() + 16 * MAX_BYTES;
    value.while_children(&mut |name, child| {
        let start = out.len();
        if kind == ValueKind::Object {
            ValueKind::String.encode(name, out);
        }
        push_with_buffer(child, text, out)?;
        children.contents.push(start..out.len());
        if out.len() > limit {
            children.keep_least(out);
            limit = 2 * out.len() - children.start + 16 * MAX_BYTES;
        }
        Ok(true)
    })?;
    children.keep_least(out);
    out.push(0);
    if out.len() - start > MAX_BYTES {
        let digest =
            children.contents.iter().fold(children.dropped, |sum, it| add(sum, &out[it.clone()]));
        out.truncate(start + MAX_BYTES);
        out.extend(digest.to_be_bytes());
    }
    Ok(())
}

/// The contents of a value's children so far, which lie at the end of the output.
struct Children {
    start: usize,
    contents: Vec<Range<usize>>,
    /// The digest of those that are too great to be among the first bytes.
    dropped: u128,
}

impl Children {
    /// Puts the contents in order, and drops those that start past [`MAX_BYTES`].
    fn keep_least(&mut self, out: &mut Vec<u8>) {
        self.contents.sort_unstable_by_key(|content| &out[content.clone()]);
        let end = out.len();
        self.contents.retain_mut(|content| {
            let written = out.len() - end;
            if written > MAX_BYTES {
                self.dropped = add(self.dropped, &out[content.clone()]);
                return false;
            }
            out.extend_from_within(content.clone());
            *content = self.start + written..self.start + written + content.len();
            true
        });
        out.drain(self.start..end);
    }
}

/// A sum does not depend on the order of its terms.
fn add(digest: u128, content: &[u8]) -> u128 {
    digest.wrapping_add(SipHasher13::new().hash(content).as_u128())
}
