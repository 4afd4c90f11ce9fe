//! The grammar of RFC 8259, read without recursion.

use slicesort_common::{Position, quoted};
use slicesort_rules::data::ValueKind;
use wide::u8x16;

use crate::piece::Family;

/// Text that is not JSON.
#[derive(Debug, thiserror::Error)]
#[error("{position}: {message}")]
pub struct SyntaxError {
    /// Where the fault is.
    pub position: Position,
    /// The cause, and the remedy where there is one.
    pub message: String,
    /// The text has ended too soon, and was right up to there.
    pub(crate) is_at_end: bool,
}

/// Where one value lies in its piece. A value is followed by those inside it.
#[derive(Clone, Copy)]
pub(crate) struct Token {
    /// Where the unit starts: at the name of a member, and otherwise at the value.
    pub unit: u32,
    /// Where a member's name ends, after its quote.
    pub name_end: u32,
    pub start: u32,
    pub end: u32,
    /// The index of the first token after those inside this one.
    pub next: u32,
    pub kind: ValueKind,
    pub name_has_escapes: bool,
    pub has_escapes: bool,
}

/// A fault at an offset of a piece.
pub(crate) struct Fault {
    pub at: usize,
    pub message: String,
}

type Parsed<T> = Result<T, Box<Fault>>;

#[inline(always)]
pub(crate) fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\n' | b'\r' | b'\t')
}

/// The tokens of `text`, which is UTF-8 and holds children of `family`, each after its gap.
pub(crate) fn tokenize(text: &[u8], family: Family, is_first: bool) -> Parsed<Vec<Token>> {
    let (reader, mut tokens) =
        (Reader(text), Vec::<Token>::with_capacity(text.len().min(1 << 20) / 10));
    let (mut open, mut is_in_object) = (Vec::new(), family == Family::Object);
    let mut at = if is_first { reader.skip_space(0) } else { reader.gap(0, family)? };
    loop {
        let (unit, mut name_end, mut name_has_escapes) = (at as u32, at, false);
        if is_in_object {
            if reader.byte(at) != b'"' {
                return Err(reader.expected(at, "a name in double quotes"));
            }
            (name_end, name_has_escapes) = reader.string(at)?;
            at = reader.skip_space(name_end);
            if reader.byte(at) != b':' {
                return Err(reader.expected(at, "`:`"));
            }
            at = reader.skip_space(at + 1);
        }
        let (start, first) = (at as u32, reader.byte(at));
        let (kind, (end, has_escapes)) = match first {
            b'"' => (ValueKind::String, reader.string(at)?),
            b'-' | b'0'..=b'9' => (ValueKind::Number, (reader.number(at)?, false)),
            b'{' => (ValueKind::Object, (at + 1, false)),
            b'[' => (ValueKind::Array, (at + 1, false)),
            b'n' => (ValueKind::Null, (reader.word(at, b"null")?, false)),
            b't' => (ValueKind::Boolean, (reader.word(at, b"true")?, false)),
            _ => (ValueKind::Boolean, (reader.word(at, b"false")?, false)),
        };
        let (next, name_end) = (tokens.len() as u32 + 1, name_end as u32);
        tokens.push(Token {
            unit,
            name_end,
            start,
            end: end as u32,
            next,
            kind,
            name_has_escapes,
            has_escapes,
        });
        at = end;
        if kind.is_container() {
            open.push(next - 1);
            (is_in_object, at) = (kind == ValueKind::Object, reader.skip_space(at));
            // Each closing bracket is two past its opening one.
            if reader.byte(at) != first + 2 {
                continue;
            }
        }
        loop {
            let Some(&parent) = open.last() else {
                if reader.skip_space(at) == text.len() {
                    return Ok(tokens);
                }
                at = reader.gap(at, family)?;
                break;
            };
            at = reader.skip_space(at);
            match (reader.byte(at), is_in_object) {
                (b',', _) => {
                    at = reader.skip_space(at + 1);
                    break;
                }
                (b'}', true) | (b']', false) => at += 1,
                (_, true) => return Err(reader.expected(at, "`,` or `}`")),
                (_, false) => return Err(reader.expected(at, "`,` or `]`")),
            }
            (tokens[parent as usize].end, tokens[parent as usize].next) =
                (at as u32, tokens.len() as u32);
            open.pop();
            is_in_object = open.last().map_or(family == Family::Object, |&outer| {
                tokens[outer as usize].kind == ValueKind::Object
            });
        }
    }
}

/// Reads one token. Each method takes where that starts, and returns where it ends.
#[derive(Clone, Copy)]
struct Reader<'a>(&'a [u8]);

