//! What counts when data is compared.

use std::hash::Hasher;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use siphasher::sip128::{Hasher128, SipHasher13};
use slicesort_common::{is_name, printable, quoted};
use slicesort_json::push_canonical;
use slicesort_rules::data::{DataElement, DataResult, Value, ValueKind};
use slicesort_rules::{PatternMatcher, RuleError, Rules, View};

use super::{DataOptions, RuleCursor, RuleUse};

/// What makes two values equal, and two items the same thing.
#[derive(Debug, Clone)]
pub struct DataComparison {
    /// The rules, the depth and the limits.
    pub options: DataOptions,
    /// The order of all rows and items counts.
    pub is_ordered: bool,
    /// What the rules have matched.
    pub usage: Arc<RuleUse>,
    ignores: Arc<[Ignore]>,
}

/// One `--ignore` pattern.
#[derive(Debug)]
struct Ignore {
    text: String,
    pattern: Rules,
    has_matched: AtomicBool,
}

impl DataComparison {
    /// Compares all but what the patterns in `ignores` match.
    pub fn try_new<'a>(
        options: DataOptions,
        is_ordered: bool,
        ignores: impl IntoIterator<Item = &'a str>,
    ) -> Result<Self, RuleError> {
        let ignore = |text: &str| {
            let pattern = match text.trim().rsplit_once('@') {
                Some((above, name))
                    if is_name(name) && (above.is_empty() || above.ends_with('/')) =>
                {
                    format!("{above}_{name}")
                }
                _ => text.to_owned(),
            };
            let pattern = Rules::of_pattern(&pattern).map_err(|it| it.about("--ignore pattern"))?;
            Ok(Ignore {
                text: text.to_owned(),
                pattern: pattern.for_data(),
                has_matched: false.into(),
            })
        };
        let ignores = ignores.into_iter().map(ignore).collect::<Result<_, _>>()?;
        Ok(Self { usage: RuleUse::new(&options), options, is_ordered, ignores })
    }

    /// A warning for each rule and pattern that had no effect on the inputs called `files`.
    pub fn warnings(&self, files: &str) -> Vec<String> {
        let unused =
            self.ignores.iter().filter(|ignore| !ignore.has_matched.load(Ordering::Relaxed));
        let warn = |ignore: &Ignore| {
            let (text, advice) =
                (quoted(&ignore.text), self.usage.suggest_member(&ignore.pattern.rules[0].pattern));
            format!("{}: --ignore {text} matched nothing{advice}", printable(files))
        };
        self.usage.warnings(files).into_iter().chain(unused.map(warn)).collect()
    }
}

/// The state of a [`DataComparison`] at the innermost open element.
#[derive(Clone)]
pub struct ComparedScope {
    /// The state of the rules.
    pub cursor: RuleCursor,
    /// A member that is null is no different from none, as in a table.
    pub skips_nulls: bool,
    is_ordered: bool,
    ignores: Arc<[Ignore]>,
    matchers: Vec<PatternMatcher>,
}

/// What a comparison makes of an element that has been opened.
pub struct Entered {
    /// The index of the first rule that matches it.
    pub rule: Option<usize>,
    /// It does not count.
    pub is_ignored: bool,
    /// If it is a row or an item, its place among its siblings counts.
    pub is_ordered: bool,
}

impl ComparedScope {
    /// A scope above the top elements, of which there `is_lone` one or not.
    pub fn new(
        comparison: &DataComparison,
        is_lone: bool,
        skips_nulls: bool,
        max_value_bytes: usize,
    ) -> Self {
        let DataComparison { options, is_ordered, usage, ignores } = comparison;
        Self {
            cursor: RuleCursor::new(options, View::Content, is_lone, max_value_bytes, usage),
            skips_nulls,
            is_ordered: *is_ordered,
            matchers: ignores.iter().map(|ignore| PatternMatcher::new(&ignore.pattern)).collect(),
            ignores: Arc::clone(ignores),
        }
    }

    /// Whether the order of all items in the innermost element counts.
    pub fn orders_children(&self) -> bool {
        self.is_ordered || !self.cursor.reorders_children()
    }

    /// Opens `element`.
    pub fn enter(&mut self, element: &DataElement) -> DataResult<Entered> {
        let is_ordered = self.orders_children();
        let (rule, mut is_ignored) = (self.cursor.enter(element)?, false);
        for (matcher, ignore) in self.matchers.iter_mut().zip(&*self.ignores) {
            if matcher.enter(&ignore.pattern, element)?.is_some() {
                is_ignored = true;
                if !ignore.has_matched.load(Ordering::Relaxed) {
                    ignore.has_matched.store(true, Ordering::Relaxed);
                }
            }
        }
        let is_kept = rule.is_some_and(|rule| self.cursor.rules.rules[rule].keys.is_empty());
        if is_kept {
            self.cursor.govern(rule, element, &mut Vec::new())?;
        }
        Ok(Entered { rule, is_ignored, is_ordered: is_ordered || is_kept })
    }

    /// Closes the innermost element.
    pub fn leave(&mut self) {
        self.cursor.leave();
        for (matcher, ignore) in self.matchers.iter_mut().zip(&*self.ignores) {
            matcher.leave(&ignore.pattern);
        }
    }

    /// Opens `member`, unless it is an array, whose items are the elements. Tells whether it is ignored.
    pub fn enter_member(&mut self, member: &DataElement) -> DataResult<bool> {
        let is_ignored = self.enter(member)?.is_ignored;
        if member.value.kind() == ValueKind::Array {
            self.leave();
        }
        Ok(is_ignored)
    }

    /// Undoes [`Self::enter_member`].
    pub fn leave_member(&mut self, member: &DataElement) {
        if member.value.kind() != ValueKind::Array {
            self.leave();
        }
    }

    /// A digest under `key` of all that counts in the open `element`.
    pub(super) fn digest(&mut self, element: &DataElement, key: SipHasher13) -> DataResult<u128> {
        let (kind, mut sum, mut place) = (element.value.kind(), 0u128, 0);
        if !kind.is_container() {
            let mut text = Vec::new();
            push_canonical(element.value, &mut Vec::new(), &mut text);
            return Ok(key.hash(&text).as_u128());
        }
        let hash = |digest: u128, label: &[u8]| {
            let mut hasher = key;
            hasher.write_u128(digest);
            hasher.write(label);
            hasher.finish128().as_u128()
        };
        element.value.while_children(&mut |name, value: &dyn Value| {
            let term = if kind == ValueKind::Array {
                let item = DataElement { name: element.name, value };
                let Entered { is_ignored, is_ordered, .. } = self.enter(&item)?;
                place += u64::from(is_ordered && !is_ignored);
                let digest = (!is_ignored).then(|| self.digest(&item, key)).transpose()?;
                self.leave();
                digest.map(|digest| hash(digest, &(place * u64::from(is_ordered)).to_le_bytes()))
            } else {
                let (member, is_absent) = (
                    DataElement { name, value },
                    self.skips_nulls && value.kind() == ValueKind::Null,
                );
                let counts = !self.enter_member(&member)? && !is_absent;
                let digest = counts.then(|| self.digest(&member, key)).transpose()?;
                self.leave_member(&member);
                digest.map(|digest| hash(digest, name))
            };
            sum = sum.wrapping_add(term.unwrap_or(0));
            Ok(true)
        })?;
        Ok(hash(sum, &[kind as u8]))
    }
}
