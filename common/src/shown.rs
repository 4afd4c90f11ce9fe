//! Users' text in messages and reports, where it must not act on a terminal.

/// Whether `c` would act on a terminal: a control character, or a bidirectional override.
pub fn is_unprintable(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{feff}')
}

/// Escapes control characters and bidirectional overrides.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if is_unprintable(c) {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown
}

/// A user's text for a message: in backticks, printable and at most a line long.
pub fn quoted(text: impl AsRef<[u8]>) -> String {
    const MAX_CHARS: usize = 60;
    let text = text.as_ref();
    let start = String::from_utf8_lossy(&text[..text.len().min(4 * MAX_CHARS + 4)]);
    match start.char_indices().nth(MAX_CHARS) {
        Some((end, _)) => format!("`{}...`", printable(&start[..end])),
        None => format!("`{}`", printable(&start)),
    }
}

/// Appends `text` as a JSON string. It escapes more than JSON must: all that [`printable`] does,
/// and line separators.
pub fn push_json_string(text: &[u8], out: &mut Vec<u8>) {
    out.push(b'"');
    if text.iter().fold(true, |is_plain, byte| {
        is_plain & (b' '..=b'~').contains(byte) & !b"\"\\".contains(byte)
    }) {
        out.extend_from_slice(text);
    } else {
        for c in String::from_utf8_lossy(text).chars() {
            match c {
                '"' | '\\' => out.extend([b'\\', c as u8]),
                '\n' => out.extend_from_slice(b"\\n"),
                '\t' => out.extend_from_slice(b"\\t"),
                _ if is_unprintable(c) || matches!(c, '\u{2028}' | '\u{2029}') => {
                    out.extend_from_slice(format!("\\u{:04x}", u32::from(c)).as_bytes())
                }
                _ => out.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes()),
            }
        }
    }
    out.push(b'"');
}

/// `text` as a JSON string, escaped as [`push_json_string`] does.
pub fn json_string(text: &str) -> String {
    let mut json = Vec::with_capacity(text.len() + 2);
    push_json_string(text.as_bytes(), &mut json);
    String::from_utf8_lossy(&json).into_owned()
}

/// A size for people to read, such as `1.5 MiB`.
pub fn human_size(bytes: u64) -> String {
    let units = [("GiB", 1u64 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10)];
    match units.into_iter().find(|(_, size)| bytes >= *size) {
        Some((unit, size)) if bytes.is_multiple_of(size) => format!("{} {unit}", bytes / size),
        Some((unit, size)) => format!("{:.1} {unit}", bytes as f64 / size as f64),
        None => format!("{bytes} B"),
    }
}
