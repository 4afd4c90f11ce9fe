//! How a document was written, for the jobs that write it again.
//!
//! A **gap** is all that stands between two tags, as a list of **pieces**. Most gaps are one run of
//! plain text, which its node tells in full. Any other gap has a note that lists its pieces.

use datafusion_common::Result;
use slicesort_common::packing::{Packed, push_bytes};
use slicesort_engine::external::Driver;
use slicesort_xml::{Gap, Kind, Limits, push_aside_text};

use super::{Flags, Node, NodeKind, Tree, Uri};

/// How much a tree keeps beyond what the document means.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Layout {
    /// Nothing but the meaning.
    Dropped,
    /// What can be written into any document: where comments stand, and the declared prefixes.
    Portable,
    /// Every byte, except that an entity which holds markup is expanded.
    Verbatim,
}

// With a layout, a value is held as written and as meant, for each side, and is copied on its way
// through the sorts: a text up to 14 times, and a tag up to 22. So the limits are lower.
impl Layout {
    pub(super) fn max_text_bytes(self, limits: &Limits) -> usize {
        limits.max_token_bytes / if self == Self::Dropped { 1 } else { 4 }
    }

    pub(super) fn max_tag_bytes(self, limits: &Limits) -> usize {
        if self == Self::Dropped { usize::MAX } else { limits.max_token_bytes / 8 }
    }
}

/// What a piece of a gap is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PieceKind {
    /// Characters, which are still to be escaped.
    Text,
    /// Text as it was written.
    Verbatim,
    /// A comment, with its delimiters.
    Comment,
    /// A processing instruction, with its delimiters.
    Instruction,
    /// The declaration or the DOCTYPE.
    Prolog,
}

/// One text, comment or instruction of a gap.
#[derive(Clone, Copy)]
pub struct Piece<'a> {
    /// What the piece is.
    pub kind: PieceKind,
    /// The piece's characters, with the delimiters of any markup.
    pub bytes: &'a [u8],
}

impl<'a> Piece<'a> {
    /// Whether the piece is text, escaped or not.
    pub fn is_text(self) -> bool {
        matches!(self.kind, PieceKind::Text | PieceKind::Verbatim)
    }

    /// Whether the piece is a comment or an instruction.
    pub(crate) fn is_aside(self) -> bool {
        matches!(self.kind, PieceKind::Comment | PieceKind::Instruction)
    }

    /// The text of a comment or an instruction, as its node has it.
    pub fn aside_text(self) -> Vec<u8> {
        let mut text = Vec::with_capacity(self.bytes.len());
        push_aside_text(self.bytes, &mut text);
        text
    }

    /// Appends the piece in the form that a gap's note has.
    #[inline]
    pub fn pack(self, out: &mut Vec<u8>) {
        out.push(self.kind as u8);
        push_bytes(self.bytes, out);
    }

    /// Reads a piece that [`Self::pack`] has written.
    #[inline]
    pub fn unpack(packed: &mut Packed<'a>) -> Self {
        use PieceKind::*;
        let kind = [Text, Verbatim, Comment, Instruction, Prolog][usize::from(packed.byte())];
        Self { kind, bytes: packed.bytes() }
    }
}

/// An iterator over the pieces of one gap. It leaves out empty texts.
#[derive(Clone, Copy, Default)]
pub struct Pieces<'a>(&'a [u8]);

impl<'a> Iterator for Pieces<'a> {
    type Item = Piece<'a>;

    #[inline]
    fn next(&mut self) -> Option<Piece<'a>> {
        let mut packed = Packed(self.0);
        while !packed.0.is_empty() {
            let piece = Piece::unpack(&mut packed);
            self.0 = packed.0;
            if !(piece.bytes.is_empty() && piece.is_text()) {
                return Some(piece);
            }
        }
        None
    }
}

impl<'a> Pieces<'a> {
    /// The pieces that the `note` of a gap lists.
    pub(crate) fn of_note(note: Node<'a>) -> Self {
        Self(note.text())
    }

    /// Splits the gap into what stays with the tag before it and what moves with the element after
    /// it, [as a sort does](slicesort_xml::Gap).
    #[inline]
    pub fn trailer_and_lead(self) -> (Self, Self) {
        // Most gaps are one short text.
        if self
            .0
            .get(1)
            .is_none_or(|length| *length < 0x80 && usize::from(*length) + 2 == self.0.len())
        {
            return (Self::default(), self);
        }
        let (mut gap, mut rest) = (Gap::default(), self);
        while !gap.is_settled(false)
            && let Some(piece) = rest.next()
        {
            let kind = match piece.kind {
                PieceKind::Text | PieceKind::Verbatim => Kind::Text,
                PieceKind::Comment => Kind::Comment,
                PieceKind::Instruction | PieceKind::Prolog => Kind::Instruction,
            };
            gap.push(kind, piece.bytes, self.0.len() - rest.0.len());
        }
        let (trailer, lead) = self.0.split_at(gap.kept_end(false).unwrap_or(0));
        (Self(trailer), Self(lead))
    }
}

impl Tree {
    /// Visits each gap of `parent` with the element after it, and then the last gap alone.
    #[inline]
    pub fn for_each_gap(
        &self,
        parent: Node,
        visit: impl FnMut(Pieces, Option<Node>) -> Result<()>,
    ) -> Result<()> {
        self.take_gaps(parent, None, visit)
    }

