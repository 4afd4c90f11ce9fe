//! JSON and JSON Lines: sorted by moving their bytes, and made into tables.
//!
//! ```text
//! JSON -> JsonShredExec -> a slice for each level -> the usual sort -> StitchExec -> gaps -> JSON
//! ```
//!
//! The [`reader`] cuts the top elements into pieces, and workers sort each piece's values on the spot.
//! A value that outgrows a piece is **large**. It waits in a [`spool`], where its keys can be read
//! before its children are shredded. Commas and white space do not move, so they bypass the sort as
//! [`gaps`].
//!
//! Memory: a few pieces with their tokens, and a sixteenth of the job's for the spool.

mod collapse;
mod columns;
mod gaps;
mod queue;
mod reader;
mod rows;
mod shape;
mod shred;
mod skeleton;
mod sort;
mod spool;

pub(super) use reader::name_of_all;
pub use reader::{JsonInput, JsonReader};
pub(super) use rows::JsonRows;
pub(super) use sort::sorted_lines;
pub use sort::{ShreddedJson, inspect};
pub use spool::{LargeValue, Part, Parts, with_tape};
