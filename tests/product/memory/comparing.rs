//! The memory promise for documents of extreme shapes, in the jobs that compare.

use super::{LEAST_MEMORY, assert_within_promise};
use crate::support::Folder;

#[test]
fn the_canonical_form_of_the_longest_values() {
    let (plain, brackets) = ("x".repeat(8_000_000), "<".repeat(8_000_000));
    for (given, written) in [
        (format!("<a>{plain}#</a>"), None),
        (
            format!("<a><![CDATA[{brackets}#]]></a>"),
            Some(format!("<a>{}#</a>", "&lt;".repeat(8_000_000))),
        ),
        (format!("<a k=\"#{plain}\"/>"), None),
        (format!("<a>#<!--{plain}--></a>"), Some(format!("<a><!--{plain}-->#</a>"))),
    ] {
        let folder = Folder::new();
        folder.write(
            "in.xml",
            format!("<r>{}{}</r>", given.replace('#', "2"), given.replace('#', "1")),
        );
        assert_within_promise(
            &folder,
            &["sort", "--canonical", "--comments", "in.xml", "-o", "out.xml"],
            0,
        );
        let [first, second] =
            ["1", "2"].map(|n| written.as_ref().unwrap_or(&given).replace('#', n));
        assert!(folder.text("out.xml").ends_with(&format!("<r>\n  {first}\n  {second}\n</r>\n")));
    }
}

#[test]
fn a_diff_of_many_deep_chains() {
    let chains = |last_text: &str| {
        let (open, close) = ("<d>".repeat(998), "</d>".repeat(998));
        let chain =
            |n| format!("<c id='{n}'>{open}{}{close}</c>", if n == 299 { last_text } else { "" });
        format!("<r>{}</r>", (0..300).map(chain).collect::<String>())
    };
    let folder = Folder::with(&[("a.xml", &chains("a")), ("b.xml", &chains("b"))]);
    assert_within_promise(&folder, &["diff", "a.xml", "b.xml", "-o", "changes.txt"], 1);
    let expected = format!("~ /r/c[@id='299']{}  \"a\" -> \"b\"\n", "/d".repeat(998));
    assert_eq!(folder.text("changes.txt"), expected);
}

#[test]
fn a_diff_of_many_namespaces_works_up_to_a_limit_that_it_names() {
    let document = |count, stem: &str| {
        let elements = (0..count).map(|n| format!("\n<e xmlns='{stem}/{n}'/>"));
        format!("<r>{}</r>", elements.collect::<String>())
    };
    let stem = "http://example.com/ns";
    let folder =
        Folder::with(&[("a.xml", &document(400_000, stem)), ("b.xml", &document(399_999, stem))]);
    assert_within_promise(&folder, &["diff", "a.xml", "b.xml", "-o", "changes.txt"], 1);
    assert_eq!(
        folder.text("changes.txt"),
        format!("- /r/e[400000]  <e xmlns=\"{stem}/399999\"/>\n")
    );

    folder.write("a.xml", document(20_000, &"x".repeat(1000)));
    let refused = folder.run(&[&["diff", "a.xml", "b.xml"][..], &LEAST_MEMORY].concat());
    refused.assert_error("too many distinct namespaces");
    refused.assert_error("a.xml:");
}
