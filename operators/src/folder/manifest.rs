//! The file that says what a slice folder holds.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek};
use std::path::Path;

use parquet::arrow::arrow_reader::ArrowReaderMetadata;
use serde::{Deserialize, Serialize};
use slicesort_engine::parquet_file::ParquetFile;
use slicesort_engine::{Failure, check_format};
use slicesort_rules::Rules;
use slicesort_xml::Encoding;

/// The manifest's file. Readers of Parquet folders pass over names that start with an underscore.
pub const FILE_NAME: &str = "_slices.json";
const FORMAT: &str = "slicesort-slices";
const VERSION: u64 = 1;

/// What a slice folder holds. The names of the fields are part of the stored format.
#[derive(Debug, Serialize, Deserialize)]
pub struct SliceManifest {
    format: String,
    version: u64,
    encoding: String,
    /// Whether the levels are in sorted order, and not as they were read.
    sorted: bool,
    rules: Vec<String>,
    /// The fingerprint of each level's file, from the root down.
    pub(super) levels: Vec<Fingerprint>,
}

/// The length and checksum of a file, which tell before it is parsed that it is the one that was
/// written.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fingerprint {
    bytes: u64,
    crc32: u32,
}

impl Fingerprint {
    /// Reads all of `file` for its fingerprint.
    pub fn of(mut file: &File) -> io::Result<Self> {
        let (mut checksum, mut bytes, mut buffer) =
            (crc32fast::Hasher::new(), 0, vec![0; 64 << 10]);
        file.rewind()?;
        while let read @ 1.. = file.read(&mut buffer)? {
            checksum.update(&buffer[..read]);
            bytes += read as u64;
        }
        Ok(Self { bytes, crc32: checksum.finalize() })
    }

    /// Opens the Parquet file at `path`, and refuses it unless it has this fingerprint. The check
    /// comes before any parsing, since the Parquet reader panics at some kinds of damage.
    pub fn open(&self, path: &Path) -> Result<(ParquetFile, ArrowReaderMetadata), Failure> {
        let opened = File::open(path).and_then(|file| Ok((Self::of(&file)?, file)));
        let (found, file) = opened
            .map_err(|error| Failure::io(format!("cannot read {}", path.display()), error))?;
        if found != *self {
            return Err(Failure::damaged(path, "its checksum is not the one in the manifest"));
        }
        let file = ParquetFile::new(path.display().to_string(), file, self.bytes);
        let metadata = ArrowReaderMetadata::load(&file, Default::default())
            .map_err(|error| file.read_error_or(Failure::damaged(path, &error.to_string())))?;
        Ok((file, metadata))
    }
}

impl SliceManifest {
    /// The manifest of a folder that is about to be written.
    pub fn new(encoding: Encoding, rules: &Rules, sorted: bool) -> Self {
        Self {
            format: FORMAT.to_owned(),
            version: VERSION,
            encoding: encoding.name().to_owned(),
            sorted,
            rules: rules.texts().map(str::to_owned).collect(),
            levels: Vec::new(),
        }
    }

    /// Reads the manifest of `folder`, and refuses a format that this version does not know.
    pub fn read(folder: &Path) -> Result<Self, Failure> {
        let path = folder.join(FILE_NAME);
        let text = std::fs::read(&path).map_err(|error| match error.kind() {
            ErrorKind::NotFound | ErrorKind::NotADirectory if folder.exists() => Failure::Stored(format!(
                "{} is not a slice folder, as `slicesort shred` writes them: it has no {FILE_NAME}",
                folder.display()
            )),
            _ => Failure::io(format!("cannot read {}", folder.display()), error),
        })?;
        let damaged =
            |reason: String| Failure::Stored(format!("{} is damaged: {reason}", path.display()));
        check_format(&text, FORMAT, VERSION)
            .map_err(|message| Failure::Stored(format!("{}: {message}", path.display())))?;
        let manifest: Self =
            serde_json::from_slice(&text).map_err(|error| damaged(error.to_string()))?;
        Encoding::from_name(&manifest.encoding).map_err(damaged)?;
        Ok(manifest)
    }

    /// The encoding that the document had, and gets back.
    pub fn encoding(&self) -> Encoding {
        Encoding::from_name(&self.encoding).expect("the name was checked on reading")
    }

    pub(super) fn write(&self, folder: &Path) -> io::Result<()> {
        let json = serde_json::to_string_pretty(self)? + "\n";
        slicesort_engine::write_file(&folder.join(FILE_NAME), json.as_bytes())
    }
}

pub(super) fn level_file_name(level: usize) -> String {
    format!("level-{level:04}.parquet")
}

/// Whether a folder whose files have these `names` is a slice folder with nothing else in it.
pub fn is_slice_folder(names: &[String]) -> bool {
    let is_level = |name: &str| {
        let level = name
            .strip_prefix("level-")
            .and_then(|rest| rest.strip_suffix(".parquet")?.parse().ok());
        level.is_some_and(|level| level_file_name(level) == name)
    };
    names.iter().any(|name| name == FILE_NAME)
        && names.iter().all(|name| name == FILE_NAME || is_level(name))
}
