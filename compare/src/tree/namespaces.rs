//! The text of every namespace that a job has met. Nodes hold only its hash, the [`Uri`].
//!
//! Memory: all of them, packed closely, up to half of the job's.

use hashbrown::HashTable;
use siphasher::sip128::SipHasher13;
use slicesort_common::packing::{Packed, push_bytes};
use slicesort_common::{human_size, quoted};
use slicesort_engine::spill::Reservation;

use super::{TokenError, Uri};

/// The most that a namespace takes besides its text: its length, and its share of the table.
const ENTRY_BYTES: usize = 12;
/// Memory is reserved in steps of this size, once there are so many.
const STEP_BYTES: usize = 64 << 10;

/// Beyond so many prefixes, or one of so many bytes, it is assumed that some have rivals.
const MAX_PREFIXES: usize = 64;

/// A table from the hash of each namespace to its URI.
pub(super) struct Namespaces {
    /// The URIs, each after its length.
    texts: Vec<u8>,
    /// Where each URI starts in `texts`.
    offsets: HashTable<u32>,
    /// Each prefix with its namespace, for as long as they are few and pair one to one.
    prefixes: Option<Vec<(Box<[u8]>, Uri)>>,
    bytes: usize,
    max_bytes: usize,
    memory: Reservation,
}

impl Uri {
    /// The hash of the URI `text`. Attributes sort by it, so it is the same in every run.
    pub(super) fn of(text: &[u8]) -> Self {
        if text.is_empty() { Self::NONE } else { Self(SipHasher13::new().hash(text).h1 | 1) }
    }

    /// A hash for the table, since the lowest bit of a `Uri` is always set.
    fn table_hash(self) -> u64 {
        self.0 ^ self.0 >> 1
    }
}

impl Namespaces {
    pub fn new(memory: Reservation, job_bytes: usize) -> Self {
        let max_bytes = (job_bytes / 2).min(u32::MAX as usize);
        let (texts, offsets, prefixes) = (Vec::new(), HashTable::new(), Some(Vec::new()));
        Self { texts, offsets, prefixes, bytes: 0, max_bytes, memory }
    }

    /// Whether `text`, whose hash is `uri`, has been added.
    #[inline]
    pub fn has(&self, uri: Uri, text: &[u8]) -> bool {
        self.offsets
            .find(uri.table_hash(), |offset| text_at(&self.texts, *offset) == text)
            .is_some()
    }

    /// Whether some namespace has had two prefixes or some prefix two namespaces, or may have.
    pub fn has_rival_prefixes(&self) -> bool {
        self.prefixes.is_none()
    }

    /// Whether [`Self::add_prefix`] would change nothing.
    pub fn knows_prefix(&self, prefix: &[u8], uri: Uri) -> bool {
        let is_it = |known: &(Box<[u8]>, Uri)| known.1 == uri && *known.0 == *prefix;
        self.prefixes.as_ref().is_none_or(|prefixes| prefixes.iter().any(is_it))
    }

    /// Notes that a document declares `prefix` for `uri`.
    pub fn add_prefix(&mut self, prefix: &[u8], uri: Uri) {
        let is_rival = |known: &(Box<[u8]>, Uri)| (known.1 == uri) != (*known.0 == *prefix);
        self.prefixes.take_if(|all| {
            all.len() == MAX_PREFIXES || prefix.len() > MAX_PREFIXES || all.iter().any(is_rival)
        });
        self.prefixes.iter_mut().for_each(|all| all.push((prefix.into(), uri)));
    }

    #[inline]
    pub fn text_of(&self, uri: Uri) -> Option<&[u8]> {
        let is_its = |offset: &u32| Uri::of(text_at(&self.texts, *offset)) == uri;
        self.offsets.find(uri.table_hash(), is_its).map(|offset| text_at(&self.texts, *offset))
    }

    /// Remembers `text`, whose hash is `uri`.
    pub fn add(&mut self, uri: Uri, text: &[u8]) -> Result<(), TokenError> {
        match self.text_of(uri) {
            Some(known) if known == text => return Ok(()),
            Some(known) => {
                let (first, second) = (quoted(known), quoted(text));
                return Err(TokenError::Message(format!(
                    "the namespaces {first} and {second} have the same digest"
                )));
            }
            None => {}
        }
        let bytes = self.bytes + text.len() + ENTRY_BYTES;
        if bytes > self.max_bytes {
            return Err(TokenError::Message(format!(
                "there are too many distinct namespaces: the first {} take {}, which is half of the memory and their limit; raise --memory",
                self.offsets.len(),
                human_size(self.max_bytes as u64)
            )));
        }
        if bytes > self.memory.bytes() {
            self.memory.hold_until_job_ends(bytes + bytes.min(STEP_BYTES))?;
        }
        let offset = self.texts.len() as u32;
        push_bytes(text, &mut self.texts);
        let hash_of = |offset: &u32| Uri::of(text_at(&self.texts, *offset)).table_hash();
        self.offsets.insert_unique(uri.table_hash(), offset, hash_of);
        self.bytes = bytes;
        Ok(())
    }
}

#[inline]
fn text_at(texts: &[u8], offset: u32) -> &[u8] {
    Packed(&texts[offset as usize..]).bytes()
}
