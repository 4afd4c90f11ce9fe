//! Following proxies, for one job that reads or changes some parts of a store.

use std::cell::{RefCell, RefMut};
use std::collections::VecDeque;
use std::rc::Rc;

use datafusion_common::{DataFusionError, Result};
use slicesort_common::printable;
use slicesort_engine::Failure;
use slicesort_engine::external::Driver;
use slicesort_operators::keys::{KeyError, KeyReader};
use slicesort_operators::{Document, ShredOptions};
use slicesort_rules::ValueError;
use slicesort_xml::{AttributeEdits, Chunk, ContentSpacing, Kind, Limits, Linker, Next, XmlWriter};

use super::ancestors::Ancestors;
use super::dom::{self, DomElement, DomNode, DomToken};
use super::files::StoreFiles;
use super::hashes::{IndexHasher, SiblingKey};
use super::page::{PageBody, Proxy};
use super::text::PageText;
use super::writer::PageWriter;
use super::{Store, index};

/// The way down to a record is asked for again and again.
const CACHED_PAGES: usize = 8;

/// How a walk goes on from a node.
pub(super) enum WalkStep {
    /// To the next sibling.
    On,
    /// Through the siblings that a proxy stands for.
    Into,
    Stop,
}

/// Tells the pages in which some wanted siblings may be.
pub(super) enum PageFilter {
    /// Those with one of these order labels, which ascend.
    OrderLabels(Vec<u64>),
    /// Those with an element of this local name.
    LocalName(Vec<u8>),
}

impl PageFilter {
    /// Of two filters that both admit all that is wanted, the one that admits less.
    pub fn or_narrower(self, other: Self) -> Self {
        match (&self, &other) {
            (Self::OrderLabels(these), Self::OrderLabels(those)) if those.len() < these.len() => {
                other
            }
            (Self::LocalName(_), _) => other,
            _ => self,
        }
    }

    pub fn admits(&self, proxy: &Proxy) -> bool {
        match self {
            Self::OrderLabels(wanted) => wanted
                .get(wanted.partition_point(|label| *label < proxy.order_labels[0]))
                .is_some_and(|label| proxy.overlaps(*label, *label)),
            Self::LocalName(name) => proxy.may_have(name),
        }
    }

    /// False if the index knows `element`, and has not given its order label.
    pub fn admits_element(&self, element: &DomElement) -> bool {
        let Self::OrderLabels(wanted) = self else { return true };
        !element.is_indexed || wanted.binary_search(&element.label.order_label).is_ok()
    }
}

/// Reads the pages of a store as trees, and keeps the last few.
pub(super) struct StoreReader<'d> {
    pub store: &'d Store,
    pub options: &'d ShredOptions,
    pub driver: &'d Driver,
    pub hasher: IndexHasher,
    pub files: RefCell<StoreFiles>,
    /// An update reads the pages that it has written too.
    writer: Option<RefCell<PageWriter<'d>>>,
    /// A chunk with the document's DTD, under which pages are tokenized.
    pub prolog: Chunk,
    /// The pages that were read last, by their numbers, the latest first.
    cache: RefCell<VecDeque<(u64, Rc<[DomNode]>)>>,
}

impl<'d> StoreReader<'d> {
    pub fn new(
        store: &'d Store,
        options: &'d ShredOptions,
        writer: Option<PageWriter<'d>>,
        driver: &'d Driver,
    ) -> Result<Self> {
        let mut files = StoreFiles::new(store);
        let tokens = store
            .manifest
            .prolog
            .iter()
            .map(|page| PageText::of(*page).whole(&mut |page| files.read(page)));
        let text = tokens.chain([Ok(b"<r/>".to_vec())]).collect::<Result<Vec<_>>>()?;
        let document =
            Document::of_pieces(&store.name(), text.into_iter().map(Ok), Some(store.encoding()));
        Ok(Self {
            store,
            options,
            driver,
            hasher: IndexHasher::new(options.rules(), &store.manifest.key_form),
            files: files.into(),
            writer: writer.map(RefCell::new),
            prolog: last_chunk(document, options, driver)?,
            cache: RefCell::default(),
        })
    }

    pub fn writer(&self) -> RefMut<'_, PageWriter<'d>> {
        self.writer.as_ref().expect("only an update writes").borrow_mut()
    }

