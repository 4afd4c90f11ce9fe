//! Paths that name a record by its rule's keys, and the commands that follow them.

use serde_json::Value;

use crate::archive_versions::archive_of;
use crate::support::{Folder, changes};

fn document<'a>(records: impl IntoIterator<Item = &'a str>) -> String {
    format!("<r xmlns:p='urn:p'>{}</r>", records.into_iter().collect::<String>())
}

/// The version and the path of each change.
#[track_caller]
fn paths(folder: &Folder, arguments: &[&str]) -> Vec<String> {
    folder.run(&[&["diff", "old.xml", "new.xml", "-o", "c.jsonl"], arguments].concat());
    let path = |line| {
        let change: Value = serde_json::from_str(line).unwrap();
        format!("{} {}", change["v"], change["path"].as_str().unwrap())
    };
    folder.text("c.jsonl").lines().map(path).collect()
}

/// Of two records, the second has its `v` changed. `step` must name it for every command, also in a
/// copy that has the records in the other order.
#[track_caller]
fn assert_named(rules: &[&str], [other, record]: [&str; 2], step: &str) {
    let arguments: Vec<_> = rules.iter().flat_map(|rule| ["--by", rule]).collect();
    let [other, old, new] = [(other, "old"), (record, "old"), (record, "new")]
        .map(|(record, value)| record.replace("</c>", &format!("<v>{value}</v></c>")));
    let folder = Folder::with(&[
        ("old.xml", &document([&*other, &old])),
        ("new.xml", &document([&*other, &new])),
        ("copy.xml", &document([&*old, &other])),
    ]);
    let path = format!("/r/{step}/v");
    assert_eq!(paths(&folder, &arguments), [format!("2 {path}")]);
    assert_eq!(folder.run(&["patch", "copy.xml", "c.jsonl"]).text(), document([&*new, &other]));

    folder.run(&["archive", "add", "a", "copy.xml"]).bytes();
    folder.run(&["archive", "add", "a", "new.xml"]).bytes();
    let history = folder.run(&["archive", "history", "a", &path]).text();
    assert_eq!(history, "1  <v>old</v>\n2  <v>new</v>\n", "{path}");
    folder.run(&["store", "load", "db", "new.xml"]).bytes();
    assert_eq!(folder.run(&["store", "get", "db", &path]).text(), "<v xmlns:p=\"urn:p\">new</v>\n");
}

#[test]
fn a_record_is_named_by_its_child_key_in_any_order() {
    assert_named(&["c => id"], ["<c><id>17</id></c>", "<c><id>42</id></c>"], "c[id='42']");
}

#[test]
fn several_keys_are_all_tested_and_a_missing_one_too() {
    let both = "<c a='1' b='1'></c>";
    assert_named(&["c => @a, @b"], [both, "<c a='1' b='2'></c>"], "c[@a='1'][@b='2']");
    assert_named(&["c => name(), @a, @b"], [both, "<c a='1'></c>"], "c[@a='1'][not(@b)]");
    assert_named(&["c => id"], ["<c><id/></c>", "<c></c>"], "c[not(id)]");
    assert_named(&["c => id, count(x)"], ["<c></c>", "<c><id/></c>"], "c[id='']");
}

#[test]
fn a_key_may_be_any_path() {
    for (key, content, value) in [
        ("n/last", "<n><first>x</first><last>#</last></n>", "2"),
        ("n/@k", "<n k=' # '/>", "2"),
        (".//id", "<n><n><id>#</id></n></n>", "2"),
        ("f[@name='id']", "<f name='a'>0</f><f name='id'>#</f>", "2"),
        ("p:id", "<id>0</id><p:id>#</p:id>", "2"),
        ("{urn:p}id", "<id>0</id><id xmlns='urn:p'>#</id>", "2"),
        ("text()", " # ", "2"),
        ("tag", "<tag>9</tag><tag>#</tag>", "2"),
        ("title", "<title>H<sub>#</sub>O<!--c-->!</title>", "H2O!"),
        ("n", "<n>\n <b>z</b>\n <a>#</a>\n</n>", "2z"),
    ] {
        let [other, record] = ["1", "2"].map(|n| format!("<c>{}</c>", content.replace('#', n)));
        assert_named(&[&format!("c => {key}")], [&other, &record], &format!("c[{key}='{value}']"));
    }
    assert_named(&["c => @p:k"], ["<c p:k='1'></c>", "<c p:k='2'></c>"], "c[@p:k='2']");
}

#[test]
fn a_value_is_the_documents_own_text_whatever_the_modifiers() {
    let long = "x".repeat(300);
    for (key, id, step) in [
        ("id number", "\n 042 ", "c[id='042']"),
        ("id nocase desc", "Maße", "c[id='Maße']"),
        ("id", "O'Neil]/x", "c[id=\"O'Neil]/x\"]"),
        ("id", "'a' \"b\" &amp; <![CDATA[<]]>", "c[id='''a'' \"b\" & <']"),
        ("id", &long, &format!("c[id='{long}']")),
    ] {
        let record = format!("<c><id>{id}</id></c>");
        assert_named(&[&format!("c => {key}")], ["<c><id>7</id></c>", &record], step);
    }
}

