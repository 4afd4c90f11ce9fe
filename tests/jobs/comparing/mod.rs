//! Diff, patch and the canonical form against the model, however the work is divided.

mod archiving;
mod folding;
mod meaning;
mod merging;
mod versions;

use std::sync::Arc;

use fastrand::Rng;
use meaning::Terms;
use proptest::prelude::*;
use proptest::sample::subsequence;
use slicesort_compare::diff::DiffExec;
use slicesort_compare::{Canonical, Comparison, Patched};
use slicesort_engine::spill::Budget;
use slicesort_operators::nested::{Codec, Format, OutputPiece, WriteOptions};
use slicesort_operators::{Phase, ShredOptions};
use versions::Author;

use crate::documents;
use crate::harness::{KIB, append_to, by, document, run, sort};
use crate::properties::{Division, config, divisions};

const RULES: [&str; 7] = [
    Terms::KEEP,
    "a => @n",
    "b => a, text() desc",
    "c[@v] => count(*), fields()",
    "a/b => .",
    "z => .//a/@n, {urn:one}b, *[@v='1']",
    "@id, name()",
];

fn terms() -> impl Strategy<Value = Terms> {
    let rarely = || prop::bool::weighted(0.25);
    (
        subsequence(RULES.to_vec(), 0..3),
        prop::option::weighted(0.15, 0..3usize),
        prop::bool::weighted(0.4),
        rarely(),
        rarely(),
    )
        .prop_map(|(rules, depth, is_ordered, counts_comments, ignores)| Terms {
            rules,
            depth,
            is_ordered,
            counts_comments,
            ignores,
        })
}

/// The terms that a merge and an archive take.
fn identities() -> impl Strategy<Value = Terms> {
    terms().prop_map(|Terms { rules, depth, .. }| Terms { rules, depth, ..Terms::default() })
}

impl Division {
    fn shredding(&self, rules: &[&str]) -> ShredOptions {
        by(rules).with_collapse_bytes(self.collapse_bytes).with_chunk_bytes(self.chunk_bytes)
    }

    fn comparison(&self, terms: &Terms) -> Comparison {
        let shredding = self.shredding(&terms.rules).with_depth(terms.depth.unwrap_or(usize::MAX));
        let comparison = Comparison::try_new(shredding)
            .unwrap()
            .with_order(terms.is_ordered)
            .with_comments(terms.counts_comments);
        if terms.ignores {
            comparison.ignoring("z").unwrap().ignoring("@t").unwrap()
        } else {
            comparison
        }
    }

    fn diff(&self, old: &str, new: &str, terms: &Terms, format: Format) -> (Vec<u8>, Vec<Phase>) {
        let (old, new, mut changes) =
            (document("old.xml", old), document("new.xml", new), Vec::new());
        let diff = Arc::new(DiffExec::new(old, new, self.comparison(terms)));
        let options = WriteOptions {
            format,
            codec: Codec::None,
            row_group_bytes: None,
            max_file_bytes: None,
        };
        let write = |piece| {
            if let OutputPiece::Bytes(bytes) = piece {
                append_to(&mut changes)(bytes)
            } else {
                Ok(())
            }
        };
        let (_, phases, _) =
            run(self.budget, async |pipeline| diff.write(pipeline, options, write).await).unwrap();
        (changes, phases)
    }

    fn patch(&self, old: &str, changes: &[u8]) -> Result<String, String> {
        let (old, changes, mut xml) =
            (document("old.xml", old), document("changes", changes), Vec::new());
        run(self.budget, async |pipeline| {
            let patched =
                Patched::prepare(pipeline, old, changes, self.shredding(&[]), std::env::temp_dir())
                    .await?;
            patched.write(pipeline, append_to(&mut xml)).await
        })?;
        Ok(String::from_utf8(xml).unwrap())
    }

    fn canonical(&self, xml: &str, terms: &Terms) -> String {
        let mut canonical = Vec::new();
        run(self.budget, async |pipeline| {
            let form =
                Canonical::prepare(pipeline, document("x.xml", xml), self.comparison(terms), false)
                    .await?;
            form.write(pipeline, append_to(&mut canonical)).await
        })
        .unwrap();
        String::from_utf8(canonical).unwrap()
    }
}

fn roomy() -> Division {
    Division {
        budget: Budget::new(256 * KIB * KIB, 1),
        collapse_bytes: 64 * KIB,
        chunk_bytes: 512 * KIB,
    }
}

