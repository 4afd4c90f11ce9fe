//! What a batch does to a store.

use super::{clusters_in, get, info, loaded, records, update, whole};
use crate::support::joined;

const MARKS: &str = "xmlns:s='urn:slicesort'";

/// The document after the batch, whose root gets the prefix of the marks.
///
/// It must be the same where comments have pushed every sibling into a cluster of its own.
#[track_caller]
fn updated(xml: &str, batch: &str, rules: &[&str]) -> String {
    let (batch, pad) = (batch.replacen("<r", &format!("<r {MARKS}"), 1), " ".repeat(500));
    let [plain, padded] = [xml.to_owned(), xml.replace("/>", &format!("{pad}/>"))].map(|xml| {
        let folder = loaded(xml, &[rules, &["--cluster-size", "512"]].concat());
        update(&folder, &batch).bytes();
        whole(&folder)
    });
    assert_eq!(padded.replace(&pad, ""), plain);
    plain
}

#[test]
fn inserts_go_to_their_stated_places_with_their_siblings_indentation() {
    let xml = "<r>\n  <a id='1'/> <!--one-->\n  <!--two-->\n  <a id='2'/>\n</r>";
    let batch = r#"<r>
        <z/><f s:place='first'/><g s:place='first'/>
        <!--about l--><l s:place='last'/>
        <b s:before="a[@id='2']"/><c s:after='a[1]'/><d s:after='a[1]'/><a id='2' s:op='delete'/>
    </r>"#;
    assert_eq!(
        updated(xml, batch, &[]),
        "<r>\n  <f/>\n  <g/>\n  <a id='1'/> <!--one-->\n  <c/>\n  <d/>\n  <b/>\n  <z/>\n  <!--about l-->\n  <l/>\n  <!--two-->\n</r>"
    );
    assert_eq!(updated("<r/>", "<r>\n <a/>\n</r>", &[]), "<r>\n <a/>\n</r>");
    assert_eq!(
        updated("<r>\r\n\t<a/>\r\n</r>", "<r><b/></r>", &[]),
        "<r>\r\n\t<a/>\r\n\t<b/>\r\n</r>"
    );
    assert_eq!(
        updated("<r>x<a/>\ny</r>", "<r>\n<b s:after='a'/>\n<c/></r>", &[]),
        "<r>x<a/><b/>\ny<c/></r>"
    );
    let moved = "<r><a id='1' s:op='delete'/><a id='1' s:place='last'/></r>";
    assert_eq!(
        updated("<r><a id='1'/><a id='2'/></r>", moved, &[]),
        "<r><a id='2'/><a id='1'/></r>"
    );
}

#[test]
fn a_delete_keeps_the_comments_and_the_text_around_it() {
    let delete = "<r><a s:op='delete'/></r>";
    assert_eq!(
        updated("<r>\n <b/>\n <a/> <!--c-->\n <c/>\n</r>", delete, &[]),
        "<r>\n <b/>\n <!--c-->\n <c/>\n</r>"
    );
    assert_eq!(updated("<r>x]]<a/>>y</r>", delete, &[]), "<r>x]]&#62;y</r>");
    assert_eq!(updated("<r>x\r<a/>\ny</r>", delete, &[]), "<r>x\r&#10;y</r>");
}

/// What `update --keep-order` makes of the batch, whose root gets the prefix of the marks.
#[track_caller]
fn by_update(xml: &str, batch: &str, rules: &[&str]) -> String {
    let batch = batch.replacen("<r", &format!("<r {MARKS}"), 1);
    joined("update", &[xml, &batch], &[rules, &["--keep-order"]].concat()).text()
}

