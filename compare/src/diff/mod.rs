//! The differences between two documents, as a table.
//!
//! ```text
//! old XML -> Tree -.
//!                   >- aligned walk, family by family -> rows -> slice sort -> DiffExec
//! new XML -> Tree -'
//! ```
//!
//! The walk goes down only into pairs whose digests differ. Large families are aligned in turn, and
//! small subtrees on all threads, so rows are found in no order. Each carries its place in the old
//! document, by which they are sorted at the end.
//!
//! There are two tables: the [`changes`] that make the old document into the new, and the class of
//! each of their [`leaves`].

mod change;
mod changes;
mod exec;
mod leaves;
mod output;

pub use change::{Change, ChangeCounts, Op};
pub(crate) use change::{DATA_VERSION, VERSIONS};
pub use exec::DiffExec;
pub use output::{DiffTable, for_each_change};
use slicesort_common::packing::{Dewey, Packed, push_bytes};

use crate::align::Label;
use crate::tree::{Attribute, Node, Reading, Role, Uri};

/// The way to a node of the old document. It is empty for the document itself.
#[derive(Default)]
struct Path {
    text: Vec<u8>,
    /// Some step names an element by its rule's keys.
    is_keyed: bool,
}

impl Path {
    fn then(&self, child: &Label) -> Self {
        Self { text: child.path_below(&self.text), is_keyed: self.is_keyed || child.is_keyed() }
    }
}

/// Two elements that are the same thing, as a job.
struct ElementPair<'a> {
    path: Path,
    /// Where its rows sort.
    order: Dewey,
    elements: [Node<'a>; 2],
}

impl<'a> ElementPair<'a> {
    fn is_large(&self) -> bool {
        self.elements.iter().any(|element| element.is_stored())
    }

    fn pack(&self, out: &mut Vec<u8>) {
        out.push(self.path.is_keyed.into());
        for part in [
            &self.path.text,
            self.order.bytes(),
            self.elements[0].bytes(),
            self.elements[1].bytes(),
        ] {
            push_bytes(part, out);
        }
    }

    fn unpack(packed: &mut Packed<'a>) -> Self {
        let path = Path { is_keyed: packed.byte() != 0, text: packed.bytes().to_vec() };
        let order = Dewey::from_bytes(packed.bytes());
        Self { path, order, elements: [(); 2].map(|()| Node::first_in(packed.bytes())) }
    }
}

/// The second number of a row's order, after the anchor: what it is about.
const CHILD: u64 = 0;
const PLACE_AFTER: u64 = 1;
/// The anchor of children whose place does not count, which come after all others.
const LAST: u64 = u64::MAX - 1;

/// An attribute that the old element has is named as it is written there.
pub(crate) fn attribute_path(
    reading: &Reading,
    element: &[u8],
    attribute: &Attribute,
    is_old: bool,
) -> Vec<u8> {
    let mut path = [element, b"/@"].concat();
    if attribute.role == Role::Binding {
        path.extend_from_slice(b"xmlns:");
    }
    if is_old || attribute.name.uri == Uri::NONE {
        attribute.name.write(&mut path);
    } else {
        path.extend(
            [b"{", &*reading.text_of(attribute.name.uri), b"}", attribute.name.local].concat(),
        );
    }
    path
}
