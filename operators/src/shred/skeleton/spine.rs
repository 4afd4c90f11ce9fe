//! Shredding one range of a document that many tasks sort.
//!
//! The **spine** is the document itself, and the elements that span a cut between two ranges. Its
//! elements are numbered, and the document is number 0.
//!
//! ```text
//! <r> <a>..</a> <b> <c>..</c> | <d>..</d> </b> <e>..</e> </r>
//! range 0                     | range 1                          spine: the document, r, b
//! ```
//!
//! The spine makes no levels here. Its children, and its tags as units of their own, all become
//! rows under one joint root. Each row's key is (element of the spine, group, sort key, id), which
//! is the same in whichever range the unit is found. All that lies below those rows is whole, and
//! is sorted as in a local job.
//!
//! The **groups** of an element's units are its start tag, the children that stay in place, the
//! children of each rule, and its end tag. A [`Stretch`] reports the children that one element of
//! the spine has in one range, so that the client can put the groups in order.

use std::mem;

use serde::{Deserialize, Serialize};
use slicesort_common::packing::{push_ordered, take_ordered};
use slicesort_common::truncate_and_release;
use slicesort_rules::SortRole;
use slicesort_xml::{Chunk, Error, Kind};

use super::{Skeleton, overflow};
use crate::keys::{KeyError, KeyReader};
use crate::shred::unit::UnitText;
use crate::shred::{FirstLocations, HoldReason, RuleMatches, TagLocation};
use crate::slice::SliceRow;

/// The group of an element's start tag.
pub(crate) const HEAD: u64 = 0;
/// The group of the children that do not move. The group of each rule comes after it.
pub(crate) const IN_PLACE: u64 = 1;
/// The group of an element's end tag, which is past that of any rule.
pub(crate) const TAIL: u64 = u32::MAX as u64 + 3;

/// The elements of the spine that one range meets, by their numbers.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct RangeSpine {
    /// The range's own number.
    pub range: u64,
    /// The elements that are open at the range's start, from the root down.
    pub ancestors: Vec<u64>,
    /// The elements that start in the range and do not end in it, outermost first.
    pub openings: Vec<SpineOpening>,
    /// The ancestors and openings that are known to have mixed content.
    pub mixed: Vec<u64>,
}

/// Where an element of the spine starts.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct SpineOpening {
    /// The element's number.
    pub element: u64,
    /// The number of its parent.
    pub parent: u64,
    /// The element's place among its parent's child elements, from 1.
    pub ordinal: u64,
}

/// A child element of an element of the spine.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct SpineChild {
    /// A number that ascends within the child's range.
    pub serial: u64,
    pub role: SortRole,
    pub location: TagLocation,
    /// The child's sort key, if it is both needed and known.
    pub key: Option<Vec<u8>>,
}

/// A child of the spine that itself belongs to the spine, since it does not end in its range.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct OpenedChild {
    /// The child's own number as an element of the spine.
    pub element: u64,
    pub child: SpineChild,
}

/// The children that one element of the spine has in one range.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Stretch {
    /// The number of the element whose children these are.
    pub parent: u64,
    /// Whether the element has text in this range, or was known to have some in another.
    pub is_mixed: bool,
    /// Why the children's rows were left in input order, if they were.
    pub hold: Option<HoldReason>,
    /// Enough of the children to tell where each rule gathers its own, and whether they are in
    /// order beside the children in other ranges. The first and the last have their keys.
    pub landmarks: Vec<SpineChild>,
    /// The first of these children that sorts before its preceding sibling.
    pub disorder: Option<TagLocation>,
    /// The first of these children that passes a sibling that no rule governs.
    pub jump: Option<TagLocation>,
    /// The child that ends the stretch, if that belongs to the spine itself.
    pub opening: Option<OpenedChild>,
}

/// What the shredding of a range reports besides its rows.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct RangeFindings {
    pub stretches: Vec<Stretch>,
    /// The disorder, jumps and holds below the spine, for each file that was read.
    pub first_locations: Vec<FirstLocations>,
    pub matches: RuleMatches,
}

/// A unit's place in the input, which breaks ties between equal keys.
#[derive(Clone, Copy)]
pub(crate) struct UnitId {
    /// The number of the range that has the unit.
    pub range: u64,
    /// A number that ascends within that range.
    pub serial: u64,
}

