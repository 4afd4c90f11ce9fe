//! Which stored sibling each child in a batch is, by the rules of [a merge](crate::align::Matcher).
//!
//! That matcher reads all siblings. This reads only those that the index gives for the batch's keys
//! and identifying attributes, and of any other name the first two. Only where that leaves a doubt
//! are all of a name compared by their content.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::rc::Rc;
use std::sync::Arc;

use datafusion_common::Result;
use slicesort_xml::{Encoding, Tag, quoted, trim};

use super::Updater;
use super::batch::{Action, Change, Part};
use crate::align::IDENTIFYING;
use crate::rules::local_name;
use crate::store::around::Prefixes;
use crate::store::labels::Label;
use crate::store::marks::Key;
use crate::store::node::{Element, Node};
use crate::store::reader::{Go, Probe};
use crate::store::scribe::Scribe;
use crate::tree::{Reading, Tree, declared_prefix};
use crate::{Comparison, Rules, ShredOptions};

/// A stored element that is longer than this, and than so many times one in the batch, is not its equal.
const MAX_PADDING_BYTES: u64 = 1 << 16;
const MAX_PADDING_FACTOR: u64 = 16;

/// A namespace and a local name.
type Name = (Vec<u8>, Vec<u8>);
/// The name and the value of an identifying attribute.
type Kin = Option<(&'static [u8], Vec<u8>)>;

/// What siblings must share to be rivals: the name, and the key or else the identifying attribute.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Identity {
    name: Name,
    key: Option<Key>,
    kin: Kin,
}

/// A child in the batch.
struct Wanted<'b> {
    place: usize,
    change: &'b Change,
    identity: Identity,
    matched: Option<Label>,
}

/// The children that have one identity.
#[derive(Default)]
struct Rivals {
    /// By their place among the wanted.
    ours: Vec<usize>,
    /// The first two in the store.
    stored: Vec<Rc<Element>>,
}

impl Identity {
    /// Nothing but its name and its content tells it from others.
    fn is_anonymous(&self) -> bool {
        self.key.is_none() && self.kin.is_none()
    }

    fn plain(&self) -> Self {
        Self { name: self.name.clone(), key: None, kin: None }
    }
}

fn kin_of(tag: &Tag) -> Kin {
    IDENTIFYING
        .into_iter()
        .find_map(|name| Some((name, trim(&tag.attribute(name)?.value().ok()?).to_vec())))
}

fn name_in(prefixes: &mut Prefixes, tag: &Tag) -> Result<Name, slicesort_xml::NeedsDtd> {
    prefixes.enter(tag)?;
    let (uri, local) = prefixes.expand(tag.name(), false);
    let name = (uri.to_vec(), local.to_vec());
    prefixes.leave();
    Ok(name)
}

impl Updater<'_, '_> {
    pub(super) fn our_name(&mut self, tag: &Tag) -> Result<Name> {
        name_in(&mut self.ours.prefixes, tag).map_err(|error| self.reader.fault(error))
    }

    pub(super) fn their_name(&mut self, change: &Change) -> Result<Name> {
        name_in(&mut self.theirs, &change.tag()).map_err(|error| self.refuse(change, error))
    }

