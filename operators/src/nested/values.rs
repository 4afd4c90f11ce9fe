//! The types of values, their names in a schema file, and how text is read as each.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use arrow::array::timezone::Tz;
use arrow::datatypes::{DataType, TimeUnit};
use serde::{Deserialize, Serialize};
use slicesort_common::quoted;
use slicesort_rules::{DateFormat, Instant, Number};
use slicesort_xml::{is_space, trim};

const SECONDS_A_DAY: i64 = 86_400;

/// The units of timestamps, with their names in a schema file.
const UNITS: [(&str, TimeUnit); 3] =
    [("ms", TimeUnit::Millisecond), ("us", TimeUnit::Microsecond), ("ns", TimeUnit::Nanosecond)];
/// A type that a schema file can give to a value.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum ValueType {
    String,
    Boolean,
    Int32,
    Int64,
    Float64,
    Decimal { precision: u8, scale: u8 },
    Date,
    Timestamp { unit: TimeUnit, zone: Option<Arc<str>> },
}

/// How all values and names of a schema are read.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct ValueReading {
    /// Values lose the white space at their ends.
    pub trims: bool,
    /// The values that stand for null, whatever white space is around them.
    pub nulls: Vec<String>,
    /// What has no column is dropped.
    pub ignores_unknown: bool,
    /// A column takes its name in any namespace, and with any prefix.
    pub ignores_namespaces: bool,
    /// Dates and times are spelled as XML Schema allows, and its `xsi:` hints need no column.
    pub is_xsd: bool,
}

impl ValueReading {
    /// `text` as it is to be parsed, or `None` if it stands for null.
    #[inline(always)]
    pub fn clean<'a>(&self, text: &'a [u8]) -> Option<&'a [u8]> {
        let is_null = self.nulls.iter().any(|null| null.as_bytes() == trim(text));
        (!is_null).then(|| if self.trims { trim(text) } else { text })
    }

    /// Adds all that `other` does.
    pub fn add(&mut self, other: &Self) {
        self.trims |= other.trims;
        self.ignores_unknown |= other.ignores_unknown;
        self.ignores_namespaces |= other.ignores_namespaces;
        self.is_xsd |= other.is_xsd;
        for null in other.nulls.iter().map(|null| null.trim_ascii()) {
            if !self.nulls.iter().any(|known| known == null) {
                self.nulls.push(null.to_owned());
            }
        }
    }
}

/// What becomes of the white space in a string, as XML Schema's facet `whiteSpace` has it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum WhiteSpace {
    #[default]
    Preserve,
    /// Tabs and line breaks become spaces.
    Replace,
    /// Each run becomes one space, and none is left at the ends.
    Collapse,
}

impl WhiteSpace {
    #[inline]
    pub fn apply(self, text: &[u8]) -> Cow<'_, [u8]> {
        match self {
            _ if self == Self::Preserve || !text.iter().any(|&byte| is_space(byte)) => text.into(),
            Self::Replace => {
                text.iter().map(|&byte| if is_space(byte) { b' ' } else { byte }).collect()
            }
            _ => {
                let words = text.split(|&byte| is_space(byte)).filter(|word| !word.is_empty());
                words.collect::<Vec<_>>().join(&b' ').into()
            }
        }
    }
}

/// Parses text as a type, given how the document writes numbers and dates.
#[derive(Debug, Clone)]
pub(crate) struct ValueParser {
    pub value_type: ValueType,
    pub decimal_mark: u8,
    pub date_format: DateFormat,
    pub white_space: WhiteSpace,
    /// A declared SQL type that holds less than `value_type`, and that every value has to fit as
    /// well.
    pub narrowed: Option<DataType>,
}

/// A value in the form that its Arrow array stores.
pub(crate) enum TypedValue<'a> {
    Null,
    Text(&'a [u8]),
    Boolean(bool),
    Int32(i32),
    Int64(i64),
    Float64(f64),
    Int128(i128),
}

impl TypedValue<'_> {
    /// Whether a cast to `narrow` keeps the value, but for the rounding of a float.
    fn fits(&self, narrow: &DataType) -> bool {
        match (self, narrow) {
            (Self::Int32(value), DataType::Int8) => i8::try_from(*value).is_ok(),
            (Self::Int32(value), DataType::Int16) => i16::try_from(*value).is_ok(),
            (Self::Int32(value), DataType::UInt8) => u8::try_from(*value).is_ok(),
            (Self::Int32(value), DataType::UInt16) => u16::try_from(*value).is_ok(),
            (Self::Int64(value), DataType::UInt32) => u32::try_from(*value).is_ok(),
            (Self::Int128(value), DataType::UInt64) => u64::try_from(*value).is_ok(),
            (Self::Float64(value), DataType::Float32) => {
                (*value as f32).is_finite() == value.is_finite()
            }
            (Self::Int64(milliseconds), DataType::Timestamp(TimeUnit::Second, _)) => {
                milliseconds % 1000 == 0
            }
            _ => true,
        }
    }
}

