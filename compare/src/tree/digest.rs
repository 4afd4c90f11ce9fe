//! Digests of content: 128 bits of SipHash.
//!
//! Children whose order counts are hashed in turn, and the digests of the others are added up. So
//! an element of any size is digested in one pass, without being sorted first. A sum is as hard to
//! forge as the hash only while the key is secret, which is why a comparison draws a new one.

use std::hash::Hasher;

use siphasher::sip128::{Hasher128, SipHasher13};
use slicesort_common::packing::Packed;

use super::node::{Attribute, FOLDED, Flags, Name, Node, NodeKind, Summary, attributes_in};

// No text holds these bytes, so they keep the parts apart.
const ORDERED_CHILD: u8 = 0;
const UNORDERED_CHILDREN: u8 = 1;
const TAG: u8 = 2;
const NO_ELEMENT: u8 = 3;

/// The digest of one element, while its children are being added.
#[derive(Clone)]
pub(super) struct Digester {
    hasher: SipHasher13,
    sum: Option<u128>,
    size: u64,
}

impl Digester {
    #[inline(always)]
    pub fn new(key: &SipHasher13) -> Self {
        Self { hasher: *key, sum: None, size: 0 }
    }

    /// Takes the next child of an element that has `flags`.
    #[inline(always)]
    pub fn add(&mut self, flags: Flags, child: Node, digest: impl FnOnce() -> u128) {
        if child.kind() == NodeKind::Text {
            if flags.has(Flags::MIXED) && !child.is_note() {
                self.size += child.size();
                self.hasher.write(child.text());
            } else if child.bytes()[0] == FOLDED {
                self.size += child.size();
            }
            return;
        }
        self.size += child.size();
        if child.is_ignored() {
        } else if flags.has(Flags::MIXED | Flags::ORDERED) || child.has(Flags::KEPT) {
            self.write(ORDERED_CHILD, digest());
        } else {
            self.sum = Some(self.sum.unwrap_or(0).wrapping_add(digest()));
        }
    }

    /// The element's digest and size.
    #[inline(always)]
    pub fn finish(mut self, flags: Flags, tag: &[u8]) -> Summary {
        if let Some(sum) = self.sum {
            self.write(UNORDERED_CHILDREN, sum);
        }
        self.hasher.write(&[TAG]);
        if flags.has(Flags::SPELLED) {
            self.hasher.write(&without_spelling(tag));
        } else {
            self.hasher.write(tag);
        }
        Summary { digest: self.hasher.finish128().as_u128(), size: self.size + tag.len() as u64 }
    }

    #[inline(always)]
    fn write(&mut self, marker: u8, digest: u128) {
        let mut bytes = [marker; 17];
        bytes[1..].copy_from_slice(&digest.to_le_bytes());
        self.hasher.write(&bytes);
    }
}

/// The digest of any node under `key`.
#[inline]
pub(super) fn digest(key: &SipHasher13, node: Node) -> u128 {
    if let Some(Summary { digest, .. }) = node.summary() {
        return digest;
    }
    let mut digester = Digester::new(key);
    if node.is_element() {
        digester.hasher.write(node.only_text());
        return digester.finish(node.flags(), node.tag()).digest;
    }
    digester.hasher.write(&[NO_ELEMENT, node.kind() as u8]);
    digester.hasher.write(node.text());
    digester.hasher.finish128().as_u128()
}

/// A packed `tag` without its prefixes and its ignored attributes.
fn without_spelling(tag: &[u8]) -> Vec<u8> {
    let (mut packed, mut plain) = (Packed(tag), Vec::with_capacity(tag.len()));
    Name { prefix: &[], ..Name::unpack(&mut packed) }.pack(&mut plain);
    for attribute in attributes_in(packed).filter(|attribute| attribute.role.is_content()) {
        Attribute { name: Name { prefix: &[], ..attribute.name }, ..attribute }.pack(&mut plain);
    }
    plain
}
