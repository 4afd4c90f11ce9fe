//! The JSON file that says what an archive or a store holds. Replacing it is what changes them.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Failure, check_format};

/// A JSON file that lists a folder's data, and carries a version and its own checksum.
pub trait Manifest: Clone + Serialize + DeserializeOwned {
    /// The manifest's name in its folder.
    const FILE_NAME: &str;
    /// The value of the file's `format` field.
    const FORMAT: &str;
    /// The value of the file's `version` field that this program writes and reads.
    const VERSION: u64;
    /// What messages call a folder with this manifest, such as "an archive".
    const KIND: &str;

    /// The field with the CRC-32 of the manifest as compact JSON, taken while the field is 0.
    fn crc32(&mut self) -> &mut u32;

    /// The name of the folder that has the data, if there is any.
    fn data_folder(&self) -> Option<String>;

    /// The file's text, with its checksum filled in.
    fn to_json(&self) -> String {
        serde_json::to_string_pretty(&sealed(self)).expect("a manifest is plain data") + "\n"
    }

    /// Reads the manifest in `folder`. It comes with a lock on the data folder, if there is one,
    /// which keeps writers from removing that.
    fn open(folder: &Path) -> Result<(Self, Option<Arc<File>>), Failure> {
        let mut known = PathBuf::new();
        loop {
            let manifest = read::<Self>(folder)?;
            let Some(data) = manifest.data_folder().map(|name| folder.join(name)) else {
                return Ok((manifest, None));
            };
            // Without locks, a writer may remove the data too soon, which is an error and no misreading.
            let lock = File::open(&data).inspect(|lock| drop(lock.lock_shared()));
            match lock.and_then(|lock| fs::metadata(&data).map(|_| lock)) {
                Ok(lock) => return Ok((manifest, Some(lock.into()))),
                // A writer has just replaced it.
                Err(_) if known != data => known = data,
                Err(error) => return Err(Failure::unreadable(&data, error)),
            }
        }
    }
}

/// A copy of `manifest` whose checksum is right.
fn sealed<M: Manifest>(manifest: &M) -> M {
    let mut sealed = manifest.clone();
    *sealed.crc32() = 0;
    let json = serde_json::to_vec(&sealed).expect("a manifest is plain data");
    *sealed.crc32() = crc32fast::hash(&json);
    sealed
}

fn read<M: Manifest>(folder: &Path) -> Result<M, Failure> {
    let path = folder.join(M::FILE_NAME);
    let text = fs::read(&path).map_err(|error| match error.kind() {
        ErrorKind::NotFound | ErrorKind::NotADirectory if folder.exists() => Failure::Stored(
            format!("{} is not {}: it has no {}", folder.display(), M::KIND, M::FILE_NAME),
        ),
        _ => Failure::io(format!("cannot read {}", folder.display()), error),
    })?;
    check_format(&text, M::FORMAT, M::VERSION)
        .map_err(|message| Failure::Stored(format!("{}: {message}", path.display())))?;
    let mut manifest: M = serde_json::from_slice(&text)
        .map_err(|error| Failure::damaged(&path, &error.to_string()))?;
    match *sealed(&manifest).crc32() == *manifest.crc32() {
        true => Ok(manifest),
        false => Err(Failure::damaged(&path, "its checksum is not the one that it holds")),
    }
}
