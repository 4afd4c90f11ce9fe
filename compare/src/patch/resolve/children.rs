//! The changes that add, remove, replace or move an element's children.

use datafusion_common::Result;
use slicesort_common::packing::{Packed, push_ordered};
use slicesort_engine::external::{SortedRows, TupleSorter};

use super::values::CHANGED_TWICE;
use super::{ElementFate, INSERTED_GAP, PatchedElement, Resolver, first_step};
use crate::align::have_equal_tags;
use crate::diff::Op;
use crate::patch::edit::{Edit, EditPlace, GapSlot, PlaceCounter};
use crate::patch::fragment::ParsedValue;
use crate::patch::{PatchRequest, text_of};
use crate::tree::{Node, NodeKind, NodeWriter};

/// A request whose next step has been answered.
struct AimedRequest<'a> {
    /// Where an inserted or moved node goes.
    destination: EditPlace,
    /// Where the step that names the child starts in the path.
    step_start: usize,
    request: PatchRequest<'a>,
}

impl<'a> AimedRequest<'a> {
    fn unpack(row: &'a [u8]) -> Self {
        let mut row = Packed(row);
        let destination = EditPlace::new(row.number(), GapSlot(row.number()));
        Self {
            destination,
            step_start: row.number() as usize,
            request: PatchRequest::unpack(&mut row),
        }
    }
}

/// The gaps of mixed content in which something goes after a comment.
struct CommentAnchors<'d>(TupleSorter<'d, 1>);

