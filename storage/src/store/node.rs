//! A cluster as a tree in memory. Its tokens are those of the one reader, under the document's DTD.

use std::rc::Rc;

use bytes::Bytes;
use datafusion_common::Result;
use slicesort_engine::Failure;
use slicesort_xml::{Chunk, Kind, Tag};

use super::cluster::{Body, Note, Proxy, has_words};
use super::labels::{Label, Labeller, Notes};

#[derive(Clone)]
pub(super) struct Token {
    pub chunk: Rc<Chunk>,
    pub index: usize,
}

#[derive(Clone)]
pub(super) enum Node {
    /// Text, a comment or an instruction.
    Leaf(Token),
    Element(Rc<Element>),
    Proxy(Rc<Proxy>),
}

#[derive(Clone)]
pub(super) struct Element {
    pub label: Label,
    pub start: Token,
    pub children: Vec<Node>,
    /// An empty tag has none.
    pub end: Option<Token>,
    /// The index has its marks, with its present tag.
    pub is_indexed: bool,
}

impl Token {
    pub fn kind(&self) -> Kind {
        self.chunk.tape().kind(self.index)
    }

    pub fn bytes(&self) -> &[u8] {
        self.chunk.tape().bytes(self.index)
    }

    /// As it is stored.
    pub fn xml(&self) -> Bytes {
        self.chunk.for_output(self.chunk.tape().range(self.index))
    }
}

impl Element {
    pub fn tag(&self) -> Tag<'_> {
        self.start.chunk.tag(self.start.index)
    }

    /// The length of its XML, with all behind its proxies.
    pub fn bytes(&self) -> u64 {
        let of_child = |child: &Node| match child {
            Node::Leaf(token) => token.bytes().len() as u64,
            Node::Element(element) => element.bytes(),
            Node::Proxy(proxy) => proxy.totals.bytes,
        };
        let tags = self.end.iter().chain([&self.start]).map(|tag| tag.bytes().len() as u64);
        tags.chain(self.children.iter().map(of_child)).sum()
    }
}

impl Node {
    /// The first and the last tag of the siblings that it is or stands for, if any is an element.
    pub fn tags(&self) -> Option<[u64; 2]> {
        match self {
            Self::Leaf(_) => None,
            Self::Element(element) => Some([element.label.tag; 2]),
            Self::Proxy(proxy) => (proxy.children > 0).then_some(proxy.tags),
        }
    }

    pub fn has_words(&self) -> bool {
        match self {
            Self::Leaf(token) => has_words(token.kind()),
            Self::Element(_) => false,
            Self::Proxy(proxy) => proxy.has_words,
        }
    }

    /// The proxy, if it stands for siblings and not for one token.
    pub fn siblings(&self) -> Option<&Rc<Proxy>> {
        if let Self::Proxy(proxy) = self {
            Some(proxy).filter(|proxy| !proxy.is_token())
        } else {
            None
        }
    }

    /// The text, if it is white space.
    pub fn space(&self) -> Option<&[u8]> {
        if let Self::Leaf(token) = self {
            (token.kind() == Kind::Space).then(|| token.bytes())
        } else {
            None
        }
    }
}

/// The place among `siblings` before which all elements have a tag below `tag`.
pub(super) fn seek(siblings: &[Node], tag: u64) -> usize {
    let (mut low, mut high) = (0, siblings.len());
    while low < high {
        let middle = low.midpoint(high);
        match (middle..high).find_map(|at| Some((at, siblings[at].tags()?))) {
            Some((at, [_, last])) if last < tag => low = at + 1,
            _ => high = middle,
        }
    }
    low
}

/// The nodes of `body`, read under the DTD of `like`. Elements without a note count up from `first_id`.
pub(super) fn parse(
    body: Body,
    like: &Chunk,
    first_id: u64,
    are_indexed: bool,
) -> Result<Vec<Node>> {
    let (labels, mut proxies) = (Notes::default(), Vec::new());
    for (before, note) in body.notes {
        match note {
            Note::Label(label) => labels.lock().push_back((before, label)),
            Note::Proxy(offset, proxy) => proxies.push((offset, Some(Node::Proxy(proxy.into())))),
        }
    }
    proxies.push((body.xml.len(), None));

    let (xml, mut labeller) = (Bytes::from(body.xml), Labeller::new(labels, first_id));
    let (mut start, mut siblings, mut open) = (0, Vec::new(), Vec::<(Element, Vec<Node>)>::new());
    for (end, proxy) in proxies {
        let chunk = Rc::new(
            like.reread(xml.slice(std::mem::replace(&mut start, end)..end))
                .map_err(Failure::from)?,
        );
        for index in 0..chunk.tape().len() {
            let (kind, token) =
                (chunk.tape().kind(index), Token { chunk: Rc::clone(&chunk), index });
            if matches!(kind, Kind::Start | Kind::Empty) {
                let (label, is_indexed) = (labeller.open(), are_indexed && open.is_empty());
                let element = Element {
                    label,
                    start: token.clone(),
                    children: Vec::new(),
                    end: None,
                    is_indexed,
                };
                open.push((element, std::mem::take(&mut siblings)));
            }
            match kind {
                Kind::Start => {}
                Kind::Empty | Kind::End => {
                    let (element, outer) = open.pop().expect("a cluster has whole elements");
                    let (children, end) = (
                        std::mem::replace(&mut siblings, outer),
                        (kind == Kind::End).then_some(token),
                    );
                    siblings.push(Node::Element(Element { children, end, ..element }.into()));
                    labeller.close();
                }
                _ => siblings.push(Node::Leaf(token)),
            }
        }
        siblings.extend(proxy);
    }
    Ok(siblings)
}
