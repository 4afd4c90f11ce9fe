//! Paths, bytes and Python's files as the library's inputs and outputs.

use std::io::{self, Cursor, Read, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyBytes;
use slicesort::sql::Session;
use slicesort::{Input, Output};

use crate::exit::Busy;

/// How much one call of a file object's `read` asks for. Each takes the GIL, for which a busy
/// Python thread makes it wait 5 ms.
const READ_BYTES: usize = 1 << 20;

/// A document to read: a name and bytes, a name and a `read` method, or a path.
#[derive(FromPyObject)]
pub enum PyInput {
    Bytes(String, PyBackedBytes),
    Read(String, Py<PyAny>),
    Path(PathBuf),
}

/// Where to write: a path, or a `write` method.
#[derive(FromPyObject)]
pub enum PyOutput {
    Path(PathBuf),
    Write(Py<PyAny>),
}

impl PyInput {
    pub fn into_input(self) -> Input {
        match self {
            Self::Path(path) => Input::file(path),
            Self::Bytes(name, bytes) => Input::reader(name, Cursor::new(bytes)),
            Self::Read(name, read) => {
                Input::reader(name, PyReader::new(read.into(), Arc::default()))
            }
        }
    }

    /// Lets the SQL of `session` read the document by its name. A path needs nothing.
    pub fn add_to(self, session: &Session) {
        match self {
            Self::Path(_) => {}
            Self::Bytes(name, bytes) => {
                let bytes = SharedBytes(Arc::new(bytes));
                session.add_document(name.clone(), false, move || {
                    Input::reader(&name, Cursor::new(bytes.clone()))
                });
            }
            Self::Read(name, read) => {
                let (read, is_taken) = (Arc::new(read), Arc::default());
                session.add_document(name.clone(), true, move || {
                    Input::reader(&name, PyReader::new(Arc::clone(&read), Arc::clone(&is_taken)))
                });
            }
        }
    }
}

impl PyOutput {
    pub fn into_output(self) -> Output<'static> {
        match self {
            Self::Path(path) => Output::file(path),
            Self::Write(write) => Output::writer(PyWriter(write)),
        }
    }
}

#[derive(Clone)]
struct SharedBytes(Arc<PyBackedBytes>);

impl AsRef<[u8]> for SharedBytes {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

/// Calls a `read(size)` that gives `bytes`.
struct PyReader {
    read: Arc<Py<PyAny>>,
    /// Shared by all readers of one file, of which only the first gets anything.
    is_taken: Arc<AtomicBool>,
    piece: Option<Cursor<Vec<u8>>>,
}

impl PyReader {
    fn new(read: Arc<Py<PyAny>>, is_taken: Arc<AtomicBool>) -> Self {
        Self { read, is_taken, piece: None }
    }
}

impl Read for PyReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.piece.is_none() && self.is_taken.swap(true, Ordering::Relaxed) {
            return Err(io::Error::other(
                "a file object can be read only once; collect() the table, or give a path or bytes",
            ));
        }
        let piece = self.piece.get_or_insert_default();
        if piece.position() == piece.get_ref().len() as u64 {
            piece.set_position(0);
            piece.get_mut().clear();
            call(|py| {
                let bytes = self.read.bind(py).call1((READ_BYTES,))?;
                piece.get_mut().extend_from_slice(bytes.cast::<PyBytes>()?.as_bytes());
                Ok(())
            })?;
        }
        piece.read(buffer)
    }
}

/// Calls a `write(bytes)` that takes them all.
struct PyWriter(Py<PyAny>);

impl Write for PyWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        call(|py| self.0.call1(py, (PyBytes::new(py, bytes),)).map(|_| bytes.len()))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Runs Python from a thread of ours. The package keeps the exception, so its text is enough here.
pub fn call<T>(work: impl FnOnce(Python<'_>) -> PyResult<T>) -> io::Result<T> {
    let _busy = Busy::new();
    let outcome = Python::try_attach(|py| work(py).map_err(|exception| exception.to_string()));
    outcome.unwrap_or_else(|| Err("Python is shutting down".to_owned())).map_err(io::Error::other)
}
