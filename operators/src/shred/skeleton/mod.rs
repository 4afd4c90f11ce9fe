//! The serial end of shredding. It follows every element that was not collapsed, and makes the rows
//! of all.
//!
//! A child's row is finished only when the gap after it shows whether comments trail it:
//!
//! ```text
//! <a/> <!-- trails a -->
//! <!-- leads b --> <b/>
//! ```
//!
//! Until then the child is `closed`, and the gap's text is `undecided`. From there on the gap's
//! text goes to the `next` unit: the next child if one comes, and otherwise the end of the parent.

mod leaves;
mod neighbours;
mod roots;
pub(crate) mod spine;

use std::mem;

use arrow::array::RecordBatch;
use slicesort_common::truncate_and_release;
use slicesort_rules::{ClosedElement, SortRole};
use slicesort_xml::{Chunk, Error, Gap, Kind, Limits};

use super::collapse::CollapsedChunk;
use super::disorder::{EndedParent, FirstLocations, HoldReason};
use super::fences::FenceFinder;
use super::levels::LevelBuffers;
use super::location::TagLocation;
use super::siblings::Siblings;
use super::unit::{Overflow, Unit, UnitText};
use super::unmatched::RuleMatches;
use super::{FolderRows, ShredOptions};
use crate::keys::{KeyError, KeyReader, Scopes};
use crate::slice::{SliceRow, shredded_schema};

const MAX_SPARE_ELEMENTS: usize = 4;

/// Turns the tokens and collapsed subtrees of all chunks, in document order, into batches of rows.
pub(super) struct Skeleton {
    options: ShredOptions,
    limits: Limits,
    reader: KeyReader,
    levels: LevelBuffers,
    /// The open elements, outermost first. Their number is the level of the next child.
    open: Vec<SkeletonElement>,
    /// Elements that have ended, emptied, whose buffers the next ones get.
    spare: Vec<SkeletonElement>,
    closed: ClosedUnit,
    /// What has been seen of the gap since the last tag.
    gap: Gap,
    fence_finder: FenceFinder,
    /// The start of the current gap, while it may yet trail the element before it.
    undecided: Vec<u8>,
    /// The unit of the next child, which so far has only the text that leads it.
    next: Unit,
    /// A buffer for the anchors of the siblings that are taken at once.
    anchors: Vec<u64>,
    /// The first disorder, jump and hold in the current file.
    pub first_locations: FirstLocations,
    pub matches: RuleMatches,
    /// Set if the input is one range of a document that many tasks sort.
    spine: Option<Box<spine::SpineState>>,
}

/// An open element that was not collapsed.
#[derive(Default)]
struct SkeletonElement {
    unit: Unit,
    /// Where its start tag is in the document, in bytes.
    offset: u64,
    is_mixed: bool,
    has_child: bool,
    children: Siblings,
    /// The previous child's key, while all children so far are in order.
    previous_key: Vec<u8>,
    /// The role and the key of the previous child, if that heads a unit.
    unit_head: Option<(SortRole, Vec<u8>)>,
}

/// The element that ended last, whose row waits for any comments that trail it. The buffers are
/// reused.
#[derive(Default)]
struct ClosedUnit {
    /// How the rules treat the element, or `None` once its row is finished.
    role: Option<SortRole>,
    unit: Unit,
    location: TagLocation,
    /// Whether the element's children are held in input order.
    keeps_order: bool,
    key: Vec<u8>,
    /// The values of its keys as text, which only a slice folder stores.
    key_values: Vec<u8>,
}

/// How far the skeleton has come in a chunk.
#[derive(Default)]
pub(super) struct ChunkProgress {
    /// The index of the next token.
    token: usize,
    /// The index of the next collapsed subtree.
    subtree: usize,
}

