//! Ordering a forest with its families in memory.
//!
//! A hash table numbers the families as their rows pass, and a second pass looks up each row's id
//! in it, which links each family to its parent's row. What follows depends on the memory:
//!
//! - If all rows fit, [`tree`] sorts each family, and walks the rows where they lie.
//! - If only the rows that have children fit, [`gaps`] walks those, and sorts the others in between.
//!
//! Too little memory, a cycle, a repeated id or a forbidden orphan makes either give up. The external
//! sorts then run, and name the fault.

mod distinct;
pub(super) mod gaps;
mod keys;
mod links;
mod members;
mod parents;
mod places;
mod rows;
pub(super) mod tree;

use std::sync::Arc;

pub(super) use rows::ResidentRows;
use slicesort_engine::sort::rows::Batches;

/// How many rows before its use memory is prefetched.
const PREFETCH_DISTANCE: usize = 16;
/// The number of the family of the roots, which may be empty. 0 stands for no family.
const ROOTS: u32 = 1;

/// A forest that has been ordered.
pub(super) struct Forest {
    pub placed: Batches,
    /// The rows, if the placed ones are only their handles. Otherwise those are whole payloads.
    pub resident: Option<Arc<ResidentRows>>,
    /// How many families have rows.
    pub families: usize,
    /// The warning about parents that are no row's id.
    pub warning: Option<String>,
}
