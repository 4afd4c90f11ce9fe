//! What moves, what moves with it, and what stays.

use crate::support::{Folder, sorted};

#[track_caller]
fn assert_sorts(rules: &[&str], xml: &str, expected: &str) {
    let arguments: Vec<_> = rules.iter().flat_map(|rule| ["--by", rule]).collect();
    assert_eq!(sorted(xml, &arguments), expected, "{rules:?}");
}

/// Sorts `elements` by `key`, and names them by their places in the input.
#[track_caller]
fn order_by(key: &str, elements: &[&str]) -> Vec<usize> {
    let result = sorted(
        &format!("<r>\n{}\n</r>", elements.join("\n")),
        &["--by", &format!("/r/* => {key}")],
    );
    result.lines().filter_map(|line| elements.iter().position(|element| *element == line)).collect()
}

#[test]
fn the_default_rule_is_name_attributes_text_and_fields() {
    assert_sorts(
        &[],
        "<r><b/><a k='1'/><a>y</a><a><z/><c>2</c></a><a>x</a><a><c>1</c><z/></a></r>",
        "<r><a><c>1</c><z/></a><a><c>2</c><z/></a><a>x</a><a>y</a><a k='1'/><b/></r>",
    );
}

#[test]
fn keys_read_entities_but_the_output_keeps_them() {
    let doctype =
        "<!DOCTYPE r [<!ENTITY w \"zinc\"><!ENTITY m '<k>a</k>'><!ATTLIST n d CDATA '5'>]>";
    for (rule, before, after) in [
        (".", "<n>&w;</n><n>iron</n>", "<n>iron</n><n>&w;</n>"),
        ("@k", "<n k='&w;'/><n k='&#105;ron'/>", "<n k='&#105;ron'/><n k='&w;'/>"),
        ("n => k", "<n><k>b</k></n><n>&m;</n>", "<n>&m;</n><n><k>b</k></n>"),
        ("n => nodes()", "<n>&m;&m;</n><n><k/></n>", "<n><k/></n><n>&m;&m;</n>"),
        ("@d", "<n d='7'/><n/><n d='3'/>", "<n d='3'/><n/><n d='7'/>"),
        (".", "<n><![CDATA[b]]></n><n>\n a </n>", "<n>\n a </n><n><![CDATA[b]]></n>"),
    ] {
        assert_sorts(
            &[rule],
            &format!("{doctype}<r>{before}</r>"),
            &format!("{doctype}<r>{after}</r>"),
        );
    }
}

#[test]
fn mixed_content_and_preserved_space_keep_their_order() {
    for xml in [
        "<p>Turn <z>left</z> then <a>stop</a>.</p>",
        "<p><z>Hello</z> <a>world</a></p>",
        "<p><z/><a/>tail</p>",
        "<p><z/><![CDATA[]]><a/></p>",
        "<p><z/>&#32;<a/></p>",
        "<p xml:space='preserve'>\n<q>\n<z/>\n<a/>\n</q>\n</p>",
        "<!DOCTYPE p [<!ATTLIST p xml:space (preserve) 'preserve'>]><p><z/><a/></p>",
    ] {
        assert_sorts(&[], xml, xml);
    }
    assert_sorts(&[], "<p>text <q><z/><a/></q></p>", "<p>text <q><a/><z/></q></p>");
    assert_sorts(
        &[],
        "<p xml:space='preserve'><q xml:space='default'><z/><a/></q></p>",
        "<p xml:space='preserve'><q xml:space='default'><a/><z/></q></p>",
    );
    assert_eq!(
        sorted("<p>one <z/>two <a/>end</p>", &["--sort-mixed"]),
        "<p>two <a/>one <z/>end</p>"
    );
}

#[test]
fn comments_stay_with_their_elements() {
    for (before, after) in [
        (
            "<r>\n<b/><!--pin b-->\n<!--about a-->\n<a/>\n</r>",
            "<r>\n<!--about a-->\n<a/>\n<b/><!--pin b-->\n</r>",
        ),
        (
            "<r> <!--pin r-->\r\n<b/> <!--1--> <!--2--> \r\n<a/>\r\n</r>",
            "<r> <!--pin r--> \r\n<a/>\r\n<b/> <!--1--> <!--2-->\r\n</r>",
        ),
        (
            "<r>\n<b/><!--before a--><a/>\n<!--last-->\n</r>",
            "<r><!--before a--><a/>\n<b/>\n<!--last-->\n</r>",
        ),
        (
            "<!--top--><r>\n<b/><?for a?>\n<a/></r><!--end-->\n",
            "<!--top--><r><?for a?>\n<a/>\n<b/></r><!--end-->\n",
        ),
    ] {
        assert_sorts(&[], before, after);
    }
}

#[test]
fn ties_keep_their_input_order() {
    assert_eq!(order_by("@k nocase", &["<a k='aC'/>", "<a k='ab'/>", "<a k='AB'/>"]), [1, 2, 0]);
    assert_eq!(
        order_by("@k desc", &["<b k='1'/>", "<none/>", "<a k='1'/>", "<c k='2'/>"]),
        [3, 0, 2, 1]
    );
    assert_sorts(
        &["job/* => name() order('title','step')"],
        "<job><step>mix</step><step>bake</step><title/></job>",
        "<job><title/><step>mix</step><step>bake</step></job>",
    );
}

