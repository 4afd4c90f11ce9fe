//! `update`.

use crate::support::{Folder, Outcome, joined};

/// The document and the batch are the content of a root, and `s` is the prefix of the marks.
#[track_caller]
fn update(document: &str, batch: &str, arguments: &[&str]) -> Outcome {
    let inputs = [format!("<r>{document}</r>"), format!("<r xmlns:s='urn:slicesort'>{batch}</r>")];
    joined("update", &inputs.each_ref().map(String::as_str), arguments)
}

#[test]
fn a_batch_inserts_changes_and_deletes_and_the_document_stays_sorted() {
    let document = "\n  <e k='1' x='a'>\n    <pay>5</pay>\n    <tel>7</tel>\n  </e>\n  <e k='3'/> <!--gone-->\n  <e k='20'/>\n";
    let batch = "<e k='3' s:op='delete'/><e k='10'><pay>1</pay></e><e k='1' x='b'><pay>6</pay><tel s:op='delete'/></e>";
    let expected = "<r>\n  <e k='1' x='b'>\n    <pay>6</pay>\n  </e>\n  <!--gone-->\n  <e k=\"10\">\n    <pay>1</pay>\n  </e>\n  <e k='20'/>\n</r>";
    assert_eq!(update(document, batch, &["--by", "e => @k number"]).text(), expected);
}

#[test]
fn without_a_rule_the_result_has_the_default_order() {
    assert_eq!(
        update("<a v='2'/><u id='1'/><u id='3'/>", "<u id='2'/><a v='1'/>", &[]).text(),
        "<r><a v='1'/><u id='1'/><u id=\"2\"/><u id='3'/></r>"
    );
}

#[test]
fn a_delete_finds_its_match_as_a_merge_does() {
    for (document, batch, left) in [
        ("<u id='1'><a/></u><u id='2'/>", "<u id='1' s:op='delete'/>", "<u id='2'/>"),
        ("<t>a</t><t>b</t>", "<t s:op='delete'>b</t>", "<t>a</t>"),
        ("<t>a</t><t>a</t><x/>", "<t s:op='delete'>a</t><t s:op='delete'>a</t>", "<x/>"),
        ("<a><b/></a><a/>", "<a><b s:op='delete'/></a>", "<a></a><a/>"),
        ("<note>x</note><y/>", "<note xmlns:d='urn:slicesort' d:op='delete'/>", "<y/>"),
    ] {
        assert_eq!(update(document, batch, &["--keep-order"]).text(), format!("<r>{left}</r>"));
    }
}

#[test]
fn an_unmatched_or_ambiguous_delete_is_an_error_and_deletes_nothing() {
    for (document, batch, path) in [
        ("<u id='1'/>", "<u id='9' s:op='delete'/>", "/r/u[@id='9']"),
        ("<u id='1'/>", "<u s:op='delete'/>", "/r/u"),
        ("<t>a</t><t>b</t>", "<t s:op='delete'/>", "/r/t"),
        ("<u id='1'/><u id='1'/>", "<u id='1' s:op='delete'/>", "/r/u[@id='1']"),
        ("<u id='1'>a</u><u id='1'>b</u>", "<u id='1' s:op='delete'/>", "/r/u[@id='1']"),
        ("<t k='a'/>", "<t k='b' s:op='delete'/>", "/r/t"),
        ("<t>a</t>", "<t s:op='delete'>b</t>", "/r/t"),
        ("<t><a/></t>", "<t s:op='delete'><b/></t>", "/r/t"),
        ("", "<new><u s:op='delete'/></new>", "/r/new/u"),
    ] {
        let (document, batch) = (
            format!("<r>{document}<x/></r>"),
            format!("<r xmlns:s='urn:slicesort'><x s:op='delete'/>{batch}</r>"),
        );
        let folder = Folder::with(&[("doc.xml", &document), ("batch.xml", &batch)]);
        folder.run(&["update", "doc.xml", "batch.xml", "-o", "doc.xml"]).assert_error(&format!(
            "batch.xml: cannot delete {path}: no element of doc.xml matches it, or several do"
        ));
        assert_eq!(folder.text("doc.xml"), document);
    }
}

#[test]
fn a_batch_that_cannot_have_been_meant_is_refused() {
    for (batch, message) in [
        (
            "<r xmlns:s='urn:slicesort'>\n<a s:op='remove'/></r>",
            "b.xml:2:1: the only mark that a batch may have is op=\"delete\"",
        ),
        ("<r>\n<a s:op='delete'/></r>", "b.xml:2:1: the prefix of `s:op` is not declared"),
        ("<r xmlns:s='urn:slicesort' s:op='delete'/>", "cannot delete /r: it is the root"),
        ("<batch><a/></batch>", "cannot update the root: it is `batch`, but the document's is `r`"),
        ("<r><a/>oops</r>", "cannot update /r: it has text where the document has only elements"),
        (
            "<r><a xmlns:p='two' u='p:U'/></r>",
            "cannot update /r/a: the prefix `p` has another namespace",
        ),
    ] {
        joined("update", &["<r><a xmlns:p='one' t='p:T'/></r>", batch], &[]).assert_error(message);
    }
}

#[test]
fn a_batch_changes_only_what_it_has() {
    for (document, batch, updated) in [
        ("<a x='1'>text</a>", "<a y='2'/>", "<a x='1' y=\"2\">text</a>"),
        ("<p>a <b>c</b></p>", "<p>new</p>", "<p>new</p>"),
        ("<a/><b/>", "<b x='1'/> <c/>", "<a/><b x=\"1\"/><c/>"),
        (
            "<a xml:space='preserve'> <b/> <c/> </a>",
            "<a><c x='1'/></a>",
            "<a xml:space='preserve'> <b/> <c x=\"1\"/> </a>",
        ),
        ("<k>2</k><k>1</k>", "<k>0</k><k>2</k>", "<k>2</k><k>1</k><k>0</k>"),
    ] {
        assert_eq!(
            update(document, batch, &["--by", "k => keep", "--quiet"]).text(),
            format!("<r>{updated}</r>")
        );
    }
}

#[test]
fn a_key_that_repeats_gives_a_warning() {
    let [one, two, three] = [1, 2, 3].map(|n| format!("<e k='1'>{n}</e>"));
    for (document, batch, warns) in [
        (one.clone(), two.clone() + &three, true),
        (one.clone() + &two, three.clone(), true),
        (one, two, false),
    ] {
        let outcome = update(&document, &batch, &["--by", "e => @k"]);
        assert_eq!(outcome.stderr.contains("b.xml: a key repeats below /r"), warns, "{outcome:?}");
    }
}

#[test]
fn texts_that_a_delete_joins_keep_their_meaning() {
    let batch = "<r xmlns:s='urn:slicesort'><i s:op='delete'/></r>";
    for (xml, expected) in [
        ("a]]<i/>>", "a]]&#62;"),
        ("a]<i/>]>", "a]&#93;>"),
        ("a\r<i/>\nb", "a\r&#10;b"),
        ("a]<i/>b", "a]b"),
    ] {
        let outcome = joined("update", &[&format!("<r>{xml}</r>"), batch], &["--keep-order"]);
        assert_eq!(outcome.text(), format!("<r>{expected}</r>"));
    }
}
