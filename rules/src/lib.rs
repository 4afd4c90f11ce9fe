//! The rule language: which elements move, and by what keys.
//!
//! ```text
//! employee => @ID number desc, name/last
//! ^ pattern   ^ key ^ modifiers
//! ```
//!
//! This module parses rules and turns values into bytes that compare as the rule asks. Finding
//! the values in a document is the work of [`crate::keys`].

mod date;
mod format;
mod key_path;
pub mod keys;
mod number;
mod parse;
mod path;
mod scanner;
mod step;
#[cfg(test)]
mod tests;

use std::fmt;

pub use date::{DateFormat, Instant};
pub use format::COLLATION;
pub(crate) use format::Format;
pub use key_path::{KeyFinder, KeyPath, KeyValue, SiblingOrder, StartTag};
pub use number::{Number, Sum};
pub use parse::parse_reach;
pub use path::{KeyTest, NON_ELEMENTS, PathStep};
pub use scanner::{RuleError, nearest};
pub use step::{NameTest, Step, local_name};

/// The rule that `sort` uses when it is given none.
const DEFAULT_RULE: &str = "name(), attributes(), text(), fields()";

/// Parsed rules, in the order in which they are tried.
#[derive(Debug, Clone)]
pub struct Rules {
    pub rules: Vec<Rule>,
    /// The keys of all rules.
    pub keys: Vec<Key>,
    /// The attributes that keys read from ancestors.
    pub inherited: Vec<Box<[u8]>>,
    pub(crate) uses_namespaces: bool,
    pub is_default: bool,
}

#[derive(Debug, Clone)]
pub struct Rule {
    pub text: String,
    /// Empty for a rule that governs whatever no other does.
    pub pattern: Vec<Step>,
    /// Indexes into [`Rules::keys`]. Empty for `keep`.
    pub keys: std::ops::Range<usize>,
    /// How many of the first keys the start tag alone decides.
    pub leading_keys: usize,
    /// How many it decides together with the text, if the element holds nothing else.
    pub leaf_keys: usize,
}

#[derive(Debug, Clone)]
pub struct Key {
    pub text: String,
    pub source: Source,
    pub format: Format,
    pub is_descending: bool,
    pub nulls_first: bool,
}

impl Rule {
    /// Whether it may govern an element of this local name.
    pub fn may_govern(&self, name: &[u8]) -> bool {
        match self.pattern.last().map(|step| &step.name) {
            None | Some(NameTest::Any | NameTest::Expanded { local: None, .. }) => true,
            Some(
                NameTest::Local(own)
                | NameTest::Written(own)
                | NameTest::Expanded { local: Some(own), .. },
            ) => local_name(own) == name,
        }
    }
}

impl Key {
    /// Whether its value is that of one of the element's attributes.
    pub fn is_own_attribute(&self) -> bool {
        matches!(&self.source, Source::Path { steps, target: Target::Attribute(_), fold: Fold::First } if steps.is_empty())
    }
}

/// Where a key's value comes from.
#[derive(Debug, Clone)]
pub enum Source {
    /// The `target` of the elements that `steps` lead to. No steps lead to the element itself.
    Path {
        steps: Vec<Step>,
        target: Target,
        fold: Fold,
    },
    /// An attribute, as an index into [`Rules::inherited`], of the ancestor `levels` up.
    Ancestor {
        levels: usize,
        attribute: usize,
    },
    Attributes,
    Fields,
    Nodes,
    Height,
    Size,
}

/// What is read of an element that a path has reached.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Target {
    AllText,
    OwnText,
    Name,
    LocalName,
    Attribute(Box<[u8]>),
}

/// How a path's matches become one value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fold {
    First,
    Count,
    Sum,
    Min,
    Max,
}

impl Rules {
    /// The same, except that a value that a key cannot read counts as missing.
    pub fn lenient(mut self) -> Self {
        self.keys.iter_mut().for_each(|key| key.format.is_lenient = true);
        self
    }

    /// Parses one rule from each text. No rule at all leaves every element where it is.
    pub fn parse(texts: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self, RuleError> {
        let mut rules = Self::none();
        for text in texts {
            parse::add_rule(text.as_ref(), &mut rules)?;
        }
        rules.rules.sort_by_key(|rule| rule.pattern.is_empty());
        Ok(rules)
    }

    /// A pattern by itself, as one rule that matches what it does, and knows every namespace.
    pub fn of_pattern(pattern: &str) -> Result<Self, RuleError> {
        let mut rules = Self::none();
        parse::add_pattern(pattern, &mut rules)?;
        Ok(Self { uses_namespaces: true, ..rules })
    }

    /// No rule at all, so that nothing moves.
    pub fn none() -> Self {
        Self {
            rules: Vec::new(),
            keys: Vec::new(),
            inherited: Vec::new(),
            uses_namespaces: false,
            is_default: false,
        }
    }

    /// Whether there is no rule.
    pub fn is_empty(&self) -> bool {
        self.rules.is_empty()
    }

    /// Whether an element's attributes can decide which rule governs it, or those below it.
    pub fn has_filters(&self) -> bool {
        self.rules.iter().flat_map(|rule| &rule.pattern).any(|step| !step.filters.is_empty())
    }

    pub fn collates(&self) -> bool {
        self.keys.iter().any(|key| key.format.collates())
    }

    /// Whether a key reads a path below its element.
    pub fn reads_children(&self) -> bool {
        self.keys
            .iter()
            .any(|key| matches!(&key.source, Source::Path { steps, .. } if !steps.is_empty()))
    }

    /// The rules as they were written, in the order in which they are tried.
    pub fn texts(&self) -> impl Iterator<Item = &str> {
        self.rules.iter().map(|rule| rule.text.as_str())
    }
}

/// The default rule, `name(), attributes(), text(), fields()`.
impl Default for Rules {
    fn default() -> Self {
        Self { is_default: true, ..Self::parse([DEFAULT_RULE]).expect("the default rule parses") }
    }
}

impl fmt::Display for Rules {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", slicesort_common::printable(&self.texts().collect::<Vec<_>>().join("; ")))
    }
}

impl Source {
    pub fn is_own_text(&self) -> bool {
        matches!(self, Self::Path { steps, target, fold: Fold::First } if steps.is_empty() && target.is_text())
    }

    pub fn is_in_start_tag(&self) -> bool {
        match self {
            Self::Path { steps, target, fold: Fold::First } => {
                steps.is_empty() && !target.is_text()
            }
            Self::Ancestor { .. } | Self::Attributes => true,
            _ => false,
        }
    }
}

impl Target {
    pub fn is_text(&self) -> bool {
        matches!(self, Self::AllText | Self::OwnText)
    }
}

impl Key {
    /// Appends this key's part of a sort key. `value` appends the value, or says there is none.
    ///
    /// No value's bytes are a prefix of another's, so inverting them reverses their order.
    #[inline(always)]
    pub fn append<E>(
        &self,
        out: &mut Vec<u8>,
        value: impl FnOnce(&mut Vec<u8>) -> Result<bool, E>,
    ) -> Result<(), E> {
        const PRESENT: u8 = 1;
        let start = out.len();
        out.push(PRESENT);
        if !value(out)? {
            out[start] = if self.nulls_first { PRESENT - 1 } else { PRESENT + 1 };
        } else if self.is_descending {
            out[start + 1..].iter_mut().for_each(|byte| *byte = !*byte);
        }
        Ok(())
    }
}