impl ValueType {
    /// The usual decimal type that has room for so many digits before and after the point.
    pub fn decimal(whole_digits: usize, scale: usize) -> Option<Self> {
        let precision =
            [18, 38].into_iter().find(|&precision| whole_digits + scale <= precision)?;
        Some(Self::Decimal { precision: precision as u8, scale: scale as u8 })
    }

    /// The most digits before and after the point, if this is an exact number.
    pub fn digits(&self) -> Option<(usize, usize)> {
        match *self {
            Self::Int32 => Some((10, 0)),
            Self::Int64 => Some((19, 0)),
            Self::Decimal { precision, scale } => Some(((precision - scale).into(), scale.into())),
            _ => None,
        }
    }

    pub fn data_type(&self) -> DataType {
        match self {
            Self::String => DataType::Utf8,
            Self::Boolean => DataType::Boolean,
            Self::Int32 => DataType::Int32,
            Self::Int64 => DataType::Int64,
            Self::Float64 => DataType::Float64,
            Self::Decimal { precision, scale } => DataType::Decimal128(*precision, *scale as i8),
            Self::Date => DataType::Date32,
            Self::Timestamp { unit, zone } => DataType::Timestamp(*unit, zone.clone()),
        }
    }
}

impl ValueParser {
    pub fn new(value_type: ValueType) -> Self {
        Self {
            value_type,
            decimal_mark: b'.',
            date_format: DateFormat::Standard,
            white_space: WhiteSpace::Preserve,
            narrowed: None,
        }
    }

    /// The value of `text`, or `None` if the type cannot hold it. Blank text is null for any type
    /// but a string.
    #[inline]
    pub fn parse<'a>(&self, text: &'a [u8]) -> Option<TypedValue<'a>> {
        let fits =
            |value: &TypedValue| self.narrowed.as_ref().is_none_or(|narrow| value.fits(narrow));
        self.parse_unnarrowed(text).filter(fits)
    }

    #[inline]
    fn parse_unnarrowed<'a>(&self, text: &'a [u8]) -> Option<TypedValue<'a>> {
        let trimmed = trim(text);
        let scaled = |scale| Number::parse(trimmed, self.decimal_mark)?.scaled(scale);
        Some(match &self.value_type {
            ValueType::String => TypedValue::Text(text),
            _ if trimmed.is_empty() => TypedValue::Null,
            ValueType::Boolean if trimmed == b"1" || trimmed.eq_ignore_ascii_case(b"true") => {
                TypedValue::Boolean(true)
            }
            ValueType::Boolean if trimmed == b"0" || trimmed.eq_ignore_ascii_case(b"false") => {
                TypedValue::Boolean(false)
            }
            ValueType::Boolean => return None,
            ValueType::Int32 => TypedValue::Int32(scaled(0)?.try_into().ok()?),
            ValueType::Int64 => TypedValue::Int64(scaled(0)?.try_into().ok()?),
            ValueType::Float64 => TypedValue::Float64(self.parse_float(trimmed)?),
            ValueType::Decimal { precision, scale } => TypedValue::Int128(
                scaled(*scale)
                    .filter(|value| value.unsigned_abs() < 10u128.pow((*precision).into()))?,
            ),
            ValueType::Date => {
                let instant =
                    self.date_format.parse(trimmed).filter(|instant| !instant.has_offset)?;
                let seconds =
                    in_units(&instant, 0).filter(|seconds| seconds % SECONDS_A_DAY == 0)?;
                TypedValue::Int32((seconds / SECONDS_A_DAY).try_into().ok()?)
            }
            ValueType::Timestamp { unit, zone } => {
                let instant = self
                    .date_format
                    .parse(trimmed)
                    .filter(|instant| instant.has_offset == zone.is_some())?;
                TypedValue::Int64(in_units(&instant, fraction_digits(*unit)?)?)
            }
        })
    }

    /// The value of `text`, which [`Self::parse`] has refused, in the other spellings of XML Schema.
    /// Tells too whether digits of a second had to be cut off.
    ///
    /// A date's offset is dropped, and a time without one is in UTC.
    pub fn parse_as_xsd(&self, text: &[u8]) -> Option<(TypedValue<'static>, bool)> {
        match (&self.value_type, trim(text)) {
            (ValueType::Date, [date @ .., b'Z'] | [date @ .., b'+' | b'-', _, _, b':', _, _])
                if date.len() == 10 =>
            {
                DateFormat::Standard.parse(trim(text))?;
                let TypedValue::Int32(days) = self.parse(date)? else { return None };
                Some((TypedValue::Int32(days), false))
            }
            (ValueType::Timestamp { unit, zone }, text) => {
                let mut instant =
                    self.date_format.parse(text).filter(|it| zone.is_some() || !it.has_offset)?;
                let digits = fraction_digits(*unit)?;
                let is_cut =
                    instant.fraction.iter().skip(digits as usize).any(|&digit| digit != b'0');
                instant.fraction.truncate(digits as usize);
                Some((TypedValue::Int64(in_units(&instant, digits)?), is_cut))
            }
            _ => None,
        }
    }

    fn parse_float(&self, text: &[u8]) -> Option<f64> {
        match text {
            b"INF" | b"+INF" => Some(f64::INFINITY),
            b"-INF" => Some(f64::NEG_INFINITY),
            b"NaN" => Some(f64::NAN),
            _ => {
                Number::parse(text, self.decimal_mark)?;
                let text = str::from_utf8(text).ok()?;
                let float: f64 = if self.decimal_mark == b',' {
                    text.replace(',', ".").parse()
                } else {
                    text.parse()
                }
                .ok()?;
                float.is_finite().then_some(float)
            }
        }
    }

    /// Why [`Self::parse`] refused `text`, and what in the schema would make it fit.
    pub fn explain_misfit(&self, text: &[u8]) -> String {
        let advice = match (&self.value_type, self.date_format.parse(trim(text))) {
            (ValueType::Timestamp { zone: None, .. }, Some(Instant { has_offset: true, .. })) => {
                ", which has no time zone"
            }
            (
                ValueType::Timestamp { zone: Some(_), .. },
                Some(Instant { has_offset: false, .. }),
            ) => ", which needs an offset",
            (ValueType::Date, Some(_)) => ", which has no time of day and no time zone",
            (ValueType::Date | ValueType::Timestamp { .. }, None) => {
                ", unless its \"format\" says how to read it"
            }
            (ValueType::Float64 | ValueType::Decimal { .. }, _)
                if self.decimal_mark == b'.' && text.contains(&b',') =>
            {
                ", unless its \"decimal_mark\" is \",\""
            }
            _ => "",
        };
        let name = match &self.narrowed {
            Some(narrow) => narrow.to_string().to_lowercase(),
            None => self.value_type.to_string(),
        };
        format!("{} does not fit the type {name}{advice}", quoted(text))
    }
}

