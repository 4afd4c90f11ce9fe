//! Reading a DOCTYPE and an external DTD into a [`Dtd`].
//!
//! Content models and notations are checked for their syntax and then forgotten.

mod declarations;
mod external;
mod subset;
mod syntax;

pub use external::ExternalDtd;
use subset::DtdParser;

use crate::dtd::Dtd;
use crate::error::Fault;
use crate::{Error, Limits};

/// What bears on a DTD besides the DOCTYPE's own text.
#[derive(Clone, Copy)]
pub(crate) struct DtdSource<'a> {
    pub external: Option<&'a ExternalDtd>,
    pub standalone: bool,
    /// Where the DOCTYPE starts in the document.
    pub offset: u64,
}

impl Dtd {
    /// Reads a DOCTYPE, and then the external DTD. A `Fault` is in the DOCTYPE, an `Error` in the DTD.
    pub fn of_doctype(
        text: &[u8],
        source: DtdSource,
        limits: Limits,
    ) -> Result<Result<Self, Fault>, Error> {
        let mut parser = DtdParser::new(source, text.len(), limits);
        match parser.doctype(text) {
            Ok(()) => parser.finish().map(Ok),
            Err(fault) => Ok(Err(fault)),
        }
    }

    /// Reads the external DTD alone. An error in it waits for the root: a DOCTYPE may yet mend it.
    pub fn without_doctype(source: DtdSource, limits: Limits) -> Self {
        DtdParser::new(source, 0, limits).finish().unwrap_or_else(|error| Self {
            error: Some(error),
            is_absent: false,
            allows_undeclared: true,
            ..Self::empty(limits)
        })
    }
}
