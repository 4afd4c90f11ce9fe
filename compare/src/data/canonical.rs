//! The canonical form of JSON: one order and one spelling for values that compare as equal.

use std::sync::Arc;

use datafusion_common::Result;
use slicesort_engine::external::{Driver, OrderedOutput, SortedRows};
use slicesort_engine::spill::Scratch;
use slicesort_json::Indenter;
use slicesort_operators::Pipeline;
use slicesort_operators::data::DataComparison;
use slicesort_operators::data::json::JsonInput;

use super::{DataInput, Renditions, comparison_of_renditions};
use crate::tree::canonical::Canonical;
use crate::tree::rendition::{ROOT, brackets_of, push_name};
use crate::tree::{Layout, Node, Reading, Tree, for_each_in_order};

const INDENTATION: &[u8] = b"  ";

impl Canonical {
    /// Reads and orders JSON. [`Self::write`] can tell whether it was canonical.
    pub async fn of_json(
        pipeline: &mut Pipeline,
        input: JsonInput,
        comparison: DataComparison,
    ) -> Result<Self> {
        let (context, inputs) =
            (Arc::clone(pipeline.context()), vec![DataInput::Json(input.into())]);
        let render =
            async |metrics: &_| Renditions::new(inputs, &comparison, true, &context, metrics).await;
        let Renditions { mut documents, is_array, compression, text_digest } =
            pipeline.measure("render", render).await?;
        let reading = Reading::with_fixed_key(
            comparison_of_renditions(&comparison.options),
            &Scratch::of(&context)?,
        );
        let tree =
            Tree::read(pipeline, documents.remove(0), &Arc::new(reading), Layout::Dropped).await?;
        let warnings = comparison.warnings(&tree.name);
        let pieces = pipeline
            .drive("sort", tree.height, move |driver| canonical_pieces(&tree, is_array, driver))
            .await?;
        Ok(Self { pieces, input_digest: text_digest, compression, warnings })
    }
}

/// The text of the rendition in `tree`. A document is indented, and JSON Lines are compact.
fn canonical_pieces(tree: &Tree, is_array: bool, driver: &Driver) -> Result<SortedRows> {
    OrderedOutput::run(driver, None, &|_, output| {
        let mut writer =
            Writer { tree, text: std::mem::take(&mut output.out), indenter: None, output };
        tree.for_each_child(tree.document(), |document| {
            if is_array {
                writer.indenter = Some(Indenter::new(b"\n", INDENTATION));
                return writer.container(document, *b"[]").map(|()| writer.text.push(b'\n'));
            }
            for_each_in_order(tree, document, driver, &mut |value| {
                writer.indenter =
                    (value.name().local == ROOT).then(|| Indenter::new(b"\n", INDENTATION));
                writer.value(value).map(|()| writer.text.push(b'\n'))
            })
        })?;
        writer.output.out = writer.text;
        Ok(())
    })
}

struct Writer<'w, 's, 'a> {
    tree: &'w Tree,
    text: Vec<u8>,
    indenter: Option<Indenter>,
    output: &'w mut OrderedOutput<'s, 'a>,
}

impl Writer<'_, '_, '_> {
    fn write(&mut self, json: &[u8]) {
        match &mut self.indenter {
            Some(indenter) => indenter.write(json, &mut self.text),
            None => self.text.extend_from_slice(json),
        }
    }

    fn value(&mut self, node: Node) -> Result<()> {
        match brackets_of(node) {
            Some(brackets) => self.container(node, brackets)?,
            None => self.write(&self.tree.own_text(node)?),
        }
        self.output.flush_if_full(&mut self.text)
    }

    fn container(&mut self, node: Node, [opener, closer]: [u8; 2]) -> Result<()> {
        self.write(&[opener]);
        let mut before = Vec::new();
        for_each_in_order(self.tree, node, self.output.driver(), &mut |child| {
            push_name(child, &mut before);
            self.write(&before);
            before.clear();
            before.push(b',');
            self.value(child)
        })?;
        self.write(&[closer]);
        Ok(())
    }
}
