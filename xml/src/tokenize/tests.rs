//! The index must agree with the full grammar, and both with quick-xml's reader.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use quick_xml::events::Event;

use super::index::TILE_BYTES;
use super::{Tokenizer, indexed};
use crate::cursor::Beyond;
use crate::dtd::Dtd;
use crate::{Kind, Limits};

fn text_of(pieces: &'static [&'static str], count: usize) -> impl Strategy<Value = String> {
    prop::collection::vec(prop::sample::select(pieces), 0..count).prop_map(|pieces| pieces.concat())
}

const TAG_PIECES: &[&str] = &[
    " a='1'",
    " b=\"2\"",
    " xmlns=''",
    " a",
    " c='>'",
    "\n",
    " ",
    ">",
    ">",
    "/>",
    "/",
    "=",
    "'",
    "\"",
    "<",
    "&",
    "&lt;",
    "&e;",
    " d='&#0;'",
    "×",
    "é",
    "-",
    "1",
    ":",
];

const TOKENS: &[&str] = &[
    "<a>",
    "</a>",
    "<a k='>' l=\"'\">",
    "</a\n>",
    "<é/>",
    "<b k = '&amp;' />",
    "text",
    " \n",
    "]]",
    "<!-- <a> - -->",
    "<!---->",
    "<![CDATA[</a>]]]>",
    "<?p <a>?>",
    "<?p?>",
];

proptest! {
    #![proptest_config(ProptestConfig { cases: 20_000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn an_indexed_tag_is_what_the_full_grammar_makes_of_it(rest in text_of(TAG_PIECES, 7)) {
        let (text, dtd) = (format!("<n{rest}"), Dtd::empty(Limits::for_memory(1 << 20)));
        if let Some(markup) = indexed::start_tag(text.as_bytes()) {
            let full = Tokenizer::new(text.as_bytes(), &dtd, Beyond::EndOfInput).markup(0);
            prop_assert_eq!(full.ok(), Some(markup));
        }
    }

    #[test]
    fn tokens_and_faults_are_the_same_without_the_index_wherever_a_tile_ends(
        tokens in text_of(TOKENS, 6),
        rest in text_of(TAG_PIECES, 5),
        in_tile in 0..60usize,
    ) {
        let text = format!("<!--{}-->{tokens}<a{rest}{tokens}", " ".repeat(TILE_BYTES - 7 - in_tile));
        let dtd = Dtd::empty(Limits::for_memory(1 << 20));
        let tokenizer = || Tokenizer::new(text.as_bytes(), &dtd, Beyond::EndOfInput);
        let (mut plain, mut at, mut fault) = (tokenizer(), 0, None);
        while at < text.len() && fault.is_none() && plain.outline.mismatched.is_none() {
            fault = plain.token(at).map(|end| at = end).err();
        }
        plain.push(at, Kind::Prolog, false);
        let (tokens, outline) = tokenizer().run(0);
        prop_assert_eq!(tokens, plain.tokens);
        prop_assert_eq!(outline.fault.map(|it| it.message), fault.map(|it| it.message));
    }

    #[test]
    fn tokens_end_where_quick_xml_ends_them(text in text_of(TOKENS, 12)) {
        let dtd = Dtd::empty(Limits::for_memory(1 << 20));
        let (tokens, outline) = Tokenizer::new(text.as_bytes(), &dtd, Beyond::EndOfInput).run(0);
        prop_assert!(outline.fault.is_none());

        let mut reader = quick_xml::Reader::from_str(&text);
        reader.config_mut().allow_unmatched_ends = true;
        for pair in tokens.windows(2) {
            let kinds: &[Kind] = match reader.read_event().unwrap() {
                Event::Start(_) => &[Kind::Start],
                Event::Empty(_) => &[Kind::Empty],
                Event::End(_) => &[Kind::End],
                Event::Text(_) => &[Kind::Text, Kind::Space],
                Event::CData(_) => &[Kind::CData],
                Event::Comment(_) => &[Kind::Comment],
                Event::PI(_) => &[Kind::Instruction],
                _ => &[],
            };
            prop_assert!(kinds.contains(&pair[0].kind));
            prop_assert_eq!(reader.buffer_position(), u64::from(pair[1].start));
        }
        prop_assert_eq!(reader.read_event().unwrap(), Event::Eof);
    }
}

#[test]
fn the_index_settles_ordinary_tags() {
    for tag in [
        "<a>",
        "<p:a-1/>",
        "<a b='1'\n  c=\"é>\" >",
        "<a xml:lang='de' />",
        "<名前 é = '&lt;&#65;'>",
    ] {
        assert_eq!(
            indexed::start_tag(tag.as_bytes()).map(|markup| markup.end),
            Some(tag.len()),
            "{tag}"
        );
    }
}
