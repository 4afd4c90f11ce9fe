//! From tags and text to nodes.
//!
//! The open elements' content so far lies nested in one buffer, which [`storing`] keeps short.

mod folding;
mod leaves;
mod notes;
mod storing;
mod tags;

use std::sync::Arc;

use slicesort_common::{human_size, truncate_and_release};
use slicesort_xml::{
    Chunk, ContentSpacing, Kind, Limits, Spacing, Tag, Visitor, collapse_space, is_space,
    push_aside_text,
};
use storing::StoredChildren;
use tags::Mention;

use super::digest::Digester;
use super::levels::{LevelSummary, Levels};
use super::node::{
    self, ELEMENT_HEADER_BYTES, Ending, Flags, IGNORED_COMMENT, Name, Node, NodeKind, Role,
    TEXT_HEADER_BYTES,
};
use super::reading::Reading;
use super::surroundings::Surroundings;
use super::{Layout, PieceKind, TokenError};

pub(super) type BuildResult = Result<(), TokenError>;

/// Turns tokens into nodes, and stores the children of large elements in their levels.
pub(super) struct NodeBuilder {
    pub reading: Arc<Reading>,
    pub around: Surroundings,
    /// The finished nodes, and the content so far of the open elements that are inline.
    pub out: Vec<u8>,
    open: Vec<OpenNode>,
    /// How many of the open elements are stored. They are the outermost.
    stored: usize,
    /// Where the text that is still being read starts. It is the last node in `out`.
    text: Option<usize>,
    /// The packed tags of the open elements.
    tags: Vec<u8>,
    /// The prefixes that the values of the open elements mention.
    mentioned: Vec<Mention>,
    pub levels: Option<Levels>,
    inline_bytes: usize,
    max_text_bytes: usize,
    max_tag_bytes: usize,
    /// The line of the text whose entities are being expanded.
    line: u64,
    pub height: usize,
    pub summary: LevelSummary,
    attribute_offsets: Vec<u32>,
    pub layout: Layout,
    notes: notes::LayoutNotes,
}

/// An element whose node is not finished.
#[derive(Default)]
struct OpenNode {
    /// Where the element's node starts in the builder's `out`, unless it is stored.
    start: usize,
    first_tag_byte: usize,
    first_mentioned: usize,
    first_note_byte: usize,
    flags: Flags,
    rule: Option<usize>,
    /// The line of the start tag, if the element has a rule.
    line: u64,
    spacing: ContentSpacing,
    /// All the element's text is known to be indentation, and is not read.
    skips_text: bool,
    /// The chunk has carriage returns, and all the element's text is known to be indentation.
    is_indented: bool,
    stored: Option<Box<StoredChildren>>,
}

impl NodeBuilder {
    /// A builder that starts at `around`. Without `levels`, it refuses subtrees above
    /// `inline_bytes`.
    pub fn new(
        reading: Arc<Reading>,
        around: Surroundings,
        layout: Layout,
        levels: Option<Levels>,
        inline_bytes: usize,
    ) -> Self {
        let limits = Limits::for_memory(reading.scratch.budget().limit_bytes());
        Self {
            max_text_bytes: layout.max_text_bytes(&limits),
            max_tag_bytes: layout.max_tag_bytes(&limits),
            reading,
            around,
            out: Vec::new(),
            open: Vec::new(),
            stored: 0,
            text: None,
            tags: Vec::new(),
            mentioned: Vec::new(),
            levels,
            inline_bytes,
            line: 1,
            height: 0,
            summary: LevelSummary::default(),
            attribute_offsets: Vec::new(),
            layout,
            notes: notes::LayoutNotes::default(),
        }
    }

    pub fn open_document(&mut self) {
        Name::default().pack(&mut self.tags);
        self.out.resize(ELEMENT_HEADER_BYTES, 0);
        let skips_text = self.layout == Layout::Dropped;
        self.open.push(OpenNode { flags: Flags::ORDERED, skips_text, ..OpenNode::default() });
        if !skips_text {
            self.notes.start_document();
        }
    }

