//! Writing records that are [folded](crate::tree::Node::folded).

use std::borrow::Cow;

use datafusion_common::Result;
use slicesort_xml::Newline;

use super::conflicts::Trail;
use super::walk::MergeSink;
use super::{Merger, OURS, Part};
use crate::tree::{Field, Indentation, Node};

/// The most fields that are united without unfolding: one for each bit of a word.
const MAX_FIELDS: usize = u64::BITS as usize;

impl Merger<'_> {
    /// The merged content of `parts`, if they are folded records that need not be unfolded for it.
    #[inline]
    pub(super) fn folded_content<'n>(
        &self,
        parts: &[Part<'n>],
        sink: &MergeSink,
    ) -> Option<Cow<'n, [u8]>> {
        match parts {
            [_] => self.content_to_copy(parts, sink).map(Cow::Borrowed),
            _ => self.united_fields(parts, sink).map(Cow::Owned),
        }
    }

    /// The content of `parts`, if they are one folded record that would be written here just as it is.
    #[inline]
    pub(super) fn content_to_copy<'n>(
        &self,
        parts: &[Part<'n>],
        sink: &MergeSink,
    ) -> Option<&'n [u8]> {
        match parts {
            [Part { side: OURS, node }] => node.folded().filter(|_| sink.is_verbatim),
            [Part { node, .. }] => self.fitting_content(*node, sink),
            _ => None,
        }
    }

    /// The content of a folded `record`, if writing that from its meaning would give the same bytes.
    #[inline]
    fn fitting_content<'n>(&self, record: Node<'n>, sink: &MergeSink) -> Option<&'n [u8]> {
        let (content, xml) = (record.folded()?, &sink.writer.xml);
        let step = if xml.margin().is_empty() { &[] } else { &*xml.step };
        let fits = Indentation::of(content) == Some(Indentation { margin: xml.margin(), step })
            && xml.newline == Newline::Lf
            && *sink.writer.scope.uri_of(&[]) == record.name().uri
            && (!self.encoding.is_legacy() || content.is_ascii());
        fits.then_some(content)
    }

    /// The fields of all `parts`, if each repeats one of an earlier part, or has a name that none has.
    ///
    /// No two fields are then merged with each other, and there is no conflict.
    fn united_fields(&self, parts: &[Part], sink: &MergeSink) -> Option<Vec<u8>> {
        let (mut united, margin) =
            (Vec::<Field>::with_capacity(MAX_FIELDS), sink.writer.xml.margin());
        let mut content =
            Vec::with_capacity(parts.iter().map(|part| part.node.bytes().len()).sum());
        for part in parts {
            let (earlier, mut repeated) = (united.len(), 0u64);
            let mut rest = self.fitting_content(part.node, sink)?;
            while rest.len() > margin.len() {
                // A field is a whole element, so a repeat is known without looking for its tags.
                let is_original =
                    |at: &usize| repeated >> at & 1 == 0 && rest.starts_with(united[*at].xml);
                if let Some(at) = (repeated.trailing_ones() as usize..earlier).find(is_original) {
                    repeated |= 1 << at;
                    rest = &rest[united[at].xml.len()..];
                    continue;
                }
                let field = Field::first_in(rest)?;
                if united.len() == MAX_FIELDS || field.has_namesake(&united[..earlier]) {
                    return None;
                }
                united.push(field);
                content.extend_from_slice(rest.split_off(..field.xml.len())?);
            }
        }
        content.extend_from_slice(margin);
        Some(content)
    }

    /// Unfolds those of `parts` that are folded, and writes their merged element.
    pub(super) fn unfolded_element(
        &self,
        parts: &[Part],
        above: &Trail,
        sink: &mut MergeSink,
    ) -> Result<()> {
        let unfold =
            |part: &Part| Some(self.trees[part.side].unfold(part.node, part.node.folded()?));
        let unfolded: Vec<_> = parts.iter().map(unfold).collect();
        let mut parts: Vec<_> = std::iter::zip(parts, &unfolded)
            .map(|(part, node)| Part {
                node: node.as_deref().map_or(part.node, Node::first_in),
                ..*part
            })
            .collect();
        parts.dedup_by(|later, earlier| {
            !self.is_needed(later.node) && self.trees[0].are_plainly_equal(earlier.node, later.node)
        });
        self.element(&parts, above, sink)
    }
}
