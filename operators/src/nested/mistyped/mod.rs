//! Columns that are text although they hold numbers or dates, in any format.
//!
//! Inference gives a type only if it loses nothing, so one `n/a` or one `20.00` beside `9.5` makes
//! a column text, in which `9` comes after `10`. The type stays. This module finds the value that
//! is the cause, and the SQL that reads the column as what it holds.

mod cast;
mod spelling;

use serde::{Deserialize, Serialize};
use slicesort_common::{printable, quoted};
use slicesort_xml::trim;

use self::cast::Cast;
use self::spelling::{Decorations, ValueSpelling};
use super::evidence::TypeEvidence;
use super::values::ValueType;

/// A column counts as numbers or dates if no more than one value in this many is something else.
const VALUES_PER_MISFIT: u64 = 10;
/// How much of a value is kept, which is a little more than a message shows.
const MAX_EXAMPLE_BYTES: usize = 64;
/// Stands for the column in the SQL of a remedy.
const COLUMN_MARK: &str = "{column}";

/// Where a value stands in the inputs of a table.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ValueLocation {
    /// The number of the input, from 0.
    pub file: u32,
    /// The line in that input, from 1.
    pub line: u64,
}

/// The start of a value, with its location, for a message.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Example {
    value: Vec<u8>,
    location: ValueLocation,
}

impl Example {
    fn new(value: &[u8], location: ValueLocation) -> Self {
        Self { value: value[..value.len().min(MAX_EXAMPLE_BYTES)].into(), location }
    }

    fn replace(&mut self, value: &[u8], location: ValueLocation) {
        value[..value.len().min(MAX_EXAMPLE_BYTES)].clone_into(&mut self.value);
        self.location = location;
    }
}

/// Why a column is text.
struct TextCause<'a> {
    /// The value that made it so.
    cause: &'a Example,
    /// An earlier value that no type holds together with `cause`, unless that has no type by itself.
    earlier: Option<&'a Example>,
}

/// What the values of a column say about its type, and about why that is text.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct ColumnEvidence {
    /// The type that holds all values so far without loss.
    exact: TypeEvidence,
    /// The values that changed `exact`, in turn. Together they give the same type as all values do.
    witnesses: Vec<Example>,
    /// The first value that makes a column text whatever else it holds.
    first_odd: Option<Example>,
    /// The first value that its format makes text whatever it spells, as JSON does a string.
    first_forced_text: Option<Box<Example>>,
    /// How many values there are of each spelling.
    counts: Vec<(ValueSpelling, u64)>,
    decorations: Decorations,
}

impl ColumnEvidence {
    /// Takes a value that is not null.
    #[inline]
    pub fn add(&mut self, value: &[u8], location: ValueLocation) {
        let trimmed = trim(value);
        let (spelling, decorations) = ValueSpelling::of(trimmed);
        let decorations =
            if trimmed.len() < value.len() { decorations.padded_as(value) } else { decorations };
        self.count(spelling, 1);
        self.decorations.merge(decorations);
        if !spelling.is_plain() || !decorations.is_plain() {
            self.note_odd(value, location);
        }
        self.add_exact(value, location);
    }

    /// Notes that a value which has been added is text whatever it spells, as a JSON string is.
    pub fn blame(&mut self, value: &[u8], location: ValueLocation) {
        self.first_forced_text.get_or_insert_with(|| Example::new(value, location).into());
    }

    #[inline]
    fn count(&mut self, spelling: ValueSpelling, values: u64) {
        match self.counts.iter_mut().find(|(known, _)| *known == spelling) {
            Some((_, count)) => *count += values,
            None => push_exact(&mut self.counts, (spelling, values)),
        }
    }

    #[inline]
    fn note_odd(&mut self, value: &[u8], location: ValueLocation) {
        match &mut self.first_odd {
            Some(first) if location < first.location => first.replace(value, location),
            Some(_) => {}
            None => self.first_odd = Some(Example::new(value, location)),
        }
    }

    #[inline]
    fn add_exact(&mut self, value: &[u8], location: ValueLocation) {
        if matches!(self.exact, TypeEvidence::Text) {
            return;
        }
        let before = self.exact.clone();
        self.exact.add(value);
        if self.first_odd.is_none() && self.exact != before {
            push_exact(&mut self.witnesses, Example::new(value, location));
        }
    }

    /// Adds the values of `later`, as if they came after all so far.
    pub(super) fn merge(&mut self, later: &Self) {
        later.counts.iter().for_each(|&(spelling, values)| self.count(spelling, values));
        self.decorations.merge(later.decorations);
        later.first_odd.iter().for_each(|odd| self.note_odd(&odd.value, odd.location));
        later.first_forced_text.iter().for_each(|one| self.blame(&one.value, one.location));
        let mut exact = self.exact.clone();
        exact.merge(&later.exact);
        if exact != self.exact {
            later.witnesses.iter().for_each(|one| self.add_exact(&one.value, one.location));
            self.exact = exact;
        }
    }

    pub(super) fn exact(&self) -> &TypeEvidence {
        &self.exact
    }

    /// Whether any value is a number or a date.
    pub(super) fn has_numbers_or_dates(&self) -> bool {
        self.counts
            .iter()
            .any(|(one, _)| !matches!(one, ValueSpelling::Missing | ValueSpelling::Other))
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let examples = self.witnesses.iter().chain(&self.first_odd);
        let values = examples.map(|example| example.value.capacity()).sum::<usize>();
        values + size_of_val(&*self.witnesses) + size_of_val(&*self.counts)
    }

