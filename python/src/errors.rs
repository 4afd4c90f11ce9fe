//! From the library's errors, and from panics, to the package's exceptions.

use std::any::Any;
use std::fmt;
use std::panic::{self, AssertUnwindSafe};

use pyo3::prelude::*;
use slicesort::Location;

/// Why something failed, in a form that needs no GIL.
#[derive(Debug, Clone)]
pub struct Fault {
    /// As `ErrorKind` spells it, which the package maps to a class.
    kind: String,
    message: String,
    location: Option<Location>,
}

impl Fault {
    pub fn usage(message: String) -> Self {
        Self { kind: "Usage".to_owned(), message, location: None }
    }

    pub fn internal(cause: impl fmt::Display) -> Self {
        let message = format!("a fault in slicesort: {cause}");
        Self { kind: "Internal".to_owned(), message, location: None }
    }

    /// Keeps the kind of a fault that has come up through a plan, from a table that the plan reads.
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
pub fn without_panic<T>(work: impl FnOnce() -> Result<T, Fault>) -> Result<T, Fault> {
    panic::catch_unwind(AssertUnwindSafe(work)).map_err(Fault::of_panic)?
}

pub fn place_of(location: Option<Location>) -> Option<(String, u64, Option<u64>)> {
    location.map(|Location { file, line, column, .. }| (file, line, column))
}

impl From<slicesort::Error> for Fault {
    fn from(error: slicesort::Error) -> Self {
        let (kind, location) = (format!("{:?}", error.kind()), error.location().cloned());
        Self { kind, message: error.to_string(), location }
    }
}

impl From<Fault> for PyErr {
    fn from(Fault { kind, message, location }: Fault) -> Self {
        Python::attach(|py| {
            let arguments = (kind, message, place_of(location));
            let module = py.import("slicesort._errors");
            let exception = module.and_then(|module| module.call_method1("of_kind", arguments));
            exception.map_or_else(|error| error, Self::from_value)
        })
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Fault {}
