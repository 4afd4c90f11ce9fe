//! Walking the inputs in order, and passing their documents on.

use std::collections::VecDeque;
use std::io::{self, Cursor, Read};
use std::mem;
use std::sync::{Arc, mpsc};

use datafusion_common::{DataFusionError, Result, exec_datafusion_err};
use datafusion_physical_plan::metrics::Time;
use futures::FutureExt;
use futures::executor::block_on;
use futures::future::BoxFuture;
use slicesort_engine::spill::{Reservation, Scratch};
use slicesort_xml::{BodyStart, Compression, Decompressed, Limits, Splitter};
use tokio::sync::mpsc::Sender;

use super::Delivery;
use super::parcels::{Parcel, fragment};
use super::rejects::Reject;
use super::sniff::{ArchiveKind, Sniffed};
use super::source::{Packed, Problem, Source};
use crate::Document;
use crate::document::ByteTable;

/// The most inputs that one task fetches or tries.
const MAX_GROUP: usize = 64;
/// How many times the size of a small input one task may decompress.
const MAX_GROUP_GROWTH: usize = 4;

/// The next documents, or `None` at the end.
pub(super) type Shipment = Result<Option<Vec<Document>>>;

/// A small input that a worker can read.
pub(super) struct Fetch {
    pub bytes: u64,
    pub read: Box<dyn FnOnce() -> io::Result<Vec<u8>> + Send>,
}

/// What the trials of some parcels have found.
#[derive(Default)]
struct Sifted {
    passed: Vec<Document>,
    rejects: Vec<Reject>,
}

/// Passes on the documents of a delivery. It may wait for workers, except while a worker waits for
/// the pieces of a large document.
pub(super) struct Courier {
    pub delivery: Arc<Delivery>,
    pub scratch: Arc<Scratch>,
    pub limits: Limits,
    /// The length up to which a document is held in memory.
    pub small_bytes: usize,
    max_tasks: usize,
    sender: Sender<Shipment>,
    parcels: Vec<Parcel>,
    parcel_bytes: usize,
    /// About what the list of sources takes, as far as room can be made for it.
    listing_bytes: usize,
    trials: VecDeque<BoxFuture<'static, Result<Sifted>>>,
    memory: Reservation,
}

impl Courier {
    pub fn new(
        delivery: Arc<Delivery>,
        scratch: Arc<Scratch>,
        limits: Limits,
        sender: Sender<Shipment>,
    ) -> Self {
        let budget = scratch.budget();
        let small_bytes = budget.block_bytes() / 2;
        Self {
            delivery,
            limits,
            small_bytes,
            max_tasks: budget.tasks(64 * small_bytes).min(budget.threads() + 1),
            sender,
            parcels: Vec::new(),
            parcel_bytes: 0,
            listing_bytes: 0,
            trials: VecDeque::new(),
            memory: scratch.reservation("so many inputs"),
            scratch,
        }
    }

    pub fn run(mut self, sources: Vec<Document>) -> Result<()> {
        let (small_bytes, max_unpacking) =
            (self.small_bytes as u64, self.delivery.options.max_unpacking);
        // Its reader and its local file each have a source's path too.
        let listed = |source: &Document| 2 * size_of::<Document>() + 3 * source.name().len();
        self.listing_bytes =
            sources.iter().map(listed).sum::<usize>().min(self.scratch.budget().memory_bytes() / 4);
        let sources = sources.into_iter().zip(0..).map(|(mut document, number)| {
            let (members, length) =
                (document.members.take().map(|pattern| *pattern), document.length);
            let source = Arc::new(Source::new(number, members, length, max_unpacking));
            let fetch = length.filter(|bytes| *bytes <= small_bytes).map(|bytes| {
                let (mut reader, source) = (document.take_bytes(), Arc::clone(&source));
                let read = move || {
                    let mut content = Vec::with_capacity(bytes as usize + 1);
                    source.watch(reader.read_to_end(&mut content)).map(|_| content)
                };
                Fetch { bytes, read: Box::new(read) }
            });
            Ok(((document, source), fetch))
        });
        let outcome = self.read_ahead(sources, |courier, (document, source), fetched| {
            let name = Arc::clone(document.name());
            let outcome = courier.take_source(document, &source, fetched);
            Ok(courier.settle(outcome, &name, &source)?)
        });
        // An earlier document's error comes first.
        self.flush()?;
        outcome.map_err(|problem| match problem {
            Problem::Unreadable(error) => error.into(),
            Problem::Other(error) => error,
        })
    }

