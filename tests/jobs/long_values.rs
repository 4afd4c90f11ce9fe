//! Texts and keys that are longer than a batch, up to the limit.

use slicesort_engine::spill::Budget;

use crate::harness::{KIB, by, sort};
use crate::model::{Model, RULES};

#[test]
fn long_text_in_any_position_moves_with_its_element() {
    let rule = &RULES[9];
    let (comment, comments) = (format!("<!--{}-->", "é".repeat(9000)), "<!--c-->\n".repeat(40_000));
    let template = "1<r>2\n3<c>4<z/><y/>5</c>6\n<b k='7'>8</b>9\n0<a/></r>+";
    for long in [&comment, &comments] {
        for place in "1234568907+".chars() {
            let filling = if place == '7' { "x".repeat(20_000) } else { long.clone() };
            let xml = template
                .replace(|c: char| c != place && (c.is_ascii_digit() || c == '+'), "")
                .replace(place, &filling);
            let expected =
                Model { rules: &[rule], depth: usize::MAX, sorts_mixed: false }.sort(&xml);
            for collapse_bytes in [0, KIB] {
                let sorted = sort(
                    &xml,
                    by(&[rule.text]).with_collapse_bytes(collapse_bytes),
                    Budget::new(256 * KIB, 2),
                )
                .unwrap();
                assert!(sorted.xml == expected, "at {place}, collapsing {collapse_bytes}");
            }
        }
    }
}

#[test]
fn a_key_may_take_a_quarter_of_the_memory() {
    let budget = Budget::new(8 << 20, 2);
    // Two text runs, so that the key is the only thing at the limit.
    let element = |bytes: usize, last: char| {
        format!("<a>\n {}<!---->{last}\n</a>", "x".repeat(bytes - 10) + "<![CDATA[xxxxxxxxx]]>")
    };
    let limit = budget.memory_bytes() / 4;
    for key in [".", "text()"] {
        let [a, b, c] = ['a', 'b', 'c'].map(|last| element(limit, last));
        let sorted = sort(&format!("<r>{c}{a}{b}</r>"), by(&[key]), budget).unwrap();
        assert!(sorted.xml == format!("<r>{a}{b}{c}</r>"), "{key}");
        assert!(sorted.phase("sort").spilled_bytes as usize > limit);

        let message =
            sort(&format!("<r>{}</r>", element(limit + 1, 'a')), by(&[key]), budget).err().unwrap();
        assert!(
            message.contains("x.xml:2:")
                && message.contains("sort key")
                && message.contains("raise --memory"),
            "{message}"
        );
    }
}

#[test]
fn keys_that_outgrow_their_chunk_are_left_to_the_skeleton() {
    let doctype = format!("<!DOCTYPE r [<!ATTLIST a long CDATA '{}'>]>", "x".repeat(900));
    let document = |keys: &mut dyn Iterator<Item = usize>| {
        format!(
            "{doctype}<r><s>{}</s></r>",
            keys.map(|k| format!("<a n='{k:02}'/>")).collect::<String>()
        )
    };
    let sorted =
        sort(&document(&mut (0..50).rev()), by(&["attributes()"]), Budget::new(512 * KIB, 2))
            .unwrap();
    assert_eq!(sorted.xml, document(&mut (0..50)));
    assert_eq!(sorted.phase("shred").rows, 52);
}
