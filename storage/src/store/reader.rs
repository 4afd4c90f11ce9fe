//! Following proxies, for one job that reads or changes some parts of a store.

use std::cell::{RefCell, RefMut};
use std::collections::VecDeque;
use std::rc::Rc;

use datafusion_common::{DataFusionError, Result};
use slicesort_common::printable;
use slicesort_compare::tree::NewValues;
use slicesort_engine::Failure;
use slicesort_engine::external::Driver;
use slicesort_operators::keys::{KeyError, KeyReader};
use slicesort_operators::{Document, ShredOptions};
use slicesort_rules::ValueError;
use slicesort_xml::{Chunk, Kind, Limits, Linker, Next};

use super::around::Around;
use super::cluster::{Body, Proxy};
use super::files::{Shelf, Writer};
use super::load::close;
use super::marks::{Key, Marker};
use super::node::{self, Element, Node, Token};
use super::scribe::{Problem, Scribe};
use super::text::Text;
use super::{Store, index};

/// The way down to a record is asked for again and again.
const CACHED_CLUSTERS: usize = 8;

/// How a walk goes on from a node.
pub(super) enum Go {
    On,
    /// Through the siblings that a proxy stands for.
    Into,
    Stop,
}

/// Where the siblings that are wanted may be.
pub(super) enum Probe {
    /// In order.
    Tags(Vec<u64>),
    LocalName(Vec<u8>),
}

impl Probe {
    /// Of two that both admit all that is wanted, the one that admits less.
    pub fn or_narrower(self, other: Self) -> Self {
        match (&self, &other) {
            (Self::Tags(these), Self::Tags(those)) if those.len() < these.len() => other,
            (Self::LocalName(_), _) => other,
            _ => self,
        }
    }

    pub fn admits(&self, proxy: &Proxy) -> bool {
        match self {
            Self::Tags(tags) => tags
                .get(tags.partition_point(|tag| *tag < proxy.tags[0]))
                .is_some_and(|tag| proxy.overlaps(*tag, *tag)),
            Self::LocalName(name) => proxy.children > 0 && proxy.count_of(name) != Some(0),
        }
    }
}

pub(super) struct Reader<'d> {
    pub store: &'d Store,
    pub options: &'d ShredOptions,
    pub driver: &'d Driver,
    pub marker: Marker,
    pub shelf: RefCell<Shelf>,
    /// An update reads the clusters that it has written too.
    writer: Option<RefCell<Writer<'d>>>,
    /// Has the DTD.
    prolog: Chunk,
    cache: RefCell<VecDeque<(u64, Rc<[Node]>)>>,
}

impl<'d> Reader<'d> {
    pub fn new(
        store: &'d Store,
        options: &'d ShredOptions,
        writer: Option<Writer<'d>>,
        driver: &'d Driver,
    ) -> Result<Self> {
        let mut shelf = Shelf::new(store);
        let tokens = store
            .manifest
            .prolog
            .iter()
            .map(|cluster| Text::of(*cluster).whole(&mut |cluster| shelf.read(cluster)));
        let text = tokens.chain([Ok(b"<r/>".to_vec())]).collect::<Result<Vec<_>>>()?;
        let document =
            Document::of_pieces(&store.name(), text.into_iter().map(Ok), Some(store.encoding()));
        Ok(Self {
            store,
            options,
            driver,
            marker: Marker::new(options.rules(), &store.manifest.key_form),
            shelf: shelf.into(),
            writer: writer.map(RefCell::new),
            prolog: last_chunk(document, options, driver)?,
            cache: RefCell::default(),
        })
    }

    pub fn writer(&self) -> RefMut<'_, Writer<'d>> {
        self.writer.as_ref().expect("only an update writes").borrow_mut()
    }

    pub fn limits(&self) -> Limits {
        self.options.limits(self.driver.scratch.budget())
    }

    fn body(&self, cluster: u64) -> Result<Body> {
        self.driver.check_wanted()?;
        let mut shelf = self.shelf.borrow_mut();
        if cluster < shelf.clusters() {
            shelf.read(cluster)
        } else {
            self.writer().read(cluster, &mut shelf)
        }
    }

