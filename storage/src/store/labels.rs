//! An element's label: its id, which never changes, and a **tag** that ascends among its siblings.
//!
//! Each family is a scope of tags by itself, so relabelling an element never touches its content.
//! A new element takes a tag between its neighbours'. If none is free, the smallest aligned range
//! around it that is sparse enough is relabelled evenly, as Bender has it. With a **sharing** of c,
//! about c neighbours have one tag, and their order is the one in which they are stored.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::sync::Arc;

use datafusion_common::Result;
use parking_lot::Mutex;

/// The tag of a first child. It leaves room for 2^34 siblings before it, and three times that after.
pub(super) const FIRST_TAG: u64 = 1 << 62;
/// From one tag to the next, at a load and at either end of a family.
pub(super) const STRIDE: u64 = 1 << 28;
/// A range of 2^i tags may have this to the power i in use. At the stride, none is too dense.
const CAPACITY_BASE: f64 = 1.48;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Label {
    pub tag: u64,
    pub id: u64,
}

/// The tags of new neighbours with these `ids`, unless there are too few between `left` and `right`.
pub fn tags_between(
    left: Option<u64>,
    right: Option<u64>,
    ids: &[u64],
    sharing: u64,
) -> Option<Vec<u64>> {
    // The paper throws a die. A hash of the id does as well, and gives the same store every time.
    let is_fresh =
        |id: &u64| (id.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32).is_multiple_of(sharing);
    let fresh = ids.iter().filter(|id| is_fresh(id)).count() as u64;
    let (mut tag, step) = match (left, right) {
        (None, None) => (FIRST_TAG - STRIDE, STRIDE),
        (Some(left), None) => (left, STRIDE.min((u64::MAX - left) / (fresh + 1))),
        (Some(left), Some(right)) => (left, (right - left) / (fresh + 1)),
        (None, Some(right)) => {
            let step = STRIDE.min(right / (fresh + 1));
            (right - fresh * step - if fresh > 0 { step } else { 0 }, step)
        }
    };
    let next = |id| {
        tag += if is_fresh(id) { step } else { 0 };
        tag
    };
    (step > 0 || fresh == 0).then(|| ids.iter().map(next).collect())
}

/// A range of tags, and the new ones for the elements that have those.
pub struct Relabelling {
    /// The range.
    pub range: RangeInclusive<u64>,
    /// How many elements are in it.
    pub elements: u64,
    step: u64,
    sharing: u64,
}

impl Relabelling {
    /// The smallest around `tag` that is sparse enough. `count` tells how many elements a range has.
    pub fn around(
        tag: u64,
        sharing: u64,
        mut count: impl FnMut(&RangeInclusive<u64>) -> Result<u64>,
    ) -> Result<Self> {
        let mut bits = 1;
        loop {
            let mask = u64::MAX >> (u64::BITS - bits);
            let range = tag & !mask..=tag | mask;
            let elements = count(&range)?;
            let tags = elements.div_ceil(sharing).max(1);
            if tags as f64 <= CAPACITY_BASE.powi(bits as i32) || bits == u64::BITS {
                return Ok(Self { range, elements, step: mask / tags, sharing });
            }
            bits += 1;
        }
    }

    /// The new tag of the element with this place in the range, from 0.
    pub fn tag(&self, place: u64) -> u64 {
        self.range.start() + self.step / 2 + place / self.sharing * self.step
    }
}

/// The labels that are written down, each with the number of elements before it.
pub(super) type Notes = Arc<Mutex<VecDeque<(u64, Label)>>>;

/// Gives the labels of elements in document order. Most follow from the ones before.
pub(super) struct Labeller {
    notes: Notes,
    elements: u64,
    next_id: u64,
    /// For each open family.
    next_tags: Vec<u64>,
}

impl Labeller {
    pub fn new(notes: Notes, first_id: u64) -> Self {
        Self { notes, elements: 0, next_id: first_id, next_tags: vec![FIRST_TAG] }
    }

    pub fn next_id(&self) -> u64 {
        self.next_id
    }

    pub fn open(&mut self) -> Label {
        let next_tag = self.next_tags.last_mut().expect("tags are matched");
        let noted = self.notes.lock().pop_front_if(|(before, _)| *before == self.elements);
        let label = noted.map_or(Label { id: self.next_id, tag: *next_tag }, |(_, label)| label);
        (self.elements, self.next_id, *next_tag) =
            (self.elements + 1, label.id + 1, label.tag.wrapping_add(STRIDE));
        self.next_tags.push(FIRST_TAG);
        label
    }

    pub fn close(&mut self) {
        self.next_tags.pop();
    }

    /// Passes `count` elements if their ids are consecutive, and gives the first. Tags are not followed.
    pub fn take_ids(&mut self, count: u64) -> Option<u64> {
        let mut notes = self.notes.lock();
        let first = notes
            .front()
            .filter(|(before, _)| *before == self.elements)
            .map_or(self.next_id, |(_, label)| label.id);
        let within = notes.partition_point(|(before, _)| *before < self.elements + count);
        let is_consecutive =
            |(before, label): &(u64, Label)| label.id == first + (before - self.elements);
        notes.range(..within).all(is_consecutive).then(|| {
            notes.drain(..within);
            (self.elements, self.next_id) = (self.elements + count, first + count);
            first
        })
    }
}
