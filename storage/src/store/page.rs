//! What a page holds, and the items that it is made of.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use slicesort_common::packing::{Packed, push_bytes, push_number};
use slicesort_rules::local_name;
use slicesort_xml::is_space;

use super::cut::{Cuttable, PROXY_WEIGHT};
use super::labels::{FIRST_ORDER_LABEL, NodeLabel, STRIDE};

/// What a name in a proxy counts for, besides its length.
const NAME_WEIGHT: usize = 4;

/// All that a proxy leads to, at any depth.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Totals {
    #[serde(rename = "clusters")]
    pub pages: u64,
    /// The sum of the pages' [weights](PageBody::weight).
    pub weight: u64,
    /// The length of the XML.
    pub bytes: u64,
    pub elements: u64,
}

/// Stands for a page of siblings or for one long token, and tells enough of it to be passed over.
#[derive(Debug, Clone, Default)]
pub(super) struct Proxy {
    pub page: u64,
    /// The levels of pages with siblings behind the proxy. One long token has 0, and is cut at any character.
    pub height: u32,
    pub totals: Totals,
    /// The siblings have words, or this is the first proxy among the children of a mixed element.
    pub has_text: bool,
    /// How many of the siblings are elements.
    pub children: u64,
    /// The order labels of the first and the last element.
    pub order_labels: [u64; 2],
    /// How many elements have each local name, unless there are too many names.
    pub names: Option<Vec<(Box<[u8]>, u64)>>,
}

/// What a page records besides its XML.
#[derive(Debug, Clone)]
pub(super) enum PageNote {
    /// The label of the next element, where it does not follow from the one before.
    Label(NodeLabel),
    /// A proxy, with its offset in the XML.
    Proxy(usize, Box<Proxy>),
}

/// The XML and the notes of a run of siblings: of a whole page, or of one element in it.
#[derive(Debug, Default)]
pub(super) struct PageBody {
    pub xml: Vec<u8>,
    /// Each note, with the number of start tags before it.
    pub notes: Vec<(u64, PageNote)>,
    /// The start tags in the XML.
    pub elements: u64,
    proxy_weight: usize,
    /// The id that the next element would be taken to have.
    next_id: Option<u64>,
}

/// One sibling on its way into a page.
pub(super) enum PageItem {
    /// Text, a comment or an instruction.
    Text {
        xml: Vec<u8>,
        has_text: bool,
    },
    /// `hashes` are what the index is to find the element by, if it goes behind a proxy.
    Element {
        label: NodeLabel,
        body: PageBody,
        hashes: Vec<u64>,
    },
    Proxy(Box<Proxy>),
}

/// Notes in the proxies among an element's `children` whether it `is_mixed`.
///
/// No page tells that by itself, since spaces are text or not by what stands on both sides of them.
pub(super) fn note_mixed(children: &mut [PageItem], is_mixed: bool) {
    let mut proxies = children
        .iter_mut()
        .filter_map(|child| if let PageItem::Proxy(proxy) = child { Some(proxy) } else { None });
    match is_mixed {
        true => proxies.next().into_iter().for_each(|first| first.has_text = true),
        false => proxies.for_each(|proxy| proxy.has_text = false),
    }
}

impl Totals {
    fn plus(self, other: &Self) -> Self {
        Self {
            pages: self.pages + other.pages,
            weight: self.weight + other.weight,
            bytes: self.bytes + other.bytes,
            elements: self.elements + other.elements,
        }
    }
}

