//! Documents as flat tables, streamed while they are read.

mod nodes;
mod slice;

pub use nodes::{NodeLabels, labelled_nodes, nodes, nodes_schema};
pub use slice::{slice, slice_schema};