impl Resolver<'_> {
    pub(super) fn resolve_children(
        &mut self,
        parent: &mut PatchedElement,
        mut targets: SortedRows,
    ) -> Result<()> {
        let (tree, mut places, mut split_gaps) =
            (self.tree, PlaceCounter::default(), CommentAnchors(TupleSorter::new(self.driver)));
        tree.for_each_child(parent.element, |child| {
            parent.elements += i64::from(child.is_element());
            self.resolve_child(parent, child, places.of(child), &mut targets, &mut split_gaps)
        })?;

        let mut inserted = (parent.order.clone(), false);
        targets.for_each_with_prefix(&stem_of(&[INSERTED_GAP]), |_, row| {
            let AimedRequest { destination, step_start, request } = AimedRequest::unpack(row);
            if !request.rest().is_empty() {
                if !std::mem::replace(&mut inserted.1, true) {
                    self.add_element(&inserted.0, Node::NOTHING, ElementFate::Inserted)?;
                }
                return self.hand_down(&inserted.0, &request);
            }
            let (step, _) = first_step(text_of(&request.change.path[step_start..]));
            let kinds = [NodeKind::Text, NodeKind::Comment, NodeKind::Instruction];
            let kind = kinds.into_iter().find(|kind| kind.step_kind() == step.kind);
            let kind = kind.unwrap_or(NodeKind::Element);
            parent.elements += i64::from(kind == NodeKind::Element);
            parent.gains_text |= kind == NodeKind::Text;
            parent.restructured_by = Some(request.line);
            split_gaps.note(parent, destination)?;
            inserted = (destination.order(&parent.order, request.line), false);
            self.edit(
                parent,
                destination,
                request.line,
                Edit::Insert(kind, request.change.new.as_deref().unwrap_or_default()),
            )
        })?;
        self.gather_texts(parent, split_gaps)
    }

    fn resolve_child(
        &mut self,
        parent: &mut PatchedElement,
        child: Node,
        place: EditPlace,
        targets: &mut SortedRows,
        split_gaps: &mut CommentAnchors,
    ) -> Result<()> {
        // The request that deletes or replaces the child waits to see whether any go below it.
        let (mut removal, mut is_moved, mut is_entered) = (None::<Vec<u8>>, false, false);
        targets.for_each_with_prefix(
            &stem_of(&[place.gap, place.slot.among_children()]),
            |_, row| {
                let AimedRequest { destination, request, .. } = AimedRequest::unpack(row);
                let (op, line) = (request.change.op, request.line);
                if !request.rest().is_empty()
                    || op == Op::Update && child.is_element() && !request.change.is_xml
                {
                    is_entered = true;
                    return self.hand_down(&place.inside(&parent.order), &request);
                }
                let is_repeat = match op {
                    Op::Move => std::mem::replace(&mut is_moved, true),
                    _ => removal.replace(row.to_vec()).is_some(),
                };
                if is_repeat {
                    return Err(self.refusal.of(&request, CHANGED_TWICE));
                }
                if op == Op::Move {
                    parent.content.has_moves = true;
                    split_gaps.note(parent, destination)?;
                    self.edit(parent, place, line, Edit::Leave(destination))?;
                    self.edit(parent, destination, line, Edit::Arrive)?;
                }
                Ok(())
            },
        )?;

        let mut fate = ElementFate::Kept;
        if let Some(AimedRequest { request, .. }) = removal.as_deref().map(AimedRequest::unpack) {
            let is_delete = request.change.op == Op::Delete;
            if if is_delete { is_moved } else { is_entered } {
                return Err(self.refusal.of(&request, CHANGED_TWICE));
            }
            self.check_node(parent, &request, child, is_entered)?;
            if is_delete {
                parent.elements -= i64::from(child.is_element());
                (parent.restructured_by, fate) =
                    (Some(request.line), ElementFate::Deleted(request.line));
            }
            self.edit(
                parent,
                place,
                request.line,
                request.change.new.as_deref().map_or(Edit::Delete, Edit::Replace),
            )?;
        }
        if let (ElementFate::Deleted(line), ElementFate::Kept) = (parent.fate, fate)
            && child.kind() != NodeKind::Comment
        {
            return Err(self.refusal.at(
                line,
                "cannot delete this element: it has children that no change deletes".to_owned(),
            ));
        }
        if is_entered {
            self.add_element(&place.inside(&parent.order), child, fate)
        } else {
            Ok(())
        }
    }

    /// Checks the old value of a request against `child`. If other changes list the children, that
    /// value is only the tag.
    fn check_node(
        &self,
        parent: &PatchedElement,
        request: &PatchRequest,
        child: Node,
        is_tag_only: bool,
    ) -> Result<()> {
        if !child.is_element() {
            return self.check_value(request, child.text());
        }
        let expected = request.change.old.as_deref().unwrap_or_default();
        let is_short = child.size() <= 2 * expected.len() as u64 + 1024;
        let actual = if is_short && !is_tag_only {
            NodeWriter::fragment(self.tree, child)?
        } else {
            NodeWriter::empty_fragment(self.tree, child)
        };
        if actual == expected && (is_short || is_tag_only) {
            return Ok(());
        }
        // The document may spell the same content in another way.
        let (reading, preserves_space) = (&self.tree.reading, parent.content.preserves_space);
        let fragment =
            ParsedValue::parse(NodeKind::Element, expected, preserves_space, reading, self.driver)?
                .map_err(|cause| self.refusal.of(request, &format!("`old` {cause}")))?;
        let is_equal = match is_tag_only {
            true => have_equal_tags([child, fragment.node()]),
            false => self.tree.digest(child) == self.tree.digest(fragment.node()),
        };
        match (is_equal, is_short || is_tag_only) {
            (true, _) => Ok(()),
            (false, true) => Err(self.mismatch(request, &actual)),
            (false, false) => {
                Err(self.refusal.of(request, "it holds more than the change expects"))
            }
        }
    }

    /// Moves a text behind the comments within it, in the `gaps` where something goes after one of those.
    /// Paths count a text as following them, so the result must have it there.
    fn gather_texts(&mut self, parent: &PatchedElement, gaps: CommentAnchors) -> Result<()> {
        if gaps.0.is_empty() {
            return Ok(());
        }
        let (tree, mut gaps, mut places) = (self.tree, gaps.0.sorted()?, PlaceCounter::default());
        tree.for_each_child(parent.element, |child| {
            let place = places.of(child);
            while gaps.next_if(|[gap]| *gap < place.gap)?.is_some() {}
            if child.kind() == NodeKind::Text && gaps.peek() == Some(&[place.gap]) {
                self.edit(parent, place, 0, Edit::Defer(child.text()))?;
            }
            Ok(())
        })
    }
}

impl CommentAnchors<'_> {
    fn note(&mut self, parent: &PatchedElement, destination: EditPlace) -> Result<()> {
        let follows_comment = GapSlot::TEXT < destination.slot && destination.slot < GapSlot::END;
        if follows_comment && parent.content.is_mixed {
            self.0.push([destination.gap])
        } else {
            Ok(())
        }
    }
}

fn stem_of(numbers: &[u64]) -> Vec<u8> {
    let mut stem = Vec::with_capacity(32);
    numbers.iter().for_each(|number| push_ordered(*number, &mut stem));
    stem
}