impl Skeleton {
    pub fn new(options: &ShredOptions, limits: Limits, batch_bytes: usize) -> Self {
        let reader = KeyReader::new(
            options.key_options(limits.max_token_bytes),
            Scopes::new(&options.rules),
        );
        let has_joint_root = options.events.is_some() || options.spine.is_some();
        let mut skeleton = Self {
            spine: None,
            options: options.clone(),
            limits,
            matches: RuleMatches::of(&reader),
            reader,
            levels: LevelBuffers::new(shredded_schema(options.folder.is_some()), batch_bytes),
            open: has_joint_root.then(SkeletonElement::default).into_iter().collect(),
            spare: Vec::new(),
            closed: ClosedUnit::default(),
            gap: Gap::default(),
            fence_finder: FenceFinder::default(),
            undecided: Vec::new(),
            next: Unit::default(),
            anchors: Vec::new(),
            first_locations: FirstLocations::default(),
        };
        skeleton.begin_range();
        skeleton
    }

    /// Goes on through `chunk` until the caller should take batches or reserve memory. Returns
    /// whether the chunk is done.
    pub fn advance(
        &mut self,
        chunk: &Chunk,
        collapsed: &mut CollapsedChunk,
        progress: &mut ChunkProgress,
    ) -> Result<bool, Error> {
        if chunk.is_context() {
            return self.take_context(chunk).map(|()| true);
        }
        // Memory is reserved between calls, and each open element takes some.
        let max_open = self.open.len() + 1024;
        while progress.token < chunk.tape().len() {
            if self.levels.is_backed_up() || self.open.len() > max_open {
                return Ok(false);
            }
            let offset = chunk.offset() + chunk.tape().range(progress.token).start as u64;
            let subtree = progress.subtree;
            self.step(chunk, collapsed, progress, offset)
                .map_err(|problem| self.locate(problem, chunk, offset))?;
            if progress.subtree > subtree {
                self.take_leaves(chunk, collapsed, progress)?;
            }
        }

        self.first_locations.merge(mem::take(&mut collapsed.first_locations));
        self.first_locations.resolve(chunk);
        if self.closed.role.is_some() {
            self.closed.location.resolve(chunk);
        }
        for children in self.open.iter_mut().map(|element| &mut element.children) {
            children
                .disorder
                .iter_mut()
                .chain(&mut children.jump)
                .for_each(|location| location.resolve(chunk));
        }
        self.spine.iter_mut().for_each(|spine| spine.resolve(chunk));
        self.matches.merge(&collapsed.matches);
        self.matches.merge(&RuleMatches::of(&self.reader));
        self.matches.sample(&self.options.rules, chunk);
        Ok(true)
    }

    /// Finishes the last rows, after the last document.
    pub fn finish(&mut self) {
        self.end_range();
        self.close_joint_root();
        self.finish_row();
        self.levels.flush_all();
    }

    /// Makes batches of all finished rows.
    pub fn flush(&mut self) {
        self.levels.flush_all();
    }

    pub fn pop_batch(&mut self) -> Option<RecordBatch> {
        self.levels.pop()
    }

    /// The bytes of the texts and keys that are held, which grow with the input's values.
    pub fn value_bytes(&self) -> usize {
        let open = self
            .open
            .iter()
            .map(|element| element.unit.bytes() + element.previous_key.len())
            .sum::<usize>();
        let closed =
            self.closed.unit.bytes() + self.closed.key.len() + self.closed.key_values.len();
        open + closed + self.undecided.len() + self.next.bytes() + self.reader.memory_bytes()
    }

    pub fn memory_bytes(&self) -> usize {
        self.value_bytes() + size_of_val(&*self.open) + self.levels.memory_bytes()
    }

