//! The children of all parts as rows, in the result's order.
//!
//! Each element becomes a row with the gap that leads it, and the comments that trail it another.
//! The rows of one class are a **group**: their orders differ only in the last three bytes.

use datafusion_common::Result;

use super::fates::{Fates, Status, Verdict};
use super::plan::Plan;
use super::{Merger, Part};
use crate::align::Id;
use crate::drive::{Driver, Runs, SortedRows};
use crate::packing::{Packed, push_bytes};
use crate::rules::push_ordered;
use crate::tree::{Node, Piece, Pieces, margin_in};

/// The first byte of an order: what trails the start tag, the children, and the last gap.
pub(super) const HEAD: u8 = 0;
pub(super) const CHILD: u8 = 1;
const TAIL: u8 = 2;
/// An order ends with one of these, and then with the side.
const LEAD: u8 = 0;
const TRAILER: u8 = 1;
pub(super) const SUFFIX_BYTES: usize = 3;

/// Makes the rows of one family.
pub(super) struct Arranger<'a, 'd> {
    merger: &'a Merger<'d>,
    plan: &'a Plan,
    layout_side: Option<usize>,
    sorts: bool,
    /// A single part needs none.
    fates: Option<Fates>,
    /// Where the elements of each rule gather: at the first of them.
    gatherings: Vec<(usize, u64)>,
    /// The margin of the layout side's children, if it has any.
    margin: Option<Vec<u8>>,
    order: Vec<u8>,
    pieces: Vec<u8>,
}

/// The last element of a side that had some rule, and its key.
type Latest = (usize, Vec<u8>, Vec<u8>);

pub(super) struct Row<'a> {
    pub side: usize,
    pub is_trailer: bool,
    pub verdict: Verdict,
    pub element: Option<Node<'a>>,
    pub pieces: &'a [u8],
}

impl<'a, 'd> Arranger<'a, 'd> {
    pub fn new(
        merger: &'a Merger<'d>,
        plan: &'a Plan,
        layout_side: Option<usize>,
        sorts: bool,
        fates: Option<Fates>,
    ) -> Self {
        let (order, pieces) = (Vec::with_capacity(128), Vec::with_capacity(64));
        Self {
            merger,
            plan,
            layout_side,
            sorts,
            fates,
            gatherings: Vec::new(),
            margin: None,
            order,
            pieces,
        }
    }

    /// The rows of all `parts` in order, and the margin of the layout side's children.
    pub fn arrange(
        mut self,
        parts: &[Part],
        driver: &Driver,
    ) -> Result<(SortedRows, Option<Vec<u8>>)> {
        let mut rows = Runs::new(driver, parts.len());
        parts
            .iter()
            .enumerate()
            .try_for_each(|(source, part)| self.add(source, *part, &mut rows))?;
        drop(self.fates);
        Ok((rows.sorted()?, self.margin))
    }

    fn add(&mut self, source: usize, Part { side, node }: Part, rows: &mut Runs) -> Result<()> {
        let (merger, mut elements, mut asides) = (self.merger, 0, 0);
        let (mut latest, mut run) = (Vec::new(), None);
        self.order.clear();
        self.order.push(HEAD);
        merger.trees[side].for_each_gap(node, |gap, element| {
            let (trailer, lead) =
                if self.plan.is_mixed { (Pieces::default(), gap) } else { gap.trailer_and_lead() };
            self.take_pieces(side, trailer, &mut asides)?;
            self.push_row(rows, run, TRAILER, side, Verdict::Redundant, None)?;

            self.take_pieces(side, lead, &mut asides)?;
            self.order.clear();
            let Some(element) = element else {
                self.order.push(TAIL);
                return self.push_row(rows, None, LEAD, side, Verdict::Redundant, None);
            };
            if self.layout_side == Some(side) && self.margin.as_ref().is_none_or(Vec::is_empty) {
                let space = lead.last().filter(|piece| piece.is_text());
                self.margin = Some(
                    space.and_then(|space| margin_in(space.bytes)).unwrap_or_default().to_vec(),
                );
            }
            let verdict = self.place(Id::new(side, elements), element, &mut latest)?;
            let is_keyed = self.sorts && element.rule().is_some();
            (elements, run) = (elements + 1, (source == 0 || is_keyed).then_some(source));
            self.push_row(
                rows,
                run,
                LEAD,
                side,
                verdict,
                Some(element).filter(|_| verdict != Verdict::Redundant),
            )
        })?;
        merger.release_cache(side);
        Ok(())
    }

    /// Writes the order of an element's group.
    #[inline]
    fn place(&mut self, id: Id, element: Node, latest: &mut Vec<Latest>) -> Result<Verdict> {
        let fate = self.fates.as_mut().map(|fates| fates.of_element(id)).transpose()?.flatten();
        let ([near, after, stray], verdict) = match &self.plan.partners {
            None => fate.unwrap_or(([id.0, 0, 0], Verdict::Merged)),
            Some(partners) if partners.contains(&id.side()) => {
                ([id.position(), 0, 0], Verdict::Merged)
            }
            Some(_) if self.sorts => {
                self.order.push(TAIL);
                return Ok(Verdict::Redundant);
            }
            Some(_) => ([id.position(), 0, 0], Verdict::Redundant),
        };
        self.order.push(CHILD);
        let Some((rule, _)) = element.rule().filter(|_| self.sorts) else {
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
        push_ordered(near, &mut self.order);
        Ok(verdict)
    }

    /// Keeps those of `pieces` that the writing needs, each after its status.
    #[inline]
    fn take_pieces(&mut self, side: usize, pieces: Pieces, asides: &mut u64) -> Result<()> {
        let is_layout = self.layout_side == Some(side);
        self.pieces.clear();
        for piece in pieces {
            let status = match &mut self.fates {
                _ if !piece.is_aside() && !is_layout => continue,
                Some(fates) if piece.is_aside() => {
                    *asides += 1;
                    fates.of_aside(Id::new(side, *asides - 1))?
                }
                _ => Status::Written,
            };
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
        rows: &mut Runs,
        run: Option<usize>,
        phase: u8,
        side: usize,
        verdict: Verdict,
        element: Option<Node>,
    ) -> Result<()> {
        if element.is_none() && self.pieces.is_empty() {
            return Ok(());
        }
        self.order.push(phase);
        self.order.extend((side as u16).to_be_bytes());
        let pushed = rows.push(run, &self.order, |payload| {
            payload.push(verdict as u8);
            push_bytes(&self.pieces, payload);
            payload.extend_from_slice(element.map_or(&[], Node::bytes));
        });
        self.order.truncate(self.order.len() - SUFFIX_BYTES);
        pushed
    }
}

#[inline]
pub(super) fn rows_in(group: &[u8]) -> impl Iterator<Item = Row<'_>> {
    let mut group = Packed(group);
    std::iter::from_fn(move || {
        (!group.0.is_empty()).then(|| {
            let (phase, side) = (group.byte(), u16::from_be_bytes(group.array()));
            let mut payload = Packed(group.bytes());
            Row {
                side: side.into(),
                is_trailer: phase == TRAILER,
                verdict: Verdict::ALL[usize::from(payload.byte())],
                pieces: payload.bytes(),
                element: Node::all_in(payload.0).next(),
            }
        })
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
