//! Slice folders: one Parquet table per level, and a manifest. `docs/slices.md` has the format.

mod document;
mod manifest;
mod read;
mod write;

pub use document::to_document;
pub use manifest::{Manifest, is_slice_folder};
pub use read::read;
pub use write::write;

use crate::slice::{CHILDREN, ID, KEY_VALUES, PARID, PAYLOAD, TAIL};

/// The columns that [`write`] needs of each level.
pub const INPUT_COLUMNS: &[&str] = &[PARID, ID, KEY_VALUES, CHILDREN, PAYLOAD, TAIL];
