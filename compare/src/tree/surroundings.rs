//! What an element's node depends on outside the element: all that a chunk needs to be built alone.

use slicesort_operators::keys::Scopes;
use slicesort_rules::Rules;
use slicesort_xml::{Chunk, NamespaceScope, Tag};

use super::TokenError;
use super::node::{Flags, Uri};
use super::reading::Reading;

/// The state of the rules, the prefixes and the ignore patterns at the innermost open element.
#[derive(Clone)]
pub(super) struct Surroundings {
    pub scopes: Scopes,
    pub namespaces: NamespaceScope<Uri>,
    /// For each ignore pattern, its state and whether it matches the innermost element.
    ignores: Vec<(Scopes, bool)>,
}

impl Surroundings {
    pub fn new(reading: &Reading) -> Self {
        let ignores = reading.comparison.ignores.iter();
        Self {
            scopes: Scopes::new(reading.rules()),
            namespaces: NamespaceScope::default(),
            ignores: ignores.map(|ignore| (Scopes::new(&ignore.elements), false)).collect(),
        }
    }

    /// The surroundings inside a [folded](super::fold) record whose name is in `namespace`.
    pub fn of_plain_content(namespace: Uri) -> Self {
        let mut namespaces = NamespaceScope::default();
        if namespace != Uri::NONE {
            namespaces.bind(&[], &namespace);
        }
        Self { scopes: Scopes::new(&Rules::none()), namespaces, ignores: Vec::new() }
    }

    /// Opens an element. Returns the flags that follow from its place, and the rule that gives it a
    /// key.
    #[inline(always)]
    pub fn enter(
        &mut self,
        reading: &Reading,
        tag: &Tag,
    ) -> Result<(Flags, Option<usize>), TokenError> {
        let (comparison, rules) = (&reading.comparison, reading.rules());
        let (level, depth) = (self.scopes.depth(), comparison.shredding.depth());
        let rule = self.scopes.enter(rules, tag)?.filter(|_| (1..=depth).contains(&level));
        let is_kept = rule.is_some_and(|rule| rules.rules[rule].keys.is_empty());
        reading.enter(tag, &mut self.namespaces)?;

        let mut flags = self.flags_at(level, reading);
        flags.set(Flags::KEPT, is_kept);
        flags.set(
            Flags::ORDERED,
            comparison.reads_data && tag.attribute(super::rendition::ORDERED).is_some(),
        );
        for (number, (scopes, is_match)) in self.ignores.iter_mut().enumerate() {
            let ignore = &comparison.ignores[number];
            *is_match = scopes.enter(&ignore.elements, tag)?.is_some();
            if *is_match && ignore.attribute.is_none() && level > 0 {
                flags.set(Flags::IGNORED, true);
                reading.used_ignores[number].set();
            }
        }
        Ok((flags, rule.filter(|_| !is_kept)))
    }

    /// The flags of a child whose `tag` has no attribute, unless a rule or a pattern may match it.
    #[inline(always)]
    pub fn flags_of_unmatched(&self, reading: &Reading, tag: &Tag) -> Option<Flags> {
        let is_unmatched =
            self.ignores.is_empty() && !self.scopes.would_match(reading.rules(), tag);
        is_unmatched.then(|| self.flags_at(self.scopes.depth(), reading))
    }

    #[inline(always)]
    fn flags_at(&self, level: usize, reading: &Reading) -> Flags {
        let (mut flags, depth) = (Flags::default(), reading.comparison.shredding.depth());
        flags.set(Flags::ORDERED, reading.comparison.is_ordered || level >= depth);
        flags.set(Flags::ATOM, level > depth);
        flags.set(Flags::PRESERVES_SPACE | Flags::MIXED, self.scopes.preserves_space());
        flags
    }

    #[inline(always)]
    pub fn leave(&mut self, reading: &Reading) {
        self.scopes.leave(reading.rules());
        self.namespaces.leave();
        for ((scopes, _), ignore) in self.ignores.iter_mut().zip(&reading.comparison.ignores) {
            scopes.leave(&ignore.elements);
        }
    }

    /// Whether an attribute of the element that was entered last is ignored.
    #[inline(always)]
    pub fn ignores(&self, reading: &Reading, name: &[u8]) -> bool {
        let mut is_ignored = false;
        for (number, (_, is_match)) in self.ignores.iter().enumerate() {
            if *is_match && reading.comparison.ignores[number].attribute.as_deref() == Some(name) {
                reading.used_ignores[number].set();
                is_ignored = true;
            }
        }
        is_ignored
    }

    /// Moves from the start of `chunk` to its end, reading only the tags that it leaves unmatched.
    pub fn follow(&mut self, reading: &Reading, chunk: &Chunk) -> datafusion_common::Result<()> {
        (0..chunk.closed_ancestors()).for_each(|_| self.leave(reading));
        chunk.left_open().try_for_each(|token| {
            self.enter(reading, &chunk.tag(token))
                .map(drop)
                .map_err(|problem| problem.at(chunk, token))
        })
    }

    pub fn memory_bytes(&self) -> usize {
        let ignores = self.ignores.iter().map(|(scopes, _)| scopes.memory_bytes()).sum::<usize>();
        self.scopes.memory_bytes() + self.namespaces.memory_bytes() + ignores
    }
}