#[test]
fn spaces_between_elements_are_text_as_they_are_to_update() {
    for (content, change, expected) in [
        ("<b>x</b> <i>y</i> <u>z</u>", "<i s:op='delete'/>", "<b>x</b>  <u>z</u>"),
        ("<b>x</b> <i>y</i> <u>z</u>", "new", "new"),
        ("<b/> <i/>", "<i s:op='delete'/>", "<b/> "),
        ("<b/>&#32;<i/><![CDATA[ ]]><u/>", "<i s:op='delete'/>", "<b/>&#32;<![CDATA[ ]]><u/>"),
        // The spaces are far from the change, and make its line breaks text too.
        ("<a/> <b/>\n<c/>\n<i/>\n<u/>", "<i s:op='delete'/>", "<a/> <b/>\n<c/>\n\n<u/>"),
        ("<a/> <b/>\n<c/>\n<i/>", "<n/>", "<a/> <b/>\n<c/>\n<i/><n/>"),
        ("<a/> <b/>\n<c/>\n<i/>", "new", "new"),
        // Content that the batch repeats is merged in step.
        ("<b>x</b> <b>y</b>", "<b/> <b k=\"1\"/>", "<b>x</b> <b k=\"1\">y</b>"),
        ("a <b/> c", "a <b s:op='delete'/> c", "a  c"),
        // These are no words.
        ("\n<b/>\n&#32;<c/>\n<i/>\n", "<i s:op='delete'/>", "\n<b/>\n&#32;<c/>\n"),
    ] {
        let [xml, batch, expected] =
            [content, change, expected].map(|p| format!("<r><p>{p}</p></r>"));
        assert_eq!([updated(&xml, &batch, &[]), by_update(&xml, &batch, &[])], [&*expected; 2]);
    }
}

#[test]
fn a_large_element_is_mixed_for_as_long_as_it_has_text() {
    let folder = loaded(records(2000).replacen("</e>\n  ", "</e> ", 1), &["--cluster-size", "512"]);
    let insert = |id: &str| {
        assert!(clusters_in(update(&folder, &format!("<r><e id='{id}'/></r>"))) < 10);
        whole(&folder)
    };
    assert!(insert("a").ends_with("</e>\n<e id='a'/></r>\n"));
    // This opens the cluster that has the space.
    update(&folder, "<r><e id='0' n='1'/></r>").bytes();
    assert!(insert("b").ends_with("<e id='a'/><e id='b'/></r>\n"));
    let deletes = ["0", "a", "b"].map(|id| format!("<e id='{id}' s:op='delete'/>")).concat();
    update(&folder, &format!("<r {MARKS}>{deletes}</r>")).bytes();
    assert!(insert("c").ends_with("</e>\n  <e id='c'/>\n</r>\n"));

    // A space is text in an element without children, and indentation before the first.
    let folder = loaded("<r> </r>", &["--cluster-size", "512"]);
    update(&folder, &records(100)).bytes();
    update(&folder, "<r>new</r>").assert_error("it has text where the store has only elements");
}

#[test]
fn spaces_around_placed_elements_replace_nothing() {
    let batch = "<r><p><n s:place='first'/> <m/></p></r>";
    for rules in [&[][..], &["--depth", "0"]] {
        assert_eq!(updated("<r><p>a <b/></p></r>", batch, rules), "<r><p><n/>a <b/><m/></p></r>");
    }
}

#[test]
fn new_content_takes_any_line_end_of_the_store() {
    for (stored, given) in [("\r", "\n"), ("\r", "\r"), ("\r\n", "\r"), ("\n", "\r\n")] {
        let xml = "<r>\n  <a/>\n  <d/> <!--d-->\n  <t/>\n</r>".replace('\n', stored);
        let batch =
            "<r><t>1\n2</t><d s:op='delete'/><b>\n    <c/>\n  </b></r>".replace('\n', given);
        let expected = "<r>\n  <a/>\n  <!--d-->\n  <t>1\n2</t>\n  <b>\n    <c/>\n  </b>\n</r>";
        let results = [updated(&xml, &batch, &[]), by_update(&xml, &batch, &[])];
        assert_eq!(results, [&*expected.replace('\n', stored); 2]);
    }
}

#[test]
fn declarations_and_preserved_space_mean_what_they_do_to_update() {
    for (xml, batch) in [
        ("<r><a/></r>", "<r><a xmlns:d=\"urn:d\" ignorable=\"d\"/></r>"),
        ("<r xml:space='preserve'><a/></r>", "<r>\n <b>\n  <c/>\n </b>\n</r>"),
        ("<r><a/></r>", "<!DOCTYPE r [<!ATTLIST a d CDATA '1'>]><r><a/></r>"),
    ] {
        assert_eq!(updated(xml, batch, &[]), by_update(xml, batch, &[]));
    }
}

