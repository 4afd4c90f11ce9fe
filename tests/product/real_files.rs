//! Files from Debian's packages, against the program that `SLICESORT_REFERENCE` names. It takes a
//! file and `--by` rules, and prints the sorted bytes.

use std::process::Command;

use crate::support::{Folder, outcome, outside_material};

const FILES: [&str; 5] = [
    "/usr/share/mime/packages/freedesktop.org.xml",
    "/usr/share/khronos-api/gl.xml",
    "/usr/share/gir-1.0/GObject-2.0.gir",
    "/usr/share/unicode/cldr/common/main/ja.xml",
    "/usr/share/unicode/cldr/common/supplemental/supplementalData.xml",
];

const RULES: [&[&str]; 3] = [
    &[],
    &["--by", "name(), @name nocase, @type desc"],
    &[
        "--by",
        "parameter => keep",
        "--by",
        "comment => @xml:lang nulls first",
        "--by",
        "count(*) desc, size(), fields()",
    ],
];

#[test]
#[ignore = "needs SLICESORT_REFERENCE and four Debian packages"]
fn real_files_sort_as_the_reference_sorts_them() {
    let (reference, folder) = (outside_material("SLICESORT_REFERENCE"), Folder::new());
    for file in FILES {
        for rules in RULES {
            let expected = outcome(Command::new(&reference).arg(file).args(rules), b"").bytes();
            assert!(
                folder.run(&[&["sort", file], rules].concat()).bytes() == expected,
                "{file} {rules:?}"
            );
        }
        folder.run(&["shred", file, "-o", "slices"]).text();
        assert!(
            folder.run(&["stitch", "slices"]).bytes() == std::fs::read(file).unwrap(),
            "{file}"
        );
    }
}
