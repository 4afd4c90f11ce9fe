//! An element of events, as the rule language sees it.

use std::borrow::Cow;
use std::convert::Infallible;

use slicesort_rules::{Element, Step, local_name};

use crate::events::{AttributeKind, Event, EventName, Events};

/// An element whose `Open` has just been read.
#[derive(Clone, Copy)]
pub(super) struct EventElement<'a> {
    pub names: &'a [EventName],
    pub name: u32,
    /// The element's events, from its attributes on.
    pub events: Events<'a>,
    /// A name in a path matches whatever its prefix and its namespace.
    pub ignores_namespaces: bool,
}

impl<'a> EventElement<'a> {
    /// The name and the value of each attribute, but for declarations of namespaces.
    pub fn attributes(self) -> impl Iterator<Item = (&'a EventName, &'a [u8])> {
        let attribute = |event| match event {
            Event::Attribute { name, kind, value } => Some((name, kind, value)),
            _ => None,
        };
        let data =
            self.events.map_while(attribute).filter(|(_, kind, _)| *kind != AttributeKind::Aside);
        data.map(|(name, _, value)| (&self.names[name as usize], value))
    }

    /// The value of the attribute that is written `name`.
    pub fn value_of(self, name: &[u8]) -> Option<&'a [u8]> {
        let exact = self.attributes().find(|(own, _)| own.written.as_bytes() == name);
        let plain = || self.attributes().find(|(own, _)| own.plain_name().as_bytes() == name);
        exact.or_else(|| self.ignores_namespaces.then(plain)?).map(|(_, value)| value)
    }

    /// Whether the element passes all of `step` but its position.
    #[inline]
    pub fn passes(&self, step: &Step) -> bool {
        let Ok(passes) = step.matches(self);
        passes
    }
}

impl Element for EventElement<'_> {
    type Error = Infallible;

    #[inline]
    fn name(&self) -> &[u8] {
        self.names[self.name as usize].written.as_bytes()
    }

    fn is_written(&self, name: &[u8]) -> bool {
        self.name() == name
            || self.ignores_namespaces && local_name(self.name()) == local_name(name)
    }

    fn is_in(&self, namespace: &[u8]) -> bool {
        self.ignores_namespaces || self.names[self.name as usize].uri.as_bytes() == namespace
    }

    fn attribute(&self, name: &[u8]) -> Result<Option<Cow<'_, [u8]>>, Infallible> {
        Ok(self.value_of(name).map(Cow::Borrowed))
    }

    fn for_each_attribute(
        &self,
        _: &mut Vec<u32>,
        mut visit: impl FnMut(&[u8], &[u8]),
    ) -> Result<(), Infallible> {
        self.attributes().for_each(|(name, value)| visit(name.written.as_bytes(), value));
        Ok(())
    }
}
