//! Names with prefixes, and the namespaces that are in scope.
//!
//! A prefix that nothing declares is no error: its name is taken whole, in no namespace. The
//! default namespace has the empty prefix.

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::sync::Arc;

use memchr::memchr_iter;

use crate::{NeedsDtd, Tag};

/// The namespace of `xsi:nil` and `xsi:type`.
pub const SCHEMA_INSTANCE: &[u8] = b"http://www.w3.org/2001/XMLSchema-instance";

/// How many declarations of a scope are searched one by one. Most documents have no more.
const UNINDEXED_BINDINGS: usize = 8;

/// A name as it is written, in its two parts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct QName<'a> {
    /// What stands before the colon. It is empty if there is none.
    pub prefix: &'a [u8],
    /// The rest of the name.
    pub local: &'a [u8],
}

impl<'a> QName<'a> {
    /// Splits `name` at its last colon, unless the name starts there.
    #[inline(always)]
    pub fn split(name: &'a [u8]) -> Self {
        match name.iter().rposition(|&byte| byte == b':') {
            None | Some(0) => name.into(),
            Some(colon) => Self { prefix: &name[..colon], local: &name[colon + 1..] },
        }
    }

    /// The name of the attribute that declares `prefix`: `xmlns:prefix`, or `xmlns`.
    #[inline]
    pub fn declaring(prefix: &'a [u8]) -> Self {
        if prefix.is_empty() { "xmlns".into() } else { Self { prefix: b"xmlns", local: prefix } }
    }

    /// Appends the name to `out`.
    #[inline(always)]
    pub fn write(self, out: &mut Vec<u8>) {
        if !self.prefix.is_empty() {
            out.extend_from_slice(self.prefix);
            out.push(b':');
        }
        out.extend_from_slice(self.local);
    }

    /// The name in one piece.
    pub fn to_vec(self) -> Vec<u8> {
        let mut name = Vec::with_capacity(self.prefix.len() + 1 + self.local.len());
        self.write(&mut name);
        name
    }
}

/// Takes a name whole, which is enough to write it.
impl<'a, T: AsRef<[u8]> + ?Sized> From<&'a T> for QName<'a> {
    #[inline(always)]
    fn from(name: &'a T) -> Self {
        Self { prefix: &[], local: name.as_ref() }
    }
}

/// The prefix that an attribute called `name` declares, if it is a declaration.
#[inline(always)]
pub fn declared_prefix(name: &[u8]) -> Option<&[u8]> {
    match name.strip_prefix(b"xmlns")? {
        prefix @ [] | [b':', prefix @ ..] => Some(prefix),
        _ => None,
    }
}

/// Each word that a colon follows in `value`. It may be meant as a prefix, as in `xsi:type="p:T"`.
#[inline(always)]
pub fn mentioned_prefixes(value: &[u8]) -> impl Iterator<Item = &[u8]> {
    let is_in_name =
        |byte: &&u8| byte.is_ascii_alphanumeric() || !byte.is_ascii() || b"_-.".contains(byte);
    memchr_iter(b':', value).filter_map(move |colon| {
        let length = value[..colon].iter().rev().take_while(is_in_name).count();
        (length > 0).then(|| &value[colon - length..colon])
    })
}

/// The prefix that people expect for the namespace `uri`. It is empty if there is none.
pub fn usual_prefix(uri: &[u8]) -> &'static [u8] {
    match uri {
        SCHEMA_INSTANCE => b"xsi",
        b"http://www.w3.org/1999/xlink" => b"xlink",
        b"http://www.w3.org/1999/02/22-rdf-syntax-ns#" => b"rdf",
        _ => b"",
    }
}

/// How a [`NamespaceScope`] names a namespace: by the text of its URI, or by a stand-in for that.
pub trait Namespace: PartialEq + 'static {
    /// The form in which a scope keeps a namespace. Scopes are cloned, so this is cheap to clone.
    type Kept: Borrow<Self> + Clone + std::fmt::Debug;
    /// No namespace.
    const NONE: &'static Self;
    /// The namespace of the prefix `xml`, which needs no declaration.
    const XML: &'static Self;

    /// A copy to keep.
    fn keep(&self) -> Self::Kept;
}

impl Namespace for [u8] {
    type Kept = Arc<[u8]>;
    const NONE: &'static Self = b"";
    const XML: &'static Self = b"http://www.w3.org/XML/1998/namespace";

    fn keep(&self) -> Arc<[u8]> {
        self.into()
    }
}

/// The prefixes that the open elements declare, for reading names and for writing them.
///
/// ```
/// use slicesort_xml::{NamespaceScope, Tag};
///
/// let mut scope = NamespaceScope::default();
/// scope.enter_tag(&Tag::of_markup(b"<a xmlns:p='urn:one'>"))?;
/// assert_eq!(scope.uri_of(b"p"), b"urn:one");
/// scope.leave();
/// assert_eq!(scope.uri_of(b"p"), b"");
/// # Ok::<_, slicesort_xml::NeedsDtd>(())
/// ```
#[derive(Debug)]
pub struct NamespaceScope<N: Namespace + ?Sized = [u8]> {
    /// Outermost first, so the last one for a prefix counts.
    bindings: Vec<Binding<N::Kept>>,
    /// For each prefix, its last place in `bindings` beyond the [`UNINDEXED_BINDINGS`].
    index: BTreeMap<Arc<[u8]>, usize>,
    depth: usize,
    memory_bytes: usize,
}

