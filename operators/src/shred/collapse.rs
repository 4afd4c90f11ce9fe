//! Sorting the small subtrees of one chunk, on any thread.
//!
//! Sorting only moves bytes, so a subtree is sorted in place, bottom up, in a copy of the chunk's
//! payloads, and keeps its range there.
//!
//! Collapsing is only a short cut. If anything goes wrong, from a bad value to keys that outgrow
//! the chunk, the rest of the chunk is left to the skeleton, which reports errors in their order.

use std::ops::Range;

use slicesort_engine::sort::sort_by_bytes;
use slicesort_rules::{ClosedElement, SortRole};
use slicesort_xml::{Chunk, Gap, Kind};

use super::ShredOptions;
use super::disorder::{EndedParent, FirstLocations, HoldReason};
use super::fences::FenceFinder;
use super::location::TagLocation;
use super::payloads::Payloads;
use super::siblings::Siblings;
use super::unit::UnitText;
use super::unmatched::RuleMatches;
use crate::keys::{KeyError, KeyReader, Scopes};
use crate::line_end::LineEnd;

const SHORT_UNIT_BYTES: usize = 64;

/// The collapsed subtrees of a chunk, and what was found out while they were sorted.
#[derive(Default)]
pub(super) struct CollapsedChunk {
    pub payloads: Payloads,
    pub subtrees: Vec<CollapsedSubtree>,
    /// The sort keys of the subtrees, one after the other.
    pub keys: Vec<u8>,
    /// The payloads with the subtrees sorted, or nothing if no element had to move.
    pub sorted: Vec<u8>,
    pub first_locations: FirstLocations,
    pub matches: RuleMatches,
}

/// A small element whose descendants have been sorted.
pub(super) struct CollapsedSubtree {
    /// The index of the element's start tag among the chunk's tokens.
    pub token: u32,
    /// Where the element's key ends in [`CollapsedChunk::keys`]. It starts where the one before
    /// ends.
    pub key_end: u32,
    pub role: SortRole,
    /// Where its start tag is in the chunk's text.
    pub start: u32,
    /// Where its unit starts in the payloads, if only a short gap lies between it and the subtree
    /// before it. That one's unit ends there.
    pub lead: Option<u32>,
    /// Whether that gap is text.
    pub follows_text: bool,
}

impl CollapsedChunk {
    /// The payloads of `chunk`, with the subtrees sorted.
    #[inline]
    pub fn text<'a>(&'a self, chunk: &'a Chunk) -> &'a [u8] {
        if self.sorted.is_empty() { self.payloads.all(chunk) } else { &self.sorted }
    }

    pub fn memory_bytes(&self) -> usize {
        size_of_val(&*self.subtrees) + self.keys.len() + self.sorted.len()
    }
}

/// Collapses what it can of `chunk`, which starts within `scopes`.
pub(super) fn collapse(
    chunk: &Chunk,
    payloads: Payloads,
    scopes: Scopes,
    options: &ShredOptions,
    max_key_bytes: usize,
) -> CollapsedChunk {
    let reader = KeyReader::new(options.key_options(max_key_bytes), scopes);
    let collapsed = CollapsedChunk { payloads, ..CollapsedChunk::default() };
    let mut collapser = Collapser {
        chunk,
        options,
        reads_neighbours: options.rules.reads_neighbours(),
        max_key_bytes,
        reader,
        collapsed,
        open: Vec::new(),
        children: Vec::new(),
        siblings: Siblings::default(),
        order: Vec::new(),
        unsorted: Vec::new(),
    };
    // Only the skeleton reads the values that a slice folder stores.
    if options.folder.is_none() {
        drop(collapser.run());
    }
    CollapsedChunk { matches: RuleMatches::of(&collapser.reader), ..collapser.collapsed }
}

/// The state of [`collapse`] in one chunk.
struct Collapser<'a> {
    chunk: &'a Chunk,
    options: &'a ShredOptions,
    /// The rules have units or fences, which only the skeleton can follow from one subtree to the next.
    reads_neighbours: bool,
    max_key_bytes: usize,
    reader: KeyReader,
    collapsed: CollapsedChunk,
    open: Vec<CollapsingElement>,
    /// The closed children of all open elements.
    children: Vec<ClosedChild>,
    siblings: Siblings,
    /// A buffer for the indexes of one element's children, in sorted order.
    order: Vec<u64>,
    /// A buffer for the bytes of one element's children as they stood.
    unsorted: Vec<u8>,
}

