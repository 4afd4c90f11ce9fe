//! What XML 1.0 means, read and written. No other crate has its own idea of that.
//!
//! # Reading
//!
//! A document is read in chunks that can be parsed in parallel.
//!
//! ```text
//! bytes -> Reader -> RawChunk -> RawChunk::tokenize -> Tokenized -> Linker::link -> Chunk
//!          in order               on any thread                     in order
//! ```
//!
//! - The [`Reader`] decompresses, decodes to UTF-8, reads the DTD and cuts between tokens.
//! - [`RawChunk::tokenize`] checks all that can be checked without knowing the open elements.
//! - The [`Linker`] checks the rest, and turns the first fault into an [`Error`] with a position.
//!
//! A [`Chunk`] keeps the text as written. References are expanded only on request, by
//! [`TagAttribute::value`] and [`Chunk::read_text`]. Nothing that a document names is ever opened.
//!
//! A [`Tolerance`] lets a reader take common flaws, and a [`Splitter`] cuts a file of many documents.
//!
//! # Meaning
//!
//! - [`NamespaceScope`] tells what a prefix stands for.
//! - [`Spacing`] tells whether white space is text or indentation.
//! - [`Gap`] tells which comments and white space move with which element.
//!
//! # Writing
//!
//! [`XmlWriter`] writes new XML and copies old, in UTF-8. An [`Encoder`] and a [`Compressor`] then
//! give it the form of its document.

mod chars;
mod chunk;
mod compression;
mod concatenated;
mod cursor;
mod cutter;
mod declaration;
mod doctype;
mod dtd;
mod encoding;
mod error;
mod gap;
mod gzip;
mod input;
mod lenient;
mod limits;
mod lines;
mod linker;
mod members;
mod namespace;
mod reader;
mod space;
mod survey;
mod tag;
mod tape;
mod text;
mod tokenize;
mod value;
mod write;

pub use chars::{collapse_space, is_char, is_name, is_name_char, is_space, trim};
pub use chunk::{Chunk, RawChunk, Tokenized};
pub use compression::{Compression, Compressor};
pub use concatenated::{BodyStart, Splitter};
pub use doctype::ExternalDtd;
pub use encoding::{Encoder, Encoding, Tolerance, Utf16Reader};
pub use error::NeedsDtd;
pub use gap::Gap;
pub use input::{Decompressed, decompressed, peek};
pub use lenient::Repairs;
pub use limits::Limits;
pub use lines::{Newline, margin_in};
pub use linker::Linker;
pub use namespace::{
    Namespace, NamespaceScope, QName, SCHEMA_INSTANCE, declared_prefix, mentioned_prefixes,
    usual_prefix,
};
pub use reader::{Fragment, Next, Reader};
pub use slicesort_common::{InputError as Error, Position};
use slicesort_common::{human_size, quoted};
pub use space::{ContentSpacing, Spacing, count_letters, max_stray_letters, preserves_space};
pub use survey::{Ancestor, Resumption, Span, Survey};
pub use tag::{Tag, TagAttribute};
pub use tape::{Kind, Tape};
pub use text::{Visitor, push_aside_text};
pub use write::{AttributeEdits, CopyError, TextSeam, XmlWriter, reference_at_seam};
