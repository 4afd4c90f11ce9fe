//! Choosing a column's type as a person would, for `--types loose`.
//!
//! A type is chosen if it keeps what every value means, though not how it was spelled.

use arrow::datatypes::TimeUnit;
use serde::{Deserialize, Serialize};
use slicesort_rules::{DateFormat, Number};

use super::values::ValueType;

/// A float keeps what a number of this many digits says.
const MAX_FLOAT_DIGITS: usize = 17;
/// An integer with a plus sign and this many digits is a telephone number.
const MIN_TELEPHONE_DIGITS: usize = 7;

/// What all values of a column so far mean.
#[derive(Debug, Default, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum LooseEvidence {
    #[default]
    Nothing,
    Text,
    Boolean,
    Numbers {
        whole_digits: usize,
        scale: usize,
        /// The most digits that one number has.
        digits: usize,
        fit_int64: bool,
        has_exponent: bool,
    },
    Times {
        has_time: bool,
        has_offset: bool,
        fraction_digits: usize,
        fit_nanoseconds: bool,
    },
}

impl LooseEvidence {
    /// Takes a value that is trimmed and not null.
    #[inline]
    pub fn add(&mut self, value: &[u8]) {
        if !matches!(self, Self::Text) {
            self.merge(Self::of(value).unwrap_or(Self::Text));
        }
    }

    pub fn merge(&mut self, other: Self) {
        use LooseEvidence::{Boolean, Nothing, Numbers, Text, Times};
        match (&mut *self, other) {
            (_, Nothing) | (Boolean, Boolean) => {}
            (Nothing, _) => *self = other,
            (
                Numbers { whole_digits, scale, digits, fit_int64, has_exponent },
                Numbers {
                    whole_digits: whole,
                    scale: places,
                    digits: all,
                    fit_int64: fits,
                    has_exponent: has,
                },
            ) => {
                (*whole_digits, *scale, *digits) =
                    (whole.max(*whole_digits), places.max(*scale), all.max(*digits));
                (*fit_int64, *has_exponent) = (*fit_int64 && fits, *has_exponent || has);
            }
            // A time without an offset beside one with an offset could be in any zone.
            (
                Times { has_time, has_offset, fraction_digits, fit_nanoseconds },
                Times {
                    has_time: time,
                    has_offset: offset,
                    fraction_digits: digits,
                    fit_nanoseconds: fits,
                },
            ) if *has_offset == offset => {
                (*has_time, *fit_nanoseconds) = (*has_time || time, *fit_nanoseconds && fits);
                *fraction_digits = digits.max(*fraction_digits);
            }
            _ => *self = Text,
        }
    }

    pub fn value_type(self) -> ValueType {
        match self {
            Self::Boolean => ValueType::Boolean,
            Self::Numbers { has_exponent: true, digits: ..=MAX_FLOAT_DIGITS, .. } => {
                ValueType::Float64
            }
            Self::Numbers { has_exponent: false, scale: 0, fit_int64: true, .. } => {
                ValueType::Int64
            }
            // A longer integer is an id.
            Self::Numbers { has_exponent: false, scale: scale @ 1.., whole_digits, .. } => {
                ValueType::decimal(whole_digits, scale).unwrap_or(ValueType::String)
            }
            Self::Times { has_time: false, .. } => ValueType::Date,
            Self::Times { has_offset, fraction_digits, fit_nanoseconds, .. } => {
                let unit = match fraction_digits {
                    ..=6 => TimeUnit::Microsecond,
                    7..=9 if fit_nanoseconds => TimeUnit::Nanosecond,
                    _ => return ValueType::String,
                };
                ValueType::Timestamp { unit, zone: has_offset.then(|| "UTC".into()) }
            }
            _ => ValueType::String,
        }
    }

    fn of(value: &[u8]) -> Option<Self> {
        match value {
            [_, _, _, _, b'-', _, _, b'-', _, _, time @ ..] => Self::of_time(value, time),
            _ if value.eq_ignore_ascii_case(b"true") || value.eq_ignore_ascii_case(b"false") => {
                Some(Self::Boolean)
            }
            _ => Self::of_number(value),
        }
    }

    fn of_number(value: &[u8]) -> Option<Self> {
        let number = Number::parse(value, b'.')?;
        let unsigned = value.strip_prefix(b"-").or(value.strip_prefix(b"+")).unwrap_or(value);
        let mantissa = unsigned.split(|byte| matches!(byte, b'e' | b'E')).next()?;
        let whole_digits = mantissa.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let (scale, has_exponent) =
            (mantissa.len().saturating_sub(whole_digits + 1), mantissa.len() < unsigned.len());
        let is_code = whole_digits > 1 && mantissa[0] == b'0'
            || value[0] == b'+' && whole_digits == unsigned.len() && whole_digits >= MIN_TELEPHONE_DIGITS
            // `1.` numbers an item of a list.
            || mantissa.ends_with(b".");
        let is_in_range = || {
            let float = str::from_utf8(value).ok().and_then(|text| text.parse::<f64>().ok());
            float.is_some_and(|float| {
                float.is_normal() || !mantissa.iter().any(|digit| *digit > b'0')
            })
        };
        (!is_code && (!has_exponent || is_in_range())).then(|| Self::Numbers {
            whole_digits,
            scale,
            digits: whole_digits + scale,
            fit_int64: whole_digits < 19
                || number.scaled(0).is_some_and(|it| i64::try_from(it).is_ok()),
            has_exponent,
        })
    }

    fn of_time(value: &[u8], time: &[u8]) -> Option<Self> {
        let has_time = matches!(time, [b'T' | b't' | b' ', _, _, b':', ..]);
        let instant = DateFormat::Standard.parse(value).filter(|_| has_time || time.is_empty())?;
        let trailing_zeros =
            instant.fraction.iter().rev().take_while(|&&digit| digit == b'0').count();
        (!value.starts_with(b"0000")).then_some(Self::Times {
            has_time,
            has_offset: instant.has_offset,
            fraction_digits: instant.fraction.len() - trailing_zeros,
            fit_nanoseconds: instant.seconds.abs() < i64::MAX / 1_000_000_000,
        })
    }
}
