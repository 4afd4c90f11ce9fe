//! Well-formed XML 1.0, read in chunks that can be parsed in parallel.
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
//! [`Attribute::value`] and [`Chunk::read_text`]. Nothing that a document names is ever opened.

mod chars;
mod chunk;
mod compression;
mod cursor;
mod cutter;
mod declaration;
mod dtd;
mod encoding;
mod error;
mod limits;
mod linker;
mod members;
mod position;
mod reader;
mod shown;
mod survey;
mod tag;
mod tape;
mod tokenize;
mod value;

pub use chars::{is_char, is_name, is_name_char, is_space, trim, whole_chars};
pub use chunk::{Chunk, RawChunk, Tokenized};
pub use compression::{Compression, Compressor};
pub use dtd::ExternalDtd;
pub use encoding::{Encoder, Encoding};
pub use error::{Error, NeedsDtd};
pub use limits::{Limits, human_size};
pub use linker::Linker;
pub use position::Position;
pub use reader::{Fragment, Next, Reader, Resumption, decompressed};
pub use shown::{is_unprintable, json_string, printable, push_json_string, quoted};
pub use survey::{Ancestor, Span, Survey};
pub use tag::{Attribute, Tag};
pub use tape::{Kind, Tape};
pub use value::{Visitor, push_escaped};
