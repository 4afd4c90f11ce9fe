//! Dates and times, compared as instants. One without an offset counts as UTC.

use chrono::format::{Fixed, Item, Parsed, StrftimeItems};
use chrono::{DateTime, NaiveDate, NaiveTime, Timelike, Weekday};
use slicesort_common::quoted;

use super::number::split_digits;

/// What an error offers for a value that is a date in some other way.
const COMMON_FORMATS: [&str; 10] = [
    "%d.%m.%y",
    "%d.%m.%Y",
    "%d.%m.%Y %H:%M",
    "%d.%m.%Y %H:%M:%S",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%Y/%m/%d",
    "%d-%m-%Y",
    "%d %B %Y",
    "%B %d, %Y",
];

/// The way in which dates are written.
#[derive(Debug, Clone)]
pub enum DateFormat {
    /// ISO 8601 or RFC 2822.
    Standard,
    /// A `strftime` format.
    Custom {
        /// The format as it was written.
        text: String,
        /// The format, parsed.
        items: Vec<Item<'static>>,
    },
}

/// A point in time, with a fraction of any length.
pub struct Instant {
    /// The whole seconds since 1970, in UTC.
    pub seconds: i64,
    /// The text gave an offset from UTC.
    pub has_offset: bool,
    /// The digits after the decimal point.
    pub fraction: Vec<u8>,
}

impl DateFormat {
    /// The `strftime` `format`, or without one the standard forms. The error is a message.
    pub fn new(format: Option<String>) -> Result<Self, String> {
        let Some(text) = format else { return Ok(Self::Standard) };
        match StrftimeItems::new(&text).parse_to_owned() {
            Ok(items) if items.contains(&Item::Fixed(Fixed::TimezoneName)) => {
                Err("`%Z` cannot be read, since the names of time zones are ambiguous; use `%z` for an offset".to_owned())
            }
            Ok(items) if text.contains('%') => Ok(Self::Custom { text, items }),
            _ => Err(format!("{} is not a date format, such as '%d.%m.%Y'", quoted(text))),
        }
    }

    /// What a value has to be, for a message.
    pub(super) fn description(&self) -> String {
        match self {
            Self::Standard => "an ISO 8601 or RFC 2822 date".to_owned(),
            Self::Custom { text, .. } => format!("a date of the form {}", quoted(text)),
        }
    }

    /// Names every known way to read `value`, since `01/02/2024` has two.
    pub(super) fn modifier_that_reads(value: &[u8]) -> Option<String> {
        if Self::Standard.parse(value).is_some() {
            return Some("`date`".to_owned());
        }
        let reads = |text: &&str| {
            Self::new(Some((*text).to_owned())).is_ok_and(|format| format.parse(value).is_some())
        };
        let modifiers: Vec<_> = COMMON_FORMATS
            .into_iter()
            .filter(reads)
            .map(|text| format!("`date('{text}')`"))
            .collect();
        (!modifiers.is_empty()).then(|| modifiers.join(" or "))
    }

    /// The instant that a trimmed `value` names, if it is a date of this format.
    pub fn parse(&self, value: &[u8]) -> Option<Instant> {
        let text = || str::from_utf8(value).ok();
        match self {
            Self::Custom { items, .. } => custom(text()?, items),
            Self::Standard => iso_8601(value).or_else(|| {
                let seconds = DateTime::parse_from_rfc2822(&text()?.replace(" UTC", " GMT"))
                    .ok()?
                    .timestamp();
                Some(Instant { seconds, has_offset: true, fraction: Vec::new() })
            }),
        }
    }
}

impl Instant {
    /// Appends bytes that compare as instants do.
    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&(self.seconds ^ i64::MIN).to_be_bytes());
        let trailing_zeros = self.fraction.iter().rev().take_while(|&&digit| digit == b'0').count();
        out.extend_from_slice(&self.fraction[..self.fraction.len() - trailing_zeros]);
        out.push(0);
    }
}

