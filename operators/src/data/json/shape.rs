//! The types of the columns of JSON rows, inferred from all of their values.

use arrow::datatypes::{DataType, Field, Fields};
use hashbrown::HashMap;
use slicesort_common::quoted;
use slicesort_json::JsonValue;
use slicesort_rules::data::{VALUE_MEMBER, Value, ValueKind};
use slicesort_rules::spell_name;

use crate::nested::MAX_NESTING;

/// An object that has had more names than this is a map in all but name, and stays JSON.
const MAX_FIELDS: usize = 1000;

/// What some values have been, as bits.
mod seen {
    pub const BOOLEAN: u16 = 1;
    /// An integer that a float holds exactly.
    pub const SMALL_INTEGER: u16 = 1 << 1;
    pub const INTEGER: u16 = 1 << 2;
    /// An integer past 64 bits, of up to 38 digits.
    pub const WIDE_INTEGER: u16 = 1 << 3;
    pub const FLOAT: u16 = 1 << 4;
    pub const STRING: u16 = 1 << 5;
    pub const ARRAY: u16 = 1 << 6;
    pub const OBJECT: u16 = 1 << 7;
    /// A number that no type holds.
    pub const LONG_NUMBER: u16 = 1 << 8;
    pub const REPEATED_NAME: u16 = 1 << 9;
    pub const MANY_NAMES: u16 = 1 << 10;
    pub const DEEP: u16 = 1 << 11;

    /// Why values that have been so stay text, in the order in which it is asked.
    pub const REASONS: [(u16, &str); 5] = [
        (LONG_NUMBER, "has a number that no type holds exactly"),
        (REPEATED_NAME, "has an object that repeats a name"),
        (MANY_NAMES, "has objects with too many different names"),
        (DEEP, "is nested deeper than common readers go"),
        (u16::MAX, "has values that no one type holds"),
    ];
}

/// What the values of one column have in common.
#[derive(Default)]
pub(super) struct Shape {
    seen: u16,
    items: Option<Box<Shape>>,
    /// The members of objects, in the order in which they first came.
    fields: Vec<Member>,
    indexes: HashMap<Box<[u8]>, usize>,
    /// How many objects there have been.
    objects: u64,
    /// The first name that an object has had twice.
    repeated_name: Option<Box<[u8]>>,
}

struct Member {
    name: Box<[u8]>,
    shape: Shape,
    /// The number of the last object that had it.
    last_object: u64,
}

impl Shape {
    /// Takes a `value` that lies within so many structs and lists of its row.
    pub fn add(&mut self, value: JsonValue, depth: usize) {
        self.seen |= match value.kind() {
            ValueKind::Null => 0,
            ValueKind::Boolean => seen::BOOLEAN,
            ValueKind::Number => kind_of_number(value.bytes()),
            ValueKind::String | ValueKind::Instant => seen::STRING,
            _ if depth > MAX_NESTING => seen::DEEP,
            ValueKind::Array => {
                let items = self.items.get_or_insert_default();
                value.children().for_each(|item| items.add(item, depth + 1));
                seen::ARRAY
            }
            ValueKind::Object => self.add_members(value, depth),
        };
    }

    fn add_members(&mut self, object: JsonValue, depth: usize) -> u16 {
        let (mut seen, mut next) = (seen::OBJECT, 0);
        self.objects += 1;
        for value in object.children() {
            let Some(at) = self.index_or_add(&value.name(), next, depth) else { break };
            let member = &mut self.fields[at];
            if std::mem::replace(&mut member.last_object, self.objects) == self.objects {
                seen |= seen::REPEATED_NAME;
                self.repeated_name.get_or_insert_with(|| member.name.clone());
            }
            member.shape.add(value, depth + 1);
            next = at + 1;
        }
        seen
    }

    /// The index of the member `name`, which is likely to be `guess`.
    #[inline]
    pub fn index_of(&self, name: &[u8], guess: usize) -> Option<usize> {
        match self.fields.get(guess) {
            Some(member) if *member.name == *name => Some(guess),
            _ => self.indexes.get(name).copied(),
        }
    }

    /// The index of the member `name`, unless there are too many names.
    fn index_or_add(&mut self, name: &[u8], guess: usize, depth: usize) -> Option<usize> {
        self.index_of(name, guess).or_else(|| {
            if self.seen & seen::MANY_NAMES != 0 || depth > 0 && self.fields.len() == MAX_FIELDS {
                (self.fields, self.indexes) = Default::default();
                self.seen |= seen::MANY_NAMES;
                return None;
            }
            self.indexes.insert(name.into(), self.fields.len());
            self.fields.push(Member { name: name.into(), shape: Self::default(), last_object: 0 });
            Some(self.fields.len() - 1)
        })
    }

