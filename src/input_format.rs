//! What kind of file an input is.

use std::io::{Cursor, Read};
use std::path::Path;

use slicesort_common::printable;
use slicesort_operators::Document;
use slicesort_operators::data::json::JsonInput;
use slicesort_operators::delivery::has_extension;
use slicesort_xml::{Limits, decompressed};

use crate::{Error, Result};

/// The format of an input.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum InputFormat {
    /// An XML document.
    Xml,
    /// One JSON value. If that is an array, its items are the rows.
    Json,
    /// A JSON value on each line.
    JsonLines,
    /// A Parquet file.
    Parquet,
    /// Arrow IPC, as a file or as a stream.
    Arrow,
}

impl InputFormat {
    /// The format that the name of a file asks for, unless that is hidden.
    pub(crate) fn of_name(path: &Path) -> Option<Self> {
        let formats: [(_, &[&str]); _] = [
            (Self::Xml, &["xml"]),
            (Self::Json, &["json", "geojson"]),
            (Self::JsonLines, &["jsonl", "ndjson"]),
            (Self::Parquet, &["parquet", "pq"]),
            (Self::Arrow, &["arrow", "arrows", "feather", "ipc"]),
        ];
        formats
            .into_iter()
            .find_map(|(format, extensions)| has_extension(path, extensions).then_some(format))
    }

    /// The format of `document`: the `given` one, or else that of its name. XML is XML under any name.
    pub(crate) fn of(document: &mut Document, given: Option<Self>) -> Result<Self> {
        match (given, Self::named_by(document)) {
            (Some(given), _) => Ok(given),
            (None, None | Some(Self::Xml)) => Ok(Self::Xml),
            (None, Some(named)) => {
                let start = document.peek(4096).map_err(Error::cannot("read", document.name()))?;
                Ok(if starts_with_markup(start) { Self::Xml } else { named })
            }
        }
    }

    /// The formats of `documents`, which are read as one, or `None` if that is as XML.
    pub(crate) fn of_all(
        documents: &mut [Document],
        given: Option<Self>,
    ) -> Result<Option<Vec<Self>>> {
        let Some(first) = documents
            .first_mut()
            .map(|first| Self::of(first, given))
            .transpose()?
            .filter(|it| *it != Self::Xml)
        else {
            return Ok(None);
        };
        let format_of =
            |document: &Document| match given.or_else(|| Self::named_by(document)).unwrap_or(first)
            {
                format if format != Self::Xml && format.is_json() == first.is_json() => Ok(format),
                _ => {
                    let [first, other] = [&documents[0], document].map(|it| printable(it.name()));
                    Err(Error::usage(format!(
                        "{first} and {other} are of different kinds, and cannot be read as one"
                    )))
                }
            };
        documents.iter().map(format_of).collect::<Result<_>>().map(Some)
    }

    /// Whether the name of `document` tells a format.
    pub(crate) fn is_named(document: &Document) -> bool {
        Self::named_by(document).is_some()
    }

    fn named_by(document: &Document) -> Option<Self> {
        let name = &**document.name();
        let path = if name.contains("://") { name.split(['?', '#']).next()? } else { name };
        // A file that the user names may be hidden.
        Self::of_name(format!("_{}", path.rsplit('/').next()?).as_ref())
    }

    pub(crate) fn is_json(self) -> bool {
        matches!(self, Self::Json | Self::JsonLines)
    }

    /// `document`, which is JSON of this format.
    pub(crate) fn json(self, document: Document) -> JsonInput {
        JsonInput { document, is_lines: self == Self::JsonLines }
    }
}

/// Whether the first character is `<`, in whatever compression and encoding.
fn starts_with_markup(start: Vec<u8>) -> bool {
    let Ok((content, _)) =
        decompressed(Box::new(Cursor::new(start)), &Limits::for_memory(32 << 20))
    else {
        return false;
    };
    let mut text = Vec::new();
    // The start of a compressed file ends in an error.
    _ = content.take(1024).read_to_end(&mut text);
    text.into_iter().find(u8::is_ascii_graphic) == Some(b'<')
}