#[test]
fn a_position_remains_only_among_records_that_the_keys_cannot_tell_apart() {
    let record = |id: &str, v| format!("<c><id>{id}</id><v>{v}</v></c>");
    let long = "x".repeat(5000);
    let [old, new] = ["a", "b"].map(|v| {
        let (plain, typed) = (format!("<c>{v}</c>"), "<c t='x'><id>3</id><code>9</code></c>");
        let records = [record("1", "same"), record("2", "same"), record("2", v), record(&long, v)];
        format!("<r>{}<c>same</c>{plain}{typed}{}</r>", records.concat(), record("3", v))
    });
    assert_eq!(
        changes(&old, &new, &["--by", "c[@t] => code", "--by", "c => id"]),
        ["/r/c[id='2'][2]/v", "/r/c[4]/v", "/r/c[6]", "/r/c[id='3'][2]/v"]
            .map(|path| format!(r#"~ {path}  "a" -> "b""#))
    );
}

#[test]
fn only_a_change_with_a_keyed_step_has_version_2() {
    let folder = Folder::with(&[
        (
            "old.xml",
            "<r><c><id>1</id></c><c><id>2</id></c><d k='1'>a</d><d k='1'>a</d><e><id>1</id>a</e></r>",
        ),
        (
            "new.xml",
            "<r><c><id>1</id></c><n/><c><id>3</id></c><d k='1'>a</d><d k='1'>b</d><e><id>1</id>b</e></r>",
        ),
    ]);
    let arguments = ["--by", "d => @k", "--by", "/r/* => id", "--ordered"];
    assert_eq!(
        paths(&folder, &arguments),
        ["2 /r/n", "2 /r/c[id='3']", "2 /r/c[id='2']", "1 /r/d[@k='1'][2]", "1 /r/e/text()"]
    );
    assert!(folder.text("c.jsonl").contains(r#""new":"<n/>","after":"/r/c[id='1']"}"#));
    let query =
        "SELECT v, path FROM xml_diff('old.xml', 'new.xml', by => 'c => id') WHERE op = 'delete'";
    assert_eq!(folder.run(&["sql", query, "--format", "csv"]).text(), "v,path\n2,/r/c[id='2']\n");
}

#[test]
fn a_path_names_the_old_key_also_where_the_changes_edit_it() {
    let old = "<r><c><id>a</id><v>1</v></c><c><id>b</id><v>1</v></c></r>";
    assert_eq!(
        changes(old, &old.replace("b</id><v>1", "B</id><v>2"), &["--by", "c => id nocase"]),
        [r#"~ /r/c[id='b']/id  "b" -> "B""#, r#"~ /r/c[id='b']/v  "1" -> "2""#]
    );
}

#[test]
fn what_a_diff_ignores_still_counts_in_a_key() {
    let old = "<r><c><n>b<x>1</x></n><v>1</v></c><c><n>a<x>1</x></n><v>1</v></c></r>";
    assert_eq!(
        changes(old, &old.replacen("<v>1", "<v>2", 1), &["--by", "c => n", "--ignore", "x"]),
        [r#"~ /r/c[n='b1']/v  "1" -> "2""#]
    );
}

#[test]
fn a_patch_refuses_a_copy_that_lacks_the_record_or_has_it_already() {
    let [one, two, three] = [1, 2, 3].map(|id| format!("<c><id>{id}</id></c>"));
    let folder = Folder::with(&[
        ("old.xml", &document([&*one, &two])),
        ("new.xml", &document([&*one, &three])),
    ]);
    paths(&folder, &["--by", "c => id"]);
    for (copy, phrase) in [
        (vec![&*one], "delete /r/c[id='2']: the document does not have it"),
        (vec![&*two, &two], "/r/c[id='2'] fits several nodes"),
        (vec![&*three, &two], "insert /r/c[id='3']: the document has it already"),
    ] {
        folder.write("copy.xml", document(copy));
        folder.run(&["patch", "copy.xml", "c.jsonl"]).assert_error(phrase);
    }
}

#[test]
fn history_follows_a_key_from_one_stored_element_to_another() {
    let versions = [
        "<c id='x'><k>1</k><v>a</v></c><c id='y'><k>2</k><v>b</v></c>",
        "<c id='x'><k>2</k><v>a</v></c><c id='y'><k>1</k><v>b</v></c>",
        "<c id='x'><k>2</k><v>a</v></c><c id='y'><k>2</k><v>b</v></c>",
    ];
    let folder = archive_of(&versions, &[]);
    let history = |path| folder.run(&["archive", "history", "a", path]);
    assert_eq!(history("/r/c[k='1']/@id").text(), "1  \"x\"\n2  \"y\"\n");
    assert_eq!(history("/r[c/v='a']/c[k='2'][2]/v").text(), "3  <v>b</v>\n");
    history("/r/c[k='2']").assert_error("in version 3, 2 nodes fit");
    history("/r/c[k=2]").assert_error("expected a value in quotes");
    history("/r/c[k[1]='2']").assert_error("a key in a path has no position");
}

#[test]
fn changes_of_version_2_still_apply() {
    let fixture = |name| format!("{}/tests/fixtures/changes-v2/{name}", env!("CARGO_MANIFEST_DIR"));
    for changes in ["changes.jsonl", "changes.parquet"] {
        let result = Folder::new().run(&["patch", &fixture("copy.xml"), &fixture(changes)]).bytes();
        assert_eq!(result, std::fs::read(fixture("patched.xml")).unwrap());
    }
}