    #[inline(always)]
    pub fn token(
        &mut self,
        chunk: &Chunk,
        token: usize,
        line_at: &mut impl FnMut(usize) -> u64,
    ) -> BuildResult {
        if self.layout == Layout::Verbatim {
            return self.verbatim_token(chunk, token, line_at);
        }
        self.read_token(chunk, token, line_at)
    }

    #[inline(always)]
    fn read_token(
        &mut self,
        chunk: &Chunk,
        token: usize,
        line_at: &mut impl FnMut(usize) -> u64,
    ) -> BuildResult {
        let tape = chunk.tape();
        match tape.kind(token) {
            kind @ (Kind::Start | Kind::Empty) => {
                self.open(&chunk.tag(token))?;
                let element = self.open.last_mut().expect("it was just opened");
                if element.rule.is_some() {
                    element.line = line_at(tape.range(token).start);
                }
                if kind == Kind::Empty {
                    return self.close();
                }
                let is_indented = !element.flags.has(Flags::MIXED)
                    && (self.layout != Layout::Verbatim || tape.has_returns())
                    && is_plainly_indented(chunk, token, self.layout);
                match self.layout {
                    // The root's gaps keep their notes, which tell the document's line end.
                    Layout::Verbatim => {
                        element.is_indented = is_indented && self.around.scopes.depth() > 1
                    }
                    _ => element.skips_text = is_indented,
                }
                Ok(())
            }
            Kind::End => self.close(),
            Kind::Space if self.skips_text() => Ok(()),
            Kind::Space | Kind::Text | Kind::CData => {
                if tape.has_reference(token) {
                    self.line = line_at(tape.range(token).start);
                }
                chunk.read_text(token, self)
            }
            kind @ (Kind::Comment | Kind::Instruction) => self.aside(kind, tape.bytes(token)),
            Kind::Prolog if self.layout == Layout::Portable => {
                self.note_piece(PieceKind::Prolog, tape.bytes(token))
            }
            Kind::Prolog => Ok(()),
        }
    }

    /// Takes a child element that has been built elsewhere, or the plain white space after one.
    #[inline]
    pub fn take(&mut self, node: Node) -> BuildResult {
        if !node.is_element() {
            return if self.skips_text() { Ok(()) } else { self.text(node.text()) };
        }
        self.begin_element()?;
        self.open.last_mut().expect("the document is open").flags.inherit(node.flags());
        self.add(node)
    }

    /// Forgets the open elements, whose first node starts at `start`.
    pub fn abandon(&mut self, start: usize) {
        for _ in self.open.drain(..) {
            self.around.leave(&self.reading);
        }
        self.out.truncate(start);
        self.tags.clear();
        self.mentioned.clear();
        self.notes = notes::LayoutNotes::default();
        self.text = None;
    }

    pub fn memory_bytes(&self) -> usize {
        let open = self.open.len() * (size_of::<OpenNode>() + size_of::<StoredChildren>());
        let levels = self.levels.as_ref().map_or(0, Levels::memory_bytes);
        let buffers = self.out.len() + self.tags.len() + self.notes.memory_bytes();
        buffers + open + levels + self.around.memory_bytes()
    }

    #[inline(always)]
    fn skips_text(&self) -> bool {
        self.open.last().is_some_and(|open| open.skips_text)
    }

    #[inline(always)]
    fn begin_element(&mut self) -> BuildResult {
        self.end_gap(false)?;
        if let Some(parent) = self.open.last_mut() {
            parent.flags.set(Flags::MIXED, parent.spacing.is_gap_text(true));
            parent.flags.set(Flags::HAS_MARKUP | Flags::HAS_DIGEST, true);
            parent.spacing.add_element();
        }
        Ok(())
    }

