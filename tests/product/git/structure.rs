//! What the merge driver makes of changes that a line merge gets wrong, or cannot merge.

use super::{assert_merges, drive, list, marked, marked_lists, merged, result_of};
use crate::support::Folder;

const A: &str = "<s name='a'>1</s>";
const B: &str = "<s name='b'>2</s>";
const C: &str = "<s name='c'>3</s>";
const D: &str = "<s name='d'>4</s>";
const X: &str = "<s name='x'>8</s>";
const Y: &str = "<s name='y'>9</s>";

#[test]
fn a_clean_line_merge_is_the_result() {
    let base = "<r>\n<a  x = '1' />\n<b/>\n<c/>\n<d>&#65;</d>\n</r>";
    let (ours, theirs) = (base.replace("'1'", "'2'"), base.replace("65", "66"));
    assert_eq!(merged([base, &ours, &theirs]), ours.replace("65", "66"));
}

#[test]
fn each_side_keeps_its_bytes() {
    let base = "<r>\n  <v z='1'\n     a='2'/>\n</r>\n";
    let ours =
        "<r>\n  <v z='1'\n     a='2'\n     m = \"&#x41;\"/>\n  <w   b='1' a='2' ></w >\n</r>\n";
    let theirs =
        "<r>\n  <v z='7'\n     a='2'/>\n  <u y=\"&amp;\"\n\tx='1'><![CDATA[<]]>&#66;</u>\n</r>\n";
    let expected = "<r>\n  <v z='7'\n     a='2'\n     m = \"&#x41;\"/>\n  <w   b='1' a='2' ></w >\n  \
                    <u y=\"&amp;\"\n\tx='1'><![CDATA[<]]>&#66;</u>\n</r>\n";
    assert_eq!(merged([base, ours, theirs]), expected);
}

#[test]
fn a_new_element_goes_where_its_side_put_it() {
    let edited = "<s name='b'>22</s>";
    assert_merges([&[D, B, A], &[D, edited, A], &[D, X, B, A]], &[D, X, edited, A]);
    assert_merges([&[D, B, A], &[D, Y, B, A], &[D, X, B, A]], &[D, Y, X, B, A]);
    assert_merges([&[D, B, A], &[D, A], &[D, B, X, A]], &[D, X, A]);
    // It stays before a child that the other side has replaced.
    assert_merges([&[D, B, A], &[D, Y, A], &[D, X, B, A]], &[D, X, Y, A]);
}

#[test]
fn additions_at_one_place_of_a_sorted_list_are_sorted() {
    let (note, last) = ("<!-- about x -->", "<s name='z'/>");
    assert_merges(
        [&[A, B, last], &[A, B, C, Y, last], &[A, B, D, note, X, last]],
        &[A, B, C, D, note, X, Y, last],
    );
}

#[test]
fn a_reorder_by_one_side_is_taken() {
    let edited = "<s name='b'>22</s>";
    assert_merges([&[A, B, C], &[A, edited, C], &[C, B, A]], &[C, edited, A]);
    assert_merges([&[A, B, C, D], &[D, C, B, A], &[A, X, B, C, D]], &[D, C, B, A, X]);

    let lists = |names: [&str; 3], values: [&str; 3], title: &str| {
        let items = |texts: [&str; 3]| texts.map(|text| format!("<i>{text}</i>")).concat();
        format!(
            "<r><t>{title}</t><l name='n'>{}</l><l name='v'>{}</l></r>",
            items(names),
            items(values)
        )
    };
    let (base, ours) = (
        lists(["a", "b", "c"], ["1", "2", "3"], "T"),
        lists(["a", "b", "c"], ["1", "2", "3"], "U"),
    );
    let theirs = lists(["c", "a", "b"], ["3", "1", "2"], "T");
    assert_eq!(merged([&base, &ours, &theirs]), lists(["c", "a", "b"], ["3", "1", "2"], "U"));
}

