//! Merges of random versions, judged in memory on another parser.

use std::collections::BTreeSet;
use std::sync::mpsc;

use fastrand::Rng;
use proptest::prelude::*;
use roxmltree::{Document, NodeType, ParsingOptions};
use slicesort_compare::merge::{Inputs, Join, MergeOptions, OnConflict, Outlet};
use slicesort_engine::spill::Budget;
use slicesort_operators::Phase;

use super::meaning::Terms;
use super::versions::Author;
use super::{identities, roomy};
use crate::documents;
use crate::harness::{KIB, append_to, document, run, sort};
use crate::properties::{Division, config, divisions};

pub struct Outcome {
    pub xml: String,
    pub conflicts: Vec<String>,
    pub needs_sort: bool,
    pub phases: Vec<Phase>,
}

impl Division {
    pub fn merge(&self, inputs: &[&str], terms: &Terms, options: MergeOptions) -> Outcome {
        self.try_merge(inputs, terms, options)
            .unwrap_or_else(|error| panic!("{error} in {inputs:#?}"))
    }

    pub fn try_merge(
        &self,
        inputs: &[&str],
        terms: &Terms,
        options: MergeOptions,
    ) -> Result<Outcome, String> {
        let documents = inputs.iter().map(|xml| document("x.xml", *xml)).collect();
        let (mut xml, mut conflicts) = (Vec::new(), Vec::new());
        let (needs_sort, phases, _) = run(self.budget, async |pipeline| {
            let inputs = Inputs::read(pipeline, documents, self.comparison(terms), options).await?;
            let (sender, start) = mpsc::channel();
            let outlet: Outlet = Box::new(move |piece| {
                sender.send(piece).unwrap();
                Ok(())
            });
            // Both ways are taken, and must give the same.
            let has_outlet = !inputs.may_need_sort() && self.budget.threads() > 1;
            let mut merged = inputs.merge(pipeline, has_outlet.then_some(outlet)).await?;
            start.try_iter().try_for_each(append_to(&mut xml))?;
            while let Some(conflict) = merged.next_conflict()? {
                conflicts.push(conflict.path);
            }
            let needs_sort = merged.needs_sort;
            merged
                .into_pieces(KIB)
                .try_for_each(|piece| append_to(&mut xml)(piece?))
                .map(|()| needs_sort)
        })?;
        Ok(Outcome { xml: String::from_utf8(xml).unwrap(), conflicts, needs_sort, phases })
    }
}

fn joining(join: Join, keeps_order: bool) -> MergeOptions {
    MergeOptions { join, keeps_order, ..MergeOptions::default() }
}

/// Versions that are each so many edits from one document. All are shuffled and spelled anew.
fn relatives<const N: usize>(
    seed: u64,
    children: usize,
    edits: [usize; N],
    is_fragile: bool,
) -> [String; N] {
    let mut author = Author { rng: Rng::with_seed(seed), writes_fragile_text: is_fragile };
    let base = author.version(children);
    edits.map(|edits| {
        let mut version = author.edited(&base, edits);
        author.shuffle(&mut version.root);
        author.spell(&version)
    })
}

/// Each element, attribute, text with words, instruction and comment, with the names above it.
fn facts(xml: &str) -> BTreeSet<String> {
    let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
    let document = Document::parse_with_options(xml, options)
        .unwrap_or_else(|error| panic!("{error} in {xml}"));
    let mut facts = BTreeSet::new();
    for node in document.descendants() {
        let names =
            node.ancestors().filter(|above| above.is_element()).map(|above| above.tag_name());
        let path: String = names
            .map(|name| {
                format!("{:?}{}/", name.namespace().filter(|uri| !uri.is_empty()), name.name())
            })
            .collect();
        match node.node_type() {
            NodeType::Element => {
                let text: String = node
                    .children()
                    .filter(|child| child.is_text())
                    .filter_map(|text| text.text())
                    .collect();
                facts.extend((!text.trim().is_empty()).then(|| format!("{path} text {text}")));
                facts.extend(node.attributes().map(|one| {
                    format!("{path} @{:?} {} {}", one.namespace(), one.name(), one.value())
                }));
                facts.insert(path)
            }
            NodeType::Comment => facts.insert(format!("{path} comment {:?}", node.text())),
            NodeType::PI => facts.insert(format!("{path} {:?}", node.pi())),
            _ => false,
        };
    }
    facts
}

