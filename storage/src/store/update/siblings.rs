//! Inserting and deleting siblings, with the white space that goes with them.
//!
//! A **gap** is all that stands between two elements. As in a sort, an element owns the gap before
//! it, except for the comments on the line of the element before.

use std::collections::HashMap;
use std::ops::Range;

use datafusion_common::{Result, internal_err};
use slicesort_compare::tree::{Spacing, reference_at_seam};
use slicesort_xml::Kind;

use super::Updater;
use super::batch::{Change, Part};
use crate::store::labels::Label;
use crate::store::node::{Element, Node, seek};

/// A stored element whose children are being changed.
pub(super) struct Family<'f> {
    pub parent: &'f mut Element,
    pub change: &'f Change,
    /// White space is content here, so none is added or removed.
    pub is_mixed: bool,
    /// The present tag of each child that the batch names, by its id.
    pub tags: HashMap<u64, u64>,
}

impl Family<'_> {
    pub fn label_of(&self, id: u64) -> Label {
        Label { id, tag: self.tags[&id] }
    }
}

/// Where new elements go. A sibling is given by its id.
#[derive(Clone, Copy)]
pub(super) enum Side {
    First,
    Before(u64),
    After(u64),
    Last,
}

/// From the last line break of some white space on.
fn margin_in(space: &[u8]) -> Option<&[u8]> {
    let line_break = space.iter().rposition(|&byte| byte == b'\n')?;
    Some(&space[line_break - usize::from(space[..line_break].ends_with(b"\r"))..])
}

/// `xml` with the line ends of Windows.
fn with_returns(xml: &[u8]) -> Vec<u8> {
    let lines = xml.split_inclusive(|&byte| byte == b'\n').flat_map(|line| match line {
        [text @ .., b'\n'] if !text.ends_with(b"\r") => [text, b"\r\n"],
        _ => [line, &[]],
    });
    lines.flatten().copied().collect()
}

fn breaks_line(node: &Node) -> bool {
    node.space().and_then(margin_in).is_some()
}

/// Whether the white space among `nodes` is spaces without a line break.
fn has_only_spaces(nodes: &[Node]) -> bool {
    nodes.iter().filter_map(Node::space).map(Spacing::of_source).max() == Some(Spacing::Spaces)
}

/// Spaces alone are text between two elements, and where there is none.
fn is_text(siblings: &[Node], gap: Range<usize>) -> bool {
    (gap.start == 0) == (gap.end == siblings.len()) && has_only_spaces(&siblings[gap])
}

impl Updater<'_, '_> {
    fn open(&mut self, siblings: &mut Vec<Node>, at: usize) -> Result<Option<usize>> {
        let Some(proxy) = siblings.get(at).and_then(Node::siblings) else { return Ok(None) };
        let nodes = self.reader.cluster(proxy.cluster)?;
        self.hold(&nodes)?;
        siblings.splice(at..=at, nodes.iter().cloned());
        Ok(Some(nodes.len()))
    }

    /// The place of the element with `label`, once the clusters on the way to it are open.
    pub(super) fn open_to(&mut self, siblings: &mut Vec<Node>, label: Label) -> Result<usize> {
        let mut at = seek(siblings, label.tag);
        while let Some(node) = siblings.get(at) {
            match node {
                Node::Element(element) if element.label.id == label.id => return Ok(at),
                Node::Proxy(proxy)
                    if proxy.overlaps(label.tag, label.tag) && self.has(node, label)? =>
                {
                    _ = self.open(siblings, at)?
                }
                _ => at += 1,
            }
        }
        internal_err!("the element {} is not where its tag says", label.id)
    }

    /// A tag that is shared may be on both sides of a cluster's end.
    fn has(&self, proxy: &Node, label: Label) -> Result<bool> {
        let (mut is_found, probe) = (false, crate::store::reader::Probe::Tags(vec![label.tag]));
        self.reader.elements(std::slice::from_ref(proxy), &probe, &mut |element| {
            is_found = element.label.id == label.id;
            Ok(!is_found)
        })?;
        Ok(is_found)
    }

    /// The whole gap that has the place `at`, once it is open.
    fn open_gap(&mut self, siblings: &mut Vec<Node>, at: usize) -> Result<Range<usize>> {
        let (mut gap, is_element) = (at..at, |node: &Node| matches!(node, Node::Element(_)));
        while siblings.get(gap.end).is_some_and(|node| !is_element(node)) {
            gap.end += usize::from(self.open(siblings, gap.end)?.is_none());
        }
        while gap.start > 0 && !is_element(&siblings[gap.start - 1]) {
            gap = match self.open(siblings, gap.start - 1)? {
                Some(nodes) => gap.start + nodes - 1..gap.end + nodes - 1,
                None => gap.start - 1..gap.end,
            };
        }
        Ok(gap)
    }

    /// Inserts the elements that have these `places` among the parts of the family's change.
    pub(super) fn insert(
        &mut self,
        family: &mut Family,
        side: Side,
        places: &[usize],
    ) -> Result<()> {
        // Many new elements go in by turns, so that they can leave memory in between.
        const AT_ONCE: usize = 256;
        let (mut side, at_start) = (side, self.open_bytes);
        for places in places.chunks(AT_ONCE) {
            let last = self.insert_run(family, side, places)?;
            if let Side::First | Side::After(_) = side {
                side = Side::After(last);
            }
            self.relieve(family.parent, at_start)?;
        }
        Ok(())
    }

