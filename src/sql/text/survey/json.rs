//! The columns of JSON files. A field whose values are of several kinds is text.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema};
use serde::de::Error as _;
use serde_json::value::RawValue;
use slicesort_engine::Failure;
use slicesort_operators::nested::{ColumnEvidence, ColumnPath, Mistyped, ValueLocation};

use super::TextFindings;
use crate::sql::text::json::{JsonRecords, explain};

/// The deepest nesting, which is as deep as `serde_json` goes.
const MAX_DEPTH: usize = 127;

/// The fields of objects, in the order of their first objects, and by name within one of those.
#[derive(Default)]
pub(super) struct JsonFields {
    fields: Vec<(String, JsonValues)>,
    positions: HashMap<String, usize>,
}

/// A field's name, which is copied only if it has escapes.
#[derive(PartialEq, Eq, PartialOrd, Ord, serde::Deserialize)]
struct FieldName<'a>(#[serde(borrow)] Cow<'a, str>);

/// What the values of one field, or the items of one list, have in common.
#[derive(Default)]
struct JsonValues {
    kind: JsonKind,
    evidence: ColumnEvidence,
}

#[derive(Default)]
enum JsonKind {
    #[default]
    Null,
    Boolean,
    Integer,
    /// Some integer needs more than 64 bits, and a float would round it.
    LongInteger,
    Float,
    Text,
    List(Box<JsonValues>),
    Object(JsonFields),
}

impl JsonFields {
    /// Reads the last of `files`, until `findings` has counted `last_row`.
    pub fn add_file(
        &mut self,
        mut records: JsonRecords,
        files: &[Arc<str>],
        last_row: usize,
        findings: &mut TextFindings,
    ) -> Result<(), Failure> {
        while findings.rows < last_row
            && let Some((record, line)) = records.next()?
        {
            findings.count_row(record.len());
            if let Err(error) =
                self.add(record, ValueLocation { file: files.len() as u32 - 1, line }, 1)
            {
                let (line, message) = match error.is_data() {
                    true => (line, error.to_string()),
                    false => explain(&error, record, line),
                };
                return Err(records.file.refuse(line, message));
            }
        }
        findings.is_irregular |= !records.is_in_lines;
        Ok(())
    }

    /// Adds the fields of `object`, which starts at `place`.
    fn add(&mut self, object: &str, place: ValueLocation, depth: usize) -> serde_json::Result<()> {
        let has_lines = object.contains('\n');
        for (FieldName(name), value) in
            serde_json::from_str::<BTreeMap<FieldName, &RawValue>>(object)?
        {
            let position = self.positions.get(&*name).copied().unwrap_or_else(|| {
                self.positions.insert(name.to_string(), self.fields.len());
                self.fields.push((name.into_owned(), JsonValues::default()));
                self.fields.len() - 1
            });
            let place = if has_lines { place_within(object, value.get(), place) } else { place };
            self.fields[position].1.add(value.get(), place, depth)?;
        }
        Ok(())
    }

    /// The columns. Those that are text but hold numbers or dates are added to `mistyped`.
    pub fn schema(&self, files: &[Arc<str>], mistyped: &mut Vec<Mistyped>) -> Schema {
        Schema::new(self.to_arrow(&ColumnPath::new, files, mistyped))
    }

    fn to_arrow(
        &self,
        path_of: &dyn Fn(&str) -> ColumnPath,
        files: &[Arc<str>],
        mistyped: &mut Vec<Mistyped>,
    ) -> Vec<Field> {
        let field = |(name, values): &(String, JsonValues)| {
            Field::new(name, values.data_type(path_of(name), files, mistyped), true)
        };
        self.fields.iter().map(field).collect()
    }
}

/// The place of `part`, which is a slice of the `whole` that is at `place`.
fn place_within(whole: &str, part: &str, place: ValueLocation) -> ValueLocation {
    let before = &whole.as_bytes()[..part.as_ptr().addr() - whole.as_ptr().addr()];
    ValueLocation { line: place.line + memchr::memchr_iter(b'\n', before).count() as u64, ..place }
}

impl JsonValues {
    fn add(&mut self, value: &str, place: ValueLocation, depth: usize) -> serde_json::Result<()> {
        use JsonKind::*;
        let first = value.as_bytes()[0];
        let kind = match (first, &mut self.kind) {
            (b'n', _) => return Ok(()),
            (b'{' | b'[', _) if depth == MAX_DEPTH => {
                let message = format!("objects and arrays are nested more than {MAX_DEPTH} deep");
                return Err(serde_json::Error::custom(message));
            }
            (b'{' | b'[', Null) => {
                self.kind = if first == b'{' {
                    Object(JsonFields::default())
                } else {
                    List(Box::default())
                };
                return self.add(value, place, depth);
            }
            (b'{', Object(fields)) => return fields.add(value, place, depth + 1),
            (b'[', List(items)) => {
                let all = serde_json::from_str::<Vec<&RawValue>>(value)?;
                return all.iter().try_for_each(|item| items.add(item.get(), place, depth + 1));
            }
            (b'{' | b'[' | b'"', _) => Text,
            (b't' | b'f', _) => Boolean,
            _ if value.contains(['.', 'e', 'E']) => Float,
            _ if value.parse::<i64>().is_ok() => Integer,
            _ => LongInteger,
        };
        let text = if first == b'"' { &value[1..value.len() - 1] } else { value };
        self.evidence.add(text.as_bytes(), place);
        if matches!(kind, Text | LongInteger) && text.parse::<f64>().is_ok() {
            self.evidence.blame(value.as_bytes(), place);
        }
        self.kind = match (std::mem::take(&mut self.kind), kind) {
            (Null, kind) | (Boolean, kind @ Boolean) | (Integer, kind @ Integer) => kind,
            (Integer | LongInteger, Integer | LongInteger) => LongInteger,
            (Integer | LongInteger | Float, Integer | LongInteger | Float) => Float,
            _ => Text,
        };
        Ok(())
    }

    fn data_type(
        &self,
        path: ColumnPath,
        files: &[Arc<str>],
        mistyped: &mut Vec<Mistyped>,
    ) -> DataType {
        match &self.kind {
            JsonKind::Null => DataType::Null,
            JsonKind::Boolean => DataType::Boolean,
            JsonKind::Integer => DataType::Int64,
            JsonKind::Float => DataType::Float64,
            JsonKind::Text | JsonKind::LongInteger => {
                mistyped.extend(self.evidence.mistyped(path, files));
                DataType::Utf8
            }
            JsonKind::List(items) => {
                DataType::new_list(items.data_type(path.items(), files, mistyped), true)
            }
            JsonKind::Object(fields) => {
                DataType::Struct(fields.to_arrow(&|name| path.field(name), files, mistyped).into())
            }
        }
    }
}
