//! A document kept in **clusters**, so that a part of it can be read or changed without the rest.
//!
//! A cluster is the XML of a run of siblings, in which a **proxy** stands for whatever has gone to
//! another cluster. `docs/store.md` has the format.
//!
//! | Module | Job |
//! |---|---|
//! | [`cut`] | Which siblings share a cluster (Kanne and Moerkotte) |
//! | [`labels`] | The tags that tell the order of siblings (Bender; Fisher, Lam, Shui and Wong) |
//! | `cluster`, `sheet`, `files` | Clusters as rows of Parquet files, each checked as it is read |
//! | `marks`, `index` | From an attribute or a key to the tag of its element |
//! | `load`, `text`, `table` | The whole document, in and out |
//! | `node`, `reader`, `fetch`, `key_check`, `update` | Parts of it, as trees in memory |
//!
//! No file is ever changed. An update writes new clusters for those that it touches, and for the
//! ones above them, and then a new manifest.

mod around;
mod cluster;
pub mod cut;
mod fetch;
mod files;
mod index;
mod key_check;
pub mod labels;
mod load;
mod manifest;
mod marks;
mod node;
mod reader;
mod scribe;
mod sheet;
mod table;
mod text;
mod update;

pub use cluster::PROXY_WEIGHT;
pub use manifest::{Info, Layout, MANIFEST_NAME, Store, is_data_folder};
pub use table::schema;
pub use update::Updated;

/// A level of the document takes the stack of this many of a tree, for the proxies on the way.
const STACK_SHARES: usize = 4;
