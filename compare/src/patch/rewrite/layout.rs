//! The white space between the children of an element that is not mixed.

use datafusion_common::Result;
use slicesort_xml::{Newline, Spacing, margin_in};

use super::Rewriter;
use crate::tree::NodeKind;

impl Rewriter<'_> {
    /// Takes the margin, the step and the line end for new content from the white space that is
    /// held.
    pub(super) fn learn_margin(&mut self) {
        let frame = self.frames.last_mut().expect("the document has a frame");
        let Some(margin) = margin_in(&frame.held) else { return };
        self.xml.newline = Newline::used_in(margin).unwrap_or_default();
        if frame.own_margin.is_empty() {
            frame.own_margin = self.xml.newline.bytes().to_vec();
        }
        if let Some(indentation @ [_, ..]) = margin.strip_prefix(&frame.own_margin[..]) {
            indentation.clone_into(self.xml.step.to_mut());
        }
        frame.margin = margin.to_vec();
    }

    /// Writes the white space before a child that is inserted or has moved here.
    pub(super) fn lead_new_child(&mut self, kind: NodeKind) -> Result<()> {
        self.frame().has_new_child = true;
        if kind != NodeKind::Text {
            self.frame().seam.markup();
        }
        let margin = self.frame().margin.clone();
        if !self.out.is_empty() {
            self.write_space(&margin)?;
        }
        self.separate(kind)
    }

    /// Before an element, adds a line break to any spaces that would otherwise be text.
    pub(super) fn separate(&mut self, next: NodeKind) -> Result<()> {
        if next == NodeKind::Element {
            if self.frame().spacing.is_gap_text(true) {
                self.write_space(b"\n")?;
            }
            self.frame().spacing.add_element();
        }
        Ok(())
    }

    /// Writes the white space that was held back.
    pub(super) fn release_held(&mut self) -> Result<()> {
        let held = std::mem::take(&mut self.frame().held);
        self.write_space(&held)
    }

    fn write_space(&mut self, space: &[u8]) -> Result<()> {
        self.frame().spacing.add_text(Spacing::of_source(space));
        self.out.write(space)
    }
}