    /// Takes the values of `later` rows.
    pub fn merge(&mut self, later: Self, depth: usize) {
        self.seen |= later.seen;
        self.repeated_name = self.repeated_name.take().or(later.repeated_name);
        if let Some(items) = later.items {
            self.items.get_or_insert_default().merge(*items, depth + 1);
        }
        for (guess, Member { name, shape, .. }) in later.fields.into_iter().enumerate() {
            if let Some(at) = self.index_or_add(&name, guess, depth) {
                self.fields[at].shape.merge(shape, depth + 1);
            }
        }
    }

    /// How many shapes this one holds, with itself.
    pub fn count(&self) -> usize {
        1 + self.items.as_deref().into_iter().chain(self.members()).map(Self::count).sum::<usize>()
    }

    /// Whether the [type](Self::data_type) is a struct.
    pub fn is_struct(&self) -> bool {
        self.seen == seen::OBJECT && !self.fields.is_empty()
    }

    /// Whether the column is plain text. Any other text is JSON, in which a string has its quotes.
    pub fn has_only_strings(&self) -> bool {
        self.seen == seen::STRING
    }

    pub fn items(&self) -> Option<&Self> {
        self.items.as_deref()
    }

    pub fn members(&self) -> impl Iterator<Item = &Self> {
        self.fields.iter().map(|member| &member.shape)
    }

    /// The type that holds all values. A warning about each column that is text for want of a better
    /// type is added to `warnings`, where this one is called `path`.
    pub fn data_type(&self, path: &str, warnings: &mut Vec<String>) -> DataType {
        let is_within = |allowed: u16| self.seen & !allowed == 0;
        match (self.seen, &self.items) {
            (0 | seen::STRING, _) => DataType::Utf8,
            (seen::BOOLEAN, _) => DataType::Boolean,
            _ if is_within(seen::SMALL_INTEGER | seen::INTEGER) => DataType::Int64,
            _ if is_within(seen::SMALL_INTEGER | seen::INTEGER | seen::WIDE_INTEGER) => {
                DataType::Decimal128(38, 0)
            }
            _ if is_within(seen::SMALL_INTEGER | seen::FLOAT) => DataType::Float64,
            (seen::ARRAY, Some(items)) => DataType::new_list(items.data_type(path, warnings), true),
            // Parquet has no struct without fields.
            (seen::OBJECT, _) if self.fields.is_empty() => DataType::Utf8,
            (seen::OBJECT, _) => {
                let field = |Member { name, shape, .. }: &Member| {
                    let path = format!(
                        "{path}{}{}",
                        if path.is_empty() { "" } else { "/" },
                        spell_name(name)
                    );
                    Field::new(
                        String::from_utf8_lossy(name),
                        shape.data_type(&path, warnings),
                        true,
                    )
                };
                DataType::Struct(self.fields.iter().map(field).collect::<Fields>())
            }
            (all, _) => {
                let reason =
                    seen::REASONS.iter().find(|(bits, _)| all & bits != 0).map_or("", |it| it.1);
                let repeated = self.repeated_name.as_ref().filter(|_| all & seen::LONG_NUMBER == 0);
                let reason = repeated
                    .map_or(reason.to_owned(), |name| format!("{reason}, {}", quoted(name)));
                let column = quoted(if path.is_empty() { VALUE_MEMBER } else { path });
                warnings
                    .push(format!("the column {column} {reason}, so it holds their JSON as text"));
                DataType::Utf8
            }
        }
    }
}

fn kind_of_number(number: &[u8]) -> u16 {
    /// Any number of this many digits comes back from a float as it was.
    const EXACT_DIGITS: usize = 15;
    /// No float needs more digits than this.
    const FLOAT_DIGITS: usize = 17;
    let text = str::from_utf8(number).unwrap_or_default();
    let (mantissa, has_exponent) =
        text.split_once(['e', 'E']).map_or((text, false), |(it, _)| (it, true));
    if !has_exponent && !mantissa.contains('.') {
        return match text.parse::<i64>() {
            _ if text.len() <= EXACT_DIGITS => seen::SMALL_INTEGER,
            Ok(integer) if integer.unsigned_abs() <= 1 << f64::MANTISSA_DIGITS => {
                seen::SMALL_INTEGER
            }
            Ok(_) => seen::INTEGER,
            Err(_) if text.trim_start_matches('-').len() <= 38 => seen::WIDE_INTEGER,
            Err(_) => seen::LONG_NUMBER,
        };
    }
    if !has_exponent && text.len() <= FLOAT_DIGITS {
        return seen::FLOAT;
    }
    let digits = mantissa.trim_matches(['-', '0', '.']).bytes().filter(u8::is_ascii_digit).count();
    let fits =
        text.parse::<f64>().is_ok_and(|float| float.is_finite() && (float != 0.0 || digits == 0));
    if fits && digits <= FLOAT_DIGITS { seen::FLOAT } else { seen::LONG_NUMBER }
}
