//! Runs the tasks of a [spread job](slicesort_operators::spread), and plain SQL, on Ballista.
//!
//! A phase is one Ballista job: a `TaskExec` over a table that has a partition for each task.
//! Ballista places the tasks, runs those of a lost executor again, and carries their answers.

mod cancel;
mod client;
mod codec;
mod distribute;
mod executor;
mod link;
mod phases;
mod portable;
mod scheduler;
mod task;
mod task_context;

use std::error::Error;
use std::io;

pub use client::{SchedulerClient, cancel_all_jobs};
use datafusion::execution::SessionStateBuilder;
pub use distribute::{Distribute, restrict};
pub use executor::Executor;
pub use scheduler::Scheduler;
pub use task_context::TaskRunner;

/// The largest gRPC message. It is large because a phase's description lists the runs of all tasks
/// of the phase before.
const MAX_MESSAGE_BYTES: usize = 1 << 30;

/// The innermost cause, since the errors of gRPC around it say little.
fn cause(error: &(dyn Error + 'static)) -> io::Error {
    let chain = std::iter::successors(Some(error), |error| (*error).source());
    let innermost = chain.last().unwrap_or(error);
    let kind = innermost.downcast_ref().map_or(io::ErrorKind::Other, io::Error::kind);
    let status = innermost.downcast_ref::<tonic::Status>();
    io::Error::new(kind, status.map_or_else(|| innermost.to_string(), |one| one.message().into()))
}

/// `builder` with all functions that a client's query may call.
fn with_functions(builder: SessionStateBuilder) -> SessionStateBuilder {
    let mut builder = builder.with_default_features();
    builder.scalar_functions().get_or_insert_default().extend(
        slicesort_udfs::scalar_functions(None).into_iter().chain([slicesort_udfs::sort_nested()]),
    );
    builder
}
