//! What an archive tells of its versions.

use crate::support::Folder;

/// An archive called `a`, with a version for each content of a root.
pub fn archive_of(contents: &[&str], rules: &[&str]) -> Folder {
    let folder = Folder::new();
    for (content, number) in contents.iter().zip(1..) {
        let name = format!("{number}.xml");
        folder.write(&name, format!("<r>{content}</r>"));
        let added = folder.run(
            &[&["archive", "add", "a", &name][..], if number == 1 { rules } else { &[] }].concat(),
        );
        assert!(
            added.stderr.ends_with(&format!("slicesort: added version {number}\n")),
            "{added:?}"
        );
    }
    folder
}

fn history(folder: &Folder, path: &str) -> Vec<String> {
    folder.run(&["archive", "history", "a", path]).text().lines().map(str::to_owned).collect()
}

fn query(folder: &Folder, sql: &str) -> String {
    folder.run(&["sql", sql, "--format", "csv"]).text()
}

#[test]
fn a_record_of_versions_1_and_3_is_stored_once_and_history_shows_just_that() {
    for (record, rules, path) in [
        ("<e k=\"x\">t</e>", &["--by", "e => @k"][..], "/r/e[@k='x']"),
        ("<e id=\"x\">t</e>", &[], "/r/e[@id='x']"),
        ("<f>t</f>", &[], "/r/f"),
    ] {
        let other = "<e id='y' k='y'/>";
        let both = format!("{record}{other}");
        let folder = archive_of(&[&both, other, &both], rules);
        assert_eq!(history(&folder, path), [format!("1  {record}"), format!("3  {record}")]);
        let stored = query(
            &folder,
            "SELECT array_to_string(versions, ' ') AS v FROM xml_archive('a') WHERE value = 't'",
        );
        assert_eq!(stored, "v\n1 3\n");
    }
}

#[test]
fn history_follows_any_path_that_a_change_has() {
    let folder = archive_of(
        &[
            "<e id='x' n='1'><t>a</t><t>b</t></e>",
            "<e id='x' n='1'><t>b</t><t>a</t><!--c--></e>",
            "<e id='x' n='2'><t>b</t><t>a</t><!--c--></e><p:q xmlns:p='u'/>",
            "<e id='x' n='1'><t>b</t></e><o:q xmlns:o='u'/>",
        ],
        &[],
    );
    for (path, expected) in [
        ("/r/e[@id='x']/@n", &["1-2  \"1\"", "3  \"2\"", "4  \"1\""][..]),
        ("/r/e/t[1]", &["1  <t>a</t>", "2-4  <t>b</t>"]),
        ("/r/e/t[2]/text()", &["1  \"b\"", "2-3  \"a\""]),
        ("/r/e[@n='1']/comment()", &["2  \"c\""]),
        ("/r/{u}q", &["3  <p:q xmlns:p=\"u\"/>", "4  <o:q xmlns:o=\"u\"/>"]),
        ("/r/o:q", &["4  <o:q xmlns:o=\"u\"/>"]),
        ("/r/nothing", &[]),
    ] {
        assert_eq!(history(&folder, path), expected, "{path}");
    }
    let json =
        folder.run(&["archive", "history", "a", "/r/e[@n='2']/@n", "--format", "jsonl"]).text();
    assert_eq!(json, "{\"first\":3,\"last\":3,\"value\":\"2\"}\n");
    folder
        .run(&["archive", "history", "a", "/r/e/t"])
        .assert_error("in version 1, 2 nodes fit the step `t`");
    for path in ["r/e", "//e", "/r/"] {
        folder.run(&["archive", "history", "a", path]).assert_error("path");
    }
}

#[test]
fn history_tells_when_a_node_too_large_to_show_has_changed() {
    let [old, new] =
        ["a", "b"].map(|last| format!("{}<z>{last}</z>", "<e>filler</e>".repeat(5000)));
    let folder = archive_of(&[&old, &old, &new], &[]);
    assert_eq!(history(&folder, "/r"), ["1-2  (too large to show)", "3  (too large to show)"]);
}