    /// Calls `take` for each of `items` in order, while the workers fetch the small ones ahead.
    pub fn read_ahead<T>(
        &mut self,
        items: impl Iterator<Item = io::Result<(T, Option<Fetch>)>>,
        mut take: impl FnMut(&mut Self, T, Option<io::Result<Vec<u8>>>) -> Result<(), Problem>,
    ) -> Result<(), Problem> {
        let (mut items, mut groups, mut failure) = (items.fuse(), VecDeque::new(), None);
        loop {
            while groups.len() < self.max_tasks && failure.is_none() {
                let (mut group, mut fetches, mut bytes) = (Vec::new(), Vec::new(), 0);
                while group.len() < MAX_GROUP && bytes < self.small_bytes as u64 / 4 {
                    match items.next() {
                        Some(Ok((item, fetch))) => {
                            bytes += fetch.as_ref().map_or(0, |fetch| fetch.bytes);
                            group.push(item);
                            fetches.push(fetch);
                        }
                        other => {
                            failure = other.and_then(Result::err);
                            break;
                        }
                    }
                }
                if group.is_empty() {
                    break;
                }
                let (limits, max_bytes) = (self.limits, MAX_GROUP_GROWTH * self.small_bytes);
                let fetch = move || Ok(fetch_all(fetches, max_bytes, &limits));
                groups.push_back((group, self.scratch.run(&Time::new(), fetch)));
            }
            let Some((group, fetched)) = groups.pop_front() else {
                return failure.map_or(Ok(()), |error| Err(error.into()));
            };
            for (item, fetched) in group.into_iter().zip(block_on(fetched)?) {
                self.check_wanted()?;
                take(self, item, fetched)?;
            }
        }
    }

    fn take_source(
        &mut self,
        mut document: Document,
        source: &Arc<Source>,
        fetched: Option<io::Result<Vec<u8>>>,
    ) -> Result<(), Problem> {
        let (name, options) = (Arc::clone(document.name()), &self.delivery.options);
        let is_plain = !options.is_concatenated && source.members.is_none();
        let Sniffed { kind, bytes } = match fetched.transpose()? {
            Some(content)
                if is_plain && ArchiveKind::of_input(&content, &self.limits).is_none() =>
            {
                self.delivery.inputs.add_input(&name, source.number);
                return Ok(self.add(Parcel::of_input(&name, content))?);
            }
            Some(content) => Sniffed::of(Box::new(Cursor::new(content)), &self.limits),
            None => {
                self.flush()?;
                Sniffed::of(document.take_bytes(), &self.limits)
            }
        };
        match (kind, document.local_file.take()) {
            (Some((ArchiveKind::Zip, Compression::None)), Some(file)) => {
                self.take_zip_file(&name, *file, source)
            }
            (None, _) if is_plain => {
                self.delivery.inputs.add_input(&name, source.number);
                match self.delivery.trials {
                    Some(_) => self.try_large(&name, None, &mut Packed(bytes, source)),
                    None => Ok(self.hand_over(&name, bytes)?),
                }
            }
            _ => self.take_stream(&name, &mut Packed(bytes, source), source, 0),
        }
    }

    /// Takes the content of an input that is no archive.
    pub fn take_documents(
        &mut self,
        name: &Arc<str>,
        content: &mut dyn Read,
        source: &Source,
    ) -> Result<(), Problem> {
        self.delivery.inputs.add_input(name, source.number);
        let (options, mut text) = (&self.delivery.options, Vec::new());
        if !options.is_concatenated {
            return match self.read_small(content, &mut text)? {
                true => Ok(self.add(Parcel::of_input(name, text))?),
                false => self.take_large(name, None, &mut text.as_slice().chain(content)),
            };
        }
        let (mut splitter, mut parcel) =
            (Splitter::new(content, self.limits, options.skips_bad)?, Parcel::empty(name));
        let mut split = || {
            while let Some(start) = splitter.next_body()? {
                text.clear();
                let is_small = self.read_small(&mut splitter, &mut text)?;
                let is_batched = is_small && splitter.was_whole();
                if !(parcel.is_empty() || is_batched && parcel.takes(&start, self.small_bytes)) {
                    self.add(mem::replace(&mut parcel, Parcel::empty(name)))?;
                }
                if !is_small {
                    self.take_large(name, Some(&start), &mut text.as_slice().chain(&mut splitter))?;
                    continue;
                }
                parcel.push(&text, start, splitter.position());
                if !is_batched {
                    self.add(mem::replace(&mut parcel, Parcel::empty(name)))?;
                }
            }
            Ok(())
        };
        let outcome = split();
        if !parcel.is_empty() && !matches!(outcome, Err(Problem::Other(_))) {
            self.add(parcel)?;
        }
        outcome
    }

