//! What every layer of slicesort needs, whatever the input's format: text for messages, a fault
//! with its place, and numbers packed into bytes.

mod buffers;
mod error;
mod names;
pub mod packing;
mod panics;
mod position;
mod shown;

pub use buffers::{truncate_and_release, whole_chars};
pub use error::InputError;
pub use names::{is_name, is_name_char, is_name_start};
pub use panics::{catch_decoder_panic, decoder_panic_message};
pub use position::{Position, count_line_breaks};
pub use shown::{human_size, is_unprintable, json_string, printable, push_json_string, quoted};