#[test]
fn get_has_keyed_elements_sorted_and_all_others_as_that_version_had_them() {
    let folder = archive_of(
        &[
            "<y/>\n<!--two-->\n<i k='2'/>\n<x/>\n<i k='1'/> <!--one-->\n",
            "<x/><i k='3'/><y/><i k='1'/><p>a <b/><!--c--> d</p>",
        ],
        &["--by", "i => @k"],
    );
    for (number, content) in [
        ("1", "\n  <y/>\n  <i k=\"1\"/> <!--one-->\n  <!--two-->\n  <i k=\"2\"/>\n  <x/>"),
        ("2", "\n  <x/>\n  <i k=\"1\"/>\n  <i k=\"3\"/>\n  <y/>\n  <p>a <b/><!--c--> d</p>"),
    ] {
        let expected = format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<r>{content}\n</r>\n");
        assert_eq!(folder.run(&["archive", "get", "a", number]).text(), expected);
    }
    for number in ["0", "3"] {
        folder
            .run(&["archive", "get", "a", number])
            .assert_error(&format!("a has no version {number}; it has 1 to 2"));
    }
}

#[test]
fn a_version_holds_what_its_dtd_supplied_and_names_that_dtd() {
    let folder = Folder::with(&[("x.dtd", "<!ENTITY u '&#252;'><!ATTLIST e d CDATA 'v'>")]);
    folder.write("1.xml", b"<?xml version='1.0' encoding='ISO-8859-1'?><!DOCTYPE r SYSTEM 'x[1].dtd' [<!ENTITY w 'z'>]><r><e>\xe9&u;&w;</e></r>");
    folder.run(&["archive", "add", "a", "1.xml", "--dtd", "x.dtd", "--by", "e => ."]).bytes();
    let got = folder.run(&["archive", "get", "a", "1"]).text();
    assert!(
        got.ends_with("?>\n<!DOCTYPE r SYSTEM 'x[1].dtd'>\n<r>\n  <e d=\"v\">éüz</e>\n</r>\n"),
        "{got}"
    );
}

#[test]
fn any_two_versions_can_be_compared_by_the_rules_of_the_archive() {
    let folder = archive_of(
        &["<e k='1'>a</e><e k='2'>b</e>", "<x/>", "<e k='2'>c</e><e k='1'>a</e>"],
        &["--by", "e => @k"],
    );
    let outcome = folder.run(&["archive", "diff", "a", "3", "1"]);
    assert_eq!(
        (outcome.code, &*outcome.stdout),
        (Some(1), &b"~ /r/e[@k='2']  \"c\" -> \"b\"\n"[..])
    );
    assert_eq!(folder.run(&["archive", "diff", "a", "2", "2"]).text(), "");

    folder.run(&["archive", "diff", "a", "1", "2", "-o", "changes.parquet"]);
    folder.run(&["patch", "1.xml", "changes.parquet", "-o", "patched.xml"]).bytes();
    assert_eq!(folder.run(&["diff", "patched.xml", "2.xml"]).text(), "");
}

#[test]
fn the_log_counts_the_nodes_that_came_and_went() {
    let folder = archive_of(&["<e id='1'>a</e>", "<e id='1'>b</e><f/>"], &[]);
    let log = folder.run(&["archive", "log", "a", "--format", "jsonl"]).text();
    let entries: Vec<serde_json::Value> =
        log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let fields = |entry: &serde_json::Value| {
        ["version", "source", "added_nodes", "removed_nodes"].map(|name| entry[name].to_string())
    };
    assert_eq!(
        entries.iter().map(fields).collect::<Vec<_>>(),
        [["1", "\"1.xml\"", "4", "0"], ["2", "\"2.xml\"", "2", "1"]]
    );
    assert!(folder.run(&["archive", "log", "a"]).text().ends_with("Z  +2 -1  2.xml\n"));
}

