//! What stands in for Ballista in a build without it.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use datafusion::execution::SessionStateBuilder;
use slicesort_operators::distributed::Runner;

use crate::{Error, Options, Result};

pub(super) enum Ballista {}

impl Ballista {
    pub fn runner(&self) -> Arc<dyn Runner> {
        match *self {}
    }

    pub fn attach(&self, _: SessionStateBuilder) -> SessionStateBuilder {
        match *self {}
    }
}

pub(super) fn connect(_: &str, _: Arc<dyn Fn() -> bool + Send + Sync>) -> Result<Ballista> {
    Err(absent())
}

pub(crate) fn serve_scheduler(_: &str, _: Duration, _: impl FnOnce(SocketAddr)) -> Result<()> {
    Err(absent())
}

pub(crate) fn serve_executor(
    _: &str,
    _: &str,
    _: &Options,
    _: impl FnOnce(SocketAddr),
) -> Result<()> {
    Err(absent())
}

pub(crate) fn cancel_all_jobs() {}

fn absent() -> Error {
    Error::usage(
        "this build of slicesort cannot use a cluster; in its source folder, run `cargo install --locked --path . --features cluster --profile unwinding`",
    )
}
