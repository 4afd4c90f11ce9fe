//! Choosing the type of a column of CSV from its values.

use arrow::datatypes::DataType;

use super::evidence::{TypeEvidence, is_measure};
use super::mistyped::{ColumnEvidence, ColumnPath, Mistyped, ValueLocation};
use super::values::ValueType;

/// Infers the type of a column of CSV. It is the type that XML with the same values would get,
/// except that any mix of plain decimal numbers becomes floats.
///
/// As text, `9` and `12.50` would sort wrongly without a word. Codes such as `007` stay text.
#[derive(Debug, Default, Clone)]
pub struct CsvEvidence {
    values: ColumnEvidence,
    /// Whether some value is no number that a float holds, or looks like a code.
    has_other_than_measures: bool,
}

impl CsvEvidence {
    /// Adds a value that is not empty, with any spaces around it.
    pub fn add_at(&mut self, value: &str, location: ValueLocation) {
        self.values.add(value.as_bytes(), location);
        self.has_other_than_measures = self.has_other_than_measures || !is_measure(value);
    }
    /// The type that holds all values so far.
    pub fn data_type(&self) -> DataType {
        let exact = self.values.exact();
        match (exact, exact.value_type()) {
            (TypeEvidence::Nothing, _) => DataType::Utf8,
            (_, ValueType::String) if !self.has_other_than_measures => DataType::Float64,
            (_, exact) => exact.data_type(),
        }
    }

    /// The finding for the column `name`, if it is text and yet holds numbers or dates.
    pub fn mistyped(&self, name: &str, files: &[impl AsRef<str>]) -> Option<Mistyped> {
        let is_text = self.data_type() == DataType::Utf8;
        is_text.then(|| self.values.mistyped(ColumnPath::new(name), files))?
    }
}
