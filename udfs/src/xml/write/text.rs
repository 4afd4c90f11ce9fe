//! Names and values, checked and escaped. The errors are messages.

use slicesort_common::quoted;
use slicesort_xml::{is_char, is_name, push_escaped};

pub(super) fn check_name(name: &str) -> Result<&str, String> {
    if is_name(name) { Ok(name) } else { Err(format!("{} is not an XML name", quoted(name))) }
}

pub(super) fn push_text(text: &str, xml: &mut Vec<u8>) -> Result<(), String> {
    check_characters(text).map(|()| push_escaped(text.as_bytes(), false, xml))
}

pub(super) fn push_attribute(name: &str, value: &str, xml: &mut Vec<u8>) -> Result<(), String> {
    check_characters(value)?;
    push_all(&[" ", name, "=\""], xml);
    push_escaped(value.as_bytes(), true, xml);
    xml.push(b'"');
    Ok(())
}

/// Appends markup as it is.
pub(super) fn push_all(parts: &[&str], xml: &mut Vec<u8>) {
    parts.iter().for_each(|part| xml.extend_from_slice(part.as_bytes()));
}

/// Indentation stops growing, or a deep document would be mostly spaces.
pub(super) fn push_line(level: usize, xml: &mut Vec<u8>) {
    const MAX_LEVEL: usize = 32;
    xml.push(b'\n');
    xml.resize(xml.len() + 2 * level.min(MAX_LEVEL), b' ');
}

fn check_characters(text: &str) -> Result<(), String> {
    match text.chars().find(|c| !is_char(*c)) {
        Some(c) => {
            Err(format!("XML cannot hold the character U+{:04X} in {}", u32::from(c), quoted(text)))
        }
        None => Ok(()),
    }
}
