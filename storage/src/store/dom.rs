//! A page as a tree in memory. Its tokens are those of the one reader, under the document's DTD.

use std::rc::Rc;

use bytes::Bytes;
use datafusion_common::Result;
use slicesort_engine::Failure;
use slicesort_xml::{Chunk, ContentSpacing, Kind, Spacing, Tag};

use super::labels::{LabelQueue, Labeller, NodeLabel};
use super::page::{PageBody, PageNote, Proxy};

/// One token, which keeps all the text of its chunk in memory.
#[derive(Clone)]
pub(super) struct DomToken {
    pub chunk: Rc<Chunk>,
    pub index: usize,
}

/// One child of an element, or a proxy for several.
#[derive(Clone)]
pub(super) enum DomNode {
    /// Text, a comment or an instruction.
    Leaf(DomToken),
    Element(Rc<DomElement>),
    Proxy(Rc<Proxy>),
}

#[derive(Clone)]
pub(super) struct DomElement {
    pub label: NodeLabel,
    pub start: DomToken,
    pub children: Vec<DomNode>,
    /// An empty tag has no end tag.
    pub end: Option<DomToken>,
    /// The length of its XML when it was read, with all behind its proxies.
    pub bytes: u64,
    /// Its content has text, and not only indentation. `xml:space` plays no part in this.
    pub is_mixed: bool,
    /// The index has its hashes, with its present order label.
    pub is_indexed: bool,
}

impl DomToken {
    pub fn kind(&self) -> Kind {
        self.chunk.tape().kind(self.index)
    }

    /// The token as it is written, in UTF-8.
    pub fn bytes(&self) -> &[u8] {
        self.chunk.tape().bytes(self.index)
    }

    /// The token as it is stored, with the unusual spellings of a legacy encoding.
    pub fn xml(&self) -> Bytes {
        self.chunk.for_output(self.chunk.tape().range(self.index))
    }
}

impl DomElement {
    pub fn tag(&self) -> Tag<'_> {
        self.start.chunk.tag(self.start.index)
    }

    /// The child elements that are behind no proxy.
    pub fn elements(&self) -> impl Iterator<Item = &Self> {
        self.children.iter().filter_map(DomNode::element)
    }

    /// Whether a child that is behind no proxy is text other than white space.
    pub fn has_words(&self) -> bool {
        self.is_mixed && self.children.iter().any(|child| child.spacing() == Spacing::Words)
    }

    /// Takes all `children`, and notes what they tell of the element.
    fn finish(mut self, children: Vec<DomNode>, end: Option<DomToken>) -> Self {
        let mut content = ContentSpacing::default();
        for child in &children {
            child.add_to(&mut content);
            self.bytes += match child {
                DomNode::Leaf(token) => token.bytes().len() as u64,
                DomNode::Element(element) => element.bytes,
                DomNode::Proxy(proxy) => proxy.totals.bytes,
            };
        }
        self.bytes += end.as_ref().map_or(0, |end| end.bytes().len() as u64);
        Self { children, end, is_mixed: content.is_mixed(), ..self }
    }
}

impl DomNode {
    pub fn element(&self) -> Option<&DomElement> {
        if let Self::Element(element) = self { Some(element) } else { None }
    }

    /// The proxy, if the node stands for siblings and not for one long token.
    pub fn siblings(&self) -> Option<&Rc<Proxy>> {
        if let Self::Proxy(proxy) = self { Some(proxy).filter(|one| !one.is_token()) } else { None }
    }

    /// The first and the last order label of the elements that the node is or stands for, if any.
    pub fn order_labels(&self) -> Option<[u64; 2]> {
        match self {
            Self::Leaf(_) => None,
            Self::Element(element) => Some([element.label.order_label; 2]),
            Self::Proxy(proxy) => (proxy.children > 0).then_some(proxy.order_labels),
        }
    }

    pub fn is_leaf_of(&self, kind: Kind) -> bool {
        matches!(self, Self::Leaf(token) if token.kind() == kind)
    }

