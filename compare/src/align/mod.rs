//! Which child of one element is which child of another.
//!
//! A **family** is the children of two elements that are known to be the same. Both kinds of answer
//! rest on the children's [`Identity`]: their name, key and identifying attribute.
//!
//! ```text
//! old:   <a id='1'>x</a>  <b>y</b>  <b>z</b>
//! new:   <b>z</b>  <a id='1'>w</a>  <b>v</b>
//!
//! pairing, for a diff:     a is a, z is z, and y has become v
//! matching, for a merge:   a is a, z is z, and y and v are two elements
//! ```
//!
//! A [`Matcher`] takes any number of sides, and guesses nothing. A merge, an update, a store and an
//! archive use it. An `Aligner` takes an old side and a new, and walks them in three steps:
//!
//! 1. `pairing` sorts a small match key for each child, and walks both sides in step. What that
//!    leaves over is sorted again for `votes`, for `order`, and to be paired in order.
//! 2. The new children that are needed are sorted into the order of the old ones.
//! 3. The old children are read beside them, each with the `label` that names it in a path.
//!
//! Whoever walks decides which pairs to go down into. Equal digests say that there is no need.
//!
//! Memory: every sort spills, so a family may be far larger than memory.

mod attributes;
mod identity;
mod keyed;
mod label;
mod matching;
mod order;
mod pairing;
mod pairs;
mod votes;

pub use crate::tree::IDENTIFYING;
pub(crate) use attributes::{for_each_attribute, have_equal_tags};
use datafusion_common::Result;
use identity::Identifier;
pub use identity::Identity;
pub(crate) use identity::{identifying_attribute, identifying_children};
use label::Labels;
pub use label::key_attributes;
pub(crate) use label::{Label, name_of};
pub use matching::{Id, Matcher, Member};
pub use order::for_each_pair;
pub use pairs::{NONE, Pair};
use slicesort_common::packing::{Packed, push_number, take_ordered};
use slicesort_engine::external::{Driver, RowSorter, SortedRows, SortedTuples, TupleSorter};

use crate::tree::{Node, Tree};

const OLD: usize = 0;
const NEW: usize = 1;

/// Walks the children of an old element beside those of a new one.
#[derive(Clone, Copy)]
pub(crate) struct Aligner<'a> {
    /// The old tree and the new.
    pub trees: [&'a Tree; 2],
    pub driver: &'a Driver,
    /// Also visit the pairs that are equal and have not moved.
    pub visits_equal: bool,
    pub visits: Visits,
}

/// The children that take part.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Visits {
    All,
    /// The children that are not ignored.
    Content,
    /// The elements that are not ignored.
    Elements,
}

/// Pairs the child elements of `parents` as a diff would. Every one of them is in a pair, perhaps
/// with [`NONE`]. The pairs come by old position, and positions count only those elements.
pub fn pair_elements(
    trees: [&Tree; 2],
    parents: [Node; 2],
    driver: &Driver,
) -> Result<SortedTuples<3>> {
    let aligner = Aligner { trees, driver, visits_equal: true, visits: Visits::Elements };
    pairing::pair(&aligner, parents, None)
}

/// A child with its position.
#[derive(Clone, Copy)]
pub(crate) struct Child<'a> {
    pub node: Node<'a>,
    /// The position among the children that are visited, from 0.
    pub position: u64,
}

/// A place among the old children, given as the number of them before it.
pub(crate) type Anchor = u64;

/// What has become of a child. Outcomes come in the order of the old children.
pub(crate) enum ChildOutcome<'a> {
    Paired {
        old: Child<'a>,
        label: &'a Label<'a>,
        new: Child<'a>,
        is_equal: bool,
        moved_to: Option<Anchor>,
    },
    Deleted {
        old: Child<'a>,
        label: &'a Label<'a>,
    },
    /// A new child. It has no anchor if its place does not count.
    Inserted {
        new: Child<'a>,
        label: &'a Label<'a>,
        at: Option<Anchor>,
    },
    /// Some child is moved to here or inserted here, after the one that is labelled.
    Anchor {
        at: Anchor,
        label: Option<&'a Label<'a>>,
    },
}

/// The second number of a row of step 2: it is about an old child, or about the place after it.
const ITSELF: u64 = 0;
const AFTER: u64 = 1;

