//! Shredding: from XML to the rows of its [slices](crate::slice).
//!
//! ```text
//! read -> tokenize -> link -> collapse -> skeleton
//! serial  parallel    serial  parallel    serial
//! ```
//!
//! As in NeXSort (Silberstein and Yang, ICDE 2004), a small subtree is **collapsed**: sorted on the
//! spot, while it is in the cache, to enter its slice as one row. What is left is the **skeleton**:
//! the large elements, and those that happen to span two chunks. Both stages use the same key
//! reader, [`Gap`](slicesort_xml::Gap) and [`Siblings`], so where the line between them falls
//! changes no byte.
//!
//! For example, if `<a>` is small and `<r>` is large, then `<r><a><c/><b/></a></r>` gives two rows.
//! Level 0 has the payload `<r>` with the tail `</r>`, and level 1 has `<a><b/><c/></a>`.
//!
//! | Term | Meaning |
//! |---|---|
//! | chunk | A piece of the input that is cut between two tokens. |
//! | gap | The text and comments between two tags. |
//! | unit | The bytes that move together: an element, the gap that leads it, and the comments that trail it. |
//! | anchor | The id of the first sibling under the same rule. All siblings under that rule gather there. |
//! | fence | A sibling, or lines between siblings, that nothing moves past. The anchors start afresh after it. |
//! | follower | The sibling after an element of a `+ *` rule. It takes that one's role and key, and so stays behind it. |
//! | disorder | An element that sorts before its preceding sibling. |
//! | jump | An element that, to reach its anchor, passes a sibling that no rule governs. |
//! | hold | A parent whose children keep their order despite the rules. See [`HoldReason`]. |
//!
//! Memory: a few chunks with their tokens, the open elements' keys, and a few batches. All are
//! measured and reserved after each chunk. A token longer than a chunk waits until the chunks
//! before it are done, and is then the only one in memory.

mod chunks;
mod collapse;
mod disorder;
mod events;
mod exec;
mod fences;
mod findings;
mod levels;
mod location;
mod payloads;
mod portable;
mod relay;
mod siblings;
mod skeleton;
mod stages;
mod unit;
mod unmatched;

use std::sync::Arc;

pub(crate) use chunks::for_each_chunk_while;
pub use chunks::{chunks, for_each_chunk};
pub(crate) use disorder::{FirstLocations, HoldReason, hold_warning, jump_warning};
pub(crate) use events::EventsExec;
pub use exec::ShredExec;
pub(crate) use exec::name_of_all;
pub use findings::{ShredFindings, Shredder};
pub(crate) use levels::LevelBuffers;
pub(crate) use location::TagLocation;
pub use relay::{PreparedChunk, Preparer};
pub(crate) use siblings::Siblings;
pub(crate) use skeleton::spine;
use slicesort_engine::Failure;
use slicesort_engine::spill::Budget;
use slicesort_rules::{KeyOptions, Rules, View};
use slicesort_xml::{ExternalDtd, Limits, Reader};
pub use unmatched::RuleMatches;

use crate::Document;
use crate::events::EventOptions;

/// How a document is read and keyed.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub struct ShredOptions {
    #[serde(serialize_with = "portable::write_rules", deserialize_with = "portable::read_rules")]
    rules: Arc<Rules>,
    /// How many levels below the root are reordered.
    depth: usize,
    sorts_mixed: bool,
    /// The size of the largest subtree that is collapsed into one row.
    collapse_bytes: usize,
    /// The size of a chunk, unless it is to follow from the memory limit.
    chunk_bytes: Option<usize>,
    max_depth: usize,
    max_expansion: u64,
    #[serde(serialize_with = "portable::write_dtd", deserialize_with = "portable::read_dtd")]
    dtd: Option<ExternalDtd>,
    /// Set if the rows are for a slice folder, which has exactly one for each element.
    #[serde(skip)]
    folder: Option<FolderRows>,
    /// Set if payloads are to be events instead of XML.
    #[serde(skip)]
    events: Option<Arc<EventOptions>>,
    /// Set if the input is one range of a document that is sorted by many tasks.
    #[serde(skip)]
    spine: Option<spine::RangeSpine>,
}

/// The order of a slice folder's rows. Rows that stay as they were read need no sort key.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum FolderRows {
    AsRead,
    Sorted,
}

impl ShredOptions {
    /// The default of [`Self::with_collapse_bytes`].
    pub const DEFAULT_COLLAPSE_BYTES: usize = 64 << 10;

    /// The default options, with `rules` as the sort rules.
    pub fn new(rules: Rules) -> Self {
        Self {
            rules: Arc::new(rules),
            depth: usize::MAX,
            sorts_mixed: false,
            collapse_bytes: Self::DEFAULT_COLLAPSE_BYTES,
            chunk_bytes: None,
            max_depth: Limits::DEFAULT_DEPTH,
            max_expansion: Limits::DEFAULT_EXPANSION,
            dtd: None,
            folder: None,
            events: None,
            spine: None,
        }
    }