#[test]
fn white_space_alone_never_replaces_stored_content() {
    let kept = "<p xml:space='preserve'>";
    for (tag, content, change, expected) in [
        (
            kept,
            "\n<a id='1'/>\n<a id='2'/>",
            "\n<a id='3'/>\n",
            "\n<a id='1'/>\n<a id='2'/><a id='3'/>",
        ),
        (kept, "<a/><b/>", "\n", "<a/><b/>"),
        (kept, "<b>1</b><c>2</c>", "<b>9</b>", "<b>9</b><c>2</c>"),
        (kept, "<b/><c/>", "<b s:op='delete'/>", "<c/>"),
        ("<p>", "<b>x</b> <i>y</i> <u/>", "<i>z</i> <b/>", "<b>x</b> <i>z</i> <u/>"),
        ("<p>", "<b/> <i/>", " ", "<b/> <i/>"),
        ("<p>", "<b/> <i/>", "<![CDATA[]]>", "<b/> <i/>"),
        ("<p>", "a", "\n", "a"),
        ("<p>", "a", "<![CDATA[]]>", "<![CDATA[]]>"),
        ("<p>", "a", "&#10;", "&#10;"),
    ] {
        let [xml, batch, expected] =
            [content, change, expected].map(|p| format!("<r>{tag}{p}</p></r>"));
        assert_eq!(updated(&xml, &batch, &[]), expected, "{batch}");
    }
}

#[test]
fn an_element_below_the_depth_is_merged_and_keeps_the_rest() {
    let xml = "<r><a id='1' x='1'><k>1</k><m>2</m></a></r>";
    assert_eq!(
        updated(xml, "<r><a id='1' y='2'><k s:op='delete'/></a></r>", &["--depth", "0"]),
        "<r><a id='1' x='1' y=\"2\"><m>2</m></a></r>"
    );
}

#[test]
fn an_unread_dtd_is_needed_only_for_what_a_batch_depends_on() {
    let xml =
        "<!DOCTYPE r SYSTEM 'r.dtd'><r><a id='1' by='&u;'><t>&u;</t><v/></a><a id='2'>&u;</a></r>";
    let batch = "<r><a id='1' n='1'><t n='2'/><v>3</v></a><a id='2' s:op='delete'>4</a></r>";
    assert!(
        updated(xml, batch, &[])
            .ends_with("<r><a id='1' by='&u;' n=\"1\"><t n=\"2\">&u;</t><v>3</v></a></r>")
    );
}