proptest! {
    #![proptest_config(config(400))]

    #[test]
    fn a_merge_without_conflicts_has_all_of_each_input_in_any_order_of_them(
        seed: u64, children in 0..8usize, edits in [0..3usize, 0..3, 0..2], terms in identities(),
        keeps_order: bool, division in divisions(),
    ) {
        let ([a, b, c], options) = (relatives(seed, children, edits, false), joining(Join::Union, keeps_order));
        let abc = division.merge(&[&a, &b, &c], &terms, options);
        let shown = format!("\na: {a}\nb: {b}\nc: {c}\nabc: {}", abc.xml);
        prop_assert!(abc.xml == roomy().merge(&[&a, &b, &c], &terms, options).xml, "{shown}");
        for order in [[&b, &c, &a], [&c, &b, &a]] {
            let other = roomy().merge(&order.map(String::as_str), &terms, options);
            prop_assert!(other.conflicts.is_empty() == abc.conflicts.is_empty(), "{shown}");
            let is_same = terms.meaning(&other.xml) == terms.meaning(&abc.xml);
            prop_assert!(is_same || !abc.conflicts.is_empty() || terms.depth.is_some(), "{shown}\nother: {}", other.xml);
        }
        let all: BTreeSet<_> = [&a, &b, &c].into_iter().flat_map(|xml| facts(xml)).collect();
        let found = facts(&abc.xml);
        prop_assert!(found.is_subset(&all), "{shown}\n{:?}", found.difference(&all));
        prop_assert!(found == all || !abc.conflicts.is_empty(), "{shown}\n{:?}", all.difference(&found));
    }

    #[test]
    fn conflicts_are_the_same_for_ab_ba_and_aba(
        seed: u64, children in 0..8usize, edits in 1..8usize, terms in identities(),
    ) {
        let [a, b] = relatives(seed, children, [edits; 2], true);
        let merge = |inputs: &[&str], on_conflict| {
            roomy().merge(inputs, &terms, MergeOptions { on_conflict, ..MergeOptions::default() })
        };
        let (ab, shown) = (merge(&[&a, &b], OnConflict::First), format!("\na: {a}\nb: {b}"));
        for other in [merge(&[&b, &a], OnConflict::Last), merge(&[&a, &b, &a], OnConflict::Last)] {
            prop_assert!(ab.conflicts == other.conflicts, "{shown}\n{:?}\n{:?}", ab.conflicts, other.conflicts);
            let is_same = facts(&ab.xml) == facts(&other.xml);
            prop_assert!(is_same, "{shown}\nab: {}\nother: {}", ab.xml, other.xml);
        }
    }

    #[test]
    fn what_the_others_add_nothing_to_keeps_its_bytes(
        seed: u64, children in 0..8usize, terms in identities(), division in divisions(),
    ) {
        let [a, same] = relatives(seed, children, [0; 2], true);
        for (inputs, join) in [(&[&*a, &a][..], Join::Union), (&[&a, &a], Join::Update), (&[&a, &same, &same], Join::ThreeWay)] {
            let merged = division.merge(inputs, &terms, joining(join, true));
            let is_same = if a.contains("&e") { terms.meaning(&merged.xml) == terms.meaning(&a) } else { merged.xml == a };
            prop_assert!(is_same && merged.conflicts.is_empty(), "{join:?}\na: {a}\nmerged: {}", merged.xml);
        }
        // Shuffling does change a document below its depth, or where space is preserved.
        prop_assume!(terms.meaning(&a) == terms.meaning(&same));
        let merged = division.merge(&[&a, &same], &terms, joining(Join::Union, false));
        let is_same = terms.meaning(&merged.xml) == terms.meaning(&a);
        prop_assert!(is_same, "\na: {a}\nsame: {same}\nmerged: {}", merged.xml);
    }

    #[test]
    fn a_document_with_comments_anywhere_keeps_its_bytes_when_merged_with_itself(
        seed: u64, elements in 1..60usize, terms in identities(), division in divisions(),
    ) {
        let xml = documents::random(seed, elements);
        for (copies, join) in [(2, Join::Union), (3, Join::Union), (2, Join::Update), (3, Join::ThreeWay)] {
            let merged = division.merge(&vec![&*xml; copies], &terms, joining(join, true));
            prop_assert!(merged.xml == xml && merged.conflicts.is_empty(), "{join:?}\n{xml}\n{}", merged.xml);
        }
    }

    #[test]
    fn a_result_is_sorted_unless_it_asks_for_a_sort(
        seed: u64, children in 0..8usize, edits in 0..6usize, terms in identities(),
    ) {
        let [a, b] = relatives(seed, children, [edits; 2], false);
        let merged = roomy().merge(&[&a, &b], &terms, joining(Join::Union, false));
        let shredding = roomy().shredding(&terms.rules).with_depth(terms.depth.unwrap_or(usize::MAX));
        let sorted = sort(&merged.xml, shredding, roomy().budget).unwrap().xml;
        prop_assert!(merged.needs_sort || sorted == merged.xml, "\na: {a}\nb: {b}\nmerged: {}\nsorted: {sorted}", merged.xml);
    }

    #[test]
    fn a_three_way_merge_takes_the_side_that_has_changed(
        seed: u64, children in 0..8usize, edits in 0..8usize, terms in identities(),
        keeps_order: bool, division in divisions(),
    ) {
        let terms = Terms { depth: None, ..terms };
        let [base, unchanged, changed] = relatives(seed, children, [0, 0, edits], false);
        for sides in [[&unchanged, &changed], [&changed, &unchanged], [&changed, &changed]] {
            let merged = division.merge(&[sides[0], sides[1], &base], &terms, joining(Join::ThreeWay, keeps_order));
            let shown = format!("\nbase: {base}\nours: {}\ntheirs: {}\nmerged: {}", sides[0], sides[1], merged.xml);
            prop_assert!(merged.conflicts.is_empty(), "{shown}\n{:?}", merged.conflicts);
            prop_assert!(terms.meaning(&merged.xml) == terms.meaning(&changed), "{shown}");
            prop_assert!(facts(&merged.xml) == facts(&changed), "{shown}");
        }
    }

    #[test]
    fn a_three_way_merge_keeps_what_either_side_has_added(
        seed: u64, children in 0..8usize, edits in 1..4usize, terms in identities(),
    ) {
        let terms = Terms { depth: None, ..terms };
        let [base, a, b] = relatives(seed, children, [0, edits, edits], false);
        let [ab, ba] = [[&a, &b], [&b, &a]].map(|[ours, theirs]| {
            roomy().merge(&[ours, theirs, &base], &terms, joining(Join::ThreeWay, true))
        });
        let shown = format!("\nbase: {base}\na: {a}\nb: {b}\nab: {}\nba: {}", ab.xml, ba.xml);
        prop_assert!(ab.conflicts.is_empty() == ba.conflicts.is_empty(), "{shown}");
        if ab.conflicts.is_empty() {
            let added = &(&facts(&a) | &facts(&b)) - &facts(&base);
            prop_assert!(added.is_subset(&facts(&ab.xml)), "{shown}\n{:?}", added.difference(&facts(&ab.xml)));
            prop_assert!(terms.meaning(&ab.xml) == terms.meaning(&ba.xml), "{shown}");
        }
    }
}

proptest! {
    #![proptest_config(config(4))]

    #[test]
    fn spilling_changes_neither_a_merge_nor_its_conflicts(seed: u64, terms in identities()) {
        let terms = Terms { depth: None, ..terms };
        let [a, b, base] = relatives(seed, 3000, [700, 700, 0], false);
        let tight = Division { budget: Budget::new(512 * KIB, 2), chunk_bytes: 2 * KIB, ..roomy() };
        for join in [Join::Union, Join::ThreeWay] {
            let [spilled, held] = [&tight, &roomy()].map(|division| division.merge(&[&a, &b, &base], &terms, joining(join, false)));
            prop_assert!(spilled.phases.iter().any(|phase| phase.spilled_bytes > a.len() as u64 && phase.runs > 10));
            prop_assert!(spilled.xml == held.xml && spilled.conflicts == held.conflicts);
        }
    }
}