/// An open element inside a small subtree.
struct CollapsingElement {
    /// Where the element's unit starts in the payloads, with the spaces and comments that lead it.
    lead: u32,
    /// Where its start tag is in the chunk's text.
    start: u32,
    /// The index of its first child in [`Collapser::children`].
    first_child: usize,
    is_mixed: bool,
    /// Its last child so far heads a unit.
    awaits_follower: bool,
}

/// An element that has ended, while its parent is still open.
struct ClosedChild {
    /// Where the element's unit starts in the payloads. It reaches to the next sibling's.
    lead: u32,
    /// Where its start tag is in the chunk's text.
    start: u32,
    /// Where its sort key is in the key reader's bytes.
    key: Range<u32>,
    role: SortRole,
    anchor: u32,
}

impl Collapser<'_> {
    fn run(&mut self) -> Result<(), KeyError> {
        let (tape, rules) = (self.chunk.tape(), &*self.options.rules);
        // The first token after the last subtree, while no other tag has come.
        let (mut token, mut gap_start) = (0, None);
        while token < tape.len() && self.collapsed.keys.len() <= 2 * self.max_key_bytes {
            match tape.kind(token) {
                kind @ (Kind::Start | Kind::Empty) => {
                    let gap = gap_start.take().map(|start| start..token);
                    if let Some(closer) =
                        tape.closer(token).filter(|&closer| self.is_small(token, closer))
                    {
                        let Some(closed) = self.sort_subtree(token..closer + 1)? else { break };
                        self.add_subtree(token, closed, gap);
                        (token, gap_start) = (closer, Some(closer + 1));
                    } else if kind == Kind::Start {
                        self.reader.scopes.enter(rules, &self.chunk.tag(token))?;
                    }
                }
                Kind::End => {
                    self.reader.scopes.leave(rules);
                    gap_start = None;
                }
                _ => {}
            }
            token += 1;
        }
        Ok(())
    }

    /// Adds the subtree that starts at `token`. `gap` is the tokens since the one before, if that is
    /// its sibling.
    #[inline]
    fn add_subtree(&mut self, token: usize, closed: ClosedElement, gap: Option<Range<usize>>) {
        let (chunk, tape) = (self.chunk, self.chunk.tape());
        let payload = |token| self.collapsed.payloads.range(chunk, token);
        let (mut lead, mut follows_text) = (None, false);
        if let Some(tokens) = gap.filter(|gap| {
            !self.reads_neighbours
                && payload(token).start - payload(gap.start).start <= UnitText::MAX_BORROWED_BYTES
                && chunk.is_verbatim(tape.range(gap.start).start..tape.range(token).start)
        }) {
            let (mut gap, start) = (Gap::default(), payload(tokens.start).start);
            tokens.for_each(|at| gap.push(tape.kind(at), tape.bytes(at), payload(at).end));
            (lead, follows_text) = (gap.kept_end(false).or(Some(start)), gap.is_text(true));
        }
        self.reader.keys.take_key(closed.key, &mut self.collapsed.keys);
        self.collapsed.subtrees.push(CollapsedSubtree {
            token: token as u32,
            key_end: self.collapsed.keys.len() as u32,
            role: closed.role,
            start: tape.range(token).start as u32,
            lead: lead.map(|lead| lead as u32),
            follows_text,
        });
    }

    /// Whether the element from `token` to its end tag `closer` is to be collapsed.
    #[inline]
    fn is_small(&self, token: usize, closer: usize) -> bool {
        let range = self.chunk.tape().range(token).start..self.chunk.tape().range(closer).end;
        // The skeleton joins the roots of documents that are read as one.
        let is_joined_root = self.options.events.is_some() && self.reader.scopes.depth() == 0;
        // A short leaf is one row in any case, and the skeleton takes those in bulk.
        let is_leaf = || {
            range.len() <= UnitText::MAX_BORROWED_BYTES / 2
                && (closer - token < 2
                    || closer - token == 2 && !self.chunk.tape().is_tag(token + 1))
        };
        (range.len() <= self.options.collapse_bytes || is_leaf())
            && !is_joined_root
            && self.chunk.is_verbatim(range)
    }

    /// Sorts the element that is made of `tokens`, and returns its role and key. Returns `None` if
    /// it cannot be sorted in place.
    fn sort_subtree(
        &mut self,
        mut tokens: Range<usize>,
    ) -> Result<Option<ClosedElement>, KeyError> {
        let (chunk, tape) = (self.chunk, self.chunk.tape());
        let (mut gap, mut has_gap, mut gap_start) = (Gap::default(), false, 0);
        let (fences, mut finder, mut fence_end) =
            (self.options.rules.fences, FenceFinder::default(), None);
        while let Some(token) = tokens.next() {
            let (kind, mut range) = (tape.kind(token), tape.range(token));
            // Indentation alone is a gap that changes nothing.
            if kind == Kind::Space
                && !has_gap
                && !fences.any()
                && tape.is_tag(token + 1)
                && matches!(tape.text()[range.start], b'\n' | b'\r')
                && !self.reader.keys.evaluator.wants_text()
            {
                continue;
            }
            let payload_end = self.collapsed.payloads.range(chunk, token).end;
            if !tape.is_tag(token) {
                has_gap = true;
                gap.push(kind, tape.bytes(token), payload_end);
                if fences.any()
                    && let Some(lead) = finder.push(fences, kind, tape.bytes(token))
                {
                    // Events have no lines to leave in place.
                    fence_end =
                        Some(if self.options.events.is_some() { 0 } else { payload_end - lead });
                }
                if matches!(kind, Kind::Space | Kind::Text | Kind::CData) {
                    self.reader.text(chunk, token)?;
                }
                continue;
            }
            let mut cut = std::mem::replace(&mut gap_start, payload_end) as u32;
            if let Some(parent) = self.open.last_mut().filter(|_| std::mem::take(&mut has_gap)) {
                let (gap, is_child) = (std::mem::take(&mut gap), kind != Kind::End);
                let has_child = self.children.len() > parent.first_child;
                parent.is_mixed |= gap.is_text(is_child && has_child);
                let is_first = is_child && !has_child && !self.options.sorts_mixed;
                cut = gap.kept_end(is_first).map_or(cut, |end| end as u32);
                finder = FenceFinder::default();
                if let Some(end) = fence_end.take().filter(|_| is_child && !parent.awaits_follower)
                {
                    let (start, role) = (range.start as u32, SortRole::Fence);
                    self.children.push(ClosedChild {
                        lead: cut,
                        start,
                        key: 0..0,
                        role,
                        anchor: 0,
                    });
                    cut = cut.max(end as u32);
                }
            }

            let (lead, start) = if kind == Kind::End {
                let element = self.open.pop().expect("a collapsed element is whole");
                if element.awaits_follower
                    || self.children.len() > element.first_child + 1
                        && !self.sort_children(&element, cut)
                {
                    return Ok(None);
                }
                self.children.truncate(element.first_child);
                (element.lead, element.start)
            } else {
                self.reader.open_token(chunk, token)?;
                let start = range.start as u32;
                let closer = tape.closer(token).unwrap_or(token);
                // Most elements hold one text, which is passed over unless a key waits for it.
                if kind == Kind::Start
                    && closer - token <= 2
                    && !self.reader.wants_content()
                    && tape.kind(token + 1) != Kind::Empty
                {
                    (tokens.start, range) = (closer + 1, tape.range(closer));
                    gap_start = self.collapsed.payloads.range(chunk, closer).end;
                } else if kind == Kind::Start {
                    self.open.push(CollapsingElement {
                        lead: cut,
                        start,
                        first_child: self.children.len(),
                        is_mixed: false,
                        awaits_follower: false,
                    });
                    continue;
                }
                (cut, start)
            };
            let ClosedElement { role, key } =
                self.reader.close((range.end - start as usize) as u64)?;
            if self.open.is_empty() {
                return Ok(Some(ClosedElement { role, key }));
            }
            self.children.push(ClosedChild {
                lead,
                start,
                key: key.start as u32..key.end as u32,
                role,
                anchor: 0,
            });
            if self.reads_neighbours {
                self.bind_unit();
            }
        }
        unreachable!("a collapsed element is whole")
    }

    /// Gives the last child the role and the key of the one before it, if that heads a unit.
    fn bind_unit(&mut self) {
        let parent = self.open.last_mut().expect("a child has a parent");
        match &mut self.children[..] {
            [.., head, follower] if parent.awaits_follower => {
                (follower.role, follower.key) = (head.role, head.key.clone());
                parent.awaits_follower = false;
            }
            [.., last] => parent.awaits_follower = last.role.heads_unit(&self.options.rules),
            [] => {}
        }
    }

    /// Sorts the children of the innermost element, whose last child's unit reaches to `end`.
    ///
    /// Returns false if their new order needs a [`LineEnd`], for which there is no room.
    fn sort_children(&mut self, element: &CollapsingElement, end: u32) -> bool {
        let (keys, base) = (self.reader.keys.bytes(), self.chunk.offset());
        let key_of = |child: &ClosedChild| &keys[child.key.start as usize..child.key.end as usize];
        let children = &mut self.children[element.first_child..];

        self.siblings.clear();
        let mut previous_key: &[u8] = &[];
        let mut is_one_group = true;
        for (child, id) in children.iter_mut().zip(1..) {
            let key = key_of(child);
            let anchor = self.siblings.push(
                child.role,
                id,
                TagLocation::at(base + u64::from(child.start)),
                || key.cmp(previous_key),
            );
            (child.anchor, previous_key) = (anchor as u32, key);
            is_one_group &= anchor == 1;
        }
        if self.siblings.disorder.is_none() {
            return true;
        }
        let scopes = &self.reader.scopes;
        let hold =
            HoldReason::of(element.is_mixed, scopes.preserves_space(), self.options.sorts_mixed);
        let warns_of_hold = !self.options.rules.is_default || scopes.depth() == 1;
        let parent = EndedParent { offset: base + u64::from(element.start), hold, warns_of_hold };
        self.collapsed.first_locations.note(parent, &self.siblings);
        if hold.is_some() {
            return true;
        }

        let children = &*children;
        self.order.clear();
        self.order.extend(0..children.len() as u64);
        let key_at = |index: usize| key_of(&children[index]);
        if is_one_group {
            sort_by_bytes(&mut self.order, children.len(), key_at);
        } else {
            let anchor_at = |index: &u64| children[*index as usize].anchor;
            self.order.sort_by_key(anchor_at);
            for group in self.order.chunk_by_mut(|a, b| anchor_at(a) == anchor_at(b)) {
                sort_by_bytes(group, children.len(), key_at);
            }
        }

        let sorted = &mut self.collapsed.sorted;
        if sorted.is_empty() {
            sorted.extend_from_slice(self.collapsed.payloads.all(self.chunk));
        }
        let first = children[0].lead;
        let mut target = &mut sorted[first as usize..end as usize];
        self.unsorted.clear();
        self.unsorted.extend_from_slice(target);
        self.unsorted.extend_from_slice(&[0; SHORT_UNIT_BYTES]);
        let mut line_end = LineEnd::default();
        for &index in &self.order {
            let from = children[index as usize].lead;
            let to = children.get(index as usize + 1).map_or(end, |next| next.lead);
            let (source, length) =
                (&self.unsorted[(from - first) as usize..], (to - from) as usize);
            // A copy of fixed size needs no call. The next units overwrite what is too much.
            match source.first_chunk::<SHORT_UNIT_BYTES>().zip(target.first_chunk_mut()) {
                Some((source, target)) if length <= SHORT_UNIT_BYTES => *target = *source,
                _ => target[..length].copy_from_slice(&source[..length]),
            }
            let unit = &source[..length];
            target = &mut target[length..];
            if line_end.comes_before(unit) {
                return false;
            }
            line_end.is_owed = LineEnd::is_owed_after(unit);
        }
        !line_end.comes_before(&sorted[end as usize..])
    }
}
