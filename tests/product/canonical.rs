//! `sort --canonical`.

use crate::support::{Folder, sort};

#[test]
fn equal_documents_give_these_bytes() {
    let expected = r#"<?xml version="1.0" encoding="UTF-8"?>
<r xmlns="urn:x">
  <a xmlns:p="urn:t" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" b="1" xsi:type="p:T"/>
  <n xmlns="">
    <deep>
      <v>2</v>
    </deep>
  </n>
  <n xmlns="">
    <deep>
      <v>1</v>
    </deep>
  </n>
  <p>Turn <z><b/><c/></z> &lt;now&gt;</p>
</r>
"#;
    let (one, two) = ("<n><deep><v>1</v></deep></n>", "<n><deep><v>2</v></deep></n>");
    for (first, second) in [(one, two), (two, one)] {
        let xml = format!(
            "<!--c--><x:r xmlns:x='urn:x' xmlns:p='urn:t' xmlns:i='http://www.w3.org/2001/XMLSchema-instance'>\
             <x:p>Turn <x:z><x:c/><x:b/></x:z><![CDATA[ <now>]]></x:p>{first}{second}<x:a i:type='p:T' b='1'></x:a></x:r>"
        );
        assert_eq!(sort(xml, &["--canonical"]).text(), expected);
    }
}

#[test]
fn rules_order_it_and_kept_elements_keep_theirs() {
    let xml = "<r><s>b</s><e n='10'/><!--c--><s>a</s><e n='9' t='now'/><z/></r>";
    let canonical = sort(
        xml,
        &[
            "--canonical",
            "--by",
            "s => keep",
            "--by",
            "e => @n number",
            "--ignore",
            "@t",
            "--comments",
        ],
    )
    .text();
    let lines: Vec<_> = canonical.lines().skip(1).map(str::trim).collect();
    assert_eq!(lines.concat(), r#"<r><!--c--><z/><e n="9"/><e n="10"/><s>b</s><s>a</s></r>"#);
    sort(xml, &["--ignore", "@t"]).assert_error("need --canonical");
    sort(xml, &["--canonical", "--sort-mixed"]).assert_error("--sort-mixed does not apply");
}

#[test]
fn it_can_be_checked_and_made_in_place() {
    let folder = Folder::with(&[("a.xml", "<r><a/><b/></r>")]);
    let check = folder.run(&["sort", "--canonical", "--check", "a.xml"]);
    assert!(check.code == Some(1) && check.stderr.contains("a.xml:1: not in the canonical form"));

    folder.run(&["sort", "--canonical", "--in-place", "a.xml"]).bytes();
    folder.run(&["sort", "--canonical", "--check", "a.xml"]).bytes();
    let untouched = r#"before=$(stat -c %i a.xml); "$0" sort --canonical --in-place a.xml; [ $before = $(stat -c %i a.xml) ]"#;
    folder.shell(untouched).bytes();
    assert_eq!(folder.names(), ["a.xml"]);
}
