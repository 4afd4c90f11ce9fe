//! The DTD that a user supplies in place of the one that a document names.

use std::io::Read;
use std::sync::Arc;

use crate::chars::first_illegal;
use crate::declaration::FileKind;
use crate::error::Fault;
use crate::input::DecodedInput;
use crate::{Error, Limits, Position};

/// The decoded text of an external DTD.
#[derive(Debug, Clone)]
pub struct ExternalDtd {
    file: Arc<str>,
    pub(super) text: Arc<Vec<u8>>,
    /// Where the declarations start, past the byte-order mark and the text declaration.
    pub(super) start: usize,
}

impl ExternalDtd {
    /// Reads all of `input`, in its own encoding. It is parsed with each document that uses it.
    pub fn read(
        file: Arc<str>,
        input: Box<dyn Read + Send>,
        limits: &Limits,
    ) -> Result<Self, Error> {
        let mut input =
            DecodedInput::new(&file, input, FileKind::ExternalDtd, limits, Default::default())?;
        let mut text = Vec::new();
        let fault = loop {
            match input.read(64 << 10, &mut text, &mut Vec::new()) {
                Ok(_) if text.len() > limits.max_token_bytes => {
                    break Some(Fault::new(0, limits.too_long("the DTD")));
                }
                Ok(true) => {}
                Ok(false) => break first_illegal(&text, true),
                Err(fault) => break Some(fault),
            }
        };
        let dtd = Self { file, text: Arc::new(text), start: input.header_bytes };
        match fault {
            Some(fault) => Err(dtd.locate(fault)),
            None => Ok(dtd),
        }
    }

    /// The DTD's file name, its text in UTF-8, and the offset in that text at which the
    /// declarations start.
    pub fn to_parts(&self) -> (String, String, usize) {
        (self.file.to_string(), String::from_utf8_lossy(&self.text).into_owned(), self.start)
    }

    /// Rebuilds a DTD from what [`Self::to_parts`] has given.
    pub fn from_parts((file, text, start): (String, String, usize)) -> Self {
        Self { file: file.into(), text: Arc::new(text.into_bytes()), start }
    }

    pub(super) fn locate(&self, fault: Fault) -> Error {
        let position = Position::START.after_text_at(0, &self.text[..fault.offset]);
        fault.at(&self.file, Some(position))
    }
}
