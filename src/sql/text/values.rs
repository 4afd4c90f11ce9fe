//! Reading text as the type of its column. A value that the type would change is refused.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, Date32Array, Decimal128Array, ListArray, StringArray, StructArray,
};
use arrow::compute::kernels::cast_utils::{Parser, parse_decimal};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Date32Type, Decimal128Type, Field, FieldRef};
use arrow::error::ArrowError;
use slicesort_common::quoted;

const DATE_BYTES: usize = "2024-01-31".len();

/// Whether Arrow's own readers would cut a value short to make it fit `data_type`.
pub(super) fn can_lose(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Date32 | DataType::Decimal128(..))
}

/// `field` with text in place of its numbers and dates, for [`read`] to take up.
pub(super) fn with_text(field: &FieldRef) -> FieldRef {
    let data_type = match field.data_type() {
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(with_text).collect()),
        DataType::List(item) => DataType::List(with_text(item)),
        exact if can_lose(exact) || exact.is_integer() || exact.is_floating() => DataType::Utf8,
        other => other.clone(),
    };
    Arc::new(Field::clone(field).with_data_type(data_type))
}

/// Whether a date may be written as the days since 1970, as Arrow reads a number in JSON.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum DayCounts {
    Read,
    Refused,
}

/// The column of `field`, from one that has text in place of some or all of its values.
pub(super) fn read(
    texts: &ArrayRef,
    field: &Field,
    days: DayCounts,
) -> Result<ArrayRef, ArrowError> {
    Ok(match field.data_type() {
        same if same == texts.data_type() => Arc::clone(texts),
        DataType::Struct(fields) if texts.data_type().is_nested() => {
            let parts = texts.as_struct().columns().iter().zip(fields);
            let parts =
                parts.map(|(part, field)| read(part, field, days)).collect::<Result<_, _>>()?;
            Arc::new(StructArray::try_new(fields.clone(), parts, texts.nulls().cloned())?)
        }
        DataType::List(item) if texts.data_type().is_nested() => {
            let (_, offsets, items, nulls) = texts.as_list::<i32>().clone().into_parts();
            Arc::new(ListArray::try_new(
                Arc::clone(item),
                offsets,
                read(&items, item, days)?,
                nulls,
            )?)
        }
        _ => read_scalars(texts.as_string(), field, days)?,
    })
}

fn read_scalars(
    texts: &StringArray,
    field: &Field,
    days: DayCounts,
) -> Result<ArrayRef, ArrowError> {
    let strictly = |values: &dyn Array| {
        let options = CastOptions { safe: false, ..CastOptions::default() };
        cast_with_options(values, field.data_type(), &options)
    };
    let trimmed = || texts.iter().map(|text| text.map(str::trim).filter(|text| !text.is_empty()));
    let decimals = |precision, scale| {
        let values = trimmed().map(|text| {
            let read = |text| decimal(text, precision, scale).ok_or_else(|| misfit(text, field));
            text.map(read).transpose()
        });
        values.collect::<Result<Decimal128Array, _>>()?.with_precision_and_scale(precision, scale)
    };
    let outcome = match *field.data_type() {
        DataType::Decimal128(precision, scale) => return Ok(Arc::new(decimals(precision, scale)?)),
        DataType::Date32 => {
            let read = |text| date(text, days).ok_or_else(|| misfit(text, field));
            let values = trimmed().map(|text| text.map(read).transpose());
            return Ok(Arc::new(values.collect::<Result<Date32Array, _>>()?));
        }
        // The second try is for what people also write: ` 7`, a blank, `7.0`.
        ref integer if integer.is_integer() => {
            strictly(texts).or_else(|_| strictly(&decimals(38, 0)?))
        }
        _ => strictly(texts).or_else(|_| strictly(&trimmed().collect::<StringArray>())),
    };
    // A scan reads a batch that fails again, a row at a time.
    outcome.map_err(|error| match trimmed().flatten().collect::<Vec<_>>()[..] {
        [only] => misfit(only, field),
        _ => error,
    })
}

fn decimal(text: &str, precision: u8, scale: i8) -> Option<i128> {
    let (mantissa, exponent) = match text.bytes().position(|byte| matches!(byte, b'e' | b'E')) {
        Some(at) => (&text[..at], text[at + 1..].parse::<i16>().ok()?),
        None => (text, 0),
    };
    let fraction = mantissa.split_once('.').map_or("", |(_, fraction)| fraction);
    let zeros =
        mantissa.bytes().rev().filter(|&byte| byte != b'.').take_while(|&byte| byte == b'0');
    let places = fraction.len() as i64 - zeros.count() as i64 - i64::from(exponent);
    let value = parse_decimal::<Decimal128Type>(text, precision, scale).ok()?;
    let is_zero = || !mantissa.bytes().any(|byte| matches!(byte, b'1'..=b'9'));
    (places <= scale.into() || is_zero()).then_some(value)
}

/// `text` as days since 1970. A time is taken only if it is midnight in UTC, so that nothing is
/// dropped and no day changes.
fn date(text: &str, days: DayCounts) -> Option<i32> {
    let is_midnight = |time: &str| time.bytes().all(|byte| !matches!(byte, b'1'..=b'9'));
    let has_long_year = text.starts_with(['+', '-']);
    let date = (has_long_year || text.get(DATE_BYTES..).is_none_or(is_midnight))
        .then(|| Date32Type::parse(text))
        .flatten();
    date.or_else(|| text.parse().ok().filter(|_| days == DayCounts::Read))
}

fn misfit(text: &str, field: &Field) -> ArrowError {
    let remedy = match field.data_type() {
        DataType::Date32 if Date32Type::parse(text).is_some() => {
            "it has a time, so declare the column as TIMESTAMP, or as VARCHAR and take left(..., 10)"
        }
        _ => "declare the column as VARCHAR, and cast it in the query",
    };
    ArrowError::ParseError(format!(
        "{} does not fit the type {} of the column {}; {remedy}",
        quoted(text),
        field.data_type(),
        quoted(field.name())
    ))
}
