//! Where an operator's warnings go.

use std::fmt;
use std::sync::Arc;

/// Receives an operator's warnings: lines of text about what the user may not have meant.
///
/// The default passes them to the `log` crate.
#[derive(Clone)]
pub struct Warnings(Arc<dyn Fn(String) + Send + Sync>);

impl Warnings {
    /// Passes each warning to `listener`.
    pub fn new(listener: impl Fn(String) + Send + Sync + 'static) -> Self {
        Self(Arc::new(listener))
    }

    /// Gives each of `warnings` to the listener.
    #[doc(hidden)]
    pub fn give(&self, warnings: impl IntoIterator<Item = String>) {
        warnings.into_iter().for_each(&*self.0);
    }
}

impl Default for Warnings {
    fn default() -> Self {
        Self::new(|warning| log::warn!("{warning}"))
    }
}

impl fmt::Debug for Warnings {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Warnings")
    }
}
