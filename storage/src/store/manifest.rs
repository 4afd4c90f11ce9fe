//! The file that says what a store holds.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion_common::Result;
use serde::{Deserialize, Serialize};
use slicesort_engine::Failure;
use slicesort_engine::manifest::Manifest as _;
use slicesort_operators::ShredOptions;
use slicesort_rules::Rules;
use slicesort_xml::{Encoding, ExternalDtd};

use super::checked_parquet::ListedFile;
use super::cut::PageCutter;
use super::page::Totals;

/// Replacing this file is what commits an update.
pub const MANIFEST_NAME: &str = "_store.json";
const DATA_PREFIX: &str = "data-";

/// A store as it was when it was opened. Its files are not removed while it is held.
#[derive(Debug, Clone)]
pub struct Store {
    folder: PathBuf,
    pub(super) manifest: Arc<StoreManifest>,
    pub(super) given_dtd: Option<ExternalDtd>,
    _lock: Option<Arc<File>>,
}

/// How large the pages of a store are, and how it gives out order labels.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct PageLayout {
    /// The most that a page weighs, unless one tag is longer.
    #[serde(rename = "cluster_bytes")]
    pub page_bytes: usize,
    /// About how many inserted neighbours share an order label.
    pub shared_tags: u64,
}

/// The content of [`MANIFEST_NAME`].
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct StoreManifest {
    format: String,
    version: u64,
    pub rules: Vec<String>,
    pub depth: Option<usize>,
    pub max_depth: usize,
    pub max_expansion: u64,
    /// What the hashes of keys in the index rest on. See [`key_form`](super::hashes::key_form).
    pub key_form: String,
    /// Some attribute in the index has a value that only an unread DTD could tell.
    pub has_unknown_values: bool,
    pub encoding: Encoding,
    pub layout: PageLayout,
    /// The pages of the declaration and the DOCTYPE.
    pub prolog: Vec<u64>,
    pub dtd: Option<StoredDtd>,
    /// The page that has the root element, or its proxy.
    pub root: u64,
    pub totals: Totals,
    /// How many elements are nested at the most.
    pub height: usize,
    pub next_id: u64,
    pub history: History,
    /// Counts the compactions, each of which has a folder of its own.
    pub generation: u64,
    /// Pages are numbered through all of these files, from 0.
    #[serde(rename = "cluster_files")]
    pub page_files: Vec<ListedFile>,
    /// The runs of the index, the oldest first. Each is in order of hash.
    pub index_runs: Vec<Vec<IndexFile>>,
    /// How many files the folder has, with those that are no longer in use.
    pub files: u64,
    crc32: u32,
}

/// The external DTD that the document was loaded with.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct StoredDtd {
    pub name: String,
    /// The page at which its text starts.
    #[serde(rename = "cluster")]
    pub page: u64,
    /// How many pages its text takes.
    #[serde(rename = "clusters")]
    pub pages: u64,
    /// The byte of its text at which the declarations start.
    pub start: usize,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct IndexFile {
    pub file: ListedFile,
    /// The first and the last hash in the file.
    #[serde(rename = "marks")]
    pub hashes: [u64; 2],
}

/// Counts since the load. [`Info`] has fields of the same names.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct History {
    pub updates: u64,
    pub inserts: u64,
    pub relabellings: u64,
    pub relabelled: u64,
}

/// What a store tells of itself.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Info {
    /// The version of the store's format.
    pub format_version: u64,
    /// The rules that tell which sibling is which.
    pub rules: Vec<String>,
    /// How many elements the document has.
    pub elements: u64,
    /// The document's length in UTF-8.
    pub document_bytes: u64,
    /// The length of the files that are in use.
    pub file_bytes: u64,
    /// The clusters that the document is in.
    pub clusters: u64,
    /// The most bytes that a cluster weighs, unless a tag is longer.
    pub cluster_bytes: u64,
    /// The clusters' mean weight, as a share of `cluster_bytes`.
    pub fill: f64,
    /// The clusters that updates have replaced, whose space a compaction reclaims.
    pub unused_clusters: u64,
    /// About how many inserted neighbours share an order tag.
    pub shared_tags: u64,
    /// The batches since the load.
    pub updates: u64,
    /// The elements that batches have inserted, each with all in it.
    pub inserts: u64,
    /// How often no order tag was free for an insert.
    pub relabellings: u64,
    /// The elements that relabellings have given another order tag, counting each time.
    pub relabelled: u64,
}

impl Info {
    /// The whole numbers, each with the name of its field.
    #[doc(hidden)]
    pub fn counts(&self) -> [(&'static str, u64); 12] {
        [
            ("format_version", self.format_version),
            ("elements", self.elements),
            ("document_bytes", self.document_bytes),
            ("file_bytes", self.file_bytes),
            ("clusters", self.clusters),
            ("cluster_bytes", self.cluster_bytes),
            ("unused_clusters", self.unused_clusters),
            ("shared_tags", self.shared_tags),
            ("updates", self.updates),
            ("inserts", self.inserts),
            ("relabellings", self.relabellings),
            ("relabelled", self.relabelled),
        ]
    }
}

impl Default for PageLayout {
    fn default() -> Self {
        Self { page_bytes: 32 << 10, shared_tags: 1 }
    }
}

impl PageLayout {
    /// The limits of [`Self::page_bytes`]. Below the first, too few proxies would fit a page.
    pub const PAGE_BYTES: std::ops::RangeInclusive<usize> = 512..=1 << 20;

    pub(super) fn cutter(self, is_even: bool) -> PageCutter {
        PageCutter { limit: self.page_bytes, memory_factor: PageCutter::MEMORY_FACTOR, is_even }
    }
}

impl slicesort_engine::manifest::Manifest for StoreManifest {
    const FILE_NAME: &str = MANIFEST_NAME;
    const FORMAT: &str = "slicesort-store";
    const VERSION: u64 = 1;
    const KIND: &str = "a store, as `slicesort store load` writes them";

