//! A read that the system refuses is reported as that, and never as damage to a good file.
//!
//! One of these needs `strace`.

use crate::support::{Folder, Outcome, names_in};

/// Each command that reads a stored format, with the folder of its Parquet files.
const READERS: [(&str, &str); 4] = [
    ("stitch slices", "slices"),
    ("archive get archive 1", "archive/nodes-000001"),
    ("store get db", "db/data-000001"),
    ("patch in.xml changes.parquet", ""),
];

fn stored_formats() -> Folder {
    let folder = Folder::with(&[("in.xml", "<r><a>1</a></r>"), ("new.xml", "<r><a>2</a></r>")]);
    let script = r#""$0" diff in.xml new.xml -o changes.parquet
        "$0" shred in.xml -o slices && "$0" archive add archive in.xml && "$0" store load db in.xml"#;
    folder.shell(script).bytes();
    folder
}

/// Tells whether the run has failed, which it may only for the true `cause`.
#[track_caller]
fn has_failed(outcome: &Outcome, cause: &str) -> bool {
    let is_true = outcome.code == Some(0) || outcome.stderr.contains(cause);
    assert!(is_true && !outcome.stderr.contains("damaged"), "{outcome:?}");
    outcome.code != Some(0)
}

#[test]
fn too_few_descriptors() {
    let folder = stored_formats();
    for (command, _) in READERS {
        let fails = |limit: &u32| {
            let outcome = folder.shell(&format!(r#"ulimit -n {limit}; exec "$0" {command}"#));
            has_failed(&outcome, "Too many open files")
        };
        assert!((6..30).take_while(fails).count() < 24, "{command}");
    }
}

#[test]
#[ignore = "needs strace"]
fn a_disk_that_fails_at_any_read() {
    let folder = stored_formats();
    for (command, data) in READERS.into_iter().filter(|(_, data)| !data.is_empty()) {
        let files =
            names_in(&folder.path(data)).into_iter().filter(|name| name.ends_with(".parquet"));
        let files: String = files.map(|name| format!(r#" -P "$PWD/{data}/{name}""#)).collect();
        for call in ["read", "pread64"] {
            let fails = |number: &u32| {
                let strace = format!(
                    "strace -f -o /dev/null{files} -e inject={call}:error=EIO:when={number}"
                );
                let outcome = folder.shell(&format!(r#"{strace} "$0" {command} --threads 1"#));
                has_failed(&outcome, "Input/output error")
            };
            let failures = (1..).take_while(fails).count();
            assert!(call == "read" || failures > 1, "{command}");
        }
    }
}
