//! Noting a document's [layout](crate::tree::layout) while its nodes are built.

use slicesort_common::packing::{push_bytes, push_number};
use slicesort_common::truncate_and_release;
use slicesort_xml::{Chunk, Kind, Tag, Visitor};

use super::{BuildResult, NodeBuilder};
use crate::tree::node::{self, Flags, NOTE, Node, NodeKind, TEXT_HEADER_BYTES};
use crate::tree::{Layout, Piece, PieceKind, TokenError};

/// The notes that are being gathered for the open elements and the current gap.
#[derive(Default)]
pub(super) struct LayoutNotes {
    /// The notes of the open elements, one after the other.
    pub of_elements: Vec<u8>,
    /// The pieces of the current gap, unless it is plain so far.
    gap: Vec<u8>,
    /// A buffer for the node of a note.
    node: Vec<u8>,
    /// How much of the unfinished text the pieces stand for.
    pub noted_text_bytes: usize,
    /// The source of the current token, if it has a character in a rare spelling.
    respelled: Option<Vec<u8>>,
    /// An entity that holds markup is being read, so no text is as it was written.
    is_expanding: bool,
}

impl LayoutNotes {
    /// Starts the first gap with a prolog, so that a comment at the very start trails no tag.
    pub fn start_document(&mut self) {
        Piece { kind: PieceKind::Prolog, bytes: &[] }.pack(&mut self.gap);
    }

    pub fn memory_bytes(&self) -> usize {
        self.of_elements.len() + self.gap.len()
    }
}

impl NodeBuilder {
    /// Reads a token, and notes whatever its node would not tell of its bytes.
    #[inline(always)]
    pub(super) fn verbatim_token(
        &mut self,
        chunk: &Chunk,
        token: usize,
        line_at: &mut impl FnMut(usize) -> u64,
    ) -> BuildResult {
        let (tape, marked) = (chunk.tape(), chunk.tape().range(token));
        let marked = (!chunk.is_verbatim(marked.clone())).then(|| chunk.for_output(marked));
        let source = marked.as_deref().unwrap_or(tape.bytes(token));
        match tape.kind(token) {
            // Kept with its carriage returns, so that the gap needs no note.
            Kind::Space
                if self.open.last().is_some_and(|parent| parent.is_indented)
                    && source.len() <= self.inline_bytes
                    && tape.is_tag(token - 1)
                    && tape.is_tag(token + 1)
                    && self.stored < self.open.len() =>
            {
                node::push_text(NodeKind::Text as u8, source, &mut self.out);
                return self.keep_within_bounds();
            }
            kind @ (Kind::Space | Kind::Text | Kind::CData) => {
                let is_plain = kind != Kind::CData
                    && marked.is_none()
                    && !tape.has_reference(token)
                    && !(tape.has_returns() && source.contains(&b'\r'));
                if is_plain && self.notes.gap.is_empty() && self.text.is_none() {
                    return self.text(source);
                }
                if tape.has_reference(token) && !chunk.read_characters(token, |_| {})? {
                    self.note_piece(PieceKind::Verbatim, &[])?;
                    self.notes.is_expanding = true;
                    self.read_token(chunk, token, line_at)?;
                    self.note_piece(PieceKind::Verbatim, &[])?;
                    self.notes.is_expanding = false;
                    return Ok(());
                }
                self.note_piece(PieceKind::Verbatim, source)?;
                self.read_token(chunk, token, line_at)?;
                self.notes.noted_text_bytes = self.unfinished_text().len();
                return Ok(());
            }
            Kind::End if source.len() > "</>".len() + tape.name(token).len() => {
                self.end_gap(false)?;
                let first = self.open.last().expect("the tags match").first_note_byte;
                if self.notes.of_elements.len() == first {
                    self.notes.of_elements.extend([0, 0]);
                }
                self.notes.of_elements.extend_from_slice(source);
            }
            Kind::End => {}
            Kind::Prolog => self.note_piece(PieceKind::Prolog, source)?,
            _ => self.notes.respelled = marked.map(Vec::from),
        }
        self.read_token(chunk, token, line_at)
    }