    /// Reorders only the first `levels` below the root.
    pub fn with_depth(self, levels: usize) -> Self {
        Self { depth: levels, ..self }
    }

    /// Sorts mixed content too, moving text with the element after it.
    pub fn with_sort_mixed(self, sorts_mixed: bool) -> Self {
        Self { sorts_mixed, ..self }
    }

    /// Collapses subtrees of up to `bytes` into one row. 0 gives every element a row.
    pub fn with_collapse_bytes(self, bytes: usize) -> Self {
        Self { collapse_bytes: bytes, ..self }
    }

    /// Parses in chunks of about `bytes`, instead of a size that follows from the memory.
    pub fn with_chunk_bytes(self, bytes: usize) -> Self {
        Self { chunk_bytes: Some(bytes), ..self }
    }

    /// Refuses elements nested deeper than `levels`, the root included.
    pub fn with_max_depth(self, levels: usize) -> Self {
        Self { max_depth: levels, ..self }
    }

    /// Lets entities expand to `factor` times the input read so far.
    pub fn with_max_expansion(self, factor: u64) -> Self {
        Self { max_expansion: factor, ..self }
    }

    /// Reads entities and attribute defaults from an external DTD too.
    #[doc(hidden)]
    pub fn with_dtd(self, dtd: Option<ExternalDtd>) -> Self {
        Self { dtd, ..self }
    }

    /// Gives each element exactly one row, with its keys' values, as a slice folder has them.
    #[doc(hidden)]
    pub fn for_folder(self, is_sorted: bool) -> Self {
        let rows = if is_sorted { FolderRows::Sorted } else { FolderRows::AsRead };
        Self { folder: Some(rows), collapse_bytes: 0, ..self }
    }

    #[doc(hidden)]
    pub fn with_rules(self, rules: Rules) -> Self {
        Self { rules: Arc::new(rules), ..self }
    }

    /// Uses the default rule if no rule was given.
    #[doc(hidden)]
    pub fn or_default_rules(self) -> Self {
        let rules = Rules::clone(&self.rules).or_default();
        self.with_rules(rules)
    }

    /// Makes the payloads [events](crate::events) instead of XML text.
    pub(crate) fn with_events(self, events: Arc<EventOptions>) -> Self {
        Self { events: Some(events), ..self }
    }

    /// Reads the input as one range of a document that many tasks sort.
    pub(crate) fn with_spine(self, cuts: spine::RangeSpine) -> Self {
        Self { spine: Some(cuts), ..self }
    }

    #[doc(hidden)]
    pub fn rules(&self) -> &Rules {
        &self.rules
    }

    #[doc(hidden)]
    pub fn depth(&self) -> usize {
        self.depth
    }

    #[doc(hidden)]
    pub fn max_depth(&self) -> usize {
        self.max_depth
    }

    #[doc(hidden)]
    pub fn max_expansion(&self) -> u64 {
        self.max_expansion
    }

    #[doc(hidden)]
    pub fn dtd(&self) -> Option<&ExternalDtd> {
        self.dtd.as_ref()
    }

    #[doc(hidden)]
    pub fn sorts_mixed(&self) -> bool {
        self.sorts_mixed
    }

    #[doc(hidden)]
    pub fn collapse_bytes(&self) -> usize {
        self.collapse_bytes
    }

    /// Starts to read `document` with these options.
    #[doc(hidden)]
    pub fn open(&self, document: Document, budget: Budget) -> Result<Reader, Failure> {
        document.read(self.dtd.clone(), self.limits(budget), self.chunk_bytes(budget))
    }

    /// The limits on the input that follow from these options and the memory `budget`.
    #[doc(hidden)]
    pub fn limits(&self, budget: Budget) -> Limits {
        Limits {
            max_depth: self.max_depth,
            max_expansion: self.max_expansion,
            ..Limits::for_memory(budget.limit_bytes())
        }
    }

    /// The size of a chunk. A subtree collapses only within a chunk, so chunks grow with the
    /// collapse threshold as far as the `budget` allows.
    fn chunk_bytes(&self, budget: Budget) -> usize {
        let affordable = (budget.memory_bytes() / 128).min(64 << 20);
        self.chunk_bytes.unwrap_or(
            self.collapse_bytes.saturating_mul(2).min(affordable).max(budget.block_bytes()),
        )
    }

    /// The options of a [`KeyReader`](crate::keys::KeyReader) that refuses a key's value longer
    /// than `max_value_bytes`.
    #[doc(hidden)]
    pub fn key_options(&self, max_value_bytes: usize) -> KeyOptions {
        KeyOptions {
            rules: Arc::clone(&self.rules),
            view: View::Literal,
            depth: self.depth,
            max_value_bytes,
            shows_values: self.folder.is_some(),
        }
    }
}
