//! Whether white space is text or indentation.

use slicesort_xml::{ContentSpacing, Kind, Newline, Spacing, Tag, margin_in, preserves_space};

use crate::root_chunk;

/// Whether an element with this `content`, whose children are empty tags, is mixed.
fn is_mixed(content: &str) -> bool {
    let chunk = root_chunk(format!("<!DOCTYPE r [<!ENTITY gap ' '>]><r>{content}</r>"));
    let mut spacing = ContentSpacing::default();
    for token in 0..chunk.tape().len() {
        match chunk.tape().kind(token) {
            Kind::Empty => spacing.add_element(),
            _ => spacing.add_text(Spacing::of_token(&chunk, token)),
        }
    }
    spacing.is_mixed()
}

#[test]
fn white_space_is_judged_by_what_it_means() {
    for space in [" ", "\t", "&#32;", "&#13;", "&gap;", "<![CDATA[ ]]>", " <!--c--> ", "<?p?> "] {
        assert!(is_mixed(space), "{space:?} alone");
        assert!(is_mixed(&format!("<a/>{space}<b/>")), "{space:?} between");
        assert!(!is_mixed(&format!("{space}<a/>{space}")), "{space:?} around");
    }
    for line in ["", "\n", "\r", "\r\n", " &#10;", "<![CDATA[\r]]>", " <!--c-->\n", "<![CDATA[]]>"]
    {
        assert!(!is_mixed(line), "{line:?} alone");
        assert!(!is_mixed(&format!("<a/>{line}<b/>")), "{line:?} between");
    }
    for words in ["x", "\n&#160;", "<![CDATA[\nx]]>"] {
        assert!(is_mixed(&format!("{words}<a/>\n<b/>")), "{words:?}");
    }
}

#[test]
fn only_the_two_values_of_xml_space_change_what_is_inherited() {
    let under = |tag: &str| {
        [false, true].map(|outer| preserves_space(&Tag::of_markup(tag.as_bytes()), outer).unwrap())
    };
    assert_eq!(under("<a xml:space='preserve'>"), [true, true]);
    assert_eq!(under("<a xml:space='default'>"), [false, false]);
    assert_eq!(under("<a xml:space='other'>"), [false, true]);
    assert_eq!(under("<a>"), [false, true]);
}

#[test]
fn a_margin_starts_with_a_line_end_of_any_kind() {
    for newline in [Newline::Cr, Newline::Lf, Newline::CrLf] {
        let margin = [newline.bytes(), b" \t"].concat();
        assert_eq!(margin_in(&[b" \n ", &margin[..]].concat()), Some(&margin[..]));
        assert_eq!(Newline::used_in(&margin), Some(newline));
    }
    assert_eq!((margin_in(b"  "), margin_in(b"\nx ")), (None, None));
    assert_eq!(Newline::used_in(b"  "), None);
}
