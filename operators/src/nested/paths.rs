//! Paths down from an element to values, such as `./BookgDt/Dt` and `./tag[@k='name']/@v`.

use std::borrow::Cow;
use std::fmt;

use serde::{Deserialize, Serialize};
use slicesort_rules::{Element, NameTest, RelativePath, RuleError, Step, Target, local_name};

use super::content::{ElementContent, read_content};
use super::element::EventElement;
use crate::events::{Event, EventName};

/// A path that starts at a row, or at a struct's element.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub(super) struct DownPath {
    pub steps: Vec<Step>,
    pub target: Target,
}

/// An element that a path has reached.
#[derive(Clone, Copy)]
pub(super) struct PathMatch<'a> {
    pub element: EventElement<'a>,
    /// The element's packed line, unless it is the one that the path starts at.
    pub line: Option<u64>,
}

/// A path that is partly matched, and waits among the children of an open element.
#[derive(Clone, Copy)]
struct Waiting {
    path: usize,
    step: usize,
    /// How many of those children have passed the step.
    passed: u64,
}

/// Follows several paths at once, in one pass over an element. It keeps its buffers.
#[derive(Default)]
pub(super) struct PathFinder {
    waiting: Vec<Waiting>,
    /// Where the entries of each open element start in `waiting`.
    open: Vec<usize>,
}

impl PathFinder {
    /// Calls `found` for each match of `paths` below `start`, in order, with the index of the path.
    pub fn find<'a, E>(
        &mut self,
        paths: &[DownPath],
        start: EventElement<'a>,
        mut found: impl FnMut(usize, PathMatch<'a>) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut report = |path: usize, element: EventElement<'a>, line| match &paths[path].target {
            Target::Attribute(name) if element.value_of(name).is_none() => Ok(()),
            _ => found(path, PathMatch { element, line }),
        };
        self.waiting.clear();
        for (path, DownPath { steps, .. }) in paths.iter().enumerate() {
            match steps.is_empty() {
                true => report(path, start, None)?,
                false => self.waiting.push(Waiting { path, step: 0, passed: 0 }),
            }
        }
        self.open.clear();
        self.open.extend((!self.waiting.is_empty()).then_some(0));
        let mut events = start.events;
        while let Some(&first) = self.open.last() {
            match events.next() {
                Some(Event::Open { name, line }) => {
                    let (element, own) =
                        (EventElement { name, events, ..start }, self.waiting.len());
                    for index in first..own {
                        let Waiting { path, step, .. } = self.waiting[index];
                        let steps = &paths[path].steps;
                        if steps[step].is_descendant {
                            self.wait(own, path, step);
                        }
                        if !element.passes(&steps[step]) {
                            continue;
                        }
                        self.waiting[index].passed += 1;
                        match steps[step].position.is_none_or(|at| at == self.waiting[index].passed)
                        {
                            true if step + 1 == steps.len() => report(path, element, Some(line))?,
                            true => self.wait(own, path, step + 1),
                            false => {}
                        }
                    }
                    if self.waiting.len() > own {
                        self.open.push(own)
                    } else {
                        events.skip_element()
                    }
                }
                Some(Event::Close) | None => {
                    self.waiting.truncate(first);
                    self.open.pop();
                }
                Some(_) => {}
            }
        }
        Ok(())
    }

    /// Adds an entry to those that start at `own`, unless it is among them.
    fn wait(&mut self, own: usize, path: usize, step: usize) {
        if !self.waiting[own..].iter().any(|known| (known.path, known.step) == (path, step)) {
            self.waiting.push(Waiting { path, step, passed: 0 });
        }
    }
}

impl<'a> PathMatch<'a> {
    pub fn content(&self) -> ElementContent<'a> {
        read_content(self.element.events)
    }

    /// What `target` reads of the element, unless that is nil.
    pub fn value(&self, target: &Target) -> Option<Cow<'a, [u8]>> {
        let name = self.element.names[self.element.name as usize].written.as_bytes();
        let content = || Some(self.content()).filter(|content| !content.is_nil());
        match target {
            Target::Attribute(name) => self.element.value_of(name).map(Cow::Borrowed),
            Target::Name => Some(name.into()),
            Target::LocalName => Some(local_name(name).into()),
            Target::OwnText => {
                content().filter(|it| it.has_value() || !it.has_child).map(|it| it.own_text())
            }
            Target::AllText => {
                content().map(|it| if it.has_child { it.all_text().into() } else { it.own_text() })
            }
        }
    }
}

impl DownPath {
    /// Whether the path may lead to or through a child or an attribute that has `name`.
    pub fn may_reach(&self, name: &EventName) -> bool {
        match (self.steps.first(), &self.target) {
            (None, Target::Attribute(own)) => name.is_attribute && name.name() == &**own,
            (None, target) => !name.is_attribute && *target == Target::AllText,
            (Some(step), _) => {
                !name.is_attribute && (step.is_descendant || step.name.matches(name))
            }
        }
    }

    /// A name for the path's column: its names and values, joined by `_`.
    pub fn usual_name(&self) -> String {
        usual_name(None, &self.steps, &self.target)
    }
}

/// The names along a path, joined by `_`. The value of a predicate stands for its step.
pub(super) fn usual_name(first: Option<&str>, steps: &[Step], target: &Target) -> String {
    let word = |step: &Step| {
        let value = step.filters.iter().rev().find_map(|filter| filter.value.as_deref());
        let name = match (&step.name, value) {
            (NameTest::Any, None) => return None,
            (_, Some(value)) => String::from_utf8_lossy(value).into_owned(),
            (test, None) => String::from_utf8_lossy(test.name()?).into_owned(),
        };
        Some(step.position.map_or(name.clone(), |position| format!("{name}_{position}")))
    };
    let last = match target {
        Target::Attribute(name) => Some(String::from_utf8_lossy(name).into_owned()),
        Target::Name | Target::LocalName => Some("name".to_owned()),
        Target::AllText | Target::OwnText => None,
    };
    let words: Vec<_> = first
        .map(str::to_owned)
        .into_iter()
        .chain(steps.iter().filter_map(word))
        .chain(last)
        .collect();
    if words.is_empty() { "text".to_owned() } else { words.join("_") }
}

/// Writes `steps` and `target`, each after its separator.
pub(super) fn write_steps(
    steps: &[Step],
    target: &Target,
    f: &mut fmt::Formatter<'_>,
) -> fmt::Result {
    for step in steps {
        write!(f, "{}{step}", if step.is_descendant { "//" } else { "/" })?;
    }
    match target {
        Target::AllText => Ok(()),
        Target::OwnText => f.write_str("/text()"),
        Target::Name => f.write_str("/name()"),
        Target::LocalName => f.write_str("/local-name()"),
        Target::Attribute(name) => write!(f, "/@{}", String::from_utf8_lossy(name)),
    }
}

impl fmt::Display for DownPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(".").and_then(|()| write_steps(&self.steps, &self.target, f))
    }
}

impl From<DownPath> for String {
    fn from(path: DownPath) -> Self {
        path.to_string()
    }
}

impl TryFrom<String> for DownPath {
    type Error = RuleError;

    fn try_from(text: String) -> Result<Self, RuleError> {
        RelativePath::parse(&text).map(|RelativePath { steps, target, .. }| Self { steps, target })
    }
}
