//! Finding the stored siblings that the children of a change may match.
//!
//! `update` gives its [`Matcher`] every sibling. A store gives it only the **candidates**: those that
//! share a name and a key or an identifying attribute with a child in the batch, which the index
//! finds. A child that has neither makes candidates of all its namesakes. Content is read only where
//! the matcher [needs it](Identity::needs_content).
//!
//! Memory: an entry for each child in the batch. The candidates spill.

use std::collections::{BTreeSet, HashMap, HashSet};

use datafusion_common::Result;
use slicesort_compare::align::{IDENTIFYING, Id, Identity, Matcher, Member};
use slicesort_engine::external::TupleSorter;
use slicesort_rules::SortRole;
use slicesort_xml::{QName, Tag};

use super::Updater;
use super::batch::Action;
use super::excerpt::Side;
use crate::store::dom::{DomElement, DomNode};
use crate::store::labels::NodeLabel;
use crate::store::reader::{PageFilter, WalkStep};

/// A child element of a change.
struct Sought<'b> {
    change: &'b DomElement,
    identity: Identity,
    /// For a child with a place: what no sibling may have already.
    unique: Option<Identity>,
}

/// The siblings on both sides that have one identity, or that are of one group.
#[derive(Default)]
struct Tally {
    /// The children in the batch that are to be matched.
    in_batch: usize,
    /// The length of the longest of them.
    longest_bytes: u64,
    in_store: usize,
    /// The first in the store, with its position among the candidates.
    first: Option<(u64, NodeLabel)>,
}

/// The candidates of one family, as they are found.
struct Candidates<'d> {
    tallies: HashMap<Identity, Tally>,
    matcher: Matcher<'d>,
    /// The position, the order label and the id of each.
    labels: TupleSorter<'d, 3>,
    count: u64,
}

impl Tally {
    fn most_of_a_side(&self) -> usize {
        self.in_batch.max(self.in_store)
    }
}

/// The name of the identifying attribute of `tag`.
fn identifying_name(tag: &Tag) -> Option<&'static [u8]> {
    IDENTIFYING.into_iter().find(|name| tag.attribute(name).is_some())
}

fn local_name(element: &DomElement) -> &[u8] {
    QName::split(element.tag().name()).local
}