    #[inline(always)]
    fn end_text(&mut self, is_closing: bool) -> BuildResult {
        let Some(start) = self.text.take() else { return Ok(()) };
        self.notes.noted_text_bytes = 0;
        let element = self.open.last_mut().expect("text is inside an element");
        let mut spacing = Spacing::of_text(&self.out[start + TEXT_HEADER_BYTES..]);
        if self.reading.comparison.ignores_space && !element.flags.has(Flags::PRESERVES_SPACE) {
            let has_neighbours = [element.spacing.has_element(), !is_closing];
            let text =
                with_single_spaces(&self.out.split_off(start + TEXT_HEADER_BYTES), has_neighbours);
            if text.is_empty() {
                self.out.truncate(start);
                return Ok(());
            }
            self.out.extend(text);
            spacing = spacing.max(Spacing::LineBreak);
        }
        let text = &self.out[start + TEXT_HEADER_BYTES..];
        element.spacing.add_text(spacing);
        if spacing == Spacing::Words {
            element.flags.set(Flags::MIXED, true);
            element.mention(text, Role::Binding, &self.around.namespaces, &mut self.mentioned);
        }
        node::finish_text(NodeKind::Text as u8, &mut self.out[start..]);
        self.finish_child(start)
    }

    /// Ends the innermost element, or the document.
    #[inline(always)]
    pub fn finish_element(&mut self) -> BuildResult {
        self.end_gap(false)?;
        let mut element = self.open.pop().expect("the linker has matched the tags");
        element.flags.set(Flags::MIXED, element.spacing.is_mixed());
        element.flags.set(Flags::ORDERED, element.flags.has(Flags::MIXED));
        if self.mentioned.len() > element.first_mentioned {
            self.pack_bindings(element.first_mentioned);
        }
        let (key, tag) = (&self.reading.key, &self.tags[element.first_tag_byte..]);
        let (mut flags, mut start) = (element.flags, element.start);
        let summary = match element.stored {
            Some(mut stored) => {
                flags.set(Flags::STORED | Flags::HAS_DIGEST, true);
                (self.stored, start) = (self.stored - 1, 0);
                self.out.resize(ELEMENT_HEADER_BYTES, 0);
                stored.range.pack(&mut self.out);
                Some(stored.digesters[usize::from(flags.has(Flags::MIXED))].finish(flags, tag))
            }
            None => flags.has(Flags::HAS_DIGEST).then(|| {
                let mut digester = Digester::new(key);
                for child in Node::all_in(&self.out[start + ELEMENT_HEADER_BYTES..]) {
                    digester.add(flags, child, || self.reading.digest(child));
                }
                digester.finish(flags, tag)
            }),
        };
        let note = &self.notes.of_elements[element.first_note_byte..];
        let heads_unit = element.rule.is_some_and(|rule| self.reading.rules().heads_unit(rule));
        Ending { flags, rule: element.rule, heads_unit, line: element.line, summary, note, tag }
            .write(start, &mut self.out);
        if !note.is_empty() {
            truncate_and_release(&mut self.notes.of_elements, element.first_note_byte);
        }
        if let Some(parent) = self.open.last_mut() {
            flags.set(Flags::HAS_RULE, element.rule.is_some());
            parent.flags.inherit(flags);
        }
        truncate_and_release(&mut self.tags, element.first_tag_byte);
        self.finish_child(start)
    }

    #[cold]
    fn too_long(&self, what: &str, max_bytes: usize) -> TokenError {
        TokenError::Message(match self.layout {
            Layout::Dropped => {
                Limits::for_memory(self.reading.scratch.budget().limit_bytes()).too_long(what)
            }
            _ => format!(
                "{what} is longer than {}, the most that a merge or an archive takes with this memory; raise --memory",
                human_size(max_bytes as u64)
            ),
        })
    }
}

impl Visitor for NodeBuilder {
    type Error = TokenError;

    #[inline(always)]
    fn text(&mut self, text: &[u8]) -> BuildResult {
        if text.is_empty() {
            return Ok(());
        }
        let start = *self.text.get_or_insert_with(|| {
            self.out.extend_from_slice(&[0; TEXT_HEADER_BYTES]);
            self.out.len() - TEXT_HEADER_BYTES
        });
        let length = self.out.len() - start - TEXT_HEADER_BYTES + text.len();
        if length > self.inline_bytes {
            self.levels.as_ref().ok_or(TokenError::TooLarge)?;
            if length > self.max_text_bytes {
                return Err(self.too_long("the text that this is a part of", self.max_text_bytes));
            }
        }
        self.out.extend_from_slice(text);
        Ok(())
    }

