//! The file that says what an archive holds.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use chrono::{DateTime, SecondsFormat, Utc};
use datafusion_common::Result;
use serde::{Deserialize, Serialize};
use slicesort_compare::tree::Tree;
use slicesort_engine::Failure;
use slicesort_engine::manifest::Manifest as _;
use slicesort_operators::ShredOptions;
use slicesort_operators::folder::Fingerprint;
use slicesort_rules::{COLLATION, Rules};

/// The name of the manifest in an archive's folder. Replacing that file is what adds a version.
pub const MANIFEST_NAME: &str = "_archive.json";

/// An archive as it was when it was opened. Its nodes are not removed while it is held.
#[derive(Debug, Clone)]
pub struct Archive {
    folder: PathBuf,
    manifest: Arc<ArchiveManifest>,
    _lock: Option<Arc<File>>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct ArchiveManifest {
    format: String,
    version: u64,
    rules: Vec<String>,
    depth: Option<usize>,
    versions: Vec<VersionEntry>,
    files: Vec<Fingerprint>,
    crc32: u32,
}

/// What the manifest says of one version.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct VersionEntry {
    /// When the version was added, in UTC.
    pub time: String,
    /// The input's name.
    pub source: String,
    /// How many nodes it has that the version before did not have.
    pub added_nodes: u64,
    /// How many nodes of the version before it lacks.
    pub removed_nodes: u64,
    pub(super) doctype: Option<String>,
    /// The collation that gave its order, if a rule has `collate`.
    collation: Option<String>,
}

impl VersionEntry {
    pub(super) fn new(document: &Tree, rules: &Rules) -> Result<Self> {
        let doctype =
            document.doctype()?.map(|doctype| without_subset(&String::from_utf8_lossy(&doctype)));
        Ok(Self {
            time: DateTime::<Utc>::from(SystemTime::now())
                .to_rfc3339_opts(SecondsFormat::Secs, true),
            source: document.name.to_string(),
            added_nodes: 0,
            removed_nodes: 0,
            doctype,
            collation: rules.collates().then(|| COLLATION.to_owned()),
        })
    }
}

/// A DOCTYPE without its internal subset. The nodes hold all that the subset supplied.
fn without_subset(doctype: &str) -> String {
    let mut quote = None;
    let end = doctype.find(|c| {
        match quote {
            None if matches!(c, '"' | '\'') => quote = Some(c),
            Some(open) if open == c => quote = None,
            _ => {}
        }
        quote.is_none() && matches!(c, '[' | '>')
    });
    format!("{}>", doctype[..end.unwrap_or(doctype.len())].trim_end())
}

impl slicesort_engine::manifest::Manifest for ArchiveManifest {
    const FILE_NAME: &str = MANIFEST_NAME;
    const FORMAT: &str = "slicesort-archive";
    const VERSION: u64 = 1;
    const KIND: &str = "an archive, as `slicesort archive add` writes them";

    fn crc32(&mut self) -> &mut u32 {
        &mut self.crc32
    }

    fn data_folder(&self) -> Option<String> {
        (!self.versions.is_empty()).then(|| format!("nodes-{:06}", self.versions.len()))
    }
}

impl Archive {
    /// An archive without versions, which is not on the disk yet.
    pub fn empty(folder: &Path) -> Self {
        let manifest = ArchiveManifest {
            format: ArchiveManifest::FORMAT.to_owned(),
            version: ArchiveManifest::VERSION,
            ..ArchiveManifest::default()
        };
        Self { folder: folder.to_owned(), manifest: manifest.into(), _lock: None }
    }

    /// Reads the manifest, and refuses a format that this version does not know.
    pub fn open(folder: &Path) -> Result<Self, Failure> {
        let (manifest, _lock) = ArchiveManifest::open(folder)?;
        Ok(Self { folder: folder.to_owned(), manifest: manifest.into(), _lock })
    }

    /// The versions, of which the first has the number 1.
    pub fn versions(&self) -> &[VersionEntry] {
        &self.manifest.versions
    }

    /// The rules that every version is read by.
    pub fn rules(&self) -> &[String] {
        &self.manifest.rules
    }

    /// The deepest level that the archive's rules reach, if it is limited.
    pub fn depth(&self) -> Option<usize> {
        self.manifest.depth
    }

    /// The folder of the table's files. Each version has one of its own, so none is ever changed.
    pub fn nodes_folder(&self) -> PathBuf {
        self.folder.join(self.manifest.data_folder().unwrap_or_default())
    }

    /// The content of [`MANIFEST_NAME`].
    pub fn manifest(&self) -> String {
        self.manifest.to_json()
    }

    pub(super) fn name(&self) -> Arc<str> {
        self.folder.display().to_string().into()
    }

    /// The number of the latest version, or 0 if there is none.
    pub(super) fn latest(&self) -> u32 {
        self.versions().len() as u32
    }

    pub(super) fn files(&self) -> &[Fingerprint] {
        &self.manifest.files
    }

    /// The archive with one more `version`, which was read by these options and is in these `files`.
    pub(super) fn successor(
        &self,
        read_by: &ShredOptions,
        version: VersionEntry,
        files: Vec<Fingerprint>,
    ) -> Self {
        let manifest = ArchiveManifest {
            rules: read_by.rules().texts().map(str::to_owned).collect(),
            depth: Some(read_by.depth()).filter(|depth| *depth < usize::MAX),
            versions: self.versions().iter().cloned().chain([version]).collect(),
            files,
            ..(*Self::empty(&self.folder).manifest).clone()
        };
        Self { manifest: manifest.into(), ..Self::empty(&self.folder) }
    }
}

/// Whether `name` is that of some version's [`Archive::nodes_folder`].
pub fn is_nodes_folder(name: &str) -> bool {
    let digits = name.strip_prefix("nodes-").unwrap_or_default();
    digits.len() >= 6 && digits.bytes().all(|byte| byte.is_ascii_digit())
}
