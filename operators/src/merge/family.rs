//! Bringing the children of all parts into the result's order, and writing them.
//!
//! Each element becomes a row with the gap that leads it, and the comments that trail it another.
//! The rows of one class are a **group**: their orders differ only in the last three bytes.

use datafusion_common::Result;

use super::conflicts::Trail;
use super::fates::{Fates, Status, Verdict};
use super::gaps::Gaps;
use super::plan::Plan;
use super::walk::Pen;
use super::{BASE, Join, Merger, OURS, Part, THEIRS};
use crate::Failure;
use crate::align::{Id, for_each_attribute, identifying_attribute};
use crate::drive::{Runs, SortedRows};
use crate::keys::truncate_and_release;
use crate::packing::{Packed, push_bytes};
use crate::rules::push_ordered;
use crate::tree::{Flags, Layout, Node, Piece, Pieces, margin_in};

/// The first byte of an order: what trails the start tag, the children, and the last gap.
const HEAD: u8 = 0;
const CHILD: u8 = 1;
const TAIL: u8 = 2;
/// An order ends with one of these, and then with the side.
const LEAD: u8 = 0;
const TRAILER: u8 = 1;
const SUFFIX_BYTES: usize = 3;

/// Makes the rows of one family.
struct Arranger<'a, 'd> {
    merger: &'a Merger<'d>,
    plan: &'a Plan,
    layout_side: Option<usize>,
    sorts: bool,
    /// A single part needs none.
    fates: Option<Fates>,
    rows: Runs<'a>,
    /// Where the elements of each rule gather: at the first of them.
    gatherings: Vec<(usize, u64)>,
    /// The margin of the layout side's children, if it has any.
    margin: Option<Vec<u8>>,
    order: Vec<u8>,
    pieces: Vec<u8>,
}

/// The last element of a side that had some rule, and its key.
type Latest = (usize, Vec<u8>, Vec<u8>);

struct Row<'a> {
    side: usize,
    is_trailer: bool,
    verdict: Verdict,
    element: Option<Node<'a>>,
    pieces: &'a [u8],
}

