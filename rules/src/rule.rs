//! Rules, once they are parsed.

use std::fmt;
use std::ops::Range;

use slicesort_common::printable;

use crate::element::local_name;
use crate::key::{Key, KeySource};
use crate::step::Step;

/// Parsed rules, in the order in which they are tried.
#[derive(Debug, Clone)]
pub struct Rules {
    /// The rules that have a pattern, and then the others.
    #[doc(hidden)]
    pub rules: Vec<Rule>,
    /// The keys of all rules.
    #[doc(hidden)]
    pub keys: Vec<Key>,
    /// The names of the attributes that keys read from ancestors.
    #[doc(hidden)]
    pub inherited: Vec<Box<[u8]>>,
    /// Some step asks for a namespace, so declarations have to be followed.
    #[doc(hidden)]
    pub uses_namespaces: bool,
    /// The user gave no rule, and this is the default one.
    #[doc(hidden)]
    pub is_default: bool,
}

/// A pattern, and the keys that sort the elements which it matches.
#[derive(Debug, Clone, Default)]
pub struct Rule {
    /// The rule as it was written.
    pub text: String,
    /// The pattern's steps. A rule without any governs whatever no other rule does.
    pub pattern: Vec<Step>,
    /// The rule's indexes into [`Rules::keys`]. A `keep` rule has none.
    pub keys: Range<usize>,
    /// The keys by which a path may name an element of this rule, without their modifiers.
    pub naming_keys: Vec<Key>,
}

impl Rule {
    /// Whether the rule may govern an element of this local name.
    pub fn may_govern(&self, name: &[u8]) -> bool {
        let own = self.pattern.last().and_then(|step| step.name.name());
        own.is_none_or(|own| local_name(own) == name)
    }
}

impl Rules {
    /// Whether there is no rule.
    pub fn is_empty(&self) -> bool {
        self.rules.is_empty()
    }

    /// The rules as they were written, in the order in which they are tried.
    pub fn texts(&self) -> impl Iterator<Item = &str> {
        self.rules.iter().map(|rule| rule.text.as_str())
    }
}

#[doc(hidden)]
impl Rules {
    /// No rule at all, so that nothing moves.
    pub fn none() -> Self {
        let (rules, keys, inherited) = Default::default();
        Self { rules, keys, inherited, uses_namespaces: false, is_default: false }
    }

    /// One rule that gives every element these `keys`, and follows every namespace.
    pub fn of_keys(keys: &[Key]) -> Self {
        let rules = vec![Rule { keys: 0..keys.len(), ..Rule::default() }];
        Self { rules, keys: keys.to_vec(), uses_namespaces: true, ..Self::none() }
    }

    /// Makes a value that its key cannot read count as missing, where it would be an error.
    pub fn lenient(mut self) -> Self {
        self.keys.iter_mut().for_each(|key| key.format.is_lenient = true);
        self
    }

    /// The keys of the rule with this index.
    #[inline]
    pub fn keys_of(&self, rule: usize) -> &[Key] {
        &self.keys[self.rules[rule].keys.clone()]
    }

    /// Whether an element's attributes can decide which rule governs it, or the elements below it.
    pub fn has_filters(&self) -> bool {
        self.rules.iter().flat_map(|rule| &rule.pattern).any(|step| !step.filters.is_empty())
    }

    /// Whether any key has the modifier `collate`.
    pub fn collates(&self) -> bool {
        self.keys.iter().any(|key| key.format.collates())
    }

    /// Whether any key reads a path below its element.
    pub fn reads_children(&self) -> bool {
        let has_steps =
            |key: &Key| matches!(&key.source, KeySource::Path { steps, .. } if !steps.is_empty());
        self.keys.iter().any(has_steps)
    }
}

impl fmt::Display for Rules {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", printable(&self.texts().collect::<Vec<_>>().join("; ")))
    }
}
