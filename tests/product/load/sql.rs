//! The options of a load in `read_xml`, and XML in a column.

use serde_json::{Value, json};

use super::archives::zip;
use crate::support::{Folder, Outcome};

fn sql(folder: &Folder, query: &str) -> Outcome {
    folder.run(&["sql", query, "--format", "jsonl"])
}

#[test]
fn read_xml_takes_a_delivery_as_export_does() {
    let folder = Folder::new();
    folder.put(
        "drop/day/d.zip",
        zip(&[("a.xml", b"<e><n> 1 </n><t>R&D</t></e><e><n>-</n></e>"), ("b.xml", b"<e><n>")]),
    );
    let arguments = "'drop', recursive => true, concatenated => true, lenient => true, types => 'loose', \"null\" => '-', on_error => 'skip', rejects => 'bad.jsonl'";
    let outcome = sql(&folder, &format!("SELECT * FROM read_xml({arguments})"))
        .saying("1 bad document")
        .saying("bare `&`");
    assert_eq!(outcome.rows(), json!([{"n": 1, "t": "R&D"}, {"n": null, "t": null}]));
    assert!(folder.text("bad.jsonl").contains("drop/day/d.zip/b.xml"));
    let picked = "SELECT * FROM read_xml('drop/day/d.zip/a.xml', concatenated => true, lenient => true, column => ['a=t', 'b=n:string'], trim => true)";
    assert_eq!(sql(&folder, picked).rows(), json!([{"a": "R&D", "b": "1"}, {"a": null, "b": "-"}]));
}

#[test]
fn which_documents_are_skipped_does_not_depend_on_the_query() {
    let folder = Folder::with(&[
        ("a.xml", "<r><x a='1' b='1'/></r>"),
        ("b.xml", "<r><x a='2' b='no'/></r>"),
    ]);
    let table = "read_xml('*.xml', column => ['a=@a:int32', 'b=@b:int32'], on_error => 'skip', rejects => 'bad.jsonl')";
    assert_eq!(sql(&folder, &format!("SELECT sum(a) AS a FROM {table}")).rows(), json!([{"a": 1}]));
    assert_eq!(folder.text("bad.jsonl").lines().count(), 1);
}

fn over_column(select: &str) -> Outcome {
    let schema = r#"{"format": "slicesort-schema", "version": 1, "columns": [{"name": "id", "from": "@id", "type": "int32"}, {"name": "t", "from": "t", "list": true, "type": "string"}]}"#;
    let xsd = "<schema xmlns='http://www.w3.org/2001/XMLSchema'><element name='o'><complexType><sequence><element name='t' type='string' maxOccurs='2'/></sequence>\
        <attribute name='id' type='int'/></complexType></element></schema>";
    let rows = r#"('<?xml version="1.0" encoding="UTF-16"?><o id="1"><t>é</t><t>b</t></o>'), (NULL), (' '), ('<o id="02"/>')"#;
    let query = format!(
        "SELECT {} AS v FROM (VALUES {rows}) AS messages (xml)",
        select.replace("INLINE", schema)
    );
    sql(&Folder::with(&[("s.json", schema), ("s.xsd", xsd)]), &query)
}

#[test]
fn from_xml_gives_a_struct_for_each_value() {
    for (schema, id) in [("s.json", "id"), ("s.xsd", "_id"), ("INLINE", "id")] {
        assert_eq!(
            over_column(&format!("from_xml(xml, '{schema}')")).rows(),
            json!([{"v": {id: 1, "t": ["é", "b"]}}, {"v": null}, {"v": null}, {"v": {id: 2, "t": null}}])
        );
    }
    assert_eq!(over_column("from_xml(xml, 's.json')['id'] + 1").rows()[3], json!({"v": 3}));
    over_column("from_xml('<o id=\"x\"/>', 's.json')").assert_error("does not fit the type int32");
    assert_eq!(over_column("from_xml(left(xml, 0), 's.json')").rows()[0], json!({"v": null}));
    over_column("from_xml(xml, xml)").assert_error("must be a constant");
}

#[test]
fn xml_value_gives_the_first_match() {
    for (path, first, last) in [
        ("t", json!("é"), Value::Null),
        ("@id", json!("1"), json!("02")),
        ("/o/t[2]", json!("b"), Value::Null),
        ("//t", json!("é"), Value::Null),
        ("/other/@id", Value::Null, Value::Null),
    ] {
        let rows = over_column(&format!("xml_value(xml, '{path}')")).rows();
        assert_eq!(
            [&rows[0]["v"], &rows[1]["v"], &rows[3]["v"]],
            [&first, &Value::Null, &last],
            "{path}"
        );
    }
    over_column("xml_value(xml || '<', 't')").assert_error("xml_value(");
    over_column("xml_value(xml, '../a')").assert_error("above the root");
}
