//! What an element inherits from its ancestors: pattern states, namespaces and `xml:space`.
//!
//! This is all the context that a chunk needs to be sorted on its own.

use std::sync::Arc;

use slicesort_xml::{NeedsDtd, Tag, trim};

use crate::Rules;

type Text = Arc<[u8]>;
type Value = Result<Text, NeedsDtd>;

#[derive(Debug, Clone)]
pub struct Scopes {
    /// The document, and then each open element.
    open: Vec<Scope>,
    /// For each scope, the steps of patterns that its children may match, in ascending order.
    states: Vec<State>,
    /// Prefixes and their URIs, kept only if a rule names a URI.
    bindings: Vec<(Text, Text)>,
    /// For each open element, its value of each of [`Rules::inherited`].
    inherited: Vec<Option<Value>>,
    value_bytes: usize,
    /// The first rule without a pattern.
    fallback: Option<usize>,
    /// Whether each rule's pattern has matched an element below the root.
    pub has_matched: Vec<bool>,
}

#[derive(Debug, Clone, Copy)]
struct Scope {
    first_state: u32,
    first_binding: u32,
    preserves_space: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct State {
    rule: u32,
    step: u32,
}

impl Scopes {
    /// The scope of the document, outside its root.
    pub fn new(rules: &Rules) -> Self {
        let with_pattern = rules.rules.iter().take_while(|rule| !rule.pattern.is_empty()).count();
        Self {
            states: (0..with_pattern as u32).map(|rule| State { rule, step: 0 }).collect(),
            fallback: (with_pattern < rules.rules.len()).then_some(with_pattern),
            has_matched: vec![false; with_pattern],
            ..Self::without_rules()
        }
    }

    /// A scope in which no rule matches.
    pub fn without_rules() -> Self {
        Self {
            open: vec![Scope { first_state: 0, first_binding: 0, preserves_space: false }],
            states: Vec::new(),
            bindings: Vec::new(),
            inherited: Vec::new(),
            value_bytes: 0,
            fallback: None,
            has_matched: Vec::new(),
        }
    }

    /// The number of open elements.
    #[inline(always)]
    pub fn depth(&self) -> usize {
        self.open.len() - 1
    }

    /// Whether the innermost element is under `xml:space="preserve"`.
    #[inline(always)]
    pub fn preserves_space(&self) -> bool {
        self.open[self.depth()].preserves_space
    }

    /// Opens an element, and returns the first rule that matches it.
    #[inline(always)]
    pub fn enter(&mut self, rules: &Rules, tag: &Tag) -> Result<Option<usize>, NeedsDtd> {
        let parent_states = self.open[self.depth()].first_state as usize..self.states.len();
        self.enter_unmatched(rules, tag)?;
        if parent_states.is_empty() {
            return Ok(self.fallback);
        }
        Ok(self.advance_patterns(rules, tag, parent_states)?.or(self.fallback))
    }

    /// False only if no rule matches a child with `tag`, which declares no namespace.
    #[inline(always)]
    pub fn would_match(&self, rules: &Rules, tag: &Tag) -> bool {
        let ends_pattern = |state: &State| match &rules.rules[state.rule as usize].pattern
            [state.step as usize..]
        {
            [last] => last.matches(tag, |name| self.uri_of(name)).unwrap_or(true),
            _ => false,
        };
        let states = &self.states[self.open[self.depth()].first_state as usize..];
        self.fallback.is_some() || states.iter().any(ends_pattern)
    }

    /// Opens an element that no pattern matches, nor anything in it.
    #[inline(always)]
    pub fn enter_unmatched(&mut self, rules: &Rules, tag: &Tag) -> Result<(), NeedsDtd> {
        let parent = self.open[self.depth()];
        let mut scope = Scope {
            first_state: self.states.len() as u32,
            first_binding: self.bindings.len() as u32,
            ..parent
        };
        if tag.may_have_xml_attribute() {
            self.read_xml_attributes(rules, tag, &mut scope)?;
        }
        self.open.push(scope);
        if !rules.inherited.is_empty() {
            self.keep_inherited(rules, tag);
        }
        Ok(())
    }

