//! The bytes that move as one element: what leads it, its tags, and the comments that trail it.

use bytes::Bytes;
use slicesort_common::truncate_and_release;

use super::levels::LevelBuffers;
use crate::line_end::LineEnd;

/// The stitch holds one row's tail for each open level, so rows with children are kept short.
const MAX_INLINE_BYTES: usize = 4096;

/// Text for a unit, borrowed where that is enough.
pub(super) enum UnitText<'a> {
    Borrowed(&'a [u8]),
    /// Long text is shared, so that it is not copied whole.
    Shared(Bytes),
}

impl UnitText<'_> {
    pub const MAX_BORROWED_BYTES: usize = MAX_INLINE_BYTES;

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Borrowed(bytes) => bytes,
            Self::Shared(bytes) => bytes,
        }
    }

    fn into_shared(self) -> Bytes {
        match self {
            Self::Borrowed(bytes) => Bytes::copy_from_slice(bytes),
            Self::Shared(bytes) => bytes,
        }
    }
}

/// Where a unit's text goes when there is too much of it for one row.
pub(super) struct Overflow<'a> {
    pub levels: &'a mut LevelBuffers,
    /// The unit's own level. Its overflow becomes its first and last children.
    pub level: usize,
    /// Each element must be exactly one row, however long.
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

/// The next row of its level.
#[derive(Default)]
pub(super) struct Unit {
    pub head: Vec<u8>,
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

    /// Appends the comments that trail the element. The stitch has to see those that owe a line end.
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

    /// Gives back what a long subtree made the buffers take, before they are held for long.
    pub fn release(&mut self) {
        let length = self.head.len();
        truncate_and_release(&mut self.head, length);
        truncate_and_release(&mut self.tail, 0);
    }
}
