//! Taking attributes, text and new elements from a batch.

use std::borrow::Cow;
use std::collections::HashMap;
use std::ops::Range;

use datafusion_common::Result;
use slicesort_common::quoted;
use slicesort_compare::tree::{
    BATCH_NAMESPACE, NewValues, declared_prefix, mentioned_prefixes, retag,
};
use slicesort_xml::{Encoding, Kind, Tag};

use super::Updater;
use super::batch::{Action, Change, Part};
use crate::store::around::{Prefixes, declaration, prefix_of};
use crate::store::cluster::Body;
use crate::store::node::{Element, Node};
use crate::store::scribe::Scribe;

impl Updater<'_, '_> {
    /// The batch's element is open, and the stored one is not yet.
    pub(super) fn merge_attributes(
        &mut self,
        element: &mut Element,
        change: &Change,
    ) -> Result<()> {
        let (tag, given) = (element.tag(), change.tag());
        self.ours.prefixes.enter(&tag).map_err(|error| self.reader.fault(error))?;
        let (mut own, mut given_values, mut values) =
            (HashMap::new(), HashMap::new(), NewValues::new());
        let Ok(()) = tag.try_for_each_attribute(&mut Vec::new(), |attribute| {
            let (uri, local) = self.ours.prefixes.expand(attribute.name, true);
            own.insert(
                (uri.to_vec(), local.to_vec()),
                (attribute.name.to_vec(), attribute.value().ok().map(Cow::into_owned)),
            );
            Ok::<_, std::convert::Infallible>(())
        });
        given
            .try_for_each_attribute(&mut Vec::new(), |attribute| {
                attribute.value().map(|value| {
                    _ = given_values.insert(attribute.name.to_vec(), value.into_owned())
                })
            })
            .map_err(|error| self.refuse(change, error))?;
        // A default in the batch must not replace a value that is stored.
        let written = given.written_values().take(change.written);
        for (name, _) in written.filter(|(name, _)| declared_prefix(name).is_none()) {
            let (value, (uri, local)) =
                (given_values.remove(name).unwrap_or_default(), self.theirs.expand(name, true));
            let name = match own.get(&(uri.to_vec(), local.to_vec())) {
                Some((_, known)) if known.as_ref() == Some(&value) => continue,
                Some((known, _)) => {
                    self.changes.updates += 1;
                    known.clone()
                }
                None => {
                    self.changes.inserts += 1;
                    self.attribute_name(name, &mut values)
                }
            };
            self.take_prefixes(&value, change, &mut values)?;
            values.insert(name, Some(value));
        }
        if change.has_text() {
            for part in &change.parts {
                if let Part::Leaf(Kind::Text | Kind::CData, text) = part {
                    self.take_prefixes(text, change, &mut values)?;
                }
            }
        }
        self.ours.prefixes.leave();
        if !values.is_empty() {
            element.start = self.reader.token(self.retagged(element, values, change)?)?;
        }
        Ok(())
    }

    /// The name for a new attribute, whose namespace is declared in `values` if it has to be.
    fn attribute_name(&mut self, name: &[u8], values: &mut NewValues) -> Vec<u8> {
        let ((uri, local), ours) = (self.theirs.expand(name, true), &mut self.ours.prefixes);
        if uri.is_empty() || ours.uri(prefix_of(name)) == uri {
            return name.to_vec();
        }
        let known = ours
            .all()
            .find(|(prefix, bound)| !prefix.is_empty() && *bound == uri)
            .map(|(prefix, _)| prefix.to_vec());
        let prefix = known.unwrap_or_else(|| {
            let numbered =
                (1..).map(|number| [prefix_of(name), number.to_string().as_bytes()].concat());
            let mut candidates = std::iter::once(prefix_of(name).to_vec()).chain(numbered);
            let free = candidates
                .find(|prefix| ours.uri(prefix).is_empty())
                .expect("there is no end of them");
            ours.bind(&free, uri);
            values.insert(declaration(&free), Some(uri.to_vec()));
            free
        });
        [&prefix, &b":"[..], local].concat()
    }

