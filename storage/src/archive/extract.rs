//! One version of an archive as XML.
//!
//! The rows are read once, in the table's order. The children of an element that is reordered in
//! this version each go to a part of the [`SectionedText`] that sorts where they belong.

use arrow::buffer::Buffer;
use datafusion_common::Result;
use slicesort_common::packing::Dewey;
use slicesort_common::truncate_and_release;
use slicesort_engine::external::{Driver, SectionedText, SortedRows};
use slicesort_operators::{Document, Pipeline};
use slicesort_xml::{Encoding, XmlWriter};

use super::Archive;
use super::files::ArchiveReader;
use super::row::{ArchiveRow, RowKind};
use super::versions::{self, Relocation};

/// One version of an archive as XML in UTF-8, ready to be written.
pub struct Extracted(SortedRows);

impl Archive {
    /// Reads the version of this `number`, which must be one of [`Self::versions`].
    pub async fn extract(&self, pipeline: &mut Pipeline, number: u32) -> Result<Extracted> {
        let archive = self.clone();
        let extract = move |driver: &Driver| {
            let mut extractor = Extractor::new(number, driver);
            extractor.writer.start_document();
            if let Some(doctype) = &archive.versions()[number as usize - 1].doctype {
                extractor.writer.new_line();
                extractor.writer.markup(doctype.as_bytes());
            }
            ArchiveReader::while_rows(&archive, driver, |row| extractor.take(&row).map(|()| true))?;
            extractor.finish().map(Extracted)
        };
        pipeline.drive("read", 0, extract).await
    }
}

impl Extracted {
    /// Hands the version's text to `write`, piece by piece.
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

/// Writes the rows that one version has as XML. It indents only once its writer has a margin.
pub(super) struct Extractor<'d> {
    version: u32,
    writer: XmlWriter<'static>,
    out: SectionedText<'d>,
    /// The document, and each open element.
    open: Vec<ElementParts>,
    /// The name of the innermost element, for as long as an alias may yet replace it.
    unwritten_name: Vec<u8>,
    /// The level of an element that this version lacks, while its rows go by.
    absent: Option<u32>,
}

/// Which parts of the output an open element and its children go to.
#[derive(Default)]
struct ElementParts {
    /// What the parts of its children start with, if it is reordered.
    division: Option<Dewey>,
    is_reordered: bool,
    /// How many of its children so far are where the table has them.
    staying: u64,
    /// The part that goes on after it, if it has one of its own.
    outer_part: Option<Dewey>,
}

impl<'d> Extractor<'d> {
    pub fn new(version: u32, driver: &'d Driver) -> Self {
        let (writer, unwritten_name, absent) = Default::default();
        let open = vec![ElementParts::default()];
        Self { version, writer, out: SectionedText::new(driver), open, unwritten_name, absent }
    }

    /// Takes the next row of the table.
    #[inline]
    pub fn take(&mut self, row: &ArchiveRow) -> Result<()> {
        if self.absent.is_some_and(|level| row.level > level) {
            return Ok(());
        }
        self.absent = Some(row.level).filter(|_| !versions::has(row.versions, self.version));
        if self.absent.is_some() {
            return Ok(());
        }
        if row.kind == RowKind::Alias {
            row.name.clone_into(&mut self.unwritten_name);
            return Ok(());
        }
        self.close_to(row.level as usize + 1)?;
        match row.kind {
            RowKind::Declaration | RowKind::Attribute => self.writer.attribute(row.name, row.value),
            RowKind::Mixed => self.writer.stop_indenting(),
            RowKind::Reordered => self.open[row.level as usize].is_reordered = true,
            _ => return self.child(row),
        }
        Ok(())
    }

    /// The pieces of the text, in order.
    pub fn finish(mut self) -> Result<SortedRows> {
        self.close_to(1)?;
        self.writer.new_line();
        self.flush()?;
        self.out.finish()
    }

    fn child(&mut self, row: &ArchiveRow) -> Result<()> {
        self.writer.content();
        self.flush()?;
        let parent = &mut self.open[row.level as usize];
        if std::mem::take(&mut parent.is_reordered) {
            parent.division = Some(self.out.divide()?);
        }
        let part = parent.division.as_ref().map(|division| {
            division.then(&Relocation::order_of(row.places, self.version, &mut parent.staying))
        });
        let outer_part = part.map(|part| self.out.switch_to(part)).transpose()?;
        match row.kind {
            RowKind::Text => {}
            RowKind::TrailingComment if !self.writer.margin().is_empty() => {
                self.writer.markup(b" ")
            }
            _ => self.writer.new_line(),
        }
        match row.kind {
            RowKind::Element => {
                row.name.clone_into(&mut self.unwritten_name);
                self.open.push(ElementParts { outer_part, ..ElementParts::default() });
                return Ok(());
            }
            RowKind::Text => self.writer.text(row.value),
            RowKind::Instruction => self.writer.instruction(row.value),
            _ => self.writer.comment(row.value),
        }
        self.go_back_to(outer_part)
    }

    /// Starts the innermost element if that is still to be done, and ends all but `open` levels.
    #[inline]
    fn close_to(&mut self, open: usize) -> Result<()> {
        if !self.unwritten_name.is_empty() {
            self.writer.start(&self.unwritten_name);
            self.unwritten_name.clear();
        }
        while self.open.len() > open {
            self.writer.end();
            let outer_part = self.open.pop().and_then(|element| element.outer_part);
            self.go_back_to(outer_part)?;
        }
        Ok(())
    }

    /// Ends the part of a child that had one of its own.
    #[inline]
    fn go_back_to(&mut self, outer_part: Option<Dewey>) -> Result<()> {
        let Some(part) = outer_part else { return Ok(()) };
        self.flush()?;
        self.out.switch_to(part).map(drop)
    }

    #[inline]
    fn flush(&mut self) -> Result<()> {
        self.out.write(&self.writer.out)?;
        truncate_and_release(&mut self.writer.out, 0);
        Ok(())
    }
}
