//! Telling siblings apart by their content, where keys and attributes leave a doubt.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use datafusion_common::Result;
use slicesort_compare::Comparison;
use slicesort_compare::tree::{Reading, Tree, declared_prefix};
use slicesort_operators::ShredOptions;
use slicesort_rules::{Rules, local_name};
use slicesort_xml::Encoding;

use super::{Kin, Wanted, kin_of};
use crate::store::around::Prefixes;
use crate::store::labels::Label;
use crate::store::node::Element;
use crate::store::scribe::Scribe;
use crate::store::update::Updater;
use crate::store::update::batch::{Action, Change};

/// A stored element that is longer than this, and than so many times one in the batch, is not its equal.
const MAX_PADDING_BYTES: u64 = 1 << 16;
const MAX_PADDING_FACTOR: u64 = 16;

impl Updater<'_, '_> {
    /// Being the only one of its name does not make `element` the one that a delete describes.
    pub(super) fn describes(&mut self, delete: &Change, element: &Element) -> Result<bool> {
        let (tag, stored) = (delete.tag(), element.tag());
        let has = |(name, _): (&[u8], _)| {
            let [given, own] = [&tag, &stored].map(|tag| {
                tag.attribute(name)
                    .and_then(|attribute| attribute.value().ok().map(|value| value.into_owned()))
            });
            declared_prefix(name).is_some() || given == own
        };
        if !tag.written_values().take(delete.written).all(has) {
            return Ok(false);
        } else if !delete.has_text() && delete.children().next().is_none() {
            return Ok(true);
        }
        let mut texts = self.standing_alone(delete);
        if !self.add_stored(element, texts.len(), &mut texts)? {
            return Ok(false);
        }
        let digests = self.digests(&mut texts)?;
        Ok(digests[0] == digests[1]
            || delete.children().next().is_none() && self.has_content_of(element, delete)?)
    }

    /// Matches by content, the first copy with the first, and then by identifying attribute.
    pub(super) fn match_crowd(
        &mut self,
        parent: &Element,
        wanted: &mut [Wanted],
        seeking: &[usize],
    ) -> Result<()> {
        let (mut texts, mut longest) = (Vec::new(), 0);
        for &at in seeking {
            let xml = self.standing_alone(wanted[at].change);
            longest = longest.max(xml.len());
            texts.extend(xml);
        }
        let mut copies = HashMap::<u128, (VecDeque<usize>, Vec<usize>)>::new();
        for (digest, &at) in self.digests(&mut texts)?.into_iter().zip(seeking) {
            copies.entry(digest).or_default().0.push_back(at);
        }
        let mut kins = HashMap::<Kin, (Vec<usize>, Vec<Label>)>::new();
        seeking
            .iter()
            .for_each(|&at| kins.entry(kin_of(&wanted[at].change.tag())).or_default().0.push(at));

        let (identity, probe, reader) = (
            wanted[seeking[0]].identity.clone(),
            self.probe_for(parent, &wanted[seeking[0]])?,
            self.reader,
        );
        let mut waiting = Vec::<(Label, Kin, bool)>::new();
        let mut settle =
            |updater: &Self, texts: &mut Vec<u8>, waiting: &mut Vec<(Label, Kin, bool)>| {
                let mut digests = updater.digests(texts)?.into_iter();
                for (label, kin, is_digested) in waiting.drain(..) {
                    if let Some((left, done)) =
                        is_digested.then(|| copies.get_mut(&digests.next()?)).flatten()
                    {
                        if let Some(at) = left.pop_front() {
                            wanted[at].matched = Some(label);
                            done.push(at);
                            continue;
                        } else if let Some(&at) =
                            done.iter().find(|at| wanted[**at].change.action == Action::Delete)
                        {
                            return Err(updater
                                .refuse_delete(wanted[at].change, "several elements match it"));
                        }
                    }
                    kins.get_mut(&kin)
                        .filter(|(_, stored)| stored.len() < 2)
                        .into_iter()
                        .for_each(|(_, stored)| stored.push(label));
                }
                Ok(())
            };
        reader.elements(&parent.children, &probe, &mut |element| {
            if local_name(element.tag().name()) == local_name(&identity.name.1)
                && self.identity_of(element)? == identity
            {
                waiting.push((
                    element.label,
                    kin_of(&element.tag()),
                    self.add_stored(element, longest, &mut texts)?,
                ));
            }
            if texts.len() + waiting.len() > reader.driver.scratch.budget().block_bytes() {
                settle(self, &mut texts, &mut waiting)?;
            }
            Ok(true)
        })?;
        settle(self, &mut texts, &mut waiting)?;

        for (kin, (mut ours, stored)) in kins {
            ours.retain(|at| wanted[*at].matched.is_none());
            if let (Some(_), [at], [label]) = (kin, &ours[..], &stored[..]) {
                wanted[*at].matched = Some(*label);
            }
        }
        let inserted = seeking
            .iter()
            .map(|at| &wanted[*at])
            .find(|one| one.matched.is_none() && one.change.action == Action::Merge);
        if let Some(Wanted { change, .. }) = inserted.filter(|_| identity.key.is_some()) {
            let cause = "a key repeats, so this element is inserted beside those that have it, and replaces none";
            self.warn(change, cause);
        }
        Ok(())
    }

    /// Adds `element`, unless it is too long to equal anything of `bytes`.
    fn add_stored(&self, element: &Element, bytes: usize, texts: &mut Vec<u8>) -> Result<bool> {
        if element.bytes() > MAX_PADDING_BYTES.max(MAX_PADDING_FACTOR * bytes as u64) {
            return Ok(false);
        }
        let (mut scribe, declarations) = (
            Scribe::new(Encoding::UTF_8),
            self.ours.prefixes.declarations(&element.tag(), &Prefixes::default(), |_| true),
        );
        self.reader.write(element, declarations, &mut scribe, &mut |_| Ok(()))?;
        texts.extend(scribe.out);
        Ok(true)
    }

    /// Those that a diff would have, for the elements in `texts`, which is emptied.
    fn digests(&self, texts: &mut Vec<u8>) -> Result<Vec<u128>> {
        let (driver, mut digests) = (self.reader.driver, Vec::new());
        let options =
            ShredOptions::new(Rules::none()).with_max_depth(self.reader.options.max_depth());
        let reading = Arc::new(Reading::with_fixed_key(
            Comparison::try_new(options).expect("there is no key"),
            &driver.scratch,
        ));
        let tree = Tree::parse(
            [b"<all>", &std::mem::take(texts)[..], b"</all>"].concat(),
            &reading,
            &driver.metrics,
        )?;
        tree.for_each_child(tree.document(), |all| {
            tree.for_each_child(all, |element| {
                digests.push(tree.digest(element));
                Ok(())
            })
        })?;
        Ok(digests)
    }
}
