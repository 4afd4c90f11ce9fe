//! Documents as what they mean: comparing, patching and merging them.
//!
//! A [`tree`] keeps a document so that any element's children can be read at will, and [`align`]
//! tells which sibling is which. [`diff`], `patch` and [`merge`] walk documents with those two.
//! [`data`] makes trees of JSON and tables too.

pub mod align;
pub mod data;
pub mod diff;
pub mod merge;
mod patch;
pub mod tree;

pub use patch::Patched;
pub use tree::Comparison;
pub use tree::canonical::Canonical;