    pub fn limits(&self) -> Limits {
        self.options.limits(self.driver.scratch.budget())
    }

    fn body(&self, page: u64) -> Result<PageBody> {
        self.driver.check_wanted()?;
        let mut files = self.files.borrow_mut();
        if page < files.pages() { files.read(page) } else { self.writer().read(page, &mut files) }
    }

    /// The siblings in a page.
    pub fn page(&self, page: u64) -> Result<Rc<[DomNode]>> {
        let mut cache = self.cache.borrow_mut();
        let known = cache.iter().position(|(number, _)| *number == page);
        let nodes = match known.and_then(|at| cache.remove(at)) {
            Some((_, nodes)) => nodes,
            None => dom::parse(self.body(page)?, &self.prolog, 0, true)?.into(),
        };
        let affordable = self.driver.scratch.budget().memory_bytes()
            / 256
            / self.store.manifest.layout.page_bytes;
        cache.truncate(affordable.clamp(1, CACHED_PAGES) - 1);
        cache.push_front((page, Rc::clone(&nodes)));
        Ok(nodes)
    }

    /// The nodes of XML that is not in a page yet. See [`dom::parse`].
    pub fn parse(&self, body: PageBody, first_id: u64) -> Result<Vec<DomNode>> {
        dom::parse(body, &self.prolog, first_id, false)
    }

    /// The one token that `xml` is.
    pub fn token(&self, xml: Vec<u8>) -> Result<DomToken> {
        Ok(DomToken {
            chunk: self.prolog.reread(xml.into()).map_err(Failure::from)?.into(),
            index: 0,
        })
    }

    /// The token of a node that is one, even if it is so long that it has a proxy.
    pub fn leaf(&self, node: &DomNode) -> Result<Option<DomToken>> {
        match node {
            DomNode::Leaf(token) => Ok(Some(token.clone())),
            DomNode::Proxy(proxy)
                if proxy.is_token() && !self.store.manifest.prolog.contains(&proxy.page) =>
            {
                if proxy.totals.bytes > self.limits().max_token_bytes as u64 {
                    return Err(self.fault(self.limits().too_long("a text")));
                }
                self.token(PageText::of(proxy.page).whole(&mut |page| self.body(page))?).map(Some)
            }
            _ => Ok(None),
        }
    }

    /// Visits `siblings` in order, and tells whether it was stopped.
    pub fn walk(
        &self,
        siblings: &[DomNode],
        visit: &mut dyn FnMut(&DomNode) -> Result<WalkStep>,
    ) -> Result<bool> {
        for node in siblings {
            match (visit(node)?, node.siblings()) {
                (WalkStep::Stop, _) => return Ok(true),
                (WalkStep::Into, Some(proxy)) if self.walk(&self.page(proxy.page)?, visit)? => {
                    return Ok(true);
                }
                _ => {}
            }
        }
        Ok(false)
    }

    /// The first element among `siblings` that has `order_label`, and an id that `is_wanted`.
    pub fn find_element(
        &self,
        siblings: &[DomNode],
        order_label: u64,
        is_wanted: impl Fn(u64) -> bool,
    ) -> Result<Option<Rc<DomElement>>> {
        let mut found = None;
        self.walk(siblings, &mut |node| {
            Ok(match node {
                DomNode::Proxy(proxy) if proxy.overlaps(order_label, order_label) => WalkStep::Into,
                DomNode::Element(element)
                    if element.label.order_label == order_label && is_wanted(element.label.id) =>
                {
                    found = Some(Rc::clone(element));
                    WalkStep::Stop
                }
                _ => WalkStep::On,
            })
        })?;
        Ok(found)
    }

    /// Visits all `siblings` as leaves and elements, while `visit` says so.
    pub fn each(
        &self,
        siblings: &[DomNode],
        visit: &mut dyn FnMut(&DomNode) -> Result<bool>,
    ) -> Result<()> {
        let mut step = |node: &DomNode| {
            let goes_on = match node {
                DomNode::Proxy(proxy) if !proxy.is_token() => return Ok(WalkStep::Into),
                DomNode::Proxy(_) => {
                    self.leaf(node)?.map_or(Ok(true), |token| visit(&DomNode::Leaf(token)))?
                }
                _ => visit(node)?,
            };
            Ok(if goes_on { WalkStep::On } else { WalkStep::Stop })
        };
        self.walk(siblings, &mut step).map(drop)
    }

