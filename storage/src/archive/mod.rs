//! All versions of a document as one tree, in which a node is stored once with its versions.
//!
//! This is the nested merge of Tran and Chan's first example. The tree is a table of [`row`]s in
//! pre-order, and `docs/archive.md` has the format.
//!
//! ```text
//! new XML -> sort -> Tree -.
//!                           >- aligned walk, family by family -> rows -> slice sort -> Parquet
//!   Parquet -> rows -> Tree -'
//! ```
//!
//! Adding a version rewrites the table. Everything else reads it once or twice, from start to end.

mod extract;
mod files;
mod history;
mod manifest;
mod matches;
mod nest;
mod plant;
mod row;
mod table;
mod versions;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion_common::Result;
pub use extract::Extracted;
pub use history::Period;
pub use manifest::{Archive, MANIFEST_NAME, Version, is_nodes_folder};
use slicesort_compare::Comparison;
use slicesort_compare::merge::{MergeOptions, Merger};
use slicesort_compare::tree::{Layout, Reading, Tree};
use slicesort_engine::spill::{Scratch, Table};
use slicesort_operators::{Document, Pipeline, ShredExec, StitchExec};
use slicesort_xml::Encoding;
pub use table::schema;

impl Archive {
    /// Writes the nodes of this archive with one more version into the folder `staging`.
    ///
    /// Returns what the archive will be once they and its manifest are in place, and any warnings.
    pub async fn with_version(
        &self,
        pipeline: &mut Pipeline,
        document: Document,
        comparison: Comparison,
        staging: &Path,
    ) -> Result<(Self, Vec<String>)> {
        let (shredding, scratch) = (comparison.shredding.clone(), Scratch::of(pipeline.context())?);
        let reading = Arc::new(Reading::with_secret_key(comparison, &scratch));
        let given = Tree::read(pipeline, document, &reading, Layout::Portable).await?;
        drop(reading);
        let mut version = Version::new(&given, shredding.rules())?;
        let (new, warnings) = sorted(pipeline, given).await?;

        let (archive, number, reading) =
            (self.clone(), self.latest() + 1, Arc::clone(&new.reading));
        let old = pipeline
            .drive("read", 0, move |driver| plant::tree_of(&archive, &reading, driver))
            .await?;
        let height = old.height.max(new.height);
        let nest = move |driver: &_| nest::nest([&old, &new], number, driver);
        let (rows, counts) = pipeline.drive("merge", height, nest).await?;
        [version.added_nodes, version.removed_nodes] = counts;

        let (staging, name) = (PathBuf::from(staging), self.name());
        let files = pipeline
            .drive("write", 0, move |driver| files::write(rows, &staging, &name, driver))
            .await?;
        Ok((self.successor(&shredding, version, files), warnings))
    }
}

/// The tree with its keyed elements in order, so that an archive need never sort them again.
///
/// A merge of the tree alone does that, with the keys by which versions are compared.
async fn sorted(pipeline: &mut Pipeline, tree: Tree) -> Result<(Tree, Vec<String>)> {
    let (mut comparison, name) = (tree.reading.comparison.clone(), Arc::clone(&tree.name));
    if tree.reading.rules().keys.is_empty() {
        let warnings = tree.reading.warnings(&name);
        return Ok((tree, warnings));
    }
    // What the DTD supplies is now written out.
    comparison.shredding = comparison.shredding.with_dtd(None);
    let shredding = comparison.shredding.clone();
    let reading = Arc::new(Reading::with_secret_key(comparison, &tree.reading.scratch));
    let height = tree.height;
    let sort = move |driver: &_| Merger::run(&[tree], MergeOptions::default(), None, driver);
    let mut merged = pipeline.drive("sort", height, sort).await?;
    let (warnings, needs_sort) = (std::mem::take(&mut merged.warnings), merged.needs_sort);
    let mut document = merged.into_document(&name);
    if needs_sort {
        let (slices, _) = pipeline.shred(ShredExec::new(document, shredding)).await?;
        let levels = pipeline.sort_levels(slices, StitchExec::INPUT_COLUMNS).await?;
        let stitch = Arc::new(StitchExec::try_new(levels)?);
        let table = Table::collect(&name, stitch, pipeline.context()).await?;
        document = Document::of_table(table, Some(Encoding::UTF_8));
    }
    Ok((Tree::read(pipeline, document, &reading, Layout::Portable).await?, warnings))
}