#[test]
fn an_element_that_both_have_moved_to_different_places_is_a_conflict() {
    let result = marked_lists([&[A, B, C, D, X], &[C, A, B, D, X], &[A, B, D, X, C]]);
    let expected = format!(
        "<r>\n<<<<<<< ours\n  {C}\n=======\n>>>>>>> theirs\n  {A}\n  {B}\n  {D}\n  {X}\n\
         <<<<<<< ours\n=======\n  {C}\n>>>>>>> theirs\n</r>\n"
    );
    assert_eq!(result, expected);
}

#[test]
fn text_of_several_lines_is_merged_by_lines() {
    let document = |first: &str, last: &str, added: &str| {
        format!("<r>\n<t>{first}\ntwo\nthree\n{last}</t>\n<e/>{added}\n</r>")
    };
    let versions = [
        document("one", "four", ""),
        document("ONE", "four", "<x/>"),
        document("one", "FOUR", "<y/>"),
    ];
    assert_eq!(
        merged(versions.each_ref().map(String::as_str)),
        document("ONE", "FOUR", "<x/><y/>")
    );
}

#[test]
fn text_with_the_documents_own_entities_is_merged_by_lines() {
    let document = |root: &str, first: &str, last: &str| {
        format!("<!DOCTYPE r [<!ENTITY e '1'>]>\n<r{root}><t>\n{first}\n&e;\n{last}\n</t></r>")
    };
    let versions =
        [document("", "a", "b"), document(" x='1'", "A", "b"), document(" y='1'", "a", "B")];
    assert_eq!(merged(versions.each_ref().map(String::as_str)), document(" x='1' y='1'", "A", "B"));
}

#[test]
fn a_sentence_is_never_pieced_together() {
    marked([
        "<p>Press <b>OK</b> now</p>",
        "<p>Press <b>OK</b> or <b>No</b> now</p>",
        "<p>Hit <i>it</i> now</p>",
    ]);
    marked(["<r><a/></r>", "<r><a>+</a></r>", "<r><a>-</a></r>"]);
}

#[test]
fn a_plist_keeps_each_value_with_its_key() {
    let plist = |entries: &[(&str, &str)]| {
        let lines = entries.iter().map(|(key, value)| format!("\t<key>{key}</key>\n\t{value}\n"));
        format!("<plist>\n<dict>\n{}</dict>\n</plist>\n", lines.collect::<String>())
    };
    let (yes, no) = ("<true/>", "<false/>");
    let base = plist(&[("A", yes), ("B", no)]);
    let result = |ours: &[_], theirs: &[_], code| {
        result_of("Info.plist", [&base, &plist(ours), &plist(theirs)], code)
    };
    let added = [("A", yes), ("B", no), ("C", yes)];
    assert_eq!(
        result(&added, &[("A", no), ("B", yes)], 0),
        plist(&[("A", no), ("B", yes), ("C", yes)])
    );
    assert_eq!(
        result(&added, &[("A", yes), ("B", no), ("D", yes)], 0),
        plist(&[("A", yes), ("B", no), ("C", yes), ("D", yes)])
    );
    assert_eq!(result(&added, &[("C", yes), ("A", yes), ("B", no)], 0), plist(&added));
    result(&added, &[("C", no), ("A", yes), ("B", no)], 1);
    result(&[("B", no)], &[("A", no), ("B", no)], 1);
    result(&[("A", "<integer>1</integer>"), ("B", no)], &[("A", no), ("B", no)], 1);
}

#[test]
fn a_record_that_one_side_replaces_and_the_other_edits_is_a_conflict() {
    let dep = |name: &str, version: &str| format!("<dep><name>{name}</name><v>{version}</v></dep>");
    let (other, base, ours, theirs) = (dep("A", "1"), dep("B", "1"), dep("Z", "1"), dep("B", "2"));
    let expected = format!(
        "<r>\n  {other}\n<<<<<<< ours\n  {ours}\n=======\n  {theirs}\n>>>>>>> theirs\n</r>\n"
    );
    assert_eq!(marked_lists([&[&other, &base], &[&other, &ours], &[&other, &theirs]]), expected);
    marked_lists([&[&base], &[&ours], &[&theirs]]);
    marked_lists([&[&base], &[&ours], &[&dep("Y", "1")]]);
    let [first, base, replaced, raised] =
        [("C", 5), ("B", 1), ("Z", 1), ("B", 2)].map(|(of, v)| format!("<d of='{of}' v='{v}'/>"));
    marked_lists([&[&first, &base], &[&first, &replaced], &[&first, &raised]]);
}

