//! Pages as the rows of Parquet files. Each row is a Parquet page too, so it is decoded alone.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};

use arrow::array::AsArray;
use datafusion_common::Result;
use slicesort_engine::Failure;

use super::Store;
use super::checked_parquet::{CheckedParquet, ListedFile};
use super::page::PageBody;

const OPEN_FILES: usize = 16;

/// Reads the files of a store.
pub(super) struct StoreFiles {
    folder: PathBuf,
    page_files: Vec<PageFile>,
    /// The files that were read last, by their names, the latest first.
    open: VecDeque<(String, CheckedParquet)>,
    pub pages_read: u64,
}

#[derive(Clone)]
struct PageFile {
    first_page: u64,
    listed: ListedFile,
    /// The folder of a file that is not committed yet.
    staging: Option<PathBuf>,
}

impl PageFile {
    fn end_page(&self) -> u64 {
        self.first_page + self.listed.rows
    }
}

impl StoreFiles {
    pub fn new(store: &Store) -> Self {
        let mut files = Self {
            folder: store.data_folder(),
            page_files: Vec::new(),
            open: VecDeque::new(),
            pages_read: 0,
        };
        files.catch_up(&store.manifest.page_files, None);
        files
    }

    /// Learns of those of `all` files of pages that are new. They are in `staging`, if that is given.
    pub fn catch_up(&mut self, all: &[ListedFile], staging: Option<&Path>) {
        for listed in all[self.page_files.len()..].iter().cloned() {
            let (first_page, staging) = (self.pages(), staging.map(Path::to_owned));
            self.page_files.push(PageFile { first_page, listed, staging });
        }
    }

    /// How many pages the files have.
    pub fn pages(&self) -> u64 {
        self.page_files.last().map_or(0, PageFile::end_page)
    }

    /// Opens `file`, which is in the store's folder unless it is still in `staging`.
    pub fn parquet(
        &mut self,
        file: &ListedFile,
        staging: Option<&Path>,
    ) -> Result<&CheckedParquet> {
        let known = self.open.iter().position(|(name, _)| *name == file.name);
        let parquet = match known.and_then(|at| self.open.remove(at)) {
            Some(known) => known,
            None => {
                (file.name.clone(), CheckedParquet::open(staging.unwrap_or(&self.folder), file)?)
            }
        };
        self.open.truncate(OPEN_FILES - 1);
        self.open.push_front(parquet);
        Ok(&self.open[0].1)
    }

    pub fn read(&mut self, page: u64) -> Result<PageBody> {
        let at = self.page_files.partition_point(|file| file.end_page() <= page);
        let missing = || Failure::damaged(&self.folder, &format!("it has no cluster {page}"));
        let PageFile { first_page, listed, staging } =
            self.page_files.get(at).cloned().ok_or_else(missing)?;
        let row = (page - first_page) as usize;
        let batch = self.parquet(&listed, staging.as_deref())?.read(row..row + 1)?;
        self.pages_read += 1;
        let (xml, notes) = (batch.column(0).as_string::<i32>(), batch.column(1).as_binary::<i32>());
        Ok(PageBody::unpack(xml.value(0).as_bytes(), notes.value(0)))
    }
}
