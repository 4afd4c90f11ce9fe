//! The shred phase: from the shares of the input to sorted runs.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion_common::{Result, internal_datafusion_err};
use futures::TryStreamExt;
use serde::{Deserialize, Serialize};
use slicesort_xml::Encoding;

use super::ranges::{InputDivision, InputShare};
use super::run::{RunWriter, SampledRun};
use super::spine_keys::{KeyReport, KeyStep};
use super::{Cluster, DistributedStep, Worker};
use crate::events::PortableEventOptions;
use crate::shred::RuleMatches;
use crate::shred::spine::{OpenedChild, RangeFindings, SpineChild};
use crate::{ShredExec, ShredFindings, ShredOptions, StitchExec};
/// The phase in which each task sorts its share, and writes the spine's children as a run.
#[derive(Serialize, Deserialize)]
pub(crate) struct ShredStep {
    pub options: ShredOptions,
    /// Set if the runs are to hold events instead of XML.
    pub event_options: Option<PortableEventOptions>,
}

/// What a task of [`ShredStep`] has written and found.
#[derive(Serialize, Deserialize)]
pub(crate) struct ShredReport {
    pub run: SampledRun,
    pub findings: RangeFindings,
    pub encoding: Encoding,
}

impl DistributedStep for ShredStep {
    const NAME: &'static str = "shred";
    type Task = InputShare;
    type Report = ShredReport;

    async fn run(self, share: InputShare, worker: &mut Worker<'_>) -> Result<ShredReport> {
        let documents = share.documents(&worker.files);
        let mut options = self.options.with_spine(share.cuts);
        if let Some(event_options) = self.event_options {
            options = options.with_events(event_options.to_options(share.first_file)?);
        }
        let (slices, findings) = worker
            .pipeline
            .shred_to_sort(ShredExec::of_several(documents, options), StitchExec::UNIT_COLUMNS)
            .await?;
        let levels = worker.pipeline.sort_levels(slices, StitchExec::UNIT_COLUMNS).await?;
        let mut units = worker.pipeline.execute(Arc::new(StitchExec::with_units(levels, true)?))?;
        let mut run = RunWriter::new(&worker.files, StitchExec::PIECE_BYTES)?;
        while let Some(batch) = units.try_next().await? {
            run = worker.run_blocking(move |_, _| run.push(&batch).map(|()| run)).await?;
        }
        let ShredFindings { range_findings, encoding, .. } = findings;
        let findings =
            range_findings.ok_or_else(|| internal_datafusion_err!("no spine was met"))?;
        let run = worker.run_blocking(|_, _| run.finish()).await?;
        Ok(ShredReport { run, findings, encoding })
    }
}

impl Cluster {
    /// Shreds every share into a run, and completes the reports with the keys of the spine.
    pub(crate) fn shred(
        &self,
        step: &ShredStep,
        division: &InputDivision,
    ) -> Result<Vec<ShredReport>> {
        let mut shredded = self.run_phase(step, &division.shares)?;
        if !step.options.sorts_mixed() {
            self.reshred_mixed(step, division, &mut shredded)?;
        }

        // The default rule can neither fail nor miss, so an only child's key is of no use.
        let mut children = vec![0; division.elements.len()];
        for stretch in shredded.iter().flat_map(|one| &one.findings.stretches) {
            children[stretch.parent as usize] +=
                stretch.landmarks.len() + stretch.opening.iter().len();
        }
        let stretches = shredded.iter_mut().flat_map(|one| &mut one.findings.stretches);
        let openings = stretches
            .filter(|stretch| {
                !step.options.rules().is_default || children[stretch.parent as usize] > 1
            })
            .flat_map(|stretch| &mut stretch.opening);
        let (ranges, unknown): (Vec<_>, Vec<&mut SpineChild>) = openings
            .filter(|opened| opened.child.key.is_none())
            .map(|OpenedChild { element, child }| {
                (division.elements[*element as usize].range.clone(), child)
            })
            .unzip();
        let reports = self.run_phase(&KeyStep { options: step.options.clone() }, &ranges)?;
        let mut all_matches = RuleMatches::none(step.options.rules());
        for (child, KeyReport { key, matches }) in unknown.into_iter().zip(reports) {
            child.key = Some(key);
            all_matches.merge(&matches);
        }
        shredded[0].findings.matches.merge(&all_matches);
        Ok(shredded)
    }

    /// Shreds those shares again that have sorted the children of an element in which another share
    /// found text. Mixed content keeps its order in all ranges.
    fn reshred_mixed(
        &self,
        step: &ShredStep,
        division: &InputDivision,
        shredded: &mut [ShredReport],
    ) -> Result<()> {
        let stretches = shredded.iter().flat_map(|one| &one.findings.stretches);
        let mixed: BTreeSet<_> =
            stretches.filter(|one| one.is_mixed).map(|one| one.parent).collect();
        let (mut stale, mut shares, mut follows_text) = (Vec::new(), Vec::new(), false);
        for (one, share) in shredded.iter_mut().zip(&division.shares) {
            // Of several roots that are joined, those before the first with text get no warning of it.
            let keeps_locations = !follows_text;
            follows_text |= one.findings.stretches.iter().any(|stretch| stretch.is_mixed);
            let held: Vec<_> =
                one.findings.stretches.iter().filter(|one| mixed.contains(&one.parent)).collect();
            if held.iter().any(|stretch| stretch.hold.is_none()) {
                let mut share = share.clone();
                share.cuts.mixed = held.iter().map(|stretch| stretch.parent).collect();
                self.files.discard(&one.run.run.file);
                shares.push(share);
                stale.push((one, keeps_locations));
            }
        }
        for ((old, keeps_locations), mut new) in
            stale.into_iter().zip(self.run_phase(step, &shares)?)
        {
            if keeps_locations {
                new.findings.first_locations = std::mem::take(&mut old.findings.first_locations);
            }
            *old = new;
        }
        Ok(())
    }
}
