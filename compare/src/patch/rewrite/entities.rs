//! Entities that hold markup. A reference stays as it is, unless an edit falls inside it.

use slicesort_xml::{Chunk, Kind, Spacing, Tag, Visitor};

use super::{Rewriter, Rewritten, SourceTag, TextFate};
use crate::patch::edit::{EditPlace, GapSlot, PlaceCounter};
use crate::tree::{NodeKind, TokenError};

impl Rewriter<'_> {
    /// Copies a text that has references, and expands them if an edit falls inside one.
    pub(super) fn text_with_references(
        &mut self,
        chunk: &Chunk,
        token: usize,
        source: &[u8],
    ) -> Rewritten {
        let mut counter = EntityScan {
            places: self.frame().places.clone(),
            depth: 0,
            has_markup: false,
            has_space: false,
        };
        chunk.read_text(token, &mut counter)?;
        if !counter.has_markup {
            return self.text(source);
        }
        // Edits beside the entity can make its own white space into text, unless they see it.
        let frame = self.frame();
        let (gap, is_at_risk) = (
            frame.places.gap,
            counter.has_space && frame.content.is_restructured && !frame.content.is_mixed,
        );
        let must_expand = is_at_risk || !frame.rebound.is_empty();
        self.learn_margin();
        self.apply_edits_before(EditPlace::new(gap, GapSlot::TEXT))?;
        let has_edit = self
            .next_edit()?
            .is_some_and(|(place, _)| place < EditPlace::new(counter.places.gap, GapSlot::END));
        if must_expand || has_edit || !matches!(self.frame().text, TextFate::Kept) {
            return chunk.read_text(token, &mut Expander { rewriter: self, end_tags: Vec::new() });
        }
        self.release_held()?;
        if counter.places.gap > gap && !counter.has_space {
            self.separate(NodeKind::Element)?;
        }
        let frame = self.frame();
        frame.places = counter.places;
        if counter.has_space {
            frame.spacing.add_text(Spacing::LineBreak);
        }
        Ok(self.copy_text(source)?)
    }
}

/// Follows the places of the children that a text expands to.
struct EntityScan {
    places: PlaceCounter,
    depth: usize,
    has_markup: bool,
    /// There is text between the children that the entities hold.
    has_space: bool,
}

impl EntityScan {
    fn count(&mut self, kind: NodeKind) {
        self.has_markup = true;
        if self.depth == 0 {
            self.places.next(kind);
        }
    }
}

impl Visitor for EntityScan {
    type Error = TokenError;

    fn text(&mut self, text: &[u8]) -> Rewritten {
        self.has_space |= self.depth == 0 && !text.is_empty();
        Ok(())
    }

    fn open(&mut self, _: &Tag) -> Rewritten {
        self.count(NodeKind::Element);
        self.depth += 1;
        Ok(())
    }

    fn close(&mut self) -> Rewritten {
        self.depth -= 1;
        Ok(())
    }

    fn aside(&mut self, kind: Kind, _: &[u8]) -> Rewritten {
        self.count(if kind == Kind::Comment { NodeKind::Comment } else { NodeKind::Instruction });
        Ok(())
    }
}

/// Rewrites what a text expands to, as if it stood in the document.
struct Expander<'r, 'a> {
    rewriter: &'r mut Rewriter<'a>,
    /// The end tag of each open element, which is empty for an empty tag.
    end_tags: Vec<Vec<u8>>,
}

impl Visitor for Expander<'_, '_> {
    type Error = TokenError;

    fn text(&mut self, text: &[u8]) -> Rewritten {
        let source = self.rewriter.xml.source_of_text(text);
        if source.is_empty() { Ok(()) } else { self.rewriter.text(&source) }
    }

    fn open(&mut self, tag: &Tag) -> Rewritten {
        self.end_tags.push(if tag.is_empty() { Vec::new() } else { tag.end_tag() });
        self.rewriter.start_tag(&SourceTag { tag, source: &tag.markup() })
    }

    fn close(&mut self) -> Rewritten {
        self.end_tags
            .pop()
            .filter(|tag| !tag.is_empty())
            .map_or(Ok(()), |tag| self.rewriter.end_tag(&tag))
    }

    fn aside(&mut self, kind: Kind, markup: &[u8]) -> Rewritten {
        self.rewriter.aside_markup(kind, markup)
    }
}