impl Merger<'_> {
    /// Writes the content of `parts`, and tells whether there was any.
    pub(super) fn family(
        &self,
        parts: &[Part],
        plan: &Plan,
        trail: &Trail,
        pen: &mut Pen,
    ) -> Result<bool> {
        let (first, driver) = (parts[0], pen.script.driver());
        let sorts = !(self.options.keeps_order || plan.is_mixed || plan.is_document)
            && parts.iter().any(|part| part.node.has(Flags::HAS_KEYED));
        let is_verbatim = self.trees[first.side].layout == Layout::Verbatim;
        let layout_side = match plan.is_mixed {
            true => Some(plan.leader),
            false => (is_verbatim && !first.node.has(Flags::MIXED)).then_some(OURS),
        };
        let mut gaps = Gaps::new(self, parts, plan, layout_side);
        if parts.len() == 1 && !sorts {
            gaps.start(None, layout_side.is_some(), pen);
            self.trees[first.side].for_each_gap(first.node, |gap, element| {
                gaps.add_gap(first.side, gap, pen)?;
                let Some(node) = element else { return Ok(()) };
                gaps.before_element(true, pen);
                self.child(&[Part { node, ..first }], trail, pen)
            })?;
            return Ok(gaps.finish(pen));
        }

        let fates = (parts.len() > 1).then(|| self.fates(parts, plan, layout_side, trail, driver));
        let mut arranger = Arranger {
            merger: self,
            plan,
            layout_side,
            sorts,
            fates: fates.transpose()?,
            rows: Runs::new(driver, parts.len()),
            gatherings: Vec::new(),
            margin: None,
            order: Vec::with_capacity(128),
            pieces: Vec::with_capacity(64),
        };
        parts.iter().enumerate().try_for_each(|(source, part)| arranger.add(source, *part))?;
        let Arranger { rows, margin, fates, .. } = arranger;
        drop(fates);
        gaps.start(margin, plan.is_mixed, pen);
        self.write_groups(rows.sorted()?, &mut gaps, trail, pen)?;
        Ok(gaps.finish(pen))
    }

    fn write_groups(
        &self,
        mut rows: SortedRows,
        gaps: &mut Gaps,
        trail: &Trail,
        pen: &mut Pen,
    ) -> Result<()> {
        let (mut stem, mut group) = (Vec::with_capacity(64), Vec::with_capacity(512));
        let max_bytes = pen.script.driver().scratch.budget().limits().max_token_bytes;
        while let Some((order, _)) = rows.peek()? {
            order[..order.len() - SUFFIX_BYTES].clone_into(&mut stem);
            rows.take_while(&stem, |order, payload| {
                group.extend_from_slice(&order[stem.len()..]);
                push_bytes(payload, &mut group);
                if group.len() > max_bytes {
                    let consumer = "the parts of one merged element".to_owned();
                    return Err(Failure::Memory { consumer, bytes: group.len() }.into());
                }
                Ok(())
            })?;
            self.write_group(&group, stem[0], gaps, trail, pen)?;
            truncate_and_release(&mut group, 0);
            pen.script.limit(&mut pen.writer.out)?;
        }
        Ok(())
    }

    fn write_group(
        &self,
        group: &[u8],
        place: u8,
        gaps: &mut Gaps,
        trail: &Trail,
        pen: &mut Pen,
    ) -> Result<()> {
        let mut rows = rows_in(group);
        if let (Some(Row { side, element: Some(node), pieces, .. }), None) =
            (rows.next(), rows.next())
            && pieces_in(pieces).all(|(_, piece)| piece.is_text())
        {
            // Most groups are one element and its indentation.
            pieces_in(pieces).try_for_each(|(_, piece)| gaps.add(side, piece, false, pen))?;
            gaps.before_element(gaps.is_layout_side(side), pen);
            return self.child(&[Part { side, node }], trail, pen);
        }
        let mut parts: Vec<_> = rows_in(group)
            .filter_map(|row| Some(Part { side: row.side, node: row.element? }))
            .collect();
        self.apply_deletes(&mut parts, group, trail)?;
        let outvoted = self.settle_comments(group, &parts, trail)?;
        let stays_in_place = !parts.is_empty() || place == HEAD;
        let write_rows = |is_trailer: bool, gaps: &mut Gaps, pen: &mut Pen| {
            for row in rows_in(group).filter(|row| row.is_trailer == is_trailer) {
                for (status, piece) in pieces_in(row.pieces) {
                    let is_written = status == Status::Written
                        || status == Status::Added && outvoted != Some(row.side);
                    match is_written {
                        true if is_trailer && !stays_in_place => gaps.add_orphan(piece, pen)?,
                        true => gaps.add(row.side, piece, is_trailer, pen)?,
                        false => gaps.skip(row.side),
                    }
                }
            }
            Ok::<_, datafusion_common::DataFusionError>(())
        };
        write_rows(false, gaps, pen)?;
        if !parts.is_empty() {
            let has_own_space = rows_in(group).any(|row| gaps.is_layout_side(row.side));
            gaps.before_element(has_own_space, pen);
            self.child(&parts, trail, pen)?;
        } else if place == CHILD {
            gaps.skip(OURS);
        }
        write_rows(true, gaps, pen)
    }

    /// Leaves no parts if the element is to go.
    fn apply_deletes(&self, parts: &mut Vec<Part>, group: &[u8], above: &Trail) -> Result<()> {
        let trail = Trail::Step { above, parts };
        let is_ambiguous = || rows_in(group).any(|row| row.verdict == Verdict::Ambiguous);
        match parts[..] {
            [element, batch]
                if batch.node.has(Flags::DELETES) && !matches!(above, Trail::Path([])) =>
            {
                if is_ambiguous() || !self.describes(batch.node, element.node)? {
                    return Err(self.refuse_delete(&trail, false));
                }
                // It may have been its parent's key.
                if element.node.rule().is_none() && self.trees[0].reading.rules().reads_children() {
                    self.ask_for_sort();
                }
                parts.clear();
            }
            [ours, theirs, _] if self.has_base(parts) && is_ambiguous() => {
                let digest = |part: Part| self.trees[0].reading.digest(part.node);
                if digest(ours) != digest(theirs) {
                    let shown = |part: Part| {
                        Ok((part.side, format!("perhaps {}", self.shown_element(part)?)))
                    };
                    let shown = [ours, theirs].into_iter().map(shown).collect::<Result<_>>()?;
                    self.conflict(&trail, b"", shown)?;
                    *parts = vec![*self.winner(&[ours, theirs])];
                }
            }
            [edited, _] if self.has_base(parts) => {
                let deleter = OURS + THEIRS - edited.side;
                let shown =
                    vec![(edited.side, "changed".to_owned()), (deleter, "deleted".to_owned())];
                self.conflict(&trail, b"", shown)?;
                parts.truncate(usize::from(*self.winner(&[OURS, THEIRS]) == edited.side));
            }
            _ => {}
        }
        Ok(())
    }

    /// Being the only one of its name does not make `element` the one that a delete describes.
    fn describes(&self, delete: Node, element: Node) -> Result<bool> {
        let reading = &self.trees[0].reading;
        if delete.rule().is_some()
            || identifying_attribute(delete).is_some()
            || reading.digest(delete) == reading.digest(element)
        {
            return Ok(true);
        }
        let mut fits = !delete.has(Flags::HAS_MARKUP);
        for_each_attribute([element, delete], |own, given| {
            fits &= given.is_none_or(|given| own.is_some_and(|own| own.value == given.value));
            Ok(())
        })?;
        let text = self.trees[THEIRS].own_text(delete)?;
        Ok(fits && (text.is_empty() || text == self.trees[OURS].own_text(element)?))
    }

    /// Where both sides have replaced a comment of the base, and not alike, tells which one loses.
    fn settle_comments(
        &self,
        group: &[u8],
        parts: &[Part],
        above: &Trail,
    ) -> Result<Option<usize>> {
        let find = |side: usize, wanted: Status| {
            let mut pieces =
                rows_in(group).filter(|row| row.side == side).flat_map(|row| pieces_in(row.pieces));
            pieces.find(|(status, _)| *status == wanted).map(|(_, piece)| piece)
        };
        if self.options.join != Join::ThreeWay || find(BASE, Status::Gone).is_none() {
            return Ok(None);
        }
        let added = [OURS, THEIRS].map(|side| (side, find(side, Status::Added)));
        if added.iter().all(|(_, piece)| piece.is_none()) {
            return Ok(None);
        }
        let shown = |piece: Option<Piece>| {
            piece.map_or("deleted".to_owned(), |piece| slicesort_xml::quoted(piece.bytes))
        };
        let beside = Trail::Step { above, parts };
        let (trail, suffix): (_, &[u8]) =
            if parts.is_empty() { (above, b"/comment()") } else { (&beside, b"/../comment()") };
        self.conflict(trail, suffix, added.map(|(side, piece)| (side, shown(piece))).into())?;
        Ok(Some(*self.winner(&[THEIRS, OURS])))
    }
}