    #[inline(always)]
    fn open(&mut self, tag: &Tag) -> BuildResult {
        if tag.rest().len() > self.max_tag_bytes {
            return Err(self.too_long("this tag", self.max_tag_bytes));
        }
        self.begin_element()?;
        let (flags, rule) = self.around.enter(&self.reading, tag)?;
        let name = Name::in_scope(&self.around.namespaces, tag.name(), false);
        let mut element = OpenNode {
            start: self.out.len(),
            first_tag_byte: self.tags.len(),
            first_mentioned: self.mentioned.len(),
            first_note_byte: self.notes.of_elements.len(),
            flags,
            rule,
            line: self.line,
            ..OpenNode::default()
        };
        element.flags.set(Flags::SPELLED, !name.prefix.is_empty());
        name.pack(&mut self.tags);
        let packed =
            if tag.may_have_attribute() { self.pack_attributes(tag, &mut element) } else { Ok(()) };
        self.out.extend_from_slice(&[0; ELEMENT_HEADER_BYTES]);
        self.open.push(element);
        self.height = self.height.max(self.open.len());
        if self.layout != Layout::Dropped {
            self.note_start_tag(tag);
        }
        packed.and_then(|()| self.keep_within_bounds())
    }

    #[inline(always)]
    fn close(&mut self) -> BuildResult {
        // The element's last text is read with its prefixes still in scope.
        self.end_gap(true)?;
        self.around.leave(&self.reading);
        self.finish_element()
    }

    fn aside(&mut self, kind: Kind, markup: &[u8]) -> BuildResult {
        if self.layout != Layout::Dropped {
            self.note_aside(kind, markup)?;
        }
        let mut node = vec![0; TEXT_HEADER_BYTES];
        let kind = if kind == Kind::Comment {
            push_aside_text(markup, &mut node);
            let mut text_bytes =
                self.text.map_or(0, |start| self.out.len() - start - TEXT_HEADER_BYTES);
            if self.reading.comparison.ignores_space {
                let words = collapse_space(&node.split_off(TEXT_HEADER_BYTES));
                node.extend([b" ", &words[..], b" "].concat());
                text_bytes = 0;
            }
            node.extend_from_slice(&(text_bytes as u32).to_le_bytes());
            if self.reading.comparison.counts_comments {
                NodeKind::Comment as u8
            } else {
                IGNORED_COMMENT
            }
        } else {
            self.end_text(false)?;
            push_aside_text(markup, &mut node);
            NodeKind::Instruction as u8
        };
        node::finish_text(kind, &mut node);
        let parent = self.open.last_mut().expect("the document is open");
        parent.flags.set(Flags::HAS_DIGEST, true);
        parent.flags.set(Flags::HAS_MARKUP, kind != IGNORED_COMMENT);
        parent.flags.set(Flags::HAS_UNDIGESTED, kind == IGNORED_COMMENT);
        self.add(Node::first_in(&node))
    }
}

/// `text` with one space for each run of white space. At either end that stays only beside an element.
fn with_single_spaces(text: &[u8], has_neighbours: [bool; 2]) -> Vec<u8> {
    let (words, ends) = (collapse_space(text), [text.first(), text.last()]);
    let [before, after] =
        [0, 1].map(|end| has_neighbours[end] && ends[end].is_some_and(|byte| is_space(*byte)));
    match words.is_empty() {
        true => b" ".repeat(usize::from(before && after)),
        false => [&b" "[..usize::from(before)], &words, &b" "[..usize::from(after)]].concat(),
    }
}

/// Whether the element at `token` ends in this chunk, and all its text starts a new, empty line.
#[inline(always)]
fn is_plainly_indented(chunk: &Chunk, mut token: usize, layout: Layout) -> bool {
    let tape = chunk.tape();
    let Some(closer) = tape.closer(token) else { return false };
    token += 1;
    while token < closer {
        match tape.kind(token) {
            Kind::Start => token = tape.closer(token).unwrap_or(closer),
            Kind::Space if !matches!(tape.bytes(token)[0], b'\n' | b'\r') => return false,
            Kind::Text | Kind::CData => return false,
            // The line breaks tell which element a comment belongs to.
            Kind::Comment if layout != Layout::Dropped => return false,
            _ => {}
        }
        token += 1;
    }
    true
}
