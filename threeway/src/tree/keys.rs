//! What tells an element from its siblings: a rule's key, or else an identifying attribute or child.

use std::borrow::Cow;

use slicesort_rules::{
    IDENTIFYING_CHILDREN, Placement, Rule, Rules, local_name, push_test, split_shown,
};

use super::{Node, NodeKind};

/// The local names of identifying attributes, in any case. The first that an element has counts.
const IDENTIFYING_ATTRIBUTES: [&str; 3] = ["id", "key", "name"];

#[derive(Debug, Clone, Default)]
pub(crate) struct Key {
    pub bytes: Vec<u8>,
    /// The key's values as text.
    pub values: Vec<u8>,
    /// The key as the tests of a path's step, such as `[@id='7']`.
    pub tests: Vec<u8>,
    pub is_of_rule: bool,
    /// A rule sorts by the key, so the bytes compare as the elements do.
    pub sorts: bool,
}

impl Key {
    /// The key that `rule` has read, unless all its values are missing.
    pub(super) fn of_rule(
        rules: &Rules,
        rule: &Rule,
        bytes: Vec<u8>,
        shown: &[u8],
    ) -> Option<Self> {
        let mut key = Self {
            bytes,
            is_of_rule: true,
            sorts: rule.placement == Placement::Sorted,
            ..Self::default()
        };
        for (source, value) in rules.keys[rule.keys.clone()].iter().zip(split_shown(shown)) {
            if let Some(value) = value {
                key.values.extend([value, b"\0"].concat());
                if source.can_be_tested() && !source.is_own_name() {
                    push_test(&[source.text.as_bytes()], value, &mut key.tests);
                }
            }
        }
        (!key.values.is_empty()).then_some(key)
    }

    /// The key that the identifying attribute of `element` gives it, or else its identifying child.
    pub(super) fn guessed(element: &Node) -> Option<Self> {
        let named =
            |node: &Node, name: &str| local_name(node.name).eq_ignore_ascii_case(name.as_bytes());
        let attribute = IDENTIFYING_ATTRIBUTES.iter().find_map(|name| {
            let mut attributes = element.attributes.iter();
            attributes.find(|it| named(it, name) && !it.name.starts_with(b"xmlns:"))
        });
        let child = || {
            IDENTIFYING_CHILDREN.iter().find_map(|name| {
                let mut namesakes = element.elements().filter(|child| named(child, name));
                let is_field = |child: &&Node| child.is_leaf() && !child.children.is_empty();
                namesakes.next().filter(is_field).filter(|_| namesakes.next().is_none())
            })
        };
        let node = attribute.or_else(child)?;
        let (values, mut tests) = (node.content.trim_ascii().to_vec(), Vec::new());
        let (at, digest): (&[u8], _) = match node.kind {
            NodeKind::Attribute => (b"@", node.digest),
            _ => (b"", super::digest_of(&values)),
        };
        push_test(&[at, node.name], &values, &mut tests);
        Some(Self { bytes: digest.to_le_bytes().into(), values, tests, ..Self::default() })
    }

    /// The key of a node that its name or its role identifies.
    pub(super) fn fixed(name: &[u8]) -> Self {
        Self { bytes: name.to_vec(), values: name.to_vec(), ..Self::default() }
    }

    /// Whether the key is only the element's name, so that a parent has one such element.
    pub fn is_only_name(&self, element: &Node) -> bool {
        self.tests.is_empty() && self.values.strip_suffix(b"\0") == Some(element.name)
    }

    /// Bytes that compare as the key does in a sorted file.
    pub fn order(&self) -> Cow<'_, [u8]> {
        if self.sorts { self.bytes[..].into() } else { self.values.to_ascii_lowercase().into() }
    }
}
