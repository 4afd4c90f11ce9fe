//! All versions of a document as one tree, in which a node is stored once with its versions.
//!
//! This is the nested merge of Tran and Chan's first example. The tree is a table of [`row`]s in
//! pre-order, and `docs/archive.md` has the format. After `<a k="1">x</a>` and `<a k="1">y</a>`:
//!
//! ```text
//! level  kind       name  value  versions
//! 0      element    a
//! 1      attribute  k     1
//! 1      text             x      1
//! 1      text             y      2
//! ```
//!
//! - A row without versions has those of its parent.
//! - An element's **head** is the rows that describe its start tag. They come before its children.
//! - A node that some version has elsewhere among its siblings gets a **place** for that version.
//!
//! Adding a version goes this way:
//!
//! ```text
//! new XML -> Tree -> sort -.
//!                           >- aligned walk, family by family -> rows -> slice sort -> Parquet
//!   Parquet -> rows -> Tree -'
//! ```
//!
//! That rewrites the table. Everything else reads it once or twice, from start to end.

mod as_tree;
mod extract;
mod files;
mod history;
mod load;
mod manifest;
mod nested_merge;
mod pairing;
mod row;
mod table;
mod versions;
mod write;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion_common::Result;
pub use extract::Extracted;
pub use history::Period;
pub use manifest::{Archive, MANIFEST_NAME, VersionEntry, is_nodes_folder};
use nested_merge::MergedRows;
use slicesort_compare::Comparison;
use slicesort_compare::merge::{MergeOptions, Merger};
use slicesort_compare::tree::{Layout, Reading, Tree};
use slicesort_engine::spill::{Scratch, Table};
use slicesort_operators::{Document, Pipeline, ShredExec, StitchExec};
use slicesort_xml::Encoding;
pub use table::schema;

/// What an archive will be with one more version, once its nodes and its manifest are in place.
pub struct ExtendedArchive {
    /// The archive with the version.
    pub archive: Archive,
    /// What the user may not have meant, each a line of text.
    pub warnings: Vec<String>,
}

impl Archive {
    /// Writes the nodes of this archive, with `document` as one more version, into the folder `staging`.
    pub async fn with_version(
        &self,
        pipeline: &mut Pipeline,
        document: Document,
        comparison: Comparison,
        staging: &Path,
    ) -> Result<ExtendedArchive> {
        let (shredding, scratch) = (comparison.shredding.clone(), Scratch::of(pipeline.context())?);
        let reading = Arc::new(Reading::with_secret_key(comparison, &scratch));
        let given = Tree::read(pipeline, document, &reading, Layout::Portable).await?;
        drop(reading);
        let mut version = VersionEntry::new(&given, shredding.rules())?;
        let mut warnings = Vec::new();
        let new = sorted(pipeline, given, &mut warnings).await?;

        let (archive, number, reading) =
            (self.clone(), self.latest() + 1, Arc::clone(&new.reading));
        let old = pipeline
            .drive("read", 0, move |driver| load::tree_of(&archive, &reading, driver))
            .await?;
        let height = old.height.max(new.height);
        let merge = move |driver: &_| nested_merge::merge([&old, &new], number, driver);
        let MergedRows { rows, counts } = pipeline.drive("merge", height, merge).await?;
        (version.added_nodes, version.removed_nodes) = (counts.added, counts.removed);

        let (staging, name) = (PathBuf::from(staging), self.name());
        let files = pipeline
            .drive("write", 0, move |driver| write::write(rows, &staging, &name, driver))
            .await?;
        Ok(ExtendedArchive { archive: self.successor(&shredding, version, files), warnings })
    }
}

/// The tree with its keyed elements in order, so that an archive need never sort them again.
async fn sorted(
    pipeline: &mut Pipeline,
    mut tree: Tree,
    warnings: &mut Vec<String>,
) -> Result<Tree> {
    if !tree.reading.rules().keys.is_empty() {
        let sort = move |driver: &_| Ok(tree.sorted(driver)?.ok_or(tree));
        tree = match pipeline.drive("sort", 0, sort).await? {
            Ok(sorted) => sorted,
            Err(unsorted) => return sorted_as_xml(pipeline, unsorted, warnings).await,
        };
    }
    *warnings = tree.reading.warnings(&tree.name);
    Ok(tree)
}

/// Sorts a tree by keys that depend on how it is written, such as a prefixed name.
///
/// A merge of the tree alone makes it XML again, which is then sorted and read.
async fn sorted_as_xml(
    pipeline: &mut Pipeline,
    tree: Tree,
    warnings: &mut Vec<String>,
) -> Result<Tree> {
    let (mut comparison, name) = (tree.reading.comparison.clone(), Arc::clone(&tree.name));
    // What the DTD supplies is now written out.
    comparison.shredding = comparison.shredding.with_dtd(None);
    let shredding = comparison.shredding.clone();
    let reading = Arc::new(Reading::with_secret_key(comparison, &tree.reading.scratch));
    let height = tree.height;
    let sort = move |driver: &_| Merger::run(&[tree], MergeOptions::default(), None, driver);
    let mut merged = pipeline.drive("sort", height, sort).await?;
    warnings.append(&mut merged.warnings);
    let needs_sort = merged.needs_sort;
    let mut document = merged.into_document(&name);
    if needs_sort {
        let (slices, _) = pipeline
            .shred_to_sort(ShredExec::new(document, shredding), StitchExec::INPUT_COLUMNS)
            .await?;
        let levels = pipeline.sort_levels(slices, StitchExec::INPUT_COLUMNS).await?;
        let stitch = Arc::new(StitchExec::try_new(levels)?);
        let table = Table::collect(&name, stitch, pipeline.context()).await?;
        document = Document::of_table(table, Some(Encoding::UTF_8));
    }
    Tree::read(pipeline, document, &reading, Layout::Portable).await
}
