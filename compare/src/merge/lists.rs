//! Telling a list that is mixed by accident from running text.
//!
//! ```text
//! <a/> <b/>↵ <c/>>↵          a list: two elements share a line, and a stray ends one
//! <b>one</b>, <i>two</i>.    text
//! ```

use datafusion_common::Result;
use slicesort_xml::{count_letters, max_stray_letters, trim};

use crate::tree::{Flags, Node, NodeKind, Tree};

/// How the children of a mixed list stand.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ListLayout {
    Lines,
    /// They may be the words of a sentence, so two additions at one place are a conflict.
    OneLine,
}

/// What one version of an element's content shows of being a list.
#[derive(Clone, Copy, Default)]
pub(super) struct ListSummary {
    pub has_lines: bool,
    /// A digest of the texts that are more than white space.
    pub strays: u64,
    /// A digest of the keys that rules give the children, in order.
    pub keys: u64,
    elements: u64,
    stray_count: u64,
    is_text: bool,
    /// Two elements have nothing between them.
    has_joined: bool,
    follows_element: bool,
}

impl ListSummary {
    /// Takes the next `child` of `parent`.
    pub fn add(&mut self, tree: &Tree, parent: Node, child: Node) -> Result<()> {
        self.is_text |= parent.has(Flags::PRESERVES_SPACE);
        let follows_element = std::mem::replace(&mut self.follows_element, child.is_element());
        if child.is_element() {
            let mut key = Vec::new();
            tree.push_key(child, &mut key)?;
            self.keys = tree.reading.hash(self.keys, [&key])[0];
            self.has_joined |= follows_element;
            self.elements += 1;
        } else if child.kind() == NodeKind::Text {
            let (text, stray) = (child.text(), trim(child.text()));
            self.has_lines |= text.contains(&b'\n');
            if !stray.is_empty() {
                let ends_line = text[text.trim_ascii_end().len()..].contains(&b'\n');
                self.is_text =
                    self.is_text || !ends_line || count_letters(stray) > max_stray_letters(true);
                self.strays = tree.reading.hash(self.strays, [stray])[0];
                self.stray_count += 1;
            }
        }
        Ok(())
    }

    /// Whether the content is a list, given whether any version of it `has_lines`.
    pub fn is_list(&self, has_lines: bool) -> bool {
        !self.is_text && 2 * self.stray_count <= self.elements && (has_lines || !self.has_joined)
    }
}
