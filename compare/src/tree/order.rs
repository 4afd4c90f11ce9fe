//! The canonical order of siblings, which follows from their content alone.

use datafusion_common::Result;
use slicesort_common::packing::push_ordered;
use slicesort_engine::external::{Driver, RowSorter};
use slicesort_rules::local_name;

use super::{Flags, Node, NodeKind, Tree};

/// Visits the children that are content, in the canonical order.
pub(crate) fn for_each_in_order(
    tree: &Tree,
    parent: Node,
    driver: &Driver,
    visit: &mut dyn FnMut(Node) -> Result<()>,
) -> Result<()> {
    if parent.has(Flags::ORDERED) || !parent.has(Flags::HAS_MARKUP) {
        return tree.for_each_child(
            parent,
            |child| if child.is_ignored() { Ok(()) } else { visit(child) },
        );
    }
    let (mut children, mut order, mut position) =
        (RowSorter::new(driver), Vec::with_capacity(256), 0);
    tree.for_each_child(parent, |child| {
        order.clear();
        position += 1;
        match (child.kind(), child.rule()) {
            _ if child.is_ignored() => return Ok(()),
            (NodeKind::Comment | NodeKind::Text, _) => order.push(0),
            (NodeKind::Instruction, _) => order.push(1),
            _ if child.has(Flags::KEPT) => {
                order.push(4);
                push_ordered(position, &mut order);
            }
            (NodeKind::Element, None) => {
                order.extend([2].iter().chain(local_name(child.name().local)).chain(&[0]))
            }
            (NodeKind::Element, Some(rule)) => {
                order.push(3);
                push_ordered(rule as u64, &mut order);
                tree.push_key(child, &mut order)?;
            }
        }
        order.extend_from_slice(&tree.digest(child).to_be_bytes());
        children.push(&order, |payload| payload.extend_from_slice(child.bytes()))
    })?;
    drop(order);
    children.sorted()?.for_each_with_prefix(&[], |_, child| visit(Node::first_in(child)))
}
