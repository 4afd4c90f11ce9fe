//! The outputs that are under way. Each is either committed or discarded, never some of both.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::{io, mem, process};

/// What takes an output back. It is locked during a commit, and gone once it has run.
struct Discard {
    action: Mutex<Option<Box<dyn FnOnce() + Send>>>,
    /// A forked process must leave its parent's outputs alone.
    owner: u32,
}

static ALL: Mutex<Vec<Weak<Discard>>> = Mutex::new(Vec::new());

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Removes what running jobs have written so far, for a program that is about to be stopped.
///
/// Those jobs fail if they go on. Their destinations stay as they were, except that a commit which
/// has begun is waited for.
pub fn discard_unfinished_outputs() {
    drop(discard_all());
}

/// Discards all unfinished outputs, and makes any thread that begins another wait for good.
pub(crate) fn end_all_outputs() {
    mem::forget(discard_all());
}

fn discard_all() -> MutexGuard<'static, Vec<Weak<Discard>>> {
    let mut all = lock(&ALL);
    // The latest first, since it may lie within an earlier one.
    all.drain(..).rev().filter_map(|output| output.upgrade()).for_each(|output| output.run());
    all
}

impl Discard {
    fn run(&self) {
        if self.owner == process::id() {
            let mut action = lock(&self.action);
            action.take().into_iter().for_each(|discard| discard());
        }
    }
}

/// Something that is taken back when it is dropped, or when the program is stopped.
pub(crate) struct Unfinished(Arc<Discard>);

impl Unfinished {
    /// Registers `discard` for something that does not exist yet.
    pub fn new(discard: impl FnOnce() + Send + 'static) -> Self {
        Self::register(&mut lock(&ALL), discard)
    }

    /// Calls `create`, which makes a thing and gives what discards it, and registers that. No
    /// signal comes in between.
    pub fn create<T, D: FnOnce() + Send + 'static>(
        create: impl FnOnce() -> io::Result<(T, D)>,
    ) -> io::Result<(T, Self)> {
        let mut all = lock(&ALL);
        create().map(|(thing, discard)| (thing, Self::register(&mut all, discard)))
    }

    fn register(all: &mut Vec<Weak<Discard>>, discard: impl FnOnce() + Send + 'static) -> Self {
        if all.len() == all.capacity() {
            all.retain(|output| output.strong_count() > 0);
        }
        let output =
            Arc::new(Discard { action: Mutex::new(Some(Box::new(discard))), owner: process::id() });
        all.push(Arc::downgrade(&output));
        Self(output)
    }

    /// Runs `steps` unless the output has been discarded, which it cannot be meanwhile. They must
    /// not begin another output.
    pub fn undisturbed<T>(&self, steps: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
        match &*lock(&self.0.action) {
            Some(_) => steps(),
            None => Err(io::Error::other("the program is being stopped")),
        }
    }
}

impl Drop for Unfinished {
    fn drop(&mut self) {
        self.0.run();
    }
}