    /// Notes the declarations and the spelling of the element that has just been opened.
    #[inline(always)]
    pub(super) fn note_start_tag(&mut self, tag: &Tag) {
        let declared = self.around.namespaces.own_declarations();
        let is_verbatim = self.layout == Layout::Verbatim;
        let element = self.open.last_mut().expect("it was just opened");
        element.flags.set(Flags::EMPTY_TAG, is_verbatim && tag.is_empty());
        let is_plain = matches!(tag.rest(), b">" | b"/>") && self.notes.respelled.is_none();
        if declared.len() == 0 && (is_plain || !is_verbatim) {
            return;
        }
        let (mut declarations, note) = (Vec::new(), &mut self.notes.of_elements);
        for (prefix, uri) in declared {
            push_bytes(prefix, &mut declarations);
            push_number(uri.0, &mut declarations);
        }
        push_bytes(&declarations, note);
        let parts: [&[u8]; 3] = match &self.notes.respelled.take() {
            Some(source) => return push_bytes(source, note),
            None if is_verbatim => [b"<", tag.name(), tag.rest()],
            None => Default::default(),
        };
        push_number(parts.iter().map(|part| part.len() as u64).sum(), note);
        parts.iter().for_each(|part| note.extend_from_slice(part));
    }

    pub(super) fn note_aside(&mut self, kind: Kind, markup: &[u8]) -> BuildResult {
        let kind = if kind == Kind::Comment { PieceKind::Comment } else { PieceKind::Instruction };
        let respelled = self.notes.respelled.take();
        self.note_piece(kind, respelled.as_deref().unwrap_or(markup))
    }

    /// Adds a piece to the gap, after one for any text that has none yet. An empty text is never
    /// read, but makes the gap a noted one.
    pub(super) fn note_piece(&mut self, kind: PieceKind, bytes: &[u8]) -> BuildResult {
        let mut gap = std::mem::take(&mut self.notes.gap);
        let (text, is_plain) = (self.unfinished_text(), gap.is_empty());
        if let unnoted @ [_, ..] = &text[self.notes.noted_text_bytes..] {
            let is_verbatim =
                is_plain && self.layout == Layout::Verbatim && !self.notes.is_expanding;
            let kind = if is_verbatim { PieceKind::Verbatim } else { PieceKind::Text };
            Piece { kind, bytes: unnoted }.pack(&mut gap);
        }
        Piece { kind, bytes }.pack(&mut gap);
        (self.notes.noted_text_bytes, self.notes.gap) = (text.len(), gap);
        if self.notes.gap.len() > self.inline_bytes {
            self.levels.as_ref().ok_or(TokenError::TooLarge)?;
        }
        if self.notes.gap.len() > self.max_text_bytes {
            return Err(self.too_long("what stands between two tags here", self.max_text_bytes));
        }
        Ok(())
    }

    /// Ends the gap, and its text.
    #[inline(always)]
    pub(super) fn end_gap(&mut self, is_closing: bool) -> BuildResult {
        if !self.notes.gap.is_empty() || self.notes.is_expanding && self.text.is_some() {
            self.add_gap_note()?;
        }
        self.end_text(is_closing)
    }

    fn add_gap_note(&mut self) -> BuildResult {
        self.note_piece(PieceKind::Verbatim, &[])?;
        let gap = std::mem::take(&mut self.notes.gap);
        let added = self.add_note(&gap);
        self.notes.gap = gap;
        truncate_and_release(&mut self.notes.gap, 0);
        added
    }

    /// Adds a note among the children of the innermost element, ahead of any unfinished text.
    pub fn add_note(&mut self, note: &[u8]) -> BuildResult {
        let mut node = std::mem::take(&mut self.notes.node);
        node::push_text(NOTE, note, &mut node);
        self.open.last_mut().expect("the document is open").flags.set(Flags::HAS_DIGEST, true);
        let added = self.add(Node::first_in(&node));
        truncate_and_release(&mut node, 0);
        self.notes.node = node;
        added
    }

    /// Puts `note` on the element that has just been opened. An ignored one is left out of digests.
    pub fn note_element(&mut self, note: &[u8], is_ignored: bool) {
        self.notes.of_elements.extend_from_slice(note);
        self.open.last_mut().expect("it was just opened").flags.set(Flags::IGNORED, is_ignored);
    }

    fn unfinished_text(&self) -> &[u8] {
        self.text.map_or(&[], |start| &self.out[start + TEXT_HEADER_BYTES..])
    }
}
