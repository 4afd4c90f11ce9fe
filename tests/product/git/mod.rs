//! The drivers for git.

mod markers;
mod properties;
mod repository;
mod structure;

use crate::support::{Folder, Outcome, outcome};

/// Runs the merge driver on the file `path`, and gives what it has left with its outcome.
fn drive(
    path: &str,
    versions: [&[u8]; 3],
    config: &[(&str, &str)],
    more: &[&str],
) -> (Vec<u8>, Outcome) {
    let folder = Folder::new();
    ["O", "A", "B"].into_iter().zip(versions).for_each(|(name, bytes)| folder.write(name, bytes));
    let mut command = folder.command(&[&["git", "merge", "O", "A", "B", path], more].concat());
    command.env("GIT_CONFIG_GLOBAL", "/dev/null").env("GIT_CONFIG_NOSYSTEM", "1");
    command.env("GIT_CONFIG_COUNT", config.len().to_string());
    for (number, (key, value)) in config.iter().enumerate() {
        command
            .env(format!("GIT_CONFIG_KEY_{number}"), key)
            .env(format!("GIT_CONFIG_VALUE_{number}"), value);
    }
    let outcome = outcome(&mut command, b"");
    assert_eq!(folder.names(), ["A", "B", "O"]);
    (folder.read("A"), outcome)
}

/// The result for the base, ours and theirs, which must have come with the exit code `code`.
#[track_caller]
fn result_of(path: &str, versions: [&str; 3], code: i32) -> String {
    let (result, outcome) = drive(path, versions.map(str::as_bytes), &[], &[]);
    let result = String::from_utf8(result).unwrap();
    assert_eq!(outcome.code, Some(code), "{result}\n{}", outcome.stderr);
    result
}

#[track_caller]
fn merged(versions: [&str; 3]) -> String {
    result_of("f.xml", versions, 0)
}

#[track_caller]
fn marked(versions: [&str; 3]) -> String {
    result_of("f.xml", versions, 1)
}

/// A root with each of `children` on a line.
fn list(children: &[&str]) -> String {
    format!(
        "<r>\n{}</r>\n",
        children.iter().map(|child| format!("  {child}\n")).collect::<String>()
    )
}

#[track_caller]
fn assert_merges(versions: [&[&str]; 3], expected: &[&str]) {
    assert_eq!(merged(versions.map(list).each_ref().map(String::as_str)), list(expected));
}

#[track_caller]
fn marked_lists(versions: [&[&str]; 3]) -> String {
    marked(versions.map(list).each_ref().map(String::as_str))
}
