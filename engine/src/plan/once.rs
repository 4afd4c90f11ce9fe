//! The input of a plan that can be executed only once.

use datafusion_common::{Result, exec_datafusion_err};
use parking_lot::Mutex;

/// Holds a plan's input until its one execution takes it.
#[derive(Debug)]
pub struct ReadOnce<T>(Mutex<Option<T>>);

impl<T> ReadOnce<T> {
    /// Holds `input`.
    pub fn new(input: T) -> Self {
        Self(Mutex::new(Some(input)))
    }

    /// Takes the input for the operator `name`. A second time is an error.
    pub fn take(&self, name: &str) -> Result<T> {
        self.0.lock().take().ok_or_else(|| exec_datafusion_err!("{name} has already run"))
    }
}