impl Proxy {
    /// The proxy for the `items` of one page, still without its number and its totals.
    pub fn of(items: &[PageItem], limit: usize) -> Self {
        let max_weight = PROXY_WEIGHT + (limit / 8).min(512);
        let mut proxy = Self { height: 1, names: Some(Vec::new()), ..Self::default() };
        for item in items {
            match item {
                PageItem::Text { has_text, .. } => proxy.has_text |= has_text,
                PageItem::Element { label, body, .. } => {
                    proxy.add_children(1, [label.order_label; 2]);
                    proxy.add_name(local_name(&body.xml[body.name()]), 1, max_weight);
                }
                PageItem::Proxy(inner) => {
                    (proxy.height, proxy.has_text) =
                        (proxy.height.max(inner.height + 1), proxy.has_text | inner.has_text);
                    proxy.add_children(inner.children, inner.order_labels);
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
            self.order_labels =
                [if self.children == 0 { first } else { self.order_labels[0] }, last];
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

    /// Whether the proxy stands for one long token, and not for siblings.
    pub fn is_token(&self) -> bool {
        self.height == 0
    }

    /// How many of the siblings have this local name, if that is known.
    pub fn count_of(&self, name: &[u8]) -> Option<u64> {
        let names = self.names.as_ref()?;
        Some(names.iter().find(|(known, _)| **known == *name).map_or(0, |(_, count)| *count))
    }

    /// Whether some of the siblings may have this local name.
    pub fn may_have(&self, name: &[u8]) -> bool {
        self.children > 0 && self.count_of(name) != Some(0)
    }

    /// Whether some of the siblings may have an order label from `first` to `last`.
    pub fn overlaps(&self, first: u64, last: u64) -> bool {
        self.children > 0 && self.order_labels[0] <= last && first <= self.order_labels[1]
    }

    pub fn weight(&self) -> usize {
        PROXY_WEIGHT
            + self.names.iter().flatten().map(|(name, _)| NAME_WEIGHT + name.len()).sum::<usize>()
    }

    fn pack(&self, out: &mut Vec<u8>) {
        let (Totals { pages, weight, bytes, elements }, [first, last]) =
            (self.totals, self.order_labels);
        let names = self.names.as_ref().map_or(0, |names| names.len() as u64 + 1);
        let own = [self.page, self.height.into(), self.has_text.into(), self.children, first, last];
        own.into_iter()
            .chain([pages, weight, bytes, elements, names])
            .for_each(|number| push_number(number, out));
        for (name, count) in self.names.iter().flatten() {
            push_bytes(name, out);
            push_number(*count, out);
        }
    }

    fn unpack(packed: &mut Packed) -> Self {
        let [page, height, has_text, children, first, last] = [(); 6].map(|()| packed.number());
        let [pages, weight, bytes, elements, names] = [(); 5].map(|()| packed.number());
        Self {
            page,
            height: height as u32,
            totals: Totals { pages, weight, bytes, elements },
            has_text: has_text != 0,
            children,
            order_labels: [first, last],
            names: (names > 0)
                .then(|| (1..names).map(|_| (packed.bytes().into(), packed.number())).collect()),
        }
    }
}

impl PageBody {
    /// A subtree whose ids count up from `id`, and whose order labels are those of a load.
    pub fn of_subtree(xml: Vec<u8>, id: u64, elements: u64) -> Self {
        Self { xml, elements, next_id: Some(id + elements), ..Self::default() }
    }

    pub fn of_element(id: u64, start_tag: &[u8], children: Vec<PageItem>, end_tag: &[u8]) -> Self {
        let mut body = Self::of_subtree(start_tag.to_vec(), id, 1);
        body.extend(children);
        body.xml.extend_from_slice(end_tag);
        body
    }

    pub fn of_siblings(items: Vec<PageItem>) -> Self {
        let mut body = Self::default();
        body.xml.reserve_exact(super::cut::weight_of(&items));
        body.extend(items);
        body
    }

    fn extend(&mut self, items: Vec<PageItem>) {
        let mut next_order_label = FIRST_ORDER_LABEL;
        for item in items {
            match item {
                PageItem::Text { xml, .. } => self.xml.extend(xml),
                PageItem::Proxy(proxy) => {
                    (self.proxy_weight, self.next_id) = (self.proxy_weight + proxy.weight(), None);
                    self.notes.push((self.elements, PageNote::Proxy(self.xml.len(), proxy)));
                }
                PageItem::Element { label, body, .. } => {
                    if self.next_id != Some(label.id) || next_order_label != label.order_label {
                        self.notes.push((self.elements, PageNote::Label(label)));
                    }
                    next_order_label = label.order_label.wrapping_add(STRIDE);
                    self.append(body);
                }
            }
        }
    }

    fn append(&mut self, other: Self) {
        for (before, mut note) in other.notes {
            if let PageNote::Proxy(offset, _) = &mut note {
                *offset += self.xml.len();
            }
            self.notes.push((self.elements + before, note));
        }
        self.xml.extend(other.xml);
        self.elements += other.elements;
        self.proxy_weight += other.proxy_weight;
        self.next_id = other.next_id;
    }

    /// Where the name of the first element is. Making a `Tag` of the XML would scan all of it.
    fn name(&self) -> Range<usize> {
        1..1 + self.xml[1..]
            .iter()
            .take_while(|&&byte| !is_space(byte) && !b"/>".contains(&byte))
            .count()
    }

    /// What the body takes of a page: the bytes of its XML, and the weights of its proxies.
    pub fn weight(&self) -> usize {
        self.xml.len() + self.proxy_weight
    }

    /// The totals that a proxy for this body would have.
    pub fn totals(&self) -> Totals {
        let own = Totals {
            pages: 1,
            weight: self.weight() as u64,
            bytes: self.xml.len() as u64,
            elements: self.elements,
        };
        self.notes.iter().fold(own, |totals, (_, note)| match note {
            PageNote::Proxy(_, proxy) => totals.plus(&proxy.totals),
            PageNote::Label(_) => totals,
        })
    }

    pub fn pack_notes(&self, out: &mut Vec<u8>) {
        push_number(self.elements, out);
        for (before, note) in &self.notes {
            match note {
                PageNote::Label(NodeLabel { id, order_label }) => [2 * before, *id, *order_label]
                    .into_iter()
                    .for_each(|number| push_number(number, out)),
                PageNote::Proxy(offset, proxy) => {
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
                0 => (
                    head / 2,
                    PageNote::Label(NodeLabel {
                        id: packed.number(),
                        order_label: packed.number(),
                    }),
                ),
                _ => (
                    head / 2,
                    PageNote::Proxy(packed.number() as usize, Proxy::unpack(&mut packed).into()),
                ),
            });
        }
        body
    }
}

impl Cuttable for PageItem {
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
