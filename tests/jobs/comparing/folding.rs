//! A merge gives the same bytes whether or not its records are folded, which needs collapsing.

use fastrand::Rng;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use slicesort_compare::merge::{Join, MergeOptions, OnConflict};
use slicesort_engine::spill::Budget;

use super::meaning::Terms;
use super::roomy;
use crate::harness::KIB;
use crate::properties::{Division, config};

const ROOTS: [&str; 7] = [
    "<s>",
    "<s xmlns:p='urn:1'>",
    "<s xmlns:p='urn:2'>",
    "<s xml:space='preserve'>",
    "<s>words",
    "<!DOCTYPE s [<!ATTLIST a d CDATA 'default'><!ATTLIST b x NMTOKENS #IMPLIED>]><s>",
    "<?xml version='1.0' encoding='US-ASCII'?><s>",
];
const STYLES: [(&str, &str); 5] =
    [("\n", "  "), ("\n", "\t"), ("\n", ""), ("", ""), ("\r\n", "  ")];
const RECORD_TAGS: [&str; 4] =
    [" xmlns='urn:d'", " xmlns:p='urn:3'", " xml:space='preserve'", " z='p:x'"];
const PLAIN_FIELDS: [&str; 9] = [
    "<ab>one</ab>",
    "<d id=\"2\" x=\"/\">2/</d>",
    "<a>one</a>",
    "<a>two\nlines</a>",
    "<b x=\"1\" y=\"&quot;&#10;\"/>",
    "<c>&lt;&amp;&gt;&#13;</c>",
    "<d id=\"1\">p:q</d>",
    "<e>é</e>",
    "<k>kept</k>",
];
const ODD_FIELDS: [&str; 20] = [
    "<a>&#13;\n</a>",
    "<a></a>",
    "<a >one</a>",
    "<a>one</a >",
    "<a />",
    "<a> </a>",
    "<a>\n</a>",
    "<a>1 > 0</a>",
    "<a>&#x6f;ne</a>",
    "<a><![CDATA[one]]></a>",
    "<a>one<b/></a>",
    "<b y=\"1\" x=\"1\"/>",
    "<b x='1'/>",
    "<b x=\" 1  2\"/>",
    "<b p:x=\"1\"/>",
    "<p:a/>",
    "<a xmlns=\"urn:d\"/>",
    "<!--c-->",
    "<?i?>",
    " <a/>",
];

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

/// Mostly the first of `choices`, so that documents often agree.
fn lean<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    if rng.u8(..3) > 0 { choices[0] } else { pick(rng, choices) }
}

fn fields(rng: &mut Rng, margin: &str, step: &str, is_ascii: bool) -> String {
    let inner = format!("{margin}{step}");
    let mut field = || match rng.u8(..12) {
        0 => pick(rng, &ODD_FIELDS).to_owned(),
        1 => format!("<g>{}{inner}</g>", fields(rng, &inner, step, is_ascii)),
        _ => pick(rng, &PLAIN_FIELDS).replace('é', if is_ascii { "e" } else { "é" }),
    };
    format!("{inner}{}{inner}{}", field(), field())
}

/// Records of one key mostly have some fields in common, whichever document they are in.
fn records(rng: &mut Rng) -> String {
    let (root, (line_break, step)) = (lean(rng, &ROOTS), lean(rng, &STYLES));
    let (margin, mut xml) = (format!("{line_break}{step}"), root.to_owned());
    let (mut keys, is_tidy): (Vec<u64>, _) = ((0..24).collect(), rng.bool());
    rng.shuffle(&mut keys);
    for key in keys.into_iter().take(16) {
        let key = if rng.u8(..16) == 0 { 0 } else { key };
        let mut own = Rng::with_seed(if rng.u8(..4) == 0 { rng.u64(..) } else { key });
        let tag = if own.u8(..6) == 0 { pick(&mut own, &RECORD_TAGS) } else { "" };
        let [shared, other] =
            [&mut own, &mut *rng].map(|rng| fields(rng, &margin, step, root.contains("ASCII")));
        let content = match rng.u8(..6) {
            0 => format!("{shared}{other}{margin}"),
            1 => format!("{other}{shared}{margin}"),
            _ => format!("{shared}{margin}"),
        };
        let before = if is_tidy { "" } else { lean(rng, &["", "<!--r-->", "<other/>"]) };
        xml +=
            &format!("{margin}{before}<r id='{key}'{tag}>{content}</r{}>", lean(rng, &["", " "]));
    }
    format!("{xml}{line_break}</s>")
}

fn collapsing(collapse_bytes: usize) -> Division {
    Division { collapse_bytes, ..roomy() }
}

proptest! {
    #![proptest_config(config(600))]

    #[test]
    fn folding_changes_neither_a_merge_nor_its_conflicts(
        seed: u64, count in 1..4usize, others in subsequence(vec![Terms::KEEP, "g/a => ."], 0..2),
        on_conflict in select(vec![OnConflict::First, OnConflict::Last]), is_update: bool,
    ) {
        let mut rng = Rng::with_seed(seed);
        let documents: Vec<_> = (0..count).map(|_| records(&mut rng)).collect();
        let inputs: Vec<_> = documents.iter().map(String::as_str).collect();
        let terms = Terms { rules: [vec!["r => @id"], others].concat(), ..Terms::default() };
        let join = if is_update && count == 2 { Join::Update } else { Join::Union };
        let options = MergeOptions { join, on_conflict, ..MergeOptions::default() };
        let [folded, built] = [300, 0].map(|bytes| {
            let merged = collapsing(bytes).try_merge(&inputs, &terms, options);
            merged.map(|merged| (merged.xml, merged.conflicts, merged.needs_sort))
        });
        prop_assert_eq!(folded, built, "{:#?}", inputs);
    }
}

#[test]
fn folded_records_are_spilled_as_they_are_written() {
    let record = |id| format!("<r id='{id}'>{}</r>", "<a>1</a>".repeat(20));
    let xml = format!("<s>{}</s>", (0..20_000).map(record).collect::<String>());
    let tight = Division { budget: Budget::new(1024 * KIB, 2), chunk_bytes: 4 * KIB, ..roomy() };
    let [folded, built] = ["r => @id", "r => @id, a"].map(|rule| {
        let terms = Terms { rules: vec![rule], ..Terms::default() };
        tight.merge(&[&xml, "<s/>"], &terms, MergeOptions::default()).phases[0].spilled_bytes
    });
    assert!(folded > 0 && 3 * folded < 2 * built, "{folded} {built}");
}

#[test]
fn records_with_any_number_of_fields_are_united() {
    let fields = |name: &str, count: usize| -> String {
        (0..count).map(|number| format!("<{name}{number}/>")).collect()
    };
    // Nothing is folded in a root that is collapsed whole.
    let padding = "x".repeat(5 * KIB);
    let document = |content: String| format!("<s><z>{padding}</z><r id='1'>{content}</r></s>");
    let terms = Terms { rules: vec!["r => @id"], ..Terms::default() };
    for count in [1, 62, 63, 64, 65] {
        let [ours, theirs, both] = [
            fields("a", count),
            fields("b", 1) + &fields("a", count),
            fields("a", count) + &fields("b", 1),
        ]
        .map(document);
        let merged = collapsing(4 * KIB).merge(&[&ours, &theirs], &terms, MergeOptions::default());
        assert_eq!(merged.xml, both);
    }
}
