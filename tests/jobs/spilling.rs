//! Each spill path runs, as the metrics prove, and gives the answer that no spilling gives.

use slicesort_engine::spill::Budget;

use crate::documents;
use crate::harness::{KIB, by, sort};
use crate::model::{Model, RULES};

#[test]
fn nothing_spills_while_everything_fits() {
    let sorted = sort(
        &documents::random(1, 3000),
        by(&["name(), @k"]).with_collapse_bytes(0),
        Budget::new(1 << 30, 2),
    )
    .unwrap();
    for phase in ["shred", "rank", "sort"] {
        assert_eq!(
            (sorted.phase(phase).spilled_bytes, sorted.phase(phase).intermediate_merges),
            (0, 0),
            "{phase}"
        );
    }
}

#[test]
fn slices_runs_and_mapping_tables_spill_and_merge_in_several_passes() {
    let rule = &RULES[9];
    for (seed, threads) in [(2, 1), (3, 3)] {
        let xml = documents::random(seed, 80_000);
        let sorted =
            sort(&xml, by(&[rule.text]).with_collapse_bytes(0), Budget::new(512 * KIB, threads))
                .unwrap();
        assert!(
            sorted.xml
                == Model { rules: &[rule], depth: usize::MAX, sorts_mixed: false }.sort(&xml)
        );

        for phase in ["shred", "rank", "sort"] {
            assert!(sorted.phase(phase).spilled_rows > 0, "{phase} did not spill");
        }
        assert!(sorted.phase("sort").intermediate_merges > 1);
    }
}

/// A document and its sorted form, whose families are so small that their rows wait for a rank.
fn small_families(parents: usize) -> [String; 2] {
    let family = |keys: [u8; 3]| keys.map(|key| format!("<a k='{key}'>x</a>")).concat();
    [[3, 1, 2], [1, 2, 3]]
        .map(|keys| format!("<r>{}</r>", format!("<p>{}</p>", family(keys)).repeat(parents)))
}

#[test]
fn more_runs_than_one_merge_can_read_are_spilled_again() {
    let [xml, expected] = small_families(30_000);
    let sorted =
        sort(&xml, by(&["@k"]).with_collapse_bytes(0), Budget::new(1024 * KIB, 2)).unwrap();
    assert!(sorted.xml == expected);
    assert!(sorted.phase("sort").spilled_rows > sorted.phase("sort").rows);
}

#[test]
fn the_last_merge_works_ahead_only_where_it_has_a_thread() {
    let [xml, expected] = small_families(15_000);
    for threads in [1, 2] {
        let options = by(&["@k"]).with_collapse_bytes(0);
        let sorted = sort(&xml, options, Budget::new(2048 * KIB, threads)).unwrap();
        assert!(sorted.xml == expected && sorted.phase("sort").spilled_rows > 0);
        assert_eq!(sorted.plans.contains("merges_ahead=1"), threads > 1, "{}", sorted.plans);
    }
}

#[test]
fn a_mapping_table_larger_than_memory_is_joined_from_disk() {
    const PARENTS: usize = 40_000;
    let parent = |key: usize, children: &str| format!("<a k='{key:05}'>{children}</a>");
    let xml: String = (0..PARENTS)
        .map(|n| n * 7919 % PARENTS)
        .map(|key| parent(key, &format!("<c/><b k='{key}'/>")))
        .collect();
    let expected: String =
        (0..PARENTS).map(|key| parent(key, &format!("<b k='{key}'/><c/>"))).collect();

    let memory_bytes = 512 * KIB;
    let sorted = sort(
        &format!("<r>{xml}</r>"),
        by(&["name(), @k"]).with_collapse_bytes(0),
        Budget::new(memory_bytes, 2),
    )
    .unwrap();
    assert!(sorted.xml == format!("<r>{expected}</r>"));
    assert!(sorted.phase("rank").rows as usize * 16 > memory_bytes);
    let scan =
        sorted.plans.lines().find(|line| line.contains("TableScanExec: mapping 1,")).unwrap();
    assert!(scan.contains("spilled_rows=") && !scan.contains("spilled_rows=0]"), "{scan}");
}