impl Reader<'_> {
    /// The byte at `at`. Past the end it is 0, which JSON has nowhere.
    #[inline(always)]
    fn byte(self, at: usize) -> u8 {
        self.0.get(at).copied().unwrap_or(0)
    }

    #[inline(always)]
    fn skip_space(self, mut at: usize) -> usize {
        while self.byte(at) <= b' ' && is_space(self.byte(at)) {
            at += 1;
        }
        at
    }

    /// Reads what stands between two children of `family`.
    fn gap(self, start: usize, family: Family) -> Parsed<usize> {
        let at = self.skip_space(start);
        match family {
            Family::Lines if self.0[start..at].iter().any(|byte| b"\n\r".contains(byte)) => Ok(at),
            Family::Lines => Err(self.expected(at, "the end of the line")),
            _ if self.byte(at) == b',' => Ok(self.skip_space(at + 1)),
            Family::Array => Err(self.expected(at, "`,` or `]`")),
            Family::Object => Err(self.expected(at, "`,` or `}`")),
        }
    }

    /// Reads a string, and also tells whether it has escapes.
    #[inline(always)]
    fn string(self, start: usize) -> Parsed<(usize, bool)> {
        let (mut at, mut has_escapes) = (start + 1, false);
        loop {
            if let Some(&bytes) = self.0.get(at..).and_then(<[u8]>::first_chunk::<16>) {
                let (bytes, each) = (u8x16::from(bytes), u8x16::splat);
                let controls = bytes.min(each(0x1F)).simd_eq(bytes);
                let stops = (bytes.simd_eq(each(b'"')) | bytes.simd_eq(each(b'\\')) | controls)
                    .to_bitmask();
                if stops == 0 {
                    at += 16;
                    continue;
                }
                at += stops.trailing_zeros() as usize;
            }
            match self.byte(at) {
                b'"' => return Ok((at + 1, has_escapes)),
                b'\\' => (at, has_escapes) = (self.escape(at)?, true),
                b' '.. => at += 1,
                _ => return Err(self.bad_string(at)),
            }
        }
    }

    fn escape(self, at: usize) -> Parsed<usize> {
        let digits = (2..6).take_while(|&digit| self.byte(at + digit).is_ascii_hexdigit()).count();
        match self.byte(at + 1) {
            b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't' => Ok(at + 2),
            b'u' if digits == 4 => Ok(at + 6),
            b'u' => Err(self.expected(at + 2 + digits, "four hexadecimal digits after `\\u`")),
            _ => Err(self.expected(at + 1, "an escape such as `n`, or a second backslash")),
        }
    }

    #[inline(always)]
    fn number(self, start: usize) -> Parsed<usize> {
        let digits = |mut at: usize| {
            let first = at;
            while self.byte(at).is_ascii_digit() {
                at += 1;
            }
            if at > first { Ok(at) } else { Err(self.expected(at, "a digit")) }
        };
        let first = start + usize::from(self.byte(start) == b'-');
        let mut at = digits(first)?;
        if self.byte(first) == b'0' && at > first + 1 {
            let message = "a number cannot start with 0; put a code in quotes".to_owned();
            return Err(Fault { at: start, message }.into());
        }
        if self.byte(at) == b'.' {
            at = digits(at + 1)?;
        }
        if self.byte(at) | 0x20 == b'e' {
            at = digits(at + 1 + usize::from(matches!(self.byte(at + 1), b'+' | b'-')))?;
        }
        Ok(at)
    }

    #[inline(always)]
    fn word(self, at: usize, word: &[u8]) -> Parsed<usize> {
        match self.0[at..].starts_with(word) {
            true => Ok(at + word.len()),
            false => Err(self.expected(at, "a value")),
        }
    }

    #[cold]
    fn bad_string(self, at: usize) -> Box<Fault> {
        let message = match self.0.get(at) {
            None => "a string is never closed, so the file is cut short or a quote is missing"
                .to_owned(),
            Some(b'\n' | b'\r') => {
                "a string runs past its line; close it, or write `\\n`".to_owned()
            }
            Some(byte) => {
                format!("a string holds a control character; write it as `\\u{byte:04x}`")
            }
        };
        Fault { at, message }.into()
    }

    #[cold]
    fn expected(self, at: usize, what: &str) -> Box<Fault> {
        let rest = &self.0[at.min(self.0.len())..];
        let line = rest.split(|byte| b"\r\n".contains(byte)).next().unwrap_or_default();
        let follows_comma = self.0[..at.min(self.0.len())].trim_ascii_end().ends_with(b",");
        let remedy = match rest {
            [b']' | b'}', ..] if follows_comma => "; remove the comma before it",
            [b'/', b'/' | b'*', ..] => "; JSON has no comments",
            [b'\'', ..] => "; JSON's strings have double quotes",
            [b'<', ..] if at == 0 => "; this looks like XML",
            _ if rest.starts_with(b"NaN") || rest.starts_with(b"Infinity") => {
                "; write null in its place"
            }
            _ => "",
        };
        let message = match rest {
            [] if follows_comma => format!("expected {what} after the last comma"),
            [] => format!("expected {what}, but the text ends here"),
            _ => format!("expected {what}, found {}{remedy}", quoted(line)),
        };
        Fault { at, message }.into()
    }
}
