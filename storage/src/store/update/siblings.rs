//! Inserting and deleting siblings, with the white space that goes with them.
//!
//! As in a sort, an element owns the [gap](slicesort_xml::Gap) before it, except for the comments
//! that trail the element before. In mixed content all white space is text, and none comes or goes.

use std::collections::HashMap;
use std::ops::Range;

use datafusion_common::{Result, internal_err};
use slicesort_xml::{Gap, Kind, Newline, Spacing, margin_in, reference_at_seam};

use super::Updater;
use super::batch::Relation;
use crate::store::dom::{DomElement, DomNode, seek};
use crate::store::labels::NodeLabel;

/// A stored element whose children are being changed.
pub(super) struct ChangedFamily<'f> {
    pub parent: &'f mut DomElement,
    /// The parent's match in the batch.
    pub change: &'f DomElement,
    pub preserves_space: bool,
    /// A change has touched spaces that may have been the parent's only text.
    pub may_lose_text: bool,
    /// The present order label of each child that the batch names, by its id.
    pub order_labels: HashMap<u64, u64>,
}

/// Where in a family some children of a change apply. Places sort into the order of the work.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Place {
    First,
    /// At the sibling that had this label when the work began.
    At(NodeLabel, Relation),
    Last,
}

impl ChangedFamily<'_> {
    /// What a child's `label` has become through any relabelling.
    pub fn current_label(&self, label: NodeLabel) -> NodeLabel {
        NodeLabel { order_label: self.order_labels[&label.id], ..label }
    }

    /// Whether the parent is mixed, given some of its `gaps` that are open.
    ///
    /// Earlier releases did not note in a proxy that spaces alone are text, so the gaps may tell more.
    fn note_text_in(&mut self, gaps: &[&Range<usize>]) -> bool {
        let parent = &mut *self.parent;
        for &gap in gaps.iter().filter(|gap| is_text(&parent.children, gap)) {
            parent.is_mixed = true;
            self.may_lose_text |= spacing_of(&parent.children[gap.clone()]) == Spacing::Spaces;
        }
        parent.is_mixed || self.preserves_space
    }
}

fn spacing_of(nodes: &[DomNode]) -> Spacing {
    nodes.iter().map(DomNode::spacing).max().unwrap_or_default()
}

/// Whether a whole `gap` among `siblings` is text.
fn is_text(siblings: &[DomNode], gap: &Range<usize>) -> bool {
    spacing_of(&siblings[gap.clone()]).is_text(gap.start > 0, gap.end < siblings.len())
}

/// Where the comments end that trail the tag before `gap`.
fn trailer_end(siblings: &[DomNode], gap: &Range<usize>) -> usize {
    let mut seen = Gap::default();
    for at in gap.clone() {
        if let DomNode::Leaf(token) = &siblings[at] {
            seen.push(token.kind(), token.bytes(), at + 1);
        }
    }
    seen.kept_end(false).unwrap_or(gap.start)
}

/// The line end and the indentation that the node at `at` stands after. It is empty if there is none.
fn margin_before(nodes: &[DomNode], at: usize) -> &[u8] {
    nodes[..at].last().and_then(DomNode::space).and_then(margin_in).unwrap_or_default()
}

impl Updater<'_, '_> {
    /// Puts the nodes that a proxy stands for in its place, and counts them. A long text stays closed.
    fn open(&mut self, siblings: &mut Vec<DomNode>, at: usize) -> Result<Option<usize>> {
        let nodes = match &siblings[at] {
            DomNode::Proxy(proxy) if !proxy.is_token() => self.reader.page(proxy.page)?.to_vec(),
            node @ DomNode::Proxy(proxy) if !proxy.has_text => {
                self.reader.leaf(node)?.map(DomNode::Leaf).into_iter().collect()
            }
            _ => return Ok(None),
        };
        self.reserve_for(&nodes)?;
        let count = nodes.len();
        siblings.splice(at..=at, nodes);
        Ok(Some(count))
    }

