//! Decimal numbers of any length, compared and added exactly.

use bigdecimal::BigDecimal;
use bigdecimal::num_bigint::{BigInt, Sign};
use slicesort_common::quoted;

use super::{ValueFormat, without_tag};

/// A sum is spelled out in full, so `1e999999999` must not be part of one.
const MAX_SUMMED_DIGITS: u64 = 10_000;

/// A decimal number as it is written: the digits `whole.fraction`, times ten to the `exponent`.
pub struct Number<'a> {
    is_negative: bool,
    whole: &'a [u8],
    fraction: &'a [u8],
    exponent: i128,
}

impl<'a> Number<'a> {
    /// Reads `[+-] digits [point digits] [e [+-] digits]`, with digits on either side of `point`.
    pub fn parse(text: &'a [u8], point: u8) -> Option<Self> {
        let (is_negative, rest) = match text {
            [sign @ (b'+' | b'-'), rest @ ..] => (*sign == b'-', rest),
            _ => (false, text),
        };
        let (whole, rest) = split_digits(rest);
        let (fraction, rest) = rest.strip_prefix(&[point]).map_or((&[][..], rest), split_digits);
        let exponent: i64 = match rest {
            [] => 0,
            [b'e' | b'E', exponent @ ..] => str::from_utf8(exponent).ok()?.parse().ok()?,
            _ => return None,
        };
        (whole.len() + fraction.len() > 0).then_some(Self {
            is_negative,
            whole,
            fraction,
            exponent: exponent.into(),
        })
    }

    fn digits(&self) -> impl DoubleEndedIterator<Item = u8> {
        self.whole.iter().chain(self.fraction).map(|digit| digit - b'0')
    }

    /// The number times ten to the `scale`, if that is an integer that fits.
    pub fn scaled(&self, scale: u8) -> Option<i128> {
        let trailing_zeros = self.digits().rev().take_while(|&digit| digit == 0).count();
        let significant =
            self.digits().take(self.whole.len() + self.fraction.len() - trailing_zeros);
        let mut integer = 0i128;
        for digit in significant {
            integer = integer.checked_mul(10)?.checked_add(digit.into())?;
        }
        let power = self.exponent + i128::from(scale) + trailing_zeros as i128
            - self.fraction.len() as i128;
        let factor = if integer == 0 { 1 } else { 10i128.checked_pow(power.try_into().ok()?)? };
        integer.checked_mul(if self.is_negative { -factor } else { factor })
    }

    /// The number for exact arithmetic, unless it has too many digits for that.
    fn to_decimal(&self) -> Option<BigDecimal> {
        let digits: Vec<u8> = self.digits().collect();
        let sign = if self.is_negative { Sign::Minus } else { Sign::Plus };
        (digits.len() as u128 + self.exponent.unsigned_abs() <= MAX_SUMMED_DIGITS.into()).then(
            || {
                let integer =
                    BigInt::from_radix_be(sign, &digits, 10).expect("digits are below ten");
                BigDecimal::new(integer, self.fraction.len() as i64 - self.exponent as i64)
            },
        )
    }

    /// Appends the one spelling that all equal numbers have, which is valid JSON.
    pub fn push_canonical(&self, out: &mut Vec<u8>) {
        let leading_zeros = self.digits().take_while(|&digit| digit == 0).count();
        let trailing_zeros = self.digits().rev().take_while(|&digit| digit == 0).count();
        let length =
            (self.whole.len() + self.fraction.len()).saturating_sub(leading_zeros + trailing_zeros);
        if length == 0 {
            return out.push(b'0');
        }
        out.extend(self.is_negative.then_some(b'-'));
        let mut digits = self.digits().skip(leading_zeros).take(length).map(|digit| b'0' + digit);
        let zeros = |count: usize| std::iter::repeat_n(b'0', count);
        let before_point = self.exponent + self.whole.len() as i128 - leading_zeros as i128;
        let (whole, exponent) = match before_point {
            -5..=0 => {
                out.extend(b"0.".iter().copied().chain(zeros(-before_point as usize)));
                return out.extend(digits);
            }
            1..=40 => (before_point as usize, None),
            _ => (1, Some(before_point - 1)),
        };
        out.extend(digits.by_ref().take(whole).chain(zeros(whole.saturating_sub(length))));
        out.extend((length > whole).then_some(b'.').into_iter().chain(digits));
        out.extend(exponent.iter().flat_map(|exponent| format!("e{exponent}").into_bytes()));
    }

    /// Appends the sign, the magnitude's order, and the significant digits two to a byte.
    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        const ZERO: u8 = 1;
        let leading_zeros = self.digits().take_while(|&digit| digit == 0).count();
        let length = self.whole.len() + self.fraction.len() - leading_zeros;
        if length == 0 {
            return out.push(ZERO);
        }
        out.push(if self.is_negative { ZERO - 1 } else { ZERO + 1 });
        let start = out.len();

        let order = self.exponent + self.whole.len() as i128 - leading_zeros as i128;
        if order.abs() < 0x7F {
            out.push((0x80 + order) as u8);
        } else {
            out.push(if order < 0 { 0 } else { u8::MAX });
            out.extend_from_slice(&order.to_be_bytes());
        }

        let trailing_zeros = self.digits().rev().take_while(|&digit| digit == 0).count();
        let mut digits = self.digits().skip(leading_zeros).take(length - trailing_zeros);
        while let Some(tens) = digits.next() {
            out.push(1 + 10 * tens + digits.next().unwrap_or(0));
        }
        out.push(0);
        if self.is_negative {
            out[start..].iter_mut().for_each(|byte| *byte = !*byte);
        }
    }
}

pub(super) fn split_digits(text: &[u8]) -> (&[u8], &[u8]) {
    text.split_at(text.iter().take_while(|b| b.is_ascii_digit()).count())
}

/// An exact running total.
#[derive(Clone, Default)]
pub(crate) struct Sum(BigDecimal);

impl Sum {
    /// Adds a trimmed value, unless it is empty. The error is a message.
    pub fn add(&mut self, value: &[u8], format: &ValueFormat) -> Result<(), String> {
        if value.is_empty() {
            return Ok(());
        }
        let Some(number) = format.term(value)? else { return Ok(()) };
        self.0 += number.to_decimal().ok_or_else(|| {
            let value = quoted(without_tag(value));
            format!("{value} has more than {MAX_SUMMED_DIGITS} digits, too many to add")
        })?;
        Ok(())
    }

    /// Appends the total as [`Number::encode`] would, and returns it as text.
    pub fn encode(&self, out: &mut Vec<u8>) -> String {
        let text = self.0.to_plain_string();
        Number::parse(text.as_bytes(), b'.').expect("a decimal prints as a number").encode(out);
        text
    }
}

/// How far apart two numbers may be and still count as equal.
#[derive(Debug, Clone)]
pub struct Tolerance(BigDecimal);

impl Tolerance {
    /// A tolerance of `most`, as that is printed. `None` if it is negative or not finite.
    pub fn new(most: f64) -> Option<Self> {
        let text = format!("{most:e}");
        Number::parse(text.as_bytes(), b'.').filter(|_| most >= 0.0)?.to_decimal().map(Self)
    }

    /// Whether both texts are numbers, and are close enough. The arithmetic is exact.
    pub fn covers(&self, first: &[u8], second: &[u8]) -> bool {
        let decimal = |text: &[u8]| Number::parse(text.trim_ascii(), b'.')?.to_decimal();
        decimal(first).zip(decimal(second)).is_some_and(|(a, b)| (a - b).abs() <= self.0)
    }
}
