//! Keeping a trailing comment at the end of its line, where its spaces would otherwise be text.
//!
//! The line break after `<a/> <!--note-->` moves with the next element. If a sort then puts an element
//! there that has no white space before it, the space would stand between two elements on one line.
//! So a line break is added. In the input's order that never happens, since the comment ends its line.

use memchr::memmem;
use slicesort_xml::is_name;

/// Follows the bytes that are written, and tells where a line break has to be added.
#[derive(Default)]
pub(crate) struct LineEnd {
    /// The element that was written last ends in a trailing comment with spaces before it.
    pub is_owed: bool,
}

impl LineEnd {
    /// The byte that stands for an owed line break in a sorted run, whose elements get their
    /// neighbours later. XML cannot hold it.
    pub const MARK: u8 = 0;

    /// Whether the comments that trail an element have spaces before them, given its `last_bytes`.
    #[inline(always)]
    pub fn is_owed_after(last_bytes: &[u8]) -> bool {
        last_bytes.ends_with(b"-->") && has_spaces_before_comments(last_bytes)
    }

    /// Whether an owed line break must be added before `next`, since that starts with markup other
    /// than an end tag.
    #[inline(always)]
    pub fn is_missing_from(next: &[u8]) -> bool {
        next.starts_with(b"<") && !next.starts_with(b"</")
    }

    /// Takes the `next` bytes, and tells whether a line break has to come before them.
    #[inline(always)]
    pub fn comes_before(&mut self, next: &[u8]) -> bool {
        self.is_owed
            && !next.is_empty()
            && std::mem::take(&mut self.is_owed)
            && Self::is_missing_from(next)
    }

    /// Appends `next`, after a line break if one has to come before it.
    #[inline(always)]
    pub fn write(&mut self, next: &[u8], out: &mut Vec<u8>) {
        if self.comes_before(next) {
            out.push(b'\n');
        }
        out.extend_from_slice(next);
    }
}

#[cold]
fn has_spaces_before_comments(mut xml: &[u8]) -> bool {
    while let Some(open) = xml.strip_suffix(b"-->")
        && !ends_in_tag_name(open)
        && let Some(start) = memmem::rfind(open, b"<!--")
    {
        xml = &xml[..start];
    }
    matches!(xml.last(), Some(b' ' | b'\t'))
}

/// A name may end in two hyphens, so that `</a-->` looks like the end of a comment.
fn ends_in_tag_name(xml: &[u8]) -> bool {
    let last_markup = xml.rsplit(|&byte| byte == b'<').next().unwrap_or_default();
    last_markup.strip_prefix(b"/").is_some_and(|name| str::from_utf8(name).is_ok_and(is_name))
}