    /// Each child of `change` with its place among the parts, and its match if it is not to be inserted.
    pub(super) fn match_children<'b>(
        &mut self,
        parent: &Element,
        change: &'b Change,
    ) -> Result<Vec<(usize, &'b Change, Option<Label>)>> {
        let (mut wanted, mut rivals) = (Vec::new(), BTreeMap::<Identity, Rivals>::new());
        for (place, part) in change.parts.iter().enumerate() {
            let Part::Element(change) = part else { continue };
            let kin = kin_of(&change.tag()).filter(|_| change.key.is_none());
            let identity =
                Identity { name: self.their_name(change)?, key: change.key.clone(), kin };
            if !identity.is_anonymous() || matches!(change.action, Action::Merge | Action::Delete) {
                rivals.entry(identity.clone()).or_default().ours.push(wanted.len());
            }
            wanted.push(Wanted { place, change, identity, matched: None });
        }
        self.find_stored(parent, &wanted, &mut rivals)?;

        let is_placed = |one: &Wanted| !matches!(one.change.action, Action::Merge | Action::Delete);
        let mut named = HashMap::<Name, usize>::new();
        for one in wanted.iter().filter(|one| one.identity.key.is_none() && !is_placed(one)) {
            *named.entry(one.identity.name.clone()).or_default() += 1;
        }
        for (identity, Rivals { ours, stored }) in &rivals {
            let (placed, seeking): (Vec<usize>, Vec<usize>) =
                ours.iter().partition(|at| is_placed(&wanted[**at]));
            let is_alone =
                seeking.len() == 1 && (!identity.is_anonymous() || named[&identity.name] == 1);
            match &stored[..] {
                [] => {}
                [only]
                    if is_alone && (!identity.is_anonymous() || kin_of(&only.tag()).is_none()) =>
                {
                    let change = wanted[seeking[0]].change;
                    let fits = change.action != Action::Delete
                        || !identity.is_anonymous()
                        || self.describes(change, only)?;
                    wanted[seeking[0]].matched = fits.then_some(only.label);
                }
                _ if seeking.is_empty() => {}
                _ => self.match_crowd(parent, &mut wanted, &seeking)?,
            }
            let stays = |stored: &&Rc<Element>| {
                !seeking.iter().any(|at| {
                    wanted[*at].change.action == Action::Delete
                        && wanted[*at].matched == Some(stored.label)
                })
            };
            let only = stored.first().filter(|_| stored.len() == 1).filter(stays);
            self.refuse_doubles(placed.iter().map(|at| &wanted[*at]), only.map(|only| only.tag()))?;
        }
        match wanted.iter().find(|one| one.change.action == Action::Delete && one.matched.is_none())
        {
            Some(one) => Err(self.refuse_delete(one.change, "it matches nothing")),
            None => {
                Ok(wanted.into_iter().map(|one| (one.place, one.change, one.matched)).collect())
            }
        }
    }

    /// `placed` have one identity, as has the one `stored` sibling, if there is such a one.
    fn refuse_doubles<'w>(
        &self,
        placed: impl Iterator<Item = &'w Wanted<'w>>,
        stored: Option<Tag>,
    ) -> Result<()> {
        let mut known: HashSet<_> = stored.iter().map(kin_of).collect();
        for Wanted { change, identity, .. } in placed {
            // A key that even an empty element of the name has tells nothing.
            let start = self.reader.token([b"<", change.tag().name(), b"/>"].concat())?;
            let empty = Element {
                label: Label { id: 0, tag: 0 },
                start,
                children: Vec::new(),
                end: None,
                is_indexed: false,
            };
            let has_key =
                identity.key.is_some() && identity.key != self.reader.key(&empty, &self.ours)?;
            let kin = kin_of(&change.tag());
            if has_key && !known.is_empty() || kin.is_some() && known.contains(&kin) {
                let remedy =
                    "leave out its place to change it, or delete it in the same batch to move it";
                return Err(self.refuse(
                    change,
                    format_args!(
                        "cannot insert {}: it is there already; {remedy}",
                        quoted(&change.start_tag)
                    ),
                ));
            }
            known.insert(kin);
        }
        Ok(())
    }

    pub(super) fn refuse_delete(
        &self,
        change: &Change,
        cause: &str,
    ) -> datafusion_common::DataFusionError {
        self.refuse(change, format_args!("cannot delete {}: {cause}", quoted(&change.start_tag)))
    }

    fn probe_for(
        &self,
        parent: &Element,
        Wanted { change, identity, .. }: &Wanted,
    ) -> Result<Probe> {
        let (marker, id, tag) = (&self.reader.marker, parent.label.id, change.tag());
        let mark = match (&identity.key, &identity.kin) {
            (Some(key), _) => marker.of_equals(id, &tag, key),
            (None, Some((name, _))) => marker.of_attribute_in(id, &tag, name),
            (None, None) => None,
        };
        self.reader.probe((id, &parent.children), mark, local_name(tag.name()))
    }

    fn identity_of(&mut self, element: &Element) -> Result<Identity> {
        let (key, tag) = (self.reader.key(element, &self.ours)?, element.tag());
        if let Some(attribute) =
            IDENTIFYING.into_iter().find_map(|name| tag.attribute(name)).filter(|_| key.is_none())
        {
            attribute.value().map_err(|error| self.reader.fault(error))?;
        }
        Ok(Identity {
            name: self.our_name(&element.tag())?,
            kin: kin_of(&element.tag()).filter(|_| key.is_none()),
            key,
        })
    }

    /// One walk for all of `rivals`.
    fn find_stored(
        &mut self,
        parent: &Element,
        wanted: &[Wanted],
        rivals: &mut BTreeMap<Identity, Rivals>,
    ) -> Result<()> {
        let (mut tags, mut searched, mut anonymous) =
            (Vec::new(), BTreeSet::new(), BTreeSet::new());
        for (identity, Rivals { ours, .. }) in &*rivals {
            match self.probe_for(parent, &wanted[ours[0]])? {
                Probe::Tags(found) => tags.extend(found),
                Probe::LocalName(_) if identity.is_anonymous() => {
                    _ = anonymous.insert(identity.clone())
                }
                Probe::LocalName(name) => _ = searched.insert(name),
            }
        }
        tags.sort_unstable();
        let names: HashSet<_> =
            wanted.iter().map(|one| local_name(one.change.tag().name())).collect();
        let (tags, reader) = (Probe::Tags(tags), self.reader);
        let mut visit = |node: &Node| {
            match node {
                Node::Proxy(proxy) => {
                    let mut names = searched
                        .iter()
                        .map(|name| &**name)
                        .chain(anonymous.iter().map(|one| local_name(&one.name.1)));
                    let is_wanted = tags.admits(proxy)
                        || proxy.children > 0 && names.any(|name| proxy.count_of(name) != Some(0));
                    return Ok(if is_wanted { Go::Into } else { Go::On });
                }
                Node::Element(element) if names.contains(local_name(element.tag().name())) => {
                    let identity = self.identity_of(element)?;
                    // One with an identifying attribute still keeps an anonymous one from being alone.
                    let plain = identity.kin.is_some().then(|| identity.plain());
                    for identity in plain.into_iter().chain([identity]) {
                        if let Some(Rivals { stored, .. }) =
                            rivals.get_mut(&identity).filter(|rivals| rivals.stored.len() < 2)
                        {
                            stored.push(self.detached(element)?);
                            if stored.len() == 2 {
                                anonymous.remove(&identity);
                            }
                        }
                    }
                }
                _ => {}
            }
            Ok(Go::On)
        };
        reader.walk(&parent.children, &mut visit).map(drop)
    }

    /// Its tags alone, unless it is anonymous. A token keeps all the text of its cluster in memory.
    fn detached(&self, element: &Rc<Element>) -> Result<Rc<Element>> {
        if kin_of(&element.tag()).is_none() && self.reader.key(element, &self.ours)?.is_none() {
            return Ok(Rc::clone(element));
        }
        let start = self.reader.token(element.start.xml().to_vec())?;
        Ok(Element { start, children: Vec::new(), end: None, ..**element }.into())
    }

    /// Being the only one of its name does not make `element` the one that a delete describes.
    fn describes(&mut self, delete: &Change, element: &Element) -> Result<bool> {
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
    fn match_crowd(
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
