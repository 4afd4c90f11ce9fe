//! Columns from an XML Schema.

use serde_json::{Value, json};

use crate::support::Folder;

fn xsd(attributes: &str, body: &str) -> String {
    format!(
        "<xs:schema xmlns:xs='http://www.w3.org/2001/XMLSchema' {attributes}>{body}</xs:schema>"
    )
}

/// A folder with `in.xml`, and a schema `s.xsd` whose root `r` holds any number of `x` of the type `X`.
fn with_type(body: &str, rows: &str) -> Folder {
    let root = "<xs:element name='r'><xs:complexType><xs:sequence>\
        <xs:element name='x' type='X' maxOccurs='unbounded'/></xs:sequence></xs:complexType></xs:element>";
    let xml = format!("<r xmlns:xsi='http://www.w3.org/2001/XMLSchema-instance'>{rows}</r>");
    Folder::with(&[("s.xsd", &xsd("", &format!("{root}{body}"))), ("in.xml", &xml)])
}

/// The rows of `in.xml`. The schema that is printed must give the same.
#[track_caller]
fn rows(folder: &Folder, options: &str) -> Value {
    let rows = folder.line(&format!("export in.xml --xsd s.xsd {options}")).rows();
    folder.line(&format!("schema in.xml --xsd s.xsd {options} -o s.json")).bytes();
    assert_eq!(folder.line("export in.xml --schema s.json").rows(), rows);
    rows
}

#[test]
fn built_in_types_take_all_their_spellings() {
    let restricted = |base: &str, facets: &str| {
        format!(
            "<xs:simpleType><xs:restriction base='xs:{base}'>{facets}</xs:restriction></xs:simpleType>"
        )
    };
    let cases = [
        (restricted("date", ""), "2014-07-31+02:00", "date", json!("2014-07-31")),
        (
            restricted("dateTime", ""),
            "2014-07-31T24:00:00",
            "timestamp(us, UTC)",
            json!("2014-08-01T00:00:00Z"),
        ),
        (
            restricted("dateTime", ""),
            "2014-07-31T10:00:00.5-01:30",
            "timestamp(us, UTC)",
            json!("2014-07-31T11:30:00.500Z"),
        ),
        (restricted("boolean", ""), " 1 ", "boolean", json!(true)),
        (restricted("int", ""), "+007", "int32", json!(7)),
        (restricted("unsignedInt", ""), "4294967295", "int64", json!(4_294_967_295u32)),
        (restricted("integer", ""), "-0", "decimal(38, 0)", json!(0)),
        (restricted("positiveInteger", "<xs:maxInclusive value='99'/>"), "12", "int32", json!(12)),
        (
            restricted("decimal", "<xs:totalDigits value='18'/><xs:fractionDigits value='5'/>"),
            ".5",
            "decimal(23, 5)",
            json!(0.5),
        ),
        (restricted("decimal", ""), "1.", "decimal(38, 18)", json!(1.0)),
        (restricted("double", ""), "1E3", "float64", json!(1000.0)),
        (restricted("token", ""), " a \n b ", "string", json!("a b")),
        (restricted("string", ""), " 007 ", "string", json!(" 007 ")),
        (
            "<xs:simpleType><xs:union memberTypes='xs:int xs:long'/></xs:simpleType>".to_owned(),
            "5",
            "int64",
            json!(5),
        ),
        (
            "<xs:simpleType><xs:list itemType='xs:int'/></xs:simpleType>".to_owned(),
            "1  2",
            "string",
            json!("1 2"),
        ),
    ];
    for (simple, text, type_name, value) in cases {
        let folder = with_type(
            &format!(
                "<xs:complexType name='X'><xs:all><xs:element name='v'>{simple}</xs:element></xs:all></xs:complexType>"
            ),
            &format!("<x><v>{text}</v></x>"),
        );
        assert_eq!(rows(&folder, ""), json!([{"v": value}]), "{text}");
        assert!(
            folder.text("s.json").contains(&format!("\"type\": \"{type_name}\"")),
            "{}",
            folder.text("s.json")
        );
    }
}

#[test]
fn groups_choices_extensions_and_substitutes_give_columns() {
    let folder = with_type(
        "<xs:complexType name='Base'><xs:sequence><xs:element name='id' type='xs:int' nillable='true'/></xs:sequence><xs:attributeGroup ref='common'/></xs:complexType>
         <xs:attributeGroup name='common'><xs:attribute name='on' type='xs:date'/><xs:attribute ref='xml:lang'/></xs:attributeGroup>
         <xs:complexType name='X'><xs:complexContent><xs:extension base='Base'><xs:sequence>
           <xs:choice><xs:element name='one' type='xs:int'/><xs:sequence><xs:element name='amt' type='Amount'/><xs:element name='one' type='xs:int'/></xs:sequence></xs:choice>
           <xs:group ref='notes' maxOccurs='3'/><xs:element ref='vehicle'/><xs:element name='never' maxOccurs='0'/>
         </xs:sequence></xs:extension></xs:complexContent></xs:complexType>
         <xs:complexType name='More'><xs:complexContent><xs:extension base='X'><xs:sequence><xs:element name='extra' type='xs:boolean'/></xs:sequence></xs:extension></xs:complexContent></xs:complexType>
         <xs:complexType name='Amount'><xs:simpleContent><xs:extension base='xs:int'><xs:attribute name='ccy'/></xs:extension></xs:simpleContent></xs:complexType>
         <xs:group name='notes'><xs:sequence><xs:element name='note' type='xs:string'/></xs:sequence></xs:group>
         <xs:element name='vehicle' type='xs:int' abstract='true'/><xs:element name='car' substitutionGroup='vehicle'/>",
        "<x on='2026-01-05Z' xml:lang='en'><id>1</id><amt ccy='EUR'>5</amt><one>2</one><note>7</note><car>04</car></x>\
         <x xsi:type='More'><id xsi:nil='true'/><extra>0</extra></x>",
    );
    let first = json!({"_on": "2026-01-05", "_xml:lang": "en", "id": 1, "one": 2, "amt": {"_ccy": "EUR", "_VALUE": 5}, "note": ["7"], "car": 4});
    assert_eq!(rows(&folder, ""), json!([first, {"_xsi:type": "More", "extra": false}]));
    assert!(!folder.text("s.json").contains("never") && !folder.text("s.json").contains("vehicle"));
    assert_eq!(
        rows(&folder, "--column day=@on --column amt --column note"),
        json!([{"day": "2026-01-05", "amt": 5, "note": "7"}, {}])
    );
}

