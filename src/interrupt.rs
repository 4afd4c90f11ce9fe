//! Stopping a job from another thread.

use tokio::sync::watch;

use crate::{Error, ErrorKind, Result};

/// Stops the jobs that were given it by [`Options::interrupt`](crate::Options::interrupt).
///
/// They fail with [`ErrorKind::Interrupted`], and leave their outputs as they were.
///
/// ```
/// use slicesort::{ErrorKind, Input, Interrupt, Options};
///
/// let interrupt = Interrupt::new();
/// let options = Options::new().interrupt(interrupt.clone());
/// interrupt.trigger();
/// let error = slicesort::check(Input::bytes("a.xml", "<r/>"), &options).unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Interrupted);
/// ```
#[derive(Debug, Clone, Default)]
pub struct Interrupt(watch::Sender<bool>);

impl Interrupt {
    /// An interrupt that has not been triggered.
    pub fn new() -> Self {
        Self::default()
    }

    /// Stops the jobs that run, and all later ones. It does not wait for them.
    pub fn trigger(&self) {
        self.0.send_replace(true);
    }

    pub(crate) fn check(&self) -> Result<()> {
        if *self.0.borrow() { Err(interrupted()) } else { Ok(()) }
    }

    /// Drops `work` once this is triggered. An error that the interruption caused counts as that.
    pub(crate) async fn guard<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let mut state = self.0.subscribe();
        tokio::select! {
            biased;
            _ = state.wait_for(|&is_triggered| is_triggered) => Err(interrupted()),
            outcome = work => self.check().and(outcome),
        }
    }
}

pub(crate) fn interrupted() -> Error {
    Error::new(ErrorKind::Interrupted, "interrupted")
}
