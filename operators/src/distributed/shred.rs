//! From the shares of the input to sorted runs, and the keys of the spine.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion_common::{Result, internal_datafusion_err};
use futures::TryStreamExt;
use serde::{Deserialize, Serialize};
use slicesort_engine::Failure;
use slicesort_engine::spill::Scratch;
use slicesort_rules::Key;
use slicesort_xml::{Chunk, Encoding, Kind};

use super::ranges::{FileRange, InputDivision, InputShare};
use super::run::{RunWriter, SampledRun};
use super::{Cluster, DistributedStep, SharedFiles, Worker};
use crate::events::PortableEventOptions;
use crate::keys::{KeyError, KeyReader, Scopes};
use crate::shred::spine::{RangeFindings, SpineChild};
use crate::shred::{RuleMatches, while_chunks};
use crate::{ShredExec, ShredOptions, StitchExec};

#[derive(Serialize, Deserialize)]
pub(crate) struct ShredStep {
    pub options: ShredOptions,
    /// Set if the runs are to hold events.
    pub vocabulary: Option<PortableEventOptions>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ShredReport {
    pub run: SampledRun,
    pub found: RangeFindings,
    pub encoding: Encoding,
}

impl DistributedStep for ShredStep {
    const NAME: &'static str = "shred";
    type Task = InputShare;
    type Report = ShredReport;

    async fn run(self, share: InputShare, worker: &mut Worker<'_>) -> Result<ShredReport> {
        let (documents, mut options) =
            (share.documents(&worker.files), self.options.with_spine(share.cuts));
        if let Some(vocabulary) = self.vocabulary {
            options = options.with_events(vocabulary.events(share.first_file)?);
        }
        let (slices, findings) =
            worker.pipeline.shred(ShredExec::of_several(documents, options)).await?;
        let levels = worker.pipeline.sort_levels(slices, StitchExec::UNIT_COLUMNS).await?;
        let mut units = worker.pipeline.execute(Arc::new(StitchExec::with_units(levels, true)?))?;
        let mut run = RunWriter::new(&worker.files, StitchExec::PIECE_BYTES)?;
        while let Some(batch) = units.try_next().await? {
            run = worker.blocking(move |_, _| run.push(&batch).map(|()| run)).await?;
        }
        let found =
            findings.of_range.ok_or_else(|| internal_datafusion_err!("no spine was met"))?;
        let run = worker.blocking(|_, _| run.finish()).await?;
        Ok(ShredReport { run, found, encoding: findings.encoding })
    }
}

/// Reads an element of the spine, for as long as its key may depend on more of it.
#[derive(Serialize, Deserialize)]
pub(crate) struct KeyStep(ShredOptions);

impl DistributedStep for KeyStep {
    const NAME: &'static str = "key";
    type Task = FileRange;
    type Report = (Vec<u8>, RuleMatches);

    async fn run(self, piece: FileRange, worker: &mut Worker<'_>) -> Result<Self::Report> {
        let read = move |files: &SharedFiles, scratch: &Arc<Scratch>| {
            let (rules, limits) = (self.0.rules(), self.0.limits(scratch.budget()));
            let mut key = SpineKey {
                reader: KeyReader::new(
                    self.0.key_options(limits.max_token_bytes),
                    Scopes::new(rules),
                ),
                needs_size: rules.keys.iter().any(Key::depends_on_spelling),
                start: 0,
                depth: 0,
            };
            let mut found = Vec::new();
            while_chunks(piece.document(files), &self.0, scratch, |chunk| {
                let mut token = 0;
                while token < chunk.tape().len() {
                    let offset = chunk.offset() + chunk.tape().range(token).start as u64;
                    let is_done = key.take(chunk, &mut token, &mut found);
                    if is_done
                        .map_err(|error| Failure::from(error.locate(chunk, offset, &limits)))?
                    {
                        return Ok(false);
                    }
                }
                Ok(true)
            })?;
            Ok((found, RuleMatches::of(&key.reader)))
        };
        worker.blocking(read).await
    }
}

struct SpineKey {
    reader: KeyReader,
    needs_size: bool,
    start: u64,
    /// How many elements are open, from the one that is keyed on.
    depth: usize,
}

impl SpineKey {
    /// Takes a token or a whole subtree, and tells whether `key` has been found.
    fn take(
        &mut self,
        chunk: &Chunk,
        next: &mut usize,
        key: &mut Vec<u8>,
    ) -> Result<bool, KeyError> {
        let (tape, token) = (chunk.tape(), std::mem::replace(next, *next + 1));
        let bytes = tape.range(token);
        let (start, end) = (chunk.offset() + bytes.start as u64, chunk.offset() + bytes.end as u64);
        match (tape.kind(token), tape.closer(token)) {
            (Kind::Start, _) if chunk.is_context() => {
                self.reader.open_keyless(&chunk.tag(token), start)?
            }
            _ if chunk.is_context() => {}
            (Kind::Start, _) if self.depth == 0 => {
                self.reader.open(&chunk.tag(token), start)?;
                (self.start, self.depth) = (start, 1);
            }
            (Kind::Start | Kind::Empty, Some(closer)) => {
                self.reader.observe(chunk, token..closer + 1)?;
                *next = closer + 1;
            }
            (Kind::Start, None) => {
                self.reader.open_keyless(&chunk.tag(token), start)?;
                self.depth += 1;
            }
            (Kind::End, _) => {
                self.depth -= 1;
                if self.depth == 0 {
                    return self.close(end, key);
                }
                self.reader.close(0)?;
            }
            (Kind::Space | Kind::Text | Kind::CData, _) => self.reader.text(chunk, token)?,
            _ => {}
        }
        if self.depth == 1 && !self.needs_size && !self.reader.wants_content() {
            return self.close(end, key);
        }
        Ok(false)
    }

