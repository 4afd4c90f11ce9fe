//! From the library's errors, and from panics, to the package's exceptions.

use std::any::Any;
use std::fmt;
use std::panic::{self, AssertUnwindSafe};

use pyo3::prelude::*;
use slicesort::Location;

/// Why something failed, in a form that needs no GIL.
#[derive(Debug, Clone)]
pub struct NativeError {
    /// The name of the `ErrorKind`, which the package maps to a class.
    kind: String,
    message: String,
    location: Option<Location>,
}

impl NativeError {
    pub fn usage(message: String) -> Self {
        Self { kind: "Usage".to_owned(), message, location: None }
    }

    pub fn internal(cause: impl fmt::Display) -> Self {
        let message = format!("a fault in slicesort: {cause}");
        Self { kind: "Internal".to_owned(), message, location: None }
    }

    /// The error of a query. One that came from a table that the query reads keeps its kind.
    pub fn of_query(error: datafusion::error::DataFusionError) -> Self {
        let own = match error.find_root() {
            datafusion::error::DataFusionError::External(inner) => inner.downcast_ref().cloned(),
            _ => None,
        };
        own.unwrap_or_else(|| slicesort::Error::of_query(error).into())
    }

    fn of_panic(payload: Box<dyn Any + Send>) -> Self {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        Self::internal(text.or(payload.downcast_ref().copied()).unwrap_or("a panic"))
    }
}

/// Does `work`, whose panic becomes a fault like any other.
pub fn without_panic<T>(work: impl FnOnce() -> Result<T, NativeError>) -> Result<T, NativeError> {
    panic::catch_unwind(AssertUnwindSafe(work)).map_err(NativeError::of_panic)?
}

/// Becomes a dictionary of the fields of `slicesort.Location`.
#[derive(IntoPyObject)]
pub struct LocationFields {
    file: String,
    line: u64,
    column: Option<u64>,
}

impl From<Location> for LocationFields {
    fn from(Location { file, line, column, .. }: Location) -> Self {
        Self { file, line, column }
    }
}

impl From<slicesort::Error> for NativeError {
    fn from(error: slicesort::Error) -> Self {
        let (kind, location) = (format!("{:?}", error.kind()), error.location().cloned());
        Self { kind, message: error.to_string(), location }
    }
}

impl From<NativeError> for PyErr {
    fn from(NativeError { kind, message, location }: NativeError) -> Self {
        Python::attach(|py| {
            let arguments = (kind, message, location.map(LocationFields::from));
            let module = py.import("slicesort._errors");
            let exception = module.and_then(|module| module.call_method1("of_kind", arguments));
            exception.map_or_else(|error| error, Self::from_value)
        })
    }
}

impl fmt::Display for NativeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for NativeError {}