#[derive(Debug, Clone)]
struct Binding<K> {
    prefix: Arc<[u8]>,
    uri: K,
    /// The depth of the element that declares it.
    depth: usize,
    /// What the index had for the prefix before.
    shadowed: Option<usize>,
}

impl<N: Namespace + ?Sized> Default for NamespaceScope<N> {
    fn default() -> Self {
        Self { bindings: Vec::new(), index: BTreeMap::new(), depth: 0, memory_bytes: 0 }
    }
}

impl<N: Namespace + ?Sized> Clone for NamespaceScope<N> {
    fn clone(&self) -> Self {
        Self { bindings: self.bindings.clone(), index: self.index.clone(), ..*self }
    }
}

impl NamespaceScope {
    /// Opens an element with the declarations of its `tag`, the DTD's defaults included.
    #[inline]
    pub fn enter_tag(&mut self, tag: &Tag) -> Result<(), NeedsDtd> {
        self.enter_tag_with(tag, |uri| Ok(uri.into()))
    }
}

impl<N: Namespace + ?Sized> NamespaceScope<N> {
    /// Opens an element that declares nothing so far.
    #[inline(always)]
    pub fn enter(&mut self) {
        self.depth += 1;
    }

    /// Opens an element with the declarations of its `tag`. `keep` converts the text of each URI.
    #[inline(always)]
    pub fn enter_tag_with<E: From<NeedsDtd>>(
        &mut self,
        tag: &Tag,
        mut keep: impl FnMut(&[u8]) -> Result<N::Kept, E>,
    ) -> Result<(), E> {
        self.enter();
        if !tag.may_have_xml_attribute() {
            return Ok(());
        }
        tag.try_for_each_attribute(&mut Vec::new(), |attribute| {
            if let Some(prefix) = declared_prefix(attribute.name).filter(|name| *name != b"xml") {
                self.push(prefix, keep(&attribute.value()?)?);
            }
            Ok(())
        })
    }

    /// Closes the innermost element, and forgets its declarations.
    #[inline(always)]
    pub fn leave(&mut self) {
        self.depth = self.depth.saturating_sub(1);
        while let Some(binding) = self.bindings.pop_if(|last| last.depth > self.depth) {
            self.forget(binding);
        }
    }

    /// Declares `prefix` on the innermost element, in place of any declaration of it there.
    pub fn bind(&mut self, prefix: &[u8], uri: &N) {
        match self.place_of(prefix).filter(|at| self.bindings[*at].depth == self.depth) {
            Some(at) => {
                let own = &mut self.bindings[at];
                self.memory_bytes -= Self::bytes_of(own);
                own.uri = uri.keep();
                self.memory_bytes += Self::bytes_of(own);
            }
            None => self.push(prefix, uri.keep()),
        }
    }

    /// The namespace that `prefix` stands for, which is [`Namespace::NONE`] if it is not declared.
    #[inline(always)]
    pub fn uri_of(&self, prefix: &[u8]) -> &N {
        match self.find(prefix) {
            Some(binding) => binding.uri.borrow(),
            None if prefix == b"xml" => N::XML,
            None => N::NONE,
        }
    }

    /// The namespace of an element called `name`.
    #[inline]
    pub fn uri_of_element(&self, name: &[u8]) -> &N {
        self.uri_of(QName::split(name).prefix)
    }