impl Arranger<'_, '_> {
    fn add(&mut self, source: usize, Part { side, node }: Part) -> Result<()> {
        let (merger, mut elements, mut asides) = (self.merger, 0, 0);
        let (mut latest, mut run) = (Vec::new(), None);
        self.order.clear();
        self.order.push(HEAD);
        merger.trees[side].for_each_gap(node, |gap, element| {
            let (trailer, lead) =
                if self.plan.is_mixed { (Pieces::default(), gap) } else { gap.trailer_and_lead() };
            self.take_pieces(side, trailer, &mut asides)?;
            self.push_row(run, TRAILER, side, Verdict::Redundant, None)?;

            self.take_pieces(side, lead, &mut asides)?;
            self.order.clear();
            let Some(element) = element else {
                self.order.push(TAIL);
                return self.push_row(None, LEAD, side, Verdict::Redundant, None);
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
        let pushed = self.rows.push(run, &self.order, |payload| {
            payload.push(verdict as u8);
            push_bytes(&self.pieces, payload);
            payload.extend_from_slice(element.map_or(&[], Node::bytes));
        });
        self.order.truncate(self.order.len() - SUFFIX_BYTES);
        pushed
    }
}

#[inline]
fn rows_in(group: &[u8]) -> impl Iterator<Item = Row<'_>> {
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
fn pieces_in(pieces: &[u8]) -> impl Iterator<Item = (Status, Piece<'_>)> {
    let mut packed = Packed(pieces);
    std::iter::from_fn(move || {
        (!packed.0.is_empty())
            .then(|| (Status::ALL[usize::from(packed.byte())], Piece::unpack(&mut packed)))
    })
}
