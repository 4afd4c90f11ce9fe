//! What is refused, where, and in what words.

use crate::{assert_refusals, meaning, refusal};

#[test]
fn near_misses_are_named() {
    assert_refusals(&[
        ("\n<?xml version='1.0'?><r/>", "2:1", "remove the blank lines"),
        ("<r>fish & chips</r>", "1:9", "a bare `&`: write `&amp;`"),
        ("<r href='?a=1&b=2'/>", "1:14", "a bare `&`: write `&amp;`"),
        ("<r>a&nbsp;b</r>", "1:5", "`&nbsp;` is HTML; write `&#160;`"),
        ("<r>&custom;</r>", "1:4", "--dtd"),
        ("<a/>\n<b/>", "2:1", "a second root element, `b`"),
        ("<a/>\n<?xml version='1.0'?><a/>", "2:1", "the very first thing"),
        ("", "1:1", "the input is empty"),
        (" \n", "2:1", "expected a root element"),
        ("\n {\"a\": \"<b>\"}", "2:2", "looks like JSON"),
        ("[1, 2]", "1:1", "looks like JSON"),
        ("id,name\n1,x", "1:1", "found the text `id,name`"),
        ("<!DOCTYPE html>\n<html><br></html>", "2:11", "looks like HTML"),
        ("<!DOCTYPE html>!\n<html<", "1:16", "looks like HTML"),
        ("<!---->!\n<html<", "1:8", "text before the root"),
        ("<!doctype html><html></html>", "1:1", "looks like HTML"),
        ("<html lang=en></html>", "1:12", "looks like HTML"),
        ("<HTML><p>&copy;</HTML>", "1:10", "looks like HTML"),
        ("<r>1 < 2</r>", "1:7", "write `&lt;`"),
        ("PK\u{3}\u{4}", "1:1", "zip archive"),
        ("PAR1", "1:1", "Parquet"),
    ]);
}

#[test]
fn windows_1252_in_a_utf_8_file_is_named() {
    assert_eq!(
        refusal(b"<?xml version='1.0' encoding='UTF-8'?>\n<r>caf\xE9 au lait</r>"),
        "x.xml:2:7: the byte 0xE9 is not valid UTF-8; if the file is in Windows-1252, where that is `é`, \
         declare encoding=\"windows-1252\" or convert the file"
    );
}

#[test]
fn what_quick_xml_lets_through_is_refused() {
    assert_refusals(&[
        ("<r><a>", "1:7", "`</a>` to close the element at line 1, column 4, but the input ends"),
        ("<r/></r>", "1:5", "closes no open element"),
        ("<r/>\n x", "2:2", "text after the root element: `x`"),
        ("<!-- c --><![CDATA[x]]><r/>", "1:11", "text before the root"),
        ("<1a/>", "1:2", "an element name"),
        ("<r a='1' a='2'/>", "1:10", "`a` is given twice"),
        ("<r a='1'b='2'/>", "1:9", "white space"),
        ("<r a/>", "1:5", "`=` after the attribute `a`"),
        ("<r a='<'/>", "1:6", "`&lt;`"),
        ("<r a='x>\n<b/></r>", "1:6", "lacks its closing quote"),
        ("<r>]]></r>", "1:4", "`]]&gt;`"),
        ("<r>\u{1b}[0m</r>", "1:4", "U+001B"),
        ("<r>\u{ffff}</r>", "1:4", "U+FFFF"),
        ("<r>&#0;</r>", "1:4", "U+0000"),
        ("<r>&#xD800;</r>", "1:4", "not a Unicode character"),
        ("<r>&#99999999999999999999;</r>", "1:4", "not a Unicode character"),
        ("<r><!-- a -- b --></r>", "1:11", "`--`"),
        ("<r><!-- a ---></r>", "1:11", "`--`"),
        ("<r><!-- a </r>", "1:4", "never closed"),
        ("<r><![CDATA[ </r>", "1:4", "never closed"),
        ("<r><?p </r>", "1:4", "never closed"),
        ("<r/><!DOCTYPE r>", "1:5", "before the root"),
        ("<!DOCTYPE r><!DOCTYPE r><r/>", "1:13", "only once"),
        ("<?xml version='2.0'?><r/>", "1:16", "version `1.0`"),
        ("<?xml encoding='UTF-8'?><r/>", "1:7", "version"),
    ]);
}

#[test]
fn a_repeated_attribute_is_found_among_many() {
    let attributes: String = (0..100).map(|n| format!(" a{n}=''")).collect();
    assert!(meaning(format!("<r{attributes}/>")).contains(" a99=[]"));
    assert!(refusal(format!("<r{attributes} a7 = ''/>")).contains("`a7` is given twice"));
}

#[test]
fn fifth_edition_names_and_undeclared_prefixes_are_accepted() {
    assert_eq!(meaning("<p:😀 \u{2070}·='1'/>"), "<p:😀 \u{2070}·=[1]></>");
}

#[test]
fn messages_carry_no_control_characters() {
    let message = refusal("<r/>\u{9b}31m\u{202e}red\nnext line");
    assert!(message.ends_with(r"`\u{9b}31m\u{202e}red\nnext line`"), "{message}");
}
