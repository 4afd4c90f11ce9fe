//! Events as bytes.
//!
//! An event is a code byte, then its numbers in a variable-length form, and for some a value.

use slicesort_common::packing::push_number;

/// One step through a document. A `name` is a number in the job's [`NameTable`](super::NameTable),
/// and a `file` is a document's number in its [`InputTable`](crate::delivery::InputTable).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Event<'a> {
    /// A start tag. Inside a row, `line` is in the form that [`pack_line`] gives.
    Open { name: u32, line: u64 },
    /// An attribute of the element that was opened last.
    Attribute { name: u32, kind: AttributeKind, value: &'a [u8] },
    /// A piece of text. Pieces that follow each other are one text.
    Text(&'a [u8]),
    /// A piece of text that is a line break and this many spaces, as about half of all texts are.
    Indent(u8),
    /// The end of the innermost open element.
    Close,
    /// Stands before the `Open` of a row. `position` counts from 1, and is 0 inside an entity.
    /// `bytes` is the length of all the row's events, or 0 if the row does not lie in one chunk.
    Row { bytes: u32, file: u32, position: u64 },
    /// Stands before the `Open` of an element that is a row too, within a row.
    InnerRow { position: u64 },
    /// Stands before the `Open` of a root's child that is no row, and names its input.
    File(u32),
    /// The start tag of a root that is no row. It has attributes, but is never closed.
    Root { file: u32, name: u32, line: u64 },
}

/// What an attribute means to a table.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum AttributeKind {
    /// An ordinary attribute, which becomes a column.
    Data,
    /// `xsi:nil="true"`, which makes the element's value null.
    Nil,
    /// A namespace declaration, or `xsi:nil="false"`. It shows only in XML text.
    Aside,
}

const OPEN: u8 = 0;
const TEXT: u8 = 1;
const CLOSE: u8 = 2;
const ROW: u8 = 3;
const FILE: u8 = 4;
const ROOT: u8 = 5;
const INDENT: u8 = 6;
const INNER_ROW: u8 = 7;
const ATTRIBUTE: u8 = 8;
const ATTRIBUTE_KINDS: [AttributeKind; 3] =
    [AttributeKind::Data, AttributeKind::Nil, AttributeKind::Aside];

/// Whether these are the events of a row's start tag.
pub(crate) fn starts_row(events: &[u8]) -> bool {
    events.first() == Some(&ROW)
}

/// Fills in the length of the row whose events are all of `row`.
#[inline]
pub(super) fn note_row_length(row: &mut [u8]) {
    let bytes = (row.len() as u32).to_le_bytes();
    row[1..=bytes.len()].copy_from_slice(&bytes);
}

impl<'a> Event<'a> {
    /// An empty text. It marks the spaces around it as indentation, and not as text between two
    /// children, wherever sorting puts them.
    pub const LAYOUT: Self = Self::Text(&[]);

    /// The event for `text`: an `Indent` if it is one, and otherwise a `Text`.
    #[inline(always)]
    pub fn of_text(text: &'a [u8]) -> Self {
        match text {
            [b'\n', spaces @ ..]
                if spaces.len() <= u8::MAX.into() && spaces.iter().all(|&byte| byte == b' ') =>
            {
                Self::Indent(spaces.len() as u8)
            }
            _ => Self::Text(text),
        }
    }

    /// The text of a `Text` or an `Indent`.
    #[inline(always)]
    pub fn text(self) -> Option<&'a [u8]> {
        static INDENTATION: [u8; 256] = {
            let mut text = [b' '; 256];
            text[0] = b'\n';
            text
        };
        match self {
            Self::Text(text) => Some(text),
            Self::Indent(spaces) => Some(&INDENTATION[..=spaces.into()]),
            _ => None,
        }
    }

    /// Appends the event's bytes.
    #[inline(always)]
    pub fn write(self, out: &mut Vec<u8>) {
        match self {
            Self::Open { name, line } => push_event(out, OPEN, &[name.into(), line], &[]),
            Self::Attribute { name, kind, value } => {
                push_event(out, ATTRIBUTE + kind as u8, &[name.into(), value.len() as u64], value)
            }
            Self::Text(text) => push_event(out, TEXT, &[text.len() as u64], text),
            Self::Indent(spaces) => push_event(out, INDENT, &[], &[spaces]),
            Self::Close => push_event(out, CLOSE, &[], &[]),
            Self::Row { bytes, file, position } => {
                push_event(out, ROW, &[], &bytes.to_le_bytes());
                [file.into(), position].into_iter().for_each(|number| push_number(number, out));
            }
            Self::InnerRow { position } => push_event(out, INNER_ROW, &[position], &[]),
            Self::File(file) => push_event(out, FILE, &[file.into()], &[]),
            Self::Root { file, name, line } => {
                push_event(out, ROOT, &[file.into(), name.into(), line], &[])
            }
        }
    }
}

