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
    /// What else than an element is a fence.
    #[doc(hidden)]
    pub fences: GapFences,
}

/// The lines between siblings that a sort leaves in place, and moves nothing past.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct GapFences {
    /// A comment that has a line to itself.
    pub comments: bool,
    /// A line of white space.
    pub blank_lines: bool,
}

impl GapFences {
    /// Whether any gap can be a fence.
    #[inline(always)]
    pub fn any(self) -> bool {
        self.comments || self.blank_lines
    }
}

/// What a sort does with the elements of a rule.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Placement {
    /// Their keys order them. Without keys they stay.
    #[default]
    Sorted,
    /// They stay, and their keys only tell which is which.
    Matched,
    /// They stay, and nothing moves past them.
    Fence,
}

/// The rules of a file's `text`, each with its line number. Lines that start with `#` are comments.
pub fn rule_lines(text: &str) -> impl Iterator<Item = (&str, usize)> {
    let lines = text.trim_start_matches('\u{feff}').lines().flat_map(|line| line.split('\r'));
    lines.map(str::trim).zip(1..).filter(|(line, _)| !line.is_empty() && !line.starts_with('#'))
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
    /// What a sort does with the rule's elements.
    pub placement: Placement,
    /// Each element is one **unit** with its next sibling, which shares its key and its place.
    pub heads_unit: bool,
    /// It is worth no warning if the rule matches nothing.
    pub may_match_nothing: bool,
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
        let (rules, keys, inherited, fences) = Default::default();
        Self { rules, keys, inherited, uses_namespaces: false, is_default: false, fences }
    }

    /// Whether an element's place in a sort may depend on what stands before it.
    pub fn reads_neighbours(&self) -> bool {
        self.fences.any()
            || self.rules.iter().any(|rule| rule.heads_unit || rule.placement == Placement::Fence)
    }

    /// Whether the keys alone do not tell the order of a sort, so that only the sort of XML can find it.
    pub fn is_positional(&self) -> bool {
        self.reads_neighbours()
            || self.rules.iter().any(|rule| rule.placement == Placement::Matched)
    }

    /// The message that refuses the rules for JSON and tables, if they are only for XML.
    pub fn refusal_for_data(&self) -> Option<&'static str> {
        let refusal =
            "`+ *`, `match by` and `fence at` are for XML, and not for JSON, Parquet or Arrow";
        self.is_positional().then_some(refusal)
    }

    /// Whether the rule with this index binds each of its elements to the next sibling.
    #[inline(always)]
    pub fn heads_unit(&self, rule: usize) -> bool {
        self.rules[rule].heads_unit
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
