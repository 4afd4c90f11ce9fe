//! The ways in which people write numbers and dates.

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};
use slicesort_rules::{DateFormat, Number};

/// The length of the longest number or date that is worth a warning.
const MAX_BYTES: usize = 48;
/// Any integer of this many digits fits 64 bits.
const MAX_INTEGER_DIGITS: u8 = 18;
/// What people write for a missing value, in lower case.
const PLACEHOLDERS: [&str; 14] =
    ["", "-", "--", "?", ".", "na", "n/a", "n.a.", "#n/a", "nan", "nil", "none", "null", "\\n"];
/// The signs that may stand before or after a number.
const UNITS: [&str; 5] = ["$", "%", "€", "£", "¥"];
/// What stands between groups of digits, and is never a decimal mark.
const GROUP_SPACERS: [&str; 5] = [" ", "'", "\u{2019}", "\u{a0}", "\u{202f}"];

/// The formats of dates with the English name of a month. `%B` reads it in full or in three
/// letters.
pub(super) const NAMED_MONTH_FORMATS: [&str; 5] =
    ["%d %B %Y", "%d-%B-%Y", "%d-%B-%y", "%B %d, %Y", "%B %d %Y"];

/// How one value is written.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum ValueSpelling {
    /// `950`
    Integer,
    /// `9.5` or `1e3`
    Point,
    /// `1.200`
    PointOrGroup,
    /// `1.200,50` or `1.200.000`
    PointGroups,
    /// `9,5`
    Comma,
    /// `1,200`
    CommaOrGroup,
    /// `1,200.50` or `1,200,000`
    CommaGroups,
    /// `2024-01-31`
    IsoDate,
    /// `2024-01-31+01:00`
    IsoDateWithZone,
    /// `2024-01-31T10:00:00`, with any fraction and zone
    IsoTimestamp,
    /// `Wed, 31 Jan 2024 10:00:00 GMT`
    MailTimestamp,
    /// `31.01.2024` or `1/31/2024 10:00`
    LocalDate { order: DateOrder, separator: u8, clock: TimeOfDay },
    /// `31 Jan 2024`, by the number of its format in [`NAMED_MONTH_FORMATS`]
    NamedMonth(u8),
    /// A blank, or a placeholder such as `n/a`.
    Missing,
    /// Neither a number nor a date.
    Other,
}

/// Which part a date begins with.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum DateOrder {
    Day,
    Month,
    DayOrMonth,
    Year,
}

/// How the time after a date is written, if there is one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum TimeOfDay {
    None,
    Minutes,
    MinutesAfterT,
    Seconds,
}

/// What some of a column's numbers or dates have around or within them, besides their
/// [`ValueSpelling`].
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Decorations {
    /// White space at either end.
    pub has_padding: bool,
    /// Tabs or line breaks at either end.
    pub has_control_padding: bool,
    /// A currency, a percent sign, or one of [`GROUP_SPACERS`].
    pub has_symbols: bool,
    has_leading_zero: bool,
    /// `None` if there is no integer.
    widths: Option<Widths>,
}

/// The least and the greatest number of characters among integers.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Widths {
    narrowest: u8,
    widest: u8,
}

impl Widths {
    #[inline]
    fn of(integer: &[u8]) -> Self {
        Self { narrowest: integer.len() as u8, widest: integer.len() as u8 }
    }
}

impl Decorations {
    #[inline]
    pub fn merge(&mut self, other: Self) {
        self.has_padding |= other.has_padding;
        self.has_control_padding |= other.has_control_padding;
        self.has_symbols |= other.has_symbols;
        self.has_leading_zero |= other.has_leading_zero;
        self.widths = match (self.widths, other.widths) {
            (Some(a), Some(b)) => Some(Widths {
                narrowest: a.narrowest.min(b.narrowest),
                widest: a.widest.max(b.widest),
            }),
            (a, b) => a.or(b),
        };
    }

    /// Notes that `value` has white space around it, and of which kind.
    pub fn padded_as(self, value: &[u8]) -> Self {
        let has_control_padding =
            [value.first(), value.last()].into_iter().flatten().any(|byte| byte.is_ascii_control());
        Self { has_padding: true, has_control_padding, ..self }
    }

    /// Whether nothing here keeps inference from giving the column a type.
    #[inline]
    pub fn is_plain(self) -> bool {
        !(self.has_padding || self.has_symbols || self.has_leading_zero)
    }

