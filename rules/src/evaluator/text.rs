//! The text that keys are waiting for.
//!
//! In [`View::Literal`] text is only appended. In the other views each element's text is kept as
//! **parts**, one for each child and each piece of its own, which are put in order at its end:
//! `<n><b>z</b><a>y</a></n>` gives `yz`, and `<n><b>z</b>,<a>y</a></n>` gives `z,y`.

use std::ops::Range;

use slicesort_common::truncate_and_release;

use crate::element::{Element, SiblingOrder};
use crate::key::{Evaluated, ValueError, View};

/// An evaluator is reused, and must not keep the room that one long text took.
const KEPT_PARTS: usize = 512;

/// Two stacks that follow the open elements: one of all text, and one of each element's own.
#[derive(Clone, Default)]
pub(super) struct Texts {
    pub view: View,
    /// The longest text.
    pub max_bytes: usize,
    /// In [`View::Path`], some value has been longer than that.
    pub is_too_long: bool,
    /// How many keys wait for all the text of an open element. Nested ones share it.
    pub all_text_captures: usize,
    all: Vec<u8>,
    own: Vec<u8>,
    /// The open elements whose text is kept as parts, and those parts.
    parted: Vec<PartedText>,
    parts: Vec<TextPart>,
}

/// Where one element's texts begin.
#[derive(Clone, Copy)]
pub(super) struct TextStart {
    all: usize,
    own: usize,
}

#[derive(Clone)]
struct PartedText {
    first_part: usize,
    order: SiblingOrder,
    /// It has words of its own or ordered children, so its white space and their order both count.
    is_ordered: bool,
    own_bytes: usize,
    children_bytes: usize,
}

#[derive(Clone)]
struct TextPart {
    order: SiblingOrder,
    is_own: bool,
    /// Where it is in [`Texts::all`].
    range: Range<usize>,
}

impl Texts {
    /// Where the texts of an element that opens now begin.
    #[inline]
    pub fn start(&self) -> TextStart {
        TextStart { all: self.all.len(), own: self.own.len() }
    }

    #[inline(always)]
    pub fn memory_bytes(&self) -> usize {
        self.all.len() + self.own.len() + size_of_val(&*self.parts)
    }

    /// Refuses a value of this many bytes if it is too long, in the way of the view.
    #[inline]
    fn check(&mut self, bytes: usize) -> Evaluated {
        if bytes > self.max_bytes {
            if self.view != View::Path {
                return Err(ValueError::TooLong);
            }
            self.is_too_long = true;
        }
        Ok(())
    }

    /// A value that is known at once, trimmed unless it `keeps_spaces`, and checked for its length.
    #[inline(always)]
    pub fn checked<'t>(&mut self, text: &'t [u8], keeps_spaces: bool) -> Evaluated<&'t [u8]> {
        let value = if keeps_spaces { text } else { text.trim_ascii() };
        if text.len() <= self.max_bytes {
            return Ok(value);
        }
        // As in a text that is kept as parts, white space counts only beside words.
        let counts_spaces = self.view != View::Literal && !value.is_empty();
        self.check(if counts_spaces { text.len() } else { value.len() })?;
        Ok(if self.is_too_long { &[] } else { value })
    }

    /// Takes text in [`View::Literal`]. `owner` is the start of its element, if that wants its own text.
    #[inline]
    pub fn append(&mut self, text: &[u8], owner: Option<TextStart>) -> Evaluated {
        if self.all_text_captures > 0 {
            append_trimmed(&mut self.all, 0, text, self.max_bytes)?;
        }
        owner.map_or(Ok(()), |start| append_trimmed(&mut self.own, start.own, text, self.max_bytes))
    }

    /// Starts to keep the text of `element` as parts.
    pub fn open_parts(&mut self, element: &impl Element) {
        self.parted.push(PartedText {
            first_part: self.parts.len(),
            order: element.sibling_order(),
            is_ordered: element.has_ordered_children(),
            own_bytes: 0,
            children_bytes: 0,
        });
    }

    /// Takes a piece of the own text of the innermost element that is kept as parts.
    pub fn add_part(&mut self, text: &[u8], order: SiblingOrder) -> Evaluated {
        let start = self.all.len();
        let element = self.parted.last_mut().expect("the element is kept as parts");
        element.is_ordered = element.is_ordered || !text.trim_ascii_start().is_empty();
        element.own_bytes += text.len();
        // The indentation of a million children is no key, and is not kept.
        if element.own_bytes <= self.max_bytes && !text.is_empty() {
            self.all.extend_from_slice(text);
            self.parts.push(TextPart { order, is_own: true, range: start..self.all.len() });
        }
        let bytes = element.bytes();
        self.check(bytes)
    }

    /// Joins the parts of the innermost element, which began at `start`. Returns its place.
    pub fn join_parts(&mut self, start: TextStart) -> SiblingOrder {
        let element = self.parted.pop().expect("the element is kept as parts");
        let (parts, end) = (&mut self.parts[element.first_part..], self.all.len());
        match element.is_ordered {
            true => parts.sort_by_key(|part| part.order),
            false => parts.sort_unstable_by_key(|part| &self.all[part.range.clone()]),
        }
        for part in self.parts.drain(element.first_part..) {
            if part.is_own && element.is_ordered {
                self.own.extend_from_slice(&self.all[part.range.clone()]);
            }
            if !part.is_own || element.is_ordered {
                self.all.extend_from_within(part.range);
            }
        }
        self.all.drain(start.all..end);
        self.parts.shrink_to(4 * self.parts.len() + KEPT_PARTS);
        element.order
    }

    /// The trimmed text, or own text, of the element that began at `start` and is ending.
    #[inline]
    pub fn since(&self, start: TextStart, is_own: bool) -> &[u8] {
        if is_own { &self.own[start.own..] } else { &self.all[start.all..] }.trim_ascii()
    }

    /// Ends the element that began at `start`. If its parts were joined, `place` is what that gave.
    #[inline]
    pub fn close(&mut self, start: TextStart, place: Option<SiblingOrder>) -> Evaluated {
        truncate_and_release(&mut self.own, start.own);
        if self.all_text_captures == 0 || self.is_too_long {
            truncate_and_release(&mut self.all, start.all);
        } else if let Some(order) = place.filter(|_| self.all.len() > start.all) {
            let parent = self.parted.last_mut().expect("an ancestor reads all text");
            parent.children_bytes += self.all.len() - start.all;
            self.parts.push(TextPart { order, is_own: false, range: start.all..self.all.len() });
            let bytes = parent.bytes();
            return self.check(bytes);
        }
        Ok(())
    }
}

impl PartedText {
    /// The length of the element's text so far.
    fn bytes(&self) -> usize {
        self.children_bytes + if self.is_ordered { self.own_bytes } else { 0 }
    }
}

/// Adds to the text that began at `start` in `stack`, which must fit `max_bytes` once it is trimmed.
///
/// White space that trimming would drop is dropped here, so that the indentation of a million
/// children is no key.
#[inline]
fn append_trimmed(
    stack: &mut Vec<u8>,
    start: usize,
    mut text: &[u8],
    max_bytes: usize,
) -> Evaluated {
    if stack.len() == start {
        text = text.trim_ascii_start();
    }
    let (fitting, excess) = text.split_at((max_bytes - (stack.len() - start)).min(text.len()));
    if !excess.trim_ascii_start().is_empty() {
        return Err(ValueError::TooLong);
    }
    stack.extend_from_slice(fitting);
    Ok(())
}
