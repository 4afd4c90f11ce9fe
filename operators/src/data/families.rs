//! Sorting the families that are in memory, from the innermost out.

use std::ops::Range;

use slicesort_rules::SortRole;

/// The role of every member, where members are sorted by name.
pub(super) const BY_NAME: SortRole = SortRole::Sorted(u32::MAX);

/// The children so far of each open family, one family after the other.
#[derive(Default)]
pub(super) struct OpenFamilies {
    /// The caller appends a child's key to this, and then calls [`Self::push`].
    pub keys: Vec<u8>,
    children: Vec<Child>,
}

/// Where the innermost family starts.
#[derive(Clone, Copy)]
pub(super) struct FamilyStart {
    children: usize,
    keys: usize,
}

struct Child {
    role: SortRole,
    /// The index of the first sibling under the same rule, where they all gather.
    anchor: usize,
    index: usize,
    key: Range<usize>,
}

impl OpenFamilies {
    #[inline]
    pub fn start(&self) -> FamilyStart {
        FamilyStart { children: self.children.len(), keys: self.keys.len() }
    }

    /// Adds a child to `family`, with the key that has been appended since its last.
    #[inline]
    pub fn push(&mut self, family: FamilyStart, role: SortRole) {
        let siblings = &self.children[family.children..];
        let is_gathered = |sibling: &&Child| sibling.role == role;
        let gathered = match role {
            SortRole::Sorted(_) => siblings.iter().rfind(is_gathered),
            SortRole::Kept | SortRole::Fence | SortRole::Ungoverned => None,
        };
        let key = siblings.last().map_or(family.keys, |last| last.key.end)..self.keys.len();
        let (anchor, index) = (gathered.map_or(siblings.len(), |it| it.anchor), siblings.len());
        self.children.push(Child { role, anchor, index, key });
    }

    /// Sorts `family`. Returns the index of the first child that belongs before its preceding sibling,
    /// unless they were in order.
    #[inline]
    pub fn sort(&mut self, family: FamilyStart) -> Option<usize> {
        let children = &mut self.children[family.children..];
        let order = |child: &Child| (child.anchor, &self.keys[child.key.clone()]);
        let disorder = children.array_windows().position(|[a, b]| order(a) > order(b))? + 1;
        children.sort_by_key(order);
        Some(disorder)
    }

    /// The index that each child of `family` had when it was added.
    #[inline]
    pub fn order(&self, family: FamilyStart) -> impl Iterator<Item = usize> {
        self.children[family.children..].iter().map(|child| child.index)
    }

    #[inline]
    pub fn end(&mut self, family: FamilyStart) {
        self.children.truncate(family.children);
        self.keys.truncate(family.keys);
    }
}
