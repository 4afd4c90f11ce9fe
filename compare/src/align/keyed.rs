//! A rule's keys as the tests of a step, such as `[id='42'][not(@rev)]`.

use datafusion_common::Result;
use slicesort_rules::{Fold, Key, KeyPath, KeyValue, Rule, Source, Target};

use super::label::push_filter;
use crate::tree::{Node, Tree};

/// The tests that one element passes.
pub(super) struct KeyTests {
    pub text: Vec<u8>,
    /// Not all of the keys are missing.
    pub has_value: bool,
}

impl KeyTests {
    /// `None` if no key of `rule` can stand in a step, or if one of the values is too long for that.
    pub fn of(tree: &Tree, element: Node, rule: &Rule) -> Result<Option<Self>> {
        let mut tests = Self { text: Vec::new(), has_value: false };
        for (key, path) in naming_keys(tree, rule) {
            let written = key.text.as_bytes();
            match tree.value_at(element, path)? {
                KeyValue::Text(value) => {
                    push_filter(&[written], &value, &mut tests.text);
                    tests.has_value = true;
                }
                KeyValue::Missing => tests.text.extend([b"[not(", written, b")]"].concat()),
                KeyValue::TooLong => return Ok(None),
            }
        }
        Ok(Some(tests).filter(|tests| !tests.text.is_empty()))
    }
}

/// The attribute that is all that `rule` names its elements by, if one is.
pub(super) fn only_attribute<'t>(tree: &'t Tree, rule: &Rule) -> Option<&'t [u8]> {
    let mut keys = naming_keys(tree, rule);
    match (keys.next()?, keys.next()) {
        ((_, KeyPath { steps: [], target: Target::Attribute(name) }), None) => Some(name),
        _ => None,
    }
}

/// The keys that read one value of the document, other than the name that a step has anyway.
fn naming_keys<'t>(
    tree: &'t Tree,
    rule: &Rule,
) -> impl Iterator<Item = (&'t Key, KeyPath<'t>)> + use<'t> {
    tree.reading.rules().keys[rule.keys.clone()].iter().filter_map(|key| {
        let Source::Path { steps, target, fold: Fold::First } = &key.source else { return None };
        let is_name = steps.is_empty() && matches!(target, Target::Name | Target::LocalName);
        Some((key, KeyPath { steps, target })).filter(|(_, path)| !is_name && path.can_name())
    })
}
