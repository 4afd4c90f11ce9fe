//! The one writer of XML: escaping, indentation, line ends, and what the encoding lacks.

mod copy;
mod escape;

use std::borrow::Cow;
use std::io;
use std::ops::Range;

pub use copy::{AttributeEdits, CopyError};
use escape::push_escaped;
pub use escape::{TextSeam, reference_at_seam};

use crate::{Encoder, Encoding, Newline, QName, quoted};

/// Appends XML to a buffer, in UTF-8, so that it can then be encoded as its document is.
///
/// ```
/// use slicesort_xml::XmlWriter;
///
/// let mut writer = XmlWriter::default();
/// writer.set_margin(b"\n");
/// writer.start("list");
/// for text in ["a < b", ""] {
///     writer.new_line();
///     writer.start("item");
///     writer.text(text.as_bytes());
///     writer.end();
/// }
/// writer.end();
/// assert_eq!(writer.out, b"<list>\n  <item>a &lt; b</item>\n  <item/>\n</list>");
/// ```
///
/// The **margin** is the line end and the indentation that [`Self::new_line`] writes. Each element
/// adds a step to it. It is empty at first, and inside an element that has text or
/// `xml:space="preserve"`, and nothing is indented then.
///
/// A start tag gets its `>` only with the element's first content. Names and characters are not
/// checked here.
pub struct XmlWriter<'a> {
    /// What has been written. It may be taken away at any time. To append, use [`Self::content`].
    pub out: Vec<u8>,
    /// What each level adds to the margin: two spaces at first.
    pub step: Cow<'a, [u8]>,
    /// A margin of this length grows no further, so that a deep document is not mostly spaces.
    pub max_margin_bytes: usize,
    /// What a line feed in a text is written as.
    pub newline: Newline,
    /// Set for an encoding that lacks characters.
    encoder: Option<Encoder>,
    /// The last start tag still lacks its `>`.
    is_in_tag: bool,
    open: Vec<UnendedElement>,
    end_tags: Vec<u8>,
    /// The margins of the open elements. The current one is all from `margin_start` on.
    margins: Vec<u8>,
    margin_start: usize,
}

struct UnendedElement {
    /// Where its end tag starts in `end_tags`.
    end_tag_start: usize,
    /// Where the margin of its own tags is in `margins`.
    margin: Range<usize>,
}

impl Default for XmlWriter<'_> {
    /// A writer for a document in UTF-8.
    #[inline]
    fn default() -> Self {
        Self::new(Encoding::UTF_8)
    }
}

