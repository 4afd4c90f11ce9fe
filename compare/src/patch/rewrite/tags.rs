//! Start tags with edited attributes, in which all else keeps its bytes.

use slicesort_common::packing::Dewey;
use slicesort_common::quoted;
use slicesort_xml::{AttributeEdits, QName, Tag, declared_prefix, usual_prefix};

use super::{Rewriter, Rewritten};
use crate::patch::edit::{ContentEdits, Edit, EditPlace};
use crate::tree::{TokenError, Uri};

/// A start tag or an empty tag of the document, or of an entity in it.
pub(super) struct SourceTag<'a> {
    pub tag: &'a Tag<'a>,
    /// The tag as it is copied to the output.
    pub source: &'a [u8],
}

impl Rewriter<'_> {
    /// Copies the tag of an element without edits. It declares again any prefix that its parent has
    /// rebound.
    pub(super) fn copy_start_tag(&mut self, start: &SourceTag) -> Rewritten {
        if self.frame().rebound.is_empty() {
            return Ok(self.out.write(start.source)?);
        }
        let values = self.enter_bindings(start)?;
        self.scope.leave();
        self.write_start_tag(start, values, true)
    }

    /// Writes the start tag of an element that has edits, and opens its frame.
    pub(super) fn enter_element(
        &mut self,
        start: &SourceTag,
        order: Dewey,
        content: ContentEdits,
        outer_part: Option<Dewey>,
    ) -> Rewritten {
        let (mut values, mut edits, mut rebound) =
            (self.enter_bindings(start)?, Vec::new(), Vec::new());
        while let Some((place, line)) =
            self.edits.peek()?.and_then(|(next, _)| EditPlace::of_order(next, &order))
            && place == EditPlace::default()
        {
            edits.push((line, self.take_edit()?));
        }
        // Prefixes are chosen once the bindings are what they will be.
        edits.sort_by_key(|(_, edit)| {
            matches!(Edit::unpack(edit), Edit::Attribute { uri: Some(_), .. })
        });
        for (line, edit) in &edits {
            let Edit::Attribute { uri, name, value } = Edit::unpack(edit) else { continue };
            let mut name = name.to_vec();
            if let Some(prefix) = declared_prefix(&name) {
                let (before, after) =
                    (*self.scope.uri_of(prefix), self.reading.remember(value.unwrap_or_default())?);
                if before == after {
                    continue;
                }
                rebound.extend((before != Uri::NONE).then(|| (prefix.to_vec(), before)));
                self.scope.bind(prefix, &after);
            } else if let Some(namespace) = uri {
                let (uri, wanted) = (self.reading.remember(namespace)?, usual_prefix(namespace));
                let prefix = self.reading.prefix_for(uri, wanted, &mut self.scope, &mut values);
                name = QName { prefix: &prefix, local: &name }.to_vec();
            } else if value.is_none() && start.tag.has_default(&name) {
                let cause = format!(
                    "cannot delete the attribute {}: the document's DTD gives it a default",
                    quoted(&name)
                );
                return Err(self.refusal.at(*line, cause).into());
            }
            self.xml.check_encodable(&name).map_err(|error| {
                self.refusal.at(*line, format!("in the attribute's name, {error}"))
            })?;
            values.insert(name, value.map(<[u8]>::to_vec));
        }

        let has_content_edits =
            self.edits.peek()?.is_some_and(|(next, _)| next.starts_with(order.stem()));
        self.write_start_tag(start, values, !has_content_edits)?;
        self.enter(order, content, outer_part)?;
        self.frame().rebound = rebound;
        match (start.tag.is_empty(), has_content_edits) {
            (true, true) => self.end_tag(&Tag::of_markup(start.source).end_tag()),
            (true, false) => self.end_tag(b""),
            (false, _) => Ok(()),
        }
    }

    /// Opens the tag's bindings, and returns the declarations that it needs because its parent's change.
    fn enter_bindings(&mut self, start: &SourceTag) -> Result<AttributeEdits, TokenError> {
        self.reading.enter(start.tag, &mut self.scope)?;
        let mut values = AttributeEdits::new();
        for (prefix, uri) in self.frame().rebound.clone() {
            if !self.scope.own_declarations().any(|(own, _)| own == prefix) {
                self.reading.declare(&prefix, uri, &mut self.scope, &mut values);
            }
        }
        Ok(values)
    }

    /// Copies a tag with `edits`. An empty tag becomes a start tag unless it `stays_empty`.
    fn write_start_tag(
        &mut self,
        start: &SourceTag,
        edits: AttributeEdits,
        stays_empty: bool,
    ) -> Rewritten {
        self.xml.copy_tag(start.source, edits);
        let mut tag = std::mem::take(&mut self.xml.out);
        if start.tag.is_empty() && !stays_empty {
            tag.remove(tag.len() - "/>".len());
        }
        Ok(self.out.write(&tag)?)
    }
}
