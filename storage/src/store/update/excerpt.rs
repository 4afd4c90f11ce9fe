//! Showing single elements to the code of the command `update`.
//!
//! An **excerpt** is a [`Tree`] of one element, with as little of its content as the question needs.
//! So a change to a large element does not read all its pages.

use datafusion_common::Result;
use slicesort_compare::merge::{BatchPair, ContentUpdate, ElementUpdate, UpdateRefusal};
use slicesort_compare::tree::{Layout, Tree, TreeBuilder};
use slicesort_xml::{Kind, Tag, XmlWriter, preserves_space};

use super::Updater;
use crate::store::ancestors::Ancestors;
use crate::store::dom::{DomElement, DomNode};

/// A stored element that is longer than this, and than so many times the batch's, is taken to
/// differ from it unread.
const MAX_PADDING_BYTES: u64 = 1 << 16;
const MAX_PADDING_FACTOR: u64 = 16;

/// Where an element is. The numbers are those of the sides of a merge.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Store = 0,
    Batch = 1,
}

/// How much of an element's content an excerpt has.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Coverage {
    Nothing,
    /// The children up to the first element, which shows that content is only elements.
    FirstChild,
    /// All children, without their own content.
    Children,
    Whole,
}

impl Updater<'_, '_> {
    /// What `change` does to `element`, its match.
    pub(super) fn decide(
        &mut self,
        element: &DomElement,
        change: &DomElement,
    ) -> Result<ElementUpdate> {
        let is_mixed = |side, element: &DomElement| {
            let inherited = self.ancestors(side).scopes.preserves_space();
            element.is_mixed || preserves_space(&element.tag(), inherited).unwrap_or(false)
        };
        // A change with placed descendants replaces nothing, unless it has words.
        let may_replace = !self.batch.notes(change).holds_place || change.has_words();
        let coverages = if !may_replace || !is_mixed(Side::Batch, change) {
            [Coverage::Nothing; 2]
        } else if !is_mixed(Side::Store, element) {
            [Coverage::FirstChild, Coverage::Children]
        } else {
            [Coverage::Children; 2]
        };
        let trees = self.excerpts(element, change, coverages)?;
        let pair = BatchPair::new(&trees, self.reader.driver)?;
        let namespaces = &mut self.store_ancestors.namespaces;
        namespaces.enter_tag(&element.tag()).map_err(|error| self.reader.fault(error))?;
        let update = pair.update(namespaces);
        namespaces.leave();
        let cause = match update? {
            Ok(update) if change.has_words() => return Ok(update),
            Ok(update) => {
                let content = self.without_words(element, change, update.content)?;
                return Ok(ElementUpdate { content, ..update });
            }
            Err(UpdateRefusal::TextOverElements) => {
                "it has text where the store has only elements, which that would replace"
            }
            Err(UpdateRefusal::ReboundPrefix) => {
                "a value has a prefix that has another namespace in the store"
            }
        };
        Err(self.refuse("update", change, cause))
    }

    /// What becomes of the content of `element` where `change` has no words, given what `update` does.
    ///
    /// A store is changed in place, so white space that may be mere layout never replaces content.
    /// Written as CDATA or as a reference, it is meant as a value, and replaces a text.
    fn without_words(
        &self,
        element: &DomElement,
        change: &DomElement,
        by_update: ContentUpdate,
    ) -> Result<ContentUpdate> {
        let is_spelled_out = |node: &DomNode| node.is_text() && node.space().is_none();
        let mut sets_value =
            change.elements().next().is_none() && change.children.iter().any(is_spelled_out);
        if sets_value {
            self.reader.each(&element.children, &mut |child| {
                sets_value = child.element().is_none();
                Ok(sets_value)
            })?;
        }
        Ok(match by_update {
            _ if sets_value => ContentUpdate::Replace,
            ContentUpdate::Replace => ContentUpdate::MatchChildren,
            other => other,
        })
    }

