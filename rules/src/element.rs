//! What rules, keys and paths can ask of an element, whatever format it comes from.

use std::borrow::Cow;
use std::fmt::Display;

/// A node's place among its siblings, compared number by number. Nodes that are fed to the
/// evaluator in document order may all have the default.
pub type SiblingOrder = [u64; 2];

/// The local names of the children that may tell a record from its siblings, in any case. The first
/// that a record has once counts.
pub const IDENTIFYING_CHILDREN: [&str; 4] = ["id", "key", "name", "artifactId"];

/// An element as far as it is known when it opens: its name and its attributes.
///
/// Names and values are UTF-8 without U+0000, which ends a text in a key. A format that has neither
/// attributes nor namespaces needs only [`Self::name`].
pub trait Element {
    /// Why the value of an attribute cannot be told.
    type Error: Display;

    /// The element's name. It may lack its prefix if [`Self::is_written`] makes up for that.
    fn name(&self) -> &[u8];

    /// Whether the element's name, with its prefix, is `name`.
    #[inline(always)]
    fn is_written(&self, name: &[u8]) -> bool {
        self.name() == name
    }

    /// Whether the element's name is in `namespace`. The empty one stands for none.
    fn is_in(&self, namespace: &[u8]) -> bool {
        namespace.is_empty()
    }

    /// The untrimmed value of the attribute that is written `name`.
    fn attribute(&self, _name: &[u8]) -> Result<Option<Cow<'_, [u8]>>, Self::Error> {
        Ok(None)
    }

    /// Visits the name and the value of each attribute, in an order that does not depend on how they
    /// were written. `scratch` is a reused buffer for finding that order.
    fn for_each_attribute(
        &self,
        _scratch: &mut Vec<u32>,
        _visit: impl FnMut(&[u8], &[u8]),
    ) -> Result<(), Self::Error> {
        Ok(())
    }

    /// The element's text, if it is known to hold nothing else. This short cut spares keys the wait
    /// for the element's end. The text must still be shown if the evaluator wants the content.
    #[inline(always)]
    fn only_text(&self) -> Option<&[u8]> {
        None
    }

    /// Where the element starts in its input, for errors about its values.
    #[inline(always)]
    fn offset(&self) -> u64 {
        0
    }

    /// The element's place among its siblings, if they are not fed to the evaluator in document
    /// order.
    #[inline(always)]
    fn sibling_order(&self) -> SiblingOrder {
        SiblingOrder::default()
    }

    /// Whether the element's place among its siblings counts, so that `b[2]` may pick by it.
    #[inline(always)]
    fn has_fixed_place(&self) -> bool {
        true
    }

    /// Whether the order of the element's children counts even if its own text is only white space.
    #[inline(always)]
    fn has_ordered_children(&self) -> bool {
        false
    }
}

/// `name` without its prefix.
#[inline]
pub fn local_name(name: &[u8]) -> &[u8] {
    name.iter().rposition(|&byte| byte == b':').map_or(name, |colon| &name[colon + 1..])
}