#[test]
fn the_result_equals_that_of_update() {
    let cases: [(&str, &str, &[&str]); 14] = [
        (
            "<r><a id='1' x='1'><t>old<!--c--></t><u/></a></r>",
            "<r v='2'><a id='1' x='2' y='&lt;'><t>new</t><u>1</u><w/></a></r>",
            &[],
        ),
        ("<r><u id='1'/></r>", "<r><u id='2'/><u/></r>", &[]),
        ("<r><t>a</t><t>b</t></r>", "<r><t>b</t><t>c</t></r>", &[]),
        (
            "<r><t>a</t><t>b</t><t k='1' j='2'/></r>",
            "<r><t s:op='delete'>b</t><t j='2' k='1' s:op='delete'/></r>",
            &[],
        ),
        ("<r><t k='1'>a</t><v>x</v></r>", "<r><t s:op='delete'>a</t><v/></r>", &[]),
        (
            "<r><a k='01'/><a k='2'/></r>",
            "<r><a k='1' n='1'/><a k='3'/></r>",
            &["--by", "a => @k number"],
        ),
        (
            "<r><a><k>x</k><v>1</v></a><a><k>y</k><w/></a></r>",
            "<r><a><k>x</k><v>2</v></a></r>",
            &["--by", "a => k"],
        ),
        (
            "<r><a k='1' id='p'/><a k='1' id='q'/></r>",
            "<r><a k='1' id='q' n='1'/><a k='1'/></r>",
            &["--by", "a => @k"],
        ),
        (
            "<r><a x='1' y='1'/><a x='1' y='2'/></r>",
            "<r><a x='1' y='2'>t</a></r>",
            &["--by", "a => @x, @y"],
        ),
        (
            "<r xmlns:p='urn:a'><p:a p:k='1'/></r>",
            "<r xmlns:q='urn:a' xmlns:p='urn:b'><q:a q:k='2' p:j='3'/><p:a/></r>",
            &[],
        ),
        (
            "<r><a xmlns='urn:a'/></r>",
            "<r xmlns:n='urn:a' xmlns:v='urn:v'><n:a t='v:T'><b/></n:a></r>",
            &[],
        ),
        ("<r><p>a <b>b</b> c</p></r>", "<r><p>x <i>y</i></p></r>", &[]),
        ("<!DOCTYPE r [<!ENTITY e '1'>]><r><a id='&e;'/></r>", "<r><a id='1' n='2'/></r>", &[]),
        (
            "<r><a/></r>",
            "<!DOCTYPE r [<!ENTITY e '1'><!ATTLIST b d CDATA '2'>]><r><b>&e;</b></r>",
            &[],
        ),
    ];
    for (xml, batch, rules) in cases {
        let folder = loaded(updated(xml, batch, rules), &[]);
        folder.write("old.xml", xml);
        folder.write("batch.xml", batch.replacen("<r", &format!("<r {MARKS}"), 1));
        folder
            .run(
                &[&["update", "old.xml", "batch.xml", "--keep-order", "-o", "new.xml"], rules]
                    .concat(),
            )
            .bytes();
        assert_eq!(
            folder.run(&["diff", "in.xml", "new.xml", "--ordered", "--comments"]).text(),
            "",
            "{batch}"
        );
    }
}

#[test]
fn a_batch_that_cannot_be_applied_changes_nothing_and_names_its_line() {
    let folder = loaded(
        "<r><a id='1'><b/></a><t>x</t><t>x</t><only k='1'/></r>",
        &["--by", "n => @k number"],
    );
    let before = (whole(&folder), info(&folder));
    for (element, phrase) in [
        ("<a id='9' s:op='delete'/>", "it matches nothing"),
        ("<only k='2' s:op='delete'/>", "it matches nothing"),
        ("<t s:op='delete'>x</t>", "several elements match it"),
        ("<new><b s:op='delete'/></new>", "inside something that is new"),
        ("<a id='1' s:place='first'/>", "it is there already"),
        ("<c s:after='z'/>", "`z` names nothing"),
        ("<c s:before='t'/>", "`t` names several nodes"),
        ("<c s:before='a/b'/>", "must name a sibling by one step"),
        ("<c s:place='middle'/>", "is none of"),
        ("<c s:place='first' s:op='delete'/>", "only one of"),
        ("<a id='1'>text</a>", "it has text where the store has only elements"),
        ("<n k='ten'/>", "`ten`"),
        ("<c>", "</r>"),
        ("<a id='1' x:op='delete'/>", "the prefix of `x:op` is not declared"),
        ("<c x:place='first'/>", "the prefix of `x:place` is not declared"),
        ("<s:c/>", "which has only marks"),
        ("<c id='2' s:place='last'/><c id='2' s:place='first'/>", "it is there already"),
    ] {
        let outcome = update(&folder, &format!("<r {MARKS}><fine/>\n{element}</r>"));
        outcome.assert_error("<stdin>:2");
        outcome.assert_error(phrase);
    }
    update(&folder, "<other/>").assert_error("the root is `other`, but the store's is `r`");
    assert_eq!((whole(&folder), info(&folder)), before);
    assert_eq!(folder.shell("ls -A db db/*/ | wc -l").text().trim(), "6");
}