#[test]
fn the_first_matching_rule_governs_and_its_elements_gather() {
    assert_sorts(
        &["a => @k"],
        "<r><x/><a k='2'/><z/><y/><a k='1'/></r>",
        "<r><x/><a k='1'/><a k='2'/><z/><y/></r>",
    );
    assert_sorts(
        &["@k", "s => keep"],
        "<r><s k='9'/><b k='2'/><s k='0'/><a k='1'/></r>",
        "<r><s k='9'/><a k='1'/><b k='2'/><s k='0'/></r>",
    );
    assert_sorts(
        &["a => @k desc", "a => @k"],
        "<r><a k='1'/><a k='2'/></r>",
        "<r><a k='2'/><a k='1'/></r>",
    );
}

#[test]
fn patterns_select_by_path_name_and_namespace() {
    let xml = |first: [u8; 2], second: [u8; 2]| {
        format!(
            "<r xmlns:p='urn:x'><s><p:e>{}</p:e><p:e>{}</p:e></s><t><s xmlns='urn:y'><e>{}</e><e>{}</e></s></t></r>",
            first[0], first[1], second[0], second[1]
        )
    };
    let order = |is_sorted| if is_sorted { [1, 2] } else { [2, 1] };
    for (pattern, first, second) in [
        ("e", true, true),
        ("p:e", true, false),
        ("{urn:x}e", true, false),
        ("{urn:y}*/e", false, true),
        ("/r/s/e", true, false),
        ("/s/e", false, false),
        ("t//e", false, true),
        ("/r/*/*/e", false, true),
        ("s[@xmlns]/e", false, true),
    ] {
        assert_sorts(
            &[&format!("{pattern} => .")],
            &xml([2, 1], [2, 1]),
            &xml(order(first), order(second)),
        );
    }
}

#[test]
fn each_kind_of_key_reads_its_value() {
    let elements = [
        "<x:b><p k='v'>9</p><p>1</p></x:b>",
        "<c>own<p>3<q><q/></q></p><p k='v'>2.5</p><p/></c>",
        "<y:a k='z'><p k='w'>20</p></y:a>",
    ];
    for (key, order) in [
        ("name()", [1, 0, 2]),
        ("local-name()", [2, 0, 1]),
        ("p", [2, 1, 0]),
        ("p number", [1, 0, 2]),
        ("p[2] desc", [1, 0, 2]),
        ("p[@k='v'] nulls first", [2, 1, 0]),
        ("p/@k desc", [2, 0, 1]),
        (".", [2, 0, 1]),
        ("text() desc", [1, 0, 2]),
        ("attributes() desc", [2, 0, 1]),
        ("fields()", [1, 0, 2]),
        ("nodes()", [2, 0, 1]),
        ("height() desc", [1, 0, 2]),
        ("size()", [2, 0, 1]),
        ("count(p)", [2, 0, 1]),
        ("sum(p)", [1, 0, 2]),
        ("min(p) number desc", [2, 1, 0]),
        ("max(p)", [2, 1, 0]),
        ("../@missing, name() desc", [2, 0, 1]),
    ] {
        assert_eq!(order_by(key, &elements), order, "{key}");
    }
}

#[test]
fn fields_are_the_eight_smallest() {
    let with = |count: usize, last: &str| format!("<e><{last}/>{}</e>", "<a/>".repeat(count));
    assert_eq!(order_by("fields()", &[&with(7, "z"), &with(7, "y")]), [1, 0]);
    assert_eq!(order_by("fields()", &[&with(8, "z"), &with(8, "y")]), [0, 1]);
}

#[test]
fn depth_limits_the_levels_that_are_sorted_and_checked_for_bad_values() {
    let xml = "<r><b n='2'><d n='x'/><c/></b><a n='1'/></r>";
    assert_eq!(sorted(xml, &["--depth", "0"]), xml);
    assert_eq!(
        sorted(xml, &["--depth", "1", "--by", "@n number"]),
        "<r><a n='1'/><b n='2'><d n='x'/><c/></b></r>"
    );
}

#[test]
fn rules_files_and_flags_take_precedence_in_the_order_given() {
    let rules = "\u{feff}# comment\r\n\r\n  a => @k desc\r\n";
    let folder = Folder::with(&[
        ("in.xml", "<r><a k='2'/><a k='1'/><a k='3'/></r>"),
        ("order.rules", rules),
    ]);
    let run = |arguments: &[&str]| folder.run(&[&["sort", "in.xml"], arguments].concat()).text();
    assert_eq!(
        run(&["--rules", "order.rules", "--by", "a => @k"]),
        "<r><a k='3'/><a k='2'/><a k='1'/></r>"
    );
    assert_eq!(
        run(&["--by", "a => @k", "--rules", "order.rules"]),
        "<r><a k='1'/><a k='2'/><a k='3'/></r>"
    );
}
