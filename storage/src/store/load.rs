//! Cutting a document into pages, in one pass.
//!
//! Memory: a few pages for each open element, and the files that are being encoded.

use std::ops::RangeInclusive;
use std::path::Path;
use std::pin::pin;
use std::sync::Arc;

use datafusion_common::Result;
use datafusion_physical_plan::metrics::Time;
use futures::TryStreamExt;
use slicesort_engine::Failure;
use slicesort_engine::external::Driver;
use slicesort_engine::spill::{Reservation, Scratch};
use slicesort_operators::keys::{KeyReader, Scopes};
use slicesort_operators::shred::{PreparedChunk, RuleMatches, chunks};
use slicesort_operators::{Document, Pipeline, ShredOptions};
use slicesort_xml::{Chunk, ContentSpacing, Kind, Limits, Spacing};
use tokio::sync::mpsc;

use super::cut::OpenFamily;
use super::files::StoreFiles;
use super::hashes::{IndexHasher, SiblingKey};
use super::labels::{FIRST_ORDER_LABEL, LabelQueue, Labeller, NodeLabel, STRIDE};
use super::manifest::{StoreManifest, StoredDtd};
use super::page::{PageBody, PageItem, note_mixed};
use super::writer::PageWriter;
use super::{PageLayout, StagedStore, Store};

/// What an item takes besides its XML.
const ITEM_BYTES: usize = size_of::<PageItem>() + 48;

impl Store {
    /// Writes the files of a new store for `folder` into `staging`.
    pub async fn load(
        pipeline: &mut Pipeline,
        document: Document,
        options: ShredOptions,
        layout: PageLayout,
        folder: &Path,
        staging: &Path,
    ) -> Result<StagedStore> {
        let empty = Self::new(folder, StoreManifest::new(&options, layout));
        empty.fill(pipeline, document, options, LabelQueue::default(), staging).await
    }

    /// Writes the next generation of this store into `staging`. All elements keep their ids.
    pub async fn compacted(&self, pipeline: &mut Pipeline, staging: &Path) -> Result<Self> {
        let (options, old) = (self.options()?, &self.manifest);
        let mut manifest = StoreManifest::new(&options, old.layout);
        (manifest.generation, manifest.next_id) = (old.generation + 1, old.next_id);
        (manifest.history, manifest.max_expansion) = (old.history, old.max_expansion);
        let (document, side) = self.document();
        let empty = self.with_manifest(manifest);
        let filled = empty.fill(pipeline, document, options, side.labels.clone(), staging).await;
        filled.map(|loaded| loaded.store).map_err(|error| side.cause_of(error))
    }

    async fn fill(
        self,
        pipeline: &mut Pipeline,
        document: Document,
        options: ShredOptions,
        notes: LabelQueue,
        staging: &Path,
    ) -> Result<StagedStore> {
        let (scratch, name, staging) =
            (Scratch::of(pipeline.context())?, Arc::clone(document.name()), staging.to_owned());
        let chunks = chunks(&scratch, options.clone(), vec![document], &Time::new(), ());
        let (sender, mut receiver) = mpsc::channel::<Result<Option<PreparedChunk>>>(1);
        let read = async move {
            let mut chunks = pin!(chunks);
            loop {
                let next = chunks.try_next().await;
                let is_last = !matches!(next, Ok(Some(_)));
                if sender.send(next).await.is_err() || is_last {
                    break;
                }
            }
        };
        let cut = pipeline.drive("load", 0, move |driver| {
            let mut loader = Loader::new(&self, &options, notes, &staging, driver)?;
            while let Some(next) = receiver
                .blocking_recv()
                .ok_or_else(|| datafusion_common::exec_datafusion_err!("cancelled"))??
            {
                loader.take(&next.chunk)?;
            }
            loader.matches.merge(&RuleMatches::of(&loader.keys));
            let warnings = loader.matches.warnings(options.rules(), &name);
            let store = self.with_manifest(loader.finish(&mut StoreFiles::new(&self))?);
            Ok(StagedStore { store, changes: Default::default(), warnings })
        });
        let ((), loaded) = futures::join!(read, cut);
        loaded.inspect(|loaded| pipeline.count_rows(loaded.store.manifest.pages()))
    }
}