#[test]
fn a_parent_found_to_be_mixed_at_its_very_end_keeps_its_order_while_spilling() {
    let children: String = (0..20_000).rev().map(|n| format!("<a k='{n:05}'/>")).collect();
    let xml = format!("<r>{children}text</r>");
    let sorted = sort(&xml, by(&["@k"]), Budget::new(512 * KIB, 2)).unwrap();
    assert!(sorted.phase("sort").spilled_rows > 0);
    assert!(sorted.xml == xml);
}

#[test]
fn subtree_keys_are_computed_for_subtrees_larger_than_memory() {
    let part = |last: u32| format!("<part>{}<v>{last}</v></part>", "\n  <v>1</v>".repeat(50_000));
    let (small, large) = (part(5), part(30).replace("</part>", "<w><x/></w></part>"));
    assert!(small.len() > 512 * KIB);
    for key in [
        "sum(v)",
        "max(v) number",
        "v[50001] number",
        "count(.//*)",
        "nodes()",
        "height()",
        "size()",
        "text(), w desc nulls first",
    ] {
        let rule = format!("part => {key}");
        let sorted =
            sort(&format!("<r>{large}{small}</r>"), by(&[&rule]), Budget::new(512 * KIB, 2))
                .unwrap();
        assert!(sorted.xml == format!("<r>{small}{large}</r>"), "{key}");
    }
}

#[test]
fn the_deepest_document_sorts_with_a_row_for_every_element() {
    let xml = format!("{}{}", "<a><c/>".repeat(1023), "<b/></a>".repeat(1023));
    let expected = format!("{}{}", "<a>".repeat(1023), "<b/><c/></a>".repeat(1023));
    let sorted =
        sort(&xml, by(&["name()"]).with_collapse_bytes(0), Budget::new(32 << 20, 2)).unwrap();
    assert!(sorted.xml == expected);
}

#[test]
fn many_levels_of_many_spilled_blocks_are_stitched_at_once() {
    let level = |step: usize| -> String {
        (0..600).map(|n| format!("<b k='{:090}'/>", n * step % 600)).collect()
    };
    let xml = format!("<a>{}", level(7)).repeat(250) + &"</a>".repeat(250);
    let expected = "<a>".repeat(250) + &format!("{}</a>", level(1)).repeat(250);
    let sorted = sort(&xml, by(&["name(), @k"]), Budget::new(4 << 20, 2)).unwrap();
    assert!(sorted.xml == expected);
}

#[test]
fn large_and_small_families_of_one_level_come_out_in_their_parents_order() {
    let family = |parent: usize, step: usize| {
        let count = [6000, 3, 0, 500, 1][parent % 5];
        let child = |n| format!("\n<c k='{:05}'/>", n * step % count);
        format!("<p k='{parent:02}'>{}</p>", (0..count).map(child).collect::<String>())
    };
    let document = |step: usize| {
        format!("<r>{}</r>", (0..20).map(|n| family(n * step % 20, step)).collect::<String>())
    };
    for threads in [1, 3] {
        let options = by(&["@k"]).with_collapse_bytes(0);
        let sorted = sort(&document(7), options, Budget::new(1024 * KIB, threads)).unwrap();
        assert!(sorted.xml == document(1));
        assert!(sorted.plans.contains("FamilyMergeExec"), "{}", sorted.plans);
    }
}

#[test]
fn a_large_family_is_spilled_once() {
    let record = |key: usize| format!("<a k='{key:05}'>{}</a>", "x".repeat(200));
    let document = |step: usize| {
        format!("<r>{}</r>", (0..40_000).map(|n| record(n * step % 40_000)).collect::<String>())
    };
    let sorted = sort(&document(7919), by(&["@k"]), Budget::new(8 << 20, 2)).unwrap();
    assert!(sorted.xml == document(1));
    assert!(sorted.phase("shred").spilled_rows > 0);
    assert_eq!(sorted.phase("sort").spilled_rows, 0);
}