impl XmlWriter<'_> {
    /// A writer for a document in `encoding`. In values, what that lacks becomes a reference.
    #[inline]
    pub fn new(encoding: Encoding) -> Self {
        Self {
            out: Vec::new(),
            step: Cow::Borrowed(b"  "),
            max_margin_bytes: usize::MAX,
            newline: Newline::Lf,
            encoder: encoding.is_legacy().then(|| Encoder::new(encoding)),
            is_in_tag: false,
            open: Vec::new(),
            end_tags: Vec::new(),
            margins: Vec::new(),
            margin_start: 0,
        }
    }

    /// Starts a new document in UTF-8: writes its declaration, and indents what follows.
    pub fn start_document(&mut self) {
        self.markup(br#"<?xml version="1.0" encoding="UTF-8"?>"#);
        self.set_margin(self.newline.bytes());
    }

    /// Starts an element. Its attributes may follow.
    #[inline]
    pub fn start<'n>(&mut self, name: impl Into<QName<'n>>) {
        let name = name.into();
        self.content().push(b'<');
        name.write(&mut self.out);
        self.open_element(name, &[]);
    }

    /// Writes a whole element that holds only `text`.
    #[inline]
    pub fn leaf(&mut self, name: QName, text: &[u8]) {
        self.content().push(b'<');
        name.write(&mut self.out);
        if text.is_empty() {
            return self.out.extend_from_slice(b"/>");
        }
        self.out.push(b'>');
        self.push_text(text);
        self.out.extend_from_slice(b"</");
        name.write(&mut self.out);
        self.out.push(b'>');
    }

    /// Adds an attribute to the start tag that is being written.
    #[inline]
    pub fn attribute<'n>(&mut self, name: impl Into<QName<'n>>, value: &[u8]) {
        self.out.push(b' ');
        let start = self.out.len();
        name.into().write(&mut self.out);
        if value == b"preserve" && self.out[start..] == *b"xml:space" {
            self.stop_indenting();
        }
        self.out.extend_from_slice(b"=\"");
        self.push_value(value, true);
        self.out.push(b'"');
    }

    /// Writes characters, and stops indenting the rest of their element.
    #[inline]
    pub fn text(&mut self, text: &[u8]) {
        self.stop_indenting();
        if !text.is_empty() {
            self.content();
            self.push_text(text);
        }
    }

    /// The source that [`Self::text`] would write for `text`, which is not written.
    pub fn source_of_text(&mut self, text: &[u8]) -> Vec<u8> {
        let out = std::mem::replace(&mut self.out, Vec::with_capacity(text.len()));
        self.push_text(text);
        std::mem::replace(&mut self.out, out)
    }

    /// Writes a comment, given without its delimiters.
    pub fn comment(&mut self, text: &[u8]) {
        [b"<!--", text, b"-->"].into_iter().for_each(|part| self.markup(part));
    }

    /// Writes a processing instruction, given from its target on and without its delimiters.
    pub fn instruction(&mut self, text: &[u8]) {
        [b"<?", text, b"?>"].into_iter().for_each(|part| self.markup(part));
    }

    /// Writes `source` as it is.
    #[inline]
    pub fn markup(&mut self, source: &[u8]) {
        if !source.is_empty() {
            self.content().extend_from_slice(source);
        }
    }

    /// The buffer, ready for content: the innermost element will have a start tag and an end tag.
    #[inline(always)]
    pub fn content(&mut self) -> &mut Vec<u8> {
        if std::mem::take(&mut self.is_in_tag) {
            self.out.push(b'>');
        }
        &mut self.out
    }

    /// Ends the innermost element, on a line of its own if its content is indented.
    ///
    /// # Panics
    ///
    /// If no element is open.
    #[inline]
    pub fn end(&mut self) {
        let UnendedElement { end_tag_start, margin } = self.open.pop().expect("an element is open");
        if std::mem::take(&mut self.is_in_tag) {
            self.out.extend_from_slice(b"/>");
        } else {
            if !self.margin().is_empty() {
                self.out.extend_from_slice(&self.margins[margin.clone()]);
            }
            self.out.extend_from_slice(&self.end_tags[end_tag_start..]);
        }
        self.end_tags.truncate(end_tag_start);
        self.margins.truncate(margin.end);
        self.margin_start = margin.start;
    }

    /// The number of open elements.
    #[inline]
    pub fn depth(&self) -> usize {
        self.open.len()
    }

    /// Writes the margin.
    #[inline]
    pub fn new_line(&mut self) {
        if !self.margin().is_empty() {
            self.content();
            self.out.extend_from_slice(&self.margins[self.margin_start..]);
        }
    }

    /// The margin of the next child.
    #[inline(always)]
    pub fn margin(&self) -> &[u8] {
        &self.margins[self.margin_start..]
    }

    /// Sets the margin for the rest of the innermost element's children.
    #[inline]
    pub fn set_margin(&mut self, margin: &[u8]) {
        self.margins.truncate(self.open.last().map_or(0, |element| element.margin.end));
        self.stop_indenting();
        self.margins.extend_from_slice(margin);
    }

    /// Empties the margin until the innermost element has ended, as mixed content needs.
    #[inline(always)]
    pub fn stop_indenting(&mut self) {
        self.margin_start = self.margins.len();
    }

    /// Goes back to the margin of the innermost element's own tags.
    #[inline]
    pub fn outdent(&mut self) {
        if let Some(element) = self.open.last() {
            self.margins.truncate(element.margin.end);
            self.margin_start = element.margin.start;
        }
    }

    /// Fails if the encoding lacks a character of `source`.
    #[inline]
    pub fn check_encodable(&mut self, source: &[u8]) -> io::Result<()> {
        self.encoder.as_mut().map_or(Ok(()), |encoder| encoder.encode(source).map(drop))
    }

    /// Fails with a message if the encoding lacks a character of [`Self::out`] from `start` on.
    ///
    /// A name, a comment or an instruction cannot hold a reference in its place.
    #[inline]
    pub fn check_written(&mut self, start: usize) -> Result<(), String> {
        let (Some(encoder), written) = (&mut self.encoder, &self.out[start..]) else {
            return Ok(());
        };
        encoder.encode(written).map(drop).map_err(|error| {
            let bracket: &[u8] = if self.is_in_tag { b">" } else { b"" };
            format!("in {}, {error}", quoted([written, bracket].concat()))
        })
    }

    /// Opens the element whose start tag has been written up to its `>`. An empty `end_tag` is made.
    #[inline(always)]
    fn open_element(&mut self, name: QName, end_tag: &[u8]) {
        let margin = self.margin_start..self.margins.len();
        if (1..self.max_margin_bytes).contains(&margin.len()) {
            self.margins.extend_from_slice(&self.step);
        }
        self.open.push(UnendedElement { end_tag_start: self.end_tags.len(), margin });
        self.is_in_tag = true;
        if end_tag.is_empty() {
            self.end_tags.extend_from_slice(b"</");
            name.write(&mut self.end_tags);
            self.end_tags.push(b'>');
        } else {
            self.end_tags.extend_from_slice(end_tag);
        }
    }

    #[inline]
    fn push_text(&mut self, text: &[u8]) {
        let start = self.out.len();
        self.push_value(text, false);
        if self.newline != Newline::Lf && self.out[start..].contains(&b'\n') {
            let escaped = self.out.split_off(start);
            self.newline.push_converted(&escaped, &mut self.out);
        }
    }

    #[inline]
    fn push_value(&mut self, value: &[u8], is_attribute: bool) {
        match &mut self.encoder {
            Some(encoder) if !value.is_ascii() => {
                push_encodable(value, is_attribute, encoder, &mut self.out)
            }
            _ => push_escaped(value, is_attribute, &mut self.out),
        }
    }
}

/// Appends `value` escaped, and with references for the characters that `encoder` lacks.
fn push_encodable(value: &[u8], is_attribute: bool, encoder: &mut Encoder, out: &mut Vec<u8>) {
    for c in String::from_utf8_lossy(value).chars() {
        let mut buffer = [0; 4];
        let bytes = c.encode_utf8(&mut buffer).as_bytes();
        match encoder.encode(bytes) {
            Ok(_) => push_escaped(bytes, is_attribute, out),
            Err(_) => out.extend_from_slice(format!("&#x{:X};", u32::from(c)).as_bytes()),
        }
    }
}
