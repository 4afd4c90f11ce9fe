//! Cutting a document into clusters, in one pass.
//!
//! Memory: a few clusters for each open element, and the files that are being encoded.

use std::path::Path;
use std::pin::pin;
use std::sync::Arc;

use datafusion_common::Result;
use datafusion_physical_plan::metrics::Time;
use futures::TryStreamExt;
use slicesort_engine::Failure;
use slicesort_engine::external::Driver;
use slicesort_engine::spill::Scratch;
use slicesort_operators::keys::{KeyError, KeyReader, Scopes};
use slicesort_operators::shred::{PreparedChunk, RuleMatches, chunks};
use slicesort_operators::{Document, Pipeline, ShredOptions};
use slicesort_rules::{ClosedElement, SortRole};
use slicesort_xml::{Chunk, Kind, Limits};
use tokio::sync::mpsc;

use super::cluster::{Body, Item, has_words};
use super::cut::Family;
use super::files::{Shelf, Writer};
use super::labels::{FIRST_TAG, Label, Labeller, Notes, STRIDE};
use super::manifest::{Dtd, Manifest};
use super::marks::{Key, Marker};
use super::{Layout, Store};

/// What an item takes besides its XML.
const ITEM_BYTES: usize = size_of::<Item>() + 48;

impl Store {
    /// Writes the files of a new store into `staging`. Gives the store that they make in `folder`,
    /// once they and its manifest are in place, and any warnings.
    pub async fn load(
        pipeline: &mut Pipeline,
        document: Document,
        (options, layout): (ShredOptions, Layout),
        folder: &Path,
        staging: &Path,
    ) -> Result<(Self, Vec<String>)> {
        let empty = Self::new(folder, Manifest::new(&options, layout));
        empty.fill(pipeline, document, options, Notes::default(), staging).await
    }

    /// The same for the next generation of this store, in which all elements keep their ids.
    pub async fn compacted(&self, pipeline: &mut Pipeline, staging: &Path) -> Result<Self> {
        let (options, old) = (self.options()?, &self.manifest);
        let mut manifest = Manifest::new(&options, old.layout);
        (manifest.generation, manifest.next_id) = (old.generation + 1, old.next_id);
        (manifest.history, manifest.max_expansion) = (old.history, old.max_expansion);
        let (document, source) = self.document();
        let filled = self
            .with_manifest(manifest)
            .fill(pipeline, document, options, source.notes.clone(), staging)
            .await;
        filled.map(|(store, _)| store).map_err(|error| source.cause_of(error))
    }

    async fn fill(
        self,
        pipeline: &mut Pipeline,
        document: Document,
        options: ShredOptions,
        notes: Notes,
        staging: &Path,
    ) -> Result<(Self, Vec<String>)> {
        let (scratch, name, staging) =
            (Scratch::of(pipeline.context())?, Arc::clone(document.name()), staging.to_owned());
        let chunks = chunks(&scratch, options.clone(), vec![document], &Time::new());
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
            Ok((self.with_manifest(loader.finish(&mut Shelf::new(&self))?), warnings))
        });
        let ((), loaded) = futures::join!(read, cut);
        loaded.inspect(|(store, _)| pipeline.count_rows(store.manifest.clusters()))
    }
}

/// An element that is too large for one item, or the document.
struct Open {
    label: Label,
    start_tag: Vec<u8>,
    marks: Vec<u64>,
    children: Family<Item>,
    next_tag: u64,
}

struct Loader<'a> {
    options: &'a ShredOptions,
    limits: Limits,
    writer: Writer<'a>,
    marker: Marker,
    keys: KeyReader,
    matches: RuleMatches,
    ids: Labeller,
    open: Vec<Open>,
    key: Key,
    memory: slicesort_engine::spill::Reservation,
}

