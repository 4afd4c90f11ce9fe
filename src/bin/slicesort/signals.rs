//! Leaving nothing behind when the process is stopped.

use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

/// Removes unfinished outputs on Ctrl-C or SIGTERM, and then dies of that signal, as shells expect.
///
/// SIGXFSZ is caught and ignored, so that passing `ulimit -f` is a write error like a full disk.
pub fn clean_up_when_stopped() {
    let Ok(mut signals) = Signals::new([SIGINT, SIGTERM, SIGXFSZ]) else { return };
    let _ = std::thread::Builder::new().name("signals".to_owned()).spawn(move || {
        if let Some(signal) = signals.forever().find(|&signal| signal != SIGXFSZ) {
            // The job fails once its output is gone, and must not get to report that.
            let _silence = std::io::stderr().lock();
            slicesort::discard_unfinished_outputs();
            let _ = emulate_default_handler(signal);
        }
    });
}
