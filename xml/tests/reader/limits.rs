//! Each limit, at its value and one past it.

use slicesort_xml::Limits;

use crate::meaning_with;
use crate::support::Reading;

fn under(limits: Limits) -> Reading {
    Reading { limits, ..Reading::default() }
}

/// `document(limit)` must be accepted, and `document(limit + 1)` refused with `phrase`.
#[track_caller]
fn assert_limit(reading: &Reading, limit: usize, phrase: &str, document: impl Fn(usize) -> String) {
    assert_eq!(meaning_with(reading, document(limit)).err(), None);
    let message = meaning_with(reading, document(limit + 1)).unwrap_err();
    assert!(message.contains(phrase), "{message}");
}

fn nested(depth: usize, inner: &str) -> String {
    format!("{}{inner}{}", "<a>".repeat(depth), "</a>".repeat(depth))
}

#[test]
fn elements_nest_1024_deep() {
    let reading = Reading::default();
    assert_limit(
        &reading,
        1024,
        "1:3073: elements are nested more than 1024 deep; raise --max-depth",
        |depth| nested(depth, ""),
    );
    assert_limit(&reading, 1024, "--max-depth", |depth| nested(depth - 1, "<empty/>"));
    assert_limit(&reading, 1024, "--max-depth", |depth| {
        format!("<!DOCTYPE a [<!ENTITY e '<b><c/></b>'>]>{}", nested(depth - 2, "&e;"))
    });
    assert_limit(
        &under(Limits { max_depth: 3, ..reading.limits }),
        3,
        "more than 3 deep",
        |depth| nested(depth, ""),
    );
}

#[test]
fn each_token_may_take_a_quarter_of_the_memory() {
    let reading = under(Limits::for_memory(4000));
    let token = |start: &str, filler: &str, end: &str, bytes: usize| {
        format!("{start}{}{end}", filler.repeat(bytes - start.len() - end.len()))
    };
    for (start, filler, end, what) in [
        ("", "x", "", "text"),
        ("", " ", "", "text"),
        ("<a k='", "x", "'/>", "tag"),
        ("<!--", "<", "-->", "comment"),
        ("<![CDATA[", "<", "]]>", "CDATA section"),
        ("<?p ", "<", "?>", "processing instruction"),
    ] {
        let phrase = format!(
            "this {what} is longer than 1000 B, the most that fits in a quarter of the memory; raise --memory"
        );
        assert_limit(&reading, 1000, &phrase, |bytes| {
            format!("<r>{}</r>", token(start, filler, end, bytes))
        });
    }
    assert_limit(&reading, 1000, "the DOCTYPE is longer", |bytes| {
        token("<!DOCTYPE r [<!--", "x", "-->]>", bytes) + "<r/>"
    });
    assert_limit(&reading, 1000, "this text", |bytes| {
        token("<r k='", "x", "'>", 1000) + &"y".repeat(bytes) + "</r>"
    });
}

#[test]
fn a_tag_counts_with_its_entities_expanded() {
    let doctype = "<!DOCTYPE r [<!ENTITY e 'x'><!ENTITY h '0123456789'>]>";
    let document = |bytes: usize| {
        format!("{doctype}<r k='{}{}'/>", "&h;".repeat(bytes / 10), "&e;".repeat(bytes % 10))
    };
    assert_limit(&under(Limits::for_memory(4000)), 1000, "with its entities expanded", document);
}

#[test]
fn entities_nest_20_deep() {
    let chain = |depth: usize, kind: &str, reference: &str| -> String {
        let links = (2..=depth).map(|n| format!("<!ENTITY {kind} e{n} '{reference}e{};'>", n - 1));
        links.chain([format!("<!ENTITY {kind} e1 ''>")]).collect()
    };
    let reading = Reading::default();
    for root in ["<r>&eN;</r>", "<r k='&eN;'/>", "<r>&e9;&eN;</r>"] {
        let document = |depth: usize| {
            format!(
                "<!DOCTYPE r [{}]>{}",
                chain(depth, "", "&"),
                root.replace('N', &depth.to_string())
            )
        };
        assert_limit(&reading, 20, "nest more than 20 deep", document);
    }
    assert_limit(&reading, 20, "more than 20 deep", |depth| {
        format!("<!DOCTYPE r [{}%e{depth};]><r/>", chain(depth, "%", "&#37;"))
    });
}

/// A document whose last reference, at `offset`, brings the expansion to `bytes`.
fn expanding(bytes: usize, offset: usize) -> String {
    let start = format!(
        "<!DOCTYPE r [<!ENTITY k '{}'><!ENTITY rest '{}'>]><r>",
        "x".repeat(1000),
        "x".repeat(bytes % 1000 + 1000)
    );
    let references = "&k;".repeat(bytes / 1000 - 1);
    format!("{start}{}{references}&rest;</r>", " ".repeat(offset - start.len() - references.len()))
}

#[test]
fn entities_expand_to_one_mib_or_ten_times_the_input_so_far() {
    let reading = Reading::default();
    assert_limit(&reading, 1 << 20, "raise --max-expansion", |bytes| expanding(bytes, 10_000));
    assert_limit(&reading, 2_000_000, "1:200001: entities expand to more than 10 times", |bytes| {
        expanding(bytes, 200_000)
    });
    assert_limit(
        &under(Limits { max_expansion: 200, ..reading.limits }),
        2_000_000,
        "200 times",
        |bytes| expanding(bytes, 10_000),
    );
}

#[test]
fn exponential_expansion_is_refused_wherever_it_stands() {
    let bomb = |kind: &str, reference: &str, leaf: &str| -> String {
        let levels = (1..20).map(|n| {
            format!("<!ENTITY {kind} e{n} '{}'>", format!("{reference}e{};", n - 1).repeat(20))
        });
        format!("<!ENTITY {kind} e0 '{leaf}'>") + &levels.collect::<String>()
    };
    let in_doctype = [
        format!("[{}]><r>&e19;</r>", bomb("", "&", "ha")),
        format!("[{}]><r>&e19;</r>", bomb("", "&", "")),
        format!("[{}]><r k='&e19;'/>", bomb("", "&", "ha")),
        format!("[{}<!ATTLIST r k CDATA '&e19;'>]><r/>", bomb("", "&", "ha")),
        format!("[{}%e19;]><r/>", bomb("%", "&#37;", "")),
        format!("[<!ATTLIST a k CDATA '{}'>]><r>{}</r>", "x".repeat(10_000), "<a/>".repeat(1000)),
    ];
    for rest in in_doctype {
        assert!(
            crate::refusal(format!("<!DOCTYPE r {rest}")).contains("--max-expansion"),
            "{rest}"
        );
    }
    let external = Reading { dtd: Some(bomb("%", "%", "ha").into()), ..Reading::default() };
    assert!(external.read("<r/>").unwrap_err().contains("--max-expansion"));
}
