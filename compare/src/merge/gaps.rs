//! What is written between the children of a merged element.
//!
//! One side may be the **layout side**, whose text and white space are written. Its white space is
//! held back until it is known whether the thing after it stays. All that comes from other sides
//! stands after the **margin**: the line break and indentation of the layout side's children.

use std::mem;

use datafusion_common::Result;
use slicesort_xml::{ContentSpacing, Newline, Spacing, TextSeam, XmlWriter};

use super::plan::Plan;
use super::walk::Pen;
use super::{Merger, Part};
use crate::tree::{Flags, Piece, PieceKind, Pieces};

pub(super) struct Gaps<'m, 'd> {
    merger: &'m Merger<'d>,
    layout_side: Option<usize>,
    /// The layout side has children, and so shows what stands before the end tag.
    has_own_ending: bool,
    has_margin: bool,
    is_document: bool,
    /// Nothing is held back, and no white space is added.
    is_literal: bool,
    /// The layout side's white space, until it is known whether the thing after it stays.
    held: Vec<u8>,
    /// The white space that has been written, which must not turn into text.
    spacing: ContentSpacing,
    has_content: bool,
    /// More than the layout side's own comments has been written.
    has_addition: bool,
    seam: TextSeam,
}

impl<'m, 'd> Gaps<'m, 'd> {
    #[inline]
    pub fn new(
        merger: &'m Merger<'d>,
        parts: &[Part],
        plan: &Plan,
        layout_side: Option<usize>,
    ) -> Self {
        let has = |flags, side: Option<usize>| {
            parts
                .iter()
                .any(|part| side.is_none_or(|side| side == part.side) && part.node.has(flags))
        };
        Self {
            merger,
            layout_side,
            has_own_ending: layout_side.is_some() && has(Flags::HAS_MARKUP, layout_side),
            has_margin: !plan.is_mixed && !has(Flags::PRESERVES_SPACE, None),
            is_document: plan.is_document,
            is_literal: false,
            held: Vec::new(),
            spacing: ContentSpacing::default(),
            has_content: false,
            has_addition: false,
            seam: TextSeam::default(),
        }
    }

    /// Gives the pen the children's margin: the `known` one, or else one step further in.
    #[inline]
    pub fn start(&mut self, known: Option<Vec<u8>>, is_literal: bool, pen: &mut Pen) {
        self.is_literal = is_literal;
        if !self.has_margin || is_literal {
            pen.writer.xml.stop_indenting();
        } else if let Some(known) = known.filter(|_| !self.is_document) {
            pen.writer.xml.set_margin(&known);
        }
    }

    pub fn is_layout_side(&self, side: usize) -> bool {
        self.layout_side == Some(side)
    }

    /// Takes a whole gap of the only side.
    #[inline]
    pub fn add_gap(&mut self, side: usize, gap: Pieces, pen: &mut Pen) -> Result<()> {
        let (trailer, lead) =
            if self.is_literal { (Pieces::default(), gap) } else { gap.trailer_and_lead() };
        let pieces = trailer.map(|piece| (piece, true)).chain(lead.map(|piece| (piece, false)));
        for (piece, is_trailer) in pieces {
            if piece.is_aside() || self.is_layout_side(side) {
                self.add(side, piece, is_trailer, pen)?;
            }
        }
        Ok(())
    }

    /// Takes one piece of a gap of `side`.
    #[inline]
    pub fn add(
        &mut self,
        side: usize,
        piece: Piece,
        is_trailer: bool,
        pen: &mut Pen,
    ) -> Result<()> {
        if piece.is_text() {
            return self.add_text(piece, &mut pen.writer.xml);
        } else if self.is_literal {
            self.seam.markup();
        } else if self.is_layout_side(side) {
            self.release_held(pen);
        } else if self.is_document && !self.has_content {
            // Nothing need stand before the first thing in a file.
        } else if !is_trailer {
            self.write_margin(pen);
        } else if !pen.writer.xml.margin().is_empty() {
            self.write_space(b" ", pen);
        }
        self.has_content |= !piece.bytes.is_empty();
        self.has_addition |= !self.is_layout_side(side);
        self.merger.write_piece(piece, &mut pen.writer.xml)
    }

    /// Writes a piece of literal text, and holds back any other, which is white space.
    #[inline]
    fn add_text(&mut self, piece: Piece, xml: &mut XmlWriter) -> Result<()> {
        let source;
        let mut piece = piece;
        // The seam has to see the carriage return that a last line feed becomes.
        if piece.kind == PieceKind::Text && (!self.is_literal || xml.newline == Newline::Cr) {
            source = xml.source_of_text(piece.bytes);
            piece = Piece { kind: PieceKind::Verbatim, bytes: &source };
        }
        if !self.is_literal {
            self.held.extend_from_slice(piece.bytes);
            return Ok(());
        }
        let [reference, bytes] = self.seam.join(piece.bytes);
        xml.markup(reference);
        self.merger.write_piece(Piece { bytes, ..piece }, xml)
    }

    /// Takes what trailed an element that has gone. A comment gets that element's line.
    pub fn add_orphan(&mut self, piece: Piece, pen: &mut Pen) -> Result<()> {
        if piece.is_text() {
            return Ok(());
        }
        self.write_margin(pen);
        self.has_content = true;
        self.merger.write_piece(piece, &mut pen.writer.xml)
    }

    /// Something of `side` is left out, and the white space before it goes with it.
    pub fn skip(&mut self, side: usize) {
        self.seam.cut();
        if self.is_layout_side(side) {
            self.held.clear();
        }
    }

    /// An element `has_own_space` if the layout side has it too.
    #[inline]
    pub fn before_element(&mut self, has_own_space: bool, pen: &mut Pen) {
        if !self.is_literal {
            match has_own_space && self.layout_side.is_some() {
                true => self.release_held(pen),
                false if self.is_document && self.layout_side.is_some() => self.release_held(pen),
                false => self.write_margin(pen),
            }
            self.keep_from_being_text(true, pen);
        }
        self.spacing.add_element();
        self.seam.markup();
        (self.has_content, self.has_addition) = (true, true);
    }

    /// Writes what stands before the end tag.
    #[inline]
    pub fn finish(mut self, pen: &mut Pen) {
        let had_margin = !pen.writer.xml.margin().is_empty();
        pen.writer.xml.outdent();
        if self.has_own_ending || !self.held.is_empty() {
            self.release_held(pen);
        } else if self.has_addition && had_margin {
            self.write_margin(pen);
        }
        self.keep_from_being_text(false, pen);
    }

    /// Adds a line break to spaces that would be text where they have come to stand.
    #[inline]
    fn keep_from_being_text(&mut self, precedes_element: bool, pen: &mut Pen) {
        if self.spacing.is_gap_text(precedes_element) {
            self.write_space(b"\n", pen);
        }
    }

    #[inline]
    fn release_held(&mut self, pen: &mut Pen) {
        let held = mem::take(&mut self.held);
        self.write_space(&held, pen);
        self.held = held;
        self.held.clear();
    }

    #[inline]
    fn write_margin(&mut self, pen: &mut Pen) {
        self.note_space(pen.writer.xml.margin());
        pen.writer.xml.new_line();
    }

    #[inline]
    fn write_space(&mut self, space: &[u8], pen: &mut Pen) {
        self.note_space(space);
        pen.writer.xml.markup(space);
    }

    #[inline]
    fn note_space(&mut self, space: &[u8]) {
        self.spacing.add_text(Spacing::of_source(space));
        self.has_content |= !space.is_empty();
    }
}
