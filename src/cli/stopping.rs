//! Leaving nothing behind when a signal or a panic ends the process.

use std::sync::mpsc;
use std::time::Duration;
use std::{panic, process, thread};

use parking_lot::Mutex;
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;
use slicesort_common::{decoder_panic_message, printable};

use super::console::say;
use super::status::ExitStatus;

/// How long a panic waits for the outputs to be taken back. Its own thread may hold their lock.
const CLEAN_UP_PATIENCE: Duration = Duration::from_secs(10);

/// What the next Ctrl-C does in place of ending the process.
static ON_INTERRUPT: Mutex<Option<Box<dyn FnOnce() + Send>>> = Mutex::new(None);

/// Does `work`, during which the first Ctrl-C calls `stop` instead of ending the process.
pub fn interruptible<T>(stop: impl FnOnce() + Send + 'static, work: impl FnOnce() -> T) -> T {
    *ON_INTERRUPT.lock() = Some(Box::new(stop));
    let outcome = work();
    *ON_INTERRUPT.lock() = None;
    outcome
}

/// Removes unfinished outputs when a signal stops the process, which then dies of that signal.
///
/// SIGXFSZ is caught and ignored, so that passing `ulimit -f` is a write error like a full disk.
pub fn clean_up_at_signal() {
    // `nohup` must go on protecting the process.
    let is_heeded = |&signal: &i32| slicesort_platform::is_signal_ignored(signal) == Some(false);
    let optional = [SIGHUP, SIGQUIT].into_iter().filter(is_heeded);
    let Ok(mut signals) = Signals::new(optional.chain([SIGINT, SIGTERM, SIGXFSZ])) else { return };
    let _ = thread::Builder::new().name("signals".to_owned()).spawn(move || {
        let is_handled = |signal| {
            signal == SIGXFSZ
                || signal == SIGINT && ON_INTERRUPT.lock().take().map(|stop| stop()).is_some()
        };
        if let Some(signal) = signals.forever().find(|&signal| !is_handled(signal)) {
            // The job fails once its output is gone, and must not get to report that.
            let _silence = std::io::stderr().lock();
            clean_up();
            let _ = emulate_default_handler(signal);
        }
    });
}

/// Makes a panic on any thread end the process as an error does, with no need to unwind.
pub fn clean_up_at_panic() {
    let describe = panic::take_hook();
    panic::set_hook(Box::new(move |fault| {
        // Other threads fail once their outputs are gone, and must not get to report that.
        let _silence = std::io::stderr().lock();
        let message = decoder_panic_message().unwrap_or_else(|| {
            describe(fault);
            "a fault in slicesort has ended the job".to_owned()
        });
        say(format_args!("slicesort: error: {}", printable(&message)));
        let (cleaning, cleaned) = mpsc::channel::<()>();
        let _ = thread::Builder::new().spawn(move || {
            clean_up();
            drop(cleaning);
        });
        let _ = cleaned.recv_timeout(CLEAN_UP_PATIENCE);
        process::exit(ExitStatus::Failed as i32);
    }));
}

fn clean_up() {
    crate::unfinished::end_all_outputs();
    crate::cluster::cancel_all_jobs();
}
