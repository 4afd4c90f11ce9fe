//! Slice folders: one Parquet table per level, and a manifest. `docs/slices.md` has the format.

mod manifest;
mod read;
mod write;

pub use manifest::{FILE_NAME as MANIFEST_NAME, Fingerprint, SliceManifest, is_slice_folder};
pub use read::{read, to_document};
use slicesort_engine::columns::{CHILDREN, ID, KEY_VALUES, PARID, PAYLOAD, TAIL};
pub use write::{io_error, write};
pub(crate) use write::{stored_column, stored_schema};

/// The columns that [`write`] needs of each level.
pub const INPUT_COLUMNS: &[&str] = &[PARID, ID, KEY_VALUES, CHILDREN, PAYLOAD, TAIL];
