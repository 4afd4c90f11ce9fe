//! What an element inherits from its ancestors.

use slicesort_rules::{PatternMatcher, Rules};
use slicesort_xml::{NamespaceScope, NeedsDtd, Tag, preserves_space};

use super::XmlElement;

/// The states of the patterns, the namespaces and `xml:space`, at one place in a document.
///
/// This is all the context that a chunk needs to be sorted on its own.
#[derive(Debug, Clone)]
pub struct Scopes {
    /// The states of the patterns.
    pub patterns: PatternMatcher,
    /// The declarations in scope. They are followed only if a rule names a namespace.
    pub namespaces: NamespaceScope,
    /// The open elements that may have an attribute such as `xmlns` or `xml:space`. Only those are
    /// entered in `namespaces`, so that all others cost next to nothing.
    declaring: Vec<DeclaringElement>,
}

#[derive(Debug, Clone, Copy)]
struct DeclaringElement {
    /// The number of elements around it.
    level: usize,
    preserves_space: bool,
}

impl Scopes {
    /// The scopes of the document, outside its root.
    pub fn new(rules: &Rules) -> Self {
        Self::within(rules, NamespaceScope::default())
    }

    /// The scopes of a document whose root inherits these `namespaces`.
    pub(super) fn within(rules: &Rules, namespaces: NamespaceScope) -> Self {
        Self { patterns: PatternMatcher::new(rules), namespaces, declaring: Vec::new() }
    }

    /// The number of open elements.
    #[inline(always)]
    pub fn depth(&self) -> usize {
        self.patterns.depth()
    }

    /// Whether the innermost element is under `xml:space="preserve"`.
    #[inline(always)]
    pub fn preserves_space(&self) -> bool {
        self.declaring.last().is_some_and(|element| element.preserves_space)
    }

    /// Opens an element, and returns the index of the first rule that matches it.
    #[inline(always)]
    pub fn enter(&mut self, rules: &Rules, tag: &Tag) -> Result<Option<usize>, NeedsDtd> {
        self.enter_tag(rules, tag)?;
        self.patterns.enter(rules, &XmlElement::new(tag, &self.namespaces))
    }

    /// Opens an element without trying any pattern on it, or on anything in it.
    #[inline(always)]
    pub fn enter_unmatched(&mut self, rules: &Rules, tag: &Tag) -> Result<(), NeedsDtd> {
        self.enter_tag(rules, tag)?;
        self.patterns.enter_unmatched(rules, &XmlElement::new(tag, &self.namespaces));
        Ok(())
    }

    /// Closes the innermost element.
    #[inline(always)]
    pub fn leave(&mut self, rules: &Rules) {
        self.patterns.leave(rules);
        self.leave_tag();
    }

    /// False only if no rule would match a child with `tag`, which must declare no namespace.
    #[inline(always)]
    pub fn would_match(&self, rules: &Rules, tag: &Tag) -> bool {
        self.patterns.would_match(rules, &XmlElement::new(tag, &self.namespaces))
    }

    /// The bytes that the open elements take.
    #[inline(always)]
    pub fn memory_bytes(&self) -> usize {
        let of_xml = self.namespaces.memory_bytes() + size_of_val(&*self.declaring);
        self.patterns.memory_bytes() + of_xml
    }

    /// Takes the declarations and the `xml:space` of a tag, before the patterns are shown its element.
    #[inline(always)]
    pub(super) fn enter_tag(&mut self, rules: &Rules, tag: &Tag) -> Result<(), NeedsDtd> {
        if tag.may_have_xml_attribute() { self.enter_declaring(rules, tag) } else { Ok(()) }
    }

    /// Undoes [`Self::enter_tag`], after the patterns have left the element.
    #[inline(always)]
    pub(super) fn leave_tag(&mut self) {
        if self.declaring.pop_if(|element| element.level == self.patterns.depth()).is_some() {
            self.namespaces.leave();
        }
    }

    fn enter_declaring(&mut self, rules: &Rules, tag: &Tag) -> Result<(), NeedsDtd> {
        let preserves_space = preserves_space(tag, self.preserves_space())?;
        self.declaring.push(DeclaringElement { level: self.depth(), preserves_space });
        if rules.uses_namespaces {
            return self.namespaces.enter_tag(tag);
        }
        self.namespaces.enter();
        Ok(())
    }
}
