//! Text that is being gathered for keys.

use slicesort_common::truncate_and_release;
use slicesort_xml::{is_space, trim};

use super::KeyError;

/// A stack of texts, each of which will be trimmed and must then fit the limit.
pub(super) struct TextStack {
    bytes: Vec<u8>,
    max_bytes: usize,
}

impl TextStack {
    pub fn new(max_bytes: usize) -> Self {
        Self { bytes: Vec::new(), max_bytes }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    /// Adds to the text that began at `start`.
    ///
    /// White space that trimming would drop is dropped here, so that the indentation of a million
    /// children is no key.
    #[inline]
    pub fn append(&mut self, start: usize, mut text: &[u8]) -> Result<(), KeyError> {
        if self.bytes.len() == start {
            text = text.trim_ascii_start();
        }
        let room = self.max_bytes - (self.bytes.len() - start);
        let (fitting, excess) = text.split_at(room.min(text.len()));
        if !excess.iter().all(|&byte| is_space(byte)) {
            return Err(KeyError::TooLong);
        }
        self.bytes.extend_from_slice(fitting);
        Ok(())
    }

    #[inline]
    pub fn since(&self, start: usize) -> &[u8] {
        trim(&self.bytes[start..])
    }

    #[inline]
    pub fn truncate(&mut self, length: usize) {
        truncate_and_release(&mut self.bytes, length);
    }
}
