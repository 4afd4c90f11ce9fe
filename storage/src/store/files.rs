//! Clusters as the rows of Parquet files, a page for each.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use datafusion_common::Result;
use futures::FutureExt;
use futures::executor::block_on;
use futures::future::BoxFuture;
use slicesort_common::whole_chars;
use slicesort_engine::Failure;
use slicesort_engine::columns::BinaryColumn;
use slicesort_engine::external::Driver;
use slicesort_engine::spill::Reservation;

use super::Store;
use super::cluster::{Body, Item, Proxy};
use super::cut::{Cutter, Family};
use super::index::Entries;
use super::manifest::Manifest;
use super::sheet::{self, Listed, Sheet};

/// A reader parses the page index of a file before it can read any row.
const MAX_FILE_ROWS: u64 = 4096;
const MAX_FILE_BYTES: usize = 16 << 20;
const MAX_FILES_UNDER_WAY: usize = 4;
const OPEN_FILES: usize = 16;

/// Reads the files of a store.
pub(super) struct Shelf {
    folder: PathBuf,
    /// Each file of clusters, after the number of its first, and where it is if it is new.
    files: Vec<(u64, Listed, Option<PathBuf>)>,
    /// The latest first.
    open: VecDeque<(String, Sheet)>,
    pub clusters_read: u64,
}

impl Shelf {
    pub fn new(store: &Store) -> Self {
        let mut shelf = Self {
            folder: store.data_folder(),
            files: Vec::new(),
            open: VecDeque::new(),
            clusters_read: 0,
        };
        store.manifest.cluster_files.iter().for_each(|file| shelf.add(file.clone(), None));
        shelf
    }

    pub fn add(&mut self, file: Listed, staging: Option<PathBuf>) {
        self.files.push((self.clusters(), file, staging));
    }

    pub fn files(&self) -> usize {
        self.files.len()
    }

    pub fn clusters(&self) -> u64 {
        self.files.last().map_or(0, |(first, file, _)| first + file.rows)
    }

    pub fn sheet(&mut self, file: &Listed, staging: Option<&Path>) -> Result<&Sheet> {
        let known = self.open.iter().position(|(name, _)| *name == file.name);
        let sheet = match known.and_then(|at| self.open.remove(at)) {
            Some(known) => known,
            None => (file.name.clone(), Sheet::open(staging.unwrap_or(&self.folder), file)?),
        };
        self.open.truncate(OPEN_FILES - 1);
        self.open.push_front(sheet);
        Ok(&self.open[0].1)
    }

    pub fn read(&mut self, cluster: u64) -> Result<Body> {
        let at = self.files.partition_point(|(first, file, _)| first + file.rows <= cluster);
        let missing = || Failure::damaged(&self.folder, &format!("it has no cluster {cluster}"));
        let (first, file, staging) = self.files.get(at).cloned().ok_or_else(missing)?;
        let row = (cluster - first) as usize;
        let batch = self.sheet(&file, staging.as_deref())?.read(row..row + 1)?;
        self.clusters_read += 1;
        let (xml, notes) = (batch.column(0).as_string::<i32>(), batch.column(1).as_binary::<i32>());
        Ok(Body::unpack(xml.value(0).as_bytes(), notes.value(0)))
    }
}

/// Adds clusters to a store, in new files that the workers encode.
pub(super) struct Writer<'d> {
    driver: &'d Driver,
    pub manifest: Manifest,
    pub staging: PathBuf,
    pub cutter: Cutter,
    entries: Entries<'d>,
    next_cluster: u64,
    /// The XML and the notes of the next file, and how many rows they have.
    columns: [BinaryColumn; 2],
    rows: u64,
    file_bytes: usize,
    under_way: VecDeque<BoxFuture<'static, Result<Listed>>>,
    memory: Reservation,
}

impl<'d> Writer<'d> {
    pub fn new(manifest: Manifest, staging: &Path, cutter: Cutter, driver: &'d Driver) -> Self {
        Self {
            driver,
            next_cluster: manifest.clusters(),
            entries: Entries::new(driver),
            manifest,
            staging: staging.to_owned(),
            cutter,
            columns: Default::default(),
            rows: 0,
            file_bytes: (driver.scratch.budget().memory_bytes() / 48).min(MAX_FILE_BYTES),
            under_way: VecDeque::new(),
            memory: driver.scratch.reservation("the files of clusters"),
        }
    }

    /// Makes a cluster of siblings, and lets the index know of them.
    pub fn seal(&mut self, items: Vec<Item>) -> Result<Item> {
        for item in &items {
            if let Item::Element { label, marks, .. } = item {
                marks.iter().try_for_each(|mark| self.entries.push(*mark, *label))?;
            }
        }
        let proxy = Proxy::of(&items, self.cutter.limit);
        self.add(Body::of_siblings(items), proxy).map(|proxy| Item::Proxy(proxy.into()))
    }

