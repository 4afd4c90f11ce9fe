//! Arrow's scalar types as the kinds, texts and ordinals that keys read.

use std::io::Write;

use arrow::array::{Array, AsArray, downcast_integer_array, downcast_temporal_array};
use arrow::datatypes::*;
use arrow::temporal_conversions::as_datetime;
use arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion_common::Result;
use slicesort_rules::data::ValueKind;

type TextOf<'a> = Box<dyn Fn(usize, &mut Vec<u8>) + 'a>;
type OrdinalOf<'a> = Box<dyn Fn(usize) -> u64 + 'a>;

/// How the values of a column that is not nested are read.
pub(super) struct Scalars<'a> {
    pub kind: ValueKind,
    /// Appends the text of a row's value.
    pub text: TextOf<'a>,
    /// A number that compares as a row's value does, if the type fits in one.
    pub ordinal: Option<OrdinalOf<'a>>,
}

impl<'a> Scalars<'a> {
    pub fn new(array: &'a dyn Array) -> Result<Self> {
        use DataType::*;
        let kind = match array.data_type() {
            Boolean => ValueKind::Boolean,
            Timestamp(..) | Date32 | Date64 => ValueKind::Instant,
            other if other.is_numeric() || matches!(other, Duration(_)) => ValueKind::Number,
            _ => ValueKind::String,
        };
        Ok(Self { kind, text: text_of(array)?, ordinal: ordinal_of(array) })
    }
}

fn text_of(array: &dyn Array) -> Result<TextOf<'_>> {
    use DataType::*;
    fn of_strings<'a>(value: impl Fn(usize) -> &'a str + 'a) -> TextOf<'a> {
        Box::new(move |row, out| out.extend_from_slice(value(row).as_bytes()))
    }
    /// The same instant has the same text in every unit and zone.
    fn of_instants<T: ArrowTimestampType>(array: &dyn Array, has_zone: bool) -> TextOf<'_> {
        let (array, zone) = (array.as_primitive::<T>(), if has_zone { "Z" } else { "" });
        Box::new(move |row, out| match as_datetime::<T>(array.value(row)) {
            Some(time) => _ = write!(out, "{time:?}{zone}"),
            None => _ = write!(out, "{}", array.value(row)),
        })
    }
    fn of_durations<T: ArrowPrimitiveType<Native = i64>>(
        array: &dyn Array,
        digits: u8,
    ) -> TextOf<'_> {
        let array = array.as_primitive::<T>();
        Box::new(move |row, out| _ = write!(out, "{}e-{digits}", array.value(row)))
    }
    Ok(match array.data_type() {
        Utf8 => {
            let array = array.as_string::<i32>();
            of_strings(|row| array.value(row))
        }
        LargeUtf8 => {
            let array = array.as_string::<i64>();
            of_strings(|row| array.value(row))
        }
        Utf8View => {
            let array = array.as_string_view();
            of_strings(|row| array.value(row))
        }
        Timestamp(TimeUnit::Second, zone) => {
            of_instants::<TimestampSecondType>(array, zone.is_some())
        }
        Timestamp(TimeUnit::Millisecond, zone) => {
            of_instants::<TimestampMillisecondType>(array, zone.is_some())
        }
        Timestamp(TimeUnit::Microsecond, zone) => {
            of_instants::<TimestampMicrosecondType>(array, zone.is_some())
        }
        Timestamp(TimeUnit::Nanosecond, zone) => {
            of_instants::<TimestampNanosecondType>(array, zone.is_some())
        }
        Duration(TimeUnit::Second) => of_durations::<DurationSecondType>(array, 0),
        Duration(TimeUnit::Millisecond) => of_durations::<DurationMillisecondType>(array, 3),
        Duration(TimeUnit::Microsecond) => of_durations::<DurationMicrosecondType>(array, 6),
        Duration(TimeUnit::Nanosecond) => of_durations::<DurationNanosecondType>(array, 9),
        _ => {
            const OPTIONS: &FormatOptions = &FormatOptions::new();
            let formatter = ArrayFormatter::try_new(array, OPTIONS)?;
            Box::new(move |row, out| _ = write!(out, "{}", formatter.value(row)))
        }
    })
}

fn ordinal_of(array: &dyn Array) -> Option<OrdinalOf<'_>> {
    const SIGN: u64 = 1 << 63;
    fn of_values<'a, T: Copy>(
        values: &'a [T],
        ordinal: impl Fn(T) -> u64 + 'a,
    ) -> Option<OrdinalOf<'a>> {
        Some(Box::new(move |row| ordinal(values[row])))
    }
    let of_integer = |integer: i64| integer as u64 ^ SIGN;
    // Both zeros are one number, and NaN comes after all others.
    let of_float = |float: f64| match (float + 0.0).to_bits() {
        _ if float.is_nan() => u64::MAX,
        bits if bits & SIGN == 0 => bits | SIGN,
        bits => !bits,
    };
    match array.data_type() {
        DataType::UInt64 => of_values(array.as_primitive::<UInt64Type>().values(), |it| it),
        DataType::Float64 => of_values(array.as_primitive::<Float64Type>().values(), of_float),
        DataType::Float32 => {
            of_values(array.as_primitive::<Float32Type>().values(), move |it| of_float(it.into()))
        }
        DataType::Decimal128(..=18, _) => {
            of_values(array.as_primitive::<Decimal128Type>().values(), move |it| {
                of_integer(it as i64)
            })
        }
        integer if integer.is_integer() => downcast_integer_array!(
            array => of_values(array.values(), move |it| of_integer(it.to_i64().unwrap_or_default())),
            _ => None
        ),
        _ => downcast_temporal_array!(
            array => of_values(array.values(), move |it| of_integer(it.to_i64().unwrap_or_default())),
            _ => None
        ),
    }
}
