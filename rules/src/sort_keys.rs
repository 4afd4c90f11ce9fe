//! The sort key of every element of a document, in one pass.

use std::ops::Range;
use std::sync::Arc;

use slicesort_common::truncate_and_release;

use crate::element::{Element, SiblingOrder};
use crate::evaluator::{KEY_SLACK_BYTES, KeyEvaluator};
use crate::key::{ValueError, View};
use crate::pattern::PatternMatcher;
use crate::rule::{Placement, Rules};

/// What the rules say of an element's place among its siblings.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum SortRole {
    /// The element is sorted by the rule with this index.
    Sorted(u32),
    /// A `keep` rule governs the element, or it is the root or lies below `--depth`.
    Kept,
    /// The element stays, and no sibling moves past it.
    Fence,
    /// No rule matches the element.
    Ungoverned,
}

impl SortRole {
    /// Whether an element with this role takes its next sibling along.
    #[inline(always)]
    pub fn heads_unit(self, rules: &Rules) -> bool {
        matches!(self, Self::Sorted(rule) if rules.heads_unit(rule as usize))
    }
}

/// Which keys [`SortKeys`] reads, and how.
#[derive(Debug, Clone)]
pub struct KeyOptions {
    /// The rules that give elements their keys.
    pub rules: Arc<Rules>,
    /// The way in which the keys read the document.
    pub view: View,
    /// The deepest level that is sorted. The root is level 0.
    pub depth: usize,
    /// The longest value, and so about the longest key.
    pub max_value_bytes: usize,
    /// Also give each key's value as text.
    pub shows_values: bool,
}

/// Finds each element's rule, and keeps its key until its parent ends.
pub struct SortKeys {
    /// Which keys are read, and how.
    pub options: KeyOptions,
    /// Tells what content the keys want, and which of them have found values.
    pub evaluator: KeyEvaluator,
    /// Whether each rule has given any element a key.
    pub has_governed: Vec<bool>,
    /// The next root is one of several siblings, and so gets a key.
    pub sorts_root: bool,
    /// The elements of a `match by` rule get their keys too, as if they were sorted.
    pub reads_matched: bool,
    open: Vec<KeyedElement>,
    /// The keys of the open elements so far, each followed by those of its closed children.
    bytes: Vec<u8>,
}

struct KeyedElement {
    role: SortRole,
    key: Range<usize>,
}

impl SortKeys {
    /// A reader that has no open element.
    pub fn new(options: KeyOptions) -> Self {
        let Rules { rules, keys, .. } = &*options.rules;
        let mut evaluator = KeyEvaluator::new(options.view, keys, options.max_value_bytes);
        evaluator.shown = options.shows_values.then(Vec::new);
        let (has_governed, (open, bytes)) = (vec![false; rules.len()], Default::default());
        Self {
            options,
            evaluator,
            has_governed,
            sorts_root: false,
            reads_matched: false,
            open,
            bytes,
        }
    }

    /// Opens `element`, here and in `patterns`. If it `needs_key`, it gets that of its rule.
    #[inline(always)]
    pub fn open(
        &mut self,
        patterns: &mut PatternMatcher,
        element: &impl Element,
        needs_key: bool,
    ) -> Result<(), ValueError> {
        let (rules, level) = (&*self.options.rules, patterns.depth());
        let rule = patterns
            .enter(rules, element)
            .map_err(|cause| ValueError::of_element(element, cause))?;
        let is_sorted = needs_key && (level > 0 || self.sorts_root) && level <= self.options.depth;
        let (role, wanted) = match rule {
            _ if !is_sorted => (SortRole::Kept, 0..0),
            None => (SortRole::Ungoverned, 0..0),
            Some(index) if rules.rules[index].placement == Placement::Fence => {
                (SortRole::Fence, 0..0)
            }
            Some(index)
                if rules.rules[index].keys.is_empty()
                    || rules.rules[index].placement == Placement::Matched
                        && !self.reads_matched =>
            {
                (SortRole::Kept, 0..0)
            }
            Some(index) => {
                // Writing only once keeps threads from taking a cache line from each other.
                if !self.has_governed[index] {
                    self.has_governed[index] = true;
                }
                (SortRole::Sorted(index as u32), rules.rules[index].keys.clone())
            }
        };
        let start = self.bytes.len();
        self.evaluator.open(&rules.keys, wanted, element, Some(patterns), &mut self.bytes)?;
        self.open.push(KeyedElement { role, key: start..self.bytes.len() });
        if let SortRole::Sorted(_) = role { self.check_size(start) } else { Ok(()) }
    }

    /// Takes a piece of the innermost element's text.
    #[inline(always)]
    pub fn text(&mut self, text: &[u8]) -> Result<(), ValueError> {
        self.evaluator.text(text, SiblingOrder::default())
    }

    /// Closes an element of `size` bytes, here and in `patterns`. Its children's keys give way to its own.
    #[inline(always)]
    pub fn close(
        &mut self,
        patterns: &mut PatternMatcher,
        size: u64,
    ) -> Result<ClosedElement, ValueError> {
        let KeyedElement { role, key } = self.open.pop().expect("an element is open");
        self.bytes.truncate(key.end);
        self.evaluator.close(&self.options.rules.keys, size, &mut self.bytes)?;
        if self.bytes.len() > key.end {
            self.check_size(key.start)?;
        }
        patterns.leave(&self.options.rules);
        Ok(ClosedElement { role, key: key.start..self.bytes.len() })
    }

    /// What the rules say of the innermost element.
    pub fn role(&self) -> SortRole {
        self.open.last().map_or(SortRole::Kept, |element| element.role)
    }

    /// The bytes that [`ClosedElement::key`] is a range of.
    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Moves the `key` of the element that has just closed to the end of `out`.
    #[inline]
    pub fn take_key(&mut self, key: Range<usize>, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.bytes[key.clone()]);
        truncate_and_release(&mut self.bytes, key.start);
    }

    /// Moves the values of the element that has just closed to the end of `out`, for
    /// [`split_shown`](crate::split_shown).
    #[inline]
    pub fn take_shown(&mut self, out: &mut Vec<u8>) {
        if let Some(shown) = &mut self.evaluator.shown {
            out.append(shown);
        }
    }

    /// The bytes that the open elements and their children's keys take.
    #[inline(always)]
    pub fn memory_bytes(&self) -> usize {
        size_of_val(&*self.open) + self.bytes.len() + self.evaluator.memory_bytes()
    }

    #[inline(always)]
    fn check_size(&self, key_start: usize) -> Result<(), ValueError> {
        let max = self.options.max_value_bytes + KEY_SLACK_BYTES;
        if self.bytes.len() - key_start > max || self.bytes.len() > 2 * max {
            return Err(ValueError::TooLong);
        }
        Ok(())
    }
}

/// An element that has ended.
pub struct ClosedElement {
    /// What the rules say of its place.
    pub role: SortRole,
    /// Where its key is in [`SortKeys::bytes`], until its parent ends.
    pub key: Range<usize>,
}
