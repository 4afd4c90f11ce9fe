//! Which stored sibling each child in a batch is, by the rules of [a merge](slicesort_compare::align::Matcher).
//!
//! That matcher reads all siblings. This reads only those that the index gives for the batch's keys
//! and identifying attributes, and of any other name the first two. Only where that leaves a doubt
//! are all of a name compared by their [content].

mod content;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::rc::Rc;

use datafusion_common::Result;
use slicesort_common::quoted;
use slicesort_compare::align::IDENTIFYING;
use slicesort_rules::local_name;
use slicesort_xml::{Tag, trim};

use super::Updater;
use super::batch::{Action, Change, Part};
use crate::store::around::Prefixes;
use crate::store::labels::Label;
use crate::store::marks::Key;
use crate::store::node::{Element, Node};
use crate::store::reader::{Go, Probe};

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
}
