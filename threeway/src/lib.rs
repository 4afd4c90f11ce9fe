//! Three-way merges of XML files as they are written, for git.
//!
//! ```text
//! base, ours, theirs -> lines --clean, well formed, no key twice--> result
//!                         `-> trees -> pairing -> order -> Draft -> markers
//! ```
//!
//! A **version** is the base, ours or theirs, and a **side** is one of the last two. Every byte of a
//! result is copied from a version. A [`Draft`] is the result with its conflicts still open.
//!
//! Memory: all versions are held whole, as git holds them.

mod draft;
mod files;
mod lines;
mod markers;
mod order;
mod pairing;
mod similarity;
mod source;
mod structure;
mod tree;

pub use draft::{Dispute, Draft};
pub use files::{MEMORY_PER_BYTE, Merged, merge, merge_lines};
pub use markers::{MarkerStyle, Markers};
pub use source::{ReadOptions, Version};

/// The index of the version that both sides started from.
pub const BASE: usize = 0;
/// The index of our version.
pub const OURS: usize = 1;
/// The index of their version.
pub const THEIRS: usize = 2;

const SIDES: [usize; 2] = [OURS, THEIRS];

/// The side that is not `side`.
const fn other(side: usize) -> usize {
    OURS + THEIRS - side
}

/// The side whose value stands, unless both have changed it and disagree.
fn changed_side<T: PartialEq>([base, ours, theirs]: [T; 3]) -> Option<usize> {
    match () {
        () if theirs == base || theirs == ours => Some(OURS),
        () if ours == base => Some(THEIRS),
        () => None,
    }
}
