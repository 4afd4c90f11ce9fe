//! Slice folders: a shredded document as Parquet. `docs/slices.md` has the format.
//!
//! ```text
//! _slices.json          the manifest: the encoding, the rules, and a fingerprint of each level
//! level-0000.parquet    the root
//! level-0001.parquet    its children, and so on
//! ```
//!
//! [`write()`] stores the levels of a sort, and [`read()`] gives them back as plans for the stitch.

mod manifest;
mod read;
mod write;

pub use manifest::{FILE_NAME as MANIFEST_NAME, Fingerprint, SliceManifest, is_slice_folder};
pub use read::{read, to_document};
use slicesort_engine::columns::{CHILDREN, ID, KEY_VALUES, PARID, PAYLOAD, TAIL};
pub use write::{io_error, write};
pub(crate) use write::{stored_column, stored_schema};

/// The columns that [`write()`] needs of each level.
pub const INPUT_COLUMNS: &[&str] = &[PARID, ID, KEY_VALUES, CHILDREN, PAYLOAD, TAIL];
