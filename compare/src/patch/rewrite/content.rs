//! New text and new nodes, in the document's own style.

use datafusion_common::Result;
use slicesort_common::packing::Dewey;

use super::{Rewriter, Rewritten, TextFate};
use crate::patch::edit::Content;
use crate::patch::fragment::Fragment;
use crate::tree::{Flags, NodeKind, Style, Writer, push_value, reference_at_seam};

impl Rewriter<'_> {
    pub(super) fn write_text(&mut self, text: &[u8]) -> Result<()> {
        let mut escaped = Vec::with_capacity(text.len());
        push_value(text, false, Some(&mut self.encoder), &mut escaped);
        self.frame().is_at_seam = true;
        self.copy_text(&escaped)?;
        self.frame().is_at_seam = true;
        Ok(())
    }

    /// Writes text that is escaped, and keeps its meaning if it has come to touch another.
    pub(super) fn copy_text(&mut self, source: &[u8]) -> Result<()> {
        let Some((&first, rest)) = source.split_first() else { return Ok(()) };
        let frame = self.frame();
        let last = std::mem::replace(&mut frame.last_byte, source.last().copied());
        let is_at_seam = std::mem::take(&mut frame.is_at_seam) && frame.content.is_mixed;
        match last.filter(|_| is_at_seam).and_then(|last| reference_at_seam(last, first)) {
            Some(reference) => self.out.write(reference).and_then(|()| self.out.write(rest)),
            None => self.out.write(source),
        }
    }

    pub(super) fn write_deferred_text(&mut self) -> Result<()> {
        let TextFate::Deferred(text) = &mut self.frame().text else { return Ok(()) };
        let text = std::mem::take(text);
        self.frame().text = TextFate::Dropped;
        self.write_text(&text)
    }

    /// Writes a change's new node. The edits that start with `inside` are its children.
    pub(super) fn write_node(
        &mut self,
        kind: NodeKind,
        value: &[u8],
        line: u64,
        inside: Option<Dewey>,
    ) -> Rewritten {
        if kind == NodeKind::Text {
            return Ok(self.write_text(value)?);
        }
        let fragment = Fragment::parse(
            kind,
            value,
            self.frame().content.preserves_space,
            self.reading,
            self.driver,
        )?
        .map_err(|cause| self.refusal.at(line, format!("`new` {cause}")))?;
        let content =
            inside.as_ref().map(|inside| self.take_content(inside)).transpose()?.flatten();
        let (node, mut writer) = (fragment.node(), Writer::new(&fragment.tree, Style::Faithful));
        (writer.margin, writer.bindings) =
            (self.frame().margin.clone(), std::mem::take(&mut self.bindings));
        (writer.indentation, writer.encoder) = (&self.indentation, Some(&mut self.encoder));
        let name = match content {
            Some(_) => writer.open_tag(node),
            None => writer.node(node).map(|()| 0..0)?,
        };
        let (xml, bindings) = (writer.out, writer.bindings);
        self.bindings = bindings;
        self.encoder
            .encode(&xml)
            .map_err(|error| self.refusal.at(line, format!("in `new`, {error}")))?;
        self.out.write(&xml)?;

        let Some((content, inside)) = content.zip(inside) else { return Ok(()) };
        if node.has(Flags::HAS_MARKUP) || !fragment.tree.own_text(node)?.is_empty() {
            return Err(self
                .refusal
                .at(
                    line,
                    "other changes insert this element's children, so `new` must have none"
                        .to_owned(),
                )
                .into());
        }
        let preserves_space = node.has(Flags::PRESERVES_SPACE);
        self.out.write(b">")?;
        self.enter(
            inside,
            Content { preserves_space, is_mixed: preserves_space, ..content },
            None,
        )?;
        self.end_tag(&[b"</", &xml[name], b">"].concat())
    }
}