    #[inline(always)]
    pub fn leave(&mut self, rules: &Rules) {
        let scope = self.open.pop().expect("the linker has matched the tags");
        self.states.truncate(scope.first_state as usize);
        if rules.uses_namespaces || !rules.inherited.is_empty() {
            let bindings = self.bindings.drain(scope.first_binding as usize..);
            self.value_bytes -=
                bindings.map(|(prefix, uri)| prefix.len() + uri.len()).sum::<usize>();
            let values = self.inherited.drain(self.inherited.len() - rules.inherited.len()..);
            self.value_bytes -= values.flatten().flatten().map(|value| value.len()).sum::<usize>();
        }
    }

    /// How many namespace declarations are in scope.
    #[inline]
    pub fn bindings(&self) -> usize {
        self.bindings.len()
    }

    /// The namespace of an element's name. It is empty if there is none, or the prefix is undeclared.
    pub fn uri_of(&self, name: &[u8]) -> &[u8] {
        let prefix = name.iter().rposition(|&b| b == b':').map_or(&[][..], |colon| &name[..colon]);
        match self.bindings.iter().rfind(|(bound, _)| **bound == *prefix) {
            Some((_, uri)) => uri,
            None if prefix == b"xml" => b"http://www.w3.org/XML/1998/namespace",
            None => b"",
        }
    }

    /// The value of one of [`Rules::inherited`], `levels` above the innermost element.
    pub fn inherited(&self, levels: usize, attribute: usize) -> Result<Option<&[u8]>, NeedsDtd> {
        let Some(level) = self.depth().checked_sub(levels + 1) else { return Ok(None) };
        let value = &self.inherited[level * (self.inherited.len() / self.depth()) + attribute];
        value.as_ref().map(|value| value.as_deref().map_err(Clone::clone)).transpose()
    }

    #[inline(always)]
    pub fn memory_bytes(&self) -> usize {
        self.value_bytes
            + size_of_val(&*self.open)
            + size_of_val(&*self.states)
            + size_of_val(&*self.bindings)
    }

    fn read_xml_attributes(
        &mut self,
        rules: &Rules,
        tag: &Tag,
        scope: &mut Scope,
    ) -> Result<(), NeedsDtd> {
        match tag.attribute(b"xml:space").map(|space| space.value()).transpose()?.as_deref() {
            Some(b"preserve") => scope.preserves_space = true,
            Some(b"default") => scope.preserves_space = false,
            _ => {}
        }
        if !rules.uses_namespaces {
            return Ok(());
        }
        tag.try_for_each_attribute(&mut Vec::new(), |attribute| {
            if let Some(prefix @ [] | [b':', prefix @ ..]) = attribute.name.strip_prefix(b"xmlns") {
                let uri = attribute.value()?;
                self.value_bytes += prefix.len() + uri.len();
                self.bindings.push((prefix.into(), uri.into()));
            }
            Ok(())
        })
    }

    fn keep_inherited(&mut self, rules: &Rules, tag: &Tag) {
        for name in &rules.inherited {
            let value = tag
                .attribute(name)
                .map(|found| found.value().map(|value| Arc::<[u8]>::from(trim(&value))));
            self.value_bytes += value.iter().flatten().map(|value| value.len()).sum::<usize>();
            self.inherited.push(value);
        }
    }

    fn advance_patterns(
        &mut self,
        rules: &Rules,
        tag: &Tag,
        parent_states: std::ops::Range<usize>,
    ) -> Result<Option<usize>, NeedsDtd> {
        let first_own = parent_states.end;
        let mut first_match = None;
        for index in parent_states {
            let state = self.states[index];
            let (rule, pattern) = (state.rule as usize, &rules.rules[state.rule as usize].pattern);
            let step = &pattern[state.step as usize];
            if step.is_descendant && self.states[first_own..].last() != Some(&state) {
                self.states.push(state);
            }
            if !step.matches(tag, |name| self.uri_of(name))? {
                continue;
            }
            if state.step as usize + 1 < pattern.len() {
                self.states.push(State { step: state.step + 1, ..state });
            } else {
                self.has_matched[rule] |= self.depth() > 1;
                first_match = first_match.or(Some(rule));
            }
        }
        Ok(first_match)
    }
}