#[test]
fn a_renamed_sentence_gets_the_other_sides_edit() {
    let string = |name: &str, text: &str| format!("<s name='{name}'>Do you want to {text}?</s>");
    let (base, renamed, edited) =
        (string("q", "quit"), string("ask", "quit"), string("q", "leave"));
    assert_merges([&[A, &base], &[A, &renamed], &[A, &edited]], &[A, &string("ask", "leave")]);
}

#[test]
fn a_key_that_the_file_repeats_does_not_make_two_additions_one() {
    let line = "<a name='separator'/>";
    assert_merges(
        [&[A, line, B, line, C], &[line, A, line, B, line, C], &[A, line, B, line, C, line]],
        &[line, A, line, B, line, C, line],
    );
    let [a, b, c, d] = [("m", "text"), ("m", "tip"), ("n", "text"), ("n", "tip")]
        .map(|(name, of)| format!("<t name='{name}' of='{of}'/>"));
    assert_merges([&[&a, &b], &[&a, &b, &c], &[&a, &b, &d]], &[&a, &b, &c, &d]);
    assert_merges([&[&a, &b], &[&c, &a, &b], &[&a, &b, &d]], &[&c, &a, &b, &d]);
}

#[test]
fn different_keyless_additions_are_both_kept() {
    let group = |kind: &str| {
        format!("<PropertyGroup Condition='{kind}'><Optimize>true</Optimize></PropertyGroup>")
    };
    let (debug, release) = (group("Debug"), group("Release"));
    assert_merges([&[A], &[A, &debug], &[A, &release]], &[A, &debug, &release]);
    let (gl, touch) = ("<uses-feature version='2'/>", "<uses-feature required='false'/>");
    assert_merges([&[A], &[A, gl], &[A, touch]], &[A, gl, touch]);
    let items = ["<i>a</i>", "<i>b</i>", "<i>c</i>"];
    assert_merges([&items[..1], &items[..2], &[items[0], items[2]]], &items);
}

#[test]
fn what_both_have_added_comes_once_or_is_a_conflict() {
    assert_merges([&[A, B, C], &[X, A, B, C], &[A, B, C, X]], &[X, A, B, C]);
    let (note, modules) = ("<!-- new -->", ["<m>a</m>", "<m>b</m>", "<m>c</m>", "<m>n</m>"]);
    let [a, b, c, new] = modules;
    assert_merges(
        [&[a, b, c], &[note, new, a, b, c], &[a, b, c, note, new]],
        &[note, new, a, b, c],
    );
    assert_merges(
        [&[A, B, C], &["<hr/>", A, B, C], &[A, B, C, "<hr/>"]],
        &["<hr/>", A, B, C, "<hr/>"],
    );

    let (first, second) =
        ("<dep><name>N</name><v>1</v></dep>", "<dep><name>N</name><v>2</v></dep>");
    let expected = format!(
        "<r>\n<<<<<<< ours\n  {first}\n=======\n  {second}\n>>>>>>> theirs\n  {A}\n  {B}\n  {C}\n</r>\n"
    );
    assert_eq!(marked_lists([&[A, B, C], &[first, A, B, C], &[A, B, C, second]]), expected);
    marked_lists([&[A], &[A, "<timeout>5</timeout>"], &[A, "<timeout>9</timeout>"]]);
}

#[test]
fn a_section_that_both_have_begun_gets_what_each_put_there() {
    let pom = |names: &[&str]| {
        let line =
            |name: &&str| format!("    <dependency><artifactId>{name}</artifactId></dependency>\n");
        let section = format!(
            "  <dependencies>\n{}  </dependencies>\n",
            names.iter().map(line).collect::<String>()
        );
        format!(
            "<project>\n  <version>1</version>\n{}</project>\n",
            if names.is_empty() { "" } else { &section }
        )
    };
    assert_eq!(
        result_of("lib/pom.xml", [&pom(&[]), &pom(&["b"]), &pom(&["a"])], 0),
        pom(&["b", "a"])
    );
}