impl<'a> Loader<'a> {
    fn new(
        store: &Store,
        options: &'a ShredOptions,
        notes: Notes,
        staging: &Path,
        driver: &'a Driver,
    ) -> Result<Self> {
        let (limits, rules, manifest) =
            (options.limits(driver.scratch.budget()), options.rules(), &*store.manifest);
        let mut writer =
            Writer::new(manifest.clone(), staging, manifest.layout.cutter(false), driver);
        if let Some((name, text, start)) = options.dtd().map(|dtd| dtd.to_parts()) {
            let proxy = writer.text(text.as_bytes())?;
            writer.manifest.dtd =
                Some(Dtd { name, cluster: proxy.cluster, clusters: proxy.totals.clusters, start });
        }
        Ok(Self {
            options,
            limits,
            writer,
            marker: Marker::new(rules, &manifest.key_form),
            keys: KeyReader::new(options.key_options(limits.max_token_bytes), Scopes::new(rules)),
            matches: RuleMatches::none(rules),
            ids: Labeller::new(notes, 1),
            open: vec![Open::new(Label { id: 0, tag: 0 }, Vec::new(), Vec::new())],
            key: Key::default(),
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
        self.writer.manifest.encoding = chunk.storage().0;
        self.matches.merge(&RuleMatches::of(&self.keys));
        self.matches.sample(self.options.rules(), chunk);
        let of_open = |open: &Open| {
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

        let has_key = self.read_keys(chunk, token..=last)?;
        let parent = self.open.last_mut().expect("the document is open");
        let label = Label { id, tag: parent.next_tag };
        parent.next_tag += STRIDE;
        let (xml, mut marks) = (
            chunk.for_output(span(last)).to_vec(),
            self.marker.of_tag(parent.label.id, &chunk.tag(token)),
        );
        if elements == 0 {
            self.open.push(Open::new(label, xml, marks));
            return Ok(token);
        }
        marks.extend(
            has_key
                .then(|| self.marker.of_key(parent.label.id, tape.name(token), &self.key))
                .flatten(),
        );
        self.push(Item::Element { label, body: Body::of_subtree(xml, id, elements), marks })
            .map(|()| last)
    }

    #[inline]
    fn other(&mut self, chunk: &Chunk, token: usize) -> Result<()> {
        let (tape, has_key) = (chunk.tape(), self.read_keys(chunk, token..=token)?);
        let xml = chunk.for_output(tape.range(token));
        let item = match tape.kind(token) {
            Kind::End => {
                let Open { label, start_tag, mut marks, children, .. } =
                    self.open.pop().expect("the linker has matched the tags");
                let parent = self.open.last().map_or(0, |parent| parent.label.id);
                marks.extend(
                    has_key
                        .then(|| self.marker.of_key(parent, tape.name(token), &self.key))
                        .flatten(),
                );
                let children =
                    self.writer.prune(children.into_pieces(), start_tag.len() + xml.len())?;
                Item::Element {
                    label,
                    body: Body::of_element(label.id, &start_tag, children, &xml),
                    marks,
                }
            }
            // These are read without the rest, for the DTD.
            Kind::Prolog => {
                let proxy = self.writer.text(&xml)?;
                self.writer.manifest.prolog.push(proxy.cluster);
                Item::Proxy(proxy.into())
            }
            kind => self.writer.leaf(&xml, has_words(kind))?,
        };
        self.push(item)
    }

    #[inline]
    fn push(&mut self, item: Item) -> Result<()> {
        let (parent, cutter) =
            (self.open.last_mut().expect("the document is open"), self.writer.cutter);
        parent.children.push(item, cutter, &mut |items| self.writer.seal(items))
    }

    /// Tells whether the last of `tokens` has ended an element that has a key.
    #[inline]
    fn read_keys(
        &mut self,
        chunk: &Chunk,
        tokens: std::ops::RangeInclusive<usize>,
    ) -> Result<bool> {
        let mut has_key = false;
        if self.options.rules().is_empty() {
            return Ok(false);
        }
        for token in tokens {
            let offset = chunk.offset() + chunk.tape().range(token).start as u64;
            let read = read_key(&mut self.keys, chunk, token, offset, &mut self.key);
            has_key =
                read.map_err(|error| Failure::from(error.locate(chunk, offset, &self.limits)))?;
        }
        Ok(has_key)
    }

    fn finish(mut self, shelf: &mut Shelf) -> Result<Manifest> {
        let document = self.open.pop().expect("the document is open");
        self.writer.manifest.has_unknown_values = self.marker.has_met_unknown_value.get();
        self.writer.finish(document.children.into_pieces(), shelf)
    }
}

impl Open {
    fn new(label: Label, start_tag: Vec<u8>, marks: Vec<u64>) -> Self {
        Self { label, start_tag, marks, children: Family::default(), next_tag: FIRST_TAG }
    }
}

#[inline(always)]
fn read_key(
    keys: &mut KeyReader,
    chunk: &Chunk,
    token: usize,
    offset: u64,
    key: &mut Key,
) -> Result<bool, KeyError> {
    match chunk.tape().kind(token) {
        Kind::Start => keys.open(&chunk.tag(token), offset).map(|()| false),
        Kind::Empty => keys.open(&chunk.tag(token), offset).and_then(|()| close(keys, key)),
        Kind::End => close(keys, key),
        Kind::Space | Kind::Text | Kind::CData => keys.text(chunk, token).map(|()| false),
        Kind::Comment | Kind::Instruction | Kind::Prolog => Ok(false),
    }
}

/// Ends an element, and tells whether it has a `key`.
#[inline(always)]
pub(super) fn close(keys: &mut KeyReader, key: &mut Key) -> Result<bool, KeyError> {
    let ClosedElement { role: SortRole::Sorted(rule), key: range } = keys.close(0)? else {
        return Ok(false);
    };
    key.0 = rule;
    key.1.clear();
    keys.keys.take_key(range, &mut key.1);
    Ok(true)
}