    /// Takes one token, or one collapsed subtree.
    #[inline]
    fn step(
        &mut self,
        chunk: &Chunk,
        collapsed: &CollapsedChunk,
        progress: &mut ChunkProgress,
        offset: u64,
    ) -> Result<(), SkeletonError> {
        let (tape, token) = (chunk.tape(), progress.token);
        progress.token += 1;
        let payload = || collapsed.payloads.of(chunk, token);
        if self.options.events.is_some()
            && self.try_take_at_joint_root(chunk, token, offset, payload)?
        {
            return Ok(());
        }
        if self.is_on_spine() && self.try_take_on_spine(chunk, token, offset, payload)? {
            return Ok(());
        }
        match tape.kind(token) {
            Kind::Start | Kind::Empty => {
                self.end_gap(true);
                let subtree = collapsed
                    .subtrees
                    .get(progress.subtree)
                    .filter(|subtree| subtree.token as usize == token);
                if subtree.is_some() {
                    return self.take_subtree(chunk, collapsed, progress);
                }
                self.reader.open(&chunk.tag(token), offset)?;
                self.open_element(payload(), offset);
                if tape.kind(token) == Kind::Empty {
                    self.close_element(offset + tape.range(token).len() as u64)?;
                }
            }
            Kind::End => {
                self.end_gap(false);
                if self.open.last().is_some_and(|element| element.unit_head.is_some()) {
                    return Err(SkeletonError::LoneHead);
                }
                self.append_end_tag(payload());
                self.close_element(offset + tape.range(token).len() as u64)?;
            }
            kind => {
                if matches!(kind, Kind::Space | Kind::Text | Kind::CData) {
                    self.reader.text(chunk, token)?;
                }
                self.extend_gap(kind, tape.bytes(token), payload())?;
            }
        }
        let Some(layout) = self.options.folder else { return Ok(()) };
        let key_bytes = if layout == FolderRows::Sorted { self.closed.key.len() } else { 0 };
        if self.next.bytes().max(self.closed.unit.bytes() + key_bytes) > self.limits.max_token_bytes
        {
            return Err(SkeletonError::TooLong(
                "this element's row, with its tags, own text and key,",
            ));
        }
        Ok(())
    }

    /// Takes the next collapsed subtree as one closed unit.
    #[inline]
    fn take_subtree(
        &mut self,
        chunk: &Chunk,
        collapsed: &CollapsedChunk,
        progress: &mut ChunkProgress,
    ) -> Result<(), SkeletonError> {
        let (tape, subtree) = (chunk.tape(), &collapsed.subtrees[progress.subtree]);
        let token = subtree.token as usize;
        let closer = tape.closer(subtree.token as usize).expect("a collapsed element is whole");
        let key_start = progress
            .subtree
            .checked_sub(1)
            .map_or(0, |previous| collapsed.subtrees[previous].key_end);
        *progress = ChunkProgress { token: closer + 1, subtree: progress.subtree + 1 };
        self.reader.observe(chunk, token..closer + 1)?;

        let payloads = &collapsed.payloads;
        let range = payloads.range(chunk, token).start..payloads.range(chunk, closer).end;
        let overflow = overflow(&mut self.levels, self.open.len(), &self.options);
        self.next.push_subtree(&collapsed.text(chunk)[range], overflow);
        mem::swap(&mut self.closed.unit, &mut self.next);
        self.closed
            .key
            .extend_from_slice(&collapsed.keys[key_start as usize..subtree.key_end as usize]);
        (self.closed.role, self.closed.keeps_order) = (Some(subtree.role), false);
        self.closed.location = TagLocation::at(chunk.offset() + tape.range(token).start as u64);
        Ok(())
    }

    fn open_element(&mut self, start_tag: UnitText, offset: u64) {
        let mut element = self.spare.pop().unwrap_or_default();
        mem::swap(&mut element.unit, &mut self.next);
        let overflow = overflow(&mut self.levels, self.open.len(), &self.options);
        element.unit.push_head(start_tag, overflow);
        element.unit.release();
        self.open.push(SkeletonElement {
            offset,
            is_mixed: false,
            has_child: false,
            unit_head: None,
            ..element
        });
    }

    /// Appends the innermost element's end tag, after the gap that follows its last child.
    fn append_end_tag(&mut self, end_tag: UnitText) {
        let level = self.open.len();
        let Some(element) = self.open.last_mut() else { return };
        if self.levels.has_children(level) {
            let anchor = self.levels.next_id(level);
            self.levels
                .push(level, SliceRow { anchor, head: &self.next.head, ..SliceRow::default() });
        } else {
            element.unit.push_tail(
                UnitText::Borrowed(&self.next.head),
                overflow(&mut self.levels, level - 1, &self.options),
            );
        }
        self.next.clear();
        element.unit.push_tail(end_tag, overflow(&mut self.levels, level - 1, &self.options));
    }

