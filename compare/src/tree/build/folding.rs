//! Making the node of a [folded](crate::tree::fold) record, and the whole node from that.

use std::sync::Arc;

use slicesort_xml::Chunk;

use super::{BuildResult, NodeBuilder, OpenNode};
use crate::tree::fold::Inspector;
use crate::tree::node::{self, ELEMENT_HEADER_BYTES, FOLDED, Flags, Node};
use crate::tree::surroundings::Surroundings;
use crate::tree::{Layout, Tree};

impl Tree {
    /// The bytes of the node that `record`, whose XML is `content`, would be if it were not folded.
    pub fn unfold(&self, record: Node, content: &[u8]) -> Vec<u8> {
        let around = Surroundings::of_plain_content(record.name().uri);
        let reading = Arc::clone(&self.reading);
        let mut builder = NodeBuilder::new(reading, around, self.layout, None, usize::MAX);
        let chunk = Chunk::of_content(content.to_vec().into());
        let is_built = chunk.is_ok_and(|chunk| builder.unfold(record, &chunk).is_ok());
        assert!(is_built, "plain content holds no error");
        builder.out
    }
}

impl NodeBuilder {
    /// Gives the element at `token`, which has just been opened, all its content if it can be folded.
    #[inline]
    pub fn fold(&mut self, token: usize, inspector: &mut Inspector) -> bool {
        const RECORD_DEPTH: usize = 2;
        let Some(record) = self.open.last_mut() else { return false };
        let is_record = self.around.scopes.depth() == RECORD_DEPTH
            && !record.flags.has(Flags::MIXED)
            && !record.flags.has(Flags::DELETES)
            && record.rule.is_some_and(|rule| self.reading.folds_under(rule));
        let content = is_record.then(|| inspector.plain_content(token, &mut self.around));
        let Some(content) = content.flatten() else { return false };
        record.flags.set(Flags::HAS_MARKUP | Flags::HAS_DIGEST, true);
        node::push_text(FOLDED, content, &mut self.out);
        true
    }

    /// Builds `record` again, as the only node, from its tag and the tokens of its `content`.
    fn unfold(&mut self, record: Node, content: &Chunk) -> BuildResult {
        self.out.reserve(2 * record.bytes().len());
        self.out.resize(ELEMENT_HEADER_BYTES, 0);
        self.tags.reserve(2 * record.tag().len());
        self.tags.extend_from_slice(record.tag());
        self.notes.of_elements.extend_from_slice(record.note());
        let (flags, rule, skips_text) =
            (record.flags(), record.rule(), self.layout != Layout::Verbatim);
        self.open.push(OpenNode {
            flags,
            rule,
            line: record.line(),
            skips_text,
            ..OpenNode::default()
        });
        (0..content.tape().len()).try_for_each(|token| self.token(content, token, &mut |_| 0))?;
        self.finish_element()
    }
}
