//! What only a whole group tells: a delete, a doubtful match, or a comment that both have replaced.

use datafusion_common::Result;

use super::conflicts::Trail;
use super::rows::{pieces_in, rows_in};
use super::verdict::{AsideStatus, Verdict};
use super::{BASE, Join, Merger, OURS, Part, THEIRS};
use crate::align::{for_each_attribute, identifying_attribute, identifying_children};
use crate::tree::{Flags, Node, Piece};

impl Merger<'_> {
    /// Applies deletes and settles doubtful matches. No `parts` are left if the element is to go.
    pub(super) fn settle_group(
        &self,
        parts: &mut Vec<Part>,
        group: &[u8],
        above: &Trail,
    ) -> Result<()> {
        let (trail, is_root) = (above.to(parts), matches!(above, Trail::Path([])));
        let is_ambiguous = || rows_in(group).any(|row| row.verdict == Verdict::Ambiguous);
        match parts[..] {
            [element, batch] if batch.node.has(Flags::DELETES) && !is_root => {
                if is_ambiguous() || !self.describes(batch.node, element.node)? {
                    return Err(self.refuse_delete(&trail, false));
                }
                // It may have been its parent's key.
                if element.node.rule().is_none() && self.trees[0].reading.rules().reads_children() {
                    self.ask_for_sort();
                }
                parts.clear();
            }
            [ours, theirs, base]
                if self.has_base(parts)
                    && (is_ambiguous()
                        || !is_root && self.is_replaced_and_edited([ours, theirs, base])?) =>
            {
                let digest = |part: Part| self.trees[0].digest(part.node);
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

    /// Whether one side has put another record in the place of the base's, which the other has edited.
    /// Only a child such as its name tells that, and only if nothing else identifies the record.
    fn is_replaced_and_edited(&self, parts: [Part; 3]) -> Result<bool> {
        let [ours, theirs, base] = parts.map(|part| self.trees[part.side].digest(part.node));
        let record = parts[BASE].node;
        if ours == base
            || theirs == base
            || record.rule().is_some()
            || identifying_attribute(record).is_some()
        {
            return Ok(false);
        }
        let [ours, theirs, base] =
            parts.map(|part| identifying_children(&self.trees[part.side], part.node));
        let (ours, theirs, base) = (ours?, theirs?, base?);
        let Some(rank) = base.iter().position(Option::is_some) else { return Ok(false) };
        let [ours, theirs, base] = [ours[rank], theirs[rank], base[rank]];
        Ok(ours.is_some() && theirs.is_some() && (ours == base) != (theirs == base))
    }

    /// Whether a batch's `delete` describes `element`. Being the only one of its name is not
    /// enough.
    pub(super) fn describes(&self, delete: Node, element: Node) -> Result<bool> {
        if delete.rule().is_some()
            || identifying_attribute(delete).is_some()
            || self.trees[THEIRS].digest(delete) == self.trees[OURS].digest(element)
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

    /// Notes a conflict if the sides have replaced a comment of the base differently, and returns
    /// the side that loses.
    pub(super) fn settle_comments(
        &self,
        group: &[u8],
        parts: &[Part],
        above: &Trail,
    ) -> Result<Option<usize>> {
        let find = |side: usize, wanted: AsideStatus| {
            let mut pieces =
                rows_in(group).filter(|row| row.side == side).flat_map(|row| pieces_in(row.pieces));
            pieces.find(|(status, _)| *status == wanted).map(|(_, piece)| piece)
        };
        if self.options.join != Join::ThreeWay || find(BASE, AsideStatus::Gone).is_none() {
            return Ok(None);
        }
        let added = [OURS, THEIRS].map(|side| (side, find(side, AsideStatus::Added)));
        if added.iter().all(|(_, piece)| piece.is_none()) {
            return Ok(None);
        }
        let shown = |piece: Option<Piece>| {
            piece.map_or("deleted".to_owned(), |piece| slicesort_common::quoted(piece.bytes))
        };
        let beside = above.to(parts);
        let (trail, suffix): (_, &[u8]) =
            if parts.is_empty() { (above, b"/comment()") } else { (&beside, b"/../comment()") };
        self.conflict(trail, suffix, added.map(|(side, piece)| (side, shown(piece))).into())?;
        Ok(Some(*self.winner(&[THEIRS, OURS])))
    }
}
