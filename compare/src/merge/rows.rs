//! The children of all parts as rows, in the result's order.
//!
//! Each element becomes a row with the gap that leads it, and the comments that trail it another.
//! The rows of one class are a **group**: their orders differ only in the last three bytes.
//! Where the sort is by key anyway, classes are found [after it](super::namesakes).

use datafusion_common::Result;
use slicesort_common::packing::{Packed, push_bytes, push_ordered};
use slicesort_engine::external::{Driver, PresortedSorter, RowSorter, SortedRows};
use slicesort_xml::margin_in;

use super::placement::Placements;
use super::plan::Family;
use super::verdict::{AsideStatus, Verdict};
use super::{Merger, Part};
use crate::align::Id;
use crate::tree::{Node, Piece, Pieces};

/// The first byte of the order of what trails the start tag.
pub(super) const HEAD: u8 = 0;
/// The first byte of the order of a child.
pub(super) const CHILD: u8 = 1;
/// The first byte of the order of the gap before the end tag.
const TAIL: u8 = 2;
/// The flag of a row that holds the comments which trail an element.
const TRAILER: u8 = 1;
/// The flag of a row that has yet to be matched. Its key and its own id come before the suffix.
const UNMATCHED: u8 = 1 << 1;
/// The length of an order's suffix: a byte of flags, and the side.
pub(super) const SUFFIX_BYTES: usize = 3;

/// Makes the rows of one family.
pub(super) struct Arranger<'a, 'd> {
    merger: &'a Merger<'d>,
    family: Family<'a>,
    rows: PresortedSorter<'a>,
    /// The placements of the children. They take a pass of their own, made only if a child needs
    /// it.
    placements: Option<Placements>,
    /// Set if nothing reads the children after their rows are made, so that their space can be reused.
    last_reader: Option<&'a Driver>,
    /// For each rule, the place of its first element, where all its elements gather.
    gatherings: Vec<(usize, u64)>,
    /// The margin of the layout side's children, if it has any.
    margin: Option<Vec<u8>>,
    order: Vec<u8>,
    is_unmatched: bool,
    pieces: Vec<u8>,
}

/// The last element so far that one side has under one rule.
struct LastKeyed {
    rule: usize,
    key: Vec<u8>,
    node: Vec<u8>,
}

/// An element with the gap that leads it, or a gap alone.
#[derive(Clone, Copy)]
pub(super) struct ChildRow<'a> {
    pub side: usize,
    pub is_trailer: bool,
    pub verdict: Verdict,
    /// The packed pieces of the gap, each after its status.
    pub pieces: &'a [u8],
    /// The bytes of the element's node, which are empty if there is none to merge.
    pub node: &'a [u8],
}

impl<'a> ChildRow<'a> {
    #[inline]
    pub fn of(order: &[u8], payload: &'a [u8]) -> Self {
        let &[flags, side @ ..] = order.last_chunk::<SUFFIX_BYTES>().expect("orders have a suffix");
        let mut payload = Packed(payload);
        Self {
            side: u16::from_be_bytes(side).into(),
            is_trailer: flags & TRAILER != 0,
            verdict: Verdict::ALL[usize::from(payload.byte())],
            pieces: payload.bytes(),
            node: payload.0,
        }
    }

    /// The row's element, unless it has none or that adds nothing.
    #[inline]
    pub fn element(&self) -> Option<Node<'a>> {
        (self.verdict != Verdict::Redundant).then(|| Node::first_in(self.node))
    }

    #[inline]
    pub fn suffix(&self) -> [u8; SUFFIX_BYTES] {
        let [high, low] = (self.side as u16).to_be_bytes();
        [u8::from(self.is_trailer) * TRAILER, high, low]
    }

    #[inline]
    pub fn write(&self, payload: &mut Vec<u8>) {
        payload.push(self.verdict as u8);
        push_bytes(self.pieces, payload);
        payload.extend_from_slice(self.node);
    }
}

