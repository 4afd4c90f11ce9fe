//! `slicesort._native`: what the Python package beside it cannot do in Python.
//!
//! The package checks and normalises the arguments, so that all this sees is text, paths and
//! callables. Work runs on threads of its own. The calling thread [waits](wait) without the GIL,
//! and wakes to let Python handle signals and show progress.

mod documents;
mod errors;
mod exit;
mod fork;
mod jobs;
mod options;
mod tables;
mod wait;

use pyo3::prelude::*;

#[global_allocator]
static ALLOCATOR: slicesort::cli::Allocator = slicesort::cli::Allocator;

#[pymodule]
mod _native {
    use std::ffi::OsString;

    use datafusion_ffi::udf::FFI_ScalarUDF;
    use pyo3::exceptions::PyImportError;
    use pyo3::prelude::*;
    use pyo3::types::PyCapsule;

    #[pymodule_export]
    use crate::jobs::run;
    #[pymodule_export]
    use crate::tables::Query;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
    #[pymodule_export]
    const DATAFUSION_VERSION: &str = datafusion::DATAFUSION_VERSION;

    #[pymodule_init]
    fn refuse_to_abort(_: &Bound<'_, PyModule>) -> PyResult<()> {
        let advice = "in this build a panic would end Python; build with `--profile unwinding`";
        if cfg!(panic = "abort") { Err(PyImportError::new_err(advice)) } else { Ok(()) }
    }

    /// `sort_nested`, for another DataFusion session.
    #[pyfunction]
    fn sort_nested(py: Python<'_>) -> PyResult<Bound<'_, PyCapsule>> {
        PyCapsule::new_with_value(
            py,
            FFI_ScalarUDF::from(slicesort::sql::sort_nested()),
            c"datafusion_scalar_udf",
        )
    }

    /// Runs the command line, and gives its exit status.
    #[pyfunction]
    fn main(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
        py.detach(|| slicesort::cli::main(arguments))
    }

    /// Makes the threads of half-read streams safe to leave behind.
    #[pyfunction]
    fn before_fork(py: Python<'_>) {
        py.detach(crate::fork::before);
    }

    /// Lets them go on.
    #[pyfunction]
    fn after_fork(is_child: bool) {
        crate::fork::after(is_child);
    }

    /// Stops what is still alive when the interpreter ends, and removes its unfinished outputs.
    #[pyfunction]
    fn clean_up(py: Python<'_>) {
        py.detach(crate::exit::wind_down);
        slicesort::discard_unfinished_outputs();
    }
}
