//! An element's label: its id, which never changes, and an **order label** that ascends among its siblings.
//!
//! Each family has order labels of its own, so relabelling an element never touches its content. A
//! new element takes an order label between its neighbours'. If none is free, the smallest aligned
//! range around it that is sparse enough is relabelled evenly, as Bender has it. With a **sharing** of
//! c, about c neighbours have one order label, and their order is the one in which they are stored.
//!
//! The papers, the stored format and `--shared-tags` call an order label a tag.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::sync::Arc;

use datafusion_common::Result;
use parking_lot::Mutex;

/// The order label of a first child. It leaves room for 2^34 siblings before it, and three times that after.
pub(super) const FIRST_ORDER_LABEL: u64 = 1 << 62;
/// The step from one order label to the next, at a load and at either end of a family.
pub(super) const STRIDE: u64 = 1 << 28;
/// A range of 2^i order labels may have this to the power i in use. At the stride, none is too dense.
const CAPACITY_BASE: f64 = 1.48;

/// Which element this is, and where it stands. The labels of siblings sort into their order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct NodeLabel {
    pub order_label: u64,
    pub id: u64,
}

/// The order labels of new neighbours with these `ids`, unless there are too few between `left` and `right`.
pub fn order_labels_between(
    left: Option<u64>,
    right: Option<u64>,
    ids: &[u64],
    sharing: u64,
) -> Option<Vec<u64>> {
    // The paper throws a die. A hash of the id does as well, and gives the same store every time.
    let is_fresh =
        |id: &u64| (id.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32).is_multiple_of(sharing);
    let fresh = ids.iter().filter(|id| is_fresh(id)).count() as u64;
    let (mut order_label, step) = match (left, right) {
        (None, None) => (FIRST_ORDER_LABEL - STRIDE, STRIDE),
        (Some(left), None) => (left, STRIDE.min((u64::MAX - left) / (fresh + 1))),
        (Some(left), Some(right)) => (left, (right - left) / (fresh + 1)),
        (None, Some(right)) => {
            let step = STRIDE.min(right / (fresh + 1));
            (right - fresh * step - if fresh > 0 { step } else { 0 }, step)
        }
    };
    let next = |id| {
        order_label += if is_fresh(id) { step } else { 0 };
        order_label
    };
    (step > 0 || fresh == 0).then(|| ids.iter().map(next).collect())
}

/// A range of order labels, over which the elements in it are spread anew.
pub struct Relabelling {
    /// The order labels, old and new.
    pub range: RangeInclusive<u64>,
    /// How many elements are in the range.
    pub elements: u64,
    step: u64,
    sharing: u64,
}

impl Relabelling {
    /// The smallest range around `order_label` that is sparse enough. `count` tells how many elements a range has.
    pub fn around(
        order_label: u64,
        sharing: u64,
        mut count: impl FnMut(&RangeInclusive<u64>) -> Result<u64>,
    ) -> Result<Self> {
        let mut bits = 1;
        loop {
            let mask = u64::MAX >> (u64::BITS - bits);
            let range = order_label & !mask..=order_label | mask;
            let elements = count(&range)?;
            let labels = elements.div_ceil(sharing).max(1);
            if labels as f64 <= CAPACITY_BASE.powi(bits as i32) || bits == u64::BITS {
                return Ok(Self { range, elements, step: mask / labels, sharing });
            }
            bits += 1;
        }
    }

    /// The new order label of the element with this place in the range, from 0.
    pub fn order_label(&self, place: u64) -> u64 {
        self.range.start() + self.step / 2 + place / self.sharing * self.step
    }
}

/// The labels that are written down, each with the number of elements before it.
pub(super) type LabelQueue = Arc<Mutex<VecDeque<(u64, NodeLabel)>>>;

/// Gives the labels of elements in document order. Most follow from the ones before.
pub(super) struct Labeller {
    notes: LabelQueue,
    elements: u64,
    next_id: u64,
    /// The order label that the next child of each open element has, unless a note gives another.
    next_order_labels: Vec<u64>,
}

impl Labeller {
    pub fn new(notes: LabelQueue, first_id: u64) -> Self {
        Self { notes, elements: 0, next_id: first_id, next_order_labels: vec![FIRST_ORDER_LABEL] }
    }

    pub fn next_id(&self) -> u64 {
        self.next_id
    }

    pub fn open(&mut self) -> NodeLabel {
        let next_order_label = self.next_order_labels.last_mut().expect("tags are matched");
        let noted = self.notes.lock().pop_front_if(|(before, _)| *before == self.elements);
        let label = noted.map_or(
            NodeLabel { id: self.next_id, order_label: *next_order_label },
            |(_, label)| label,
        );
        (self.elements, self.next_id, *next_order_label) =
            (self.elements + 1, label.id + 1, label.order_label.wrapping_add(STRIDE));
        self.next_order_labels.push(FIRST_ORDER_LABEL);
        label
    }

    pub fn close(&mut self) {
        self.next_order_labels.pop();
    }

    /// Passes `count` elements if their ids are consecutive, and gives the first. Order labels are not followed.
    pub fn take_ids(&mut self, count: u64) -> Option<u64> {
        let mut notes = self.notes.lock();
        let first = notes
            .front()
            .filter(|(before, _)| *before == self.elements)
            .map_or(self.next_id, |(_, label)| label.id);
        let within = notes.partition_point(|(before, _)| *before < self.elements + count);
        let is_consecutive =
            |(before, label): &(u64, NodeLabel)| label.id == first + (before - self.elements);
        notes.range(..within).all(is_consecutive).then(|| {
            notes.drain(..within);
            (self.elements, self.next_id) = (self.elements + count, first + count);
            first
        })
    }
}
