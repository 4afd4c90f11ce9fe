//! The line merge, which is git's own.

use std::process::{Command, Stdio};
use std::{fs, io, mem};

use crate::draft::{Draft, Piece};
use crate::{BASE, OURS, THEIRS};

/// `git merge-file` exits with the number of conflicts, up to this, and with more after an error.
const MAX_CONFLICTS_IN_STATUS: i32 = 127;

/// Merges three texts by their lines.
pub(crate) fn merge(texts: [&[u8]; 3]) -> io::Result<Draft> {
    // Markers need a line of their own, so git would end a last line that has no end.
    let is_padded = texts.iter().any(|text| text.last().is_some_and(|last| *last != b'\n'));
    let folder = tempfile::tempdir()?;
    let paths = ["base", "ours", "theirs"].map(|name| folder.path().join(name));
    for (path, text) in paths.iter().zip(texts) {
        fs::write(path, [text, if is_padded { b"\n" } else { b"" }].concat())?;
    }
    let marker_size = texts.into_iter().map(longest_marker).fold(6, usize::max) + 1;
    let output = Command::new("git")
        .args(["merge-file", "--stdout", "--diff3", &format!("--marker-size={marker_size}")])
        .args(["-L", "ours", "-L", "base", "-L", "theirs"])
        .args([&paths[OURS], &paths[BASE], &paths[THEIRS]])
        .stdin(Stdio::null())
        .output()
        .map_err(|error| io::Error::new(error.kind(), format!("cannot run git: {error}")))?;
    if output.status.code().is_none_or(|code| code > MAX_CONFLICTS_IN_STATUS) {
        let cause = String::from_utf8_lossy(&output.stderr);
        return Err(io::Error::other(format!("git merge-file has failed: {}", cause.trim())));
    }
    let mut draft = read_markers(&output.stdout, marker_size);
    if is_padded {
        remove_last_line_feed(&mut draft);
    }
    Ok(draft)
}

/// The lines of `text`, each with its end.
pub(crate) fn lines_of(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split_inclusive(|byte| *byte == b'\n')
}

/// The length of the longest run of a marker's character that starts a line.
fn longest_marker(text: &[u8]) -> usize {
    lines_of(text).map(marker_length).max().unwrap_or(0)
}

fn marker_length(line: &[u8]) -> usize {
    line.iter().take_while(|byte| **byte == line[0] && b"<|=>".contains(byte)).count()
}

fn read_markers(merged: &[u8], marker_size: usize) -> Draft {
    let (mut draft, mut texts, mut version) = (Draft::default(), <[Vec<u8>; 3]>::default(), None);
    for line in lines_of(merged) {
        match ((marker_length(line) == marker_size).then(|| line[0]), version) {
            (Some(b'<'), _) => version = Some(OURS),
            (Some(b'|'), _) => version = Some(BASE),
            (Some(b'='), _) => version = Some(THEIRS),
            (Some(_), _) => {
                draft.push_dispute(mem::take(&mut texts), String::new());
                version = None;
            }
            (None, Some(version)) => texts[version].extend_from_slice(line),
            (None, None) => draft.push(line),
        }
    }
    draft
}

fn remove_last_line_feed(draft: &mut Draft) {
    match &mut draft.pieces[..] {
        [] => {}
        [.., Piece::Settled(last)] => drop(last.pop()),
        [before @ .., Piece::Disputed(last)] => {
            // A version that has no line in the conflict ends with the line before it.
            if let Some(Piece::Settled(before)) = before.last_mut() {
                before.pop();
                last.texts.iter_mut().for_each(|text| text.insert(0, b'\n'));
            }
            last.texts.iter_mut().for_each(|text| _ = text.pop());
        }
    }
}
