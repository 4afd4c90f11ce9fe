//! Copying a document's tokens, with edits.
//!
//! Only an element that has edits in or below it gets a [`Frame`]. Any other is **passed**: copied
//! or left out whole. An element that moves is written where it stood, but into the **part** of the
//! output that sorts at its new place.
//!
//! In an element that is not mixed, the white space before a child is held back until it is known
//! whether the child stays. It goes if the child goes, and new children are indented like it.
//!
//! Memory: the open frames and one chunk. The edits and the output spill.

mod content;
mod entities;
mod layout;
mod tags;

use std::borrow::Cow;
use std::sync::Arc;

use datafusion_common::Result;
use slicesort_common::packing::Dewey;
use slicesort_engine::external::{Driver, SectionedText, SortedRows};
use slicesort_operators::Document;
use slicesort_operators::shred::for_each_chunk;
use slicesort_xml::{
    Chunk, ContentSpacing, Encoding, Kind, NamespaceScope, TextSeam, XmlWriter, margin_in,
};
use tags::SourceTag;

use super::PatchRefusal;
use super::edit::{ContentEdits, Edit, EditPlace, GapSlot, PlaceCounter};
use crate::tree::{NodeKind, Reading, TokenError, Uri};

type Rewritten<T = ()> = Result<T, TokenError>;

/// Walks a document's tokens beside its sorted edits.
struct Rewriter<'a> {
    reading: &'a Arc<Reading>,
    driver: &'a Driver,
    refusal: &'a PatchRefusal,
    edits: SortedRows,
    out: SectionedText<'a>,
    frames: Vec<Frame>,
    passing: Option<PassedElement>,
    scope: NamespaceScope<Uri>,
    encoding: Encoding,
    /// Writes new values, with the line end and the step of indentation that were last seen.
    xml: XmlWriter<'static>,
}

/// An open element that has edits.
#[derive(Default)]
struct Frame {
    /// The element's position in the document, with which the orders of its edits start.
    order: Dewey,
    content: ContentEdits,
    /// Counts the old children, to give each its place.
    places: PlaceCounter,
    /// The white space that is held back.
    held: Vec<u8>,
    /// The line break and indentation before the element's own tags.
    own_margin: Vec<u8>,
    /// The line break and indentation before the element's children.
    margin: Vec<u8>,
    /// The white space that has been written, which must not turn into text.
    spacing: ContentSpacing,
    has_new_child: bool,
    text: TextFate,
    seam: TextSeam,
    /// Prefixes that the element now binds otherwise, which its children must bind as before.
    rebound: Vec<(Vec<u8>, Uri)>,
    /// What the orders of the output's parts start with, if children of the element move.
    parts: Option<Dewey>,
    /// The part of the output that goes on after the element.
    outer_part: Option<Dewey>,
}

/// What becomes of the text of the current gap.
#[derive(Default)]
enum TextFate {
    #[default]
    Kept,
    Dropped,
    Replaced(Vec<u8>),
    /// A new text, which is written at the end of the gap.
    Deferred(Vec<u8>),
}

/// An element that is copied or left out whole.
struct PassedElement {
    depth: usize,
    is_copied: bool,
    outer_part: Option<Dewey>,
}

/// Applies the sorted `edits` to `document`, and returns the pieces of the result in order.
pub(super) fn rewrite(
    document: Document,
    encoding: Encoding,
    edits: SortedRows,
    reading: &Arc<Reading>,
    refusal: &PatchRefusal,
    driver: &Driver,
) -> Result<SortedRows> {
    let mut rewriter = Rewriter {
        reading,
        driver,
        refusal,
        edits,
        out: SectionedText::new(driver),
        frames: Vec::new(),
        passing: None,
        scope: NamespaceScope::default(),
        encoding,
        xml: XmlWriter::new(encoding),
    };
    let mut is_started = false;
    for_each_chunk(document, &reading.comparison.shredding, &reading.scratch, |chunk| {
        driver.check_wanted()?;
        if !std::mem::replace(&mut is_started, true) {
            let content = rewriter.take_content(&Dewey::root())?.unwrap_or_default();
            rewriter.enter(Dewey::root(), content, None)?;
        }
        rewriter.chunk(chunk)
    })?;
    rewriter.out.finish()
}

