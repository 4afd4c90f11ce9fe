//! What is written between the children of a merged element.
//!
//! One side may be the **layout side**, whose text and white space are written. Its white space is
//! held back until it is known whether the thing after it stays. All that comes from other sides
//! stands after the **margin**: the line break and indentation of the layout side's children.

use std::mem;

use datafusion_common::Result;
use slicesort_xml::{ContentSpacing, Newline, Spacing, TextSeam, XmlWriter};

use super::plan::ContentPlan;
use super::walk::MergeSink;
use super::{Merger, Part};
use crate::tree::{Flags, Piece, PieceKind, Pieces};

/// Writes the white space, text and comments between the children of one merged element.
pub(super) struct GapWriter<'m, 'd> {
    merger: &'m Merger<'d>,
    layout_side: Option<usize>,
    /// The layout side has children, and so shows what stands before the end tag.
    has_own_ending: bool,
    /// White space may be added here.
    has_margin: bool,
    is_document: bool,
    /// What stands before an element or a comment from another side, in a list whose gaps are literal.
    separator: Option<Vec<u8>>,
    /// The layout side's gaps are written as they are: nothing is held back, and no white space is
    /// added.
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

impl<'m, 'd> GapWriter<'m, 'd> {
    #[inline]
    pub fn new(
        merger: &'m Merger<'d>,
        parts: &[Part],
        plan: &ContentPlan,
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
            separator: plan.list.map(|_| Vec::new()),
            is_literal: false,
            held: Vec::new(),
            spacing: ContentSpacing::default(),
            has_content: false,
            has_addition: false,
            seam: TextSeam::default(),
        }
    }

    /// Gives the sink the children's margin: the `known` one, or else one step further in.
    #[inline]
    pub fn start(&mut self, known: Option<Vec<u8>>, is_literal: bool, sink: &mut MergeSink) {
        self.is_literal = is_literal;
        if let Some(separator) = &mut self.separator {
            *separator =
                known.clone().filter(|margin| !margin.is_empty()).unwrap_or_else(|| b" ".into());
        }
        if !self.has_margin || is_literal {
            sink.writer.xml.stop_indenting();
        } else if let Some(known) = known.filter(|_| !self.is_document) {
            sink.writer.xml.set_margin(&known);
        }
    }

    pub fn is_layout_side(&self, side: usize) -> bool {
        self.layout_side == Some(side)
    }

    /// Takes a whole gap of an element that has only one part.
    #[inline]
    pub fn add_gap(&mut self, side: usize, gap: Pieces, sink: &mut MergeSink) -> Result<()> {
        let (trailer, lead) =
            if self.is_literal { (Pieces::default(), gap) } else { gap.trailer_and_lead() };
        let pieces = trailer.map(|piece| (piece, true)).chain(lead.map(|piece| (piece, false)));
        for (piece, is_trailer) in pieces {
            if piece.is_aside() || self.is_layout_side(side) {
                self.add(side, piece, is_trailer, sink)?;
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
        sink: &mut MergeSink,
    ) -> Result<()> {
        if piece.is_text() {
            return self.add_text(piece, &mut sink.writer.xml);
        } else if self.is_literal {
            self.seam.markup();
            if let Some(separator) = self.separator.as_ref().filter(|_| !self.is_layout_side(side))
            {
                sink.writer.xml.markup(separator);
            }
        } else if self.is_layout_side(side) {
            self.release_held(sink);
        } else if self.is_document && !self.has_content {
            // Nothing need stand before the first thing in a file.
        } else if !is_trailer {
            self.write_margin(sink);
        } else if !sink.writer.xml.margin().is_empty() {
            self.write_space(b" ", sink);
        }
        self.has_content |= !piece.bytes.is_empty();
        self.has_addition |= !self.is_layout_side(side);
        self.merger.write_piece(piece, &mut sink.writer.xml)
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

    /// Takes a piece that trailed an element which has gone. A comment gets that element's line.
    pub fn add_orphan(&mut self, piece: Piece, sink: &mut MergeSink) -> Result<()> {
        if piece.is_text() {
            return Ok(());
        }
        self.write_margin(sink);
        self.has_content = true;
        self.merger.write_piece(piece, &mut sink.writer.xml)
    }

    /// Notes that something of `side` is left out. The white space before it goes with it.
    pub fn skip(&mut self, side: usize) {
        self.seam.cut();
        if self.is_layout_side(side) {
            self.held.clear();
        }
    }

    /// Writes the white space before a child: the layout side's own if it `has_own_space` for that
    /// child.
    #[inline]
    pub fn before_element(&mut self, has_own_space: bool, sink: &mut MergeSink) {
        if !self.is_literal {
            match has_own_space && self.layout_side.is_some() {
                true => self.release_held(sink),
                false if self.is_document && self.layout_side.is_some() => self.release_held(sink),
                false => self.write_margin(sink),
            }
            self.keep_from_being_text(true, sink);
        } else if let Some(separator) = self.separator.as_ref().filter(|_| !has_own_space) {
            sink.writer.xml.markup(separator);
        }
        self.spacing.add_element();
        self.seam.markup();
        (self.has_content, self.has_addition) = (true, true);
    }

    /// Writes what stands before the end tag.
    #[inline]
    pub fn finish(mut self, sink: &mut MergeSink) {
        let had_margin = !sink.writer.xml.margin().is_empty();
        sink.writer.xml.outdent();
        if self.has_own_ending || !self.held.is_empty() {
            self.release_held(sink);
        } else if self.has_addition && had_margin {
            self.write_margin(sink);
        }
        self.keep_from_being_text(false, sink);
    }

    /// Adds a line break to spaces that would be text where they have come to stand.
    #[inline]
    fn keep_from_being_text(&mut self, precedes_element: bool, sink: &mut MergeSink) {
        if self.spacing.is_gap_text(precedes_element) {
            self.write_space(b"\n", sink);
        }
    }

    #[inline]
    fn release_held(&mut self, sink: &mut MergeSink) {
        let held = mem::take(&mut self.held);
        self.write_space(&held, sink);
        self.held = held;
        self.held.clear();
    }

    #[inline]
    fn write_margin(&mut self, sink: &mut MergeSink) {
        self.note_space(sink.writer.xml.margin());
        sink.writer.xml.new_line();
    }

    #[inline]
    fn write_space(&mut self, space: &[u8], sink: &mut MergeSink) {
        self.note_space(space);
        sink.writer.xml.markup(space);
    }

    #[inline]
    fn note_space(&mut self, space: &[u8]) {
        self.spacing.add_text(Spacing::of_source(space));
        self.has_content |= !space.is_empty();
    }
}
