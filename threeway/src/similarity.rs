//! How much two elements have in common, by their attributes and texts.

use crate::tree::{Node, digest_of};

/// The attributes and texts of a subtree, each as a hash of its value and of the way to it.
pub(crate) struct Leaves(Vec<u64>);

impl Leaves {
    pub fn of(node: &Node) -> Self {
        let mut leaves = Vec::new();
        push_leaves(node, 0, &mut leaves);
        leaves.sort_unstable();
        leaves.dedup();
        Self(leaves)
    }

    pub fn hashes(&self) -> &[u64] {
        &self.0
    }

    pub fn shared_with(&self, other: &Self) -> usize {
        self.0.iter().filter(|leaf| other.0.binary_search(leaf).is_ok()).count()
    }

    /// The share of all leaves that both have, in percent.
    pub fn similarity(&self, other: &Self) -> usize {
        200 * self.shared_with(other) / (self.0.len() + other.0.len()).max(1)
    }

    /// The share of the smaller subtree's leaves that the other has too, in percent.
    pub fn overlap(&self, other: &Self) -> usize {
        100 * self.shared_with(other) / self.0.len().min(other.0.len()).max(1)
    }
}

fn push_leaves(node: &Node, path: u128, leaves: &mut Vec<u64>) {
    for part in node.attributes.iter().chain(&node.children) {
        match part.is_element() && part.says_something() {
            true => push_leaves(part, digest_of((path, part.identity())), leaves),
            false => leaves.push(digest_of((path, part.digest)) as u64),
        }
    }
}