#[test]
fn carried_values_have_their_declared_types() {
    let folder = with_type(
        "<xs:complexType name='X'><xs:sequence><xs:element name='no' type='xs:string'/><xs:element name='e' type='xs:int'/></xs:sequence>\
         <xs:attribute name='day' type='xs:date'/></xs:complexType>",
        "<x day='2014-07-31+02:00'><no>7</no><e>1</e></x>",
    );
    assert_eq!(
        rows(&folder, "--rows e --carry ../@day --carry x/no"),
        json!([{"_VALUE": 1, "x_day": "2014-07-31", "x_no": "7"}])
    );
}

#[test]
fn recursion_and_wildcards_lose_nothing() {
    let folder = with_type(
        "<xs:complexType name='X'><xs:sequence><xs:element name='x' type='X' minOccurs='0'/><xs:element name='free' minOccurs='0'/>\
         </xs:sequence><xs:attribute name='n' type='xs:int'/></xs:complexType>",
        "<x n='1'><x n='2'><x n='3'><x n='4'><x n='5'/></x></x></x><free k='v'><any>thing</any></free></x>",
    );
    let rows = rows(&folder, "");
    assert_eq!(rows[0]["x"]["x"]["x"], json!({"_n": 4, "_VALUE": "<x n=\"5\"/>"}));
    assert_eq!(rows[0]["free"], "<any>thing</any>");
    assert!(rows[0]["_rescued"].as_str().unwrap().contains("free/@k"));
}

#[test]
fn includes_and_imports_come_from_local_files_only() {
    let main = "<xs:include schemaLocation='parts/common.xsd'/><xs:import namespace='urn:o' schemaLocation='https://example.invalid/v1/other.xsd'/>\
        <xs:element name='r'><xs:complexType><xs:sequence><xs:element name='n' type='Count'/><xs:element ref='o:n'/></xs:sequence></xs:complexType></xs:element>";
    let folder = Folder::with(&[(
        "in.xml",
        "<r xmlns='urn:m'><n>01</n><p:n xmlns:p='urn:o'>true</p:n></r>",
    )]);
    folder.write(
        "s.xsd",
        xsd(
            "targetNamespace='urn:m' xmlns='urn:m' xmlns:o='urn:o' elementFormDefault='qualified'",
            main,
        ),
    );
    let common = xsd(
        "",
        "<xs:include schemaLocation='../s.xsd'/><xs:simpleType name='Count'><xs:restriction base='xs:short'/></xs:simpleType>",
    );
    folder.put(
        "parts/common.xsd",
        format!("\u{feff}{common}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    );
    folder.line("export in.xml --xsd s.xsd --rows r").assert_error("only local files are read");
    folder.write(
        "other.xsd",
        xsd("targetNamespace='urn:o'", "<xs:element name='n' type='xs:boolean'/>"),
    );
    assert_eq!(rows(&folder, "--rows r"), json!([{"n": 1, "n_2": true}]));
}

#[test]
fn what_is_wrong_with_a_schema_is_named() {
    for (body, phrase) in [
        ("", "the type `X` is not declared"),
        (
            "<xs:simpleType name='X'><xs:restriction base='X'/></xs:simpleType>",
            "derives from itself",
        ),
        (
            "<xs:simpleType name='X'><xs:restriction base='xs:number'/></xs:simpleType>",
            "no type `number`",
        ),
        (
            "<xs:complexType name='X'><xs:group ref='g'/></xs:complexType><xs:group name='g'><xs:sequence><xs:group ref='g'/></xs:sequence></xs:group>",
            "contains itself",
        ),
        ("<xs:complexType>", "s.xsd:1:"),
    ] {
        with_type(body, "").line("export in.xml --xsd s.xsd").assert_error(phrase);
    }
    let folder = with_type(
        "<xs:simpleType name='X'><xs:restriction base='xs:int'/></xs:simpleType>",
        "<x>no</x>",
    );
    folder.line("export in.xml --xsd s.xsd --rows y").assert_error("declares no element");
    folder.line("export in.xml --xsd in.xml").assert_error("is no XML Schema");
    folder.line("export in.xml --xsd s.xsd").assert_error("`no` does not fit the type int32");
}
