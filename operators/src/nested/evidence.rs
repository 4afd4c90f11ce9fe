//! Choosing a column's type from its values.
//!
//! A type is chosen only if one way of printing it gives back every value's text exactly.

use arrow::datatypes::TimeUnit;
use serde::{Deserialize, Serialize};
use slicesort_rules::DateFormat;

use super::values::ValueType;

/// A binary float keeps any decimal number of this many digits.
const SAFE_FLOAT_DIGITS: usize = 15;

/// What all values of a column so far have in common.
#[derive(Debug, Default, Clone, PartialEq, Serialize, Deserialize)]
pub(super) enum TypeEvidence {
    /// There has been no value.
    #[default]
    Nothing,
    /// No type but a string holds all values.
    Text,
    Boolean,
    Numbers(NumberEvidence),
    Date,
    Timestamps(TimestampEvidence),
}

/// Which numeric types print all values so far as they were written.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct NumberEvidence {
    /// Whether all values fit a 64-bit integer.
    are_integers: bool,
    /// How many digits follow the point, if all values have as many, and at least one.
    scale: Option<usize>,
    /// The most digits before the point.
    whole_digits: usize,
    /// Whether all values are floats that print as `1` and `2.5`.
    are_bare_floats: bool,
    /// Whether all values are floats that print as `1.0` and `2.5`.
    are_pointed_floats: bool,
}

/// The one way in which all timestamps so far are written.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct TimestampEvidence {
    /// What stands between the date and the time.
    separator: u8,
    fraction_digits: usize,
    /// Nothing, `Z` or `+hh:mm`, padded with zero bytes.
    zone: [u8; 6],
}

impl TypeEvidence {
    #[inline]
    pub fn add(&mut self, value: &[u8]) {
        if !matches!(self, Self::Text) {
            self.merge(&Self::of(value));
        }
    }

    pub fn merge(&mut self, other: &Self) {
        *self = match (&*self, other) {
            (_, Self::Nothing) => return,
            (Self::Nothing, _) => other.clone(),
            (Self::Numbers(a), Self::Numbers(b)) => Self::Numbers(NumberEvidence {
                are_integers: a.are_integers && b.are_integers,
                scale: a.scale.filter(|_| a.scale == b.scale),
                whole_digits: a.whole_digits.max(b.whole_digits),
                are_bare_floats: a.are_bare_floats && b.are_bare_floats,
                are_pointed_floats: a.are_pointed_floats && b.are_pointed_floats,
            }),
            (same, _) if same == other => return,
            _ => Self::Text,
        };
    }

    pub fn value_type(&self) -> ValueType {
        match self {
            Self::Nothing | Self::Text => ValueType::String,
            Self::Boolean => ValueType::Boolean,
            Self::Date => ValueType::Date,
            Self::Numbers(numbers) => numbers.value_type(),
            Self::Timestamps(TimestampEvidence { fraction_digits, zone, .. }) => {
                ValueType::Timestamp {
                    unit: if *fraction_digits > 6 {
                        TimeUnit::Nanosecond
                    } else {
                        TimeUnit::Microsecond
                    },
                    zone: match zone {
                        [0, ..] => None,
                        [_, b'0'..=b'1', _, _, b'0', b'0'] if zone[1..] != *b"00:00" => {
                            Some(String::from_utf8_lossy(zone).into())
                        }
                        // Polars reads no offset but whole hours.
                        _ => Some("UTC".into()),
                    },
                }
            }
        }
    }

    fn of(value: &[u8]) -> Self {
        match value {
            b"true" | b"false" => Some(Self::Boolean),
            [_, _, _, _, b'-', _, _, b'-', _, _, ..] => date_or_timestamp(value),
            _ => NumberEvidence::of(value).map(Self::Numbers),
        }
        .unwrap_or(Self::Text)
    }
}

