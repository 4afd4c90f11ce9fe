//! Shredding one range of a document that many tasks sort.
//!
//! The **spine** is the document itself, and the elements that span a cut. It vanishes here: its
//! children, and its tags as **units** of their own, all become rows under a joint root. Each has an
//! [`order`] that is the same in whichever range it is found. All that lies below them is whole, and
//! is sorted as ever.
//!
//! What is known of an element of the spine only once all ranges are read goes into a [`Stretch`].

use std::mem;

use serde::{Deserialize, Serialize};
use slicesort_common::packing::{push_ordered, take_ordered};
use slicesort_common::truncate_and_release;
use slicesort_rules::SortRole;
use slicesort_xml::{Chunk, Error, Kind};

use super::{Skeleton, overflow};
use crate::keys::{KeyError, KeyReader};
use crate::shred::unit::UnitText;
use crate::shred::{FirstPlaces, HoldReason, RuleMatches, TagLocation};
use crate::slice::SliceRow;

/// The groups of an element's units, in the order of their numbers. A rule's comes after `IN_PLACE`.
pub(crate) const HEAD: u64 = 0;
pub(crate) const IN_PLACE: u64 = 1;
pub(crate) const TAIL: u64 = u32::MAX as u64 + 3;

/// The spine as one range meets it. Its elements have numbers, of which the document's is 0.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct RangeSpine {
    /// The range's own number.
    pub range: u64,
    /// The elements that are open at its start, from the root down.
    pub ancestors: Vec<u64>,
    /// Those that start here and do not end, outermost first.
    pub openings: Vec<SpineOpening>,
    /// Which of all these are known to have mixed content.
    pub mixed: Vec<u64>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct SpineOpening {
    pub element: u64,
    pub parent: u64,
    /// Its place among its parent's child elements, from 1.
    pub ordinal: u64,
}

/// A child of the spine. `serial` ascends within a range.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct SpineChild {
    pub serial: u64,
    pub role: SortRole,
    pub place: TagLocation,
    /// Left out if it is not needed, or not known.
    pub key: Option<Vec<u8>>,
}

/// The children that one element of the spine has in one range.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Stretch {
    pub parent: u64,
    pub is_mixed: bool,
    /// Why its rows were left in their order.
    pub hold: Option<HoldReason>,
    /// Enough of the children to tell where each rule's gather, and whether they are in order
    /// beside those of other ranges. The first and the last have their keys.
    pub notable: Vec<SpineChild>,
    /// Where they are out of order among themselves, and where one passes an ungoverned sibling.
    pub disorder: Option<TagLocation>,
    pub jump: Option<TagLocation>,
    /// The child after them that belongs to the spine, with its number.
    pub opening: Option<(u64, SpineChild)>,
}

/// All that a range tells besides its rows.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct RangeFindings {
    pub stretches: Vec<Stretch>,
    /// Below the spine, for each file that was read.
    pub places: Vec<FirstPlaces>,
    pub matches: RuleMatches,
}

/// The group of a child that has `role`.
pub(crate) fn group_of(role: SortRole, is_held: bool) -> u64 {
    match role {
        SortRole::Sorted(rule) if !is_held => IN_PLACE + 1 + u64::from(rule),
        _ => IN_PLACE,
    }
}

/// Appends the bytes by which a unit sorts. `id` is its range and its serial number.
#[inline]
pub(crate) fn order(parent: u64, group: u64, key: &[u8], id: &[u64], out: &mut Vec<u8>) {
    push_ordered(parent, out);
    push_ordered(group, out);
    out.extend_from_slice(if group == IN_PLACE { &[] } else { key });
    id.iter().for_each(|&number| push_ordered(number, out));
}

/// Whether the unit with this [`order`] ends an element below the root.
pub(crate) fn ends_child(mut order: &[u8]) -> bool {
    let [parent, group] = [(); 2].map(|()| take_ordered(&mut order));
    parent != 0 && group != HEAD
}

pub(super) struct Spine {
    /// The ancestors are taken from its end as they close, and the openings from its start.
    cuts: RangeSpine,
    /// How many children each ancestor had before the range.
    earlier_children: Vec<u64>,
    /// How many the innermost element has had.
    children: u64,
    finished: Vec<Stretch>,
    stretch: Stretch,
    /// The rules that the stretch has met, each with whether an ungoverned child came first.
    met: Vec<(SortRole, bool)>,
    last_ungoverned: Option<SpineChild>,
    last: Option<SpineChild>,
    /// The element and the group, if the closed unit is a tag of the spine.
    closed_tag: Option<(u64, u64)>,
    order: Vec<u8>,
}

