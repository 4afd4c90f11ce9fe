//! Getting our threads out of Python before the interpreter ends.
//!
//! A thread that asks for the GIL after that is unwound by force, which aborts the process. Other
//! libraries ask for it too, whenever one of their streams or buffers is read or released.

use std::process;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::watch;

use crate::wait::GRACE;

/// A process's id, and below it how many of its threads are busy. A fork starts with none.
static BUSY: AtomicU64 = AtomicU64::new(0);

/// Held by a thread that may call into Python.
pub struct Busy(());

impl Busy {
    pub fn new() -> Self {
        enter();
        Self(())
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        leave();
    }
}

pub fn enter() {
    let add = |state| Some(u64::from(process::id()) << 32 | u64::from(count(state) + 1));
    let _ = BUSY.fetch_update(Ordering::SeqCst, Ordering::SeqCst, add);
}

pub fn leave() {
    BUSY.fetch_sub(1, Ordering::SeqCst);
}

fn count(state: u64) -> u32 {
    if state >> 32 == u64::from(process::id()) { state as u32 } else { 0 }
}

/// Tells of the interpreter's exit. A forked process gets its own channel, since its parent's has
/// waiters on the stacks of threads that are gone.
fn exits() -> &'static watch::Sender<()> {
    static EXITS: Mutex<Option<(u32, &watch::Sender<()>)>> = Mutex::new(None);
    let mut exits = EXITS.lock();
    exits.take_if(|(owner, _)| *owner != process::id());
    exits.get_or_insert_with(|| (process::id(), Box::leak(Box::default()))).1
}

/// Ends when the interpreter does. What is started after that, by a later `atexit`, is left alone.
pub fn of_interpreter() -> impl Future<Output = ()> {
    let mut exits = exits().subscribe();
    async move { drop(exits.changed().await) }
}

/// Stops the tables that are half read, and waits for their threads. The GIL must be free.
pub fn wind_down() {
    exits().send_replace(());
    let started = Instant::now();
    while count(BUSY.load(Ordering::SeqCst)) > 0 && started.elapsed() < GRACE {
        thread::sleep(Duration::from_millis(1));
    }
}
