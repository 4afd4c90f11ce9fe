//! Warnings about patterns and keys that matched nothing, with the nearest name that exists.

use std::collections::BTreeSet;
use std::convert::Infallible;

use slicesort_common::{printable, quoted};
use slicesort_rules::{
    Key, KeySource, NameTest, PatternMatcher, Rules, Step, Target, local_name, nearest, spell_name,
};
use slicesort_xml::{Chunk, Kind};

use crate::keys::KeyReader;

/// A document may have millions of distinct names, and a suggestion is worth little time.
const MAX_NAMES: usize = 2048;
const MAX_NAME_BYTES: usize = 128;
/// All names in so many first bytes of a document are sampled.
const FULLY_SAMPLED_BYTES: u64 = 4 << 20;
/// Past [`FULLY_SAMPLED_BYTES`], only so many first tokens of each chunk are sampled.
const LATER_SAMPLED_TOKENS: usize = 512;

/// Which patterns and keys of the rules have matched so far, and a sample of the document's names
/// to suggest in place of those that have not.
#[derive(Debug, Default, Clone, serde::Serialize, serde::Deserialize)]
pub struct RuleMatches {
    /// For each pattern, whether it has matched an element.
    patterns: Vec<bool>,
    /// For each rule, whether it has governed an element.
    pub governing_rules: Vec<bool>,
    /// For each key, whether it has found a value.
    pub keys: Vec<bool>,
    /// The local name of the root element.
    root: Option<String>,
    elements: BTreeSet<String>,
    attributes: BTreeSet<String>,
    /// The elements are those of JSON or Arrow.
    is_data: bool,
}

impl RuleMatches {
    /// What has matched among the elements that `reader` has read.
    pub fn of(reader: &KeyReader) -> Self {
        Self {
            patterns: reader.scopes.patterns.has_matched.clone(),
            governing_rules: reader.keys.has_governed.clone(),
            keys: reader.keys.evaluator.has_found_value.clone(),
            ..Self::default()
        }
    }

    /// The state before any element has been read.
    pub fn none(rules: &Rules) -> Self {
        Self {
            patterns: PatternMatcher::new(rules).has_matched,
            governing_rules: vec![false; rules.rules.len()],
            keys: vec![false; rules.keys.len()],
            ..Self::default()
        }
    }

    /// The state before any value of JSON or Arrow has been read. There a pattern counts as matched
    /// only once its rule has governed something.
    pub(crate) fn none_in_data(rules: &Rules) -> Self {
        Self { is_data: true, ..Self::none(rules) }
    }

    /// Notes the name of a member.
    pub(crate) fn sample_member(&mut self, name: &[u8]) {
        sample_name(&mut self.elements, name);
    }

    /// The member that was probably meant by a name in `pattern`, as the end of a message.
    pub(crate) fn suggest_member(&self, pattern: &[Step]) -> String {
        suggestion(self.nearest_to_steps(pattern))
    }

    /// Adds the matches of `other`, but not its sample of names.
    pub fn merge(&mut self, other: &Self) {
        self.add_patterns(&other.patterns);
        merge_flags(&mut self.governing_rules, &other.governing_rules);
        merge_flags(&mut self.keys, &other.keys);
    }

    /// Adds the matches and the sampled names that another process has found.
    pub fn absorb(&mut self, other: Self) {
        self.merge(&other);
        self.root = self.root.take().or(other.root);
        other.elements.iter().for_each(|name| sample_name(&mut self.elements, name.as_bytes()));
        other.attributes.iter().for_each(|name| sample_name(&mut self.attributes, name.as_bytes()));
    }

    /// Adds matches of patterns, given as one flag for each pattern.
    pub fn add_patterns(&mut self, have_matched: &[bool]) {
        merge_flags(&mut self.patterns, have_matched);
    }

    /// Notes some of a chunk's names, as long as a pattern or a key has matched nothing.
    pub fn sample(&mut self, rules: &Rules, chunk: &Chunk) {
        let has_unmatched_key =
            rules.keys.iter().zip(&self.keys).any(|(key, found)| !found && can_match_nothing(key));
        if !has_unmatched_key && !self.patterns.contains(&false) {
            return;
        }
        let tape = chunk.tape();
        let tokens = if chunk.offset() < FULLY_SAMPLED_BYTES {
            tape.len()
        } else {
            tape.len().min(LATER_SAMPLED_TOKENS)
        };
        let mut offsets = Vec::new();
        for token in
            (0..tokens).filter(|&token| matches!(tape.kind(token), Kind::Start | Kind::Empty))
        {
            let tag = chunk.tag(token);
            self.root.get_or_insert_with(|| {
                String::from_utf8_lossy(local_name(tag.name())).into_owned()
            });
            sample_name(&mut self.elements, tag.name());
            let Ok(()) = tag.try_for_each_attribute(&mut offsets, |attribute| {
                sample_name(&mut self.attributes, attribute.name);
                Ok::<_, Infallible>(())
            });
        }
    }

