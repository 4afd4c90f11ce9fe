//! Applying changes to a document, so that all that they do not touch keeps its bytes.
//!
//! ```text
//! <r><a>1</a></r>  +  update /r/a from "1" to "2"  ->  <r><a>2</a></r>
//! ```
//!
//! 1. The document is read into a [`Tree`](crate::tree::Tree), and each change becomes a **request**.
//! 2. [`resolve`] follows all paths together, a level at a time. It checks each old value, and turns
//!    each request into [`edit`]s, which sort in the order of the document.
//! 3. [`rewrite`] reads the document's tokens again, beside the edits.
//!
//! [`json`] does the last two at once, on the values as they are written.
//!
//! Every step sorts and spills, so changes may come in any number and any order. Nothing is written
//! until all of them are known to fit.

mod edit;
mod fragment;
mod json;
mod lookup;
mod read;
mod resolve;
mod rewrite;

use std::path::PathBuf;
use std::sync::Arc;

use arrow::buffer::Buffer;
use datafusion_common::{DataFusionError, Result};
use read::Requests;
use slicesort_common::packing::{Packed, push_number};
use slicesort_common::printable;
use slicesort_engine::Failure;
use slicesort_engine::external::{Driver, SortedRows};
use slicesort_engine::spill::Scratch;
use slicesort_operators::data::DataOptions;
use slicesort_operators::data::json::{JsonInput, JsonReader};
use slicesort_operators::{Document, Pipeline, ShredOptions, Spool};
use slicesort_rules::Rules;
use slicesort_xml::Encoding;

use crate::Comparison;
use crate::diff::{Change, ChangeCounts};
use crate::tree::{Layout, Reading, Tree};

/// A patched document, ready to be written.
pub struct Patched {
    pieces: SortedRows,
    /// The old document's encoding, which the pieces are still to be put into.
    pub encoding: Encoding,
    /// The changes that were applied.
    pub counts: ChangeCounts,
}

impl Patched {
    /// Applies `changes`, which are JSON Lines or Parquet. Parquet is copied to `temp_dir` first.
    pub async fn prepare(
        pipeline: &mut Pipeline,
        document: Document,
        changes: Document,
        shredding: ShredOptions,
        temp_dir: PathBuf,
    ) -> Result<Self> {
        let shredding = shredding.with_rules(Rules::none()).with_depth(usize::MAX);
        let comparison = Comparison::try_new(shredding)
            .map_err(|error| Failure::Unfit(error.message().into()))?;
        let reading =
            Arc::new(Reading::with_secret_key(comparison, &Scratch::of(pipeline.context())?));
        let spool = Spool::new(document, pipeline.context()).await?;
        let tree = Tree::read(pipeline, spool.document(), &reading, Layout::Dropped).await?;
        // An inserted subtree may be as high as any document.
        let height = tree.height
            + reading.comparison.shredding.limits(reading.scratch.budget()).max_depth.min(1 << 17);
        let patch = move |driver: &_| {
            let refusal = PatchRefusal { file: Arc::clone(changes.name()) };
            let Requests { rows: requests, counts, .. } =
                read::read(changes, false, &temp_dir, &refusal, driver)?;
            let (edits, encoding) =
                (resolve::resolve(&tree, requests, &refusal, driver)?, tree.encoding);
            drop(tree);
            let pieces =
                rewrite::rewrite(spool.document(), encoding, edits, &reading, &refusal, driver)?;
            Ok(Self { pieces, encoding, counts })
        };
        pipeline.drive("patch", height, patch).await
    }

    /// Applies `changes` to JSON.
    pub async fn of_json(
        pipeline: &mut Pipeline,
        input: JsonInput,
        changes: Document,
        options: DataOptions,
        temp_dir: PathBuf,
    ) -> Result<Self> {
        let height = 2 * options.max_depth;
        let patch = move |driver: &Driver| {
            let refusal = PatchRefusal { file: Arc::clone(changes.name()) };
            let Requests { rows, counts, .. } =
                read::read(changes, true, &temp_dir, &refusal, driver)?;
            let reader = JsonReader::open(input, false, &options, &driver.scratch)?;
            Ok(Self {
                encoding: reader.encoding,
                pieces: json::patch(reader, rows, &refusal, driver)?,
                counts,
            })
        };
        pipeline.drive("patch", height, patch).await
    }

    /// Hands the patched text to `write`, piece by piece.
    pub async fn write(
        self,
        pipeline: &mut Pipeline,
        write: impl FnMut(Buffer) -> Result<()>,
    ) -> Result<()> {
        pipeline.write_pieces(self.pieces, write).await
    }
}

/// A change on its way down the tree. Its `after` has been cut to the last step.
struct PatchRequest<'a> {
    /// The change's line in its file, or its row in Parquet.
    line: u64,
    /// How many bytes of the path have been followed.
    followed: usize,
    change: Change<'a>,
}

impl<'a> PatchRequest<'a> {
    /// What is left of the path.
    fn rest(&self) -> &'a str {
        text_of(&self.change.path[self.followed..])
    }

    fn pack(&self, out: &mut Vec<u8>) {
        push_number(self.line, out);
        push_number(self.followed as u64, out);
        self.change.pack(out);
    }

    fn unpack(packed: &mut Packed<'a>) -> Self {
        Self {
            line: packed.number(),
            followed: packed.number() as usize,
            change: Change::unpack(packed),
        }
    }
}

fn text_of(bytes: &[u8]) -> &str {
    str::from_utf8(bytes).expect("changes are read as text")
}

/// Makes the errors about changes that cannot be applied.
struct PatchRefusal {
    file: Arc<str>,
}

impl PatchRefusal {
    /// An error about the change on `line`, which in Parquet is the number of its row.
    #[cold]
    fn at(&self, line: u64, message: String) -> DataFusionError {
        Failure::UnfitAt { file: Arc::clone(&self.file), line, message }.into()
    }

    /// An error that names the operation and the path of `request`.
    #[cold]
    fn of(&self, request: &PatchRequest, cause: &str) -> DataFusionError {
        let path = printable(text_of(request.change.path));
        self.at(request.line, format!("cannot {} {path}: {cause}", request.change.op.name()))
    }
}
