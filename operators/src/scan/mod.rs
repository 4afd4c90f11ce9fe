//! Documents as flat tables, streamed while they are read.
//!
//! - [`nodes`] has a row for each element, with its name, attributes and text. SQL calls it
//!   `xml_nodes`.
//! - [`slice()`] has the rows of one level, as a slice folder would. SQL calls it `xml_slice`.

mod nodes;
mod slice;

pub use nodes::{NodeLabels, nodes, nodes_schema};
pub use slice::{slice, slice_schema};