    /// The finding for a `column` that was given the type text, if all or nearly all of its values
    /// are numbers or dates. `files` are the names of the inputs.
    pub fn mistyped(&self, column: ColumnPath, files: &[impl AsRef<str>]) -> Option<Mistyped> {
        let count_of = |wanted: &dyn Fn(ValueSpelling) -> bool| -> u64 {
            self.counts.iter().filter(|(one, _)| wanted(*one)).map(|(_, count)| count).sum()
        };
        let fits_of = |cast: &Cast| count_of(&|spelling| cast.reads(spelling));
        let casts = Cast::all_for(self.counts.iter().map(|(spelling, _)| *spelling));
        let fits = casts.iter().map(fits_of).max().filter(|&fits| fits > 0)?;
        let values = count_of(&|spelling| spelling != ValueSpelling::Missing);
        let misfits = values - fits;
        let is_nearly_all = misfits * VALUES_PER_MISFIT <= values || misfits == 1 && fits > 1;
        let are_codes = count_of(&|spelling| spelling == ValueSpelling::Integer) == fits
            && self.decorations.are_codes();
        if !is_nearly_all || are_codes {
            return None;
        }

        let mut best = casts.iter().filter(|cast| fits_of(cast) == fits);
        let cast = best.next()?;
        let spellings: Vec<_> = self.counts.iter().map(|(spelling, _)| *spelling).collect();
        let sql = |cast: &Cast| cast.sql(COLUMN_MARK, &spellings, self.decorations);
        let remedy = match best.find_map(|other| Some((other, other.condition_beside(cast)?))) {
            Some((other, condition)) => format!("{} or, if {condition}, {}", sql(cast), sql(other)),
            None => sql(cast),
        };
        let TextCause { cause, earlier } =
            match self.first_odd.as_ref().or(self.first_forced_text.as_deref()) {
                Some(cause) => TextCause { cause, earlier: None },
                None => self.first_conflict()?,
            };
        let beside =
            earlier.map(|one| format!(" beside {}", quoted(&one.value))).unwrap_or_default();
        let value = match trim(&cause.value) {
            [] => "a blank value".to_owned(),
            _ => quoted(&cause.value),
        };
        let file = printable(files.get(cause.location.file as usize)?.as_ref());
        Some(Mistyped {
            column,
            holds: cast.noun(),
            cause: format!("{value} at {file}:{}{beside}", cause.location.line),
            remedy,
        })
    }

    /// The first witness that no type holds together with those before it.
    fn first_conflict(&self) -> Option<TextCause<'_>> {
        let is_text = |examples: &[&Example]| {
            let mut evidence = TypeEvidence::Nothing;
            examples.iter().for_each(|example| evidence.add(&example.value));
            evidence.value_type() == ValueType::String
        };
        let witnesses: Vec<_> = self.witnesses.iter().collect();
        let index = (0..witnesses.len()).find(|&index| is_text(&witnesses[..=index]))?;
        let cause = witnesses[index];
        let earlier = witnesses[..index].iter().find(|earlier| is_text(&[earlier, cause]));
        Some(TextCause { cause, earlier: earlier.copied().filter(|_| !is_text(&[cause])) })
    }
}

/// Appends without spare capacity, since a table may have thousands of columns, and most of these
/// lists stay at one item.
#[cold]
fn push_exact<T>(list: &mut Vec<T>, item: T) {
    list.reserve_exact(1);
    list.push(item);
}

/// A column of a table, or a field at any depth inside one.
#[derive(Debug, Clone)]
pub struct ColumnPath {
    /// The column's name, and then those of the fields. Lists are passed through.
    pub names: Vec<String>,
    /// The SQL expression that selects the column or the field.
    sql: String,
}

impl ColumnPath {
    /// The column called `name`.
    pub fn new(name: &str) -> Self {
        let sql = datafusion_common::utils::quote_identifier(name).into_owned();
        Self { names: vec![name.to_owned()], sql }
    }

    /// The field `name` of the struct at this path.
    pub fn field(&self, name: &str) -> Self {
        let sql = format!("{}['{}']", self.sql, name.replace('\'', "''"));
        Self { names: [&self.names[..], &[name.to_owned()]].concat(), sql }
    }

    /// The items of the list at this path.
    pub fn items(self) -> Self {
        Self { sql: format!("unnest({})", self.sql), ..self }
    }

    /// The names with dots between them, quoted for a message.
    pub(super) fn quoted(&self) -> String {
        format!("`{}`", printable(&self.names.join(".")))
    }
}

/// A text column that holds numbers or dates.
#[derive(Debug, Clone)]
pub struct Mistyped {
    /// The column or field.
    pub column: ColumnPath,
    /// "numbers" or "dates".
    holds: &'static str,
    /// The value that made the column text, with its file and line.
    cause: String,
    /// The SQL that reads the column as what it holds, with [`COLUMN_MARK`] for the column.
    remedy: String,
}

impl Mistyped {
    /// The warning for a query that orders, compares or aggregates the column.
    pub fn warning(&self) -> String {
        let Self { column, holds, cause, remedy } = self;
        let remedy = remedy.replace(COLUMN_MARK, &printable(&column.sql));
        format!(
            "the column {} is text because of {cause}, and text does not sort or compare as {holds} do; read it with {remedy}",
            column.quoted()
        )
    }

    /// The column and the cause, for a list of such columns.
    pub fn summary(&self) -> String {
        format!("{} because of {}", self.column.quoted(), self.cause)
    }
}