    /// Decides whether the children of the element that is ending keep their order, and notes any
    /// disorder among them.
    fn decide_hold(
        &mut self,
        offset: u64,
        is_mixed: bool,
        children: &Siblings,
    ) -> Option<HoldReason> {
        let scopes = &self.reader.scopes;
        let hold = HoldReason::of(is_mixed, scopes.preserves_space(), self.options.sorts_mixed);
        let warns_of_hold = !self.options.rules.is_default || scopes.depth() == 1;
        self.first_locations.note(EndedParent { offset, hold, warns_of_hold }, children);
        hold
    }

    /// Ends the innermost element, whose end tag reaches to the byte offset `end`.
    fn close_element(&mut self, end: u64) -> Result<(), KeyError> {
        let mut element = self.open.pop().expect("the linker has matched the tags");
        let hold = self.decide_hold(element.offset, element.is_mixed, &element.children);
        let ClosedElement { role, key } = self.reader.close(end - element.offset)?;
        self.reader.keys.take_key(key, &mut self.closed.key);
        self.reader.keys.take_shown(&mut self.closed.key_values);
        mem::swap(&mut self.closed.unit, &mut element.unit);
        (self.closed.role, self.closed.keeps_order) = (Some(role), hold.is_some());
        self.closed.location = TagLocation::at(element.offset);
        if self.spare.len() < MAX_SPARE_ELEMENTS {
            element.unit.release();
            element.children.clear();
            truncate_and_release(&mut element.previous_key, 0);
            self.spare.push(element);
        }
        Ok(())
    }

    /// Adds a token that is no tag to the gap. `source` is its XML, and `text` its payload.
    #[inline]
    fn extend_gap(
        &mut self,
        kind: Kind,
        source: &[u8],
        text: UnitText,
    ) -> Result<(), SkeletonError> {
        let level = self.open.len();
        // Outside the root nothing moves, so its row takes all that stands around it.
        if level == 0 && self.closed.role.is_some() {
            self.closed.unit.push_tail(text, overflow(&mut self.levels, 0, &self.options));
            return Ok(());
        }
        if level > 0 {
            let is_first = self.is_before_first_child();
            let was_settled = self.gap.is_settled(is_first);
            self.gap.push(kind, source, self.undecided.len() + text.bytes().len());
            if !self.gap.is_settled(is_first) {
                if self.undecided.len() > self.limits.max_token_bytes {
                    return Err(SkeletonError::TooLong("this run of comments on one line"));
                }
                self.undecided.extend_from_slice(text.bytes());
                return Ok(());
            }
            if !was_settled {
                self.settle_gap(is_first);
            }
        }
        let text = if level > 0 && self.options.rules.fences.any() {
            self.after_fence(kind, source, text)
        } else {
            text
        };
        self.next.push_head(text, overflow(&mut self.levels, level, &self.options));
        Ok(())
    }

    /// Ends the gap at a tag: a child's start tag if `is_child`, and otherwise the parent's end
    /// tag.
    #[inline]
    fn end_gap(&mut self, is_child: bool) {
        let is_first = self.is_before_first_child();
        if !self.gap.is_settled(is_first) {
            self.settle_gap(is_first && is_child);
        }
        let gap = mem::take(&mut self.gap);
        self.fence_finder = FenceFinder::default();
        if let Some(parent) = self.open.last_mut() {
            parent.is_mixed |= gap.is_text(is_child && parent.has_child);
            parent.has_child |= is_child;
        }
    }

    /// Whether the gap is the one before a first child, whose spaces stay with the parent. They do
    /// not where mixed content is sorted, since all text moves there.
    #[inline]
    fn is_before_first_child(&self) -> bool {
        self.open.last().is_some_and(|parent| !parent.has_child) && !self.options.sorts_mixed
    }