    /// Declares the prefixes that `value` relies on, as `xsi:type="p:T"` does.
    fn take_prefixes(
        &mut self,
        value: &[u8],
        change: &Change,
        values: &mut NewValues,
    ) -> Result<()> {
        for prefix in mentioned_prefixes(value) {
            match (self.theirs.uri(prefix), self.ours.prefixes.uri(prefix)) {
                (uri, own) if uri.is_empty() || uri == own || uri == BATCH_NAMESPACE => {}
                (uri, []) => {
                    self.ours.prefixes.bind(prefix, uri);
                    values.insert(declaration(prefix), Some(uri.to_vec()));
                }
                _ => {
                    return Err(self.refuse(
                        change,
                        format_args!(
                            "a value has the prefix {}, which has another namespace in the store",
                            quoted(prefix)
                        ),
                    ));
                }
            }
        }
        Ok(())
    }

    fn retagged(&self, element: &Element, values: NewValues, change: &Change) -> Result<Vec<u8>> {
        let (token, mut scribe) = (&element.start, Scribe::new(self.reader.store.encoding()));
        let whole = token.chunk.tape().range(token.index);
        let part = |range: Range<usize>| {
            Cow::from(
                token.chunk.for_output(whole.start + range.start..whole.start + range.end).to_vec(),
            )
        };
        let end = retag(&element.tag(), &part, values, scribe.encoder.as_mut(), &mut scribe.out);
        scribe.out.extend_from_slice(&part(end..whole.len()));
        scribe
            .check(0)
            .map(|()| scribe.out)
            .map_err(|problem| self.refuse(change, problem.message()))
    }

    /// Whether `element` has the content of `change` already, to the letter. Its comments aside.
    pub(super) fn has_content_of(&self, element: &Element, change: &Change) -> Result<bool> {
        let given =
            change.parts.iter().filter(|part| !matches!(part, Part::Leaf(Kind::Comment, _)));
        let (mut xml, mut scribe) = (Vec::new(), Scribe::new(Encoding::UTF_8));
        given.for_each(|part| write_part(part, &mut xml));
        self.reader.each(&element.children, &mut |child| {
            match child {
                Node::Leaf(token) if token.kind() == Kind::Comment => {}
                Node::Element(inner) if inner.bytes() > xml.len() as u64 => {
                    scribe.out.resize(xml.len() + 1, 0)
                }
                _ => self.reader.write_content(
                    std::slice::from_ref(child),
                    &mut scribe,
                    &mut |_| Ok(()),
                )?,
            }
            Ok(scribe.out.len() <= xml.len())
        })?;
        Ok(scribe.out == xml)
    }

    /// Text makes an element's content one value. The comments that were in it go after the new one.
    pub(super) fn replace_content(&mut self, element: &mut Element, change: &Change) -> Result<()> {
        let is_mixed =
            self.ours.scopes.preserves_space() || element.children.iter().any(Node::has_words);
        if !is_mixed && element.children.iter().any(|child| child.tags().is_some()) {
            let cause = "it has text where the store has only elements, which that would replace";
            return Err(self.refuse(
                change,
                format_args!("cannot update {}: {cause}", quoted(&change.start_tag)),
            ));
        }
        change.children().try_for_each(|child| self.check_new(child))?;
        if self.has_content_of(element, change)? {
            return Ok(());
        }
        let mut xml = Vec::new();
        change.parts.iter().for_each(|part| self.write_new(part, &mut xml));
        self.reader.each(&element.children, &mut |child| {
            let is_given = |comment: &[u8]| {
                change
                    .parts
                    .iter()
                    .any(|part| matches!(part, Part::Leaf(_, given) if given == comment))
            };
            if let Node::Leaf(token) = child
                && token.kind() == Kind::Comment
                && !is_given(token.bytes())
            {
                xml.extend(token.xml());
            }
            Ok(true)
        })?;
        self.changes.updates += 1;
        element.children = self.new_nodes(xml)?;
        self.give_end_tag(element)
    }

