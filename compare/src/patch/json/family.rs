//! The children of a value as they are written, whether they lie in memory or in a spool.

use datafusion_common::Result;
use slicesort_json::{Family, JsonValue};
use slicesort_operators::data::json::{LargeValue, Part, Parts, with_tape};
use slicesort_rules::data::{DataResult, Value, ValueKind};

/// One value with its name, if it is a member.
#[derive(Clone, Copy)]
pub(super) enum Unit<'a> {
    /// A value, and all the text of its piece.
    Small(JsonValue<'a>, &'a [u8]),
    Large(&'a LargeValue<'a>),
}

/// The children of an array, an object or a whole document.
#[derive(Clone)]
pub(super) enum Children<'a> {
    Small(JsonValue<'a>, &'a [u8]),
    Spooled(Parts<'a>, Family),
}

impl<'a> Unit<'a> {
    pub fn value(&self) -> &dyn Value {
        match self {
            Self::Small(value, _) => value,
            Self::Large(value) => *value,
        }
    }

    /// The value, or for a large one the same without children.
    pub fn shell(self) -> JsonValue<'a> {
        match self {
            Self::Small(value, _) => value,
            Self::Large(value) => value.shell(),
        }
    }

    /// A member's name and colon, as they are written.
    pub fn label(self) -> &'a [u8] {
        let (shell, text) = match self {
            Self::Small(value, text) => (value, text),
            Self::Large(value) => (value.shell(), value.head.text()),
        };
        &text[shell.unit().start..shell.range().start]
    }

    /// The children, unless the value is a scalar.
    pub fn children(self) -> Option<Children<'a>> {
        self.value().kind().is_container().then(|| match self {
            Self::Small(value, text) => Children::Small(value, text),
            Self::Large(value) => Children::Spooled(value.parts(), family_of(value)),
        })
    }

    /// Hands the bytes of the value to `take`, once they are known to be JSON.
    pub fn copy(self, mut take: impl FnMut(&[u8]) -> Result<()>) -> DataResult {
        match self {
            Self::Small(value, _) => take(value.bytes())?,
            Self::Large(value) => value.check().and_then(|()| Ok(value.for_each_piece(take)?))?,
        }
        Ok(())
    }
}

impl Children<'_> {
    pub fn family(&self) -> Family {
        match self {
            Self::Small(parent, _) => family_of(parent),
            Self::Spooled(_, family) => *family,
        }
    }

    /// Visits each child, after its position from 0 and the gap before it.
    pub fn for_each(&self, visit: &mut dyn FnMut(u64, &[u8], Unit) -> DataResult) -> DataResult {
        let mut positions = 0..;
        let mut visit =
            |gap: &[u8], unit: Unit| visit(positions.next().unwrap_or_default(), gap, unit);
        let mut parts = match self {
            Self::Small(parent, text) => {
                return visit_all(parent.children(), text, parent.range().start + 1, &mut visit);
            }
            Self::Spooled(parts, _) => parts.clone(),
        };
        while let Some(part) = parts.next_part()? {
            match part {
                Part::Children(piece) => {
                    with_tape(piece, |tape| visit_all(tape.values(), tape.text(), 0, &mut visit))?
                }
                Part::Large(value) => visit(value.gap_and_opener().0, Unit::Large(&value))?,
            }
        }
        Ok(())
    }

    /// The white space after the last child, and the closing bracket.
    pub fn tail(&self) -> Result<Vec<u8>> {
        match self {
            Self::Small(parent, text) => {
                let start = parent
                    .children()
                    .last()
                    .map_or(parent.range().start + 1, |last| last.range().end);
                Ok(text[start..parent.range().end].to_vec())
            }
            Self::Spooled(parts, _) => parts.tail(),
        }
    }
}

/// Visits `values`, which lie in `text`. The gap of the first begins at `start`.
fn visit_all<'a>(
    mut values: impl Iterator<Item = JsonValue<'a>>,
    text: &'a [u8],
    mut start: usize,
    visit: &mut impl FnMut(&[u8], Unit) -> DataResult,
) -> DataResult {
    values.try_for_each(|value| {
        let gap = std::mem::replace(&mut start, value.range().end)..value.unit().start;
        visit(&text[gap], Unit::Small(value, text))
    })
}

fn family_of(parent: &dyn Value) -> Family {
    if parent.kind() == ValueKind::Object { Family::Object } else { Family::Array }
}