/// An open element that is too large for one item, or the document.
struct LargeElement {
    label: NodeLabel,
    start_tag: Vec<u8>,
    hashes: Vec<u64>,
    children: OpenFamily<PageItem>,
    content: ContentSpacing,
    next_order_label: u64,
}

struct Loader<'a> {
    options: &'a ShredOptions,
    limits: Limits,
    writer: PageWriter<'a>,
    hasher: IndexHasher,
    keys: KeyReader,
    matches: RuleMatches,
    ids: Labeller,
    open: Vec<LargeElement>,
    /// The key of the element that has ended last.
    key: SiblingKey,
    memory: Reservation,
}

impl<'a> Loader<'a> {
    fn new(
        store: &Store,
        options: &'a ShredOptions,
        notes: LabelQueue,
        staging: &Path,
        driver: &'a Driver,
    ) -> Result<Self> {
        let (limits, rules, manifest) =
            (options.limits(driver.scratch.budget()), options.rules(), &*store.manifest);
        let mut writer =
            PageWriter::new(manifest.clone(), staging, manifest.layout.cutter(false), driver);
        if let Some((name, text, start)) = options.dtd().map(|dtd| dtd.to_parts()) {
            let proxy = writer.text(text.as_bytes())?;
            writer.manifest.dtd =
                Some(StoredDtd { name, page: proxy.page, pages: proxy.totals.pages, start });
        }
        Ok(Self {
            options,
            limits,
            writer,
            hasher: IndexHasher::new(rules, &manifest.key_form),
            keys: KeyReader::new(options.key_options(limits.max_token_bytes), Scopes::new(rules)),
            matches: RuleMatches::none(rules),
            ids: Labeller::new(notes, 1),
            open: vec![LargeElement::new(
                NodeLabel { id: 0, order_label: 0 },
                Vec::new(),
                Vec::new(),
            )],
            key: SiblingKey::default(),
            memory: driver.scratch.reservation("the open elements"),
        })
    }

    fn take(&mut self, chunk: &Chunk) -> Result<()> {
        let (tape, mut token) = (chunk.tape(), 0);
        while token < tape.len() {
            token = 1 + match tape.kind(token) {
                Kind::Start | Kind::Empty => self.start(chunk, token)?,
                _ => self.other(chunk, token).map(|()| token)?,
            };
        }
        self.writer.manifest.encoding = chunk.encoding();
        self.matches.merge(&RuleMatches::of(&self.keys));
        self.matches.sample(self.options.rules(), chunk);
        let of_open = |open: &LargeElement| {
            open.start_tag.len() + open.children.weight() + open.children.pieces() * ITEM_BYTES
        };
        self.memory
            .resize_here(self.keys.memory_bytes() + self.open.iter().map(of_open).sum::<usize>())
    }

    /// Takes a whole subtree if that is small, or else its start tag. Gives the last token.
    #[inline]
    fn start(&mut self, chunk: &Chunk, token: usize) -> Result<usize> {
        let tape = chunk.tape();
        let span = |last: usize| tape.range(token).start..tape.range(last).end;
        let is_small = |last: &usize| {
            *last == token
                || span(*last).len() <= self.writer.cutter.limit && chunk.is_verbatim(span(*last))
        };
        let subtree = tape.closer(token).filter(is_small).and_then(|last| {
            let (mut elements, mut depth, mut height) = (0, 0, 0);
            for kind in (token..=last).map(|token| tape.kind(token)) {
                elements += u64::from(matches!(kind, Kind::Start | Kind::Empty));
                depth = depth + usize::from(kind == Kind::Start) - usize::from(kind == Kind::End);
                height = height.max(depth);
            }
            Some((last, self.ids.take_ids(elements)?, elements, height))
        });
        let (last, id, elements, height) = subtree
            .unwrap_or_else(|| (token, self.ids.take_ids(1).expect("one id is consecutive"), 0, 0));
        self.writer.manifest.height = self.writer.manifest.height.max(self.open.len() + height);
        self.writer.manifest.next_id = self.writer.manifest.next_id.max(self.ids.next_id());

        self.read_keys(chunk, token..=last)?;
        let parent = self.open.last_mut().expect("the document is open");
        let label = NodeLabel { id, order_label: parent.next_order_label };
        parent.next_order_label += STRIDE;
        parent.content.add_element();
        let (xml, mut hashes) = (
            chunk.for_output(span(last)).to_vec(),
            self.hasher.of_tag(parent.label.id, &chunk.tag(token)),
        );
        if elements == 0 {
            self.open.push(LargeElement::new(label, xml, hashes));
            return Ok(token);
        }
        hashes.extend(self.hasher.of_key(parent.label.id, tape.name(token), &self.key));
        self.push(PageItem::Element {
            label,
            body: PageBody::of_subtree(xml, id, elements),
            hashes,
        })
        .map(|()| last)
    }

