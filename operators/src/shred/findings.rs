//! What shredding learns about a document: whether it is sorted, and what deserves a warning.

use datafusion_physical_plan::ExecutionPlan;
use slicesort_common::Position;
use slicesort_xml::{Compression, Encoding};

use super::spine::RangeFindings;

/// A plan that emits the rows of [slices](crate::slice).
pub trait Shredder: ExecutionPlan + Sized {
    /// What the plan has found out, once all its rows have been read.
    fn found(&self) -> Option<&ShredFindings>;
}

/// What shredding found out about a document. It is complete once all rows have been read.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ShredFindings {
    /// Where the first element stands that sorts before its preceding sibling.
    pub disorder: Option<Position>,
    /// Things that the user may not have meant, each a line of text.
    pub warnings: Vec<String>,
    /// The document's encoding.
    pub encoding: Encoding,
    /// How the document was compressed.
    pub compression: Compression,
    /// The document's length in UTF-8.
    pub text_bytes: u64,
    /// Set if the input was one range of a document: what only all ranges together can decide.
    pub(crate) range_findings: Option<RangeFindings>,
}

impl ShredFindings {
    pub(crate) fn new() -> Self {
        Self {
            disorder: None,
            warnings: Vec::new(),
            encoding: Encoding::UTF_8,
            compression: Compression::None,
            text_bytes: 0,
            range_findings: None,
        }
    }
}