    /// The index of the element with `label`, once the pages on the way to it are open.
    pub(super) fn open_to(
        &mut self,
        siblings: &mut Vec<DomNode>,
        label: NodeLabel,
    ) -> Result<usize> {
        let mut at = seek(siblings, label.order_label);
        while let Some(node) = siblings.get(at) {
            // An order label that is shared may be on both sides of a page's end.
            let find = || {
                let proxy = std::slice::from_ref(node);
                self.reader.find_element(proxy, label.order_label, |id| id == label.id)
            };
            match node {
                DomNode::Element(element) if element.label.id == label.id => return Ok(at),
                DomNode::Proxy(_) if find()?.is_some() => _ = self.open(siblings, at)?,
                _ => at += 1,
            }
        }
        internal_err!("the element {} is not where its order label says", label.id)
    }

    /// The whole gap that has the index `at`, once it is open.
    fn open_gap(&mut self, siblings: &mut Vec<DomNode>, at: usize) -> Result<Range<usize>> {
        let mut gap = at..at;
        while siblings.get(gap.end).is_some_and(|node| node.element().is_none()) {
            gap.end += usize::from(self.open(siblings, gap.end)?.is_none());
        }
        while gap.start > 0 && siblings[gap.start - 1].element().is_none() {
            gap = match self.open(siblings, gap.start - 1)? {
                Some(nodes) => gap.start + nodes - 1..gap.end + nodes - 1,
                None => gap.start - 1..gap.end,
            };
        }
        Ok(gap)
    }

    /// Inserts the elements that have the indexes `new` among the children of the family's change.
    pub(super) fn insert(
        &mut self,
        family: &mut ChangedFamily,
        mut place: Place,
        new: &[usize],
    ) -> Result<()> {
        // Many new elements go in by turns, so that they can leave memory in between.
        const AT_ONCE: usize = 256;
        let at_start = self.open_bytes;
        for new in new.chunks(AT_ONCE) {
            let last = self.insert_run(family, place, new)?;
            if let Place::First | Place::At(_, Relation::After) = place {
                place = Place::At(last, Relation::After);
            }
            self.save_if_full(family.parent, at_start)?;
        }
        Ok(())
    }

    /// Inserts some neighbours, and returns the label of the last.
    fn insert_run(
        &mut self,
        family: &mut ChangedFamily,
        place: Place,
        new: &[usize],
    ) -> Result<NodeLabel> {
        let near = match place {
            Place::First => 0,
            Place::Last => family.parent.children.len(),
            Place::At(label, relation) => {
                let label = family.current_label(label);
                let at = self.open_to(&mut family.parent.children, label)?;
                at + usize::from(relation == Relation::After)
            }
        };
        let mut gap = self.open_gap(&mut family.parent.children, near)?;
        let (at, nodes) = if family.note_text_in(&[&gap]) {
            let is_late = matches!(place, Place::At(_, Relation::Before) | Place::Last);
            let xml = self.new_siblings(family.change, new, |_| &[])?;
            (if is_late { gap.end } else { gap.start }, self.new_nodes(xml, self.newline)?)
        } else {
            self.indented_siblings(family, &mut gap, new)?
        };
        self.changes.inserts += new.len() as u64;
        self.reader.writer().manifest.history.inserts += new.len() as u64;
        self.give_end_tag(family.parent)?;
        self.splice_in(family, gap, at, nodes)
    }