impl Spine {
    pub fn resolve(&mut self, chunk: &Chunk) {
        let stretches = self.finished.iter_mut().chain([&mut self.stretch]);
        let places = stretches.flat_map(|stretch| {
            let opening = stretch.opening.iter_mut().map(|(_, child)| child);
            let children = stretch.notable.iter_mut().chain(opening).map(|child| &mut child.place);
            children.chain(&mut stretch.disorder).chain(&mut stretch.jump)
        });
        let latest = self.last.iter_mut().chain(&mut self.last_ungoverned);
        places.chain(latest.map(|child| &mut child.place)).for_each(|place| place.resolve(chunk));
    }

    #[inline]
    fn note(&mut self, child: SpineChild, key: &[u8]) {
        let is_first = self.last.is_none();
        let kind = (child.role, self.last_ungoverned.is_some());
        if !self.met.contains(&kind) {
            self.met.push(kind);
            self.stretch.notable.push(SpineChild { key: is_first.then(|| key.to_vec()), ..child });
        }
        if child.role == SortRole::Ungoverned {
            self.last_ungoverned = Some(child.clone());
        }
        let mut copy = self.last.take().and_then(|last| last.key).unwrap_or_default();
        key.clone_into(&mut copy);
        self.last = Some(SpineChild { key: Some(copy), ..child });
    }
}

impl Skeleton {
    pub(super) fn begin_range(&mut self) {
        let Some(cuts) = self.options.spine.clone() else { return };
        let (earlier_children, children, finished, stretch, met, order) = Default::default();
        let (last_ungoverned, last, closed_tag) = Default::default();
        let spine = Spine {
            cuts,
            earlier_children,
            children,
            finished,
            stretch,
            met,
            last_ungoverned,
            last,
            closed_tag,
            order,
        };
        self.spine = Some(Box::new(spine));
        self.begin_stretch(0, 0);
        // Comments at the very start of the document trail this.
        self.close_tag(0, HEAD, UnitText::Borrowed(&[]));
    }

    /// Opens the ancestors of the range, which make no rows.
    pub(super) fn take_context(&mut self, chunk: &Chunk) -> Result<(), Error> {
        for token in chunk.left_open() {
            let offset = chunk.offset() + chunk.tape().range(token).start as u64;
            let opened = self.reader.open_keyless(&chunk.tag(token), offset);
            opened.map_err(|error| error.locate(chunk, offset, &self.limits))?;
        }
        if let Some((spine, resumption)) = self.spine.as_mut().zip(chunk.resumption()) {
            spine.earlier_children = resumption.ancestors.iter().map(|one| one.children).collect();
            self.resume_ancestor();
        }
        Ok(())
    }

