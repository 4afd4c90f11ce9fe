//! What a cluster holds, and the items that it is made of.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use slicesort_common::packing::{Packed, push_bytes, push_number};
use slicesort_rules::local_name;
use slicesort_xml::{Kind, is_space};

use super::cut::Piece;
use super::labels::{FIRST_TAG, Label, STRIDE};

/// What a proxy counts for, besides its names.
pub const PROXY_WEIGHT: usize = 48;
/// What a name in a proxy counts for, besides its length.
const NAME_WEIGHT: usize = 4;

/// All that a proxy leads to, at any depth.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Totals {
    pub clusters: u64,
    pub weight: u64,
    pub bytes: u64,
    pub elements: u64,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Proxy {
    pub cluster: u64,
    /// 0 if it stands for one long token, whose text is cut at any character.
    pub height: u32,
    pub totals: Totals,
    /// Some of the siblings that it stands for are text, and not only white space.
    pub has_words: bool,
    /// How many of them are elements.
    pub children: u64,
    /// The tags of the first and the last of those.
    pub tags: [u64; 2],
    /// How many have each local name, unless there are too many names.
    pub names: Option<Vec<(Box<[u8]>, u64)>>,
}

#[derive(Debug, Clone)]
pub(super) enum Note {
    /// That of the next element, where it does not follow from the one before.
    Label(Label),
    /// With its offset in the XML.
    Proxy(usize, Box<Proxy>),
}

/// Some siblings, or one.
#[derive(Debug, Default)]
pub(super) struct Body {
    pub xml: Vec<u8>,
    /// Each with the number of start tags before it.
    pub notes: Vec<(u64, Note)>,
    /// The start tags in the XML.
    pub elements: u64,
    proxy_weight: usize,
    /// The id that the next element would be taken to have.
    next_id: Option<u64>,
}

/// One sibling.
pub(super) enum Item {
    Text {
        xml: Vec<u8>,
        has_words: bool,
    },
    /// `marks` are what the index is to find it by, if it goes behind a proxy.
    Element {
        label: Label,
        body: Body,
        marks: Vec<u64>,
    },
    Proxy(Box<Proxy>),
}

pub(super) fn has_words(kind: Kind) -> bool {
    matches!(kind, Kind::Text | Kind::CData)
}

impl Totals {
    fn plus(self, other: &Self) -> Self {
        Self {
            clusters: self.clusters + other.clusters,
            weight: self.weight + other.weight,
            bytes: self.bytes + other.bytes,
            elements: self.elements + other.elements,
        }
    }
}

impl Proxy {
    /// For the `items` of one cluster, without its number and its totals.
    pub fn of(items: &[Item], limit: usize) -> Self {
        let max_weight = PROXY_WEIGHT + (limit / 8).min(512);
        let mut proxy = Self { height: 1, names: Some(Vec::new()), ..Self::default() };
        for item in items {
            match item {
                Item::Text { has_words, .. } => proxy.has_words |= has_words,
                Item::Element { label, body, .. } => {
                    proxy.add_children(1, [label.tag; 2]);
                    proxy.add_name(local_name(&body.xml[body.name()]), 1, max_weight);
                }
                Item::Proxy(inner) => {
                    (proxy.height, proxy.has_words) =
                        (proxy.height.max(inner.height + 1), proxy.has_words | inner.has_words);
                    proxy.add_children(inner.children, inner.tags);
                    proxy.names.take_if(|_| inner.names.is_none());
                    inner
                        .names
                        .iter()
                        .flatten()
                        .for_each(|(name, count)| proxy.add_name(name, *count, max_weight));
                }
            }
        }
        proxy
    }

    fn add_children(&mut self, count: u64, [first, last]: [u64; 2]) {
        if count > 0 {
            self.tags = [if self.children == 0 { first } else { self.tags[0] }, last];
            self.children += count;
        }
    }

    fn add_name(&mut self, name: &[u8], count: u64, max_weight: usize) {
        let has_room = |proxy: &Self| proxy.weight() + NAME_WEIGHT + name.len() <= max_weight;
        match self.names.iter_mut().flatten().find(|(known, _)| **known == *name) {
            Some((_, known)) => *known += count,
            None => match has_room(self) {
                true => self.names.iter_mut().for_each(|names| names.push((name.into(), count))),
                false => self.names = None,
            },
        }
    }

    pub fn is_token(&self) -> bool {
        self.height == 0
    }

    /// How many of the siblings have this local name, if that is known.
    pub fn count_of(&self, name: &[u8]) -> Option<u64> {
        let names = self.names.as_ref()?;
        Some(names.iter().find(|(known, _)| **known == *name).map_or(0, |(_, count)| *count))
    }

    pub fn overlaps(&self, first: u64, last: u64) -> bool {
        self.children > 0 && self.tags[0] <= last && first <= self.tags[1]
    }

    pub fn weight(&self) -> usize {
        PROXY_WEIGHT
            + self.names.iter().flatten().map(|(name, _)| NAME_WEIGHT + name.len()).sum::<usize>()
    }

