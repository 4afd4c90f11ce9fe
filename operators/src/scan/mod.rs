//! Documents as flat tables, streamed while they are read.

mod nodes;
mod slice;

pub(crate) use nodes::labelled_nodes;
pub use nodes::{nodes, nodes_schema};
pub use slice::{slice, slice_schema};
