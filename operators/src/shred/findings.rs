//! What shredding learns about a document: whether it is sorted, and what deserves a warning.

use serde::{Deserialize, Serialize};
use slicesort_common::{Position, printable};
use slicesort_xml::{Chunk, Compression, Encoding};

use super::siblings::Siblings;
use super::spine::RangeFindings;

/// What shredding found out. It is complete once all rows have been read.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ShredFindings {
    /// Where the first element stands that sorts before its preceding sibling.
    pub disorder: Option<Position>,
    /// Things that the user may not have meant, each a line of text.
    pub warnings: Vec<String>,
    /// The document's encoding.
    pub encoding: Encoding,
    /// How the document was compressed.
    pub compression: Compression,
    /// The document's length in UTF-8.
    pub text_bytes: u64,
    /// Of one range of a document, what only all ranges together can judge.
    pub(crate) of_range: Option<RangeFindings>,
}

impl ShredFindings {
    pub(super) fn new() -> Self {
        Self {
            disorder: None,
            warnings: Vec::new(),
            encoding: Encoding::UTF_8,
            compression: Compression::None,
            text_bytes: 0,
            of_range: None,
        }
    }
}

/// A start tag's place. Counting lines is left until the chunk is done, and done only if needed.
#[derive(Debug, Default, Clone, Copy, Serialize, Deserialize)]
pub struct TagLocation {
    offset: u64,
    position: Option<Position>,
}

impl TagLocation {
    #[inline]
    pub fn at(offset: u64) -> Self {
        Self { offset, position: None }
    }

    /// A place that is known by its position alone.
    pub fn known(position: Position) -> Self {
        Self { offset: 0, position: Some(position) }
    }

    pub fn position(self) -> Option<Position> {
        self.position
    }

    /// Finds the position of a place that was noted during `chunk`.
    pub fn resolve(&mut self, chunk: &Chunk) {
        self.position.get_or_insert_with(|| chunk.position(self.offset));
    }
}

/// Why an element's children keep their order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum HoldReason {
    MixedContent,
    PreservedSpace,
}

impl HoldReason {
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

/// The first place of each kind, in whatever order they are noted.
#[derive(Debug, Default, Clone, Serialize, Deserialize)]
pub(crate) struct FirstPlaces {
    pub disorder: Option<TagLocation>,
    pub jump: Option<TagLocation>,
    pub held: Option<(TagLocation, HoldReason)>,
}

/// An element that has just ended.
pub(crate) struct EndedParent {
    pub offset: u64,
    pub hold: Option<HoldReason>,
    /// Whether a hold is worth a warning. Under the default rule, prose would give one at once.
    pub warns_of_hold: bool,
}

impl FirstPlaces {
    #[inline]
    pub fn note(&mut self, parent: EndedParent, children: &Siblings) {
        match parent.hold {
            _ if children.disorder.is_none() => {}
            None => {
                self.merge(Self { disorder: children.disorder, jump: children.jump, held: None })
            }
            Some(hold) if parent.warns_of_hold => {
                self.merge(Self {
                    held: Some((TagLocation::at(parent.offset), hold)),
                    ..Self::default()
                });
            }
            Some(_) => {}
        }
    }

    #[inline]
    pub fn merge(&mut self, other: Self) {
        keep_first(&mut self.disorder, other.disorder, |place| place.offset);
        keep_first(&mut self.jump, other.jump, |place| place.offset);
        keep_first(&mut self.held, other.held, |(place, _)| place.offset);
    }

    pub fn resolve(&mut self, chunk: &Chunk) {
        let held = self.held.as_mut().map(|(place, _)| place);
        self.disorder
            .iter_mut()
            .chain(&mut self.jump)
            .chain(held)
            .for_each(|place| place.resolve(chunk));
    }

    pub fn disorder(&self) -> Option<Position> {
        self.disorder?.position
    }

    /// Each kind's warning, if there is one.
    pub fn warnings(&self, file: &str) -> [Option<String>; 2] {
        let held = self.held.map(|(place, hold)| {
            let reason = match hold {
                HoldReason::MixedContent => "it also holds text (spaces between children on one line count)",
                HoldReason::PreservedSpace => "it is under xml:space=\"preserve\"",
            };
            (place, format!("the children of this element keep their order, because {reason}; --sort-mixed sorts them anyway"))
        });
        let jump = self.jump.map(|place| {
            let message = "this element moves past a sibling that no rule governs, to gather with the others \
                           of its rule; give that sibling a rule, or `keep`, if that is meant";
            (place, message.to_owned())
        });
        let located = move |(place, message): (TagLocation, String)| {
            Some(format!("{}:{}: {message}", printable(file), place.position?))
        };
        [held, jump].map(|warning| warning.and_then(located))
    }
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