    fn pack(&self, out: &mut Vec<u8>) {
        let (Totals { clusters, weight, bytes, elements }, [first, last]) =
            (self.totals, self.tags);
        let names = self.names.as_ref().map_or(0, |names| names.len() as u64 + 1);
        let own =
            [self.cluster, self.height.into(), self.has_words.into(), self.children, first, last];
        own.into_iter()
            .chain([clusters, weight, bytes, elements, names])
            .for_each(|number| push_number(number, out));
        for (name, count) in self.names.iter().flatten() {
            push_bytes(name, out);
            push_number(*count, out);
        }
    }

    fn unpack(packed: &mut Packed) -> Self {
        let [cluster, height, has_words, children, first, last] = [(); 6].map(|()| packed.number());
        let [clusters, weight, bytes, elements, names] = [(); 5].map(|()| packed.number());
        Self {
            cluster,
            height: height as u32,
            totals: Totals { clusters, weight, bytes, elements },
            has_words: has_words != 0,
            children,
            tags: [first, last],
            names: (names > 0)
                .then(|| (1..names).map(|_| (packed.bytes().into(), packed.number())).collect()),
        }
    }
}

impl Body {
    /// A subtree whose ids count up from `id`, and whose tags are those of a load.
    pub fn of_subtree(xml: Vec<u8>, id: u64, elements: u64) -> Self {
        Self { xml, elements, next_id: Some(id + elements), ..Self::default() }
    }

    pub fn of_element(id: u64, start_tag: &[u8], children: Vec<Item>, end_tag: &[u8]) -> Self {
        let mut body = Self::of_subtree(start_tag.to_vec(), id, 1);
        body.extend(children);
        body.xml.extend_from_slice(end_tag);
        body
    }

    pub fn of_siblings(items: Vec<Item>) -> Self {
        let mut body = Self::default();
        body.xml.reserve_exact(super::cut::weight_of(&items));
        body.extend(items);
        body
    }

    fn extend(&mut self, items: Vec<Item>) {
        let mut next_tag = FIRST_TAG;
        for item in items {
            match item {
                Item::Text { xml, .. } => self.xml.extend(xml),
                Item::Proxy(proxy) => {
                    (self.proxy_weight, self.next_id) = (self.proxy_weight + proxy.weight(), None);
                    self.notes.push((self.elements, Note::Proxy(self.xml.len(), proxy)));
                }
                Item::Element { label, body, .. } => {
                    if self.next_id != Some(label.id) || next_tag != label.tag {
                        self.notes.push((self.elements, Note::Label(label)));
                    }
                    next_tag = label.tag.wrapping_add(STRIDE);
                    self.append(body);
                }
            }
        }
    }

    fn append(&mut self, other: Self) {
        for (before, mut note) in other.notes {
            if let Note::Proxy(offset, _) = &mut note {
                *offset += self.xml.len();
            }
            self.notes.push((self.elements + before, note));
        }
        self.xml.extend(other.xml);
        self.elements += other.elements;
        self.proxy_weight += other.proxy_weight;
        self.next_id = other.next_id;
    }

    /// Where the name of the first element is.
    fn name(&self) -> Range<usize> {
        1..1 + self.xml[1..]
            .iter()
            .take_while(|&&byte| !is_space(byte) && !b"/>".contains(&byte))
            .count()
    }

    pub fn weight(&self) -> usize {
        self.xml.len() + self.proxy_weight
    }

    /// If it were a cluster.
    pub fn totals(&self) -> Totals {
        let own = Totals {
            clusters: 1,
            weight: self.weight() as u64,
            bytes: self.xml.len() as u64,
            elements: self.elements,
        };
        self.notes.iter().fold(own, |totals, (_, note)| match note {
            Note::Proxy(_, proxy) => totals.plus(&proxy.totals),
            Note::Label(_) => totals,
        })
    }

    pub fn pack_notes(&self, out: &mut Vec<u8>) {
        push_number(self.elements, out);
        for (before, note) in &self.notes {
            match note {
                Note::Label(Label { id, tag }) => {
                    [2 * before, *id, *tag].into_iter().for_each(|number| push_number(number, out))
                }
                Note::Proxy(offset, proxy) => {
                    [2 * before + 1, *offset as u64]
                        .into_iter()
                        .for_each(|number| push_number(number, out));
                    proxy.pack(out);
                }
            }
        }
    }

    pub fn unpack(xml: &[u8], notes: &[u8]) -> Self {
        let mut packed = Packed(notes);
        let mut body = Self { xml: xml.to_vec(), elements: packed.number(), ..Self::default() };
        while !packed.0.is_empty() {
            let head = packed.number();
            body.notes.push(match head % 2 {
                0 => (head / 2, Note::Label(Label { id: packed.number(), tag: packed.number() })),
                _ => (
                    head / 2,
                    Note::Proxy(packed.number() as usize, Proxy::unpack(&mut packed).into()),
                ),
            });
        }
        body
    }
}

impl Piece for Item {
    #[inline]
    fn weight(&self) -> usize {
        match self {
            Self::Text { xml, .. } => xml.len(),
            Self::Element { body, .. } => body.weight(),
            Self::Proxy(proxy) => proxy.weight(),
        }
    }

    #[inline]
    fn height(&self) -> u32 {
        if let Self::Proxy(proxy) = self { proxy.height } else { 0 }
    }
}