    /// The namespace and the parts of `name`. A name in no namespace is left whole.
    #[inline(always)]
    pub fn expand<'n>(&self, name: &'n [u8], is_attribute: bool) -> (&N, QName<'n>) {
        if self.is_empty() && N::XML == N::NONE {
            return (N::NONE, name.into());
        }
        let parts = QName::split(name);
        let is_bare_attribute = is_attribute && parts.prefix.is_empty();
        let uri = if is_bare_attribute { N::NONE } else { self.uri_of(parts.prefix) };
        (uri, if uri == N::NONE { name.into() } else { parts })
    }

    /// The innermost prefix that stands for `uri`, other than the empty one.
    pub fn prefix_of(&self, uri: &N) -> Option<&[u8]> {
        let candidates = self.declarations().rev().chain([(&b"xml"[..], N::XML)]);
        candidates
            .filter(|(prefix, bound)| *bound == uri && uri != N::NONE && !prefix.is_empty())
            .find_map(|(prefix, _)| (self.uri_of(prefix) == uri).then_some(prefix))
    }

    /// Declares a prefix for `uri` on the innermost element, and returns it.
    ///
    /// It is the `wanted` one if that is free and not empty, and else `ns1`, `ns2` and so on.
    pub fn bind_unused(&mut self, wanted: &[u8], uri: &N) -> Vec<u8> {
        let numbered = (1u64..).map(|number| format!("ns{number}").into_bytes());
        let mut candidates = std::iter::once(wanted.to_vec()).chain(numbered);
        let is_free = |prefix: &Vec<u8>| !prefix.is_empty() && self.find(prefix).is_none();
        let prefix = candidates.find(is_free).expect("there are more numbers than prefixes");
        self.push(&prefix, uri.keep());
        prefix
    }

    /// The prefix and the namespace of each declaration, outermost first, shadowed ones too.
    #[inline]
    pub fn declarations(
        &self,
    ) -> impl DoubleEndedIterator<Item = (&[u8], &N)> + ExactSizeIterator + Clone {
        self.bindings.iter().map(|binding| (&*binding.prefix, binding.uri.borrow()))
    }

    /// The prefix and the namespace of each declaration of the innermost element.
    #[inline]
    pub fn own_declarations(&self) -> impl ExactSizeIterator<Item = (&[u8], &N)> + Clone {
        let own = self.bindings.iter().rev().take_while(|binding| binding.depth == self.depth);
        let own = &self.bindings[self.bindings.len() - own.count()..];
        own.iter().map(|binding| (&*binding.prefix, binding.uri.borrow()))
    }

    /// Visits each declared prefix that `value` [mentions](mentioned_prefixes), with its namespace.
    #[inline(always)]
    pub fn for_each_mentioned(&self, value: &[u8], mut visit: impl FnMut(&Arc<[u8]>, &N)) {
        if self.is_empty() {
            return;
        }
        for binding in mentioned_prefixes(value).filter_map(|prefix| self.find(prefix)) {
            if binding.uri.borrow() != N::NONE {
                visit(&binding.prefix, binding.uri.borrow());
            }
        }
    }

    /// Whether `value` [mentions](mentioned_prefixes) a prefix that is declared.
    #[inline(always)]
    pub fn is_mentioned_in(&self, value: &[u8]) -> bool {
        let mut is_mentioned = false;
        self.for_each_mentioned(value, |_, _| is_mentioned = true);
        is_mentioned
    }

    /// Whether no open element declares anything.
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.bindings.is_empty()
    }

    /// The memory that the declarations take.
    #[inline(always)]
    pub fn memory_bytes(&self) -> usize {
        self.memory_bytes
    }

    fn push(&mut self, prefix: &[u8], uri: N::Kept) {
        let (prefix, place) = (Arc::from(prefix), self.bindings.len());
        let is_indexed = place >= UNINDEXED_BINDINGS;
        let shadowed = is_indexed.then(|| self.index.insert(Arc::clone(&prefix), place)).flatten();
        let binding = Binding { prefix, uri, depth: self.depth, shadowed };
        self.memory_bytes += Self::bytes_of(&binding);
        self.bindings.push(binding);
    }

    fn forget(&mut self, binding: Binding<N::Kept>) {
        self.memory_bytes -= Self::bytes_of(&binding);
        match binding.shadowed {
            Some(place) => self.index.insert(binding.prefix, place),
            None => self.index.remove(&binding.prefix),
        };
    }

    #[inline(always)]
    fn find(&self, prefix: &[u8]) -> Option<&Binding<N::Kept>> {
        self.place_of(prefix).map(|place| &self.bindings[place])
    }

    #[inline(always)]
    fn place_of(&self, prefix: &[u8]) -> Option<usize> {
        if !self.index.is_empty()
            && let Some(place) = self.index.get(prefix)
        {
            return Some(*place);
        }
        // Prefixes are too short for a call of `memcmp` to pay.
        let is_its = |binding: &Binding<_>| binding.prefix.iter().eq(prefix);
        self.bindings[..self.bindings.len().min(UNINDEXED_BINDINGS)].iter().rposition(is_its)
    }

    /// The bytes of `binding`, with room for its entry in the index.
    fn bytes_of(binding: &Binding<N::Kept>) -> usize {
        2 * size_of_val(binding) + binding.prefix.len() + size_of_val::<N>(binding.uri.borrow())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shadowed_prefix_comes_back_however_many_are_declared() {
        let mut scope: NamespaceScope = NamespaceScope::default();
        let prefix = |level: usize| format!("p{}", level % 11).into_bytes();
        let uri = |level: usize| format!("urn:{level}").into_bytes();
        for level in 0..40 {
            scope.enter();
            scope.bind(&prefix(level), b"urn:replaced");
            scope.bind(&prefix(level), &uri(level));
            assert_eq!(scope.own_declarations().len(), 1);
        }
        for level in (0..40usize).rev() {
            for seen in level.saturating_sub(10)..=level {
                assert_eq!(scope.uri_of(&prefix(seen)), uri(seen));
            }
            scope.leave();
        }
        assert_eq!((scope.uri_of(b"p9"), scope.memory_bytes()), (&b""[..], 0));
    }
}
