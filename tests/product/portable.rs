//! The fallbacks that other systems than Linux take. Only a debug build can be told to take them.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::process::{Command, Stdio};

use crate::support::{Folder, Outcome, names_in, outcome};

fn portable(folder: &Folder, arguments: &[&str]) -> Command {
    let mut command = folder.command(arguments);
    command.env("SLICESORT_PORTABLE", "1");
    command
}

fn run(folder: &Folder, arguments: &[&str]) -> Outcome {
    outcome(&mut portable(folder, arguments), b"")
}

#[test]
fn a_file_is_replaced_whole_or_not_at_all() {
    let folder =
        Folder::with(&[("in.xml", "<r><b/><a/></r>"), ("bad.xml", "<r>"), ("out.xml", "old")]);
    fs::set_permissions(folder.path("out.xml"), fs::Permissions::from_mode(0o640)).unwrap();
    run(&folder, &["sort", "bad.xml", "-o", "out.xml"]).assert_error("bad.xml:1");
    assert_eq!(folder.text("out.xml"), "old");
    run(&folder, &["sort", "in.xml", "-o", "out.xml"]).bytes();
    assert_eq!(folder.text("out.xml"), "<r><a/><b/></r>");
    assert_eq!(fs::metadata(folder.path("out.xml")).unwrap().mode() & 0o777, 0o640);
    assert_eq!(folder.names(), ["bad.xml", "in.xml", "out.xml"]);
}

#[test]
fn a_signal_removes_the_hidden_folder_of_an_unfinished_file() {
    let folder = Folder::new();
    let mut sort = portable(&folder, &["sort", "-", "-o", "out.xml"]);
    let mut child = sort.stdin(Stdio::piped()).spawn().unwrap();
    let _open_input = child.stdin.take();
    while !folder.names().iter().any(|name| name.starts_with(".slicesort-")) {
        assert_eq!(child.try_wait().unwrap(), None);
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    folder.shell(&format!("kill -TERM {}", child.id())).bytes();
    child.wait().unwrap();
    assert_eq!(folder.names(), [""; 0]);
}

#[test]
fn a_folder_is_replaced_by_moves_into_it() {
    let folder = Folder::with(&[("deep.xml", "<r><a><b/></a></r>"), ("flat.xml", "<s/>")]);
    let inode = || fs::metadata(folder.path("slices")).unwrap().ino();
    run(&folder, &["shred", "deep.xml", "-o", "slices"]).bytes();
    let first = inode();
    run(&folder, &["shred", "flat.xml", "-o", "slices"]).bytes();
    assert_eq!(inode(), first);
    assert_eq!(run(&folder, &["stitch", "slices"]).text(), "<s/>");

    folder.run(&["shred", "flat.xml", "-o", "fresh"]).bytes();
    assert_eq!(names_in(&folder.path("slices")), names_in(&folder.path("fresh")));
    assert_eq!(folder.names(), ["deep.xml", "flat.xml", "fresh", "slices"]);
}
