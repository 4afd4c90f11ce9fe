//! Finding the rule that governs each element, in one pass.
//!
//! A **state** is a pattern that is partly matched: a rule, and the step that a child has to match next.
//! Under `a/b => @id`, every element has the state for `a`, and an `a` has that for `b` too.

use std::ops::Range;
use std::sync::Arc;

use crate::element::Element;
use crate::rule::Rules;

/// What the open elements pass down: the states of the patterns, and the attributes that `../@a` reads.
///
/// A copy of it lets another thread go on from the same place.
#[derive(Debug, Clone)]
pub struct PatternMatcher {
    /// Where the states of each open element start. Those of the document come before them.
    open: Vec<u32>,
    /// The states of the document and of each open element, each in ascending order.
    states: Vec<PatternState>,
    /// For each open element, its value of each of [`Rules::inherited`].
    inherited: Vec<Inherited>,
    inherited_bytes: usize,
    /// The first rule without a pattern.
    fallback: Option<usize>,
    /// Whether each rule's pattern has matched an element below the root.
    pub has_matched: Vec<bool>,
}

/// An ancestor's trimmed attribute. An error's message waits until a key asks for the value.
type Inherited = Result<Option<Arc<[u8]>>, Arc<str>>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct PatternState {
    rule: u32,
    step: u32,
}

impl PatternMatcher {
    /// A matcher that stands in the document, outside its root.
    pub fn new(rules: &Rules) -> Self {
        let with_pattern = rules.rules.iter().take_while(|rule| !rule.pattern.is_empty()).count();
        Self {
            open: Vec::new(),
            states: (0..with_pattern as u32).map(|rule| PatternState { rule, step: 0 }).collect(),
            inherited: Vec::new(),
            inherited_bytes: 0,
            fallback: (with_pattern < rules.rules.len()).then_some(with_pattern),
            has_matched: vec![false; with_pattern],
        }
    }

    /// The number of open elements.
    #[inline(always)]
    pub fn depth(&self) -> usize {
        self.open.len()
    }

    /// Opens an element, and returns the index of the first rule that matches it.
    #[inline(always)]
    pub fn enter<E: Element>(
        &mut self,
        rules: &Rules,
        element: &E,
    ) -> Result<Option<usize>, E::Error> {
        let parent_states = self.innermost_states();
        self.enter_unmatched(rules, element);
        if parent_states.is_empty() {
            return Ok(self.fallback);
        }
        Ok(self.advance(rules, element, parent_states)?.or(self.fallback))
    }

    /// Opens an element without trying any pattern on it, or on anything in it.
    #[inline(always)]
    pub fn enter_unmatched(&mut self, rules: &Rules, element: &impl Element) {
        self.open.push(self.states.len() as u32);
        if !rules.inherited.is_empty() {
            self.keep_inherited(rules, element);
        }
    }

    /// Closes the innermost element.
    #[inline(always)]
    pub fn leave(&mut self, rules: &Rules) {
        self.states.truncate(self.open.pop().expect("an element is open") as usize);
        if !rules.inherited.is_empty() {
            self.drop_inherited(rules);
        }
    }

    /// False only if no rule would match `child` in the innermost element.
    #[inline(always)]
    pub fn would_match(&self, rules: &Rules, child: &impl Element) -> bool {
        let ends_pattern = |state: &PatternState| {
            let rest = &rules.rules[state.rule as usize].pattern[state.step as usize..];
            matches!(rest, [last] if last.matches(child).unwrap_or(true))
        };
        self.fallback.is_some() || self.states[self.innermost_states()].iter().any(ends_pattern)
    }

    /// The bytes that the open elements take.
    #[inline(always)]
    pub fn memory_bytes(&self) -> usize {
        self.inherited_bytes + size_of_val(&*self.open) + size_of_val(&*self.states)
    }

    /// The value of one of [`Rules::inherited`], `levels` above the innermost element.
    pub(crate) fn inherited(&self, levels: usize, attribute: usize) -> Result<Option<&[u8]>, &str> {
        let Some(level) = self.depth().checked_sub(levels + 1) else { return Ok(None) };
        match &self.inherited[level * (self.inherited.len() / self.depth()) + attribute] {
            Ok(value) => Ok(value.as_deref()),
            Err(message) => Err(message),
        }
    }

    #[inline(always)]
    fn innermost_states(&self) -> Range<usize> {
        self.open.last().map_or(0, |first| *first as usize)..self.states.len()
    }

    fn keep_inherited(&mut self, rules: &Rules, element: &impl Element) {
        for name in &rules.inherited {
            let value: Inherited = match element.attribute(name) {
                Ok(value) => Ok(value.map(|value| value.trim_ascii().into())),
                Err(error) => Err(error.to_string().into()),
            };
            self.inherited_bytes += value.iter().flatten().map(|value| value.len()).sum::<usize>();
            self.inherited.push(value);
        }
    }

    fn drop_inherited(&mut self, rules: &Rules) {
        let values = self.inherited.drain(self.inherited.len() - rules.inherited.len()..);
        self.inherited_bytes -= values.flatten().flatten().map(|value| value.len()).sum::<usize>();
    }

    /// Gives `element` the states that follow from its parent's, and returns the first rule that ends.
    fn advance<E: Element>(
        &mut self,
        rules: &Rules,
        element: &E,
        parent_states: Range<usize>,
    ) -> Result<Option<usize>, E::Error> {
        let first_own = parent_states.end;
        let mut first_match = None;
        for index in parent_states {
            let state = self.states[index];
            let (rule, pattern) = (state.rule as usize, &rules.rules[state.rule as usize].pattern);
            let step = &pattern[state.step as usize];
            if step.is_descendant && self.states[first_own..].last() != Some(&state) {
                self.states.push(state);
            }
            if !step.matches(element)? {
                continue;
            }
            if state.step as usize + 1 < pattern.len() {
                self.states.push(PatternState { step: state.step + 1, ..state });
            } else {
                if !self.has_matched[rule] {
                    self.has_matched[rule] = self.depth() > 1;
                }
                first_match = first_match.or(Some(rule));
            }
        }
        Ok(first_match)
    }
}
