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
    /// The depth of each open element that turns `xml:space="preserve"` on or off, in turn.
    space_changes: Vec<usize>,
}

impl Scopes {
    /// The scopes of the document, outside its root.
    pub fn new(rules: &Rules) -> Self {
        Self::within(rules, NamespaceScope::default())
    }

    /// The scopes of a document whose root inherits these `namespaces`.
    pub(super) fn within(rules: &Rules, namespaces: NamespaceScope) -> Self {
        Self { patterns: PatternMatcher::new(rules), namespaces, space_changes: Vec::new() }
    }

    /// The number of open elements.
    #[inline(always)]
    pub fn depth(&self) -> usize {
        self.patterns.depth()
    }

    /// Whether the innermost element is under `xml:space="preserve"`.
    #[inline(always)]
    pub fn preserves_space(&self) -> bool {
        self.space_changes.len() % 2 == 1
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
        let of_xml = self.namespaces.memory_bytes() + size_of_val(&*self.space_changes);
        self.patterns.memory_bytes() + of_xml
    }

    /// Takes the declarations and the `xml:space` of a tag, before the patterns are shown its element.
    #[inline(always)]
    pub(super) fn enter_tag(&mut self, rules: &Rules, tag: &Tag) -> Result<(), NeedsDtd> {
        if tag.may_have_xml_attribute() {
            return self.read_xml_attributes(rules, tag);
        }
        self.namespaces.enter();
        Ok(())
    }

    /// Undoes [`Self::enter_tag`], after the patterns have left the element.
    #[inline(always)]
    pub(super) fn leave_tag(&mut self) {
        self.namespaces.leave();
        if self.space_changes.last() == Some(&self.depth()) {
            self.space_changes.pop();
        }
    }

    fn read_xml_attributes(&mut self, rules: &Rules, tag: &Tag) -> Result<(), NeedsDtd> {
        if preserves_space(tag, self.preserves_space())? != self.preserves_space() {
            self.space_changes.push(self.depth());
        }
        if rules.uses_namespaces {
            return self.namespaces.enter_tag(tag);
        }
        self.namespaces.enter();
        Ok(())
    }
}
