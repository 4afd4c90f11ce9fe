//! A rule's keys as the tests of a step, such as `[id='42'][not(@rev)]`.

use datafusion_common::Result;
use slicesort_rules::{Key, Rule, Target, key_tests};

use crate::tree::{Node, Tree};

/// The tests that one element passes.
pub(super) struct KeyTests {
    pub text: Vec<u8>,
    /// Not all of the keys are missing.
    pub has_value: bool,
}

impl KeyTests {
    /// The tests of `element` under `rule`.
    ///
    /// `None` if no key of `rule` can stand in a step, or if one of the values is too long for that.
    pub fn of(tree: &Tree, element: Node, rule: &Rule) -> Result<Option<Self>> {
        let (keys, mut bytes) = (&rule.naming_keys, Vec::with_capacity(64));
        tree.push_path_keys(element, keys, &mut bytes)?;
        let has_value = Key::texts_in(&bytes).any(|text| text.is_some());
        Ok(key_tests(keys, &bytes).map(|text| Self { text, has_value }))
    }
}

/// The attribute that is all that `rule` names its elements by, if one is.
pub(super) fn only_attribute(rule: &Rule) -> Option<&[u8]> {
    let [only] = &rule.naming_keys[..] else { return None };
    if let Target::Attribute(name) = only.own_target()? { Some(name) } else { None }
}