    /// Takes a tag of the spine, and says so.
    #[inline]
    pub(super) fn take_on_spine<'a>(
        &mut self,
        chunk: &Chunk,
        token: usize,
        offset: u64,
        payload: impl Fn() -> UnitText<'a>,
    ) -> Result<bool, KeyError> {
        let spine = self.spine.as_mut().expect("this is a range");
        let parent = spine.stretch.parent;
        match chunk.tape().kind(token) {
            Kind::Start | Kind::Empty => {
                spine.children += 1;
                let is_here =
                    |next: &&SpineOpening| (next.parent, next.ordinal) == (parent, spine.children);
                let Some(&SpineOpening { element, .. }) =
                    spine.cuts.openings.first().filter(is_here)
                else {
                    return Ok(false);
                };
                spine.cuts.openings.remove(0);
                self.end_gap(true);
                let child = self.read_opening(chunk, token, offset)?;
                self.end_stretch(Some((element, child)));
                self.begin_stretch(element, 0);
                self.close_tag(element, HEAD, payload());
            }
            Kind::End => {
                spine.cuts.ancestors.pop();
                self.end_gap(false);
                self.reader.close(0)?;
                self.end_stretch(None);
                self.resume_ancestor();
                self.close_tag(parent, TAIL, payload());
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// Opens an element of the spine. Its key is known here only if its start tag decides it.
    fn read_opening(
        &mut self,
        chunk: &Chunk,
        token: usize,
        offset: u64,
    ) -> Result<SpineChild, KeyError> {
        let (tag, options) =
            (chunk.tag(token), self.options.key_options(self.limits.max_token_bytes));
        let mut reader = KeyReader::new(options, self.reader.scopes.clone());
        reader.open(&tag, offset)?;
        let (role, mut key) = (reader.keys.role(), None);
        if !reader.keys.evaluator().is_watched() {
            let range = reader.close(0)?.key;
            key = Some(reader.keys.bytes()[range].to_vec());
        }
        self.matches.merge(&RuleMatches::of(&reader));
        self.reader.open_keyless(&tag, offset)?;
        Ok(SpineChild { serial: self.levels.next_id(1), role, place: TagLocation::at(offset), key })
    }

    /// Ends the unit of a tag, which is all that leads it, and the comments that will trail it.
    fn close_tag(&mut self, element: u64, group: u64, tag: UnitText) {
        self.next.push_head(tag, overflow(&mut self.levels, 1, &self.options));
        mem::swap(&mut self.closed.unit, &mut self.next);
        (self.closed.role, self.closed.keeps_order) = (Some(SortRole::Kept), true);
        // It has no place to be found.
        self.closed.place = TagLocation::known(slicesort_common::Position::START);
        self.spine.as_mut().expect("this is a range").closed_tag = Some((element, group));
    }

    fn resume_ancestor(&mut self) {
        let spine = self.spine.as_ref().expect("this is a range");
        let innermost = spine.cuts.ancestors.iter().zip(&spine.earlier_children).next_back();
        let (element, children) = innermost.map_or((0, 1), |(element, count)| (*element, *count));
        self.begin_stretch(element, children);
    }

    fn begin_stretch(&mut self, parent: u64, children: u64) {
        let spine = self.spine.as_mut().expect("this is a range");
        let is_mixed = spine.cuts.mixed.contains(&parent);
        let hold = HoldReason::of(
            is_mixed,
            self.reader.scopes.preserves_space(),
            self.options.sorts_mixed,
        );
        (spine.stretch, spine.children) =
            (Stretch { parent, hold, ..Stretch::default() }, children);
        (self.open[0].is_mixed, self.open[0].has_child) = (is_mixed, children > 0);
    }

    fn end_stretch(&mut self, opening: Option<(u64, SpineChild)>) {
        let spine = self.spine.as_mut().expect("this is a range");
        let (mut stretch, children) =
            (mem::take(&mut spine.stretch), mem::take(&mut self.open[0].children));
        stretch.notable.extend(spine.last_ungoverned.take().into_iter().chain(spine.last.take()));
        stretch.notable.sort_by_key(|child| (child.serial, child.key.is_none()));
        stretch.notable.dedup_by_key(|child| child.serial);
        spine.met.clear();
        let (is_mixed, disorder, jump) = (self.open[0].is_mixed, children.disorder, children.jump);
        spine.finished.push(Stretch { is_mixed, disorder, jump, opening, ..stretch });
    }

    /// Adds the row of the unit that ended last.
    #[inline]
    pub(super) fn finish_spine_row(&mut self, role: SortRole) {
        let (spine, closed) = (self.spine.as_mut().expect("this is a range"), &mut self.closed);
        let serial = self.levels.next_id(1);
        let (parent, group) = spine.closed_tag.take().unwrap_or_else(|| {
            let previous = spine.last.as_ref().and_then(|last| last.key.as_deref());
            let compare = || closed.key[..].cmp(previous.unwrap_or_default());
            self.open[0].children.push(role, serial, closed.place, compare);
            spine.note(SpineChild { serial, role, place: closed.place, key: None }, &closed.key);
            (spine.stretch.parent, group_of(role, spine.stretch.hold.is_some()))
        });
        order(parent, group, &closed.key, &[spine.cuts.range, serial], &mut spine.order);
        let (head, tail, keeps_order) = (&closed.unit.head, &closed.unit.tail, closed.keeps_order);
        let row = SliceRow {
            anchor: 1,
            key: &spine.order,
            keeps_order,
            head,
            tail,
            ..SliceRow::default()
        };
        self.levels.push(1, row);
        closed.unit.clear();
        truncate_and_release(&mut closed.key, 0);
        truncate_and_release(&mut spine.order, 0);
    }

    /// What follows the root is the document's tail.
    pub(super) fn end_range(&mut self) {
        if self.spine.is_some() {
            self.end_gap(false);
            self.end_stretch(None);
            self.close_tag(0, TAIL, UnitText::Borrowed(&[]));
            self.finish_row();
        }
    }

    pub fn take_found(&mut self, places: Vec<FirstPlaces>) -> Option<RangeFindings> {
        let stretches = self.spine.take()?.finished;
        Some(RangeFindings { stretches, places, matches: self.matches.clone() })
    }
}