impl Aligner<'_> {
    /// Visits what has become of the children of `parents`, the old element and the new.
    pub fn align(
        &self,
        parents: [Node; 2],
        visit: &mut dyn FnMut(ChildOutcome) -> Result<()>,
    ) -> Result<()> {
        let mut labels = Labels::new(self.trees, self.driver);
        let mut pairs = pairing::pair(self, parents, Some(&mut labels))?;
        let (mut steps, mut by_new) = (RowSorter::new(self.driver), TupleSorter::new(self.driver));
        while let Some(pair) = pairs.next()?.map(Pair::of) {
            match pair.new {
                NONE => steps.push_at([pair.old + 1, ITSELF, NONE], |_| {})?,
                _ => by_new.push([pair.new, pair.old, pair.flags])?,
            }
        }
        if !by_new.is_empty() {
            self.fetch_new(parents[NEW], by_new, &mut steps, &mut labels)?;
        }
        if steps.is_empty() {
            return Ok(());
        }
        self.walk_old(parents[OLD], steps.sorted()?, labels, visit)
    }

    /// Visits the children that count, with their positions.
    #[inline]
    fn for_each_child(
        &self,
        side: usize,
        parent: Node,
        mut visit: impl FnMut(Child) -> Result<()>,
    ) -> Result<()> {
        let mut position = 0;
        self.trees[side].for_each_child(parent, |node| {
            if !self.counts(node) {
                return Ok(());
            }
            position += 1;
            visit(Child { node, position: position - 1 })
        })
    }

    #[inline]
    fn counts(&self, node: Node) -> bool {
        self.visits == Visits::All
            || !node.is_ignored() && (self.visits == Visits::Content || node.is_element())
    }

    /// Step 2: adds the new children of `by_new` to `steps`, each at the old child that it belongs to.
    fn fetch_new(
        &self,
        parent: Node,
        by_new: TupleSorter<3>,
        steps: &mut RowSorter,
        labels: &mut Labels,
    ) -> Result<()> {
        let (mut by_new, mut anchor) = (by_new.sorted()?, 0);
        self.for_each_child(NEW, parent, |child| {
            let Some([new, old, flags]) = by_new.next_with(&[child.position])? else {
                return Ok(());
            };
            let pair = Pair { old, new, flags };
            let place = if pair.has(Pair::ORDERED | Pair::IN_UNIT) { anchor } else { NONE };
            let write = |payload: &mut Vec<u8>| {
                push_number(flags, payload);
                push_number(place, payload);
                payload.extend_from_slice(child.node.bytes());
            };
            if old == NONE {
                labels.add_inserted(child, place != NONE)?;
                return steps.push_at([place, AFTER, new], write);
            }
            if pair.has(Pair::MOVED) {
                steps.push_at([anchor, AFTER, new], |_| {})?;
            } else if pair.has(Pair::ORDERED | Pair::IN_UNIT) {
                anchor = old + 1;
            }
            if self.visits_equal || pair.has(Pair::MOVED) || !pair.has(Pair::EQUAL) {
                steps.push_at([old + 1, ITSELF, new], write)?;
            }
            Ok(())
        })
    }

    /// Step 3: visits `steps` beside the children of the old `parent`.
    fn walk_old(
        &self,
        parent: Node,
        mut steps: SortedRows,
        labels: Labels,
        visit: &mut dyn FnMut(ChildOutcome) -> Result<()>,
    ) -> Result<()> {
        let mut labels = labels.finish()?;
        let mut next_anchor = peek_anchor(&mut steps)?;
        let mut take_steps = |anchor: Anchor, old: Option<Child>| {
            if next_anchor != Some(anchor) {
                return Ok(());
            }
            let label = old.map(|old| labels.of_old(old)).transpose()?;
            let old = old.zip(label.as_ref());
            let mut is_announced = anchor == NONE;
            while let Some((mut order, payload)) = steps.peek()? {
                let [at, kind, position] = [(); 3].map(|()| take_ordered(&mut order));
                if at != anchor {
                    break;
                }
                if kind == AFTER && !std::mem::replace(&mut is_announced, true) {
                    visit(ChildOutcome::Anchor { at, label: old.map(|(_, label)| label) })?;
                }
                let mut payload = Packed(payload);
                let new = (!payload.0.is_empty()).then(|| {
                    let (pair, place) =
                        (Pair { old: 0, new: 0, flags: payload.number() }, payload.number());
                    (pair, place, Child { node: Node::first_in(payload.0), position })
                });
                match (old.filter(|_| kind == ITSELF), new) {
                    (Some((old, label)), None) => visit(ChildOutcome::Deleted { old, label })?,
                    (Some((old, label)), Some((pair, place, new))) => {
                        let (is_equal, moved_to) =
                            (pair.has(Pair::EQUAL), pair.has(Pair::MOVED).then_some(place));
                        visit(ChildOutcome::Paired { old, label, new, is_equal, moved_to })?
                    }
                    (None, Some((.., new))) => {
                        let at = (at != NONE).then_some(at);
                        visit(ChildOutcome::Inserted {
                            new,
                            label: &labels.of_inserted(new, at.is_some())?,
                            at,
                        })?
                    }
                    // A move arrives here, and is told of where it leaves.
                    (None, None) => {}
                }
                steps.advance();
            }
            next_anchor = peek_anchor(&mut steps)?;
            Ok(())
        };
        take_steps(0, None)?;
        self.for_each_child(OLD, parent, |old| take_steps(old.position + 1, Some(old)))?;
        take_steps(NONE, None)
    }
}

fn peek_anchor(steps: &mut SortedRows) -> Result<Option<Anchor>> {
    Ok(steps.peek()?.map(|(mut order, _)| take_ordered(&mut order)))
}