    /// A warning for each pattern and key that has matched nothing in `file`.
    pub fn warnings(&self, rules: &Rules, file: &str) -> Vec<String> {
        let mut warnings = Vec::new();
        let mut warn = |message: String| warnings.push(format!("{}: {message}", printable(file)));
        for (index, rule) in rules.rules.iter().enumerate().filter(|(_, it)| !it.may_match_nothing)
        {
            let text = quoted(&rule.text);
            if self.patterns.get(index) == Some(&false) && !self.governing_rules[index] {
                warn(format!(
                    "the pattern of {text} matched no element{}",
                    self.pattern_advice(&rule.pattern)
                ));
            } else if index > self.patterns.len() {
                warn(format!(
                    "the rule {text} never applies, since an earlier rule has no pattern either; to sort by \
                     several keys, join them with commas in one rule"
                ));
            } else if self.governing_rules[index] {
                let unmatched =
                    rule.keys.clone().filter(|&id| !self.keys[id]).map(|id| &rules.keys[id]);
                for key in unmatched.filter(|key| can_match_nothing(key)) {
                    warn(format!(
                        "the key {} matched nothing{}",
                        quoted(&key.text),
                        self.key_advice(rules, key)
                    ));
                }
            }
        }
        warnings
    }

    fn pattern_advice(&self, pattern: &[Step]) -> String {
        match (pattern, &self.root) {
            _ if self.is_data && self.nearest_to_steps(pattern).is_none() => {
                " that can move; a pattern names the member that holds an array, and `/*` the rows"
                    .to_owned()
            }
            ([Step { name: NameTest::Local(name), .. }], Some(root))
                if **name == *root.as_bytes() =>
            {
                format!(" but the root; a pattern names the elements that move, as in `{root}/*`")
            }
            _ => suggestion(self.nearest_to_steps(pattern)),
        }
    }

    fn key_advice(&self, rules: &Rules, key: &Key) -> String {
        suggestion(match &key.source {
            KeySource::Path { steps, target: Target::Attribute(name), .. } => {
                self.nearest_to_steps(steps).or_else(|| self.nearest_to(name, true))
            }
            _ if ["name", "text", "size", "local-name"].contains(&&*key.text)
                && !self.attributes.contains(&key.text)
                && !self.is_data =>
            {
                Some(format!("{}()", key.text))
            }
            KeySource::Path { steps, .. } => self.nearest_to_steps(steps),
            KeySource::Ancestor { attribute, .. } => {
                self.nearest_to(&rules.inherited[*attribute], true)
            }
            _ => None,
        })
    }

    fn nearest_to_steps(&self, steps: &[Step]) -> Option<String> {
        steps.iter().find_map(|step| {
            let attribute =
                || step.filters.iter().find_map(|filter| self.nearest_to(&filter.attribute, true));
            step.name.name().and_then(|name| self.nearest_to(name, false)).or_else(attribute)
        })
    }

    /// The name that was probably meant by `name`, unless that exists. An attribute may be
    /// suggested for an element, and the other way round.
    fn nearest_to(&self, name: &[u8], is_attribute: bool) -> Option<String> {
        let is_meant = |known: &String| {
            known.as_bytes() == name
                || !is_attribute && !self.is_data && local_name(known.as_bytes()) == name
        };
        let kinds = [("", &self.elements), ("@", &self.attributes)];
        let (own_prefix, own_names) = kinds[usize::from(is_attribute)];
        let (other_prefix, other_names) = kinds[usize::from(!is_attribute)];
        if own_names.iter().any(is_meant) {
            return None;
        }
        let name = String::from_utf8_lossy(name);
        if other_names.contains(&*name) {
            return Some(format!("{other_prefix}{name}"));
        }
        let prefixed =
            own_names.iter().find(|known| local_name(known.as_bytes()) == name.as_bytes());
        let near = prefixed
            .map(String::as_str)
            .or_else(|| nearest(&name, own_names.iter().map(String::as_str)));
        near.map(|near| format!("{own_prefix}{}", spell_name(near.as_bytes())))
    }
}

fn merge_flags(mine: &mut [bool], theirs: &[bool]) {
    mine.iter_mut().zip(theirs).for_each(|(a, b)| *a |= b);
}

/// Whether `key` looks for something that an element may lack, unlike `name()` or its own text.
fn can_match_nothing(key: &Key) -> bool {
    match &key.source {
        KeySource::Path { steps, target, .. } => {
            !steps.is_empty() || matches!(target, Target::Attribute(_))
        }
        source => matches!(source, KeySource::Ancestor { .. }),
    }
}

fn sample_name(names: &mut BTreeSet<String>, name: &[u8]) {
    if names.len() < MAX_NAMES
        && name.len() <= MAX_NAME_BYTES
        && let Ok(name) = str::from_utf8(name)
        && !names.contains(name)
    {
        names.insert(name.to_owned());
    }
}

fn suggestion(name: Option<String>) -> String {
    name.map(|name| format!("; did you mean {}?", quoted(name))).unwrap_or_default()
}