/// A document, and the same after `edits`, spelled anew and perhaps shuffled.
fn two_versions(seed: u64, children: usize, edits: usize, terms: &Terms) -> [String; 2] {
    let mut author = Author { rng: Rng::with_seed(seed), writes_fragile_text: !terms.ignores };
    let old = author.version(children);
    let mut new = author.edited(&old, edits);
    if author.rng.u8(..10) < if terms.is_ordered { 1 } else { 7 } {
        author.shuffle(&mut new.root);
    }
    [author.spell(&old), author.spell(&new)]
}

proptest! {
    #![proptest_config(config(400))]

    #[test]
    fn the_changes_make_the_old_document_into_the_new(
        seed: u64, children in 0..8usize, edits in 0..8usize, terms in terms(), division in divisions(),
    ) {
        let [old, new] = two_versions(seed, children, edits, &terms);
        let (changes, _) = division.diff(&old, &new, &terms, Format::JsonLines);
        let shown = format!("\nold: {old}\nnew: {new}\n{}", String::from_utf8_lossy(&changes));
        prop_assert!(changes == roomy().diff(&old, &new, &terms, Format::JsonLines).0, "{shown}");
        prop_assert!(changes.is_empty() == (terms.meaning(&old) == terms.meaning(&new)), "{shown}");

        let patched = division.patch(&old, &changes).map_err(|error| TestCaseError::fail(error + &shown))?;
        prop_assert!(terms.meaning(&patched) == terms.meaning(&new), "{shown}patched: {patched}");
        prop_assert!(!changes.is_empty() || patched == old, "{shown}patched: {patched}");
        let (table, _) = roomy().diff(&old, &new, &terms, Format::Parquet);
        prop_assert_eq!(roomy().patch(&old, &table), Ok(patched));
    }

    #[test]
    fn a_diff_finds_nothing_between_a_document_and_its_sort(
        seed: u64, elements in 1..80usize, rules in subsequence(vec!["c => keep", "a => @k desc", "name(), @n"], 1..3),
        division in divisions(),
    ) {
        let xml = documents::random(seed, elements);
        let sorted = sort(&xml, division.shredding(&rules), division.budget).unwrap().xml;
        let terms = Terms { rules, counts_comments: true, ..Terms::default() };
        let (changes, _) = roomy().diff(&xml, &sorted, &terms, Format::JsonLines);
        prop_assert!(changes.is_empty(), "\n{xml}\n{sorted}\n{}", String::from_utf8_lossy(&changes));
    }

    #[test]
    fn canonical_bytes_are_equal_exactly_when_diff_finds_nothing(
        seed: u64, children in 0..8usize, edits in 0..2usize, terms in terms(), division in divisions(),
    ) {
        let [old, new] = two_versions(seed, children, edits, &terms);
        let canonical = [division.canonical(&old, &terms), roomy().canonical(&new, &terms)];
        let shown = format!("\nold: {old}\nnew: {new}\n{}{}", canonical[0], canonical[1]);
        prop_assert!((canonical[0] == canonical[1]) == roomy().diff(&old, &new, &terms, Format::JsonLines).0.is_empty(), "{shown}");
        prop_assert!(terms.meaning(&canonical[0]) == terms.meaning(&old), "{shown}");
        prop_assert!(roomy().canonical(&canonical[0], &terms) == canonical[0], "{shown}");
    }
}

proptest! {
    #![proptest_config(config(6))]

    #[test]
    fn spilling_changes_neither_the_changes_nor_their_effect(seed: u64, terms in terms()) {
        let terms = Terms { depth: None, ..terms };
        let [old, new] = two_versions(seed, 3000, 1500, &terms);
        let tight = Division { budget: Budget::new(512 * KIB, 2), ..roomy() };
        let tight = Division { chunk_bytes: 2 * KIB, ..tight };
        let (changes, phases) = tight.diff(&old, &new, &terms, Format::JsonLines);
        prop_assert!(phases.iter().any(|phase| phase.spilled_bytes > old.len() as u64 && phase.runs > 10));
        prop_assert!(changes == roomy().diff(&old, &new, &terms, Format::JsonLines).0);
        prop_assert!(terms.meaning(&tight.patch(&old, &changes).unwrap()) == terms.meaning(&new));
        prop_assert!(tight.canonical(&new, &terms) == roomy().canonical(&new, &terms));
    }
}