    /// Like [`Self::for_each_gap`]. With a `last_reader`, children that have a level to
    /// themselves are freed as they are read.
    #[inline]
    pub(crate) fn take_gaps(
        &self,
        parent: Node,
        last_reader: Option<&Driver>,
        mut visit: impl FnMut(Pieces, Option<Node>) -> Result<()>,
    ) -> Result<()> {
        let (mut gap, mut is_noted) = (Vec::with_capacity(64), false);
        let mut take = |node: Node| {
            match node.kind() {
                NodeKind::Element => {
                    visit(Pieces(&gap), Some(node))?;
                    gap.clear();
                    is_noted = false;
                }
                NodeKind::Text if node.is_note() => {
                    node.text().clone_into(&mut gap);
                    is_noted = true;
                }
                NodeKind::Text if !is_noted => self.plain_piece(node.text()).pack(&mut gap),
                _ => {}
            }
            Ok(true)
        };
        match last_reader.and_then(|driver| Some((driver, self.own_level(parent)?))) {
            Some((driver, level)) => {
                for block in self.block_cache.drain(level, driver)? {
                    Node::all_in(&block?).try_for_each(|node| take(node).map(drop))?;
                }
            }
            None => self.while_nodes(parent, take)?,
        }
        visit(Pieces(&gap), None)
    }

    /// The document's DOCTYPE as it is written, if it has one and the layout keeps it.
    pub fn doctype(&self) -> Result<Option<Vec<u8>>> {
        let mut doctype = None;
        self.for_each_gap(self.document(), |mut gap, _| {
            let found =
                gap.find(|piece| piece.kind == PieceKind::Prolog && piece.bytes.starts_with(b"<!"));
            doctype = doctype.take().or(found.map(|piece| piece.bytes.to_vec()));
            Ok(())
        })?;
        Ok(doctype)
    }

    /// The piece of a gap that has no note.
    #[inline]
    pub(crate) fn plain_piece<'a>(&self, bytes: &'a [u8]) -> Piece<'a> {
        let is_verbatim = self.layout == Layout::Verbatim;
        Piece { kind: if is_verbatim { PieceKind::Verbatim } else { PieceKind::Text }, bytes }
    }
}

/// How an element's tags were written, as far as the tree's [`Layout`] keeps that.
#[derive(Default)]
pub struct Spelling<'a> {
    declarations: &'a [u8],
    /// The start tag as written. It is empty if that is just the name in brackets.
    pub start_tag: &'a [u8],
    /// The end tag as written. It is empty if that is just the name in brackets.
    pub end_tag: &'a [u8],
}

impl<'a> Spelling<'a> {
    /// Reads the note of `element`.
    #[inline]
    pub fn of(element: Node<'a>) -> Self {
        let mut note = Packed(element.note());
        if note.0.is_empty() {
            return Self::default();
        }
        Self { declarations: note.bytes(), start_tag: note.bytes(), end_tag: note.0 }
    }

    /// Each prefix that the element declares, with its namespace.
    pub fn declarations(&self) -> impl Iterator<Item = (&'a [u8], Uri)> + use<'a> {
        let mut packed = Packed(self.declarations);
        std::iter::from_fn(move || {
            (!packed.0.is_empty()).then(|| (packed.bytes(), Uri(packed.number())))
        })
    }
}

/// Appends an inline element of a verbatim tree as it was written. Appends nothing and returns false if
/// an entity with markup has been expanded in it, so that some text is still to be escaped.
pub(crate) fn copy_verbatim(element: Node, out: &mut Vec<u8>) -> bool {
    let start = out.len();
    let is_copied = push_verbatim(element, out).is_some();
    out.truncate(if is_copied { out.len() } else { start });
    is_copied
}

fn push_verbatim(element: Node, out: &mut Vec<u8>) -> Option<()> {
    let (Spelling { start_tag, end_tag, .. }, name) = (Spelling::of(element), element.name());
    let is_empty = element.has(Flags::EMPTY_TAG);
    if start_tag.is_empty() {
        out.push(b'<');
        name.write(out);
        out.extend(is_empty.then_some(b'/'));
        out.push(b'>');
    } else {
        out.extend_from_slice(start_tag);
    }
    let (mut gap_start, mut is_noted) = (out.len(), false);
    for node in element.inline_children() {
        match node.kind() {
            NodeKind::Element => {
                push_verbatim(node, out)?;
                (gap_start, is_noted) = (out.len(), false);
            }
            NodeKind::Text if node.is_note() => {
                // A note has the whole gap, also the text that an instruction has ended before it.
                out.truncate(gap_start);
                for piece in Pieces::of_note(node) {
                    (piece.kind != PieceKind::Text).then(|| out.extend_from_slice(piece.bytes))?;
                }
                is_noted = true;
            }
            NodeKind::Text if !is_noted => out.extend_from_slice(node.text()),
            _ => {}
        }
    }
    if !end_tag.is_empty() {
        out.extend_from_slice(end_tag);
    } else if !is_empty {
        out.extend_from_slice(b"</");
        name.write(out);
        out.push(b'>');
    }
    Some(())
}