#[test]
fn a_node_inherits_its_versions_where_they_are_those_of_its_parent() {
    let folder = archive_of(&["<a><x/></a>", "<a><x/></a><b><y/></b>", "<b><y/><z/></b>"], &[]);
    let stored = query(&folder, "SELECT name, versions FROM 'a/nodes-000003/part-00000.parquet'");
    assert_eq!(stored, "name,versions\nr,\na,1-2\nx,\nb,2-3\ny,\nz,3\n");
    let sql = "SELECT id, parid, level, kind, path FROM xml_archive('a') WHERE array_has(versions, 1) ORDER BY HIERARCHY";
    assert_eq!(
        query(&folder, sql),
        "id,parid,level,kind,path\n0,,0,element,/r\n1,0,1,element,/r/a\n2,1,2,element,/r/a/x\n"
    );
    assert_eq!(query(&folder, "SELECT count(*) AS n FROM xml_archive('a')"), "n\n6\n");
}

#[test]
fn the_rules_are_fixed_by_the_first_version() {
    let folder = archive_of(&["<e k='1'/>"], &["--by", "e => @k collate 'de'"]);
    folder.run(&["archive", "add", "a", "1.xml", "--by", "e => @k collate 'de'"]).bytes();
    for other in [["--by", "e => @j"], ["--depth", "1"]] {
        folder
            .run(&[&["archive", "add", "a", "1.xml"], &other[..]].concat())
            .assert_error("a was started with --by `e => @k collate 'de'`");
    }
    let lock = include_str!("../../Cargo.lock")
        .split("name = \"icu_collator\"\nversion = \"")
        .nth(1)
        .unwrap();
    let (release, _) = lock.split('"').next().unwrap().rsplit_once('.').unwrap();
    assert!(
        folder
            .text("a/_archive.json")
            .contains(&format!("\"collation\": \"icu_collator {release}\""))
    );
}

#[test]
fn the_deepest_documents_are_archived() {
    let [old, new] = ["<x/>", "<y/>"]
        .map(|inner| format!("{}{inner}{}", "<a>".repeat(1022), "</a>".repeat(1022)));
    let folder = archive_of(&[&old, &new], &["--by", "name()"]);
    for number in ["1", "2"] {
        folder.run(&["archive", "get", "a", number, "-o", "got.xml"]).bytes();
        assert_eq!(folder.run(&["diff", "got.xml", &format!("{number}.xml")]).text(), "");
    }
}

#[test]
fn deep_and_dense_records_among_many_small_ones_stay_through_the_versions() {
    let small = |range: std::ops::Range<usize>| -> String {
        range
            .map(|n| format!("<!--{n}--><p:e xmlns:p='u' id='{n}'>{}</p:e>", "v".repeat(500)))
            .collect()
    };
    let deep = format!("{}{}", "<k>".repeat(30), "</k>".repeat(30));
    let dense = format!("<d>{}</d>", "<a><b/></a>".repeat(1500));
    let version =
        |last| format!("<r><w>{}{deep}{dense}{}</w></r>", small(0..200), small(200..last));
    for collapse in ["64KiB", "300", "0"] {
        let folder = Folder::with(&[("1.xml", &version(900)), ("2.xml", &version(800))]);
        let limits = ["--memory", "32MiB", "--collapse", collapse];
        for name in ["1.xml", "2.xml", "1.xml"] {
            folder.run(&[&["archive", "add", "a", name][..], &limits].concat()).text();
        }
        for (number, name) in [("1", "1.xml"), ("2", "2.xml"), ("3", "1.xml")] {
            folder.run(&["archive", "get", "a", number, "-o", "got.xml"]).text();
            assert_eq!(folder.run(&["diff", "got.xml", name, "--comments"]).text(), "");
        }
        let stored = "SELECT count(*) AS n FROM xml_archive('a') WHERE kind = 'text'";
        assert_eq!(query(&folder, stored), "n\n900\n");
    }
}
