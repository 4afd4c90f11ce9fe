//! Leaving nothing behind when the process is stopped.

use std::sync::{Mutex, MutexGuard, PoisonError};

use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

type Interrupt = Option<Box<dyn FnOnce() + Send>>;

fn interrupt() -> MutexGuard<'static, Interrupt> {
    static INTERRUPT: Mutex<Interrupt> = Mutex::new(None);
    INTERRUPT.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Does `work`, during which the first Ctrl-C calls `stop` instead of ending the process.
pub fn interruptible<T>(stop: impl FnOnce() + Send + 'static, work: impl FnOnce() -> T) -> T {
    *interrupt() = Some(Box::new(stop));
    let outcome = work();
    *interrupt() = None;
    outcome
}

/// Removes unfinished outputs when a signal stops the process, which then dies of that signal.
///
/// SIGXFSZ is caught and ignored, so that passing `ulimit -f` is a write error like a full disk.
pub fn clean_up_when_stopped() {
    let ignored = ignored_signals();
    let optional = [SIGHUP, SIGQUIT].into_iter().filter(|signal| ignored >> (signal - 1) & 1 == 0);
    let Ok(mut signals) = Signals::new(optional.chain([SIGINT, SIGTERM, SIGXFSZ])) else { return };
    let _ = std::thread::Builder::new().name("signals".to_owned()).spawn(move || {
        let is_handled = |signal| {
            signal == SIGXFSZ || signal == SIGINT && interrupt().take().map(|stop| stop()).is_some()
        };
        if let Some(signal) = signals.forever().find(|&signal| !is_handled(signal)) {
            // The job fails once its output is gone, and must not get to report that.
            let _silence = std::io::stderr().lock();
            crate::output::end_all_outputs();
            crate::cluster::cancel_all_jobs();
            let _ = emulate_default_handler(signal);
        }
    });
}

/// The signals that `nohup` or the like has turned off, a bit for each. All, if that is not known.
fn ignored_signals() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok()).unwrap_or(u64::MAX)
}
