//! The key phase: the sort keys of the elements that span a cut, which no task that shreds sees
//! whole.

use std::sync::Arc;

use datafusion_common::Result;
use serde::{Deserialize, Serialize};
use slicesort_engine::Failure;
use slicesort_engine::spill::Scratch;
use slicesort_rules::Key;
use slicesort_xml::{Chunk, Kind};

use super::ranges::FileRange;
use super::{DistributedStep, SharedFiles, Worker};
use crate::ShredOptions;
use crate::keys::{KeyError, KeyReader, Scopes};
use crate::shred::{RuleMatches, for_each_chunk_while};

/// The phase in which each task reads one element of the spine, for as long as its key may depend
/// on more of it.
#[derive(Serialize, Deserialize)]
pub(crate) struct KeyStep {
    pub options: ShredOptions,
}

/// The sort key of an element of the spine, and what the rules matched while it was read.
#[derive(Serialize, Deserialize)]
pub(crate) struct KeyReport {
    pub key: Vec<u8>,
    pub matches: RuleMatches,
}
impl DistributedStep for KeyStep {
    const NAME: &'static str = "key";
    type Task = FileRange;
    type Report = KeyReport;

    async fn run(self, range: FileRange, worker: &mut Worker<'_>) -> Result<KeyReport> {
        let read = move |files: &SharedFiles, scratch: &Arc<Scratch>| {
            let (rules, limits) = (self.options.rules(), self.options.limits(scratch.budget()));
            let mut spine_key = SpineKeyReader {
                reader: KeyReader::new(
                    self.options.key_options(limits.max_token_bytes),
                    Scopes::new(rules),
                ),
                needs_size: rules.keys.iter().any(Key::depends_on_spelling),
                start: 0,
                depth: 0,
            };
            let mut key = Vec::new();
            for_each_chunk_while(range.document(files), &self.options, scratch, |chunk| {
                let mut token = 0;
                while token < chunk.tape().len() {
                    let offset = chunk.offset() + chunk.tape().range(token).start as u64;
                    let is_done = spine_key.take(chunk, &mut token, &mut key);
                    if is_done
                        .map_err(|error| Failure::from(error.locate(chunk, offset, &limits)))?
                    {
                        return Ok(false);
                    }
                }
                Ok(true)
            })?;
            Ok(KeyReport { key, matches: RuleMatches::of(&spine_key.reader) })
        };
        worker.run_blocking(read).await
    }
}

/// Reads the key of the element that a [`FileRange`] starts with.
struct SpineKeyReader {
    reader: KeyReader,
    /// Whether a key needs the element's length, and so its end.
    needs_size: bool,
    /// Where the element's start tag is in its file, in bytes.
    start: u64,
    /// How many elements are open, counting from the one whose key is wanted.
    depth: usize,
}

impl SpineKeyReader {
    /// Takes the token `next` or its whole subtree, and moves `next` past it. Returns whether `key`
    /// has been filled in.
    fn take(
        &mut self,
        chunk: &Chunk,
        next: &mut usize,
        key: &mut Vec<u8>,
    ) -> Result<bool, KeyError> {
        let (tape, token) = (chunk.tape(), std::mem::replace(next, *next + 1));
        let bytes = tape.range(token);
        let (start, end) = (chunk.offset() + bytes.start as u64, chunk.offset() + bytes.end as u64);
        match (tape.kind(token), tape.closer(token)) {
            (Kind::Start, _) if chunk.is_context() => {
                self.reader.open_keyless(&chunk.tag(token), start)?
            }
            _ if chunk.is_context() => {}
            (Kind::Start, _) if self.depth == 0 => {
                self.reader.open(&chunk.tag(token), start)?;
                (self.start, self.depth) = (start, 1);
            }
            (Kind::Start | Kind::Empty, Some(closer)) => {
                self.reader.observe(chunk, token..closer + 1)?;
                *next = closer + 1;
            }
            (Kind::Start, None) => {
                self.reader.open_keyless(&chunk.tag(token), start)?;
                self.depth += 1;
            }
            (Kind::End, _) => {
                self.depth -= 1;
                if self.depth == 0 {
                    return self.close(end, key);
                }
                self.reader.close(0)?;
            }
            (Kind::Space | Kind::Text | Kind::CData, _) => self.reader.text(chunk, token)?,
            _ => {}
        }
        if self.depth == 1 && !self.needs_size && !self.reader.wants_content() {
            return self.close(end, key);
        }
        Ok(false)
    }

    fn close(&mut self, end: u64, key: &mut Vec<u8>) -> Result<bool, KeyError> {
        let closed = self.reader.close(end - self.start)?;
        self.reader.keys.take_key(closed.key, key);
        Ok(true)
    }
}