    /// Splits the undecided text: the tag before the gap gets what trails it, and the `next` unit
    /// the rest.
    #[inline]
    fn settle_gap(&mut self, is_first: bool) {
        if self.undecided.is_empty() {
            return self.finish_row();
        }
        let (kept_end, mut text) = (self.gap.kept_end(is_first), mem::take(&mut self.undecided));
        if text.len() > UnitText::MAX_BORROWED_BYTES {
            let mut rest = bytes::Bytes::from(text);
            let trailer = rest.split_to(kept_end.unwrap_or(0));
            return self.divide_gap(UnitText::Shared(trailer), UnitText::Shared(rest));
        }
        let (trailer, rest) = text.split_at(kept_end.unwrap_or(0));
        self.divide_gap(UnitText::Borrowed(trailer), UnitText::Borrowed(rest));
        text.clear();
        self.undecided = text;
    }

    #[inline]
    fn divide_gap(&mut self, trailer: UnitText, rest: UnitText) {
        let level = self.open.len();
        match self.open.last_mut() {
            Some(parent) if self.closed.role.is_none() => {
                parent
                    .unit
                    .push_head(trailer, overflow(&mut self.levels, level - 1, &self.options));
            }
            _ => self
                .closed
                .unit
                .push_trailer(trailer, overflow(&mut self.levels, level, &self.options)),
        }
        self.finish_row();
        self.next.push_head(rest, overflow(&mut self.levels, level, &self.options));
    }

    /// Adds the row of the element that ended last, unless that has been done.
    #[inline]
    fn finish_row(&mut self) {
        let Some(role) = self.closed.role.take() else { return };
        if self.is_on_spine() {
            return self.finish_spine_row(role);
        }
        let role = self.bind_unit(role);
        let ClosedUnit { unit, location, keeps_order, key, key_values, .. } = &mut self.closed;
        let (level, id) = (self.open.len(), self.levels.next_id(self.open.len()));
        let anchor = match self.open.last_mut() {
            Some(parent) => {
                parent.children.push(role, id, *location, || key[..].cmp(&parent.previous_key))
            }
            None => id,
        };
        let (head, tail, keeps_order) = (&unit.head[..], &unit.tail[..], *keeps_order);
        let kept_key = if self.options.folder == Some(FolderRows::AsRead) { &[] } else { &key[..] };
        self.levels.push(
            level,
            SliceRow {
                anchor,
                key: kept_key,
                key_values,
                keeps_order,
                head,
                tail,
                ..SliceRow::default()
            },
        );

        if let Some(parent) = self.open.last_mut() {
            mem::swap(&mut parent.previous_key, key);
            if parent.children.disorder.is_some() {
                truncate_and_release(&mut parent.previous_key, 0);
            }
        }
        unit.clear();
        truncate_and_release(key, 0);
        truncate_and_release(key_values, 0);
    }

    /// Whether the innermost open element belongs to the spine of a range.
    #[inline]
    fn is_on_spine(&self) -> bool {
        self.spine.is_some() && self.open.len() == 1
    }

    #[cold]
    fn locate(&self, problem: SkeletonError, chunk: &Chunk, offset: u64) -> Error {
        match problem {
            SkeletonError::TooLong(what) => chunk.error(offset, self.limits.too_long(what)),
            SkeletonError::LoneHead => chunk.error(
                offset,
                "the element before this end tag has a `+ *` rule, and no sibling after it to go with".to_owned(),
            ),
            SkeletonError::Key(error) => error.locate(chunk, offset, &self.limits),
        }
    }
}

/// Why the skeleton stopped, before the place in the input is added.
enum SkeletonError {
    Key(KeyError),
    /// What is named here is longer than the memory limit allows.
    TooLong(&'static str),
    /// A last child heads a unit. A sort would give it another's head for a follower.
    LoneHead,
}

impl From<KeyError> for SkeletonError {
    fn from(error: KeyError) -> Self {
        Self::Key(error)
    }
}

#[inline]
fn overflow<'a>(
    levels: &'a mut LevelBuffers,
    level: usize,
    options: &ShredOptions,
) -> Overflow<'a> {
    Overflow { levels, level, is_disabled: options.folder.is_some() }
}