impl<'a, 'd> Arranger<'a, 'd> {
    pub fn new(merger: &'a Merger<'d>, family: Family<'a>) -> Self {
        let bytes = family.parts.iter().map(|part| part.node.stored_bytes()).sum();
        let has_level = |part: &Part| merger.trees[part.side].own_level(part.node).is_some();
        // The path of a conflict reads the keys of the ancestors, which may lie in the children.
        let is_read_once = family.matches_by_key
            && family.parts.iter().any(has_level)
            && !family.trail.has_keys()
            && !family.driver.is_on_worker();
        Self {
            merger,
            family,
            rows: PresortedSorter::new(
                RowSorter::forming_runs(family.driver, bytes),
                family.parts.len(),
            ),
            placements: None,
            last_reader: is_read_once.then_some(family.driver),
            gatherings: Vec::new(),
            margin: None,
            order: Vec::with_capacity(128),
            is_unmatched: false,
            pieces: Vec::with_capacity(64),
        }
    }

    /// The rows of all parts in order, and the margin of the layout side's children.
    pub fn arrange(mut self) -> Result<(SortedRows, Option<Vec<u8>>)> {
        let trees = self.merger.trees;
        let is_regular = |part: &Part| trees[part.side].holds_only_records(part.node);
        if self.last_reader.is_some() && !self.family.parts.iter().all(is_regular) {
            self.placements()?;
        }
        for (source, part) in self.family.parts.iter().enumerate() {
            self.add(source, *part)?;
        }
        drop(self.placements);
        Ok((self.rows.sorted()?, self.margin))
    }

    /// The placements of the family's children, found on first use. A single part needs none.
    #[inline]
    fn placements(&mut self) -> Result<Option<&mut Placements>> {
        if self.placements.is_none() && self.family.parts.len() > 1 {
            self.rows.rest.pause()?;
            self.placements = Some(self.merger.placements(self.family)?);
        }
        Ok(self.placements.as_mut())
    }

    fn start_order(&mut self, place: u8) {
        self.order.clear();
        self.order.push(place);
        self.is_unmatched = false;
    }

    /// Makes the rows of one part, which is number `source` of the family.
    fn add(&mut self, source: usize, Part { side, node }: Part) -> Result<()> {
        let (merger, family, mut elements, mut asides) = (self.merger, self.family, 0, 0);
        let (mut latest, mut run) = (Vec::new(), None);
        self.start_order(HEAD);
        merger.trees[side].take_gaps(node, self.last_reader, |gap, element| {
            let (trailer, lead) = if family.plan.is_mixed {
                (Pieces::default(), gap)
            } else {
                gap.trailer_and_lead()
            };
            self.take_pieces(side, trailer, &mut asides)?;
            self.push_row(run, side, true, None)?;

            self.take_pieces(side, lead, &mut asides)?;
            let Some(element) = element else {
                self.start_order(TAIL);
                return self.push_row(None, side, false, None);
            };
            if family.layout_side == Some(side) && self.margin.as_ref().is_none_or(Vec::is_empty) {
                let space = lead.last().filter(|piece| piece.is_text());
                self.margin = Some(
                    space.and_then(|space| margin_in(space.bytes)).unwrap_or_default().to_vec(),
                );
            }
            let verdict = self.place(Id::new(side, elements), element, &mut latest)?;
            let is_keyed = family.sorts && element.rule().is_some();
            (elements, run) = (elements + 1, (source == 0 || is_keyed).then_some(source));
            let element = (verdict != Verdict::Redundant).then_some((verdict, element));
            self.push_row(run, side, false, element)
        })?;
        merger.release_cache(side);
        Ok(())
    }

