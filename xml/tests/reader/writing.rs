//! The writer, judged by its bytes and by what the reader makes of them.

use slicesort_xml::{AttributeEdits, Encoder, Encoding, Newline, TextSeam, XmlWriter};

use crate::{meaning, root_chunk};

fn text_of(writer: XmlWriter) -> String {
    String::from_utf8(writer.out).unwrap()
}

fn edits(pairs: &[(&str, Option<&str>)]) -> AttributeEdits {
    pairs.iter().map(|(name, value)| (name.as_bytes().into(), value.map(Vec::from))).collect()
}

#[test]
fn values_are_read_back_as_they_were_with_any_line_end_and_encoding() {
    let value = "a\tb\rc\nd\r\n]]> <&\"' é€😀";
    for newline in [Newline::Cr, Newline::Lf, Newline::CrLf] {
        for name in ["UTF-8", "ISO-8859-1", "US-ASCII", "Shift_JIS"] {
            let encoding = Encoding::from_name(name).unwrap();
            let mut writer = XmlWriter::new(encoding);
            writer.newline = newline;
            writer.markup(format!("<?xml version='1.0' encoding='{name}'?>").as_bytes());
            writer.start("a");
            writer.attribute("k", value.as_bytes());
            writer.text(value.as_bytes());
            writer.end();
            assert_eq!(Newline::used_in(&writer.out), Some(newline));
            let read = meaning(Encoder::new(encoding).encode(&writer.out).unwrap());
            assert_eq!(read, format!("<a k=[{value}]>{value}</>"));
        }
    }
}

#[test]
fn nothing_is_indented_below_text_or_preserved_space() {
    let mut writer = XmlWriter::default();
    writer.set_margin(b"\r\n");
    writer.start("r");
    for (space, text) in [("preserve", None), ("default", Some("x")), ("default", None)] {
        writer.new_line();
        writer.start("a");
        writer.attribute("xml:space", space.as_bytes());
        text.inspect(|text| writer.text(text.as_bytes()));
        for name in ["b", "c"] {
            writer.new_line();
            writer.start(name);
        }
        (0..3).for_each(|_| writer.end());
    }
    writer.end();
    let lines = [
        "<r>",
        r#"  <a xml:space="preserve"><b><c/></b></a>"#,
        r#"  <a xml:space="default">x<b><c/></b></a>"#,
        r#"  <a xml:space="default">"#,
        "    <b>",
        "      <c/>",
        "    </b>",
        "  </a>",
        "</r>",
    ];
    assert_eq!(text_of(writer), lines.join("\r\n"));
}

#[test]
fn an_edited_tag_keeps_all_its_other_bytes() {
    let mut writer = XmlWriter::default();
    let edits = edits(&[("b", Some("it's\t")), ("c", None), ("e", Some("\"")), ("f", None)]);
    writer.copy_tag(b"<t  a = '1'\n b='2' c=\"3\"\td=\"&#52;\" />", edits);
    assert_eq!(text_of(writer), "<t  a = '1'\n b='it&apos;s&#9;'\td=\"&#52;\" e=\"&quot;\" />");
}

#[test]
fn an_attribute_whose_name_has_a_rare_spelling_is_edited_in_place() {
    // Shift_JIS has U+7E8A as both ED40 and FA5C.
    let tag = |value: &str| [b"<t \xED\x40='", value.as_bytes(), b"'/>"].concat();
    let chunk =
        root_chunk([&b"<?xml version='1.0' encoding='Shift_JIS'?>"[..], &tag("1")].concat());
    let (range, encoding) = (chunk.tape().range(chunk.tape().len() - 1), chunk.encoding());
    assert!(!chunk.is_verbatim(range.clone()));
    let mut writer = XmlWriter::new(encoding);
    writer.copy_tag(&chunk.for_output(range), edits(&[("\u{7e8a}", Some("2"))]));
    assert_eq!(Encoder::new(encoding).encode(&writer.out).unwrap(), tag("2"));
}

#[test]
fn standalone_tokens_need_neither_their_dtd_nor_their_encoding() {
    let standalone = |content: &str| {
        let dtd = "<!ENTITY e '<i/>!'><!ENTITY v 'w'><!ATTLIST i d CDATA 'x' t NMTOKEN #IMPLIED>";
        let chunk = root_chunk(format!("<!DOCTYPE r [{dtd}]><r>{content}</r>"));
        let mut writer = XmlWriter::new(Encoding::from_name("US-ASCII").unwrap());
        let root = (0..chunk.tape().len()).find(|token| chunk.tape().bytes(*token) == b"<r>");
        for token in root.unwrap() + 1..chunk.tape().len() - 1 {
            writer.standalone_token(&chunk, token).map_err(|error| error.to_string())?;
        }
        Ok::<_, String>(text_of(writer))
    };
    assert_eq!(standalone("&#65;<![CDATA[<]]>").unwrap(), "&#65;<![CDATA[<]]>");
    assert_eq!(standalone("&e;").unwrap(), "<i d=\"x\"/>!");
    assert_eq!(standalone("<i k='&v;' t=' a '/>").unwrap(), "<i k='w' t='a' d=\"x\"/>");
    assert_eq!(standalone("a\r<![CDATA[\né]]]>]>").unwrap(), "a\r&#10;&#xE9;&#93;]>");
    assert!(standalone("<!--é-->").unwrap_err().contains("U+00E9 cannot be written"));
}

#[test]
fn texts_that_come_to_touch_keep_their_meaning() {
    for (before, after, both) in [("]]", ">", "]]>"), ("]", "]>", "]]>"), ("\r", "\n", "\n\n")] {
        let mut seam = TextSeam::default();
        let mut source = seam.join(before.as_bytes()).concat();
        seam.cut();
        source.extend(seam.join(after.as_bytes()).concat());
        assert_eq!(meaning([b"<a>", &source[..], b"</a>"].concat()), format!("<a>{both}</>"));
    }
}