impl<'d> Updater<'_, 'd> {
    /// The match of each child element of `change` among the children of `parent`, if it has one.
    pub(super) fn match_children(
        &mut self,
        parent: &DomElement,
        change: &DomElement,
    ) -> Result<Vec<Option<NodeLabel>>> {
        let sought = change.elements().map(|child| self.sought(child));
        let sought = sought.collect::<Result<Vec<_>>>()?;
        if sought.is_empty() {
            return Ok(Vec::new());
        }
        let Candidates { tallies, mut matcher, labels, .. } = self.candidates(parent, &sought)?;

        let mut with_first = HashSet::new();
        for (position, Sought { change, identity, .. }) in sought.iter().enumerate() {
            if self.batch.action(change).is_place() {
                continue;
            }
            let (own, group) = (&tallies[identity], &tallies[&identity.group()]);
            let is_compared = own.in_store > 0
                && identity.needs_content(group.most_of_a_side(), own.most_of_a_side());
            let digest = is_compared.then(|| self.digest(Side::Batch, change)).transpose()?;
            matcher.add(Id::new(Side::Batch as usize, position as u64), *identity, digest)?;
            // Only now is it known whether the first candidate has to be read.
            if let Some((position, label)) = own.first.filter(|_| with_first.insert(identity)) {
                let mut digest = None;
                if is_compared {
                    let is_first = |id| id == label.id;
                    let first =
                        self.reader.find_element(&parent.children, label.order_label, is_first)?;
                    digest =
                        self.stored_digest(&first.expect("it was found"), own.longest_bytes)?;
                }
                matcher.add(Id::new(Side::Store as usize, position), *identity, digest)?;
            }
        }

        let mut pairs = Vec::new();
        matcher.for_each_class(&mut |class| {
            let Some(last) = class.last().filter(|last| last.id.side() == Side::Batch as usize)
            else {
                return Ok(());
            };
            let index = last.id.position() as usize;
            let (change, is_new) = (sought[index].change, class.len() == 1);
            if !is_new && last.has(Member::AMBIGUOUS) && *self.batch.action(change) == Action::Delete {
                return Err(self.refuse("delete", change, "several elements match it"));
            } else if is_new && last.has_repeated_key() {
                let cause = "a key repeats, so this element is inserted beside those that have it, and replaces none";
                self.warn(change, cause);
            }
            pairs.extend((!is_new).then(|| (class[0].id.position(), index)));
            Ok(())
        })?;
        pairs.sort_unstable();
        let (mut labels, mut matches) = (labels.sorted()?, vec![None; sought.len()]);
        for (position, index) in pairs {
            while labels.next_if(|[earlier, ..]| *earlier < position)?.is_some() {}
            matches[index] =
                labels.next()?.map(|[_, order_label, id]| NodeLabel { order_label, id });
        }
        self.refuse_doubles(&sought, &matches, &tallies).map(|()| matches)
    }

    /// What tells `element` from its siblings. It is a child of the innermost element of its `side`.
    pub(super) fn identity(&mut self, side: Side, element: &DomElement) -> Result<Identity> {
        let stored_key;
        let (key, namespaces) = match side {
            Side::Batch => (&self.batch.notes(element).key, &mut self.batch_ancestors.namespaces),
            Side::Store => {
                stored_key = self.reader.key(element, &self.store_ancestors)?;
                (&stored_key, &mut self.store_ancestors.namespaces)
            }
        };
        Identity::of_tag(&self.reading, &element.tag(), namespaces, key.role, &key.bytes)
            .map_err(|error| self.reader.fault(error))
    }

    fn sought<'b>(&mut self, change: &'b DomElement) -> Result<Sought<'b>> {
        let (identity, notes) = (self.identity(Side::Batch, change)?, self.batch.notes(change));
        let mut unique = None;
        if notes.action.is_place() {
            // A key that even an empty element of the name has tells nothing.
            let start = self.reader.token([b"<", change.tag().name(), b"/>"].concat())?;
            let empty = DomElement { start, children: Vec::new(), end: None, ..*change };
            let has_key = matches!(notes.key.role, SortRole::Sorted(_))
                && notes.key != self.reader.key(&empty, &self.store_ancestors)?;
            let is_named = identifying_name(&change.tag()).is_some();
            unique = if has_key { Some(identity.group()) } else { is_named.then_some(identity) };
        }
        Ok(Sought { change, identity, unique })
    }

    /// Finds the candidates for all of `sought` in one walk. The matcher gets all but the first of
    /// each identity that the batch has.
    fn candidates(&mut self, parent: &DomElement, sought: &[Sought]) -> Result<Candidates<'d>> {
        let reader = self.reader;
        let mut found = Candidates {
            tallies: HashMap::new(),
            matcher: Matcher::new(reader.driver),
            labels: TupleSorter::new(reader.driver),
            count: 0,
        };
        let (mut order_labels, mut searched, mut names) =
            (Vec::new(), BTreeSet::new(), BTreeSet::new());
        for Sought { change, identity, unique } in sought {
            let is_matched = !self.batch.action(change).is_place();
            if !is_matched && unique.is_none() {
                continue;
            } else if !found.tallies.contains_key(identity) {
                names.insert(local_name(change));
                match self.filter_for(parent, change)? {
                    PageFilter::OrderLabels(hits) => order_labels.extend(hits),
                    PageFilter::LocalName(_) => _ = searched.insert(local_name(change)),
                }
            }
            for identity in [*identity, identity.group()] {
                let tally = found.tallies.entry(identity).or_default();
                tally.in_batch += usize::from(is_matched);
                tally.longest_bytes = tally.longest_bytes.max(change.bytes);
            }
        }
        order_labels.sort_unstable();
        let indexed = PageFilter::OrderLabels(order_labels);

        reader.walk(&parent.children, &mut |node| {
            match node {
                DomNode::Proxy(proxy)
                    if indexed.admits(proxy)
                        || searched.iter().any(|name| proxy.may_have(name)) =>
                {
                    return Ok(WalkStep::Into);
                }
                DomNode::Element(element)
                    if searched.contains(local_name(element))
                        || indexed.admits_element(element)
                            && names.contains(local_name(element)) =>
                {
                    self.add_candidate(element, &mut found)?
                }
                _ => {}
            }
            Ok(WalkStep::On)
        })?;
        Ok(found)
    }

    /// The pages among the children of `parent` in which a match of `change` may be.
    fn filter_for(&self, parent: &DomElement, change: &DomElement) -> Result<PageFilter> {
        let (hasher, id, tag) = (&self.reader.hasher, parent.label.id, change.tag());
        let key = &self.batch.notes(change).key;
        let hash = match key.role {
            SortRole::Sorted(_) => hasher.shared_by_key(id, &tag, key),
            _ => identifying_name(&tag).and_then(|name| hasher.of_attribute_in(id, &tag, name)),
        };
        self.reader.filter(id, &parent.children, hash, local_name(change))
    }

    fn add_candidate(&mut self, element: &DomElement, found: &mut Candidates) -> Result<()> {
        let (identity, label, position) =
            (self.identity(Side::Store, element)?, element.label, found.count);
        let mut count = |identity: Identity| {
            let tally = found.tallies.get_mut(&identity)?;
            tally.in_store += 1;
            tally.first.get_or_insert((position, label));
            (tally.in_batch > 0).then_some((tally.in_store, tally.longest_bytes))
        };
        let id = Id::new(Side::Store as usize, position);
        match [identity.group(), identity].map(&mut count) {
            [_, Some((1, _))] => {}
            [_, Some((_, longest_bytes))] => {
                found.matcher.add(id, identity, self.stored_digest(element, longest_bytes)?)?
            }
            // Two are enough to keep any other of the group from being the only one.
            [Some((..=2, _)), None] => found.matcher.add(id, identity, None)?,
            _ => return Ok(()),
        }
        found.count += 1;
        found.labels.push([position, label.order_label, label.id])
    }

    /// Refuses a child with a place if another has its key, or one stored sibling that stays.
    fn refuse_doubles(
        &self,
        sought: &[Sought],
        matches: &[Option<NodeLabel>],
        tallies: &HashMap<Identity, Tally>,
    ) -> Result<()> {
        let deletes = sought.iter().zip(matches);
        let deletes = deletes.filter(|(one, _)| *self.batch.action(one.change) == Action::Delete);
        let deleted: BTreeSet<_> = deletes.filter_map(|(_, label)| *label).collect();
        let mut placed = HashSet::new();
        for Sought { change, unique, .. } in sought {
            let Some(unique) = unique else { continue };
            let only = Some(&tallies[unique]).filter(|tally| tally.in_store == 1);
            let only = only.and_then(|tally| tally.first);
            if only.is_some_and(|(_, label)| !deleted.contains(&label)) || !placed.insert(unique) {
                let cause = "it is there already; leave out its place to change it, or delete it in the same batch to move it";
                return Err(self.refuse("insert", change, cause));
            }
        }
        Ok(())
    }

    /// Matches each child element of `change` with the child of `parent` at its position.
    ///
    /// A store replaces content that has words as a whole, so there any difference gives `None`.
    pub(super) fn match_in_step(
        &self,
        parent: &DomElement,
        change: &DomElement,
    ) -> Result<Option<Vec<Option<NodeLabel>>>> {
        let has_words = change.has_words();
        let (mut changes, mut matches, mut is_equal) = (change.elements(), Vec::new(), true);
        self.reader.each(&parent.children, &mut |node| {
            if let DomNode::Element(element) = node
                && let Some(change) = changes.next()
            {
                matches.push(Some(element.label));
                is_equal = !has_words
                    || self.stored_digest(element, change.bytes)?
                        == Some(self.digest(Side::Batch, change)?);
            }
            Ok(is_equal)
        })?;
        Ok(is_equal.then_some(matches))
    }
}