/// How many digits after a second's point a timestamp of `unit` has.
fn fraction_digits(unit: TimeUnit) -> Option<u32> {
    UNITS.iter().position(|(_, known)| *known == unit).map(|index| 3 * (index as u32 + 1))
}

/// The instant as a count of units that have so many `digits` after a second's point, if that is
/// exact and fits.
fn in_units(instant: &Instant, digits: u32) -> Option<i64> {
    let (kept, dropped) = instant.fraction.split_at(instant.fraction.len().min(digits as usize));
    let fraction = kept.iter().fold(0, |fraction, digit| 10 * fraction + i64::from(digit - b'0'));
    let units = instant
        .seconds
        .checked_mul(10i64.pow(digits))?
        .checked_add(fraction * 10i64.pow(digits - kept.len() as u32))?;
    dropped.iter().all(|&digit| digit == b'0').then_some(units)
}

impl fmt::Display for ValueType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Decimal { precision, scale } => write!(f, "decimal({precision}, {scale})"),
            Self::Timestamp { unit, zone } => {
                let (unit, _) = UNITS.iter().find(|(_, known)| known == unit).ok_or(fmt::Error)?;
                write!(
                    f,
                    "timestamp({unit}{})",
                    zone.as_ref().map(|zone| format!(", {zone}")).unwrap_or_default()
                )
            }
            plain => f.write_str(&format!("{plain:?}").to_lowercase()),
        }
    }
}

impl FromStr for ValueType {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let (name, arguments) =
            match text.trim().strip_suffix(')').and_then(|text| text.split_once('(')) {
                Some((name, arguments)) => (name, arguments.split(',').map(str::trim).collect()),
                None => (text, Vec::new()),
            };
        Ok(match (name.trim(), &arguments[..]) {
            ("string", []) => Self::String,
            ("boolean", []) => Self::Boolean,
            ("int32", []) => Self::Int32,
            ("int64", []) => Self::Int64,
            ("float64", []) => Self::Float64,
            ("date", []) => Self::Date,
            ("decimal", [precision, scale]) => match (precision.parse(), scale.parse()) {
                (Ok(precision @ 1..=38), Ok(scale)) if scale <= precision => {
                    Self::Decimal { precision, scale }
                }
                _ => return Err(()),
            },
            ("timestamp", [unit, zone @ ..])
                if zone.len() <= 1 && zone.iter().all(|zone| zone.parse::<Tz>().is_ok()) =>
            {
                let &(_, unit) = UNITS.iter().find(|(name, _)| name == unit).ok_or(())?;
                Self::Timestamp { unit, zone: zone.first().map(|&zone| zone.into()) }
            }
            _ => return Err(()),
        })
    }
}
