//! The white space between the children of an element that is not mixed.

use datafusion_common::Result;

use super::Rewriter;
use crate::tree::{NodeKind, Spacing, margin_in};

impl Rewriter<'_> {
    pub(super) fn learn_margin(&mut self) {
        let frame = self.frames.last_mut().expect("the document has a frame");
        let Some(margin) = margin_in(&frame.held) else { return };
        let root_margin =
            &margin[..margin.iter().take_while(|byte| b"\r\n".contains(byte)).count()];
        if frame.own_margin.is_empty() {
            frame.own_margin = root_margin.to_vec();
        }
        if let Some(indentation @ [_, ..]) = margin.strip_prefix(&frame.own_margin[..]) {
            indentation.clone_into(&mut self.indentation);
        }
        frame.margin = margin.to_vec();
    }

    pub(super) fn lead_new_child(&mut self, kind: NodeKind) -> Result<()> {
        self.frame().has_new_child = true;
        self.frame().last_byte.take_if(|_| kind != NodeKind::Text);
        let margin = self.frame().margin.clone();
        if !self.out.is_empty() {
            self.write_space(&margin)?;
        }
        self.separate(kind)
    }

    /// Spaces alone between two elements would be text, so they get a line break.
    pub(super) fn separate(&mut self, next: NodeKind) -> Result<()> {
        if next == NodeKind::Element
            && self.frame().spacing.replace(Spacing::Nothing) == Some(Spacing::Spaces)
        {
            self.out.write(b"\n")?;
        }
        Ok(())
    }

    pub(super) fn release_held(&mut self) -> Result<()> {
        let held = std::mem::take(&mut self.frame().held);
        self.write_space(&held)
    }

    fn write_space(&mut self, space: &[u8]) -> Result<()> {
        let written = Spacing::of(space);
        self.frame().spacing.iter_mut().for_each(|spacing| *spacing = written.max(*spacing));
        self.out.write(space)
    }
}
