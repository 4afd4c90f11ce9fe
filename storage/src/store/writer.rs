//! Adding pages to a store.
//!
//! Memory: the rows of the next file, and a few files that are being encoded.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::cast;
use arrow::datatypes::DataType;
use datafusion_common::Result;
use futures::FutureExt;
use futures::executor::block_on;
use futures::future::BoxFuture;
use slicesort_common::whole_chars;
use slicesort_engine::columns::BinaryColumn;
use slicesort_engine::external::Driver;
use slicesort_engine::spill::Reservation;

use super::checked_parquet::{self, ListedFile};
use super::cut::{OpenFamily, PageCutter};
use super::files::StoreFiles;
use super::index::IndexRun;
use super::manifest::StoreManifest;
use super::page::{PageBody, PageItem, Proxy};

/// A reader parses the Parquet page index of a file before it can read any row.
const MAX_FILE_ROWS: u64 = 4096;
const MAX_FILE_BYTES: usize = 16 << 20;
const MAX_FILES_UNDER_WAY: usize = 4;

/// Adds pages to a store, in new files that the workers encode.
pub(super) struct PageWriter<'d> {
    driver: &'d Driver,
    pub manifest: StoreManifest,
    staging: PathBuf,
    pub cutter: PageCutter,
    entries: IndexRun<'d>,
    next_page: u64,
    /// The XML and the notes of the next file, and how many rows they have.
    columns: [BinaryColumn; 2],
    rows: u64,
    file_bytes: usize,
    /// The files that are being encoded, the oldest first.
    under_way: VecDeque<BoxFuture<'static, Result<ListedFile>>>,
    memory: Reservation,
}

impl<'d> PageWriter<'d> {
    pub fn new(
        manifest: StoreManifest,
        staging: &Path,
        cutter: PageCutter,
        driver: &'d Driver,
    ) -> Self {
        Self {
            driver,
            next_page: manifest.pages(),
            entries: IndexRun::new(driver),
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

    /// Makes a page of siblings, and lets the index know of them.
    pub fn seal(&mut self, items: Vec<PageItem>) -> Result<PageItem> {
        for item in &items {
            if let PageItem::Element { label, hashes, .. } = item {
                hashes.iter().try_for_each(|hash| self.entries.push(*hash, *label))?;
            }
        }
        let proxy = Proxy::of(&items, self.cutter.limit);
        self.add(PageBody::of_siblings(items), proxy).map(|proxy| PageItem::Proxy(proxy.into()))
    }

    /// Moves some of an element's children behind proxies, until they fit a page beside tags that weigh `own`.
    pub fn prune(&mut self, items: Vec<PageItem>, own: usize) -> Result<Vec<PageItem>> {
        let cutter = self.cutter;
        cutter.prune(items, cutter.limit.saturating_sub(own), &mut |items| self.seal(items))
    }

    /// The item of a token that is no tag. One that is longer than a page becomes a proxy.
    pub fn leaf(&mut self, xml: &[u8], has_text: bool) -> Result<PageItem> {
        if xml.len() <= self.cutter.limit {
            return Ok(PageItem::Text { xml: xml.to_vec(), has_text });
        }
        self.text(xml).map(|proxy| PageItem::Proxy(Proxy { has_text, ..proxy }.into()))
    }

    /// Puts any text into pages of its own.
    pub fn text(&mut self, mut text: &[u8]) -> Result<Proxy> {
        let (mut family, cutter) = (OpenFamily::default(), self.cutter);
        while !text.is_empty() {
            let piece;
            (piece, text) = text.split_at(whole_chars(text, cutter.limit - 3));
            family.push(
                PageItem::Text { xml: piece.to_vec(), has_text: false },
                cutter,
                &mut |items| self.seal(items),
            )?;
        }
        let items = self.prune(family.into_pieces(), 0)?;
        self.add(
            PageBody::of_siblings(items),
            Proxy { names: Some(Vec::new()), ..Proxy::default() },
        )
    }

    fn add(&mut self, body: PageBody, proxy: Proxy) -> Result<Proxy> {
        let [xml, notes] = &mut self.columns;
        xml.push(&body.xml);
        body.pack_notes(&mut notes.values);
        notes.end_value();
        (self.rows, self.next_page) = (self.rows + 1, self.next_page + 1);
        if xml.values.len() + notes.values.len() >= self.file_bytes || self.rows == MAX_FILE_ROWS {
            self.start_file()?;
        }
        Ok(Proxy { page: self.next_page - 1, totals: body.totals(), ..proxy })
    }

    fn start_file(&mut self) -> Result<()> {
        self.driver.check_wanted()?;
        if std::mem::take(&mut self.rows) == 0 {
            return Ok(());
        }
        let under_way = self.driver.scratch.budget().threads().min(MAX_FILES_UNDER_WAY);
        self.await_files(under_way - 1)?;
        // A file is in memory as rows, as Parquet pages and as bytes.
        self.memory.resize_here((2 * under_way + 2) * self.file_bytes)?;
        let ([xml, notes], name) =
            (self.columns.each_mut().map(BinaryColumn::finish), self.manifest.new_file("clusters"));
        let folder = self.staging.clone();
        let write = move || {
            let batch = RecordBatch::try_from_iter([
                ("xml", cast(&xml, &DataType::Utf8)?),
                ("notes", Arc::clone(&notes)),
            ])?;
            checked_parquet::write(&folder, name, &batch, checked_parquet::properties(1).build())
        };
        self.under_way
            .push_back(self.driver.scratch.run(&self.driver.metrics.compute, write).boxed());
        Ok(())
    }

    /// Waits until no more than `left` files are under way.
    fn await_files(&mut self, left: usize) -> Result<()> {
        while self.under_way.len() > left
            && let Some(file) = self.under_way.pop_front()
        {
            self.manifest.page_files.push(block_on(file)?);
        }
        Ok(())
    }

    /// Reads a page that `files` does not have yet.
    pub fn read(&mut self, page: u64, files: &mut StoreFiles) -> Result<PageBody> {
        if let Some(row) = page.checked_sub(self.next_page - self.rows) {
            let [xml, notes] = self.columns.each_ref().map(|column| column.value(row as usize));
            return Ok(PageBody::unpack(xml, notes));
        }
        self.await_files(0)?;
        files.catch_up(&self.manifest.page_files, Some(&self.staging));
        files.read(page)
    }

    /// Makes the root page of `items`, and writes the index. Gives the new manifest.
    pub fn finish(
        &mut self,
        items: Vec<PageItem>,
        files: &mut StoreFiles,
    ) -> Result<StoreManifest> {
        let items = self.prune(items, 0)?;
        let root = self.add(PageBody::of_siblings(items), Proxy::default())?;
        (self.manifest.root, self.manifest.totals) = (root.page, root.totals);
        self.start_file()?;
        self.await_files(0)?;
        self.memory.resize_here(0)?;
        std::mem::replace(&mut self.entries, IndexRun::new(self.driver)).write(
            &mut self.manifest,
            &self.staging,
            files,
        )?;
        Ok(self.manifest.clone())
    }
}

impl Drop for PageWriter<'_> {
    /// No file may appear after the staging folder has been cleared away.
    fn drop(&mut self) {
        self.under_way.drain(..).for_each(|file| drop(block_on(file)));
    }
}
