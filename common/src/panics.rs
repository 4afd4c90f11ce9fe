//! Panics that mean damaged input, since a library's decoder has no other way to tell of it.

use std::cell::RefCell;
use std::panic::{self, AssertUnwindSafe};

thread_local! {
    static MEANING: RefCell<Option<String>> = const { RefCell::new(None) };
}

/// Runs `decode`, and gives `None` if it panics.
///
/// Where a panic ends the process, as in the command, `message` is the error that the user gets.
pub fn catch_decoder_panic<T>(message: String, decode: impl FnOnce() -> T) -> Option<T> {
    let outer = MEANING.replace(Some(message));
    let outcome = panic::catch_unwind(AssertUnwindSafe(decode));
    MEANING.set(outer);
    outcome.ok()
}

/// For a panic hook: the message of the [`catch_decoder_panic`] that this thread is inside.
pub fn decoder_panic_message() -> Option<String> {
    MEANING.try_with(|message| message.borrow().clone()).ok()?
}