#[test]
fn a_batch_that_opens_more_clusters_than_fit_is_applied_whole() {
    const COUNT: u64 = 40_000;
    let folder = loaded(records(COUNT), &["--cluster-size", "4KiB"]);
    let changes: String = (0..COUNT)
        .step_by(20)
        .map(|id| format!("<e id='{id}' n='1'/><e id='x{id}' s:before=\"e[@id='7']\"/>"))
        .collect();
    folder.write("batch.xml", format!("<r {MARKS}>{changes}</r>"));
    let outcome = folder.run(&["store", "update", "db", "batch.xml", "--memory", "32MiB"]);
    assert_eq!(outcome.stderr, "slicesort: 4000 inserted, 0 deleted, 0 updated\n");
    let new: String = (0..COUNT).step_by(20).map(|id| format!("<e id='x{id}'/>\n  ")).collect();
    assert!(
        whole(&folder).replace(" n=\"1\"", "")
            == records(COUNT).replace("<e id='7'>", &format!("{new}<e id='7'>"))
    );
    assert_eq!(get(&folder, "/r/e[@id='x39980']").text(), "<e id='x39980'/>\n");
    assert!(info(&folder)["relabellings"].as_u64() > Some(0));
}

#[test]
fn a_key_that_is_missing_does_not_make_a_placed_element_a_double() {
    let batch = "<r><a id='2' s:place='first'/><b s:place='last'/><b s:place='last'/></r>";
    assert_eq!(
        updated("<r><a id='1'/><b/></r>", batch, &["--by", "name(), @k"]),
        "<r><a id='2'/><a id='1'/><b/><b/><b/></r>"
    );
}

#[test]
fn new_elements_take_the_line_ends_and_the_encoding_of_the_store() {
    let head = "<?xml version='1.0' encoding='ISO-8859-1'?>";
    assert_eq!(
        updated(
            &format!("{head}<r>\r\n <a/>\r\n</r>"),
            "<r><b>\n<![CDATA[€]]]]>></b><a> </a></r>",
            &[]
        )
        .replace("<a> </a>", "<a/>"),
        format!("{head}<r>\r\n <a/>\r\n <b>\r\n&#x20AC;]&#93;></b>\r\n</r>")
    );
}

#[test]
fn a_dtds_default_neither_replaces_a_stored_value_nor_locks_an_element_in() {
    let folder = loaded(
        "<!DOCTYPE r [<!ATTLIST a n CDATA 'none'>]><r><a n='1' s='paid'/></r>",
        &["--by", "a => @n number"],
    );
    update(&folder, "<!DOCTYPE r [<!ATTLIST a s CDATA 'new'>]><r><a n='1' t='2'/></r>").bytes();
    update(&folder, "<r><a id='z'/></r>").bytes();
    folder.run(&["store", "compact", "db"]).bytes();
    update(&folder, &format!("<r {MARKS}><a id='z' s:op='delete'/></r>")).bytes();
    assert!(whole(&folder).ends_with("<r><a n='1' s='paid' t=\"2\"/></r>"));
}

#[test]
fn what_a_batch_cannot_see_or_store_is_told() {
    let folder = loaded("<!DOCTYPE r [<!ENTITY e '<a>x</a>'>]><r><p>&e;<a>y</a></p><q/></r>", &[]);
    for batch in ["<r><p><a>z</a></p></r>", "<r><p>t</p></r>"] {
        update(&folder, batch).assert_error("an entity holds some of its elements");
    }
    assert!(
        update(&folder, "<r><p k='1'/><q><?x y?></q></r>")
            .stderr
            .contains("warning: <stdin>:1: an instruction")
    );

    let xml = records(500).replace("id='7'", "id='&ouml;'");
    let folder = loaded(format!("<!DOCTYPE r SYSTEM 'r.dtd'>{xml}"), &["--cluster-size", "512"]);
    folder.write("r.dtd", "<!ENTITY ouml 'ö'>");
    folder.write("batch.xml", "<r><e id='ö'><k>new</k></e></r>");
    folder.run(&["store", "update", "db", "batch.xml"]).assert_error("--dtd");
    folder.run(&["store", "update", "db", "batch.xml", "--dtd", "r.dtd"]).bytes();
    assert_eq!(
        folder.run(&["store", "get", "db", "/r/e[@id='ö']/k", "--dtd", "r.dtd"]).text(),
        "<k>new</k>\n"
    );
    assert_eq!(info(&folder)["elements"], 1001);
}
