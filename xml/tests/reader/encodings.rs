//! Every encoding gives the same meaning, and its own bytes back.

use crate::support::Reading;
use crate::{assert_refusals, meaning, refusal};

fn declared(encoding: &str, content: &[u8]) -> Vec<u8> {
    [format!("<?xml version='1.0' encoding='{encoding}'?><r>").as_bytes(), content, b"</r>"]
        .concat()
}

#[test]
fn utf_16_is_read_in_both_orders_with_or_without_a_mark() {
    for start in [
        "\u{feff}",
        "\u{feff}<?xml version='1.0' encoding='UTF-16'?>",
        "<?xml version='1.0' encoding='utf-16'?>",
    ] {
        for bytes in [u16::to_le_bytes, u16::to_be_bytes] {
            let input: Vec<u8> =
                format!("{start}<r>é😀</r>").encode_utf16().flat_map(bytes).collect();
            assert_eq!(meaning(input), "<r>é😀</>");
        }
    }
}

#[test]
fn legacy_encodings_mean_what_they_declare() {
    let cases: [(&str, &[u8], &str); 11] = [
        ("ISO-8859-1", b"\x80\xE9", "\u{80}é"),
        ("latin-1", b"\x80\xE9", "\u{80}é"),
        ("windows-1252", b"\x80\xE9", "€é"),
        ("ISO-8859-9", b"\x80\xF0", "\u{80}ğ"),
        ("ISO-8859-15", b"\xA4", "€"),
        ("KOI8-R", b"\xC4\xC1", "да"),
        // The second byte is `]`, and must not be taken to end a CDATA section.
        ("Shift_JIS", b"\x83\x5D]>\xB1", "ゾ]>ｱ"),
        ("EUC-JP", b"\xC6\xFC\x8F\xB0\xA1", "日丂"),
        ("EUC-KR", b"\xC7\xD1", "한"),
        ("GB18030", b"\xD6\xD0\x94\x39\xFC\x36", "中😀"),
        ("Big5", b"\xA4\xA4\x88\x62", "中Ê̄"),
    ];
    for (encoding, bytes, text) in cases {
        assert_eq!(meaning(declared(encoding, bytes)), format!("<r>{text}</>"), "{encoding}");
    }
}

#[test]
fn two_spellings_of_one_character_are_equal_and_both_survive() {
    assert_eq!(
        meaning(declared("Shift_JIS", b"<\xED\x40>\x87\x90\x81\xE0</\xFA\x5C>")),
        "<r><纊>≒≒</></>"
    );
}

#[test]
fn every_character_of_every_legacy_encoding_comes_back() {
    for name in [
        "Shift_JIS",
        "EUC-JP",
        "EUC-KR",
        "GBK",
        "GB18030",
        "Big5",
        "windows-1251",
        "ISO-8859-2",
        "macintosh",
    ] {
        let encoding = encoding_rs::Encoding::for_label(name.as_bytes()).unwrap();
        let singles = (0x80..=0xFF).map(|byte| vec![byte]);
        let pairs =
            (0x80..=0xFF).flat_map(|lead| (0x40..=0xFE).map(move |trail| vec![lead, trail]));
        let is_valid = |bytes: &Vec<u8>| {
            encoding.decode_without_bom_handling_and_without_replacement(bytes).is_some()
        };
        let content = singles.chain(pairs).filter(is_valid).collect::<Vec<_>>().join(&b' ');

        let input = declared(name, &content);
        let read = Reading::default().read(&input).unwrap();
        assert!(read.bytes == input, "{name}");
        assert!(
            read.meaning.unwrap()
                == format!("<r>{}</>", encoding.decode_without_bom_handling(&content).0),
            "{name}"
        );
    }
}

#[test]
fn encodings_that_cannot_be_honoured_are_refused() {
    assert_refusals(&[
        ("<?xml version='1.0' encoding='ISO-2022-JP'?><r/>", "1:31", "stateful"),
        ("<?xml version='1.0' encoding='klingon'?><r/>", "1:31", "`klingon` is not supported"),
        ("<?xml version='1.0' encoding='UTF-16'?><r/>", "1:31", "one byte to a letter"),
        ("\u{feff}<?xml version='1.0' encoding='latin1'?><r/>", "1:31", "byte-order mark of UTF-8"),
        (
            "<?xml version='1.0' encoding='US-ASCII'?><r>é</r>",
            "1:45",
            "0xC3 starts no character in US-ASCII",
        ),
        ("<\0\0\0", "1:1", "UTF-32"),
    ]);
    assert!(refusal(declared("Shift_JIS", b"\x81\x20")).starts_with("x.xml:1:46: the byte 0x81"));
    assert!(
        refusal(b"\xFF\xFE<\0r\0>\0\x00\xD8<\0")
            .starts_with("x.xml:1:4: the UTF-16 surrogate 0xD800")
    );
}

#[test]
fn rare_spellings_count_towards_the_length_of_their_token() {
    let reading =
        Reading { limits: slicesort_xml::Limits::for_memory(40_000), chunk_bytes: 100, dtd: None };
    assert!(reading.read(declared("Shift_JIS", &b"\x81\xE0".repeat(1000))).is_ok());
    assert!(
        reading
            .read(declared("Shift_JIS", &b"\x87\x90".repeat(1000)))
            .unwrap_err()
            .contains("raise --memory")
    );
}
