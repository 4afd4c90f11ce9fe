//! What is written between the children of a merged element.
//!
//! One side may be the **layout side**, whose text and white space are written. Its white space is
//! held back until it is known whether the thing after it stays. All that comes from other sides
//! stands after the **margin**: the line break and indentation of the layout side's children.

use std::mem;

use datafusion_common::Result;

use super::plan::Plan;
use super::walk::Pen;
use super::{Merger, Part};
use crate::tree::{Flags, Piece, Pieces, Spacing, reference_at_seam};

pub(super) struct Gaps<'m, 'd> {
    merger: &'m Merger<'d>,
    layout_side: Option<usize>,
    /// The layout side has children, and so shows what stands before the end tag.
    has_own_ending: bool,
    has_margin: bool,
    is_document: bool,
    /// Nothing is held back, and no white space is added.
    is_literal: bool,
    outer_margin: Vec<u8>,
    held: Vec<u8>,
    /// What has been written since the last element.
    spacing: Spacing,
    has_element: bool,
    has_content: bool,
    /// More than the layout side's own comments has been written.
    has_addition: bool,
    /// The last byte of the literal text that has just been written, and whether something was left out since.
    last_byte: Option<(u8, bool)>,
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
            outer_margin: Vec::new(),
            held: Vec::new(),
            spacing: Spacing::Nothing,
            has_element: false,
            has_content: false,
            has_addition: false,
            last_byte: None,
        }
    }

    /// Gives the pen the children's margin: the `known` one, or one step further in.
    #[inline]
    pub fn start(&mut self, known: Option<Vec<u8>>, is_literal: bool, pen: &mut Pen) {
        let (outer, step) = (&pen.writer.margin, pen.writer.indentation);
        let margin = match known {
            _ if !self.has_margin || is_literal => Vec::new(),
            _ if self.is_document => outer.clone(),
            Some(known) => known,
            None if outer.is_empty() => Vec::new(),
            None => [outer, step].concat(),
        };
        (self.outer_margin, self.is_literal) =
            (mem::replace(&mut pen.writer.margin, margin), is_literal);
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

    #[inline]
    pub fn add(
        &mut self,
        side: usize,
        mut piece: Piece,
        is_trailer: bool,
        pen: &mut Pen,
    ) -> Result<()> {
        if self.is_literal {
            piece = self.keep_apart(piece, pen);
        } else if piece.is_text() {
            mem::swap(&mut self.held, &mut pen.writer.out);
            let written = self.merger.write_piece(piece, &mut pen.writer);
            mem::swap(&mut self.held, &mut pen.writer.out);
            return written;
        } else if self.is_layout_side(side) {
            self.release_held(pen);
        } else if self.is_document && !self.has_content {
            // Nothing need stand before the first thing in a file.
        } else if !is_trailer {
            self.write_margin(pen);
        } else if !pen.writer.margin.is_empty() {
            self.write_space(b" ", pen);
        }
        self.has_content |= !piece.bytes.is_empty();
        self.has_addition |= !self.is_layout_side(side);
        self.merger.write_piece(piece, &mut pen.writer)
    }

    /// Keeps the meaning of two texts that now touch. Gives what is left to write.
    fn keep_apart<'p>(&mut self, mut piece: Piece<'p>, pen: &mut Pen) -> Piece<'p> {
        let Some((&first, rest)) = piece.bytes.split_first() else { return piece };
        let last = piece.bytes.last().filter(|_| piece.is_text()).map(|byte| (*byte, false));
        if let Some((before, true)) = mem::replace(&mut self.last_byte, last)
            && let Some(reference) = reference_at_seam(before, first)
        {
            pen.writer.out.extend_from_slice(reference);
            piece.bytes = rest;
        }
        piece
    }

    /// Takes what trailed an element that has gone. A comment gets that element's line.
    pub fn add_orphan(&mut self, piece: Piece, pen: &mut Pen) -> Result<()> {
        if piece.is_text() {
            return Ok(());
        }
        self.write_margin(pen);
        self.has_content = true;
        self.merger.write_piece(piece, &mut pen.writer)
    }

    /// Something of `side` is left out, and the white space before it goes with it.
    pub fn skip(&mut self, side: usize) {
        self.last_byte = self.last_byte.map(|(byte, _)| (byte, true));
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
            if self.has_element {
                self.keep_from_being_text(pen);
            }
        }
        (self.spacing, self.has_element, self.has_content) = (Spacing::Nothing, true, true);
        (self.last_byte, self.has_addition) = (None, true);
    }

    /// Ends the last gap, and tells whether anything has been written.
    #[inline]
    pub fn finish(mut self, pen: &mut Pen) -> bool {
        let had_margin = !pen.writer.margin.is_empty();
        pen.writer.margin = mem::take(&mut self.outer_margin);
        if self.has_own_ending || !self.held.is_empty() {
            self.release_held(pen);
        } else if self.has_addition && had_margin {
            self.write_margin(pen);
        }
        if !self.has_element {
            self.keep_from_being_text(pen);
        }
        self.has_content
    }

    /// Spaces alone are text between two elements, and where there is none.
    fn keep_from_being_text(&mut self, pen: &mut Pen) {
        if self.spacing == Spacing::Spaces {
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
        let margin = mem::take(&mut pen.writer.margin);
        self.write_space(&margin, pen);
        pen.writer.margin = margin;
    }

    #[inline]
    fn write_space(&mut self, space: &[u8], pen: &mut Pen) {
        self.spacing = self.spacing.max(Spacing::of(space));
        self.has_content |= !space.is_empty();
        pen.writer.out.extend_from_slice(space);
    }
}
