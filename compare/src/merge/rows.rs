//! The children of all parts as rows, in the result's order.
//!
//! Each element becomes a row with the gap that leads it, and the comments that trail it another.
//! The rows of one class are a **group**: their orders differ only in the last three bytes.
//! Where the sort is by key anyway, classes are found [after it](super::namesakes).

use datafusion_common::Result;
use slicesort_common::packing::{Packed, push_bytes, push_ordered};
use slicesort_engine::external::{Driver, RowSorter, Runs, SortedRows};
use slicesort_xml::margin_in;

use super::family::Family;
use super::fates::{Fates, Status, Verdict};
use super::{Merger, Part};
use crate::align::Id;
use crate::tree::{Node, Piece, Pieces};

/// The first byte of an order: what trails the start tag, the children, and the last gap.
pub(super) const HEAD: u8 = 0;
pub(super) const CHILD: u8 = 1;
const TAIL: u8 = 2;
/// An order ends with a byte of these flags, and then with the side.
const TRAILER: u8 = 1;
/// The row has yet to be matched. Its key and its own id come before the flags.
const UNMATCHED: u8 = 1 << 1;
pub(super) const SUFFIX_BYTES: usize = 3;

/// Makes the rows of one family.
pub(super) struct Arranger<'a, 'd> {
    merger: &'a Merger<'d>,
    family: Family<'a>,
    rows: Runs<'a>,
    /// They take a pass over the family, so they are found only if a child needs them.
    fates: Option<Fates>,
    /// Set if no child can need them, so that the children are read only once.
    last_reader: Option<&'a Driver>,
    /// Where the elements of each rule gather: at the first of them.
    gatherings: Vec<(usize, u64)>,
    /// The margin of the layout side's children, if it has any.
    margin: Option<Vec<u8>>,
    order: Vec<u8>,
    is_unmatched: bool,
    pieces: Vec<u8>,
}

/// The last element of a side that had some rule, and its key.
type Latest = (usize, Vec<u8>, Vec<u8>);

#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    pub side: usize,
    pub is_trailer: bool,
    pub verdict: Verdict,
    pub pieces: &'a [u8],
    /// The element's bytes, if there are any.
    pub node: &'a [u8],
}

impl<'a> Row<'a> {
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

    /// The element, if it is to be merged.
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
        let is_read_once = family.matches_by_key
            && bytes > 0
            && family
                .parts
                .iter()
                .all(|part| merger.trees[part.side].holds_only_records(part.node));
        Self {
            merger,
            family,
            rows: Runs::new(RowSorter::sorting(family.driver, bytes), family.parts.len()),
            fates: None,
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
        for (source, part) in self.family.parts.iter().enumerate() {
            self.add(source, *part)?;
        }
        drop(self.fates);
        Ok((self.rows.sorted()?, self.margin))
    }

    /// A single part needs none.
    #[inline]
    fn fates(&mut self) -> Result<Option<&mut Fates>> {
        if self.fates.is_none() && self.family.parts.len() > 1 {
            self.rows.rest.pause()?;
            self.fates = Some(self.merger.fates(self.family)?);
        }
        Ok(self.fates.as_mut())
    }

    fn start_order(&mut self, place: u8) {
        self.order.clear();
        self.order.push(place);
        self.is_unmatched = false;
    }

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

    /// Writes the order of an element's group.
    #[inline]
    fn place(&mut self, id: Id, element: Node, latest: &mut Vec<Latest>) -> Result<Verdict> {
        let Family { plan, sorts, matches_by_key, .. } = self.family;
        self.start_order(CHILD);
        self.is_unmatched = matches_by_key && element.rule().is_some();
        let alone = ([id.0, 0, 0], Verdict::Merged);
        let ([near, after, stray], verdict) = match &plan.partners {
            None if self.is_unmatched => alone,
            None => match self.fates()? {
                Some(fates) => fates.of_element(id)?.unwrap_or(alone),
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
        let Some((rule, _)) = element.rule().filter(|_| sorts) else {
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
            match latest.iter_mut().find(|(known, ..)| *known == rule) {
                Some((_, earlier, node)) if **earlier > *key => {
                    return Err(merger.refuse_order(id.side(), [Node::first_in(node), element]));
                }
                Some((_, earlier, node)) => {
                    key.clone_into(earlier);
                    element.bytes().clone_into(node);
                }
                None => latest.push((rule, key.to_vec(), element.bytes().to_vec())),
            }
        }
        self.order.extend(near.to_be_bytes());
        Ok(verdict)
    }

    /// Keeps those of `pieces` that the writing needs, each after its status.
    #[inline]
    fn take_pieces(&mut self, side: usize, pieces: Pieces, asides: &mut u64) -> Result<()> {
        let is_layout = self.family.layout_side == Some(side);
        self.pieces.clear();
        for piece in pieces {
            let mut status = Status::Written;
            if !piece.is_aside() && !is_layout {
                continue;
            } else if piece.is_aside()
                && let Some(fates) = self.fates()?
            {
                status = fates.of_aside(Id::new(side, *asides))?;
                *asides += 1;
            }
            if is_layout || status != Status::Dropped {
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
        let row = Row { side, is_trailer, verdict, pieces: &self.pieces, node };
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

#[inline]
pub(super) fn push_to_group(order: &[u8], payload: &[u8], group: &mut Vec<u8>) {
    group.extend_from_slice(&order[order.len() - SUFFIX_BYTES..]);
    push_bytes(payload, group);
}

#[inline]
pub(super) fn rows_in(group: &[u8]) -> impl Iterator<Item = Row<'_>> {
    let mut group = Packed(group);
    std::iter::from_fn(move || {
        (!group.0.is_empty()).then(|| Row::of(group.take(SUFFIX_BYTES), group.bytes()))
    })
}

#[inline]
pub(super) fn pieces_in(pieces: &[u8]) -> impl Iterator<Item = (Status, Piece<'_>)> {
    let mut packed = Packed(pieces);
    std::iter::from_fn(move || {
        (!packed.0.is_empty())
            .then(|| (Status::ALL[usize::from(packed.byte())], Piece::unpack(&mut packed)))
    })
}