/// Whether `value` is a number that a float holds, and does not look like a code or a long id.
#[inline]
pub(super) fn is_measure(value: &str) -> bool {
    let mantissa = value.split(['e', 'E']).next().unwrap_or_default();
    let is_short = |numbers: NumberEvidence| numbers.whole_digits <= SAFE_FLOAT_DIGITS;
    NumberEvidence::of(mantissa.as_bytes()).is_some_and(is_short)
        && value.parse().is_ok_and(f64::is_finite)
}

impl NumberEvidence {
    fn of(value: &[u8]) -> Option<Self> {
        let unsigned = value.strip_prefix(b"-").unwrap_or(value);
        let (whole, rest) =
            unsigned.split_at(unsigned.iter().take_while(|b| b.is_ascii_digit()).count());
        let fraction = match rest {
            [] => rest,
            [b'.', digits @ ..] if !digits.is_empty() && digits.iter().all(u8::is_ascii_digit) => {
                digits
            }
            _ => return None,
        };
        if !matches!(whole, [b'0'] | [b'1'..=b'9', ..]) {
            return None;
        }
        let is_negative_zero = value[0] == b'-' && unsigned.iter().all(|b| b"0.".contains(b));
        let text = || str::from_utf8(value).ok();
        let shortest = if fraction == b"0" { value.len() - ".0".len() } else { value.len() };
        // A long integer may happen to print back, but is more likely an id than a measure.
        let is_float = whole.len() <= SAFE_FLOAT_DIGITS
            && (fraction == b"0" || !fraction.ends_with(b"0"))
            && (whole.len() + fraction.len() <= SAFE_FLOAT_DIGITS
                || text()?
                    .parse::<f64>()
                    .is_ok_and(|float| float.to_string().as_bytes() == &value[..shortest]));
        Some(Self {
            are_integers: fraction.is_empty()
                && !is_negative_zero
                && (whole.len() < 19 || text()?.parse::<i64>().is_ok()),
            scale: Some(fraction.len()).filter(|&scale| scale > 0 && !is_negative_zero),
            whole_digits: whole.len(),
            are_bare_floats: is_float && fraction != b"0",
            are_pointed_floats: is_float && !fraction.is_empty(),
        })
    }

    fn value_type(&self) -> ValueType {
        match self.scale.and_then(|scale| ValueType::decimal(self.whole_digits, scale)) {
            Some(decimal) => decimal,
            None if self.are_integers => ValueType::Int64,
            None if self.are_bare_floats || self.are_pointed_floats => ValueType::Float64,
            None => ValueType::String,
        }
    }
}

/// The evidence of `YYYY-MM-DD`, alone or with `Thh:mm:ss`, a fraction and a zone, if a type prints
/// it back.
fn date_or_timestamp(value: &[u8]) -> Option<TypeEvidence> {
    let is_calendar_date = value[..10].iter().filter(|b| b.is_ascii_digit()).count() == 8
        && !value.starts_with(b"0000");
    let instant = DateFormat::Standard.parse(value).filter(|_| is_calendar_date)?;
    let (separator, rest) = match value[10..] {
        [] => return Some(TypeEvidence::Date),
        // Neither hour 24 nor a leap second would print back.
        [_, b'2', b'4', ..] => return None,
        [separator, _, _, b':', _, _, b':', b'0'..=b'5', _, ref rest @ ..] => (separator, rest),
        _ => return None,
    };
    let fraction_digits = instant.fraction.len();
    let zone_text =
        if fraction_digits > 0 { &rest.strip_prefix(b".")?[fraction_digits..] } else { rest };
    let fits_unit = fraction_digits <= 6
        || fraction_digits <= 9 && instant.seconds.abs() < i64::MAX / 1_000_000_000;
    let is_zone = match zone_text {
        [] | [b'Z'] => true,
        [b'+', _, _, b':', _, _] => zone_text <= &b"+14:00"[..],
        [b'-', _, _, b':', _, _] => zone_text <= &b"-12:00"[..],
        _ => false,
    };
    if !fits_unit || !is_zone {
        return None;
    }
    let mut zone = [0; 6];
    zone[..zone_text.len()].copy_from_slice(zone_text);
    Some(TypeEvidence::Timestamps(TimestampEvidence { separator, fraction_digits, zone }))
}
