//! What bounds the work and memory that a document can demand.

use crate::human_size;

/// How deep entity references may nest.
pub(crate) const MAX_ENTITY_DEPTH: usize = 20;

/// Expansion up to this many bytes is allowed whatever the input's size.
const FREE_EXPANSION_BYTES: u64 = 1 << 20;

/// The reader's limits. Each refusal names the option that lifts it.
#[derive(Debug, Clone, Copy)]
pub struct Limits {
    /// The most elements that may be open at once, the root included.
    pub max_depth: usize,
    /// The longest tag, text run, comment, CDATA section, instruction or DOCTYPE, in bytes of
    /// UTF-8.
    pub max_token_bytes: usize,
    /// Entities may expand to this many times the input read so far.
    pub max_expansion: u64,
    /// The most memory that a decompressor may keep, in bytes.
    pub max_window_bytes: usize,
}

impl Limits {
    /// The default of [`Self::max_depth`].
    pub const DEFAULT_DEPTH: usize = 1024;
    /// The default of [`Self::max_expansion`].
    pub const DEFAULT_EXPANSION: u64 = 10;

    /// The default limits for a job that has `memory_bytes`.
    pub fn for_memory(memory_bytes: usize) -> Self {
        Self {
            max_depth: Self::DEFAULT_DEPTH,
            // Tokens have 32-bit offsets, and so do the Arrow arrays that they end up in.
            max_token_bytes: (memory_bytes / 4).min(1 << 30),
            max_expansion: Self::DEFAULT_EXPANSION,
            max_window_bytes: memory_bytes / 2,
        }
    }

    /// How many bytes all the references up to `offset` may expand to.
    pub(crate) fn expansion_allowed_at(&self, offset: u64) -> u64 {
        offset.saturating_mul(self.max_expansion).max(FREE_EXPANSION_BYTES)
    }

    pub(crate) fn expansion_message(&self) -> String {
        format!(
            "entities expand to more than {} times the input read so far; if the document is \
             trusted, raise --max-expansion",
            self.max_expansion
        )
    }

    pub(crate) fn depth_message(&self) -> String {
        format!("elements are nested more than {} deep; raise --max-depth", self.max_depth)
    }

    /// The message that refuses something for its length, such as "this comment".
    pub fn too_long(&self, what: &str) -> String {
        format!(
            "{what} is longer than {}, the most that fits in a quarter of the memory; raise --memory",
            human_size(self.max_token_bytes as u64)
        )
    }

    /// The refusal of the token that starts `text`.
    pub(crate) fn token_message(&self, text: &[u8]) -> String {
        let (what, closer) = match text {
            [b'<', b'!', b'-', ..] => ("this comment", "`-->`"),
            [b'<', b'!', b'[', ..] => ("this CDATA section", "`]]>`"),
            [b'<', b'!', ..] => ("the DOCTYPE", "quote or `]>`"),
            [b'<', b'?', ..] => ("this processing instruction", "`?>`"),
            [b'<', ..] => ("this tag", "quote or `>`"),
            _ => return self.too_long("this text"),
        };
        format!("{}, or look for a missing {closer}", self.too_long(what))
    }
}
