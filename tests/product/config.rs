//! `slicesort.toml`, and sorting the files that it names.

use crate::support::Folder;

const CONFIG: &str = r#"
[[files]]
glob = ["data/**/*.xml", "!raw/"]
rules = "e => @k number"

[[files]]
glob = "*.plist"
preset = "plist"
rules = ["array/string => ."]
"#;
const UNSORTED: &str = "<r>\n<e k='10'/>\n<e k='9'/>\n</r>\n";
const SORTED: &str = "<r>\n<e k='9'/>\n<e k='10'/>\n</r>\n";

fn project() -> Folder {
    Folder::with(&[
        ("slicesort.toml", CONFIG),
        (".git/HEAD", ""),
        (".gitignore", "built/\n"),
        ("data/a.xml", UNSORTED),
        ("data/deep/b.xml", UNSORTED),
        ("data/good.xml", SORTED),
        ("data/raw/c.xml", UNSORTED),
        ("data/built/d.xml", UNSORTED),
        ("layout.xml", "<r><z/><a/></r>"),
        (
            "app/Info.plist",
            "<dict><key>b</key><array><string>y</string><string>x</string></array><key>a</key><true/></dict>",
        ),
    ])
}

#[test]
fn a_folder_stands_for_the_files_that_are_named() {
    let folder = project();
    let check = folder.run(&["sort", "--check", "."]);
    let listed: Vec<_> =
        check.stderr.lines().map(|line| line.split(':').nth(1).unwrap().trim()).collect();
    assert_eq!(
        (check.code, listed),
        (Some(1), vec!["app/Info.plist", "data/a.xml", "data/deep/b.xml"])
    );

    folder.shell("cd data && \"$0\" sort --in-place deep").text();
    assert_eq!([folder.text("data/deep/b.xml"), folder.text("data/a.xml")], [SORTED, UNSORTED]);
    folder.run(&["sort", "--in-place", "."]).text();
    assert_eq!(folder.run(&["sort", "--check", "."]).text(), "");
    assert_eq!(
        ["app/Info.plist", "data/raw/c.xml", "data/built/d.xml", "layout.xml"]
            .map(|name| folder.text(name)),
        [
            "<dict><key>a</key><true/><key>b</key><array><string>x</string><string>y</string></array></dict>",
            UNSORTED,
            UNSORTED,
            "<r><z/><a/></r>"
        ]
    );
    folder
        .run(&["sort", "--check", "data/raw"])
        .assert_error("no slicesort.toml names a file in it");
}

#[test]
fn a_named_file_gets_its_rules_unless_others_are_given() {
    let folder = project();
    assert_eq!(folder.shell("cd data/deep && \"$0\" sort ../a.xml").text(), SORTED);
    assert_eq!(folder.run(&["sort", "data/a.xml", "--by", "@k"]).text(), UNSORTED);
    folder.write("new.plist", "<dict><key>a</key><true/><key>b</key><false/></dict>");
    folder.write("old.plist", "<dict><key>a</key><false/><key>b</key><true/></dict>");
    assert_eq!(folder.run(&["diff", "old.plist", "new.plist"]).code, Some(1));
}

#[test]
fn check_prints_a_diff_that_patch_applies() {
    let folder = project();
    let check = folder.run(&["sort", "--check", "--diff", "data/a.xml", "data/good.xml"]);
    assert_eq!(check.code, Some(1));
    folder.write("sorting.diff", check.stdout);
    folder.shell("rm -r .git && git apply -p0 sorting.diff").text();
    assert_eq!(folder.text("data/a.xml"), SORTED);
}

#[test]
fn the_pre_commit_hooks_touch_only_named_files() {
    let entries = include_str!("../../.pre-commit-hooks.yaml")
        .lines()
        .filter_map(|line| line.trim().strip_prefix("entry: slicesort "));
    let outcomes = entries.map(|entry| {
        let folder = project();
        let files = ["slicesort.toml", "layout.xml", "data/a.xml"];
        let code = folder.run(&entry.split(' ').chain(files).collect::<Vec<_>>()).code;
        assert_eq!(folder.text("layout.xml"), "<r><z/><a/></r>");
        (code, folder.text("data/a.xml"))
    });
    assert_eq!(
        outcomes.collect::<Vec<_>>(),
        [(Some(0), SORTED.into()), (Some(1), UNSORTED.into())]
    );
}

#[test]
fn a_fault_in_the_file_is_named_with_its_place() {
    for (config, phrase) in [
        (
            "[[files]]\nglob = '*.xml'\npresets = 'maven'",
            "slicesort.toml:3:1: unknown field `presets`",
        ),
        (
            "\n[[files]]\nglob = '*.xml'\npreset = 'mavn'",
            "slicesort.toml:2:1: `mavn` is not a preset",
        ),
        ("[[files]]\nglob = '*.xml'\nrules = 'a =>'", "expected a key"),
        ("[[files]]\nglob = '*.xml'", "need a `preset`, `rules` or both"),
        (
            "[[files]]\nglob = 7\npreset = 'qt'",
            "slicesort.toml:2:8: expected a string, or a list of strings",
        ),
    ] {
        let folder = Folder::with(&[("slicesort.toml", config), ("a.xml", UNSORTED)]);
        folder.run(&["sort", "--in-place", "."]).assert_error(phrase);
        assert_eq!(folder.text("a.xml"), UNSORTED);
    }
    let saved_on_windows = "\u{feff}[[files]]\r\nglob = './a.xml'\r\nrules = '@k number'\r\n";
    let folder = Folder::with(&[("slicesort.toml", saved_on_windows), ("a.xml", UNSORTED)]);
    assert_eq!(folder.run(&["sort", "a.xml"]).text(), SORTED);
}
