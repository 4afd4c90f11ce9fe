//! The bytes that move as one element: what leads it, its tags, and the comments that trail it.

use bytes::Bytes;
use slicesort_common::truncate_and_release;

use super::levels::LevelBuffers;
use crate::line_end::LineEnd;

/// The most text that stays in the row of an element with children. The stitch holds one such row's
/// tail for each open level.
const MAX_INLINE_BYTES: usize = 4096;

/// Text that is added to a [`Unit`]: borrowed if it is short, and shared if it is long.
pub(super) enum UnitText<'a> {
    Borrowed(&'a [u8]),
    /// Text that can become rows of its own without being copied whole.
    Shared(Bytes),
}

impl UnitText<'_> {
    /// Longer text may overflow its row, and should be [`Self::Shared`].
    pub const MAX_BORROWED_BYTES: usize = MAX_INLINE_BYTES;

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Borrowed(bytes) => bytes,
            Self::Shared(bytes) => bytes,
        }
    }

    pub fn split_at(self, at: usize) -> (Self, Self) {
        match self {
            Self::Borrowed(bytes) => (Self::Borrowed(&bytes[..at]), Self::Borrowed(&bytes[at..])),
            Self::Shared(bytes) => {
                (Self::Shared(bytes.slice(..at)), Self::Shared(bytes.slice(at..)))
            }
        }
    }

    fn into_shared(self) -> Bytes {
        match self {
            Self::Borrowed(bytes) => Bytes::copy_from_slice(bytes),
            Self::Shared(bytes) => bytes,
        }
    }
}

/// Where a unit's text goes when there is too much of it for one row: into rows of its own, one
/// level down.
pub(super) struct Overflow<'a> {
    pub levels: &'a mut LevelBuffers,
    /// The unit's own level. The overflowing text becomes its first and last children.
    pub level: usize,
    /// Set for a slice folder, in which each element is exactly one row, however long.
    pub is_disabled: bool,
}

impl Overflow<'_> {
    #[inline]
    fn is_needed_for(&self, bytes: usize) -> bool {
        bytes > MAX_INLINE_BYTES && !self.is_disabled
    }

    fn push(&mut self, text: UnitText) {
        self.levels.push_text(self.level + 1, text.into_shared());
    }
}

/// The text of an element's row, while the row is not finished.
#[derive(Default)]
pub(super) struct Unit {
    /// The bytes before the child rows: the gap that leads the element, and its start tag.
    pub head: Vec<u8>,
    /// The bytes after the child rows: the end tag, and the comments that trail it.
    pub tail: Vec<u8>,
}

impl Unit {
    /// Appends text that comes before any child element.
    #[inline]
    pub fn push_head(&mut self, text: UnitText, mut overflow: Overflow) {
        if overflow.levels.has_children(overflow.level)
            || overflow.is_needed_for(self.head.len() + text.bytes().len())
        {
            return overflow.push(text);
        }
        self.head.extend_from_slice(text.bytes());
    }

    /// Appends text that comes after every child element.
    #[inline]
    pub fn push_tail(&mut self, text: UnitText, mut overflow: Overflow) {
        if overflow.is_needed_for(self.tail.len() + text.bytes().len()) {
            overflow.push(UnitText::Shared(std::mem::take(&mut self.tail).into()));
            return overflow.push(text);
        }
        self.tail.extend_from_slice(text.bytes());
    }

    /// Appends the comments that trail the element. A trailer that owes a [`LineEnd`] never
    /// overflows, since the stitch has to find it in this row.
    #[inline]
    pub fn push_trailer(&mut self, text: UnitText, overflow: Overflow) {
        match LineEnd::is_owed_after(text.bytes()) {
            true => self.tail.extend_from_slice(text.bytes()),
            false => self.push_tail(text, overflow),
        }
    }

    /// Appends a collapsed subtree, whose size the collapse threshold bounds.
    #[inline]
    pub fn push_subtree(&mut self, bytes: &[u8], mut overflow: Overflow) {
        if overflow.levels.has_children(overflow.level) {
            return overflow.push(UnitText::Borrowed(bytes));
        }
        self.head.extend_from_slice(bytes);
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.head.len() + self.tail.len()
    }

    #[inline]
    pub fn clear(&mut self) {
        const KEPT_BYTES: usize = 1 << 20;
        self.head.clear();
        self.tail.clear();
        if self.head.capacity() + self.tail.capacity() > KEPT_BYTES {
            self.release();
        }
    }

    /// Empties the tail and frees the spare capacity, before the unit is held for a long time.
    pub fn release(&mut self) {
        let length = self.head.len();
        truncate_and_release(&mut self.head, length);
        truncate_and_release(&mut self.tail, 0);
    }
}