    /// Gives the id of the last, whose tag the family then follows too.
    fn insert_run(&mut self, family: &mut Family, side: Side, places: &[usize]) -> Result<u64> {
        let (tags, siblings) = (&family.tags, &mut family.parent.children);
        let label = |id| Label { id, tag: tags[&id] };
        let at = match side {
            Side::First => 0,
            Side::Before(id) => self.open_to(siblings, label(id))?,
            Side::After(id) => self.open_to(siblings, label(id))? + 1,
            Side::Last => siblings.len(),
        };
        let mut gap = self.open_gap(siblings, at)?;
        let has_siblings = gap.len() < siblings.len();
        let margin = match gap.end < siblings.len() {
            _ if family.is_mixed || !has_siblings => None,
            true => Some(gap.end),
            // The last element's own gap may be in the cluster before.
            false => {
                let lead = self.open_gap(siblings, gap.start - 1)?;
                gap = lead.end + 1..siblings.len();
                Some(lead.end)
            }
        };
        let margin = margin.map(|element| {
            element
                .checked_sub(1)
                .and_then(|lead| margin_in(siblings[lead].space()?))
                .unwrap_or_default()
                .to_vec()
        });
        let at = match side {
            Side::Before(_) | Side::Last if family.is_mixed => gap.end,
            _ if family.is_mixed => gap.start,
            _ => gap.clone().find(|at| breaks_line(&siblings[*at])).unwrap_or(gap.start),
        };

        let (mut xml, parts) = (Vec::new(), &family.change.parts);
        let margin_at = |place: usize| match parts.get(place) {
            Some(Part::Leaf(Kind::Space, space)) if !family.is_mixed => {
                margin_in(space).unwrap_or_default()
            }
            _ => &[],
        };
        for &place in places {
            let margin = margin.as_deref().unwrap_or(margin_at(place.wrapping_sub(1)));
            let lead = family
                .change
                .lead_of(place)
                .iter()
                .filter(|part| !matches!(part, Part::Leaf(Kind::Space, _)));
            for part in lead.chain([&parts[place]]) {
                if let Part::Element(change) = part {
                    change.children().try_for_each(|child| self.check_new(child))?;
                }
                xml.extend_from_slice(margin);
                self.write_new(part, &mut xml);
            }
        }
        if !has_siblings && !siblings.iter().any(breaks_line) {
            xml.extend_from_slice(margin_at(parts.len() - 1));
        }
        if !family.is_mixed && !is_text(siblings, gap.clone()) {
            if gap.start > 0 && has_only_spaces(&siblings[gap.start..at]) && xml.starts_with(b"<") {
                xml.insert(0, b'\n');
            }
            if gap.end < siblings.len() && has_only_spaces(&siblings[at..gap.end]) {
                xml.push(b'\n');
            }
        }
        if margin.is_some_and(|margin| margin.starts_with(b"\r")) {
            xml = with_returns(&xml);
        }
        let nodes = self.new_nodes(xml)?;
        self.changes.inserts += places.len() as u64;
        self.reader.writer().manifest.history.inserts += places.len() as u64;
        self.give_end_tag(family.parent)?;
        self.splice_in(family, gap, at, nodes)
    }

    /// The comments beside it stay.
    pub(super) fn delete(&mut self, family: &mut Family, id: u64) -> Result<()> {
        let label = family.label_of(id);
        let siblings = &mut family.parent.children;
        let at = self.open_to(siblings, label)?;
        let before = self.open_gap(siblings, at)?;
        let (at, after) = (before.end, self.open_gap(siblings, before.end + 1)?);
        let had_text = is_text(siblings, before.clone()) || is_text(siblings, after.clone());
        siblings.remove(at);
        self.changes.deletes += 1;
        if family.is_mixed {
            return self.keep_apart(siblings, at);
        }
        let mut line = siblings[at..after.end - 1].iter().take_while(|node| !breaks_line(node));
        if line.any(|node| node.space().is_none()) {
            // A comment on its line takes its place.
            siblings.drain(at..at + usize::from(siblings[at].space().is_some()));
        } else if at > 0 && siblings[at - 1].space().is_some() {
            siblings.remove(at - 1);
        }
        let gap = self.open_gap(siblings, before.start)?;
        if !had_text && is_text(siblings, gap.clone()) {
            siblings.insert(gap.end, Node::Leaf(self.reader.token(b"\n".to_vec())?));
        }
        Ok(())
    }

    /// Keeps the meaning of two texts that now touch.
    fn keep_apart(&mut self, siblings: &mut [Node], at: usize) -> Result<()> {
        let text = |at: usize| {
            let token = siblings.get(at).map(|node| self.reader.leaf(node)).transpose()?.flatten();
            Ok::<_, datafusion_common::DataFusionError>(
                token.filter(|token| matches!(token.kind(), Kind::Text | Kind::Space)),
            )
        };
        if let (Some(before), Some(after)) = (text(at.wrapping_sub(1))?, text(at)?)
            && let Some(&last) = before.bytes().last()
            && let Some(reference) = reference_at_seam(last, after.bytes()[0])
        {
            siblings[at] = Node::Leaf(self.reader.token([reference, &after.xml()[1..]].concat())?);
        }
        Ok(())
    }
}