/// The group of a child that has `role`. All children of a parent that `is_held` stay in place.
pub(crate) fn group_of(role: SortRole, is_held: bool) -> u64 {
    match role {
        SortRole::Sorted(rule) if !is_held => IN_PLACE + 1 + u64::from(rule),
        _ => IN_PLACE,
    }
}

/// Appends the bytes by which a unit sorts. Without an `id` they are a lower bound for all units
/// with that `key`.
#[inline]
pub(crate) fn push_unit_order(
    parent: u64,
    group: u64,
    key: &[u8],
    id: Option<UnitId>,
    out: &mut Vec<u8>,
) {
    push_ordered(parent, out);
    push_ordered(group, out);
    out.extend_from_slice(if group == IN_PLACE { &[] } else { key });
    if let Some(UnitId { range, serial }) = id {
        push_ordered(range, out);
        push_ordered(serial, out);
    }
}

/// Whether the unit whose key [`push_unit_order`] made ends an element below the root.
pub(crate) fn ends_child(mut order: &[u8]) -> bool {
    let [parent, group] = [(); 2].map(|()| take_ordered(&mut order));
    parent != 0 && group != HEAD
}

/// The element of the spine that a unit belongs to, and the unit's group in that element.
struct UnitGroup {
    element: u64,
    /// [`HEAD`], [`TAIL`], or what [`group_of`] gives for a child.
    group: u64,
}

/// How far the skeleton has come along the spine of its range.
#[derive(Default)]
pub(super) struct SpineState {
    /// What is left of the range's spine. Ancestors are removed as they close, and openings as they
    /// open.
    cuts: RangeSpine,
    /// How many children each ancestor had before the range.
    earlier_children: Vec<u64>,
    /// How many children the innermost element of the spine has had so far.
    children: u64,
    finished: Vec<Stretch>,
    /// The stretch that is being read.
    stretch: Stretch,
    /// The roles that the stretch has met, each with whether an ungoverned child came before it.
    kinds_met: Vec<(SortRole, bool)>,
    last_ungoverned: Option<SpineChild>,
    /// The latest child of the stretch, with its key.
    last: Option<SpineChild>,
    /// Set if the unit that ended last is a tag of the spine, and not a child.
    closed_tag: Option<UnitGroup>,
    /// A buffer for the order of the next row.
    order: Vec<u8>,
}

impl SpineState {
    /// Finds the lines and columns of the locations that were noted during `chunk`.
    pub fn resolve(&mut self, chunk: &Chunk) {
        let stretches = self.finished.iter_mut().chain([&mut self.stretch]);
        let locations = stretches.flat_map(|stretch| {
            let opening = stretch.opening.iter_mut().map(|opened| &mut opened.child);
            let children =
                stretch.landmarks.iter_mut().chain(opening).map(|child| &mut child.location);
            children.chain(&mut stretch.disorder).chain(&mut stretch.jump)
        });
        let latest = self.last.iter_mut().chain(&mut self.last_ungoverned);
        locations
            .chain(latest.map(|child| &mut child.location))
            .for_each(|location| location.resolve(chunk));
    }

