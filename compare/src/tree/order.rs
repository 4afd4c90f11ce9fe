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
    // The head of a unit waits here for its follower, with its order in `head_order`.
    let (mut head, mut head_order) = (Vec::new(), Vec::new());
    tree.for_each_child(parent, |child| {
        if !head.is_empty() && child.is_element() && !child.is_ignored() {
            head_order.extend_from_slice(&tree.digest(child).to_be_bytes());
            let head = std::mem::take(&mut head);
            return children
                .push(&head_order, |payload| payload.extend([&head, child.bytes()].concat()));
        }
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
        if child.heads_unit() {
            (head, head_order) = (child.bytes().to_vec(), std::mem::take(&mut order));
            return Ok(());
        }
        children.push(&order, |payload| payload.extend_from_slice(child.bytes()))
    })?;
    // A head without a follower goes last, where it takes no other element for one.
    if !head.is_empty() {
        children.push(&[u8::MAX], |payload| payload.extend_from_slice(&head))?;
    }
    drop((order, head_order, head));
    children
        .sorted()?
        .for_each_with_prefix(&[], |_, nodes| Node::all_in(nodes).try_for_each(&mut *visit))
}
