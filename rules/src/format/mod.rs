//! Turning a value into bytes that compare as its modifiers ask.
//!
//! These bytes are never stored past the end of a job: a collation may change between versions.

mod date;
mod number;
mod typed;

use std::borrow::Cow;
use std::sync::Arc;

pub use date::{DateFormat, Instant};
use icu_casemap::CaseMapper;
use icu_collator::options::{CollatorOptions, Strength};
use icu_collator::preferences::CollationNumericOrdering;
use icu_collator::{CollatorBorrowed, CollatorPreferences};
pub(crate) use number::Sum;
pub use number::{Number, Tolerance};
use slicesort_common::packing::push_ordered;
use slicesort_common::{quoted, whole_chars};
pub use typed::ValueKind;

/// The library and version behind `collate`. A stored order records it, since another may order otherwise.
pub const COLLATION: &str = "icu_collator 2.4";

/// Ends a text. No value holds this character, and it sorts before all others.
const END: u8 = 0;

/// A collation key can be thirty times as long as its text, so only this much of a text is collated.
const PIECE_BYTES: usize = 64 << 10;

/// How the values of one key are read and compared. The default compares text by code point.
#[derive(Debug, Clone, Default)]
pub struct ValueFormat {
    interpretation: Interpretation,
    nocase: bool,
    /// The values of `order(...)`, folded under `nocase`.
    listed: Vec<Vec<u8>>,
    /// A value that cannot be read counts as missing.
    pub(crate) is_lenient: bool,
    /// Values are [typed](typed), and compare by their kind unless a modifier says otherwise.
    pub(crate) is_typed: bool,
}

/// What a key takes its values for.
#[derive(Debug, Clone, Default)]
pub(crate) enum Interpretation {
    #[default]
    Text,
    Natural,
    Collated(Arc<CollatorBorrowed<'static>>),
    Number {
        point: u8,
    },
    Date(DateFormat),
}

impl ValueFormat {
    /// Whether values are equal only if their text is.
    pub fn is_plain(&self) -> bool {
        matches!(self.interpretation, Interpretation::Text) && !self.nocase
    }

    pub(crate) fn new(interpretation: Interpretation, nocase: bool, listed: &[String]) -> Self {
        let mut format = Self { interpretation, nocase, ..Self::default() };
        format.listed =
            listed.iter().map(|value| format.fold(value.as_bytes()).into_owned()).collect();
        format
    }

    pub(crate) fn collates(&self) -> bool {
        matches!(self.interpretation, Interpretation::Collated(_))
    }

    /// Appends a trimmed value, or returns false if it counts as missing. The error is a message.
    #[inline(always)]
    pub(crate) fn encode(&self, value: &[u8], out: &mut Vec<u8>) -> Result<bool, String> {
        if self.is_typed { self.encode_typed(value, out) } else { self.encode_text(value, out) }
    }

    #[inline(always)]
    fn encode_text(&self, value: &[u8], out: &mut Vec<u8>) -> Result<bool, String> {
        if matches!(self.interpretation, Interpretation::Text)
            && !self.nocase
            && self.listed.is_empty()
        {
            push_text(value, out);
            return Ok(true);
        }
        let start = out.len();
        self.encode_modified(value, out).or_else(|message| {
            out.truncate(start);
            if self.is_lenient { Ok(false) } else { Err(message) }
        })
    }

    fn encode_modified(&self, value: &[u8], out: &mut Vec<u8>) -> Result<bool, String> {
        if value.len() > PIECE_BYTES
            && matches!(self.interpretation, Interpretation::Text | Interpretation::Collated(_))
        {
            self.encode_long(value, out);
            return Ok(true);
        }
        let value = self.fold(value);
        let place = self.listed.iter().position(|listed| **listed == *value);
        if place.is_none()
            && value.is_empty()
            && matches!(
                self.interpretation,
                Interpretation::Number { .. } | Interpretation::Date(_)
            )
        {
            return Ok(false);
        }
        if !self.listed.is_empty() {
            push_ordered(place.unwrap_or(self.listed.len()) as u64, out);
        }
        match &self.interpretation {
            _ if place.is_some() => {}
            Interpretation::Text => push_text(&value, out),
            Interpretation::Natural => push_natural(&value, out),
            Interpretation::Collated(collator) => {
                push_collated(collator, &value, out);
                out.push(END);
            }
            Interpretation::Number { .. } => self.number(&value)?.encode(out),
            Interpretation::Date(format) => match format.parse(&value) {
                Some(instant) => instant.encode(out),
                None => return Err(refusal(&value, &format.description())),
            },
        }
        Ok(true)
    }