impl Rewriter<'_> {
    fn chunk(&mut self, chunk: &Chunk) -> Result<()> {
        let (tape, mut token) = (chunk.tape(), 0);
        while token < tape.len() {
            token = self.token(chunk, token).map_err(|problem| problem.at(chunk, token))? + 1;
        }
        if chunk.is_last() {
            self.end_tag(b"").map_err(|problem| problem.at(chunk, tape.len() - 1))?;
        }
        Ok(())
    }

    /// Takes a token, or all of an element that is passed whole. Returns the last token taken.
    fn token(&mut self, chunk: &Chunk, token: usize) -> Rewritten<usize> {
        let tape = chunk.tape();
        let source = |range: std::ops::Range<usize>| match chunk.is_verbatim(range.clone()) {
            true => Cow::Borrowed(&tape.text()[range]),
            false => chunk.for_output(range).to_vec().into(),
        };
        let (range, kind) = (tape.range(token), tape.kind(token));
        match kind {
            Kind::Start | Kind::Empty => {
                let (tag, written) = (&chunk.tag(token), source(range.clone()));
                self.start_tag(&SourceTag { tag, source: &written })?;
                if let Some((closer, passing)) =
                    tape.closer(token).filter(|_| kind == Kind::Start).zip(self.passing.as_ref())
                {
                    if passing.is_copied {
                        self.out.write(&source(range.end..tape.range(closer).start))?;
                    }
                    return Ok(closer - 1);
                }
            }
            Kind::End => self.end_tag(&source(range))?,
            Kind::Text if tape.has_reference(token) && self.passing.is_none() => {
                self.text_with_references(chunk, token, &source(range))?
            }
            Kind::Space | Kind::Text | Kind::CData => self.text(&source(range))?,
            Kind::Comment | Kind::Instruction => self.aside_markup(kind, &source(range))?,
            Kind::Prolog => self.release_held().and_then(|()| self.out.write(&source(range)))?,
        }
        Ok(token)
    }

    fn frame(&mut self) -> &mut Frame {
        self.frames.last_mut().expect("the document has a frame")
    }

    /// If an element is being passed, copies or drops `source` with it and returns true.
    fn pass(&mut self, source: &[u8], depth_change: isize) -> Result<bool> {
        let Some(passing) = &mut self.passing else { return Ok(false) };
        if passing.is_copied {
            self.out.write(source)?;
        }
        passing.depth = passing.depth.strict_add_signed(depth_change);
        if let Some(passed) = self.passing.take_if(|passing| passing.depth == 0) {
            passed.outer_part.map_or(Ok(()), |part| self.out.switch_to(part).map(drop))?;
        }
        Ok(true)
    }

    fn text(&mut self, source: &[u8]) -> Rewritten {
        if self.pass(source, 0)? || self.frame().content.drops_indentation {
            return Ok(());
        }
        if !self.frame().content.is_mixed {
            self.frame().held.extend_from_slice(source);
            return Ok(());
        }
        let gap = self.frame().places.gap;
        self.apply_edits_before(EditPlace::new(gap, GapSlot::comment(0)))?;
        match std::mem::replace(&mut self.frame().text, TextFate::Dropped) {
            TextFate::Replaced(text) => self.write_text(&text)?,
            fate => {
                if matches!(fate, TextFate::Kept) {
                    self.copy_text(source)?;
                }
                self.frame().text = fate;
            }
        }
        Ok(())
    }

    fn aside_markup(&mut self, kind: Kind, source: &[u8]) -> Rewritten {
        if self.pass(source, 0)? {
            return Ok(());
        }
        let kind = if kind == Kind::Comment { NodeKind::Comment } else { NodeKind::Instruction };
        if self.begin_child(kind)?.is_kept {
            self.out.write(source)?;
        }
        Ok(())
    }

    fn start_tag(&mut self, start: &SourceTag) -> Rewritten {
        let depth = isize::from(!start.tag.is_empty());
        if self.passing.is_some() {
            return Ok(self.pass(start.source, depth).map(drop)?);
        }
        let ChildFate { place, is_kept, outer_part } = self.begin_child(NodeKind::Element)?;
        let order = place.inside(&self.frame().order);
        if let Some(content) = self.take_content(&order)?.filter(|_| is_kept) {
            return self.enter_element(start, order, content, outer_part);
        }
        if is_kept {
            self.copy_start_tag(start)?;
        } else {
            self.edits.for_each_with_prefix(order.stem(), |_, _| Ok(()))?;
        }
        self.passing = Some(PassedElement { depth: 0, is_copied: is_kept, outer_part });
        Ok(self.pass(&[], depth).map(drop)?)
    }

    fn end_tag(&mut self, source: &[u8]) -> Rewritten {
        if self.pass(source, -1)? {
            return Ok(());
        }
        let frame = self.frames.last_mut().expect("the document has a frame");
        let closing = margin_in(&frame.held).unwrap_or(&frame.own_margin).to_vec();
        if !frame.spacing.has_element()
            && frame.margin.is_empty()
            && !closing.is_empty()
            && frame.is_indented()
        {
            frame.margin = [&closing[..], &self.xml.step].concat();
        }
        let was_empty = !frame.spacing.has_element() && frame.held.is_empty();
        self.apply_edits_before(EditPlace::new(u64::MAX, GapSlot::TAG))?;
        let frame = self.frame();
        if was_empty && frame.has_new_child && !frame.margin.is_empty() {
            frame.held = closing;
        }
        self.release_held()?;
        self.out.write(source)?;
        self.scope.leave();
        let outer_part = self.frames.pop().and_then(|frame| frame.outer_part);
        Ok(outer_part.map_or(Ok(()), |part| self.out.switch_to(part).map(drop))?)
    }

    /// Takes the edit that opens the element at `order`, which it has if there is any edit in it.
    fn take_content(&mut self, order: &Dewey) -> Result<Option<ContentEdits>> {
        let next = self.edits.peek()?.filter(|(next, _)| next.starts_with(order.stem()));
        let Some(Edit::Enter(content)) = next.map(|(_, edit)| Edit::unpack(edit)) else {
            return Ok(None);
        };
        self.edits.advance();
        Ok(Some(content))
    }

    /// The place and the line of the next edit, if that is in the innermost frame.
    fn next_edit(&mut self) -> Result<Option<(EditPlace, u64)>> {
        let parent = &self.frames.last().expect("the document has a frame").order;
        Ok(self.edits.peek()?.and_then(|(order, _)| EditPlace::of_order(order, parent)))
    }

    fn take_edit(&mut self) -> Result<Vec<u8>> {
        let edit = self.edits.peek()?.map(|(_, edit)| edit.to_vec());
        self.edits.advance();
        Ok(edit.unwrap_or_default())
    }

    /// Opens a frame for the element at `order`.
    fn enter(
        &mut self,
        order: Dewey,
        content: ContentEdits,
        mut outer_part: Option<Dewey>,
    ) -> Result<()> {
        let parts = content.has_moves.then(|| self.out.divide()).transpose()?;
        if let Some(parts) = &parts {
            let before = self.out.switch_to(EditPlace::default().order(parts, 0).then(&[0]))?;
            outer_part.get_or_insert(before);
        }
        let own_margin = self.frames.last().map(|parent| parent.margin.clone()).unwrap_or_default();
        self.frames.push(Frame {
            order,
            content,
            own_margin,
            parts,
            outer_part,
            ..Frame::default()
        });
        Ok(())
    }

    /// Applies the edits before the next old child, and any that deletes, replaces or moves that
    /// child.
    fn begin_child(&mut self, kind: NodeKind) -> Rewritten<ChildFate> {
        self.learn_margin();
        let place = self.frame().places.next(kind);
        self.apply_edits_before(place)?;
        let (mut is_deleted, mut replacement, mut destination) = (false, None, None);
        while let Some((_, line)) =
            self.next_edit()?.filter(|&(next, line)| next == place && line < u64::MAX - 1)
        {
            match Edit::unpack(&self.take_edit()?) {
                Edit::Replace(value) => replacement = Some((value.to_vec(), line)),
                Edit::Leave(to) => {
                    destination =
                        self.frame().parts.as_ref().map(|parts| to.order(parts, line).then(&[0]))
                }
                _ => is_deleted = true,
            }
        }
        if is_deleted || destination.is_some() {
            self.frame().held.clear();
            self.frame().seam.cut();
        } else {
            self.frame().seam.markup();
            self.release_held()?;
            self.separate(kind)?;
        }
        if kind != NodeKind::Comment {
            self.frame().text = TextFate::Kept;
        }
        let outer_part = destination.map(|part| self.out.switch_to(part)).transpose()?;
        if let Some((value, line)) = &replacement {
            self.write_node(kind, value, *line, None)?;
        }
        Ok(ChildFate { place, is_kept: !is_deleted && replacement.is_none(), outer_part })
    }

    /// Applies the edits that stand between the old children, up to `limit`.
    fn apply_edits_before(&mut self, limit: EditPlace) -> Rewritten {
        loop {
            let next = self.next_edit()?.filter(|(place, _)| *place < limit);
            if next.map_or(limit, |(place, _)| place).slot >= GapSlot::END
                || next.is_none() && limit.gap == u64::MAX
            {
                self.write_deferred_text()?;
            }
            let Some((place, line)) = next else { return Ok(()) };
            let edit = self.take_edit()?;
            let is_deferred = matches!(self.frame().text, TextFate::Deferred(_));
            match Edit::unpack(&edit) {
                Edit::Defer(text) => self.frame().text = TextFate::Deferred(text.to_vec()),
                Edit::Replace(text) if is_deferred => {
                    self.frame().text = TextFate::Deferred(text.to_vec())
                }
                Edit::Replace(text) => self.frame().text = TextFate::Replaced(text.to_vec()),
                Edit::Delete => self.frame().text = TextFate::Dropped,
                Edit::Insert(kind, value) => {
                    self.lead_new_child(kind)?;
                    let inside = place.order(&self.frame().order, line);
                    self.write_node(kind, value, line, Some(inside))?;
                }
                Edit::Arrive => {
                    self.lead_new_child(NodeKind::Element)?;
                    let after = self
                        .frame()
                        .parts
                        .as_ref()
                        .map(|parts| place.order(parts, line).then(&[1]));
                    after.map(|part| self.out.switch_to(part)).transpose()?;
                }
                Edit::Enter(_) | Edit::Attribute { .. } | Edit::Leave(_) => {
                    unreachable!("these stand at a tag")
                }
            }
        }
    }
}

/// What the edits do to an old child from outside.
struct ChildFate {
    place: EditPlace,
    is_kept: bool,
    /// If the child moves, the part of the output that goes on after it.
    outer_part: Option<Dewey>,
}

impl Frame {
    fn is_indented(&self) -> bool {
        !self.content.is_mixed && !self.content.drops_indentation
    }
}
