//! Rules that look at an element's neighbours: units and fences. And rules that only match.

use crate::support::{Folder, changes, joined, sort, sorted};

const UNITS: [&str; 2] = ["--by", "dict/key + * => ."];

fn dict(entries: &[(&str, &str)]) -> String {
    let lines = entries.iter().map(|(key, value)| format!("  <key>{key}</key>\n  {value}\n"));
    format!("<dict>\n{}</dict>", lines.collect::<String>())
}

#[test]
fn a_unit_moves_whole() {
    let inner = |first, second| {
        format!("<dict><key>{first}</key><{first}/><key>{second}</key><{second}/></dict>")
    };
    let xml = dict(&[
        ("c", &inner("z", "y")),
        ("a", "<!-- on -->\n  <true/>"),
        ("b", "<key>0</key>"),
        ("a", "<false/>"),
    ]);
    let expected = dict(&[
        ("a", "<!-- on -->\n  <true/>"),
        ("a", "<false/>"),
        ("b", "<key>0</key>"),
        ("c", &inner("y", "z")),
    ]);
    assert_eq!(sorted(&xml, &UNITS), expected);
    sort("<dict><key>b</key><v/><key>a</key></dict>", &UNITS)
        .assert_error("<stdin>:1:35: the element before this end tag");
}

#[test]
fn units_and_fences_hold_across_chunks_and_spills() {
    let section = |number: usize, step: usize| {
        let entry = |n: usize| {
            format!("\n<key>{0:04}</key>\n<v>{0} {1}</v>", n * step % 3000, "x".repeat(300))
        };
        format!("\n\n<!-- {number} -->{}", (0..3000).map(entry).collect::<String>())
    };
    let document = |step| {
        format!(
            "<dict>{}\n</dict>",
            (0..12).map(|number| section(number, step)).collect::<String>()
        )
    };
    let arguments = [&UNITS[..], &["--by", "fence at comment()", "--memory", "32MiB"]].concat();
    assert!(sort(document(7919), &arguments).text() == document(1));
}

#[test]
fn a_diff_ties_each_value_to_its_key() {
    let (yes, no) = ("<true/>", "<false/>");
    let old = dict(&[("a", yes), ("b", no)]);
    assert_eq!(changes(&old, &dict(&[("b", no), ("a", yes)]), &UNITS), [""; 0]);
    assert_eq!(changes(&old, &dict(&[("a", no), ("b", yes)]), &UNITS).len(), 2);
    assert_eq!(changes(&old, &dict(&[("b", no), ("c", no), ("a", "<i>1</i>")]), &UNITS).len(), 3);
    assert_eq!(changes(&old, &dict(&[("c", yes), ("b", no)]), &UNITS).len(), 4);

    let canonical = |xml: &str| sort(xml, &[&UNITS[..], &["--canonical"]].concat()).text();
    assert!(canonical(&dict(&[("b", no), ("a", yes)])).contains(&old));
}

#[test]
fn a_merge_ties_each_value_to_its_key() {
    let (yes, no) = ("<true/>", "<false/>");
    let base = dict(&[("A", yes), ("B", no)]);
    let merge = |ours: &[_], theirs: &[_], more: &[&str]| {
        joined(
            "merge",
            &[&dict(ours), &dict(theirs), &base],
            &[&UNITS[..], &["--base", "c.xml"], more].concat(),
        )
    };
    let (added, turned) = ([("A", yes), ("B", no), ("C", yes)], [("A", no), ("B", no)]);
    let expected = dict(&[("A", no), ("B", no), ("C", yes)]);
    assert_eq!(merge(&added, &turned, &["--keep-order"]).text(), expected);
    assert_eq!(merge(&turned, &added, &[]).text(), expected);
    assert_eq!(merge(&[("A", "<i>1</i>"), ("B", no)], &turned, &[]).conflicts().len(), 1);
    assert_eq!(merge(&[("B", no)], &turned, &["--on-conflict", "last"]).text(), dict(&turned));
    assert_eq!(
        merge(&[("B", no)], &turned, &["--on-conflict", "first"]).text(),
        dict(&[("B", no)])
    );

    let union = |other: &[_]| joined("merge", &[&base, &dict(other)], &UNITS);
    assert_eq!(union(&[("0", no), ("A", yes)]).text(), dict(&[("0", no), ("A", yes), ("B", no)]));
    assert_eq!(union(&[("B", yes)]).conflicts().len(), 1);
    union(&[("B", yes), ("B", no)]).assert_error("two units of one parent have the same key");
}