    /// Folds piece by piece, and collates only the first piece, to need no copy of the whole.
    fn encode_long(&self, mut value: &[u8], out: &mut Vec<u8>) {
        if !self.listed.is_empty() {
            push_ordered(self.listed.len() as u64, out);
        }
        let mut pieces = std::iter::from_fn(|| {
            value.split_off(..whole_chars(value, PIECE_BYTES)).filter(|piece| !piece.is_empty())
        });
        if let Interpretation::Collated(collator) = &self.interpretation {
            push_collated(collator, &self.fold(pieces.next().unwrap_or_default()), out);
        }
        pieces.for_each(|piece| out.extend_from_slice(&self.fold(piece)));
        out.push(END);
    }

    /// Reads a value that is not empty as a number.
    fn number<'a>(&self, value: &'a [u8]) -> Result<Number<'a>, String> {
        let point =
            if let Interpretation::Number { point } = self.interpretation { point } else { b'.' };
        let description = if point == b',' { "a number with a decimal comma" } else { "a number" };
        Number::parse(value, point).ok_or_else(|| refusal(value, description))
    }

    fn fold<'a>(&self, value: &'a [u8]) -> Cow<'a, [u8]> {
        match self.nocase {
            false => Cow::Borrowed(value),
            true if value.is_ascii() => Cow::Owned(value.to_ascii_lowercase()),
            true => Cow::Owned(
                CaseMapper::new().fold_string(&String::from_utf8_lossy(value)).into_owned().into(),
            ),
        }
    }
}

/// Says what `value` is not, and which modifier would read it.
fn refusal(value: &[u8], description: &str) -> String {
    let modifier = if Number::parse(value, b'.').is_some() {
        "`number` would read it".to_owned()
    } else if Number::parse(value, b',').is_some() {
        let is_ambiguous =
            value.rsplit(|&byte| byte == b',').next().is_some_and(|digits| digits.len() == 3);
        let caveat =
            if is_ambiguous { ", but only if the comma does not separate thousands" } else { "" };
        format!("`number(',')` would read it{caveat}")
    } else if let Some(modifier) = DateFormat::modifier_that_reads(value) {
        format!("{modifier} would read it")
    } else if description.contains("date") {
        "if the day exists and its weekday is right, give its format, as in `date('%d.%m.%Y')`"
            .to_owned()
    } else {
        "`natural` would read it, as text with numbers in it".to_owned()
    };
    format!("{} is not {description}; {modifier}", quoted(value))
}

/// The collator of a `language` tag. The error is a message.
pub(crate) fn collator(
    language: &str,
    natural: bool,
    nocase: bool,
) -> Result<Arc<CollatorBorrowed<'static>>, String> {
    let unknown = || format!("{} is not a language tag, such as 'de' or 'sv-SE'", quoted(language));
    let locale: icu_locale_core::Locale =
        language.replace('_', "-").parse().map_err(|_| unknown())?;
    let mut preferences = CollatorPreferences::from(locale);
    if natural {
        preferences.numeric_ordering = Some(CollationNumericOrdering::True);
    }
    let mut options = CollatorOptions::default();
    options.strength = nocase.then_some(Strength::Secondary);
    CollatorBorrowed::try_new(preferences, options).map(Arc::new).map_err(|_| unknown())
}

#[inline(always)]
fn push_text(value: &[u8], out: &mut Vec<u8>) {
    out.extend_from_slice(value);
    out.push(END);
}

/// Each run of digits becomes `0`, its length without leading zeros, and those digits.
fn push_natural(value: &[u8], out: &mut Vec<u8>) {
    for run in value.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()) {
        if run[0].is_ascii_digit() {
            let digits = &run[run.iter().take_while(|&&digit| digit == b'0').count()..];
            out.push(b'0');
            push_ordered(digits.len() as u64, out);
            out.extend_from_slice(digits);
        } else {
            out.extend_from_slice(run);
        }
    }
    out.push(END);
}

fn push_collated(collator: &CollatorBorrowed, value: &[u8], out: &mut Vec<u8>) {
    let mut key = Vec::new();
    let Ok(()) = collator.write_sort_key_utf8_to(value, &mut key);
    for byte in key {
        out.push(byte);
        // ICU4X does not promise keys without zeros, so those are told apart from the end.
        if byte == END {
            out.push(u8::MAX);
        }
    }
    out.extend_from_slice(&[END, END]);
}

/// The text of `value`, which may be [typed](typed).
fn without_tag(value: &[u8]) -> &[u8] {
    ValueKind::split(value).1
}
