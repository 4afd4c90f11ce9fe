//! What `diff` calls a change, and how it pairs siblings.

use crate::support::{Folder, changes};

const NONE: [&str; 0] = [];

#[test]
fn records_shuffled_at_two_levels_are_equal_without_any_rule() {
    let record = |n: usize, step: usize| {
        let fields = [format!("<n>{n}</n>"), format!("<t>{}</t>", n % 3), "<t>x</t>".to_owned()];
        format!("<a>{}</a>", [0, 1, 2].map(|at| &*fields[(at * step + n) % 3]).concat())
    };
    let document = |step: usize| {
        format!("<r>{}</r>", (0..50).map(|n| record(n * step % 50, step)).collect::<String>())
    };
    assert_eq!(changes(&document(1), &document(17), &[]), NONE);
    assert_ne!(changes(&document(1), &document(17), &["--ordered"]), NONE);
}

#[test]
fn spelling_is_no_difference() {
    let plain = r#"<r xmlns="urn:x"><a b="1" c="&lt;">t&amp;</a><e/></r>"#;
    for same in [
        "<?xml version='1.0'?>\r\n<r xmlns='urn:x'>\r\n  <e>\r\n  </e>\r\n  <a c='&#60;' b='1' >t&#38;</a>\r\n</r>\r\n",
        r#"<p:r xmlns:p="urn:x" xmlns:unused="urn:y"><p:a b="1" c="&lt;"><![CDATA[t&]]></p:a><p:e></p:e></p:r>"#,
        r#"<!--c--><r xmlns="urn:x"><!--c--><a b="1" c="&lt;">t<!--c-->&amp;</a><e><!--c--></e></r>"#,
        r#"<!DOCTYPE r [<!ENTITY e "<e/>"><!ATTLIST a b CDATA "1">]><r xmlns="urn:x"><a c="&lt;">t&amp;</a>&e;</r>"#,
    ] {
        assert_eq!(changes(plain, same, &[]), NONE, "{same}");
    }
}

