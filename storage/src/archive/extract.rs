//! One version of an archive as XML.
//!
//! The rows are read once, in the table's order. The children of an element that is reordered in
//! this version each go to a part of the [`Output`] that sorts where they belong.

use arrow::buffer::Buffer;
use datafusion_common::Result;
use slicesort_common::packing::Dewey;
use slicesort_common::truncate_and_release;
use slicesort_engine::external::{Driver, Output, SortedRows};
use slicesort_operators::{Document, Pipeline};
use slicesort_xml::{Encoding, push_escaped};

use super::Archive;
use super::files::Reader;
use super::row::{Kind, Row};
use super::versions::{self, Place};

/// A version, ready to be written. It is in UTF-8.
pub struct Extracted(SortedRows);

impl Archive {
    /// Reads the version of this `number`, which must be one of [`Self::versions`].
    pub async fn extract(&self, pipeline: &mut Pipeline, number: u32) -> Result<Extracted> {
        let archive = self.clone();
        let extract = move |driver: &Driver| {
            let mut extractor = Extractor::new(number, true, driver);
            extractor.out.write(br#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
            if let Some(doctype) = &archive.versions()[number as usize - 1].doctype {
                extractor.out.write(format!("\n{doctype}").as_bytes())?;
            }
            Reader::while_rows(&archive, driver, |row| extractor.take(&row).map(|()| true))?;
            extractor.finish().map(Extracted)
        };
        pipeline.drive("read", 0, extract).await
    }
}

impl Extracted {
    /// Hands each piece to `write`.
    pub async fn write(
        self,
        pipeline: &mut Pipeline,
        write: impl FnMut(Buffer) -> Result<()>,
    ) -> Result<()> {
        pipeline.write_pieces(self.0, write).await
    }

    /// The version as a document to read.
    pub fn into_document(self, name: &str) -> Document {
        Document::of_rows(name, self.0, Encoding::UTF_8)
    }
}

pub(super) struct Extractor<'d> {
    version: u32,
    out: Output<'d>,
    /// The document, and each open element.
    open: Vec<Open>,
    /// The names of those elements.
    names: Vec<u8>,
    /// The attributes of the innermost element, until its start tag is written.
    attributes: Option<Vec<u8>>,
    /// The level of an element that this version lacks, while its rows go by.
    absent: Option<u32>,
    buffer: Vec<u8>,
}

#[derive(Default)]
struct Open {
    first_name_byte: usize,
    /// Each of its children starts a line.
    is_indented: bool,
    has_markup: bool,
    /// What the parts of its children start with, if it is reordered.
    division: Option<Dewey>,
    is_reordered: bool,
    staying: u64,
    /// The part that goes on after it, if it has one of its own.
    outer_part: Option<Dewey>,
}

impl<'d> Extractor<'d> {
    pub fn new(version: u32, is_indented: bool, driver: &'d Driver) -> Self {
        let (names, attributes, absent, buffer) = Default::default();
        let open = vec![Open { is_indented, ..Open::default() }];
        Self { version, out: Output::new(driver), open, names, attributes, absent, buffer }
    }

    #[inline]
    pub fn take(&mut self, row: &Row) -> Result<()> {
        if self.absent.is_some_and(|level| row.level > level) {
            return Ok(());
        }
        self.absent = Some(row.level).filter(|_| !versions::has(row.versions, self.version));
        if self.absent.is_some() {
            return Ok(());
        }
        self.close_to(row.level as usize + 1)?;
        let parent = self.open.last_mut().expect("the document stays open");
        match row.kind {
            Kind::Alias => {
                self.names.truncate(parent.first_name_byte);
                self.names.extend_from_slice(row.name);
            }
            Kind::Declaration | Kind::Attribute => {
                self.attributes.iter_mut().for_each(|tag| row.push_to_tag(tag))
            }
            Kind::Mixed => parent.is_indented = false,
            Kind::Reordered => parent.is_reordered = true,
            _ => return self.child(row),
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<SortedRows> {
        self.close_to(1)?;
        self.out.write(if self.open[0].is_indented { b"\n" } else { b"" })?;
        self.out.finish()
    }

    fn child(&mut self, row: &Row) -> Result<()> {
        self.start_tag(b">")?;
        let level = self.open.len() - 1;
        let parent = &mut self.open[level];
        if std::mem::take(&mut parent.is_reordered) {
            parent.division = Some(self.out.divide()?);
        }
        let part = parent.division.as_ref().map(|division| {
            division.then(&Place::order_of(row.places, self.version, &mut parent.staying))
        });
        let (outer_part, is_indented) =
            (part.map(|part| self.out.switch_to(part)).transpose()?, parent.is_indented);
        parent.has_markup |= row.kind != Kind::Text;
        match row.kind {
            Kind::Text => push_escaped(row.value, false, &mut self.buffer),
            _ if !is_indented => {}
            Kind::TrailingComment => self.buffer.push(b' '),
            _ => self.push_margin(level),
        }
        let markup: [&[u8]; 3] = match row.kind {
            Kind::Comment | Kind::TrailingComment => [b"<!--", row.value, b"-->"],
            Kind::Instruction => [b"<?", row.value, b"?>"],
            _ => Default::default(),
        };
        markup.iter().for_each(|part| self.buffer.extend_from_slice(part));
        self.flush()?;
        if row.kind != Kind::Element {
            return outer_part.map_or(Ok(()), |part| self.out.switch_to(part).map(drop));
        }
        self.open.push(Open {
            first_name_byte: self.names.len(),
            is_indented,
            outer_part,
            ..Open::default()
        });
        self.names.extend_from_slice(row.name);
        self.attributes = Some(Vec::new());
        Ok(())
    }

    /// Writes the innermost start tag, and tells whether that was still to be done.
    #[inline]
    fn start_tag(&mut self, ending: &[u8]) -> Result<bool> {
        let Some(attributes) = self.attributes.take() else { return Ok(false) };
        let name = &self.names[self.open[self.open.len() - 1].first_name_byte..];
        [b"<", name, &attributes, ending]
            .iter()
            .for_each(|part| self.buffer.extend_from_slice(part));
        self.flush().map(|()| true)
    }

    #[inline]
    fn close_to(&mut self, open: usize) -> Result<()> {
        while self.open.len() > open {
            let is_empty = self.start_tag(b"/>")?;
            let element = self.open.pop().expect("an element is open");
            if element.is_indented && element.has_markup {
                self.push_margin(self.open.len() - 1);
            }
            if !is_empty {
                let name = &self.names[element.first_name_byte..];
                [b"</", name, b">"].iter().for_each(|part| self.buffer.extend_from_slice(part));
                self.flush()?;
            }
            self.names.truncate(element.first_name_byte);
            element.outer_part.map(|part| self.out.switch_to(part)).transpose()?;
        }
        Ok(())
    }

    fn push_margin(&mut self, level: usize) {
        self.buffer.push(b'\n');
        self.buffer.resize(self.buffer.len() + 2 * level, b' ');
    }

    #[inline]
    fn flush(&mut self) -> Result<()> {
        self.out.write(&self.buffer)?;
        truncate_and_release(&mut self.buffer, 0);
        Ok(())
    }
}
