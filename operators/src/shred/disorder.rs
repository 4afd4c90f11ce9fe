//! The first disorder, jump and hold in a document, and the warnings about them.

use serde::{Deserialize, Serialize};
use slicesort_common::{Position, printable};
use slicesort_xml::Chunk;

use super::location::TagLocation;
use super::siblings::Siblings;

/// Why an element's children keep their input order despite the rules.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum HoldReason {
    /// The element has text beside its children.
    MixedContent,
    /// The element is under `xml:space="preserve"`.
    PreservedSpace,
}

impl HoldReason {
    /// The reason to hold an element's children, or `None` if they are to be sorted.
    #[inline]
    pub fn of(is_mixed: bool, preserves_space: bool, sorts_mixed: bool) -> Option<Self> {
        match (is_mixed, preserves_space) {
            _ if sorts_mixed => None,
            (true, _) => Some(Self::MixedContent),
            (false, true) => Some(Self::PreservedSpace),
            (false, false) => None,
        }
    }
}

/// The first disorder, jump and hold of one file by their offsets, in whatever order they are
/// noted.
#[derive(Debug, Default, Clone, Serialize, Deserialize)]
pub(crate) struct FirstLocations {
    /// The first element that sorts before its preceding sibling.
    pub disorder: Option<TagLocation>,
    /// The first element that passes a sibling that no rule governs.
    pub jump: Option<TagLocation>,
    /// The first parent whose children are out of order, and stay so.
    pub held: Option<HeldParent>,
}

/// A parent whose children keep their input order.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct HeldParent {
    pub location: TagLocation,
    pub reason: HoldReason,
}

/// An element that has just ended.
pub(crate) struct EndedParent {
    /// Where its start tag is in the document, in bytes.
    pub offset: u64,
    pub hold: Option<HoldReason>,
    /// Whether a hold is worth a warning. Under the default rule, prose would give one at once.
    pub warns_of_hold: bool,
}

impl FirstLocations {
    /// Notes what was out of order among the `children` of `parent`.
    #[inline]
    pub fn note(&mut self, parent: EndedParent, children: &Siblings) {
        match parent.hold {
            _ if children.disorder.is_none() => {}
            None => {
                self.merge(Self { disorder: children.disorder, jump: children.jump, held: None })
            }
            Some(reason) if parent.warns_of_hold => {
                self.merge(Self {
                    held: Some(HeldParent { location: TagLocation::at(parent.offset), reason }),
                    ..Self::default()
                });
            }
            Some(_) => {}
        }
    }

    /// Keeps the earlier location of each kind.
    #[inline]
    pub fn merge(&mut self, other: Self) {
        keep_first(&mut self.disorder, other.disorder, |location| location.offset);
        keep_first(&mut self.jump, other.jump, |location| location.offset);
        keep_first(&mut self.held, other.held, |held| held.location.offset);
    }

    /// Finds the lines and columns of the locations that were noted during `chunk`.
    pub fn resolve(&mut self, chunk: &Chunk) {
        let held = self.held.as_mut().map(|held| &mut held.location);
        self.disorder
            .iter_mut()
            .chain(&mut self.jump)
            .chain(held)
            .for_each(|location| location.resolve(chunk));
    }

    /// The line and column of the first disorder.
    pub fn disorder(&self) -> Option<Position> {
        self.disorder?.position()
    }

    /// The warning about the first hold in `file`, if there is one.
    pub fn hold_warning(&self, file: &str) -> Option<String> {
        let HeldParent { location, reason } = self.held?;
        Some(hold_warning(file, location.position()?, reason))
    }

    /// The warning about the first jump in `file`, if there is one.
    pub fn jump_warning(&self, file: &str) -> Option<String> {
        Some(jump_warning(file, self.jump?.position()?))
    }
}

/// The warning that the children of the element at `position` stay out of order.
pub(crate) fn hold_warning(file: &str, position: Position, reason: HoldReason) -> String {
    let reason = match reason {
        HoldReason::MixedContent => {
            "it also holds text (spaces between children on one line count)"
        }
        HoldReason::PreservedSpace => "it is under xml:space=\"preserve\"",
    };
    format!(
        "{}:{position}: the children of this element keep their order, because {reason}; \
         --sort-mixed sorts them anyway",
        printable(file)
    )
}

/// The warning that the element at `position` passes a sibling that no rule governs.
pub(crate) fn jump_warning(file: &str, position: Position) -> String {
    format!(
        "{}:{position}: this element moves past a sibling that no rule governs, to gather with the \
         others of its rule; give that sibling a rule, or `keep`, if that is meant",
        printable(file)
    )
}
#[inline(always)]
fn keep_first<T>(first: &mut Option<T>, other: Option<T>, offset: impl Fn(&T) -> u64) {
    if other
        .as_ref()
        .is_some_and(|other| first.as_ref().is_none_or(|first| offset(other) < offset(first)))
    {
        *first = other;
    }
}
