//! The processor time of the steps that only one thread can do at a time.
//!
//! Such steps run beside each other, so the busiest one is what caps a phase on many cores.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rustix::time::{ClockId, clock_gettime};

thread_local! {
    /// This thread's processor time when it last ended a phase.
    static PHASE_END: Cell<Duration> = const { Cell::new(Duration::ZERO) };
}

/// The times of the current phase.
#[derive(Debug, Clone)]
pub struct ThreadTimes(Arc<Mutex<PhaseClocks>>);

#[derive(Debug)]
struct PhaseClocks {
    /// The process's time when the phase began.
    start: Duration,
    steps: Vec<(&'static str, Duration)>,
}

/// How much of a phase's work was serial.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct ProcessorTime {
    /// The time of all threads of the process.
    pub total: Duration,
    /// The time of the busiest step that only one thread can do at a time.
    pub serial: Duration,
    /// What that step is called.
    pub serial_step: &'static str,
}

impl ThreadTimes {
    pub(super) fn start() -> Self {
        let start = now(ClockId::ProcessCPUTime);
        Self(Arc::new(Mutex::new(PhaseClocks { start, steps: Vec::new() })))
    }

    /// Does `work`, and counts this thread's time for it under the serial `step`.
    pub fn serial<T>(&self, step: &'static str, work: impl FnOnce() -> T) -> T {
        let (start, result) = (now(ClockId::ThreadCPUTime), work());
        self.add(step, now(ClockId::ThreadCPUTime) - start);
        result
    }

    /// Ends a phase, on the thread that has passed its batches along.
    pub fn end_phase(&self) -> ProcessorTime {
        let (own, all) = (now(ClockId::ThreadCPUTime), now(ClockId::ProcessCPUTime));
        self.add("plans", own - PHASE_END.replace(own));
        let mut clocks = self.0.lock();
        let total = all - std::mem::replace(&mut clocks.start, all);
        let (serial_step, serial) =
            clocks.steps.drain(..).max_by_key(|step| step.1).unwrap_or_default();
        ProcessorTime { total, serial: serial.min(total), serial_step }
    }

    fn add(&self, step: &'static str, time: Duration) {
        let steps = &mut self.0.lock().steps;
        match steps.iter_mut().find(|(name, _)| *name == step) {
            Some((_, sum)) => *sum += time,
            None => steps.push((step, time)),
        }
    }
}

fn now(clock: ClockId) -> Duration {
    clock_gettime(clock).try_into().unwrap_or_default()
}
