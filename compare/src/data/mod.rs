//! JSON and tables as trees, so that they are paired and compared by the code that does it for XML.
//!
//! [`renderer`] writes their [renditions](crate::tree::rendition). A patch needs none, and works on the
//! JSON itself.

mod canonical;
mod renderer;

pub use renderer::DataInput;
pub(crate) use renderer::{Renditions, comparison_of_renditions};