#[test]
fn a_shared_line_or_a_stray_character_is_no_conflict() {
    for (between, edited) in [(" ", "<s name='b'>22</s>"), (">\n  ", "<s name='b'>23</s>")] {
        let [base, ours] = [B, edited].map(|second| format!("{A}{between}{second}"));
        assert_merges([&[&base, C], &[&ours, Y, C], &[&base, X]], &[&ours, Y, X]);
    }
    let mistyped = format!("{A}g");
    assert_merges([&[&mistyped], &[X, &mistyped], &[A, Y]], &[X, A, Y]);
}

#[test]
fn a_change_of_spelling_yields_to_a_change_of_meaning() {
    assert_merges(
        [&["<a v='A'>A</a>"], &["<a v=\"&#65;\">&#65;</a>"], &["<a v='B'>B</a>"]],
        &["<a v='B'>B</a>"],
    );
    assert_merges([&[A, "<b x='1' y='2'/>"], &[A, "<b y='2'\n     x='1' />"], &[A]], &[A]);
    assert_merges([&["<a/>"], &["<a><b/></a>"], &["<a x='1'/>"]], &["<a x='1'><b/></a>"]);
    assert_merges([&["<a><b/></a>"], &["<a/>"], &["<a><b/><c/></a>"]], &["<a><c/></a>"]);
}

#[test]
fn a_new_line_end_is_taken_for_the_lines_of_both() {
    let crlf = |children: &[&str]| list(children).replace('\n', "\r\n");
    assert_eq!(merged([&list(&[A]), &crlf(&[A, Y]), &list(&[X, A])]), crlf(&[X, A, Y]));
}

#[test]
fn a_prefix_that_one_side_drops_and_the_other_uses_stays_declared() {
    for space in ["", "\n"] {
        let document =
            |root: &str, a: &str, d: &str| [root, a, "<b/>", "<c/>", d, "</r>"].join(space);
        let (declaring, using) = ("<r xmlns:t='u'>", "<d t:y='1'/>");
        let versions = [
            document(declaring, "<a t:x='1'/>", "<d/>"),
            document("<r>", "<a/>", "<d/>"),
            document(declaring, "<a t:x='1'/>", using),
        ];
        assert_eq!(
            merged(versions.each_ref().map(String::as_str)),
            document(declaring, "<a/>", using)
        );
    }
}

#[test]
fn an_edit_follows_a_keyless_item_that_the_other_side_has_moved() {
    let [a, b, c, d, edited] = ["<i>a</i>", "<i>b</i>", "<i>c</i>", "<i>d</i>", "<i>B</i>"];
    assert_merges([&[b, a], &[a, b], &[edited, a]], &[a, edited]);
    assert_merges([&[a, b, c, d], &[d, c, b, a], &[a, edited, c, d]], &[d, c, edited, a]);
}

#[test]
fn runs_of_plain_items_are_not_shortened() {
    let [run, input, output, folder] = ["<s>run</s>", "<s>--in</s>", "<s>--out</s>", "<s>/tmp</s>"];
    marked_lists([&[run], &[run, input, folder], &[run, output, folder]]);
    assert_merges(
        [&[run], &[run, input, folder], &[run, input, folder, output]],
        &[run, input, folder, output],
    );

    let lists = |name: &str, value: &str| {
        format!(
            "<r>\n<l name='k'>\n<i>a</i>{name}\n</l>\n<l name='v'>\n<i>1</i>{value}\n</l>\n</r>"
        )
    };
    let nine = "\n<i>9</i>";
    marked([&lists("", ""), &lists("\n<i>c</i>", nine), &lists("\n<i>d</i>", nine)]);
}

