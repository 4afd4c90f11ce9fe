//! Replacing files: `--in-place`, and an output that exists.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};

use crate::support::Folder;

const UNSORTED: &str = "<r><b/><a/></r>";
const SORTED: &str = "<r><a/><b/></r>";

fn mode(folder: &Folder, name: &str) -> u32 {
    folder.path(name).metadata().unwrap().mode() & 0o7777
}

#[test]
fn many_files_are_sorted_with_their_permissions_and_sorted_ones_are_untouched() {
    let folder = Folder::with(&[("a.xml", UNSORTED), ("b.xml", UNSORTED), ("done.xml", SORTED)]);
    fs::set_permissions(folder.path("a.xml"), Permissions::from_mode(0o751)).unwrap();
    fs::set_permissions(folder.path("b.xml"), Permissions::from_mode(0o440)).unwrap();
    let identity = || {
        folder
            .path("done.xml")
            .metadata()
            .map(|file| (file.ino(), file.modified().unwrap()))
            .unwrap()
    };
    let before = identity();

    assert_eq!(folder.run(&["sort", "--in-place", "a.xml", "done.xml", "b.xml"]).text(), "");
    assert_eq!([folder.text("a.xml"), folder.text("b.xml")], [SORTED; 2]);
    assert_eq!([mode(&folder, "a.xml"), mode(&folder, "b.xml")], [0o751, 0o440]);
    assert_eq!(identity(), before);
    assert_eq!(folder.names(), ["a.xml", "b.xml", "done.xml"]);
}

#[test]
fn a_bad_file_is_left_alone_and_does_not_stop_the_others() {
    let folder = Folder::with(&[("bad.xml", "<r><b/><a/>"), ("good.xml", UNSORTED)]);
    folder.run(&["sort", "--in-place", "bad.xml", "good.xml"]).assert_error("bad.xml:1:12");
    assert_eq!([folder.text("bad.xml"), folder.text("good.xml")], ["<r><b/><a/>", SORTED]);
    folder.run(&["sort", "--in-place", "-"]).assert_error("needs files");
    folder.run(&["sort", "--in-place", "/dev/null"]).assert_error("not a regular file");
}

#[test]
fn compression_is_kept_whatever_the_name() {
    let folder = Folder::with(&[("in.xml", UNSORTED)]);
    assert_eq!(
        folder
            .shell("gzip < in.xml > packed && \"$0\" sort --in-place packed && gzip -d < packed")
            .text(),
        SORTED
    );
}

#[test]
fn symbolic_links_survive() {
    let folder = Folder::with(&[("real.xml", UNSORTED)]);
    symlink("real.xml", folder.path("link.xml")).unwrap();
    symlink("new.xml", folder.path("dangling.xml")).unwrap();
    folder.run(&["sort", "link.xml", "-o", "dangling.xml"]).text();
    folder.run(&["sort", "--in-place", "link.xml"]).text();
    assert!(folder.path("link.xml").is_symlink() && folder.path("dangling.xml").is_symlink());
    assert_eq!([folder.text("real.xml"), folder.text("new.xml")], [SORTED; 2]);
}

#[test]
fn an_output_may_be_its_own_input_and_a_new_one_follows_the_umask() {
    let folder = Folder::with(&[("in.xml", UNSORTED)]);
    folder.shell("umask 027; \"$0\" sort in.xml -o in.xml && \"$0\" sort in.xml -o new.xml").text();
    assert_eq!(folder.text("in.xml"), SORTED);
    assert_eq!(mode(&folder, "new.xml"), 0o640);
}

#[test]
fn pipes_and_descriptors_are_written_to_not_replaced() {
    let folder = Folder::with(&[("in.xml", UNSORTED), ("log", "before ")]);
    assert_eq!(
        folder
            .shell(
                "mkfifo pipe; \"$0\" sort <(cat in.xml) -o pipe & cat pipe; wait $! && test -p pipe"
            )
            .text(),
        SORTED
    );
    assert_eq!(
        folder.shell("\"$0\" sort in.xml -o /dev/stdout >> log; cat log").text(),
        format!("before {SORTED}")
    );
    assert_eq!(folder.run(&["sort", "in.xml", "-o", "-"]).text(), SORTED);
}

#[test]
fn a_dtd_from_a_pipe_serves_every_file() {
    let xml = "<!DOCTYPE r SYSTEM 'r.dtd'><r><a>&z;</a><a>m</a></r>";
    let folder = Folder::with(&[("1.xml", xml), ("2.xml", xml)]);
    folder.shell(r#""$0" sort --in-place 1.xml 2.xml --dtd <(echo '<!ENTITY z "z">')"#).text();
    for name in ["1.xml", "2.xml"] {
        assert!(folder.text(name).ends_with("<a>m</a><a>&z;</a></r>"), "{name}");
    }
}