    /// Keeps `child` as a landmark if it is the first of its kind, and as the latest child.
    #[inline]
    fn note(&mut self, child: SpineChild, key: &[u8]) {
        let is_first = self.last.is_none();
        let kind = (child.role, self.last_ungoverned.is_some());
        if !self.kinds_met.contains(&kind) {
            self.kinds_met.push(kind);
            self.stretch
                .landmarks
                .push(SpineChild { key: is_first.then(|| key.to_vec()), ..child });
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
    /// Starts to follow the spine, if the input is one range of a document.
    pub(super) fn begin_range(&mut self) {
        let Some(cuts) = self.options.spine.clone() else { return };
        self.spine = Some(Box::new(SpineState { cuts, ..SpineState::default() }));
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

    /// Takes the token if it is a tag of the spine, and returns whether it was.
    #[inline]
    pub(super) fn try_take_on_spine<'a>(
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
                self.end_stretch(Some(OpenedChild { element, child }));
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
        let tag = chunk.tag(token);
        let options = self.options.key_options(self.limits.max_token_bytes);
        let mut reader = KeyReader::new(options, self.reader.scopes.clone());
        reader.open(&tag, offset)?;
        let (role, mut key) = (reader.keys.role(), None);
        if !reader.keys.evaluator.is_watched() {
            let range = reader.close(0)?.key;
            key = Some(reader.keys.bytes()[range].to_vec());
        }
        self.matches.merge(&RuleMatches::of(&reader));
        self.reader.open_keyless(&tag, offset)?;
        Ok(SpineChild {
            serial: self.levels.next_id(1),
            role,
            location: TagLocation::at(offset),
            key,
        })
    }

    /// Ends the unit of a tag of the spine. The unit holds the gap before the tag, and will get the
    /// comments that trail it.
    fn close_tag(&mut self, element: u64, group: u64, tag: UnitText) {
        self.next.push_head(tag, overflow(&mut self.levels, 1, &self.options));
        mem::swap(&mut self.closed.unit, &mut self.next);
        (self.closed.role, self.closed.keeps_order) = (Some(SortRole::Kept), true);
        // No message names a tag of the spine, so its line need not be counted.
        self.closed.location = TagLocation::known(slicesort_common::Position::START);
        self.spine.as_mut().expect("this is a range").closed_tag =
            Some(UnitGroup { element, group });
    }

    /// Begins a stretch for the innermost ancestor of the range that is still open.
    fn resume_ancestor(&mut self) {
        let spine = self.spine.as_ref().expect("this is a range");
        let innermost = spine.cuts.ancestors.iter().zip(&spine.earlier_children).next_back();
        let (element, children) = innermost.map_or((0, 1), |(element, count)| (*element, *count));
        self.begin_stretch(element, children);
    }

    /// Begins a stretch of the element `parent`, which has had so many `children` before.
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

    fn end_stretch(&mut self, opening: Option<OpenedChild>) {
        let spine = self.spine.as_mut().expect("this is a range");
        let mut stretch = mem::take(&mut spine.stretch);
        let children = mem::take(&mut self.open[0].children);
        stretch.landmarks.extend(spine.last_ungoverned.take().into_iter().chain(spine.last.take()));
        stretch.landmarks.sort_by_key(|child| (child.serial, child.key.is_none()));
        stretch.landmarks.dedup_by_key(|child| child.serial);
        spine.kinds_met.clear();
        let (is_mixed, disorder, jump) = (self.open[0].is_mixed, children.disorder, children.jump);
        spine.finished.push(Stretch { is_mixed, disorder, jump, opening, ..stretch });
    }

    /// Adds the row of the unit that ended last.
    #[inline]
    pub(super) fn finish_spine_row(&mut self, role: SortRole) {
        let (spine, closed) = (self.spine.as_mut().expect("this is a range"), &mut self.closed);
        let serial = self.levels.next_id(1);
        let UnitGroup { element: parent, group } = spine.closed_tag.take().unwrap_or_else(|| {
            let previous = spine.last.as_ref().and_then(|last| last.key.as_deref());
            let compare = || closed.key[..].cmp(previous.unwrap_or_default());
            self.open[0].children.push(role, serial, closed.location, compare);
            spine.note(
                SpineChild { serial, role, location: closed.location, key: None },
                &closed.key,
            );
            let group = group_of(role, spine.stretch.hold.is_some());
            UnitGroup { element: spine.stretch.parent, group }
        });
        let id = UnitId { range: spine.cuts.range, serial };
        push_unit_order(parent, group, &closed.key, Some(id), &mut spine.order);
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

    /// Ends the range's last stretch. What follows the root becomes the document's tail.
    pub(super) fn end_range(&mut self) {
        if self.spine.is_some() {
            self.end_gap(false);
            self.end_stretch(None);
            self.close_tag(0, TAIL, UnitText::Borrowed(&[]));
            self.finish_row();
        }
    }

    /// What was found out about the spine, if the input was one range of a document.
    pub fn take_range_findings(
        &mut self,
        first_locations: Vec<FirstLocations>,
    ) -> Option<RangeFindings> {
        let stretches = self.spine.take()?.finished;
        Some(RangeFindings { stretches, first_locations, matches: self.matches.clone() })
    }
}
