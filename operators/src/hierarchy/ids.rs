//! Ids of any type as bytes that compare as the ids do, and that show where they end.
//!
//! | First byte | |
//! |---|---|
//! | 0 | Null |
//! | 16 to 31 | A negative integer: the lower, the more bytes follow |
//! | 32 to 48 | Any other integer, with that many bytes past 32 |
//! | 64, 65 | Text or binary, in which 0 is written 0 255, and then 0 0 |
//! | 66 | A key of several columns: how many, and then the id of each |

use std::borrow::Cow;

use arrow::array::{
    Array, ArrayRef, AsArray, Decimal128Array, Float64Array, Int64Array, LargeBinaryArray,
};
use arrow::buffer::NullBuffer;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Decimal128Type, Float64Type, Int64Type};
use datafusion_common::{Result, plan_err};
use slicesort_common::quoted;
use slicesort_engine::Failure;

const NULL: u8 = 0;
const ZERO: u8 = 32;
const TEXT: u8 = 64;
const BINARY: u8 = 65;
const COMPOSITE: u8 = 66;

const ID_TYPES: &str = "the ids of a hierarchy must be integers, strings or binary";
const ADVICE: &str = "if they are codes such as 1.10, declare both columns as VARCHAR in CREATE EXTERNAL TABLE; otherwise use CAST";

/// The encoding of a null parent, which sorts before every id.
pub(super) const NO_PARENT: &[u8] = &[NULL];

/// The kind of a hierarchy's ids. Parents are read as the same kind, since files often get their
/// type wrong.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum IdKind {
    Integer,
    Text,
    Binary,
}

impl IdKind {
    /// The kind of the values of `data_type`, if they can be ids as they are.
    pub fn of(data_type: &DataType) -> Option<Self> {
        use DataType::*;
        match data_type {
            Dictionary(_, values) => Self::of(values),
            RunEndEncoded(_, values) => Self::of(values.data_type()),
            Null | Decimal32(_, 0) | Decimal64(_, 0) | Decimal128(_, 0) => Some(Self::Integer),
            Utf8 | LargeUtf8 | Utf8View => Some(Self::Text),
            Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => Some(Self::Binary),
            other => other.is_integer().then_some(Self::Integer),
        }
    }

    /// The kind of a column of ids. Floats and decimals count as integers too, since spreadsheets
    /// and data frames write ids as `1.0`.
    pub fn of_ids(data_type: &DataType) -> Option<Self> {
        Self::of(data_type).or(data_type.is_numeric().then_some(Self::Integer))
    }
}

/// Refuses types that cannot be the ids and the parents of one hierarchy.
pub fn check_id_types(id: &DataType, parent: &DataType) -> Result<()> {
    use IdKind::{Binary, Integer};
    if let DataType::Struct(ids) = id {
        let is_spelled =
            |data_type: &DataType| data_type.is_temporal() || *data_type == DataType::Boolean;
        return match parent {
            DataType::Struct(parents)
                if parents.len() == ids.len() && (1..=u8::MAX.into()).contains(&ids.len()) =>
            {
                let pairs = ids
                    .iter()
                    .zip(parents)
                    .map(|(id, parent)| (id.data_type(), parent.data_type()));
                pairs
                    .filter(|(id, parent)| !(is_spelled(id) && id == parent))
                    .try_for_each(|(id, parent)| check_id_types(id, parent))
            }
            _ => plan_err!("the id has {} columns, so the parent needs as many", ids.len()),
        };
    }
    match (IdKind::of_ids(id), IdKind::of(parent)) {
        (None, _) => plan_err!("{ID_TYPES}, not {id}; {ADVICE}"),
        _ if id.is_null() || parent.is_null() => Ok(()),
        // Data frames turn integers into floats to have nulls among them.
        (Some(Integer), None) if parent.is_numeric() => Ok(()),
        (_, None) | (Some(Integer), Some(Binary)) | (Some(Binary), Some(Integer)) => {
            plan_err!("parents of type {parent} cannot name ids of type {id}; {ADVICE}")
        }
        _ => Ok(()),
    }
}

/// A column of ids or of parents, ready to be encoded row by row.
pub(super) struct IdColumn {
    kind: IdKind,
    data_type: DataType,
    values: IdValues,
}

/// The values of an [`IdColumn`], cast to one of a few types.
enum IdValues {
    Integers(Int64Array),
    WideIntegers(Decimal128Array),
    Floats(Float64Array),
    Bytes(LargeBinaryArray),
    Composite(Vec<IdColumn>, Option<NullBuffer>),
}

