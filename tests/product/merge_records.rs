//! How `merge` treats records that only a child names, and lists that are not quite tidy.

use crate::support::{Outcome, joined};

fn three_way([base, ours, theirs]: [&str; 3], more: &[&str]) -> Outcome {
    joined("merge", &[ours, theirs, base], &[&["--base", "c.xml", "--keep-order"], more].concat())
}

fn deps(all: &[(&str, u32)]) -> String {
    let dep =
        |(name, version): &(&str, u32)| format!("<dep><name>{name}</name><v>{version}</v></dep>");
    format!("<r>{}</r>", all.iter().map(dep).collect::<String>())
}

#[test]
fn an_edit_does_not_pass_to_the_record_that_replaced_its_own() {
    for others in [&[][..], &[("A", 7)]] {
        let [base, ours, theirs] =
            [("B", 1), ("Z", 1), ("B", 2)].map(|dep| deps(&[others, &[dep]].concat()));
        assert_eq!(three_way([&base, &ours, &theirs], &[]).conflicts().len(), 1);
        assert_eq!(three_way([&base, &theirs, &ours], &["--on-conflict", "last"]).text(), ours);
        assert_eq!(three_way([&base, &ours, &base], &[]).text(), ours);
    }
    let root = |name, version| format!("<p><name>{name}</name><v>{version}</v></p>");
    assert_eq!(three_way([&root("B", 1), &root("Z", 1), &root("B", 2)], &[]).text(), root("Z", 2));
}

#[test]
fn additions_with_one_name_are_one_record() {
    let base = deps(&[("A", 1)]);
    let with = |dep| deps(&[("A", 1), dep]);
    assert_eq!(three_way([&base, &with(("N", 1)), &with(("N", 2))], &[]).conflicts().len(), 1);
    assert_eq!(three_way([&base, &with(("N", 1)), &with(("N", 1))], &[]).text(), with(("N", 1)));
    assert_eq!(
        three_way(["<r></r>", &deps(&[("M", 1)]), &deps(&[("N", 1)])], &[]).text(),
        deps(&[("M", 1), ("N", 1)])
    );
}

#[test]
fn a_shared_line_or_a_stray_character_conflicts_only_where_both_have_changed() {
    for between in [" ", ">\n  ", "g\n  "] {
        let list = |a: u32, b: u32, more: &str| {
            format!("<r>\n  <a>{a}</a>{between}<b>{b}</b>{more}\n</r>")
        };
        let (base, ours) = (list(0, 0, ""), list(1, 1, "\n  <x/>"));
        let [x, y] = ["x", "y"].map(|name| format!("\n  <!-- {name} -->\n  <{name}/>"));
        assert_eq!(
            three_way([&base, &list(0, 0, &x), &list(0, 0, &y)], &[]).text(),
            list(0, 0, &(x + &y))
        );
        assert_eq!(
            three_way([&base, &ours, &list(0, 0, "\n  <y/>")], &[]).text(),
            list(1, 1, "\n  <x/>\n  <y/>")
        );
        let theirs = list(0, 2, "\n  <y/>");
        assert_eq!(
            three_way([&base, &ours, &theirs], &[]).conflicts(),
            ["/r/b: `1` in ours, `2` in theirs"]
        );
        assert_eq!(
            three_way([&base, &ours, &theirs], &["--on-conflict", "last"]).text(),
            list(1, 2, "\n  <x/>\n  <y/>")
        );
    }
    let one_line = ["<r><a>0</a> <b/></r>", "<r><a>1</a> <b/></r>", "<r><a>0</a> <c/> <b/></r>"];
    assert_eq!(three_way(one_line, &[]).text(), "<r><a>1</a> <c/> <b/></r>");
    let stray_removed =
        ["<r>\n<a>0</a>>\n<b/>\n</r>", "<r>\n<a>1</a>>\n<b/>\n</r>", "<r>\n<a>0</a>\n<b/>\n</r>"];
    let result = three_way(stray_removed, &[]).text();
    assert_eq!(result.replace(['\n', ' '], ""), "<r><a>1</a><b/></r>");
    let prose = ["<p>A <b>x</b> c</p>", "<p>A <b>y</b> c</p>", "<p>A <i>w</i> <b>x</b> c</p>"];
    assert_eq!(three_way(prose, &[]).conflicts().len(), 1);
}

#[test]
fn text_with_few_letters_is_not_taken_for_a_list() {
    let conflicts = |base: &str, theirs: &str| {
        three_way([base, &base.replace('1', "9"), theirs], &[]).conflicts().len()
    };
    assert_eq!(
        conflicts("<p><b>1</b>+<i>2</i>-<u>3</u></p>", "<p><b>1</b>-<i>2</i>+<u>3</u></p>"),
        1
    );
    assert_eq!(conflicts("<p>\n<b>1</b>, <i>2</i>.\n</p>", "<p>\n<i>2</i>, <b>1</b>.\n</p>"), 1);
    assert_eq!(conflicts("<p><b>1</b> <i>2</i></p>", "<p><b>1</b> <i>2</i><sup>3</sup></p>"), 1);
    assert_eq!(
        conflicts(
            "<p xml:space='preserve'>\n<b>1</b>\n</p>",
            "<p xml:space='preserve'>\n  <b>1</b>\n</p>"
        ),
        1
    );
}

#[test]
fn a_list_with_shared_lines_follows_keys_and_order() {
    let dict = |entries: [(&str, u32); 2]| {
        let lines = entries.map(|(key, value)| format!("\n<key>{key}</key> <i>{value}</i>"));
        format!("<dict>{}\n</dict>", lines.concat())
    };
    let [base, swapped, edited] =
        [[("a", 1), ("b", 1)], [("b", 1), ("a", 1)], [("a", 2), ("b", 1)]].map(dict);
    for versions in [[&base, &swapped, &edited], [&base, &edited, &swapped]] {
        assert_eq!(
            three_way(versions.map(String::as_str), &["--preset", "plist"]).text(),
            dict([("b", 1), ("a", 2)])
        );
    }
}

#[test]
fn a_record_that_gains_an_id_is_still_known_by_its_name() {
    let base = deps(&[("A", 1)]);
    let with_id = |deps: &str| deps.replace("<name>", "<id>7</id><name>");
    assert_eq!(
        three_way([&base, &with_id(&base), &deps(&[("A", 2)])], &[]).text(),
        with_id(&deps(&[("A", 2)]))
    );
}

#[test]
fn an_option_keeps_the_keyless_elements_of_each_input() {
    let report = |case: &str| {
        format!(
            "<testsuites><testsuite tests=\"1\"><testcase name=\"{case}\"/></testsuite></testsuites>"
        )
    };
    let (first, second) = (report("a"), report("b"));
    let both =
        format!("{}{}", first.replace("</testsuites>", ""), second.replace("<testsuites>", ""));
    assert_eq!(joined("merge", &[&first, &second, &first], &["--keep-keyless"]).text(), both);
    assert_eq!(joined("merge", &[&first, &second], &[]).text().matches("<testsuite ").count(), 1);
    assert_eq!(
        three_way(["<testsuites></testsuites>", &first, &second], &["--keep-keyless"]).text(),
        both
    );
}
