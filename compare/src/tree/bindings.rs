//! The namespace prefixes that are in scope.

use std::sync::Arc;

use memchr::{memchr, memchr_iter};
use slicesort_common::packing::{Packed, push_bytes, push_number};

use super::node::{Name, Uri};

pub(super) type Binding = (Arc<[u8]>, Uri);

/// The default namespace has the empty prefix.
#[derive(Debug, Clone, Default)]
pub struct Bindings {
    bound: Vec<Binding>,
    /// For each open element, where its own declarations start.
    starts: Vec<usize>,
}

impl Bindings {
    #[inline(always)]
    pub fn enter(&mut self) {
        self.starts.push(self.bound.len());
    }

    #[inline(always)]
    pub fn leave(&mut self) {
        self.bound.truncate(self.starts.pop().unwrap_or(0));
    }

    /// Declares a prefix on the innermost element.
    pub fn bind(&mut self, prefix: &[u8], uri: Uri) {
        self.bound.push((prefix.into(), uri));
    }

    /// The same, in place of any declaration of it that the element has.
    pub fn rebind(&mut self, prefix: &[u8], uri: Uri) {
        let own = self.starts.last().copied().unwrap_or(0);
        match self.bound[own..].iter_mut().find(|(bound, _)| **bound == *prefix) {
            Some((_, bound)) => *bound = uri,
            None => self.bind(prefix, uri),
        }
    }

    /// The declarations of the innermost element.
    pub fn own(&self) -> &[Binding] {
        &self.bound[self.starts.last().copied().unwrap_or(0)..]
    }

    #[inline(always)]
    pub fn uri_of(&self, prefix: &[u8]) -> Uri {
        self.find(prefix).map_or(Uri::NONE, |(_, uri)| *uri)
    }

    /// The innermost prefix that stands for `uri`.
    pub fn prefix_of(&self, uri: Uri) -> Option<&[u8]> {
        let candidates = self.bound.iter().rev().map(|(prefix, bound)| (&**prefix, *bound));
        candidates
            .filter(|(prefix, bound)| *bound == uri && !prefix.is_empty())
            .find_map(|(prefix, _)| (self.uri_of(prefix) == uri).then_some(prefix))
    }

    /// A prefix that is not in scope: the `wanted` one, if that is so.
    pub fn unused_prefix(&self, wanted: &[u8]) -> Vec<u8> {
        let numbered = (1..).map(|number| format!("ns{number}").into_bytes());
        let mut candidates = std::iter::once(wanted.to_vec()).chain(numbered);
        candidates
            .find(|prefix| !prefix.is_empty() && self.find(prefix).is_none())
            .unwrap_or_default()
    }

    #[inline(always)]
    pub fn expand<'a>(&self, written: &'a [u8], is_attribute: bool) -> Name<'a> {
        let unexpanded = Name { local: written, ..Name::default() };
        if self.bound.is_empty() {
            return unexpanded;
        }
        let (prefix, local) = match memchr(b':', written) {
            None if is_attribute => return unexpanded,
            None => (&[][..], written),
            Some(0) => return unexpanded,
            Some(colon) => (&written[..colon], &written[colon + 1..]),
        };
        match self.uri_of(prefix) {
            Uri::NONE => unexpanded,
            uri => Name { uri, prefix, local },
        }
    }

    /// Visits the binding of each `prefix:` in `value`.
    #[inline(always)]
    pub(super) fn for_each_mentioned(&self, value: &[u8], visit: impl FnMut(&Binding)) {
        if self.bound.is_empty() {
            return;
        }
        let found = mentioned_prefixes(value).filter_map(|prefix| self.find(prefix));
        found.filter(|(_, uri)| *uri != Uri::NONE).for_each(visit);
    }

    #[inline(always)]
    pub(super) fn are_mentioned(&self, value: &[u8]) -> bool {
        let mut is_found = false;
        self.for_each_mentioned(value, |_| is_found = true);
        is_found
    }

    pub fn memory_bytes(&self) -> usize {
        size_of_val(&*self.starts)
            + self.bound.iter().map(|(prefix, _)| 48 + prefix.len()).sum::<usize>()
    }

    pub fn pack(&self, out: &mut Vec<u8>) {
        push_number(self.bound.len() as u64, out);
        for (prefix, uri) in &self.bound {
            push_bytes(prefix, out);
            push_number(uri.0, out);
        }
    }

    pub fn unpack(packed: &mut Packed) -> Self {
        let bound = (0..packed.number()).map(|_| (packed.bytes().into(), Uri(packed.number())));
        Self { bound: bound.collect(), starts: Vec::new() }
    }

    #[inline(always)]
    fn find(&self, prefix: &[u8]) -> Option<&Binding> {
        self.bound.iter().rfind(|(bound, _)| **bound == *prefix)
    }
}

/// The prefix that an attribute of this name declares.
#[inline(always)]
pub fn declared_prefix(name: &[u8]) -> Option<&[u8]> {
    match name.strip_prefix(b"xmlns")? {
        prefix @ [] | [b':', prefix @ ..] => Some(prefix),
        _ => None,
    }
}

/// Each `prefix` that stands in `value` as `prefix:`.
#[inline(always)]
pub fn mentioned_prefixes(value: &[u8]) -> impl Iterator<Item = &[u8]> {
    let is_in_name =
        |byte: &&u8| byte.is_ascii_alphanumeric() || !byte.is_ascii() || b"_-.".contains(byte);
    memchr_iter(b':', value).filter_map(move |colon| {
        let length = value[..colon].iter().rev().take_while(is_in_name).count();
        (length > 0).then(|| &value[colon - length..colon])
    })
}