    pub fn has_long_integer(self) -> bool {
        self.widths.is_some_and(|widths| widths.widest > MAX_INTEGER_DIGITS)
    }

    /// Whether the integers look like postcodes or account numbers: meant as text, and all of one
    /// width, so that they sort the same either way.
    pub fn are_codes(self) -> bool {
        (self.has_leading_zero || self.has_long_integer())
            && self.widths.is_some_and(|widths| widths.narrowest == widths.widest)
    }
}

impl ValueSpelling {
    /// Classifies a value that has no white space around it.
    #[inline]
    pub fn of(value: &[u8]) -> (Self, Decorations) {
        let found = match value {
            _ if value.len() > MAX_BYTES => None,
            [b'0'..=b'9', ..] if value.iter().all(u8::is_ascii_digit) => {
                Some(classify_integer(value))
            }
            [b'0'..=b'9', ..] => classify_date(value)
                .map(|date| (date, Decorations::default()))
                .or_else(|| classify_number(value)),
            [b'+' | b'-' | b'.' | b',' | b'$' | 0xC2 | 0xE2, ..] => classify_number(value),
            [_, _, _, b',', b' ', b'0'..=b'9', .., b'0'..=b'9']
            | [_, _, _, b',', .., b'M', b'T'] => DateFormat::Standard
                .parse(value)
                .map(|_| (Self::MailTimestamp, Decorations::default())),
            _ => None,
        };
        let found = found.or_else(|| Some((classify_named_month(value)?, Decorations::default())));
        found.unwrap_or_else(|| {
            let is_missing = value.len() <= 4
                && PLACEHOLDERS.iter().any(|known| known.as_bytes().eq_ignore_ascii_case(value));
            (if is_missing { Self::Missing } else { Self::Other }, Decorations::default())
        })
    }

    /// Whether inference may give a type to a column that has such a value.
    #[inline]
    pub fn is_plain(self) -> bool {
        use ValueSpelling::{Integer, IsoDate, IsoTimestamp, Point, PointOrGroup};
        matches!(self, Integer | Point | PointOrGroup | IsoDate | IsoTimestamp)
    }
}

#[inline]
fn classify_integer(text: &[u8]) -> (ValueSpelling, Decorations) {
    let (widths, has_leading_zero) = (Some(Widths::of(text)), matches!(text, [b'0', _, ..]));
    (ValueSpelling::Integer, Decorations { has_leading_zero, widths, ..Decorations::default() })
}
fn split_digits(text: &[u8]) -> (&[u8], &[u8]) {
    text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count())
}

fn without_sign(text: &[u8]) -> &[u8] {
    if let [b'+' | b'-', rest @ ..] = text { rest } else { text }
}

fn classify_number(value: &[u8]) -> Option<(ValueSpelling, Decorations)> {
    let unsigned = without_sign(value);
    let bare = match unsigned {
        [b'0'..=b'9', .., b'0'..=b'9'] => unsigned,
        _ => without_unit(unsigned).unwrap_or(unsigned),
    };
    let (whole, mut rest) = split_digits(bare);
    let mut decorations = Decorations {
        has_symbols: bare.len() < unsigned.len(),
        has_leading_zero: matches!(whole, [b'0', _, ..]),
        ..Decorations::default()
    };

    // Groups of three digits, each after the same separator.
    let (mut groups, mut separator) = (0, &b""[..]);
    if matches!(whole, [b'1'..=b'9', ..]) && whole.len() <= 3 {
        let mut known = [".", ","].iter().chain(&GROUP_SPACERS).map(|one| one.as_bytes());
        separator = known.find(|one| rest.starts_with(one)).unwrap_or(b",");
        while let Some(([_, _, _], after)) = rest.strip_prefix(separator).map(split_digits) {
            (groups, rest) = (groups + 1, after);
        }
    }
    let mark = match rest {
        [] if whole.is_empty() => return None,
        [] => None,
        [mark @ (b'.' | b','), fraction @ ..]
            if !fraction.is_empty() && fraction.iter().all(u8::is_ascii_digit) =>
        {
            Some(*mark)
        }
        _ => return Number::parse(value, b'.').map(|_| (ValueSpelling::Point, decorations)),
    };
    let spelling = match (groups, separator, mark) {
        (1, b".", None) => ValueSpelling::PointOrGroup,
        (1, b",", None) => ValueSpelling::CommaOrGroup,
        (1.., b".", None | Some(b',')) => ValueSpelling::PointGroups,
        (1.., b",", None | Some(b'.')) => ValueSpelling::CommaGroups,
        (1.., b"." | b",", _) => return None,
        (_, _, mark) => {
            decorations.has_symbols |= groups > 0;
            match mark {
                Some(b'.') => ValueSpelling::Point,
                Some(_) => ValueSpelling::Comma,
                None => {
                    decorations.widths = Some(Widths::of(value));
                    ValueSpelling::Integer
                }
            }
        }
    };
    Some((spelling, decorations))
}