impl IdColumn {
    /// Prepares `column` to be encoded as ids of `id_type`, which has been checked. Errors call a value
    /// by its `role`: "id" or "parent".
    pub fn new(column: &ArrayRef, id_type: &DataType, role: &str) -> Result<Self> {
        let as_type = |data_type| cast(column, &data_type);
        let kind = IdKind::of_ids(id_type).unwrap_or(IdKind::Text);
        let values = match (IdKind::of(column.data_type()), column.data_type()) {
            (_, DataType::Struct(_)) => {
                let DataType::Struct(fields) = id_type else {
                    unreachable!("the plan has checked the types")
                };
                let parts = column
                    .as_struct()
                    .columns()
                    .iter()
                    .zip(fields)
                    .map(|(part, field)| Self::new(part, field.data_type(), role));
                IdValues::Composite(parts.collect::<Result<_>>()?, column.nulls().cloned())
            }
            (None, spelled) if !spelled.is_floating() => {
                let digits = cast(&as_type(DataType::Utf8)?, &DataType::LargeBinary)?;
                IdValues::Bytes(digits.as_binary().clone())
            }
            (None, _) => {
                let floats = as_type(DataType::Float64)?.as_primitive::<Float64Type>().clone();
                refuse_rounded(&floats, column.data_type(), role)?;
                IdValues::Floats(floats)
            }
            (Some(IdKind::Integer), plain) if plain.is_signed_integer() => {
                IdValues::Integers(as_type(DataType::Int64)?.as_primitive::<Int64Type>().clone())
            }
            (Some(IdKind::Integer), _) => IdValues::WideIntegers(
                as_type(DataType::Decimal128(38, 0))?.as_primitive::<Decimal128Type>().clone(),
            ),
            _ => IdValues::Bytes(as_type(DataType::LargeBinary)?.as_binary().clone()),
        };
        Ok(Self { kind, data_type: column.data_type().clone(), values })
    }

    /// Appends the encoding of a row's own id, and refuses one that is a fraction.
    #[inline]
    pub fn push_own(&self, row: usize, out: &mut Vec<u8>) -> Result<(), Failure> {
        let start = out.len();
        self.push(row, out);
        match out[start] {
            TEXT if self.kind == IdKind::Integer => Err(Failure::Unfit(format!(
                "{ID_TYPES}, not {} such as {}; {ADVICE}",
                self.data_type,
                show_id(&out[start..])
            ))),
            _ => Ok(()),
        }
    }

    /// Appends the encoding of the value in `row`, which may be null.
    #[inline]
    pub fn push(&self, row: usize, out: &mut Vec<u8>) {
        match &self.values {
            IdValues::Integers(ids) if ids.is_valid(row) => {
                self.push_integer(ids.value(row).into(), out)
            }
            IdValues::WideIntegers(ids) if ids.is_valid(row) => {
                self.push_integer(ids.value(row), out)
            }
            IdValues::Floats(ids) if ids.is_valid(row) && !ids.value(row).is_nan() => {
                self.push_bytes(ids.value(row).to_string().as_bytes(), out)
            }
            IdValues::Bytes(ids) if ids.is_valid(row) => self.push_bytes(ids.value(row), out),
            IdValues::Composite(parts, nulls)
                if nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) =>
            {
                Self::push_parts(parts, row, out)
            }
            _ => out.push(NULL),
        }
    }

    /// Appends a key of several columns, which is null if any of them is.
    #[inline(never)]
    fn push_parts(parts: &[Self], row: usize, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend([COMPOSITE, parts.len() as u8]);
        for part in parts {
            let part_start = out.len();
            part.push(row, out);
            if out[part_start] == NULL {
                out.truncate(start);
                return out.push(NULL);
            }
        }
    }

    #[inline]
    fn push_integer(&self, id: i128, out: &mut Vec<u8>) {
        if self.kind != IdKind::Integer {
            return self.push_bytes(id.to_string().as_bytes(), out);
        }
        let length = |magnitude: i128| (i128::BITS - magnitude.leading_zeros()).div_ceil(8) as u8;
        let first = if id < 0 { ZERO - length(!id).max(1) } else { ZERO + length(id) };
        let bytes = usize::from(first.abs_diff(ZERO));
        out.push(first);
        // Copying all bytes and cutting some off is quicker than copying a varying number.
        out.extend_from_slice(&id.unbounded_shl(i128::BITS - 8 * bytes as u32).to_be_bytes());
        out.truncate(out.len() - size_of::<i128>() + bytes);
    }

    fn push_bytes(&self, id: &[u8], out: &mut Vec<u8>) {
        if self.kind == IdKind::Integer {
            match str::from_utf8(id).map(|text| without_zero_fraction(text.trim()).parse()) {
                _ if id.trim_ascii().is_empty() => return out.push(NULL),
                Ok(Ok(integer)) => return self.push_integer(integer, out),
                // It names no row, and is kept for the message that says so.
                _ => {}
            }
        }
        out.push(if self.kind == IdKind::Binary { BINARY } else { TEXT });
        for piece in id.split_inclusive(|&byte| byte == 0) {
            out.extend_from_slice(piece);
            if piece.ends_with(&[0]) {
                out.push(u8::MAX);
            }
        }
        out.extend_from_slice(&[0, 0]);
    }
}