    /// The siblings in a cluster.
    pub fn cluster(&self, cluster: u64) -> Result<Rc<[Node]>> {
        let mut cache = self.cache.borrow_mut();
        let known = cache.iter().position(|(number, _)| *number == cluster);
        let nodes = match known.and_then(|at| cache.remove(at)) {
            Some((_, nodes)) => nodes,
            None => node::parse(self.body(cluster)?, &self.prolog, 0, true)?.into(),
        };
        let affordable = self.driver.scratch.budget().memory_bytes()
            / 256
            / self.store.manifest.layout.cluster_bytes;
        cache.truncate(affordable.clamp(1, CACHED_CLUSTERS) - 1);
        cache.push_front((cluster, Rc::clone(&nodes)));
        Ok(nodes)
    }

    /// The nodes of what is not in a cluster yet. See [`node::parse`].
    pub fn parse(&self, body: Body, first_id: u64) -> Result<Vec<Node>> {
        node::parse(body, &self.prolog, first_id, false)
    }

    /// The one token that `xml` is.
    pub fn token(&self, xml: Vec<u8>) -> Result<Token> {
        Ok(Token { chunk: self.prolog.reread(xml.into()).map_err(Failure::from)?.into(), index: 0 })
    }

    /// The token of a node that is one, even if it is so long that it has a proxy.
    pub fn leaf(&self, node: &Node) -> Result<Option<Token>> {
        match node {
            Node::Leaf(token) => Ok(Some(token.clone())),
            Node::Proxy(proxy)
                if proxy.is_token() && !self.store.manifest.prolog.contains(&proxy.cluster) =>
            {
                if proxy.totals.bytes > self.limits().max_token_bytes as u64 {
                    return Err(self.fault(self.limits().too_long("a text")));
                }
                self.token(Text::of(proxy.cluster).whole(&mut |cluster| self.body(cluster))?)
                    .map(Some)
            }
            _ => Ok(None),
        }
    }

    /// Visits `siblings` in order, and tells whether it was stopped.
    pub fn walk(
        &self,
        siblings: &[Node],
        visit: &mut dyn FnMut(&Node) -> Result<Go>,
    ) -> Result<bool> {
        for node in siblings {
            match (visit(node)?, node.siblings()) {
                (Go::Stop, _) => return Ok(true),
                (Go::Into, Some(proxy)) if self.walk(&self.cluster(proxy.cluster)?, visit)? => {
                    return Ok(true);
                }
                _ => {}
            }
        }
        Ok(false)
    }

    /// Visits the elements among `siblings` that `probe` admits, and some others, while `visit` says so.
    pub fn elements(
        &self,
        siblings: &[Node],
        probe: &Probe,
        visit: &mut dyn FnMut(&Rc<Element>) -> Result<bool>,
    ) -> Result<()> {
        let mut step = |node: &Node| match node {
            Node::Element(element) => {
                visit(element).map(|goes_on| if goes_on { Go::On } else { Go::Stop })
            }
            Node::Proxy(proxy) if probe.admits(proxy) => Ok(Go::Into),
            _ => Ok(Go::On),
        };
        self.walk(siblings, &mut step).map(drop)
    }

    /// Visits all `siblings` as leaves and elements, while `visit` says so.
    pub fn each(
        &self,
        siblings: &[Node],
        visit: &mut dyn FnMut(&Node) -> Result<bool>,
    ) -> Result<()> {
        let mut step = |node: &Node| {
            let goes_on = match node {
                Node::Proxy(proxy) if !proxy.is_token() => return Ok(Go::Into),
                Node::Proxy(_) => {
                    self.leaf(node)?.map_or(Ok(true), |token| visit(&Node::Leaf(token)))?
                }
                _ => visit(node)?,
            };
            Ok(if goes_on { Go::On } else { Go::Stop })
        };
        self.walk(siblings, &mut step).map(drop)
    }

