//! Whether a user's names and values can stand in XML. The errors are messages.

use slicesort_common::quoted;
use slicesort_xml::{is_char, is_name};

/// Returns `name` if it is an XML name.
pub(super) fn check_name(name: &str) -> Result<&str, String> {
    if is_name(name) { Ok(name) } else { Err(format!("{} is not an XML name", quoted(name))) }
}

/// Returns the bytes of `text` if XML can hold all its characters.
pub(super) fn check_text(text: &str) -> Result<&[u8], String> {
    match text.chars().find(|c| !is_char(*c)) {
        Some(c) => {
            Err(format!("XML cannot hold the character U+{:04X} in {}", u32::from(c), quoted(text)))
        }
        None => Ok(text.as_bytes()),
    }
}
