//! From the values of a column to its type, as the user's options say.

use serde::{Deserialize, Serialize};

use super::evidence::TypeEvidence;
use super::loose::LooseEvidence;
use super::mistyped::{ColumnEvidence, ValueLocation};
use super::values::{ValueReading, ValueType};

/// How inference chooses the type of a column.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Types {
    /// Only a type that gives back the text of every value.
    #[default]
    Exact,
    /// As a person would. Decimals of mixed scale widen, blanks are null, padding is trimmed, and
    /// mixed offsets become UTC. Leading zeros stay text.
    Loose,
    /// Every column is a string.
    Text,
}

/// Which values count, and for what.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Typing {
    pub is_loose: bool,
    pub is_all_text: bool,
    pub reading: ValueReading,
}

/// What the values of a column say about its type.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct ValueEvidence {
    pub exact: ColumnEvidence,
    loose: LooseEvidence,
}

impl ValueEvidence {
    #[inline]
    pub fn add(&mut self, value: &[u8], location: ValueLocation, typing: &Typing) {
        if let Some(value) = typing.reading.clean(value) {
            self.exact.add(value, location);
            if typing.is_loose {
                self.loose.add(value);
            }
        }
    }

    /// Adds the values of `later`, as if they came after all so far.
    pub fn merge(&mut self, later: &Self) {
        self.exact.merge(&later.exact);
        self.loose.merge(later.loose);
    }

    /// Whether there has been a value that is not null.
    pub fn has_value(&self) -> bool {
        *self.exact.exact() != TypeEvidence::Nothing
    }

    pub fn value_type(&self, typing: &Typing) -> ValueType {
        match (self.exact.exact().value_type(), self.loose.value_type()) {
            _ if typing.is_all_text => ValueType::String,
            (exact @ ValueType::Timestamp { .. }, _) | (exact, ValueType::String) => exact,
            (_, loose) => loose,
        }
    }
}