    /// The nodes of `new` elements for a `gap` of indentation, and the index at which they go.
    fn indented_siblings(
        &mut self,
        family: &mut ChangedFamily,
        gap: &mut Range<usize>,
        new: &[usize],
    ) -> Result<(usize, Vec<DomNode>)> {
        let (siblings, given) = (&mut family.parent.children, &family.change.children);
        let mut neighbour = Some(gap.end).filter(|next| *next < siblings.len());
        if neighbour.is_none() && gap.start > 0 {
            // The last element's own gap may be in the page before.
            let last = self.open_gap(siblings, gap.start - 1)?.end;
            (neighbour, *gap) = (Some(last), last + 1..siblings.len());
        }
        let margin = neighbour.map(|at| margin_before(siblings, at));
        let newline = margin.and_then(Newline::used_in).or(self.newline);
        let at = trailer_end(siblings, gap);
        let (before, after) =
            (spacing_of(&siblings[gap.start..at]), spacing_of(&siblings[at..gap.end]));

        // Without a sibling to follow, they take the batch's indentation.
        let margin_at = |index| margin.unwrap_or_else(|| margin_before(given, index));
        let mut xml = self.new_siblings(family.change, new, margin_at)?;
        if margin.is_none() && before.max(after) < Spacing::LineBreak {
            xml.extend_from_slice(margin_at(given.len()));
        }
        if xml.starts_with(b"<") && before.is_text(gap.start > 0, true) {
            xml.insert(0, b'\n');
        }
        if after.is_text(true, gap.end < siblings.len()) {
            xml.push(b'\n');
        }
        Ok((at, self.new_nodes(xml, newline)?))
    }

    /// The XML of the `new` children of `change`, each after the comments and instructions that lead it.
    fn new_siblings<'m>(
        &self,
        change: &DomElement,
        new: &[usize],
        margin_at: impl Fn(usize) -> &'m [u8],
    ) -> Result<Vec<u8>> {
        let (mut xml, given) = (Vec::new(), &change.children);
        for &index in new {
            let previous = given[..index].iter().rposition(|node| node.element().is_some());
            for node in &given[previous.map_or(0, |previous| previous + 1)..=index] {
                if !node.is_text() {
                    xml.extend_from_slice(margin_at(index));
                    self.write_new(node, &mut xml)?;
                }
            }
        }
        Ok(xml)
    }

    /// Removes the child with `label`, which `delete` has matched. The comments beside it stay.
    pub(super) fn delete(
        &mut self,
        family: &mut ChangedFamily,
        label: NodeLabel,
        delete: &DomElement,
    ) -> Result<()> {
        let siblings = &mut family.parent.children;
        let at = self.open_to(siblings, label)?;
        self.check_delete(siblings[at].element().expect("it is open"), delete)?;
        let before = self.open_gap(siblings, at)?;
        let (at, after) = (before.end, self.open_gap(siblings, before.end + 1)?);
        let is_mixed = family.note_text_in(&[&before, &after]);
        let siblings = &mut family.parent.children;
        self.changes.deletes += 1;
        if is_mixed {
            siblings.remove(at);
            return self.keep_apart(siblings, at);
        }
        let gone = match trailer_end(siblings, &after) > after.start {
            // A comment that trailed it gets its line.
            true => at..after.start + usize::from(siblings[after.start].is_text()),
            false => {
                at - usize::from(!before.is_empty() && siblings[at - 1].is_text())..after.start
            }
        };
        let gap = before.start..after.end - gone.len();
        siblings.drain(gone);
        if is_text(siblings, &gap) {
            let line_break =
                self.reader.token(self.newline.unwrap_or_default().bytes().to_vec())?;
            siblings.insert(gap.end, DomNode::Leaf(line_break));
        }
        Ok(())
    }

    /// Keeps the meaning of two texts that now touch at the index `at`.
    fn keep_apart(&mut self, siblings: &mut [DomNode], at: usize) -> Result<()> {
        let text = |at: usize| -> Result<_> {
            let token = siblings.get(at).map(|node| self.reader.leaf(node)).transpose()?.flatten();
            Ok(token.filter(|token| matches!(token.kind(), Kind::Text | Kind::Space)))
        };
        if let (Some(before), Some(after)) = (text(at.wrapping_sub(1))?, text(at)?)
            && let Some(&last) = before.bytes().last()
            && let Some(reference) = reference_at_seam(last, after.bytes()[0])
        {
            siblings[at] =
                DomNode::Leaf(self.reader.token([reference, &after.xml()[1..]].concat())?);
        }
        Ok(())
    }
}
