//! A document kept in **pages**, so that a part of it can be read or changed without the rest.
//!
//! A page is the XML of a run of siblings, in which a **proxy** stands for whatever has gone to
//! another page. Options, messages and file names call a page a cluster. `docs/store.md` has the format.
//!
//! ```text
//! page 2, the top:  <r><a/>(page 0)(page 1)</r>
//! page 0:           <b id='1'>…</b><b id='2'>…</b>
//! page 1:           <b id='3'>…</b><c/>
//! ```
//!
//! Each element has an **id** that never changes, and an **order label** that ascends among its
//! siblings. A proxy knows the range of order labels behind it, and the **index** leads from an
//! attribute or a key to an order label. Together they find a record in a few reads.
//!
//! | Module | Job |
//! |---|---|
//! | [`cut`] | Which siblings share a page (Kanne and Moerkotte) |
//! | [`labels`] | Ids and order labels (Bender; Fisher, Lam, Shui and Wong) |
//! | `page`, `files`, `writer`, `checked_parquet` | Pages as rows of Parquet files, each checked as it is read |
//! | `hashes`, `index` | From an attribute or a key to the order label of its element |
//! | `load`, `text`, `table` | The whole document, in and out |
//! | `dom`, `reader`, `find`, `fetch`, `update` | Parts of the document, as trees in memory |
//!
//! No file is ever changed. An update writes new pages for those that it touches, and for the
//! ones above them, and then a new manifest.

mod ancestors;
mod checked_parquet;
pub mod cut;
mod dom;
mod fetch;
mod files;
mod find;
mod hashes;
mod index;
pub mod labels;
mod load;
mod manifest;
mod page;
mod reader;
mod table;
mod text;
mod update;
mod writer;

pub use cut::PROXY_WEIGHT;
pub use manifest::{Info, MANIFEST_NAME, PageLayout, Store, is_data_folder};
pub use table::schema;

/// A store as it will be once its new files and its manifest are in place.
pub struct StagedStore {
    /// The store.
    pub store: Store,
    /// What a batch has changed.
    pub changes: slicesort_compare::diff::ChangeCounts,
    /// Things that the user may not have meant.
    pub warnings: Vec<String>,
}

/// A level of the document takes the stack of this many levels of a tree, for the proxies on the way.
const STACK_SHARES: usize = 4;
