//! Building a tree from something other than a document's text.

use std::sync::Arc;

use datafusion_common::Result;
use slicesort_engine::sort::SortMetrics;
use slicesort_engine::spill::Reservation;
use slicesort_xml::{Kind, Tag, Visitor};

use super::build::Built;
use super::load::Assembler;
use super::{Layout, Reading, Tree};

/// Takes elements and text in document order, and notes that mean nothing to the tree itself.
pub struct Planter {
    name: Arc<str>,
    assembler: Assembler,
    memory: Reservation,
    reserved_bytes: usize,
}

impl Planter {
    pub fn new(name: Arc<str>, reading: &Arc<Reading>, metrics: &SortMetrics) -> Self {
        let memory = reading.scratch.reservation("the open elements");
        let assembler = Assembler::new(reading, Layout::Dropped, metrics);
        Self { name, assembler, memory, reserved_bytes: 0 }
    }

    /// Starts an element, whose start tag is well formed.
    pub fn open(&mut self, tag: &[u8], note: &[u8], is_ignored: bool) -> Result<()> {
        let opened = self.assembler.builder.open(&Tag::of_markup(tag));
        self.check(opened)?;
        self.assembler.builder.note_element(note, is_ignored);
        let bytes = self.assembler.builder.memory_bytes();
        if bytes > self.reserved_bytes {
            self.reserved_bytes = bytes + bytes / 8;
            self.memory.resize_here(self.reserved_bytes)?;
        }
        Ok(())
    }

    pub fn close(&mut self) -> Result<()> {
        let closed = self.assembler.builder.close();
        self.check(closed)
    }

    pub fn text(&mut self, text: &[u8]) -> Result<()> {
        let added = self.assembler.builder.text(text);
        self.check(added)
    }

    pub fn instruction(&mut self, text: &[u8]) -> Result<()> {
        let added = self.assembler.builder.aside(Kind::Instruction, &[b"<?", text, b"?>"].concat());
        self.check(added)
    }

    /// Adds a note among the children, ahead of any text that has come since the last element.
    pub fn note(&mut self, note: &[u8]) -> Result<()> {
        let added = self.assembler.builder.add_note(note);
        self.check(added)
    }

    pub fn finish(self) -> Result<Tree> {
        self.assembler.finish(self.name)
    }

    fn check(&self, built: Built) -> Result<()> {
        built.map_err(|problem| problem.within(&self.name))
    }
}
