//! Slice folders: one Parquet table per level, and a manifest. `docs/slices.md` has the format.

mod manifest;
mod read;
mod write;

pub(crate) use manifest::Fingerprint;
pub use manifest::{FILE_NAME as MANIFEST_NAME, Manifest, is_slice_folder};
pub use read::{read, to_document};
pub use write::write;
pub(crate) use write::{io_error, stored_column, stored_schema};

use crate::slice::{CHILDREN, ID, KEY_VALUES, PARID, PAYLOAD, TAIL};

/// The columns that [`write`] needs of each level.
pub const INPUT_COLUMNS: &[&str] = &[PARID, ID, KEY_VALUES, CHILDREN, PAYLOAD, TAIL];