    /// Sets `order` to that of the group of `element`. `latest` checks an input that is said to be
    /// sorted.
    #[inline]
    fn place(&mut self, id: Id, element: Node, latest: &mut Vec<LastKeyed>) -> Result<Verdict> {
        let Family { plan, sorts, matches_by_key, .. } = self.family;
        self.start_order(CHILD);
        self.is_unmatched = matches_by_key && element.rule().is_some();
        let alone = ([id.0, 0, 0], Verdict::Merged);
        let ([near, after, stray], verdict) = match &plan.partners {
            None if self.is_unmatched => alone,
            None => match self.placements()? {
                Some(placements) => placements.of_element(id)?.unwrap_or(alone),
                None => alone,
            },
            Some(partners) if partners.contains(&id.side()) => {
                ([id.position(), 0, 0], Verdict::Merged)
            }
            Some(_) if sorts => {
                self.start_order(TAIL);
                return Ok(Verdict::Redundant);
            }
            Some(_) => ([id.position(), 0, 0], Verdict::Redundant),
        };
        let Some(rule) = element.rule().filter(|_| sorts) else {
            [near, 0, after, stray]
                .into_iter()
                .for_each(|number| push_ordered(number, &mut self.order));
            return Ok(verdict);
        };
        let gathering = self.gatherings.iter().find(|(known, _)| *known == rule).map(|(_, at)| *at);
        self.gatherings.extend(gathering.is_none().then_some((rule, near)));
        [gathering.unwrap_or(near), 1]
            .into_iter()
            .for_each(|number| push_ordered(number, &mut self.order));
        let (merger, key_start) = (self.merger, self.order.len());
        let is_as_sorted = merger.trees[id.side()].push_key(element, &mut self.order)?;
        if !is_as_sorted {
            merger.ask_for_sort();
        } else if merger.options.are_sorted {
            let key = &self.order[key_start..];
            match latest.iter_mut().find(|last| last.rule == rule) {
                Some(LastKeyed { key: earlier, node, .. }) if **earlier > *key => {
                    return Err(merger.refuse_order(id.side(), [Node::first_in(node), element]));
                }
                Some(LastKeyed { key: earlier, node, .. }) => {
                    key.clone_into(earlier);
                    element.bytes().clone_into(node);
                }
                None => latest.push(LastKeyed {
                    rule,
                    key: key.to_vec(),
                    node: element.bytes().to_vec(),
                }),
            }
        }
        self.order.extend(near.to_be_bytes());
        Ok(verdict)
    }

    /// Packs into `self.pieces` all of `pieces` that may be written, each after its status.
    #[inline]
    fn take_pieces(&mut self, side: usize, pieces: Pieces, asides: &mut u64) -> Result<()> {
        let is_layout = self.family.layout_side == Some(side);
        self.pieces.clear();
        for piece in pieces {
            let mut status = AsideStatus::Written;
            if !piece.is_aside() && !is_layout {
                continue;
            } else if piece.is_aside()
                && let Some(placements) = self.placements()?
            {
                status = placements.of_aside(Id::new(side, *asides))?;
                *asides += 1;
            }
            if is_layout || status != AsideStatus::Dropped {
                self.pieces.push(status as u8);
                piece.pack(&mut self.pieces);
            }
        }
        Ok(())
    }

    #[inline]
    fn push_row(
        &mut self,
        run: Option<usize>,
        side: usize,
        is_trailer: bool,
        element: Option<(Verdict, Node)>,
    ) -> Result<()> {
        if element.is_none() && self.pieces.is_empty() {
            return Ok(());
        }
        let (verdict, node) = element
            .map_or((Verdict::Redundant, &[][..]), |(verdict, node)| (verdict, node.bytes()));
        let row = ChildRow { side, is_trailer, verdict, pieces: &self.pieces, node };
        let mut suffix = row.suffix();
        suffix[0] |= u8::from(self.is_unmatched) * UNMATCHED;
        self.order.extend(suffix);
        let pushed = self.rows.push(run, &self.order, |payload| row.write(payload));
        self.order.truncate(self.order.len() - SUFFIX_BYTES);
        pushed
    }
}

/// If the row has yet to be matched, the start of `order` that it shares with all of its key.
#[inline]
pub(super) fn key_in(order: &[u8]) -> Option<&[u8]> {
    let flags = order.len() - SUFFIX_BYTES;
    (order[flags] & UNMATCHED != 0).then(|| &order[..flags - size_of::<Id>()])
}

/// Appends a row to the buffer of its `group`.
#[inline]
pub(super) fn push_to_group(order: &[u8], payload: &[u8], group: &mut Vec<u8>) {
    group.extend_from_slice(&order[order.len() - SUFFIX_BYTES..]);
    push_bytes(payload, group);
}

/// The rows that [`push_to_group`] has put into `group`.
#[inline]
pub(super) fn rows_in(group: &[u8]) -> impl Iterator<Item = ChildRow<'_>> {
    let mut group = Packed(group);
    std::iter::from_fn(move || {
        (!group.0.is_empty()).then(|| ChildRow::of(group.take(SUFFIX_BYTES), group.bytes()))
    })
}

/// The pieces of a row's gap, each with its status.
#[inline]
pub(super) fn pieces_in(pieces: &[u8]) -> impl Iterator<Item = (AsideStatus, Piece<'_>)> {
    let mut packed = Packed(pieces);
    std::iter::from_fn(move || {
        (!packed.0.is_empty())
            .then(|| (AsideStatus::ALL[usize::from(packed.byte())], Piece::unpack(&mut packed)))
    })
}