    fn close(&mut self, end: u64, key: &mut Vec<u8>) -> Result<bool, KeyError> {
        let closed = self.reader.close(end - self.start)?;
        self.reader.keys.take_key(closed.key, key);
        Ok(true)
    }
}

impl Cluster {
    /// A run for each share. Every element of the spine has its key.
    pub(crate) fn shred(
        &self,
        step: &ShredStep,
        division: &InputDivision,
    ) -> Result<Vec<ShredReport>> {
        let mut shredded = self.run(step, &division.shares)?;
        if !step.options.sorts_mixed() {
            self.hold_mixed(step, division, &mut shredded)?;
        }

        // The default rule can neither fail nor miss, so an only child's key is of no use.
        let mut children = vec![0; division.elements.len()];
        for stretch in shredded.iter().flat_map(|one| &one.found.stretches) {
            children[stretch.parent as usize] +=
                stretch.notable.len() + stretch.opening.iter().len();
        }
        let stretches = shredded.iter_mut().flat_map(|one| &mut one.found.stretches);
        let openings = stretches
            .filter(|stretch| {
                !step.options.rules().is_default || children[stretch.parent as usize] > 1
            })
            .flat_map(|stretch| &mut stretch.opening);
        let (pieces, unknown): (Vec<_>, Vec<&mut SpineChild>) = openings
            .filter(|(_, child)| child.key.is_none())
            .map(|(element, child)| (division.elements[*element as usize].piece.clone(), child))
            .unzip();
        let (keys, matches): (Vec<_>, Vec<_>) =
            self.run(&KeyStep(step.options.clone()), &pieces)?.into_iter().unzip();
        unknown.into_iter().zip(keys).for_each(|(child, key)| child.key = Some(key));
        matches.iter().for_each(|matches| shredded[0].found.matches.merge(matches));
        Ok(shredded)
    }

    /// Text in one range keeps an element's children in their order in all. Those are read again.
    fn hold_mixed(
        &self,
        step: &ShredStep,
        division: &InputDivision,
        shredded: &mut [ShredReport],
    ) -> Result<()> {
        let stretches = shredded.iter().flat_map(|one| &one.found.stretches);
        let mixed: BTreeSet<_> =
            stretches.filter(|one| one.is_mixed).map(|one| one.parent).collect();
        let (mut stale, mut shares, mut follows_text) = (Vec::new(), Vec::new(), false);
        for (one, share) in shredded.iter_mut().zip(&division.shares) {
            // Of several roots that are joined, those before the first with text get no warning of it.
            let keeps_places = !follows_text;
            follows_text |= one.found.stretches.iter().any(|stretch| stretch.is_mixed);
            let held: Vec<_> =
                one.found.stretches.iter().filter(|one| mixed.contains(&one.parent)).collect();
            if held.iter().any(|stretch| stretch.hold.is_none()) {
                let mut share = share.clone();
                share.cuts.mixed = held.iter().map(|stretch| stretch.parent).collect();
                self.files.discard(&one.run.run.file);
                shares.push(share);
                stale.push((one, keeps_places));
            }
        }
        for ((old, keeps_places), mut new) in stale.into_iter().zip(self.run(step, &shares)?) {
            if keeps_places {
                new.found.places = std::mem::take(&mut old.found.places);
            }
            *old = new;
        }
        Ok(())
    }
}