    /// Takes any token but a start tag.
    #[inline]
    fn other(&mut self, chunk: &Chunk, token: usize) -> Result<()> {
        self.read_keys(chunk, token..=token)?;
        let tape = chunk.tape();
        let xml = chunk.for_output(tape.range(token));
        let item = match tape.kind(token) {
            Kind::End => {
                let LargeElement { label, start_tag, mut hashes, children, content, .. } =
                    self.open.pop().expect("the linker has matched the tags");
                let parent = self.open.last().map_or(0, |parent| parent.label.id);
                hashes.extend(self.hasher.of_key(parent, tape.name(token), &self.key));
                let mut children =
                    self.writer.prune(children.into_pieces(), start_tag.len() + xml.len())?;
                note_mixed(&mut children, content.is_mixed());
                PageItem::Element {
                    label,
                    body: PageBody::of_element(label.id, &start_tag, children, &xml),
                    hashes,
                }
            }
            // The prolog is read without the rest, for the DTD.
            Kind::Prolog => {
                let proxy = self.writer.text(&xml)?;
                self.writer.manifest.prolog.push(proxy.page);
                PageItem::Proxy(proxy.into())
            }
            _ => {
                let spacing = Spacing::of_token(chunk, token);
                self.open.last_mut().expect("the document is open").content.add_text(spacing);
                self.writer.leaf(&xml, spacing == Spacing::Words)?
            }
        };
        self.push(item)
    }

    #[inline]
    fn push(&mut self, item: PageItem) -> Result<()> {
        let (parent, cutter) =
            (self.open.last_mut().expect("the document is open"), self.writer.cutter);
        parent.children.push(item, cutter, &mut |items| self.writer.seal(items))
    }

    /// Leaves the key of the last element that `tokens` end in `self.key`.
    #[inline]
    fn read_keys(&mut self, chunk: &Chunk, tokens: RangeInclusive<usize>) -> Result<()> {
        if self.options.rules().is_empty() {
            return Ok(());
        }
        for token in tokens {
            let (keys, key) = (&mut self.keys, &mut self.key);
            let offset = chunk.offset() + chunk.tape().range(token).start as u64;
            let read = match chunk.tape().kind(token) {
                Kind::Start => keys.open(&chunk.tag(token), offset),
                Kind::Empty => keys.open(&chunk.tag(token), offset).and_then(|()| key.close(keys)),
                Kind::End => key.close(keys),
                Kind::Space | Kind::Text | Kind::CData => keys.text(chunk, token),
                Kind::Comment | Kind::Instruction | Kind::Prolog => Ok(()),
            };
            read.map_err(|error| Failure::from(error.locate(chunk, offset, &self.limits)))?;
        }
        Ok(())
    }

    fn finish(mut self, files: &mut StoreFiles) -> Result<StoreManifest> {
        let document = self.open.pop().expect("the document is open");
        self.writer.manifest.has_unknown_values = self.hasher.has_met_unknown_value.get();
        self.writer.finish(document.children.into_pieces(), files)
    }
}

impl LargeElement {
    fn new(label: NodeLabel, start_tag: Vec<u8>, hashes: Vec<u64>) -> Self {
        Self {
            label,
            start_tag,
            hashes,
            children: OpenFamily::default(),
            content: ContentSpacing::default(),
            next_order_label: FIRST_ORDER_LABEL,
        }
    }
}
