//! The product against the model, however the work is divided.

use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use proptest::test_runner::RngSeed;
use slicesort_engine::spill::Budget;

use crate::documents;
use crate::harness::{KIB, by, sort};
use crate::model::{Model, RULES};

#[derive(Debug, Clone)]
pub struct Division {
    pub budget: Budget,
    pub collapse_bytes: usize,
    pub chunk_bytes: usize,
}

pub fn divisions() -> impl Strategy<Value = Division> {
    let memory = select(vec![256 * KIB, 1024 * KIB, 32 * 1024 * KIB]);
    let chunks = prop_oneof![1..12usize, 12..2000usize];
    (memory, 1..5usize, select(vec![0, 30, 300, 64 * KIB]), chunks).prop_map(
        |(memory, threads, collapse_bytes, chunk_bytes)| Division {
            budget: Budget::new(memory, threads),
            collapse_bytes,
            chunk_bytes,
        },
    )
}

pub fn config(cases: u32) -> ProptestConfig {
    // Each can be overridden from the environment, for a longer search.
    let usual = ProptestConfig::default();
    let cases = if std::env::var_os("PROPTEST_CASES").is_some() { usual.cases } else { cases };
    let rng_seed =
        if usual.rng_seed == RngSeed::Random { RngSeed::Fixed(2012) } else { usual.rng_seed };
    ProptestConfig { cases, rng_seed, failure_persistence: None, ..usual }
}

proptest! {
    #![proptest_config(config(300))]

    #[test]
    fn output_and_findings_do_not_depend_on_how_the_work_is_divided(
        seed: u64,
        elements in prop_oneof![9 => 1..80usize, 1 => 80..1500usize],
        rules in subsequence((0..RULES.len()).collect::<Vec<_>>(), 1..5),
        depth in select(vec![0, 1, 2, usize::MAX, usize::MAX, usize::MAX]),
        sorts_mixed in prop::bool::weighted(0.2),
        division in divisions(),
    ) {
        let xml = documents::random(seed, elements);
        let rules: Vec<_> = rules.iter().map(|&rule| &RULES[rule]).collect();
        let expected = Model { rules: &rules, depth, sorts_mixed }.sort(&xml);

        let options = by(&rules.iter().map(|rule| rule.text).collect::<Vec<_>>()).with_depth(depth).with_sort_mixed(sorts_mixed);
        let whole = sort(&xml, options.clone().with_collapse_bytes(usize::MAX), Budget::new(1 << 30, 1)).unwrap();
        let options = options.with_collapse_bytes(division.collapse_bytes).with_chunk_bytes(division.chunk_bytes);
        let divided = sort(&xml, options, division.budget).unwrap();

        prop_assert_eq!(&whole.xml, &expected);
        prop_assert_eq!(&divided.xml, &expected);
        prop_assert_eq!(whole.findings.disorder.is_some(), expected != xml);
        prop_assert_eq!(whole.findings.disorder, divided.findings.disorder);
        prop_assert_eq!(whole.findings.warnings, divided.findings.warnings);
    }

    #[test]
    fn sorting_twice_changes_nothing(seed: u64, division in divisions()) {
        let options = by(&["name(), attributes(), nodes()"]).with_collapse_bytes(division.collapse_bytes);
        let once = sort(&documents::random(seed, 40), options.clone(), division.budget).unwrap();
        let twice = sort(&once.xml, options, division.budget).unwrap();
        prop_assert_eq!(twice.findings.disorder, None);
        prop_assert_eq!(twice.xml, once.xml);
    }

    #[test]
    fn a_bad_value_is_reported_at_the_same_place(seed: u64, division in divisions()) {
        let xml = documents::random(seed, 60).replace("n=\"10\"", "n=\"ten\"");
        let options = by(&["sum(*/@n), @n number"]);
        let whole = sort(&xml, options.clone(), Budget::new(1 << 30, 1)).err();
        let options = options.with_collapse_bytes(division.collapse_bytes).with_chunk_bytes(division.chunk_bytes);
        prop_assert_eq!(whole.is_some(), xml.contains("ten"));
        prop_assert_eq!(sort(&xml, options, division.budget).err(), whole);
    }
}

#[test]
fn a_document_cut_at_every_byte_offset_sorts_the_same() {
    let xml = "<r>\n<c k='>'/><!--pin <b/>-->\n<?p <a>?><b><![CDATA[<z/>]]></b>\n<!--about a-->\n<a><y/><x>é</x></a>\n</r>";
    let expected = "<r>\n<!--about a-->\n<a><x>é</x><y/></a>\n<?p <a>?><b><![CDATA[<z/>]]></b>\n<c k='>'/><!--pin <b/>-->\n</r>";
    for chunk_bytes in 1..=xml.len() {
        let sorted =
            sort(xml, by(&["name()"]).with_chunk_bytes(chunk_bytes), Budget::new(1 << 20, 2))
                .unwrap();
        assert_eq!(sorted.xml, expected, "{chunk_bytes}");
    }
}
