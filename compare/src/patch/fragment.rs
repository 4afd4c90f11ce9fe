//! A change's value as a node, read by the reader that reads documents.

use std::sync::Arc;

use datafusion_common::{DataFusionError, Result};
use slicesort_engine::Failure;
use slicesort_engine::external::Driver;

use crate::tree::{Node, NodeKind, Reading, Tree};

/// The one node that a change's `old` or `new` value holds, in a tree of its own.
pub(super) struct ParsedValue {
    pub tree: Tree,
    node: Vec<u8>,
}

impl ParsedValue {
    /// Reads an element, a comment or an instruction. The inner error says why `value` is not one.
    pub fn parse(
        kind: NodeKind,
        value: &[u8],
        preserves_space: bool,
        reading: &Arc<Reading>,
        driver: &Driver,
    ) -> Result<Result<Self, String>> {
        let (before, after, what): (&[u8], &[u8], _) = match kind {
            NodeKind::Comment => (b"<!--", b"-->", "one comment"),
            NodeKind::Instruction => (b"<?", b"?>", "one processing instruction"),
            NodeKind::Element | NodeKind::Text => (b"", b"", "one element"),
        };
        let parent: &[u8] =
            if preserves_space { b"<value xml:space='preserve'>" } else { b"<value>" };
        let tree = match Tree::parse(
            [parent, before, value, after, b"</value>"].concat(),
            reading,
            &driver.metrics,
        ) {
            Ok(tree) => tree,
            Err(DataFusionError::External(error)) => match error.downcast_ref() {
                // The parent is ours, and means nothing to the user.
                Some(Failure::Input(error)) if error.message.contains("value>") => {
                    return Ok(Err("is not well formed: its tags do not match".to_owned()));
                }
                Some(Failure::Input(error)) => {
                    return Ok(Err(format!("is not well formed: {}", error.message)));
                }
                _ => return Err(DataFusionError::External(error)),
            },
            Err(error) => return Err(error),
        };
        let (mut node, mut count) = (Vec::new(), 0);
        tree.for_each_child(tree.document(), |parent| {
            tree.for_each_child(parent, |child| {
                count += if child.kind() == kind { 1 } else { 2 };
                child.bytes().clone_into(&mut node);
                Ok(())
            })
        })?;
        Ok(if count == 1 { Ok(Self { tree, node }) } else { Err(format!("is not {what}")) })
    }

    pub fn node(&self) -> Node<'_> {
        Node::first_in(&self.node)
    }
}