#[test]
fn text_instructions_namespaces_and_the_bindings_of_values_are() {
    for (old, new, expected) in [
        ("<r>x</r>", "<r>x </r>", &[r#"~ /r  "x" -> "x ""#][..]),
        ("<r/>", "<r> </r>", &[r#"~ /r  "" -> " ""#]),
        (
            "<r a='1' b='2'/>",
            "<r b='3' c=''/>",
            &[r#"- /r/@a  "1""#, r#"~ /r/@b  "2" -> "3""#, r#"+ /r/@c  """#],
        ),
        (
            "<r><?go a?></r>",
            "<r><?go  b?></r>",
            &[r#"~ /r/processing-instruction()  "go a" -> "go b""#],
        ),
        ("<r/>", "<?go?><r/>", &[r#"+ /processing-instruction()  first  "go""#]),
        ("<r/>", "<s/>", &["+ /s  first  <s/>", "- /r  <r/>"]),
        ("<r><a/></r>", "<r><a xmlns='u'/></r>", &["- /r/a  <a/>", r#"+ /r/a[2]  <a xmlns="u"/>"#]),
        (
            "<r xmlns:p='u'><a t='p:T'/></r>",
            "<r xmlns:p='v'><a t='p:T'/></r>",
            &[r#"~ /r/a/@xmlns:p  "u" -> "v""#],
        ),
        ("<p><b>a</b> <i>b</i></p>", "<p><b>a</b><i>b</i></p>", &[r#"- /p/text()  " ""#]),
        ("<r xml:space='preserve'>\n</r>", "<r xml:space='preserve'/>", &[r#"~ /r  "\n" -> """#]),
    ] {
        assert_eq!(changes(old, new, &[]), expected);
    }
}

#[test]
fn of_repeated_values_only_those_without_a_twin_are_reported() {
    let colours = |names: &str| {
        format!(
            "<r>{}</r>",
            names.split(' ').map(|name| format!("<c>{name}</c>")).collect::<String>()
        )
    };
    assert_eq!(
        changes(&colours("red tan tan"), &colours("tan sky tan"), &[]),
        [r#"~ /r/c[1]  "red" -> "sky""#]
    );
    assert_eq!(
        changes(&colours("tan tan tan"), &colours("tan tan"), &[]),
        ["- /r/c[3]  <c>tan</c>"]
    );
    let by_text = changes(&colours("red tan tan"), &colours("tan sky tan"), &["--by", "c => ."]);
    assert_eq!(by_text, ["- /r/c[.='red']  <c>red</c>", "+ /r/c[.='sky']  <c>sky</c>"]);
}

#[test]
fn order_counts_among_kept_elements_and_in_mixed_content() {
    let (old, new) = (
        "<w><nd r='1'/><nd r='2'/><tag k='a'/><tag k='b'/></w>",
        "<w><tag k='b'/><tag k='a'/><nd r='2'/><nd r='1'/></w>",
    );
    assert_eq!(changes(old, new, &[]), NONE);
    assert_eq!(changes(old, new, &["--by", "nd => keep"]), ["> /w/nd[1]  after /w/nd[2]"]);
    assert_eq!(changes("<p>x<a/><b/></p>", "<p>x<b/><a/></p>", &[]), ["> /p/a  after /p/b"]);
}

#[test]
fn another_prefix_for_the_same_namespace_leaves_one_insert() {
    let old = "<a:r xmlns:a='urn:x'><a:i a:k='1'/></a:r>";
    let new = "<b:r xmlns:b='urn:x'><b:i b:k='1'/><b:j b:k='2'/></b:r>";
    assert_eq!(changes(old, new, &[]), [r#"+ /r/j  <b:j xmlns:b="urn:x" b:k="2"/>"#]);
}

#[test]
fn a_chapter_before_an_edited_one_is_one_insert_and_one_update() {
    let chapter = |title: &str, line: &str| {
        format!(
            "<ch><title>{title}</title><text><line>About {title}.</line><line>{line}</line></text></ch>"
        )
    };
    let old = format!(
        "<book><title>XML</title>{}{}</book>",
        chapter("Syntax", "Rules."),
        chapter("End", "Bye.")
    );
    let new = format!(
        "<book><title>XML</title>{}{}{}</book>",
        chapter("Start", "Hi."),
        chapter("Syntax", "Few rules."),
        chapter("End", "Bye.")
    );
    let inserted = format!("+ /book/ch[3]  after /book/title  {}", chapter("Start", "Hi."));
    assert_eq!(
        changes(&old, &new, &["--ordered"]),
        [&*inserted, r#"~ /book/ch[1]/text/line[2]  "Rules." -> "Few rules.""#]
    );
}

#[test]
fn a_move_is_reported_once_and_not_for_each_sibling_that_it_shifts() {
    let list = |values: &[usize]| {
        format!("<r>{}</r>", values.iter().map(|n| format!("<v>{n}</v>")).collect::<String>())
    };
    let mut values: Vec<_> = (0..3000).collect();
    let old = list(&values);
    values.rotate_left(1);
    assert_eq!(changes(&old, &list(&values), &["--ordered"]), ["> /r/v[1]  after /r/v[3000]"]);

    let repeated: Vec<_> = (0..30_000).map(|n| n % 3).collect();
    assert_eq!(
        changes(&list(&repeated), &list(&repeated[1..]), &["--ordered"]),
        ["- /r/v[1]  <v>0</v>"]
    );
}

#[test]
fn siblings_pair_by_key_then_by_identifying_attribute_and_never_across_it() {
    let (old, new) =
        ("<r><e no='7' name='Al'><s>1</s></e></r>", "<r><e no='07' name='Bo'><s>1</s></e></r>");
    let by_key = [r#"~ /r/e[@no='7']/@name  "Al" -> "Bo""#, r#"~ /r/e[@no='7']/@no  "7" -> "07""#];
    assert_eq!(changes(old, new, &["--by", "e => @no number"]), by_key);
    let by_name = [
        r#"- /r/e[@name='Al']  <e name="Al" no="7"><s>1</s></e>"#,
        r#"+ /r/e[@name='Bo']  <e name="Bo" no="07"><s>1</s></e>"#,
    ];
    assert_eq!(changes(old, new, &[]), by_name);

    let (old, new) = (
        "<r><e g='1' id='a'>1</e><e g='1' id='b'>2</e></r>",
        "<r><e g='1' id='b'>3</e><e g='1' id='a'>1</e></r>",
    );
    assert_eq!(changes(old, new, &["--by", "e => @g"]), [r#"~ /r/e[@g='1'][2]  "2" -> "3""#]);
}

#[test]
fn records_without_keys_pair_by_the_leaves_that_they_share() {
    let old = "<r><e><n>Al</n><s>1</s></e><e><n>Bo</n><s>2</s></e></r>";
    let new = "<r><e><n>Bo</n><s>4</s></e><e><n>Al</n><s>3</s></e></r>";
    assert_eq!(
        changes(old, new, &[]),
        [r#"~ /r/e[1]/s  "1" -> "3""#, r#"~ /r/e[2]/s  "2" -> "4""#]
    );
}

#[test]
fn keys_depend_on_neither_order_nor_spelling() {
    let old = "<r xmlns:p='u'><b><p:who>Al</p:who><p:who>Bo</p:who><n><f>X</f><l>Y</l></n><v>1</v></b></r>";
    let new = "<r>\n<b>\n<v>2</v><who xmlns='u'>Bo</who><who xmlns='u'>Al</who><n>\n<l>Y</l>\n<f>X</f>\n</n></b></r>";
    for rule in ["b => who", "b => n", "b => {u}who/name(), count(who), nodes()"] {
        assert_eq!(changes(old, new, &["--by", rule]), [r#"~ /r/b/v  "1" -> "2""#], "{rule}");
    }
    let folder = Folder::with(&[("old.xml", old), ("new.xml", new)]);
    let with_rule = |rule| folder.run(&["diff", "old.xml", "new.xml", "--by", rule]);
    with_rule("b => who[2]").assert_error("old.xml:1: in the key `who[2]`, a position picks among siblings whose order does not count");
    with_rule("b => size()").assert_error("`size()` depends on spelling");
    with_rule("b => who number").assert_error("old.xml:1: in the key `who`");
    assert!(with_rule("bb => who").stderr.contains("did you mean `b`?"));
}

#[test]
fn what_is_ignored_is_left_out_but_still_counts_in_paths() {
    let old = "<r t='1'><log>x</log><a t='1' u='1'/><b><a>1</a><a k=''>2</a><a>3</a></b></r>";
    let new = "<r t='2'><a t='2' u='2'/><b><a>1</a><a>4</a></b></r>";
    let ignoring =
        ["--ignore", "@t", "--ignore", "log", "--ignore", "/r/a/@u", "--ignore", "a[@k]"];
    assert_eq!(changes(old, new, &ignoring), [r#"~ /r/b/a[3]  "3" -> "4""#]);

    let folder = Folder::with(&[("old.xml", old)]);
    assert!(
        folder
            .run(&["diff", "old.xml", "old.xml", "--ignore", "@x"])
            .stderr
            .contains("--ignore `@x` matched nothing")
    );
    folder
        .run(&["diff", "old.xml", "old.xml", "--ignore", "a["])
        .assert_error("bad --ignore pattern");
}

#[test]
fn comments_count_when_asked() {
    let (old, new) = ("<r><!--a--><x/><!--b--></r>", "<r><!--b--><x/><!--c--></r>");
    assert_eq!(changes(old, new, &[]), NONE);
    assert_eq!(changes(old, new, &["--comments"]), [r#"~ /r/comment()[1]  "a" -> "c""#]);
}

#[test]
fn below_the_depth_a_subtree_is_replaced_whole() {
    let (old, new) = (
        "<r><e id='1'><n><f>A</f><l>B</l></n></e><e/></r>",
        "<r><e/><e id='1'><n><l>B</l><f>A</f></n></e></r>",
    );
    assert_eq!(
        changes(old, new, &["--depth", "1"]),
        ["~ /r/e[@id='1']/n  <n><f>A</f><l>B</l></n> -> <n><l>B</l><f>A</f></n>"]
    );
    assert_eq!(changes(old, new, &["--depth", "3"]), NONE);
}

#[test]
fn any_key_can_stand_in_a_path() {
    for (written, step) in [
        ("a/b[1]", "'a/b[1]'"),
        ("it's", r#""it's""#),
        ("x'y&quot;", r#"'x''y"'"#),
        (" &#10;", r"' \n'"),
        ("", "''"),
    ] {
        let document = |text| format!(r#"<r><e id="{written}">{text}</e><e id="z"/></r>"#);
        assert_eq!(
            changes(&document(1), &document(2), &[]),
            [format!(r#"~ /r/e[@id={step}]  "1" -> "2""#)]
        );
    }
}

#[test]
fn a_large_subtree_comes_and_goes_child_by_child() {
    let large = |space: &str| {
        format!(
            "<r><big{space} a='1'><!--c-->{}</big></r>",
            format!("<i>{}</i>", "x".repeat(1000)).repeat(400)
        )
    };
    let inserts = changes("<r/>", &large(""), &[]);
    assert_eq!((inserts.len(), &*inserts[0]), (402, r#"+ /r/big  <big a="1"/>"#));
    assert_eq!(changes(&large(""), "<r/>", &[]).len(), 402);
    assert_eq!(changes(&large(""), &large(" xml:space='preserve'"), &["--ordered"]).len(), 804);
}

#[test]
fn depth_is_no_obstacle() {
    let nested = |text| format!("{}{text}{}", "<a>".repeat(1024), "</a>".repeat(1024));
    assert_eq!(
        changes(&nested("x"), &nested("y"), &[]),
        [format!(r#"~ {}  "x" -> "y""#, "/a".repeat(1024))]
    );
    assert_eq!(changes("<a/>", &nested("y"), &["--by", "."]).len(), 1);
}

#[test]
fn rewrapped_text_is_equal_if_space_is_ignored() {
    let old = "<r><p t='a b'>one two <b>three</b></p><p>four five</p><e> </e><c xml:space='preserve'>a b</c></r>";
    let new = "<r><p>\n  four\n  five\n</p><p t='a\n  b'>one\n two\n<b>three</b></p><e/><c xml:space='preserve'>a b</c></r>";
    assert!(!changes(old, new, &[]).is_empty());
    assert_eq!(changes(old, new, &["--ignore-space"]), [""; 0]);
    let inserted =
        changes("<r/>", "<r><p>one\n <b>two</b>  <i>3</i> four </p></r>", &["--ignore-space"]);
    assert_eq!(inserted, ["+ /r/p  <p>one <b>two</b> <i>3</i> four</p>"]);
    assert_eq!(changes(old, &old.replace("four five", "fourfive"), &["--ignore-space"]).len(), 1);
    assert_eq!(changes(old, &old.replace(">a b<", ">a  b<"), &["--ignore-space"]).len(), 1);
}
