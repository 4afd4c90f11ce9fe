//! Where a document is cut must never show.

use crate::support::Reading;

/// Every construct, each holding what would end or start another.
const TRICKY: &str = "\u{feff}<?xml version='1.0'?>\r\n<!-- <!DOCTYPE no> -->\n\
    <!DOCTYPE r SYSTEM \"a]>'.dtd\" [<!-- ' ]> --><?p \" ]> ?><!ENTITY e '<i>]></i>\"'><!ATTLIST a d CDATA \"]>\">]>\n\
    <r k='>!?'>é<a/><![CDATA[<a><!--]]]]><!--<![CDATA[ ?> - --><?p <!-- > ??>&e;&#x1F600;😀\r\n<b\n>!?</b ></r>";

#[test]
fn every_chunk_size_gives_the_same_document() {
    let whole = Reading::default().read(TRICKY).unwrap();
    assert_eq!(
        whole.meaning.as_deref(),
        Ok("<r k=[>!?]>é<a d=[]>]></><a><!--]]<i>]></>\"😀😀\n<b>!?</></>")
    );
    for chunk_bytes in 1..=TRICKY.len() {
        assert_eq!(
            Reading { chunk_bytes, ..Reading::default() }.read(TRICKY).as_ref(),
            Ok(&whole),
            "{chunk_bytes}"
        );
    }
}

#[test]
fn every_truncation_is_an_error_with_a_position() {
    let utf16: Vec<u8> = TRICKY.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for input in [TRICKY.as_bytes(), &utf16] {
        for length in 0..input.len() {
            let message = crate::refusal(&input[..length]);
            let place: Vec<_> = message.split(':').skip(1).take(2).map(str::parse::<u64>).collect();
            assert!(matches!(place[..], [Ok(1..), Ok(1..)]), "cut at {length}: {message}");
        }
    }
}

#[test]
fn every_one_byte_damage_gives_one_result_however_it_is_cut() {
    let mut refused = 0;
    for at in 0..TRICKY.len() {
        for byte in *b"<>&'\"!]- \xFF" {
            let mut input = TRICKY.as_bytes().to_vec();
            input[at] = byte;
            refused += usize::from(crate::meaning_with(&Reading::default(), input).is_err());
        }
    }
    assert!(refused > TRICKY.len());
}

#[test]
fn positions_count_characters_and_every_kind_of_line_end() {
    crate::assert_refusals(&[
        ("<r>\n\r\n\r  <é>😀&</é></r>", "4:7", "bare `&`"),
        ("\u{feff}<r>&</r>", "1:4", "bare `&`"),
        (
            "<r>\n  <a>\n</r>",
            "3:1",
            "`</a>` to close the element at line 2, column 3, found `</r>`",
        ),
    ]);
}

#[test]
fn a_character_cut_short_by_a_tag_is_not_taken_for_the_end_of_the_input() {
    assert!(crate::refusal(b"<r>\xE0\xBB<a/></r>").contains("0xE0 is not valid UTF-8"));
    assert!(crate::refusal(b"<r>\xE0\xBB").contains("ends in the middle of a UTF-8 character"));
}