    /// Fits the children of an element whose tags weigh `own`.
    pub fn prune(&mut self, items: Vec<Item>, own: usize) -> Result<Vec<Item>> {
        let cutter = self.cutter;
        cutter.prune(items, cutter.limit.saturating_sub(own), &mut |items| self.seal(items))
    }

    /// The item of a token that is no tag.
    pub fn leaf(&mut self, xml: &[u8], has_words: bool) -> Result<Item> {
        if xml.len() <= self.cutter.limit {
            return Ok(Item::Text { xml: xml.to_vec(), has_words });
        }
        self.text(xml).map(|proxy| Item::Proxy(Proxy { has_words, ..proxy }.into()))
    }

    /// Puts any text into clusters of its own.
    pub fn text(&mut self, mut text: &[u8]) -> Result<Proxy> {
        let (mut family, cutter) = (Family::default(), self.cutter);
        while !text.is_empty() {
            let piece;
            (piece, text) = text.split_at(whole_chars(text, cutter.limit - 3));
            family.push(
                Item::Text { xml: piece.to_vec(), has_words: false },
                cutter,
                &mut |items| self.seal(items),
            )?;
        }
        let items = self.prune(family.into_pieces(), 0)?;
        self.add(Body::of_siblings(items), Proxy { names: Some(Vec::new()), ..Proxy::default() })
    }

    fn add(&mut self, body: Body, proxy: Proxy) -> Result<Proxy> {
        let [xml, notes] = &mut self.columns;
        xml.push(&body.xml);
        body.pack_notes(&mut notes.values);
        notes.end_value();
        (self.rows, self.next_cluster) = (self.rows + 1, self.next_cluster + 1);
        if xml.values.len() + notes.values.len() >= self.file_bytes || self.rows == MAX_FILE_ROWS {
            self.start_file()?;
        }
        Ok(Proxy { cluster: self.next_cluster - 1, totals: body.totals(), ..proxy })
    }

    fn start_file(&mut self) -> Result<()> {
        self.driver.check_wanted()?;
        if std::mem::take(&mut self.rows) == 0 {
            return Ok(());
        }
        let under_way = self.driver.scratch.budget().threads().min(MAX_FILES_UNDER_WAY);
        self.await_files(under_way - 1)?;
        // A file is in memory as rows, as pages and as bytes.
        self.memory.resize_here((2 * under_way + 2) * self.file_bytes)?;
        let ([xml, notes], name) =
            (self.columns.each_mut().map(BinaryColumn::finish), self.manifest.new_file("clusters"));
        let folder = self.staging.clone();
        let write = move || {
            let batch = RecordBatch::try_from_iter([
                ("xml", cast(&xml, &DataType::Utf8)?),
                ("notes", Arc::clone(&notes)),
            ])?;
            sheet::write(&folder, name, &batch, sheet::properties(1).build())
        };
        self.under_way
            .push_back(self.driver.scratch.run(&self.driver.metrics.compute, write).boxed());
        Ok(())
    }

    fn await_files(&mut self, left: usize) -> Result<()> {
        while self.under_way.len() > left
            && let Some(file) = self.under_way.pop_front()
        {
            self.manifest.cluster_files.push(block_on(file)?);
        }
        Ok(())
    }

    /// Reads a cluster that `shelf` does not have yet.
    pub fn read(&mut self, cluster: u64, shelf: &mut Shelf) -> Result<Body> {
        if let Some(row) = cluster.checked_sub(self.next_cluster - self.rows) {
            let [xml, notes] = self.columns.each_ref().map(|column| column.value(row as usize));
            return Ok(Body::unpack(xml, notes));
        }
        self.await_files(0)?;
        let new = self.manifest.cluster_files[shelf.files()..].iter();
        new.for_each(|file| shelf.add(file.clone(), Some(self.staging.clone())));
        shelf.read(cluster)
    }

    /// Makes the root cluster of `items`, and writes the index. Gives the new manifest.
    pub fn finish(&mut self, items: Vec<Item>, shelf: &mut Shelf) -> Result<Manifest> {
        let items = self.prune(items, 0)?;
        let root = self.add(Body::of_siblings(items), Proxy::default())?;
        (self.manifest.root, self.manifest.totals) = (root.cluster, root.totals);
        self.start_file()?;
        self.await_files(0)?;
        self.memory.resize_here(0)?;
        std::mem::replace(&mut self.entries, Entries::new(self.driver)).write(
            &mut self.manifest,
            &self.staging,
            shelf,
        )?;
        Ok(self.manifest.clone())
    }
}

impl Drop for Writer<'_> {
    /// No file may appear after the staging folder has been cleared away.
    fn drop(&mut self) {
        self.under_way.drain(..).for_each(|file| drop(block_on(file)));
    }
}