#[inline(always)]
fn push_event(out: &mut Vec<u8>, code: u8, numbers: &[u64], value: &[u8]) {
    out.push(code);
    for &number in numbers {
        push_number(number, out);
    }
    out.extend_from_slice(value);
}

/// An iterator over the events in some bytes, which holds the bytes that are left. An event that is
/// cut short is left unread.
#[derive(Clone, Copy)]
pub(crate) struct Events<'a>(pub &'a [u8]);

impl<'a> Iterator for Events<'a> {
    type Item = Event<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Event<'a>> {
        let (&code, rest) = self.0.split_first()?;
        let mut rest = Self(rest);
        let event = match code {
            OPEN => Event::Open { name: rest.number()? as u32, line: rest.number()? },
            TEXT => Event::Text(rest.value()?),
            INDENT => Event::Indent(*rest.0.split_off_first()?),
            CLOSE => Event::Close,
            ROW => Event::Row {
                bytes: u32::from_le_bytes(*rest.0.split_off(..4)?.first_chunk()?),
                file: rest.number()? as u32,
                position: rest.number()?,
            },
            INNER_ROW => Event::InnerRow { position: rest.number()? },
            FILE => Event::File(rest.number()? as u32),
            ROOT => Event::Root {
                file: rest.number()? as u32,
                name: rest.number()? as u32,
                line: rest.number()?,
            },
            _ => {
                let kind = ATTRIBUTE_KINDS[usize::from(code - ATTRIBUTE)];
                Event::Attribute { name: rest.number()? as u32, kind, value: rest.value()? }
            }
        };
        *self = rest;
        Some(event)
    }
}

impl<'a> Events<'a> {
    /// Reads to the end of the element that was opened last.
    pub fn skip_element(&mut self) {
        let mut depth = 1;
        while depth > 0 {
            match self.next() {
                Some(Event::Open { .. }) => depth += 1,
                Some(Event::Close) | None => depth -= 1,
                Some(_) => {}
            }
        }
    }

    #[inline(always)]
    fn number(&mut self) -> Option<u64> {
        let (mut number, mut shift) = (0, 0);
        loop {
            let byte = *self.0.split_off_first()?;
            number |= u64::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                return Some(number);
            }
            shift += 7;
        }
    }

    #[inline(always)]
    fn value(&mut self) -> Option<&'a [u8]> {
        let length = self.number()? as usize;
        self.0.split_off(..length)
    }
}

/// What the first two events of a row tell: its element's name, and where that stands.
#[derive(Clone, Copy)]
pub(crate) struct RowStart {
    pub file: u32,
    /// The element's place among its parent's child elements, from 1, or 0 inside an entity.
    pub position: u64,
    pub name: u32,
    pub line: u64,
}

/// Packs the `line` of an element inside a row. Counted from the row's own line, it mostly takes
/// one byte. `row_line` is `None` if the row began in an earlier chunk.
#[inline]
pub(crate) fn pack_line(line: u64, row_line: Option<u64>) -> u64 {
    row_line.and_then(|start| line.checked_sub(start)).map_or(2 * line, |lines| 2 * lines + 1)
}

impl RowStart {
    /// Undoes [`pack_line`] for an element of this row.
    #[inline]
    pub fn unpack_line(&self, packed: u64) -> u64 {
        packed / 2 + packed % 2 * self.line
    }
}

impl Events<'_> {
    /// Reads the first two events of a whole row.
    #[inline]
    pub fn row_start(&mut self) -> RowStart {
        match (self.next(), self.next()) {
            (Some(Event::Row { file, position, .. }), Some(Event::Open { name, line })) => {
                RowStart { file, position, name, line }
            }
            _ => unreachable!("rows are cut at their first event"),
        }
    }
}