/// The error for a row without an id.
pub(super) fn null_id() -> Failure {
    Failure::Unfit(
        "a row of the hierarchy has a null id, as a spreadsheet's empty rows and totals do; \
         leave such rows out with WHERE ... IS NOT NULL"
            .to_owned(),
    )
}

fn without_zero_fraction(number: &str) -> &str {
    number.trim_end_matches('0').strip_suffix('.').unwrap_or(number)
}

/// Refuses a float beyond the exact integers of its type, which may have been rounded to the id of
/// another row.
fn refuse_rounded(floats: &Float64Array, given: &DataType, role: &str) -> Result<(), Failure> {
    let exact_bits = match given {
        DataType::Float16 => 11,
        DataType::Float32 => f32::MANTISSA_DIGITS,
        _ => f64::MANTISSA_DIGITS,
    };
    match floats.iter().flatten().find(|float| float.abs() >= (1u64 << exact_bits) as f64) {
        None => Ok(()),
        Some(float) => Err(Failure::Unfit(format!(
            "the {role} {float} is too large for its type, {given}, to name one id; \
             give the column an integer type where it is made"
        ))),
    }
}

/// Splits `bytes` into the encoded id that they start with, and the rest.
#[inline]
pub(super) fn split_id(bytes: &[u8]) -> (&[u8], &[u8]) {
    bytes.split_at(match bytes[0] {
        NULL => 1,
        TEXT | BINARY => text_length(bytes),
        COMPOSITE => composite_length(bytes),
        first => 1 + usize::from(first.abs_diff(ZERO)),
    })
}

// Kept apart, so that `split_id` is small enough to be inlined.
#[inline(never)]
fn text_length(bytes: &[u8]) -> usize {
    let end = memchr::memchr_iter(0, bytes).find(|&at| bytes[at + 1] == 0);
    end.expect("a text id has its end") + 2
}

#[inline(never)]
fn composite_length(bytes: &[u8]) -> usize {
    2 + parts_of(bytes).map(<[u8]>::len).sum::<usize>()
}

/// The ids in the key of several columns that `bytes` start with.
fn parts_of(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    (0..bytes[1]).scan(&bytes[2..], |rest, _| {
        let part;
        (part, *rest) = split_id(rest);
        Some(part)
    })
}

/// The text of an encoded id, if it is text. Any zero byte in it stays escaped.
pub(super) fn text_of(id: &[u8]) -> Option<Cow<'_, str>> {
    (id[0] == TEXT).then(|| String::from_utf8_lossy(&id[1..id.len() - 2]))
}

/// An encoded id as a message shows it.
pub(super) fn show_id(id: &[u8]) -> String {
    let unescaped = || {
        let escaped = &id[1..id.len() - 2];
        escaped
            .iter()
            .enumerate()
            .filter(|&(at, _)| at == 0 || escaped[at - 1] != 0)
            .map(|(_, byte)| *byte)
    };
    match id[0] {
        NULL => "NULL".to_owned(),
        COMPOSITE => format!("({})", parts_of(id).map(show_id).collect::<Vec<_>>().join(", ")),
        TEXT => quoted(unescaped().collect::<Vec<_>>()),
        BINARY => quoted(unescaped().map(|byte| format!("{byte:02x}")).collect::<String>()),
        first => {
            let sign = -i128::from(first < ZERO);
            id[1..].iter().fold(sign, |id, &byte| id << 8 | i128::from(byte)).to_string()
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow::array::StringArray;

    use super::*;

    fn assert_ordered(ascending: ArrayRef, shown: Vec<String>) {
        let ids = IdColumn::new(&ascending, ascending.data_type(), "id").unwrap();
        let mut previous = NO_PARENT.to_vec();
        for (row, shown) in shown.iter().enumerate() {
            let mut id = Vec::new();
            ids.push(row, &mut id);
            assert!(id > previous && !id.starts_with(&previous), "{shown}");
            assert_eq!(split_id(&[&id[..], &[0, 0]].concat()), (&id[..], &[0, 0][..]));
            assert_eq!(show_id(&id), *shown);
            previous = id;
        }
    }

    #[test]
    fn integers_keep_their_order_at_every_length() {
        let edges = (0..126).flat_map(|bits| [1i128 << bits, (1 << bits) - 1, (1 << bits) + 1]);
        let mut ids: Vec<_> = edges.flat_map(|id| [id, -id]).collect();
        ids.sort();
        ids.dedup();
        let shown = ids.iter().map(i128::to_string).collect();
        let array = Decimal128Array::from(ids).with_precision_and_scale(38, 0).unwrap();
        assert_ordered(Arc::new(array), shown);
    }

    #[test]
    fn texts_keep_their_order_with_zeros_inside() {
        let ids = ["", "\0", "\0\0", "\0a", "a", "a\0", "a\u{1}", "é"];
        assert_ordered(Arc::new(StringArray::from(ids.to_vec())), ids.map(quoted).to_vec());
    }
}