    /// Whether the node is a token of characters, if only of white space.
    pub fn is_text(&self) -> bool {
        matches!(self, Self::Leaf(token) if matches!(token.kind(), Kind::Space | Kind::Text | Kind::CData))
    }

    /// The source of a leaf. Any other node gives nothing.
    pub fn leaf_bytes(&self) -> &[u8] {
        if let Self::Leaf(token) = self { token.bytes() } else { &[] }
    }

    /// The source of the node, if that is only white space.
    pub fn space(&self) -> Option<&[u8]> {
        self.is_leaf_of(Kind::Space).then(|| self.leaf_bytes())
    }

    /// What the node adds to its gap. A proxy tells only whether there is text, so any other is
    /// taken for indentation.
    pub fn spacing(&self) -> Spacing {
        match self {
            Self::Leaf(token) => Spacing::of_token(&token.chunk, token.index),
            Self::Element(_) => Spacing::Nothing,
            Self::Proxy(proxy) if proxy.has_text => Spacing::Words,
            Self::Proxy(_) => Spacing::LineBreak,
        }
    }

    /// Tells `content` of this next child.
    pub fn add_to(&self, content: &mut ContentSpacing) {
        content.add_text(self.spacing());
        if self.order_labels().is_some() {
            content.add_element();
            content.add_text(self.spacing());
        }
    }
}

/// The index among `siblings` before which all elements have an order label below `order_label`.
pub(super) fn seek(siblings: &[DomNode], order_label: u64) -> usize {
    let (mut low, mut high) = (0, siblings.len());
    while low < high {
        let middle = low.midpoint(high);
        match (middle..high).find_map(|at| Some((at, siblings[at].order_labels()?))) {
            Some((at, [_, last])) if last < order_label => low = at + 1,
            _ => high = middle,
        }
    }
    low
}

/// The nodes of `body`, read under the DTD of `like`. Elements without a note count up from `first_id`.
pub(super) fn parse(
    body: PageBody,
    like: &Chunk,
    first_id: u64,
    are_indexed: bool,
) -> Result<Vec<DomNode>> {
    let (labels, mut proxies) = (LabelQueue::default(), Vec::new());
    for (before, note) in body.notes {
        match note {
            PageNote::Label(label) => labels.lock().push_back((before, label)),
            PageNote::Proxy(offset, proxy) => {
                proxies.push((offset, Some(DomNode::Proxy(proxy.into()))))
            }
        }
    }
    proxies.push((body.xml.len(), None));

    let (xml, mut labeller) = (Bytes::from(body.xml), Labeller::new(labels, first_id));
    // Each open element, with the siblings that came before it.
    let (mut start, mut siblings, mut open) = (0, Vec::new(), Vec::<(DomElement, _)>::new());
    for (end, proxy) in proxies {
        let text = xml.slice(std::mem::replace(&mut start, end)..end);
        let chunk = Rc::new(like.reread(text).map_err(Failure::from)?);
        for index in 0..chunk.tape().len() {
            let (kind, token) =
                (chunk.tape().kind(index), DomToken { chunk: Rc::clone(&chunk), index });
            if matches!(kind, Kind::Start | Kind::Empty) {
                let element = DomElement {
                    label: labeller.open(),
                    start: token.clone(),
                    children: Vec::new(),
                    end: None,
                    bytes: token.bytes().len() as u64,
                    is_mixed: false,
                    is_indexed: are_indexed && open.is_empty(),
                };
                open.push((element, std::mem::take(&mut siblings)));
            }
            match kind {
                Kind::Start => {}
                Kind::Empty | Kind::End => {
                    let (element, outer) = open.pop().expect("a page has whole elements");
                    let children = std::mem::replace(&mut siblings, outer);
                    let element = element.finish(children, (kind == Kind::End).then_some(token));
                    siblings.push(DomNode::Element(element.into()));
                    labeller.close();
                }
                _ => siblings.push(DomNode::Leaf(token)),
            }
        }
        siblings.extend(proxy);
    }
    Ok(siblings)
}
