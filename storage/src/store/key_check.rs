//! Whether a stored element passes the tests of a step's keys.

use datafusion_common::Result;
use slicesort_operators::keys::KeyReader;
use slicesort_rules::PathStep;

use super::dom::DomElement;
use super::reader::StoreReader;

impl StoreReader<'_> {
    /// Whether `element` passes the tests of the keys of `step`, which `keys` reads.
    pub fn passes(
        &self,
        element: &DomElement,
        step: &PathStep,
        keys: &mut KeyReader,
    ) -> Result<bool> {
        keys.open(&element.tag(), 0).map_err(|error| self.key_fault(error))?;
        self.show(&element.children, keys)?;
        let (closed, mut bytes) =
            (keys.close(0).map_err(|error| self.key_fault(error))?, Vec::new());
        keys.keys.take_key(closed.key, &mut bytes);
        Ok(bytes == step.key_bytes)
    }
}
