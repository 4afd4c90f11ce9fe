//! What JSON means, read so that every byte keeps its place.
//!
//! ```text
//! bytes -> Cutter -> Piece -> Tape::parse -> JsonValue
//!          in order           on any thread
//! ```
//!
//! The [`Cutter`] looks only at quotes and brackets. It cuts the children of a **family** (an array, an
//! object, or the lines of a file) into pieces, and opens a child that is too large for one. A [`Tape`]
//! checks all of a piece, and finds where each value starts and ends.
//!
//! | Term | Meaning |
//! |---|---|
//! | unit | The bytes that move together: an item, or a member with its name. |
//! | gap | The comma and the white space before a unit. |
//!
//! The parsers on crates.io want a whole document or hide the gaps, so the tokens are read here.
//! `serde_json` reads the escapes.

mod cutter;
mod indent;
mod piece;
mod scan;
mod tape;
mod text;
mod tokens;

pub use cutter::{CutError, Cutter};
pub use indent::Indenter;
pub use piece::{Family, Piece, PieceKind};
pub use tape::{JsonValue, Tape};
pub use text::{push_canonical, push_literal, push_string};
pub use tokens::SyntaxError;