#[test]
fn siblings_sort_between_fences() {
    let xml = "<r>\n  <!-- one -->\n  <d/>\n  <c/> <!-- c -->\n\n  <!-- two -->\n  <f/>\n  <e/>\n  <!-- three -->\n  <b/>\n  <a/>\n\n</r>";
    let at_comments = "<r>\n  <!-- one -->\n  <c/> <!-- c -->\n  <d/>\n\n  <!-- two -->\n  <e/>\n  <f/>\n  <!-- three -->\n  <a/>\n  <b/>\n\n</r>";
    let at_blank_lines = "<r>\n  <c/> <!-- c -->\n  <!-- one -->\n  <d/>\n\n  <a/>\n  <!-- three -->\n  <b/>\n  <e/>\n  <!-- two -->\n  <f/>\n\n</r>";
    for newline in ["\n", "\r\n"] {
        let by = |rule| sorted(&xml.replace('\n', newline), &["--by", rule]).replace(newline, "\n");
        assert_eq!(
            [by("fence at comment()"), by("fence at blank-line()")],
            [at_comments, at_blank_lines]
        );
    }
    assert_eq!(
        sorted("<r><d/><c/><h/><b/><a/></r>", &["--by", "fence at h", "--by", "name()"]),
        "<r><c/><d/><h/><a/><b/></r>"
    );
}

#[test]
fn a_merge_and_an_export_sort_between_fences_too() {
    let (xml, rules) = (
        "<r>\n<e>4</e>\n<e>3</e>\n\n<e>2</e>\n<e>1</e>\n</r>",
        ["--by", "e => .", "--by", "fence at blank-line()"],
    );
    assert_eq!(
        joined("merge", &[xml, "<r/>"], &rules).text(),
        "<r>\n<e>3</e>\n<e>4</e>\n\n<e>1</e>\n<e>2</e>\n</r>"
    );
    let folder = Folder::with(&[("a.xml", xml)]);
    for collapse in ["0", "64KiB"] {
        let rows = folder.run(
            &[
                &["export", "a.xml", "--rows", "e", "--format", "csv", "--collapse", collapse],
                &rules[..],
            ]
            .concat(),
        );
        assert_eq!(rows.text().lines().skip(1).collect::<Vec<_>>(), ["3", "4", "1", "2"]);
    }
}

#[test]
fn a_rule_that_matches_pairs_by_its_key_and_moves_nothing() {
    let (rule, old) =
        (["--by", "e => match by k"], "<r><e><k>b</k><v>1</v></e><e><k>a</k><v>1</v></e></r>");
    assert_eq!(sorted(old, &rule), old);
    assert_eq!(changes(old, &old.replace(">b<", ">c<"), &rule).len(), 2);
    let other = "<r><e><k>a</k><w/></e></r>";
    assert_eq!(
        joined("merge", &[old, other], &rule).text(),
        old.replace("</e></r>", "<w/></e></r>")
    );
}

#[test]
fn what_cannot_follow_such_rules_refuses_them() {
    let folder = Folder::with(&[("a.json", "[2, 1]"), ("a.xml", "<r/>")]);
    folder.run(&["sort", "a.json", "--by", "fence at a"]).assert_error("are for XML");
    folder
        .run(&["shred", "a.xml", "-o", "s", "--by", "fence at comment()"])
        .assert_error("shred takes no `fence at");
    folder.run(&["sort", "a.xml", "--by", "a + b => ."]).assert_error("expected `*`");
    folder
        .run(&["sort", "a.xml", "--by", "a + * => keep"])
        .assert_error("the keys that sort the units");
    assert_eq!(
        sorted("<r><e><fence>2</fence></e><e><fence>1</fence></e></r>", &["--by", "e => fence"]),
        "<r><e><fence>1</fence></e><e><fence>2</fence></e></r>"
    );
}
