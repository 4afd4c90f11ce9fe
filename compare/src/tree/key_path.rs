//! The keys that paths name elements by, read from a tree.
//!
//! What a comparison ignores counts here, since a patch knows nothing of that.

use std::borrow::Cow;

use datafusion_common::Result;
use slicesort_rules::{KeyFinder, KeyPath, KeyValue, NameTest, SiblingOrder, StartTag, local_name};

use super::{Node, NodeKind, Reading, Tree};

struct NodeTag<'a> {
    element: Node<'a>,
    reading: &'a Reading,
}

impl StartTag for NodeTag<'_> {
    fn has_name(&self, test: &NameTest) -> bool {
        self.reading.passes(self.element.name(), test)
    }

    fn local_name(&self) -> &[u8] {
        local_name(self.element.name().local)
    }

    fn attribute_value(&self, name: &[u8]) -> Option<Cow<'_, [u8]>> {
        let mut attributes = self.element.attributes().filter(|found| !found.role.is_binding());
        attributes.find(|found| found.name.is_written(name)).map(|found| found.value.into())
    }
}

impl Tree {
    pub fn value_at(&self, element: Node, path: KeyPath) -> Result<KeyValue> {
        let mut finder = KeyFinder::new(path);
        self.show(element, &mut finder).map(|()| finder.finish())
    }

    fn show(&self, element: Node, finder: &mut KeyFinder) -> Result<()> {
        if finder.open(&NodeTag { element, reading: &self.reading }, SiblingOrder::default()) {
            self.for_each_child(element, |child| {
                match child.kind() {
                    NodeKind::Element => self.show(child, finder)?,
                    NodeKind::Text => finder.text(child.text(), SiblingOrder::default()),
                    NodeKind::Comment | NodeKind::Instruction => {}
                }
                Ok(())
            })?;
        }
        finder.close();
        Ok(())
    }
}
