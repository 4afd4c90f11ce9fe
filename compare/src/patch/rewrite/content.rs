//! New text and new nodes, in the document's own style.

use std::borrow::Cow;

use datafusion_common::Result;
use slicesort_common::packing::Dewey;
use slicesort_xml::{Tag, XmlWriter};

use super::{Rewriter, Rewritten, TextFate};
use crate::patch::edit::ContentEdits;
use crate::patch::fragment::ParsedValue;
use crate::tree::{Flags, NodeKind, NodeWriter, WriteMode};

impl Rewriter<'_> {
    pub(super) fn write_text(&mut self, text: &[u8]) -> Result<()> {
        let source = self.xml.source_of_text(text);
        self.frame().seam.cut();
        self.copy_text(&source)?;
        self.frame().seam.cut();
        Ok(())
    }

    /// Writes text that is escaped, and keeps its meaning if it has come to touch another.
    pub(super) fn copy_text(&mut self, source: &[u8]) -> Result<()> {
        let frame = self.frame();
        if !frame.content.is_mixed {
            frame.seam.markup();
        }
        let pieces = frame.seam.join(source).into_iter();
        pieces.filter(|piece| !piece.is_empty()).try_for_each(|piece| self.out.write(piece))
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
        let fragment = ParsedValue::parse(
            kind,
            value,
            self.frame().content.preserves_space,
            self.reading,
            self.driver,
        )?
        .map_err(|cause| self.refusal.at(line, format!("`new` {cause}")))?;
        let content =
            inside.as_ref().map(|inside| self.take_content(inside)).transpose()?.flatten();
        let (node, mut xml) = (fragment.node(), XmlWriter::new(self.encoding));
        xml.set_margin(&self.frame().margin);
        (xml.step, xml.newline) = (Cow::Borrowed(&*self.xml.step), self.xml.newline);
        let mut writer = NodeWriter::new(&fragment.tree, WriteMode::Faithful, xml);
        writer.scope = std::mem::take(&mut self.scope);
        if content.is_some() {
            writer.start(node);
        } else {
            writer.node(node)?;
        }
        let xml = std::mem::take(writer.xml.content());
        self.scope = writer.scope;
        self.xml
            .check_encodable(&xml)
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
        self.enter(
            inside,
            ContentEdits { preserves_space, is_mixed: preserves_space, ..content },
            None,
        )?;
        self.end_tag(&Tag::of_markup(&xml).end_tag())
    }
}
