//! Digests of content: 128 bits of SipHash.
//!
//! Children whose order counts are hashed in turn, and the digests of the others are added up. So
//! an element of any size is digested in one pass, without being sorted first. A sum is as hard to
//! forge as the hash only while the key is secret, which is why a comparison draws a new one.

use std::hash::Hasher;

use siphasher::sip128::{Hasher128, SipHasher13};
use slicesort_common::packing::Packed;

use super::node::{FOLDED, Flags, Name, Node, NodeKind, Role, Summary, Uri};

// No text holds these bytes, so they keep the parts apart.
const ORDERED_CHILD: u8 = 0;
const UNORDERED_CHILDREN: u8 = 1;
const TAG: u8 = 2;
const NO_ELEMENT: u8 = 3;

const PENDING_BYTES: usize = 128;

/// The digest of one element, while its children are being added.
#[derive(Clone)]
pub(super) struct Digester {
    message: Message,
    sum: Option<u128>,
    size: u64,
    /// The digest of the previous child, if that heads a unit.
    unit_head: Option<u128>,
}

impl Digester {
    #[inline(always)]
    pub fn new(key: &SipHasher13) -> Self {
        let message = Message {
            hasher: *key,
            has_begun: false,
            pending: [0; PENDING_BYTES],
            pending_bytes: 0,
        };
        Self { message, sum: None, size: 0, unit_head: None }
    }

    /// Takes the next child of an element that has `flags`.
    #[inline(always)]
    pub fn add(&mut self, flags: Flags, child: Node, digest: impl FnOnce() -> u128) {
        if child.kind() == NodeKind::Text {
            if flags.has(Flags::MIXED) && !child.is_note() {
                self.size += child.size();
                self.message.extend(child.text());
            } else if child.bytes()[0] == FOLDED {
                self.size += child.size();
            }
            return;
        }
        self.size += child.size();
        if child.is_ignored() {
        } else if let Some(head) = self.unit_head.take_if(|_| child.is_element()) {
            // The product ties the follower to its head, so that two units cannot swap followers unseen.
            self.sum = self.sum.map(|sum| sum.wrapping_add((head | 1).wrapping_mul(digest())));
        } else if flags.has(Flags::MIXED | Flags::ORDERED) || child.has(Flags::KEPT) {
            self.write(ORDERED_CHILD, digest());
        } else {
            let digest = digest();
            self.sum = Some(self.sum.unwrap_or(0).wrapping_add(digest));
            if child.heads_unit() {
                self.unit_head = Some(digest);
            }
        }
    }

    /// The element's digest and size.
    #[inline(always)]
    pub fn finish(&mut self, flags: Flags, tag: &[u8]) -> Summary {
        if let Some(sum) = self.sum {
            self.write(UNORDERED_CHILDREN, sum);
        }
        self.message.extend(&[TAG]);
        if flags.has(Flags::SPELLED) {
            self.add_without_spelling(tag);
        } else {
            self.message.extend(tag);
        }
        Summary { digest: self.message.finish(), size: self.size + tag.len() as u64 }
    }

    #[inline(always)]
    fn write(&mut self, marker: u8, digest: u128) {
        let mut bytes = [marker; 17];
        bytes[1..].copy_from_slice(&digest.to_le_bytes());
        self.message.extend(&bytes);
    }

    /// Adds a packed `tag` without its prefixes and its ignored attributes.
    #[inline(always)]
    fn add_without_spelling(&mut self, tag: &[u8]) {
        let mut packed = Packed(tag);
        self.add_name(&mut packed);
        while !packed.0.is_empty() {
            let role = packed.take(1);
            if Role::ALL[usize::from(role[0])].is_content() {
                self.message.extend(role);
                self.add_name(&mut packed);
                let value = packed.0;
                packed.bytes();
                self.message.extend(&value[..value.len() - packed.0.len()]);
            } else {
                Name::unpack(&mut packed);
                packed.bytes();
            }
        }
    }

    /// Adds the next name of `packed` as it would be packed without a prefix.
    #[inline(always)]
    fn add_name(&mut self, packed: &mut Packed) {
        let start = packed.0;
        let length = packed.number();
        let has_namespace = length & 1 == 1;
        packed.take((length >> 1) as usize + usize::from(has_namespace) * size_of::<Uri>());
        self.message.extend(&start[..start.len() - packed.0.len()]);
        if has_namespace {
            packed.bytes();
            self.message.extend(&[0]);
        }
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
        digester.message.extend(node.only_text());
        return digester.finish(node.flags(), node.tag()).digest;
    }
    digester.message.extend(&[NO_ELEMENT, node.kind() as u8]);
    digester.message.extend(node.text());
    digester.message.finish()
}

/// Hashes many short pieces. They are gathered first, since each call of the hasher has a fixed cost.
#[derive(Clone)]
struct Message {
    hasher: SipHasher13,
    has_begun: bool,
    pending: [u8; PENDING_BYTES],
    pending_bytes: usize,
}

impl Message {
    #[inline(always)]
    fn extend(&mut self, bytes: &[u8]) {
        match self.pending.get_mut(self.pending_bytes..self.pending_bytes + bytes.len()) {
            Some(room) => {
                room.copy_from_slice(bytes);
                self.pending_bytes += bytes.len();
            }
            None => self.flush_with(bytes),
        }
    }

    #[inline(never)]
    fn flush_with(&mut self, bytes: &[u8]) {
        self.hasher.write(&self.pending[..std::mem::take(&mut self.pending_bytes)]);
        self.hasher.write(bytes);
        self.has_begun = true;
    }

    #[inline(always)]
    fn finish(&mut self) -> u128 {
        let pending = &self.pending[..self.pending_bytes];
        if !self.has_begun {
            return self.hasher.hash(pending).as_u128();
        }
        self.hasher.write(pending);
        self.hasher.finish128().as_u128()
    }
}
