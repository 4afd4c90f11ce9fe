//! Every version comes back from an archive, however the work is divided.

use std::fs;
use std::path::Path;

use fastrand::Rng;
use proptest::prelude::*;
use slicesort_engine::spill::Budget;
use slicesort_operators::Phase;
use slicesort_storage::archive::{Archive, ExtendedArchive, MANIFEST_NAME};

use super::meaning::Terms;
use super::versions::Author;
use super::{identities, roomy};
use crate::harness::{KIB, append_to, document, run};
use crate::properties::{Division, config, divisions};

impl Division {
    fn archive(&self, folder: &Path, versions: &[String], terms: &Terms) -> (Archive, Vec<Phase>) {
        let (mut archive, mut phases, staging) =
            (Archive::empty(folder), Vec::new(), folder.join("staging"));
        for xml in versions {
            fs::create_dir(&staging).unwrap();
            let next;
            (ExtendedArchive { archive: next, .. }, phases, _) =
                run(self.budget, async |pipeline| {
                    archive
                        .with_version(
                            pipeline,
                            document("x.xml", &**xml),
                            self.comparison(terms),
                            &staging,
                        )
                        .await
                })
                .unwrap_or_else(|error| panic!("{error} in {versions:#?}"));
            fs::rename(&staging, next.nodes_folder()).unwrap();
            fs::write(folder.join(MANIFEST_NAME), next.manifest()).unwrap();
            archive = Archive::open(folder).unwrap();
        }
        (archive, phases)
    }

    fn get(&self, archive: &Archive, number: usize) -> String {
        let mut xml = Vec::new();
        run(self.budget, async |pipeline| {
            archive
                .extract(pipeline, number as u32)
                .await?
                .write(pipeline, append_to(&mut xml))
                .await
        })
        .unwrap();
        String::from_utf8(xml).unwrap()
    }
}

/// Each version is an edit of some earlier one, so that what has gone often comes back.
fn history(seed: u64, children: usize, count: usize, edits: usize) -> Vec<String> {
    let mut author = Author { rng: Rng::with_seed(seed), writes_fragile_text: true };
    let mut versions = vec![author.version(children)];
    for _ in 1..count {
        let (earlier, edits) =
            (author.rng.usize(..versions.len()), author.rng.usize(edits / 4..=edits));
        let mut version = author.edited(&versions[earlier], edits);
        if author.rng.bool() {
            author.shuffle(&mut version.root);
        }
        versions.push(version);
    }
    versions.iter().map(|version| author.spell(version)).collect()
}

/// Comments count, and so does all order if no rule has a key.
fn judge_of(terms: &Terms) -> Terms {
    let is_ordered = terms.rules.iter().all(|rule| *rule == Terms::KEEP);
    Terms { counts_comments: true, is_ordered, ..terms.clone() }
}

proptest! {
    #![proptest_config(config(200))]

    #[test]
    fn every_version_comes_back_with_its_comments(
        seed: u64, children in 0..8usize, count in 1..6usize, terms in identities(), division in divisions(),
    ) {
        let (versions, folder, judge) = (history(seed, children, count, 6), tempfile::tempdir().unwrap(), judge_of(&terms));
        let (archive, _) = division.archive(folder.path(), &versions, &terms);
        for (added, number) in versions.iter().zip(1..) {
            let got = division.get(&archive, number);
            prop_assert!(judge.meaning(&got) == judge.meaning(added), "{number} of {versions:#?}\ngot: {got}");
        }
    }

    #[test]
    fn a_version_that_repeats_the_one_before_adds_no_node(seed: u64, children in 0..8usize, terms in identities()) {
        let (mut versions, folder) = (history(seed, children, 3, 6), tempfile::tempdir().unwrap());
        versions.push(versions[2].clone());
        let (archive, _) = roomy().archive(folder.path(), &versions, &terms);
        let last = &archive.versions()[3];
        prop_assert!((last.added_nodes, last.removed_nodes) == (0, 0), "{versions:#?}");
    }
}

proptest! {
    #![proptest_config(config(3))]

    #[test]
    fn every_version_comes_back_while_spilling(seed: u64, terms in identities()) {
        let terms = Terms { depth: None, ..terms };
        let (versions, folder, judge) = (history(seed, 3000, 3, 1000), tempfile::tempdir().unwrap(), judge_of(&terms));
        let tight = Division { budget: Budget::new(KIB * KIB, 2), chunk_bytes: 2 * KIB, ..roomy() };
        let (archive, phases) = tight.archive(folder.path(), &versions, &terms);
        prop_assert!(phases.iter().any(|phase| phase.spilled_bytes > versions[0].len() as u64 && phase.runs > 10));
        for (added, number) in versions.iter().zip(1..) {
            prop_assert!(judge.meaning(&tight.get(&archive, number)) == judge.meaning(added));
        }
    }
}