/// `text` without the currency or percent sign that stands at one end of it.
fn without_unit(text: &[u8]) -> Option<&[u8]> {
    let text = str::from_utf8(text).ok()?;
    let bare = UNITS
        .iter()
        .find_map(|unit| text.strip_prefix(unit).or_else(|| text.strip_suffix(unit)))?;
    Some(without_sign(bare.trim().as_bytes()))
}

fn classify_date(value: &[u8]) -> Option<ValueSpelling> {
    let (first, [separator @ (b'-' | b'.' | b'/'), rest @ ..]) = split_digits(value) else {
        return None;
    };
    let (second, rest) = split_digits(rest);
    let (third, rest) = split_digits(rest.strip_prefix(&[*separator])?);
    let is_up_to = |digits: &[u8], most: u8| match *digits {
        [ones] => ones > b'0',
        [tens, ones] => (1..=most).contains(&(10 * (tens - b'0') + ones - b'0')),
        _ => false,
    };
    let is_date = |day, month| is_up_to(day, 31) && is_up_to(month, 12);
    let order = match (first.len(), third.len(), is_date(first, second), is_date(second, first)) {
        (4, ..) if is_date(third, second) => DateOrder::Year,
        (_, 4, true, true) => DateOrder::DayOrMonth,
        (_, 4, true, false) => DateOrder::Day,
        (_, 4, false, true) => DateOrder::Month,
        _ => return None,
    };
    let is_iso = order == DateOrder::Year && *separator == b'-' && second.len() + third.len() == 4;
    let clock = match rest {
        [] if is_iso => return Some(ValueSpelling::IsoDate),
        [b'Z'] | [b'+' | b'-', _, _, b':', _, _] if is_iso => {
            return Some(ValueSpelling::IsoDateWithZone);
        }
        [b'T' | b' ', _, _, b':', _, _, b':', _, _, zone @ ..] if is_iso => {
            let is_zone = zone.iter().all(|byte| byte.is_ascii_digit() || b".:+-Z ".contains(byte));
            return is_zone.then_some(ValueSpelling::IsoTimestamp);
        }
        [] => TimeOfDay::None,
        [b'T', _, _, b':', _, _] => TimeOfDay::MinutesAfterT,
        [b' ', time @ ..] => match split_digits(time) {
            ([_] | [_, _], [b':', _, _]) => TimeOfDay::Minutes,
            ([_] | [_, _], [b':', _, _, b':', _, _]) => TimeOfDay::Seconds,
            _ => return None,
        },
        _ => return None,
    };
    Some(ValueSpelling::LocalDate { order, separator: *separator, clock })
}

/// The spelling of a date with a month's name. The value's shape picks the format, so that most
/// text costs no parsing.
fn classify_named_month(value: &[u8]) -> Option<ValueSpelling> {
    let format = match value {
        [b'0'..=b'9', .., b'A'..=b'z', b' ', b'1' | b'2', _, _, _] => 0,
        [b'0'..=b'9', .., b'A'..=b'z', b'-', b'1' | b'2', _, _, _] => 1,
        [b'0'..=b'9', .., b'A'..=b'z', b'-', _, _] => 2,
        [b'A'..=b'z', .., b'0'..=b'9', b',', b' ', b'1' | b'2', _, _, _] => 3,
        [b'A'..=b'z', .., b'0'..=b'9', b' ', b'1' | b'2', _, _, _] => 4,
        _ => return None,
    };
    let date = NaiveDate::parse_from_str(str::from_utf8(value).ok()?, NAMED_MONTH_FORMATS[format]);
    date.ok().map(|_| ValueSpelling::NamedMonth(format as u8))
}
