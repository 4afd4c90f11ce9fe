//! Keeping a fork safe while a stream is half read.
//!
//! Ballista makes Tokio wait through `parking_lot`, which links every waiting thread into one table
//! of the process. A forked process has the links without the threads, and crashes on them once it
//! reuses their stacks. So for the moment of a fork, the idle threads of each query wait at a gate of
//! the standard library instead.

use std::process;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak, mpsc};
use std::time::Duration;

use tokio::runtime::{Builder, Handle, Runtime};

use crate::exit;

/// How long a thread may take to come to the gate. One that is busy is in no table.
const ARRIVAL: Duration = Duration::from_millis(250);

static GATE: Mutex<Gate> = Mutex::new(Gate { runtimes: Vec::new(), held: Vec::new() });

struct Gate {
    runtimes: Vec<Weak<QueryThreads>>,
    /// Dropping one lets a thread go on.
    held: Vec<mpsc::Sender<()>>,
}

/// The threads of one query, which are known at a fork for as long as this is held.
pub struct QueryThreads {
    process: u32,
    runtime: Handle,
    /// How many there are, workers and those for blocking calls together.
    count: Arc<AtomicUsize>,
}

fn gate() -> MutexGuard<'static, Gate> {
    GATE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Builds the runtime of a query.
pub fn build_runtime(mut builder: Builder) -> std::io::Result<(Runtime, Arc<QueryThreads>)> {
    let count = Arc::<AtomicUsize>::default();
    let (started, stopped) = (Arc::clone(&count), Arc::clone(&count));
    builder.on_thread_start(move || {
        started.fetch_add(1, Ordering::SeqCst);
        exit::enter();
    });
    builder.on_thread_stop(move || {
        stopped.fetch_sub(1, Ordering::SeqCst);
        exit::leave();
    });
    let runtime = builder.build()?;
    let threads =
        Arc::new(QueryThreads { process: process::id(), runtime: runtime.handle().clone(), count });
    let runtimes = &mut gate().runtimes;
    runtimes.retain(|known| known.strong_count() > 0);
    runtimes.push(Arc::downgrade(&threads));
    Ok((runtime, threads))
}

/// Brings the idle threads of all queries to the gate.
pub fn before() {
    let mut gate = gate();
    let runtimes: Vec<_> = gate
        .runtimes
        .iter()
        .filter_map(Weak::upgrade)
        .filter(|it| it.process == process::id())
        .collect();
    for threads in runtimes {
        let workers = threads.runtime.metrics().num_workers();
        for number in 0..threads.count.load(Ordering::SeqCst).max(workers) {
            let ((arrive, arrival), (hold, held)) = (mpsc::channel(), mpsc::channel());
            let wait = move || arrive.send(()).ok().and_then(move |()| held.recv().ok());
            if number < workers {
                threads.runtime.spawn(async move { wait() })
            } else {
                threads.runtime.spawn_blocking(wait)
            };
            gate.held.push(hold);
            arrival.recv_timeout(ARRIVAL).ok();
        }
    }
}

/// Opens the gate. A forked process has nobody there to wake.
pub fn after(is_child: bool) {
    let held = std::mem::take(&mut gate().held);
    if is_child {
        std::mem::forget(held);
    }
}