    fn crc32(&mut self) -> &mut u32 {
        &mut self.crc32
    }

    fn data_folder(&self) -> Option<String> {
        Some(format!("{DATA_PREFIX}{:06}", self.generation))
    }
}

impl StoreManifest {
    /// The most levels that a batch, or an entity's elements, can bring. A job's stack is set aside
    /// before it reads those, so a store without a limit on depth has one here.
    pub fn deepest(&self) -> usize {
        self.max_depth.min(1 << 14).max(self.height)
    }

    /// The manifest of a store without any file.
    pub fn new(options: &ShredOptions, layout: PageLayout) -> Self {
        Self {
            format: Self::FORMAT.to_owned(),
            version: Self::VERSION,
            rules: options.rules().texts().map(str::to_owned).collect(),
            depth: Some(options.depth()).filter(|depth| *depth < usize::MAX),
            max_depth: options.max_depth(),
            max_expansion: options.max_expansion(),
            key_form: super::hashes::key_form(options.rules()),
            has_unknown_values: false,
            encoding: Encoding::UTF_8,
            layout,
            prolog: Vec::new(),
            dtd: None,
            root: 0,
            totals: Totals::default(),
            height: 0,
            next_id: 1,
            history: History::default(),
            generation: 1,
            page_files: Vec::new(),
            index_runs: Vec::new(),
            files: 0,
            crc32: 0,
        }
    }

    pub fn pages(&self) -> u64 {
        self.page_files.iter().map(|file| file.rows).sum()
    }

    /// The name for the next file.
    pub fn new_file(&mut self, kind: &str) -> String {
        self.files += 1;
        format!("{kind}-{:06}.parquet", self.files)
    }
}

impl Store {
    /// Reads the manifest, and refuses a format that this version does not know.
    pub fn open(folder: &Path) -> Result<Self, Failure> {
        let (manifest, _lock) = StoreManifest::open(folder)?;
        Ok(Self { folder: folder.to_owned(), manifest: manifest.into(), given_dtd: None, _lock })
    }

    pub(super) fn new(folder: &Path, manifest: StoreManifest) -> Self {
        Self { folder: folder.to_owned(), manifest: manifest.into(), given_dtd: None, _lock: None }
    }

    pub(super) fn with_manifest(&self, manifest: StoreManifest) -> Self {
        Self::new(&self.folder, manifest)
    }

    /// The folder that has the store's Parquet files.
    pub fn data_folder(&self) -> PathBuf {
        self.folder.join(self.manifest.data_folder().unwrap_or_default())
    }

    /// Whether a file in [`Self::data_folder`] is of an update that was never committed.
    pub fn is_left_over(&self, name: &str) -> bool {
        let number = name
            .strip_suffix(".parquet")
            .and_then(|name| name.strip_prefix("clusters-").or(name.strip_prefix("index-")));
        number
            .and_then(|digits| digits.parse::<u64>().ok())
            .is_some_and(|number| number > self.manifest.files)
    }

    /// The content of [`MANIFEST_NAME`].
    pub fn manifest(&self) -> String {
        self.manifest.to_json()
    }

    /// What the manifest tells. No other file is read.
    pub fn info(&self) -> Info {
        let StoreManifest { totals, layout, history, dtd, page_files, index_runs, .. } =
            &*self.manifest;
        let files = page_files.iter().chain(index_runs.iter().flatten().map(|one| &one.file));
        Info {
            format_version: self.manifest.version,
            rules: self.manifest.rules.clone(),
            elements: totals.elements,
            document_bytes: totals.bytes,
            file_bytes: files.map(|file| file.bytes).sum(),
            clusters: totals.pages,
            cluster_bytes: layout.page_bytes as u64,
            fill: totals.weight as f64 / (totals.pages as f64 * layout.page_bytes as f64),
            unused_clusters: self.manifest.pages()
                - totals.pages
                - dtd.as_ref().map_or(0, |dtd| dtd.pages),
            shared_tags: layout.shared_tags,
            updates: history.updates,
            inserts: history.inserts,
            relabellings: history.relabellings,
            relabelled: history.relabelled,
        }
    }

    pub(super) fn name(&self) -> String {
        self.folder.display().to_string()
    }

    pub(super) fn rules(&self) -> Result<Rules, Failure> {
        let rules = Rules::parse(&self.manifest.rules);
        rules
            .map_err(|error| Failure::damaged(&self.folder.join(MANIFEST_NAME), &error.to_string()))
    }

    /// Has the store read with `dtd`, if there is one, in place of the DTD that it was loaded with.
    pub fn with_dtd(self, dtd: Option<ExternalDtd>) -> Self {
        Self { given_dtd: dtd, ..self }
    }

    /// The options by which the stored text is read again.
    ///
    /// They are lenient. The text has been within the limit on expansion once, and an update that
    /// gives a key a bad value, through a DTD's default for one, must not lock the element in.
    pub(super) fn options(&self) -> Result<ShredOptions> {
        Ok(ShredOptions::new(self.rules()?.lenient())
            .with_depth(self.manifest.depth.unwrap_or(usize::MAX))
            .with_max_depth(self.manifest.max_depth)
            .with_max_expansion(u32::MAX.into())
            .with_dtd(self.dtd()?))
    }
}

/// Whether `name` is that of some generation's [`Store::data_folder`].
pub fn is_data_folder(name: &str) -> bool {
    let digits = name.strip_prefix(DATA_PREFIX).unwrap_or_default();
    digits.len() >= 6 && digits.bytes().all(|byte| byte.is_ascii_digit())
}