    /// Reads `content` into `text` as far as a small document reaches, and tells whether that was all.
    pub fn read_small(&self, content: &mut dyn Read, text: &mut Vec<u8>) -> io::Result<bool> {
        Ok(content.take(self.small_bytes as u64 + 1).read_to_end(text)? <= self.small_bytes)
    }

    /// Fails with the `outcome` of the input called `name`, unless that is bad and may be left out.
    pub fn settle(
        &mut self,
        outcome: Result<(), Problem>,
        name: &Arc<str>,
        source: &Source,
    ) -> Result<()> {
        let error = match outcome {
            Ok(()) => return Ok(()),
            Err(Problem::Other(error)) => return Err(error),
            Err(Problem::Unreadable(error)) => source.blame(name, &error),
        };
        if self.delivery.trials.is_none() {
            return Err(error);
        }
        let reject = Reject::of(error, name)?;
        self.flush()?;
        self.delivery.inputs.add_missing_input(name, source.number);
        self.reject(&reject)
    }

    fn add(&mut self, parcel: Parcel) -> Result<()> {
        self.parcel_bytes += parcel.memory_bytes();
        self.parcels.push(parcel);
        if self.parcel_bytes >= self.small_bytes || self.parcels.len() == MAX_GROUP {
            let groups = self.max_tasks * (MAX_GROUP_GROWTH + 3) + 8;
            let of_inputs = self.listing_bytes + self.delivery.inputs.memory_bytes();
            self.memory.resize_here(groups * self.small_bytes + of_inputs)?;
            self.dispatch(self.max_tasks)?;
        }
        Ok(())
    }

    /// Passes on all parcels so far.
    fn flush(&mut self) -> Result<()> {
        self.dispatch(0)
    }

    /// Sends the parcels off or starts their trials, and waits until only `max_trials` are under way.
    fn dispatch(&mut self, max_trials: usize) -> Result<()> {
        let (parcels, tolerance) =
            (mem::take(&mut self.parcels), self.delivery.options.tolerance());
        self.parcel_bytes = 0;
        match self.delivery.trials.clone().filter(|_| !parcels.is_empty()) {
            None => {
                self.send(parcels.into_iter().map(|one| one.into_document(tolerance)).collect())?
            }
            Some(trials) => {
                let scratch = Arc::clone(&self.scratch);
                let sift = move || {
                    let (mut trial, mut sifted) = (trials.begin(&scratch), Sifted::default());
                    for parcel in parcels {
                        sifted.passed.extend(parcel.sift(
                            tolerance,
                            &mut trial,
                            &mut sifted.rejects,
                        )?);
                    }
                    Ok(sifted)
                };
                self.trials.push_back(self.scratch.run(&Time::new(), sift).boxed());
            }
        }
        while self.trials.len() > max_trials
            && let Some(earliest) = self.trials.pop_front()
        {
            let settled = block_on(earliest).and_then(|Sifted { passed, rejects }| {
                rejects.iter().try_for_each(|reject| self.reject(reject))?;
                self.send(passed)
            });
            settled.inspect_err(|_| self.trials.clear())?;
        }
        Ok(())
    }