#[test]
fn two_elements_never_get_one_cell_of_a_grid() {
    let [first, ours, theirs, below] = [(0, "a"), (1, "b"), (1, "c"), (2, "c")]
        .map(|(row, name)| format!("<item row='{row}' column='0'><w name='{name}'/></item>"));
    marked_lists([&[&first], &[&first, &ours], &[&first, &theirs]]);
    assert_merges([&[&first], &[&first, &ours], &[&first, &below]], &[&first, &ours, &below]);
}

#[test]
fn a_comment_stays_with_its_element() {
    let (trailed, note) = (format!("{C} <!-- keep -->"), "<!-- about b -->");
    assert_merges([&[A, B, C], &[C, A, B], &[A, B, &trailed]], &[&trailed, A, B]);
    marked_lists([&[A, C, B], &[A, B], &[A, &trailed, B]]);
    assert_merges([&[D, B], &[D, note, B], &[D, X, B]], &[D, X, note, B]);
    let reworded = "<!-- all about b -->";
    assert_merges(
        [&[A, C, D, note, B], &[note, B, A, C, D], &[A, C, D, reworded, B]],
        &[reworded, B, A, C, D],
    );
}

#[test]
fn a_section_comes_once_and_an_item_in_one_group() {
    let (first, second) =
        ("<appSettings><add key='b'/></appSettings>", "<appSettings><add key='a'/></appSettings>");
    assert_merges(
        [&[A], &[A, first], &[A, second]],
        &[A, "<appSettings><add key='b'/><add key='a'/></appSettings>"],
    );

    let project = |groups: &str| format!("<Project>\n<ItemGroup/>\n{groups}</Project>\n");
    let ours =
        project("<ItemGroup><Reference Include='N' v='1'/><Reference Include='O'/></ItemGroup>\n");
    result_of(
        "a.csproj",
        [&project(""), &ours, &project("<ItemGroup><Reference Include='N' v='2'/></ItemGroup>\n")],
        1,
    );
}

#[test]
fn every_encoding_is_merged_and_kept() {
    let utf16 =
        |text: &str| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin1 = |text: &str| {
        format!("<?xml version='1.0' encoding='ISO-8859-1'?>\n{text}")
            .chars()
            .map(|c| c as u8)
            .collect()
    };
    let encodings: [fn(&str) -> Vec<u8>; 2] = [utf16, latin1];
    for encode in encodings {
        let versions =
            [list(&[A]), list(&[A, "<é/>"]), list(&[A, "<ü/>"])].map(|text| encode(&text));
        let (result, outcome) = drive("f.xml", versions.each_ref().map(Vec::as_slice), &[], &[]);
        assert_eq!((outcome.code, result), (Some(0), encode(&list(&[A, "<é/>", "<ü/>"]))));
    }
}

#[test]
fn the_deepest_document_is_merged() {
    let deep = |inner: &str| format!("{}{inner}{}", "<a>".repeat(1023), "</a>".repeat(1023));
    assert_eq!(merged([&deep("<b/>"), &deep("<b/><c/>"), &deep("<d/><b/>")]), deep("<d/><b/><c/>"));
}

#[test]
fn merge_gets_all_this_by_an_option() {
    let (ours, theirs) = ("<s name='b'>5</s>", "<s name='b'>6</s>");
    let folder = Folder::with(&[
        ("o", &list(&[A, B, C])),
        ("a", &list(&[A, ours, C])),
        ("b", &list(&[C, X, A, theirs])),
    ]);
    let run = |more: &[&str]| {
        folder.run(&[&["merge", "a", "b", "--base", "o", "--like-git"], more].concat())
    };
    assert_eq!(run(&["--on-conflict", "first"]).text(), list(&[C, X, A, ours]));
    assert_eq!(run(&["--on-conflict", "last"]).text(), list(&[C, X, A, theirs]));
    assert_eq!(run(&["-o", "m"]).conflicts(), ["/r/s[@name='b']: `5` in a, `6` in b"]);
    assert!(
        folder
            .text("m")
            .ends_with(&format!("<<<<<<< a\n  {ours}\n=======\n  {theirs}\n>>>>>>> b\n</r>\n"))
    );

    folder.write("o", list(&[A; 30_000]));
    run(&["--memory", "32MiB"]).assert_error("raise --memory");
}
