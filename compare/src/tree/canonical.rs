//! The canonical form: the same bytes for documents that compare as equal.
//!
//! Each family is put in an order that follows from content alone. A [`OrderedOutput`] then makes the XML on
//! all threads.

use std::hash::Hasher;
use std::sync::Arc;

use arrow::buffer::Buffer;
use datafusion_common::Result;
use siphasher::sip128::{Hasher128, SipHasher13};
use slicesort_common::whole_chars;
use slicesort_engine::external::{Driver, OrderedOutput, SortedRows};
use slicesort_engine::spill::Scratch;
use slicesort_operators::{Document, Pipeline};
use slicesort_xml::{Compression, Encoding, XmlWriter};

use super::order::for_each_in_order;
use super::{Comparison, Layout, Node, NodeKind, NodeWriter, Reading, Tree, WriteMode};

/// A document in its canonical form, ready to be written.
pub struct Canonical {
    pub(crate) pieces: SortedRows,
    /// The digest of the input's text, if that was asked for and the input is in UTF-8.
    pub(crate) input_digest: Option<u128>,
    /// How the input was compressed.
    pub compression: Compression,
    /// Things that the user may not have meant.
    pub warnings: Vec<String>,
}

impl Canonical {
    /// Reads and orders `document`. With `compares`, [`Self::write`] can tell whether it was
    /// canonical.
    pub async fn prepare(
        pipeline: &mut Pipeline,
        document: Document,
        mut comparison: Comparison,
        compares: bool,
    ) -> Result<Self> {
        comparison.shredding = comparison.shredding.or_default_rules();
        let scratch = Scratch::of(pipeline.context())?;
        let mut reading = Reading::with_fixed_key(comparison, &scratch);
        reading.digests_text = compares;
        let tree = Tree::read(pipeline, document, &Arc::new(reading), Layout::Dropped).await?;
        pipeline
            .drive("sort", tree.height, move |driver| {
                Ok(Self {
                    pieces: make_pieces(&tree, driver)?,
                    input_digest: tree.text_digest.filter(|_| tree.encoding == Encoding::UTF_8),
                    compression: tree.compression,
                    warnings: tree.reading.warnings(&tree.name),
                })
            })
            .await
    }

    /// Hands each piece of the text to `write`, and tells whether the input is known to have had
    /// that text.
    pub async fn write(
        self,
        pipeline: &mut Pipeline,
        mut write: impl FnMut(Buffer) -> Result<()>,
    ) -> Result<bool> {
        let mut hasher = SipHasher13::new();
        let hash_and_write = |piece: Buffer| {
            self.input_digest.inspect(|_| hasher.write(&piece));
            write(piece)
        };
        pipeline.write_pieces(self.pieces, hash_and_write).await?;
        Ok(self.input_digest == Some(hasher.finish128().as_u128()))
    }
}

fn make_pieces(tree: &Tree, driver: &Driver) -> Result<SortedRows> {
    OrderedOutput::run(driver, None, &|job, output| {
        let mode = WriteMode::Canonical(output.driver());
        let mut writer = NodeWriter::new(tree, mode, XmlWriter::default());
        std::mem::swap(&mut writer.xml.out, &mut output.out);
        match job {
            None => {
                writer.xml.start_document();
                defer_children(tree, tree.document(), &mut writer, output)?;
                writer.xml.new_line();
            }
            Some(mut job) => {
                writer.restore_context(job.context);
                while let Some(node) = job.next(&mut writer.xml.out).map(Node::first_in) {
                    writer.xml.new_line();
                    if node.is_stored() {
                        writer.start(node);
                        defer_children(tree, node, &mut writer, output)?;
                        writer.end();
                    } else {
                        writer.node(node)?;
                    }
                }
            }
        }
        output.cut_if_long(&mut writer.xml.out)?;
        output.out = writer.xml.out;
        Ok(())
    })
}

/// Leaves each child of `parent` to a later job, except that a long text is written here.
fn defer_children(
    tree: &Tree,
    parent: Node,
    writer: &mut NodeWriter,
    output: &mut OrderedOutput,
) -> Result<()> {
    let block_bytes = tree.reading.scratch.budget().block_bytes();
    writer.save_context(&mut output.context);
    for_each_in_order(tree, parent, output.driver(), &mut |child| {
        output.cut_if_long(writer.xml.content())?;
        let is_long = child.bytes().len() > block_bytes;
        if !is_long || child.kind() != NodeKind::Text {
            return output.defer(&mut writer.xml.out, is_long || child.is_stored(), child.bytes());
        }
        // Escaped, it may be five times as long.
        let mut rest = child.text();
        while let Some(piece @ [_, ..]) = rest.split_off(..whole_chars(rest, block_bytes)) {
            writer.xml.text(piece);
            output.flush_if_full(&mut writer.xml.out)?;
        }
        Ok(())
    })
}
