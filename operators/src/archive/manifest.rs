//! The file that says what an archive holds.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use chrono::{DateTime, SecondsFormat, Utc};
use datafusion_common::Result;
use serde::{Deserialize, Serialize};

use crate::error::check_format;
use crate::folder::Fingerprint;
use crate::rules::COLLATION;
use crate::tree::Tree;
use crate::{Failure, Rules, ShredOptions};

/// Replacing this file is what adds a version.
pub const MANIFEST_NAME: &str = "_archive.json";
const FORMAT: &str = "slicesort-archive";
const VERSION: u64 = 1;

/// An archive as it was when it was opened. Its nodes are not removed while it is held.
#[derive(Debug, Clone)]
pub struct Archive {
    folder: PathBuf,
    manifest: Arc<Manifest>,
    _lock: Option<Arc<File>>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct Manifest {
    format: String,
    version: u64,
    rules: Vec<String>,
    depth: Option<usize>,
    versions: Vec<Version>,
    files: Vec<Fingerprint>,
    /// Of this manifest as compact JSON, with a 0 here.
    crc32: u32,
}

/// What is known of one version.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Version {
    /// When it was added, in UTC.
    pub time: String,
    /// The input's name.
    pub source: String,
    /// The nodes that the version before did not have.
    pub added_nodes: u64,
    /// Those that only the version before had.
    pub removed_nodes: u64,
    pub(super) doctype: Option<String>,
    /// What its order rests on, if a rule has `collate`.
    collation: Option<String>,
}

impl Version {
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

/// The nodes hold all that the internal subset supplied.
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

impl Manifest {
    fn checksum(&self) -> u32 {
        let json = serde_json::to_vec(&Self { crc32: 0, ..self.clone() });
        crc32fast::hash(&json.expect("a manifest is plain data"))
    }

    fn read(folder: &Path) -> Result<Self, Failure> {
        let path = folder.join(MANIFEST_NAME);
        let text = fs::read(&path).map_err(|error| match error.kind() {
            ErrorKind::NotFound | ErrorKind::NotADirectory if folder.exists() => Failure::Stored(format!(
                "{} is not an archive, as `slicesort archive add` writes them: it has no {MANIFEST_NAME}",
                folder.display()
            )),
            _ => Failure::io(format!("cannot read {}", folder.display()), error),
        })?;
        check_format(&text, FORMAT, VERSION)
            .map_err(|message| Failure::Stored(format!("{}: {message}", path.display())))?;
        let manifest: Self = serde_json::from_slice(&text)
            .map_err(|error| Failure::damaged(&path, &error.to_string()))?;
        match manifest.crc32 == manifest.checksum() {
            true => Ok(manifest),
            false => Err(Failure::damaged(&path, "its checksum is not the one that it holds")),
        }
    }
}

impl Archive {
    /// An archive without versions, which is not on the disk yet.
    pub fn empty(folder: &Path) -> Self {
        let manifest =
            Manifest { format: FORMAT.to_owned(), version: VERSION, ..Manifest::default() };
        Self { folder: folder.to_owned(), manifest: manifest.into(), _lock: None }
    }

    /// Reads the manifest, and refuses a format that this version does not know.
    pub fn open(folder: &Path) -> Result<Self, Failure> {
        let mut known_versions = 0;
        loop {
            let archive = Self { manifest: Manifest::read(folder)?.into(), ..Self::empty(folder) };
            let (nodes, versions) = (archive.nodes_folder(), archive.versions().len());
            if versions == 0 {
                return Ok(archive);
            }
            // Without locks, a writer may remove the nodes too soon, which is an error and no misreading.
            let lock = File::open(&nodes).inspect(|lock| drop(lock.lock_shared()));
            match lock.and_then(|lock| fs::metadata(&nodes).map(|_| lock)) {
                Ok(lock) => return Ok(Self { _lock: Some(lock.into()), ..archive }),
                // A writer has just replaced them.
                Err(_) if std::mem::replace(&mut known_versions, versions) < versions => {}
                Err(error) if error.kind() == ErrorKind::NotFound => {
                    return Err(Failure::damaged(&nodes, "it is missing"));
                }
                Err(error) => {
                    return Err(Failure::io(format!("cannot read {}", nodes.display()), error));
                }
            }
        }
    }

    /// The versions, of which the first has the number 1.
    pub fn versions(&self) -> &[Version] {
        &self.manifest.versions
    }

    /// The rules that every version is read by.
    pub fn rules(&self) -> &[String] {
        &self.manifest.rules
    }

    /// How many levels those reach.
    pub fn depth(&self) -> Option<usize> {
        self.manifest.depth
    }

    /// Where the table is. Each version has a folder of its own, so none is ever changed.
    pub fn nodes_folder(&self) -> PathBuf {
        self.folder.join(format!("nodes-{:06}", self.versions().len()))
    }

    /// The content of [`MANIFEST_NAME`].
    pub fn manifest(&self) -> String {
        let manifest = Manifest { crc32: self.manifest.checksum(), ..(*self.manifest).clone() };
        serde_json::to_string_pretty(&manifest).expect("a manifest is plain data") + "\n"
    }

    pub(super) fn name(&self) -> Arc<str> {
        self.folder.display().to_string().into()
    }

    pub(super) fn latest(&self) -> u32 {
        self.versions().len() as u32
    }

    pub(super) fn files(&self) -> &[Fingerprint] {
        &self.manifest.files
    }

    pub(super) fn successor(
        &self,
        read_by: &ShredOptions,
        version: Version,
        files: Vec<Fingerprint>,
    ) -> Self {
        let manifest = Manifest {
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
