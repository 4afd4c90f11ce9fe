//! Finding places where the text can be cut between tokens, without tokenizing it.
//!
//! In well-formed XML every `<` starts a token, except inside a comment, a CDATA section, a
//! processing instruction or the DOCTYPE. All four start with `<!` or `<?`, so one vectorised
//! search finds them, and no cut is ever a guess. In ill-formed XML a cut may fall inside a tag,
//! which the tokenizer then refuses just as it would have refused the `<`.

use memchr::{memchr2_iter, memrchr};
use quick_xml::parser::{ElementParser, Parser};

use crate::chars::find_closer;

pub(crate) const DOCTYPE: &[u8] = b"<!DOCTYPE";
pub(crate) const SECTIONS: [(&[u8], &[u8]); 3] =
    [(b"<!--", b"-->"), (b"<![CDATA[", b"]]>"), (b"<?", b"?>")];

/// Where the text should be cut.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cut {
    /// The last place between tokens, or 0 if there is none.
    Possible(usize),
    /// The DOCTYPE starts here, and has to start a chunk.
    BeforeDoctype(usize),
    /// The text up to here is the DOCTYPE.
    AfterDoctype(usize),
}

#[derive(Default, Clone, Copy, PartialEq, Eq)]
enum Region {
    #[default]
    Content,
    Doctype,
    InternalSubset,
}

/// Scans a buffer that grows at its end, looking at each byte once.
#[derive(Default)]
pub(crate) struct CutFinder {
    scanned: usize,
    last_cut: usize,
    region: Region,
    /// What ends the section or the literal that `scanned` is in.
    awaited: Option<&'static [u8]>,
    has_seen_doctype: bool,
    /// The search for the end of a tag that starts the buffer, and how far it has come.
    first_tag: (ElementParser, usize),
}

impl CutFinder {
    /// A finder for the text that follows a DOCTYPE.
    pub fn after_doctype() -> Self {
        Self { has_seen_doctype: true, ..Self::default() }
    }

    pub fn scan(&mut self, text: &[u8]) -> Cut {
        loop {
            if let Some(closer) = self.awaited {
                let Some(at) = find_closer(&text[self.scanned..], closer) else {
                    self.scanned = self.scanned.max((text.len() + 1).saturating_sub(closer.len()));
                    return Cut::Possible(self.last_cut);
                };
                self.scanned += at + closer.len();
                self.awaited = None;
                if self.region == Region::Content {
                    self.last_cut = self.scanned;
                }
            }
            let cut = match self.region {
                Region::Content => self.scan_content(text),
                Region::Doctype | Region::InternalSubset => self.scan_doctype(text),
            };
            if let Some(cut) = cut {
                return cut;
            }
        }
    }

    pub fn is_in_doctype(&self) -> bool {
        self.region != Region::Content
    }

    /// Follows the buffer after its first `bytes` were cut off.
    pub fn consume(&mut self, bytes: usize) {
        self.scanned = self.scanned.saturating_sub(bytes);
        self.last_cut = 0;
        self.first_tag = Default::default();
    }

    /// Goes on to the next section. Returns a cut where it cannot go further.
    fn scan_content(&mut self, text: &[u8]) -> Option<Cut> {
        let unscanned = &text[self.scanned..];
        let section =
            memchr2_iter(b'!', b'?', unscanned).find(|&at| unscanned[..at].ends_with(b"<"));
        if let Some(at) = memrchr(b'<', &unscanned[..section.unwrap_or(unscanned.len())]) {
            self.last_cut = self.scanned + at;
        }
        if section.is_none() {
            self.scanned = text.len() - usize::from(unscanned.ends_with(b"<"));
            if self.last_cut == 0 {
                self.cut_after_first_tag(text);
            }
            return Some(Cut::Possible(self.last_cut));
        }

        self.scanned = self.last_cut;
        if self.has_seen_doctype || !text[self.scanned..].starts_with(DOCTYPE) {
            return self.enter_section(text);
        }
        if self.scanned > 0 {
            return Some(Cut::BeforeDoctype(self.scanned));
        }
        self.has_seen_doctype = true;
        self.region = Region::Doctype;
        None
    }

    /// Parts a tag from the long text after it, since each has the size limit to itself.
    fn cut_after_first_tag(&mut self, text: &[u8]) {
        let (parser, fed) = &mut self.first_tag;
        if text.starts_with(b"<") {
            match parser.feed(&text[*fed..]) {
                Some(at) => self.last_cut = *fed + at + 1,
                None => *fed = text.len(),
            }
        }
    }

    fn scan_doctype(&mut self, text: &[u8]) -> Option<Cut> {
        let Some(at) = text[self.scanned..].iter().position(|b| b"\"'[]<>".contains(b)) else {
            self.scanned = text.len();
            return Some(Cut::Possible(0));
        };
        self.scanned += at;
        match (text[self.scanned], self.region) {
            (b'<', Region::InternalSubset) => return self.enter_section(text),
            (b'"', _) => self.awaited = Some(b"\""),
            (b'\'', _) => self.awaited = Some(b"'"),
            (b'[', _) => self.region = Region::InternalSubset,
            (b']', _) => self.region = Region::Doctype,
            (b'>', Region::Doctype) => {
                self.region = Region::Content;
                return Some(Cut::AfterDoctype(self.scanned + 1));
            }
            _ => {}
        }
        self.scanned += 1;
        None
    }

    /// Steps over the `<` at `scanned`, unless more text is needed to tell what it starts.
    fn enter_section(&mut self, text: &[u8]) -> Option<Cut> {
        let rest = &text[self.scanned..];
        if let Some((opener, closer)) = SECTIONS.iter().find(|(opener, _)| rest.starts_with(opener))
        {
            self.scanned += opener.len();
            self.awaited = Some(closer);
            return None;
        }
        let mut openers = SECTIONS.iter().map(|(opener, _)| *opener).chain([DOCTYPE]);
        if openers.any(|opener| opener.len() > rest.len() && opener.starts_with(rest)) {
            return Some(Cut::Possible(self.last_cut));
        }
        self.scanned += 1;
        None
    }
}
