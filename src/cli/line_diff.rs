//! The changed lines of a file, as a unified diff.

use std::io::{self, IsTerminal};

use similar::{Algorithm, TextDiff};
use slicesort_common::{is_unprintable, printable};
use slicesort_threeway::{ReadOptions, Version};

/// The diff between two versions of a file. XML is shown in UTF-8, whatever its encoding.
pub fn unified_diff(versions: [Version; 2], reading: &ReadOptions) -> Vec<u8> {
    let [old_name, new_name] = versions.each_ref().map(|version| printable(&version.name));
    let texts = versions.map(|version| version.clone().text(reading).unwrap_or(version.bytes));
    if texts.iter().any(|text| text.contains(&0)) {
        return format!("Binary files {old_name} and {new_name} differ\n").into();
    }
    let [old, new] = texts.each_ref().map(|text| String::from_utf8_lossy(text));
    let changes = TextDiff::configure().algorithm(Algorithm::Patience).diff_lines(&*old, &*new);
    let mut diff = changes.unified_diff().header(&old_name, &new_name).to_string();
    if io::stdout().is_terminal() {
        diff = diff.replace(|c| is_unprintable(c) && !"\t\r\n".contains(c), "\u{fffd}");
    }
    diff.into()
}