    /// Whether `children` are mixed content. It reads as far as their first text, and trusts no proxy.
    pub fn is_mixed(&self, children: &[DomNode]) -> Result<bool> {
        let mut content = ContentSpacing::default();
        self.each(children, &mut |child| {
            child.add_to(&mut content);
            Ok(!(content.has_element() && content.is_mixed()))
        })?;
        Ok(content.is_mixed())
    }

    /// The pages of those `children` of the element with the id `parent` that have `hash` in the
    /// index. If the index cannot tell, they are the pages of all with the local `name`.
    pub fn filter(
        &self,
        parent: u64,
        children: &[DomNode],
        hash: Option<u64>,
        name: &[u8],
    ) -> Result<PageFilter> {
        let (manifest, by_name) = (&self.store.manifest, || PageFilter::LocalName(name.to_vec()));
        let Some(hash) = hash.filter(|_| children.iter().any(|node| node.siblings().is_some()))
        else {
            return Ok(by_name());
        };
        let unknown =
            manifest.has_unknown_values.then(|| IndexHasher::of_unknown_value(parent, name));
        let mut order_labels = Vec::new();
        for hash in unknown.into_iter().chain([hash]) {
            let Some(found) = index::look_up(hash, manifest, &mut self.files.borrow_mut())? else {
                return Ok(by_name());
            };
            order_labels.extend(found);
        }
        order_labels.sort_unstable();
        Ok(PageFilter::OrderLabels(order_labels))
    }

    /// The key of a child of the innermost of `ancestors`. It reads no more than that takes.
    pub fn key(&self, element: &DomElement, ancestors: &Ancestors) -> Result<SiblingKey> {
        let options = self.options.key_options(self.limits().max_token_bytes);
        let (mut keys, mut key) =
            (KeyReader::new(options, ancestors.scopes.clone()), SiblingKey::default());
        keys.open(&element.tag(), 0).map_err(|error| self.key_fault(error))?;
        self.show(&element.children, &mut keys)?;
        key.close(&mut keys).map(|()| key).map_err(|error| self.key_fault(error))
    }

    /// Feeds `keys` as much of `children` as they depend on.
    pub fn show(&self, children: &[DomNode], keys: &mut KeyReader) -> Result<()> {
        if !keys.wants_content() {
            return Ok(());
        }
        self.each(children, &mut |child| {
            let shown = match child {
                DomNode::Element(element) => {
                    keys.open_keyless(&element.tag(), 0).map_err(|error| self.key_fault(error))?;
                    self.show(&element.children, keys)?;
                    keys.close(0).map(drop)
                }
                DomNode::Leaf(token)
                    if !matches!(token.kind(), Kind::Comment | Kind::Instruction) =>
                {
                    keys.text(&token.chunk, token.index)
                }
                _ => Ok(()),
            };
            shown.map(|()| keys.wants_content()).map_err(|error| self.key_fault(error))
        })
    }

    /// Writes `element` with these `declarations`, so that it needs no DTD. `flush` may take the
    /// text, between any two tokens.
    pub fn write(
        &self,
        element: &DomElement,
        declarations: AttributeEdits,
        writer: &mut XmlWriter,
        flush: &mut dyn FnMut(&mut Vec<u8>) -> Result<()>,
    ) -> Result<()> {
        writer.standalone_tag(&element.tag(), declarations).map_err(|error| self.fault(error))?;
        self.each(&element.children, &mut |child| {
            match child {
                DomNode::Element(element) => {
                    self.write(element, AttributeEdits::new(), writer, flush)?
                }
                DomNode::Leaf(DomToken { chunk, index }) => {
                    writer.standalone_token(chunk, *index).map_err(|error| self.fault(error))?;
                }
                DomNode::Proxy(_) => {}
            }
            flush(&mut writer.out).map(|()| true)
        })?;
        writer.markup(element.end.as_ref().map_or(&[], DomToken::bytes));
        Ok(())
    }

    /// An error about the document in the store.
    pub fn fault(&self, message: impl std::fmt::Display) -> DataFusionError {
        Failure::Unfit(format!("{}: {message}", printable(&self.store.name()))).into()
    }

    /// An error about a key in the store.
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