    /// For the children of `parent` that have `mark`, or else for all of this local name.
    pub fn probe(
        &self,
        (parent, children): (u64, &[Node]),
        mark: Option<u64>,
        name: &[u8],
    ) -> Result<Probe> {
        let (manifest, everywhere) = (&self.store.manifest, Probe::LocalName(name.to_vec()));
        let Some(mark) = mark.filter(|_| children.iter().any(|node| node.siblings().is_some()))
        else {
            return Ok(everywhere);
        };
        let (mut tags, unknown) = (
            Vec::new(),
            manifest.has_unknown_values.then(|| Marker::of_unknown_value(parent, name)),
        );
        for mark in unknown.into_iter().chain([mark]) {
            let Some(found) = index::look_up(mark, manifest, &mut self.shelf.borrow_mut())? else {
                return Ok(everywhere);
            };
            tags.extend(found);
        }
        tags.sort_unstable();
        Ok(Probe::Tags(tags))
    }

    /// The key of a child of the innermost element of `around`. It reads no more than that takes.
    pub fn key(&self, element: &Element, around: &Around) -> Result<Option<Key>> {
        if self.options.rules().is_empty() {
            return Ok(None);
        }
        let options = self.options.key_options(self.limits().max_token_bytes);
        let (mut keys, mut key) = (KeyReader::new(options, around.scopes.clone()), Key::default());
        keys.open(&element.tag(), 0).map_err(|error| self.key_fault(error))?;
        self.show(&element.children, &mut keys)?;
        close(&mut keys, &mut key)
            .map(|has_key| has_key.then_some(key))
            .map_err(|error| self.key_fault(error))
    }

    pub fn show(&self, children: &[Node], keys: &mut KeyReader) -> Result<()> {
        if !keys.wants_content() {
            return Ok(());
        }
        self.each(children, &mut |child| {
            let shown = match child {
                Node::Element(element) => {
                    keys.open_keyless(&element.tag(), 0).map_err(|error| self.key_fault(error))?;
                    self.show(&element.children, keys)?;
                    keys.close(0).map(drop)
                }
                Node::Leaf(token) if !matches!(token.kind(), Kind::Comment | Kind::Instruction) => {
                    keys.text(&token.chunk, token.index)
                }
                _ => Ok(()),
            };
            shown.map(|()| keys.wants_content()).map_err(|error| self.key_fault(error))
        })
    }

    /// Writes `element` with these `declarations`. `flush` may take the text, between any two tokens.
    pub fn write(
        &self,
        element: &Element,
        declarations: NewValues,
        scribe: &mut Scribe,
        flush: &mut dyn FnMut(&mut Vec<u8>) -> Result<()>,
    ) -> Result<()> {
        scribe.tag(&element.tag(), declarations).map_err(|problem| self.problem(problem))?;
        self.write_content(&element.children, scribe, flush)?;
        scribe.out.extend(element.end.iter().flat_map(Token::bytes));
        Ok(())
    }

    pub fn write_content(
        &self,
        children: &[Node],
        scribe: &mut Scribe,
        flush: &mut dyn FnMut(&mut Vec<u8>) -> Result<()>,
    ) -> Result<()> {
        self.each(children, &mut |child| {
            match child {
                Node::Element(element) => self.write(element, NewValues::new(), scribe, flush)?,
                Node::Leaf(token) => scribe
                    .token(&token.chunk, token.index)
                    .map_err(|problem| self.problem(problem))?,
                Node::Proxy(_) => {}
            }
            flush(&mut scribe.out).map(|()| true)
        })
    }

    /// For what is wrong with the document in the store.
    pub fn fault(&self, message: impl std::fmt::Display) -> DataFusionError {
        Failure::Unfit(format!("{}: {message}", printable(&self.store.name()))).into()
    }

    pub fn problem(&self, problem: impl Into<Problem>) -> DataFusionError {
        self.fault(problem.into().message())
    }

    pub fn key_fault(&self, error: KeyError) -> DataFusionError {
        match error {
            KeyError::Value(ValueError::TooLong) => self.fault(self.limits().too_long("a key")),
            _ => self.fault(error),
        }
    }
}

fn last_chunk(document: Document, options: &ShredOptions, driver: &Driver) -> Result<Chunk> {
    let budget = driver.scratch.budget();
    let (mut reader, mut linker) = (options.open(document, budget)?, Linker::default());
    loop {
        if let Next::Chunk(raw) = reader.next_chunk(usize::MAX).map_err(Failure::from)? {
            let chunk = linker.link(raw.tokenize()).map_err(Failure::from)?;
            if chunk.is_last() {
                return Ok(chunk);
            }
        }
    }
}
