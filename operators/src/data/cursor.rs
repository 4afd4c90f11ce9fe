//! Following the rules down a value.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::Mutex;
use slicesort_rules::data::{DataElement, DataKeys, DataResult, Value, ValueKind};
use slicesort_rules::{PatternMatcher, Rules, SortRole, Step, View};

use super::DataOptions;
use crate::shred::RuleMatches;

/// So many top elements are sampled for names to suggest, and so many values of each.
const SAMPLED_ELEMENTS: usize = 64;
const SAMPLED_VALUES: usize = 2048;
const SAMPLED_LEVELS: usize = 32;

/// What the rules of one job have matched, on all threads.
#[derive(Debug)]
pub struct RuleUse {
    rules: Arc<Rules>,
    matches: Mutex<RuleMatches>,
    sampled: AtomicUsize,
}

impl RuleUse {
    /// The state before anything has been read.
    pub fn new(options: &DataOptions) -> Arc<Self> {
        let matches = Mutex::new(RuleMatches::none_in_data(&options.rules));
        Arc::new(Self { rules: Arc::clone(&options.rules), matches, sampled: 0.into() })
    }

    /// A warning for each pattern and key that has matched nothing in `files`. Only the cursors that
    /// have been dropped count.
    pub fn warnings(&self, files: &str) -> Vec<String> {
        match self.sampled.load(Ordering::Relaxed) {
            0 => Vec::new(),
            _ => self.matches.lock().warnings(&self.rules, files),
        }
    }

    /// The member that was probably meant by a name in `pattern`, as the end of a message.
    pub(super) fn suggest_member(&self, pattern: &[Step]) -> String {
        self.matches.lock().suggest_member(pattern)
    }

    fn sample(&self, value: &dyn Value, levels: usize, left: &mut usize) -> DataResult {
        value.while_children(&mut |name, child| {
            *left = left.saturating_sub(1);
            if value.kind() == ValueKind::Object {
                self.matches.lock().sample_member(name);
            }
            // Each member gets its turn, however large the one before it is.
            if levels > 0 {
                let mut share = *left / 2;
                *left -= share;
                self.sample(child, levels - 1, &mut share)?;
                *left += share;
            }
            Ok(*left > 0)
        })
    }
}

/// The state of the rules at the innermost open element. A copy lets another thread go on from there.
#[derive(Clone)]
pub struct RuleCursor {
    /// The rules as they read data.
    pub rules: Arc<Rules>,
    patterns: PatternMatcher,
    keys: DataKeys,
    has_governed: Vec<bool>,
    /// How many elements may be open around one that moves.
    max_open: Option<usize>,
    usage: Arc<RuleUse>,
}

impl RuleCursor {
    /// A cursor above the top elements. One that `is_lone` is on level 0, as the root of XML is.
    pub fn new(
        options: &DataOptions,
        view: View,
        is_lone: bool,
        max_value_bytes: usize,
        usage: &Arc<RuleUse>,
    ) -> Self {
        let rules = Arc::clone(&options.rules);
        Self {
            patterns: PatternMatcher::new(&rules),
            keys: DataKeys::new(view, rules.keys.len(), max_value_bytes),
            has_governed: vec![false; rules.rules.len()],
            max_open: options.depth.checked_sub(usize::from(!is_lone)),
            usage: Arc::clone(usage),
            rules,
        }
    }

    /// Whether the children of the innermost element are within the depth that is reordered.
    #[inline]
    pub fn reorders_children(&self) -> bool {
        self.max_open.is_some_and(|max| self.patterns.depth() <= max)
    }

    /// Opens an element that cannot move, and returns the index of the first rule that matches it.
    #[inline]
    pub fn enter(&mut self, element: &DataElement) -> DataResult<Option<usize>> {
        let sampled = &self.usage.sampled;
        if self.patterns.depth() == 0 && sampled.load(Ordering::Relaxed) < SAMPLED_ELEMENTS {
            sampled.fetch_add(1, Ordering::Relaxed);
            self.usage.sample(element.value, SAMPLED_LEVELS, &mut { SAMPLED_VALUES })?;
        }
        self.patterns.enter(&self.rules, element)
    }

    /// Opens a row or an item, and appends its key to `key`.
    #[inline]
    pub fn enter_item(&mut self, element: &DataElement, key: &mut Vec<u8>) -> DataResult<SortRole> {
        let may_move = self.reorders_children();
        let rule = self.enter(element)?;
        if may_move { self.govern(rule, element, key) } else { Ok(SortRole::Kept) }
    }

    /// Appends the key that `rule` gives `element`.
    #[inline]
    pub fn govern(
        &mut self,
        rule: Option<usize>,
        element: &DataElement,
        key: &mut Vec<u8>,
    ) -> DataResult<SortRole> {
        let Some(rule) = rule else { return Ok(SortRole::Ungoverned) };
        let wanted = self.rules.rules[rule].keys.clone();
        if !self.has_governed[rule] {
            self.has_governed[rule] = true;
        }
        if wanted.is_empty() {
            return Ok(SortRole::Kept);
        }
        self.keys.push(&self.rules.keys, wanted, element, key)?;
        Ok(SortRole::Sorted(rule as u32))
    }

    /// Closes the innermost element.
    #[inline]
    pub fn leave(&mut self) {
        self.patterns.leave(&self.rules);
    }
}

impl Drop for RuleCursor {
    fn drop(&mut self) {
        let mut matches = self.usage.matches.lock();
        let add =
            |all: &mut [bool], own: &[bool]| all.iter_mut().zip(own).for_each(|(a, b)| *a |= b);
        add(&mut matches.governing_rules, &self.has_governed);
        add(&mut matches.keys, &self.keys.has_found_value);
    }
}