    pub(super) fn give_end_tag(&self, element: &mut Element) -> Result<()> {
        if element.end.is_none() {
            let (token, xml) = (&element.start, element.start.xml());
            let start = token.chunk.tape().range(token.index).start + 1;
            let name = token.chunk.for_output(start..start + element.tag().name().len());
            element.end = Some(self.reader.token([b"</", &name[..], b">"].concat())?);
            element.start = self.reader.token([&xml[..xml.len() - "/>".len()], b">"].concat())?;
        }
        Ok(())
    }

    /// Nothing inside a new element can be deleted, or has a sibling that was there before.
    pub(super) fn check_new(&self, change: &Change) -> Result<()> {
        match &change.action {
            Action::Delete => Err(self.refuse_delete(change, "it is inside something that is new")),
            Action::Before(_) | Action::After(_) => Err(self.refuse(
                change,
                format_args!(
                    "cannot place {}: it is inside something that is new",
                    quoted(&change.start_tag)
                ),
            )),
            _ => change.children().try_for_each(|child| self.check_new(child)),
        }
    }

    /// Writes a child of the batch's innermost element as one of the store's.
    pub(super) fn write_new(&self, part: &Part, out: &mut Vec<u8>) {
        match part {
            Part::Leaf(_, xml) => out.extend_from_slice(xml),
            Part::Element(change) => self.write_among(change, &self.ours.prefixes, out),
        }
    }

    /// Such a child with all the declarations that it needs.
    pub(super) fn standing_alone(&self, change: &Change) -> Vec<u8> {
        let mut xml = Vec::new();
        self.write_among(change, &Prefixes::default(), &mut xml);
        xml
    }

    fn write_among(&self, change: &Change, others: &Prefixes, out: &mut Vec<u8>) {
        let mut rest = Vec::new();
        change.parts.iter().for_each(|part| write_part(part, &mut rest));
        let is_used = |prefix: &[u8]| {
            let mut mentioned =
                mentioned_prefixes(&change.start_tag).chain(mentioned_prefixes(&rest));
            self.theirs.uri(prefix) != BATCH_NAMESPACE
                && (prefix.is_empty() || mentioned.any(|one| one == prefix))
        };
        let (tag, mut scribe) =
            (Tag::of_markup(&change.start_tag), Scribe::new(self.reader.store.encoding()));
        let part = |range: Range<usize>| Cow::from(&change.start_tag[range]);
        let end = retag(
            &tag,
            &part,
            self.theirs.declarations(&tag, others, is_used),
            scribe.encoder.as_mut(),
            out,
        );
        [&change.start_tag[end..], &rest, &change.end_tag]
            .iter()
            .for_each(|xml| out.extend_from_slice(xml));
    }

    /// The nodes of `xml`, with new ids.
    pub(super) fn new_nodes(&mut self, xml: Vec<u8>) -> Result<Vec<Node>> {
        let first_id = self.reader.writer().manifest.next_id;
        let nodes = self.reader.parse(Body::of_subtree(xml, first_id, 0), first_id)?;
        self.reader.writer().manifest.next_id += count_elements(&nodes);
        self.hold(&nodes).map(|()| nodes)
    }
}

fn count_elements(nodes: &[Node]) -> u64 {
    nodes
        .iter()
        .map(|node| {
            if let Node::Element(element) = node {
                1 + count_elements(&element.children)
            } else {
                0
            }
        })
        .sum()
}

fn write_part(part: &Part, out: &mut Vec<u8>) {
    match part {
        Part::Leaf(_, xml) => out.extend_from_slice(xml),
        Part::Element(change) => {
            out.extend_from_slice(&change.start_tag);
            change.parts.iter().for_each(|part| write_part(part, out));
            out.extend_from_slice(&change.end_tag);
        }
    }
}