    fn take_large(
        &mut self,
        name: &Arc<str>,
        start: Option<&BodyStart>,
        content: &mut dyn Read,
    ) -> Result<(), Problem> {
        self.flush()?;
        if self.delivery.trials.is_some() {
            return self.try_large(name, start, content);
        }
        let (sender, pieces) = mpsc::sync_channel(2);
        let mut has_ended = false;
        let next = move || {
            let piece: io::Result<Vec<u8>> = match has_ended {
                true => return None,
                false => pieces.recv().unwrap_or_else(|stopped| Err(io::Error::other(stopped))),
            };
            has_ended = piece.as_ref().is_ok_and(Vec::is_empty);
            Some(piece)
        };
        let fragment = fragment(start, self.delivery.options.tolerance());
        self.send(vec![Document::of_reads("", std::iter::from_fn(next)).within(name, fragment)])?;
        loop {
            let mut piece = Vec::with_capacity(self.small_bytes);
            let read = content.take(self.small_bytes as u64).read_to_end(&mut piece);
            let (is_end, has_failed) = (piece.is_empty(), read.is_err());
            // An error reaches the user through the reader, which knows its line.
            if sender.send(read.map(|_| piece)).is_err() || has_failed {
                return Err(stopped().into());
            } else if is_end {
                return Ok(());
            }
        }
    }

    /// Keeps a large document in a table, tries it, and passes it on unless it is bad.
    fn try_large(
        &mut self,
        name: &Arc<str>,
        start: Option<&BodyStart>,
        content: &mut dyn Read,
    ) -> Result<(), Problem> {
        let table = ByteTable::of_reader(name, content, &self.scratch)??;
        let document = || {
            let sender = self.sender.clone();
            let wanted = move |piece| if sender.is_closed() { Err(stopped()) } else { piece };
            let pieces = Document::pieces_of(table.clone()).map(wanted);
            Document::of_pieces("", pieces, None)
                .within(name, fragment(start, self.delivery.options.tolerance()))
        };
        let mut trial = self.delivery.trials.as_ref().map(|trials| trials.begin(&self.scratch));
        match trial.as_mut().map_or(Ok(()), |trial| trial(document())) {
            Ok(()) => Ok(self.send(vec![
                Document::of_table(table.clone(), None)
                    .within(name, fragment(start, self.delivery.options.tolerance())),
            ])?),
            Err(error) => Ok(self.reject(&Reject::of(error, name)?)?),
        }
    }

    /// Passes on a large source as it is, and waits until it has been read. So only one is ever open.
    fn hand_over(&mut self, name: &Arc<str>, bytes: Box<dyn Read + Send>) -> Result<()> {
        let (_sender, dropped) = mpsc::channel();
        let fragment = fragment(None, self.delivery.options.tolerance());
        self.send(vec![Document::new("", Lent { bytes, _sender }).within(name, fragment)])?;
        dropped.recv().ok();
        Ok(())
    }

    fn reject(&self, reject: &Reject) -> Result<()> {
        self.delivery.inputs.update_named(&reject.file, |input| input.rejected += 1);
        self.delivery.rejects.add(reject, self.delivery.options.max_errors, &self.scratch)
    }

    fn send(&self, documents: Vec<Document>) -> Result<()> {
        match documents.is_empty() {
            true => Ok(()),
            false => block_on(self.sender.send(Ok(Some(documents)))).map_err(|_| stopped()),
        }
    }

    pub fn check_wanted(&self) -> Result<()> {
        if self.sender.is_closed() { Err(stopped()) } else { Ok(()) }
    }
}

fn stopped() -> DataFusionError {
    exec_datafusion_err!("the reader has stopped")
}

/// A reader whose end is noticed, by the channel that closes with it.
struct Lent {
    bytes: Box<dyn Read + Send>,
    _sender: mpsc::Sender<()>,
}

impl Read for Lent {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.bytes.read(buffer)
    }
}

/// Reads small inputs, and decompresses them as far as `max_bytes` in all allow.
fn fetch_all(
    fetches: Vec<Option<Fetch>>,
    mut max_bytes: usize,
    limits: &Limits,
) -> Vec<Option<io::Result<Vec<u8>>>> {
    let mut decompress = |packed: Vec<u8>| {
        if Compression::of_content(&packed) == Compression::None {
            return packed;
        }
        let mut content = Vec::new();
        let read = Decompressed::new(&*packed, &packed, limits)
            .and_then(|reader| reader.take(max_bytes as u64 + 1).read_to_end(&mut content));
        // Whoever reads damaged data next tells the place of the damage.
        match read.ok().and_then(|bytes| max_bytes.checked_sub(bytes)) {
            Some(left) if Compression::of_content(&content) == Compression::None => {
                max_bytes = left;
                content
            }
            _ => packed,
        }
    };
    fetches.into_iter().map(|fetch| Some((fetch?.read)().map(&mut decompress))).collect()
}