/// What the format leaves out is taken at its start: the first of the month, midnight.
fn custom(text: &str, items: &[Item]) -> Option<Instant> {
    let mut parsed = Parsed::new();
    chrono::format::parse(&mut parsed, text, items.iter()).ok()?;
    let fraction = format!("{:09}", parsed.nanosecond().unwrap_or(0)).into_bytes();
    if let Some(seconds) = parsed.timestamp() {
        return Some(Instant { seconds, has_offset: true, fraction });
    }
    // `%Y` would take the 24 of `01.01.24` for a year of the Roman Empire.
    if parsed
        .year()
        .is_some_and(|year| (0..1000).contains(&year) && !text.contains(&format!("{year:04}")))
    {
        return None;
    }
    // A setter fails, harmlessly, for a field that the text has given.
    if parsed.isoweek().or(parsed.week_from_mon()).is_some() {
        let _ = parsed.set_weekday(Weekday::Mon);
    } else if parsed.week_from_sun().is_some() {
        let _ = parsed.set_weekday(Weekday::Sun);
    } else if parsed.to_naive_date().is_err() {
        let first_month = parsed.quarter().map_or(1, |quarter| 3 * i64::from(quarter) - 2);
        let _ = (parsed.set_day(1), parsed.set_month(first_month));
        if parsed.year().or(parsed.year_mod_100()).is_none() {
            let _ = parsed.set_year(2000);
        }
    }
    if parsed.hour_mod_12().is_none() {
        let _ = parsed.set_hour(0);
    }
    let _ = (parsed.set_ampm(false), parsed.set_minute(0));
    let time = parsed.to_naive_time().ok()?.num_seconds_from_midnight();
    let seconds = midnight(parsed.to_naive_date().ok()?) + i64::from(time)
        - i64::from(parsed.offset().unwrap_or(0));
    Some(Instant { seconds, has_offset: parsed.offset().is_some(), fraction })
}

fn midnight(date: NaiveDate) -> i64 {
    date.and_time(NaiveTime::MIN).and_utc().timestamp()
}

fn iso_8601(text: &[u8]) -> Option<Instant> {
    let mut text = Digits(text);
    let mut seconds = midnight(text.date()?);
    let mut fraction: &[u8] = &[];
    if text.eat(b"Tt ") {
        let (time, has_seconds) = text.clock()?;
        seconds += time;
        if has_seconds && text.eat(b".,") {
            (fraction, text.0) =
                Some(split_digits(text.0)).filter(|(digits, _)| !digits.is_empty())?;
        }
        text.eat(b" ");
    }
    let has_offset = !text.0.is_empty();
    if text.eat(b"+") {
        seconds -= text.clock()?.0;
    } else if text.eat(b"-") {
        seconds += text.clock()?.0;
    } else {
        text.eat(b"Zz");
    }
    text.0.is_empty().then(|| Instant { seconds, has_offset, fraction: fraction.to_vec() })
}

/// The unread part of an ISO 8601 text.
struct Digits<'a>(&'a [u8]);

impl Digits<'_> {
    fn eat(&mut self, any_of: &[u8]) -> bool {
        let found = self.0.first().is_some_and(|first| any_of.contains(first));
        self.0 = &self.0[usize::from(found)..];
        found
    }

    fn run(&self) -> usize {
        split_digits(self.0).0.len()
    }

    fn take(&mut self, count: usize) -> Option<u32> {
        let digits = split_digits(self.0).0.get(..count)?;
        self.0 = &self.0[count..];
        Some(digits.iter().fold(0, |number, digit| 10 * number + u32::from(digit - b'0')))
    }

    /// A calendar, ordinal or week date, with or without hyphens; or a year, or a year and month.
    fn date(&mut self) -> Option<NaiveDate> {
        let year = self.take(4)? as i32;
        let has_hyphens = self.eat(b"-");
        if self.eat(b"W") {
            let week = self.take(2)?;
            let has_day = if has_hyphens { self.eat(b"-") } else { self.run() > 0 };
            let day = if has_day { self.take(1)? } else { 1 };
            return NaiveDate::from_isoywd_opt(
                year,
                week,
                Weekday::try_from(day.checked_sub(1)? as u8).ok()?,
            );
        }
        let (month, day) = match (self.run(), has_hyphens) {
            (3, _) => return NaiveDate::from_yo_opt(year, self.take(3)?),
            (0, false) if self.0.is_empty() => (1, 1),
            (4, false) => (self.take(2)?, self.take(2)?),
            (2, true) => (self.take(2)?, if self.eat(b"-") { self.take(2)? } else { 1 }),
            _ => return None,
        };
        NaiveDate::from_ymd_opt(year, month, day)
    }

    /// `hh[:mm[:ss]]`, with or without colons, in seconds; and whether `ss` was there.
    fn clock(&mut self) -> Option<(i64, bool)> {
        let mut parts = [self.take(2)?, 0, 0];
        let mut count = 1;
        while count < parts.len() && (self.eat(b":") || self.run() > 0) {
            parts[count] = self.take(2)?;
            count += 1;
        }
        let is_valid = matches!(parts, [0..24, 0..60, 0..=60] | [24, 0, 0]);
        is_valid
            .then(|| (i64::from(3600 * parts[0] + 60 * parts[1] + parts[2]), count == parts.len()))
    }
}