    /// Refuses a `delete` that has matched `element` only by name, unless it also describes
    /// `element`.
    pub(super) fn check_delete(&mut self, element: &DomElement, delete: &DomElement) -> Result<()> {
        if !self.identity(Side::Batch, delete)?.is_anonymous() {
            return Ok(());
        }
        let is_blank =
            !delete.is_mixed && delete.children.iter().all(|node| node.is_leaf_of(Kind::Space));
        let coverage = if is_blank { Coverage::Nothing } else { Coverage::Whole };
        let trees = self.excerpts(element, delete, [coverage; 2])?;
        match BatchPair::new(&trees, self.reader.driver)?.describes()? {
            true => Ok(()),
            false => Err(self.refuse("delete", delete, "it matches nothing")),
        }
    }

    /// The digest of `element`, which is equal for equal content.
    pub(super) fn digest(&self, side: Side, element: &DomElement) -> Result<u128> {
        self.excerpt(side, element, Coverage::Whole)?.root_digest()
    }

    /// The digest of a stored `element`, unless it is too long to equal one of `batch_bytes`.
    pub(super) fn stored_digest(
        &self,
        element: &DomElement,
        batch_bytes: u64,
    ) -> Result<Option<u128>> {
        let may_be_equal = element.bytes <= MAX_PADDING_BYTES.max(MAX_PADDING_FACTOR * batch_bytes);
        may_be_equal.then(|| self.digest(Side::Store, element)).transpose()
    }

    fn ancestors(&self, side: Side) -> &Ancestors<'_> {
        if side == Side::Store { &self.store_ancestors } else { &self.batch_ancestors }
    }

    fn excerpts(
        &self,
        element: &DomElement,
        change: &DomElement,
        [stored, given]: [Coverage; 2],
    ) -> Result<[Tree; 2]> {
        Ok([self.excerpt(Side::Store, element, stored)?, self.excerpt(Side::Batch, change, given)?])
    }

    /// `element` is a child of the innermost element of its `side`.
    fn excerpt(&self, side: Side, element: &DomElement, coverage: Coverage) -> Result<Tree> {
        let (name, layout) = match side {
            Side::Store => (self.reader.store.name(), Layout::Dropped),
            Side::Batch => (
                format!("{}:{}", self.batch.file, self.batch.notes(element).line),
                Layout::Portable,
            ),
        };
        let (Ancestors { scopes, namespaces, .. }, driver) =
            (self.ancestors(side), self.reader.driver);
        let mut builder = TreeBuilder::new(name.into(), &self.reading, layout, &driver.metrics)
            .inside(scopes, namespaces)?;
        self.add_to_excerpt(element, coverage, &mut builder)?;
        builder.finish()
    }

    fn add_to_excerpt(
        &self,
        element: &DomElement,
        coverage: Coverage,
        builder: &mut TreeBuilder,
    ) -> Result<()> {
        match element.tag() {
            tag if coverage == Coverage::Whole || !tag.rest().contains(&b'&') => {
                builder.open(&tag)?
            }
            tag => builder.open(&Tag::of_markup(&with_known_values(&tag)))?,
        }
        if coverage != Coverage::Nothing {
            let inner = if coverage == Coverage::Whole { coverage } else { Coverage::Nothing };
            self.reader.each(&element.children, &mut |child| match child {
                DomNode::Leaf(token) => builder.leaf(&token.chunk, token.index).map(|()| true),
                DomNode::Element(child) => self
                    .add_to_excerpt(child, inner, builder)
                    .map(|()| coverage != Coverage::FirstChild),
                DomNode::Proxy(_) => Ok(true),
            })?;
        }
        builder.close()
    }
}

/// `tag` without the attributes whose values only an unread DTD could tell. A change needs none of them.
fn with_known_values(tag: &Tag) -> Vec<u8> {
    let mut writer = XmlWriter::default();
    writer.start(tag.name());
    let Ok(()) = tag.try_for_each_attribute(&mut Vec::new(), |attribute| {
        attribute.value().iter().for_each(|value| writer.attribute(attribute.name, value));
        Ok::<_, std::convert::Infallible>(())
    });
    std::mem::take(writer.content())
}
