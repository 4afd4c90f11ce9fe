//! Matching the children of any number of sides, whatever the order of the sides.
//!
//! Children that match are a **class**, which has at most one of each side. It rests on
//! [groups and kin](super::identity), as a diff's pairing does, but nothing here is guessed. A class is:
//!
//! - a group of which no side has several, if it has a key, or else each kin of that group;
//! - a kin with an identifying attribute, of which no side has several;
//! - the n-th child with some content, of each side that has so many;
//! - what that leaves of a kin with an identifying attribute, if no side has several left.
//!
//! Two children that a collision of hashes took for the same would be merged, so all have 128 bits.

use std::collections::VecDeque;

use datafusion_common::Result;
use slicesort_engine::external::{Driver, SortedTuples, TupleSorter};

use super::{Identifier, Identity};
use crate::tree::{Node, Tree};

/// A side, and a position among some of its children. Ids sort by side.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id(pub u64);

impl Id {
    /// How many sides an id has room for.
    pub const MAX_SIDES: usize = 1 << 14;
    const POSITION_BITS: u32 = 42;

    /// The id of the child at `position` of `side`.
    #[inline]
    pub fn new(side: usize, position: u64) -> Self {
        Self((side as u64) << Self::POSITION_BITS | position)
    }

    /// The side, from 0.
    #[inline]
    pub fn side(self) -> usize {
        (self.0 >> Self::POSITION_BITS) as usize
    }

    /// The position on that side, from 0.
    #[inline]
    pub fn position(self) -> u64 {
        self.0 & ((1 << Self::POSITION_BITS) - 1)
    }
}

/// A child in a class.
#[derive(Clone, Copy)]
pub struct Member {
    /// Which child it is.
    pub id: Id,
    pub(crate) digest: [u64; 2],
    flags: u64,
}

impl Member {
    /// A rule gives the child a key.
    pub const KEYED: u64 = 1;
    /// The child has an identifying attribute.
    const NAMED: u64 = 1 << 1;
    /// The child has a partner already, and counts only against the others of its group being alone.
    const TAKEN: u64 = 1 << 2;
    /// A `keep` rule governs the child.
    pub const KEPT: u64 = 1 << 3;
    /// The child has to be read even if an equal member is.
    pub const NEEDED: u64 = 1 << 4;
    /// The first side has more children of this content than the others have.
    pub const AMBIGUOUS: u64 = 1 << 5;
    /// Some side has several children of this group.
    pub const CROWDED: u64 = 1 << 6;
    /// The child is the head of a unit, or its follower.
    pub const IN_UNIT: u64 = 1 << 7;
    const FLAG_BITS: u32 = 8;

    /// Whether any of `flags` is set.
    #[inline]
    pub fn has(self, flags: u64) -> bool {
        self.flags & flags != 0
    }

    /// Whether some side has several siblings with this member's key.
    #[inline]
    pub fn has_repeated_key(self) -> bool {
        self.has(Self::KEYED) && self.has(Self::CROWDED)
    }

    #[inline]
    fn of([high, low, place]: [u64; 3]) -> Self {
        let flags = place & ((1 << Self::FLAG_BITS) - 1);
        Self { id: Id(place >> Self::FLAG_BITS), digest: [high, low], flags }
    }

    #[inline]
    fn place(self) -> u64 {
        self.id.0 << Self::FLAG_BITS | self.flags
    }
}

/// A match key is a group, a kin and a digest of two numbers each, and then a member's place.
type MatchKey = [u64; 7];
/// How many numbers two match keys share if they are of one group, of one kin, or of equal content.
const GROUP: usize = 2;
const KIN: usize = 4;
const CONTENT: usize = 6;

/// Takes the members of a class, by side.
type VisitClass<'a> = dyn FnMut(&[Member]) -> Result<()> + 'a;

/// Sorts the children of one family, of all sides, into classes.
pub struct Matcher<'d> {
    driver: &'d Driver,
    match_keys: TupleSorter<'d, 7>,
    identifier: Identifier,
    /// Elements that nothing identifies match only if they are equal.
    keeps_keyless: bool,
}

impl<'d> Matcher<'d> {
    /// A matcher without children.
    pub fn new(driver: &'d Driver) -> Self {
        Self {
            driver,
            match_keys: TupleSorter::new(driver),
            identifier: Identifier::default(),
            keeps_keyless: false,
        }
    }

    /// Lets elements without a key or an identifying attribute match only if they are equal.
    pub fn keeping_keyless(self, keeps_keyless: bool) -> Self {
        Self { keeps_keyless, ..self }
    }

    /// Goes on to the children of the next side.
    pub fn next_side(&mut self) {
        self.identifier.restart();
    }

    /// Adds an element that has this `identity`. Its `digest` may be left out where the identity
    /// [needs no content](Identity::needs_content), or where no other side has an equal element.
    pub fn add(&mut self, id: Id, identity: Identity, digest: Option<u128>) -> Result<()> {
        self.push(id, identity, digest.unwrap_or(0), 0)
    }

    /// Adds an element of `tree`, and returns a hash of its key, or else of its name and kin.
    ///
    /// It `is_needed` if it has to be read even where an equal member is.
    #[inline]
    pub fn add_element(&mut self, tree: &Tree, id: Id, node: Node, is_needed: bool) -> Result<u64> {
        let identity = self.identifier.next(tree, node, true)?.with_kin(&tree.reading, node);
        self.push(id, identity, tree.digest(node), u64::from(is_needed) * Member::NEEDED)?;
        Ok(identity.group[0] ^ if identity.is_keyed { 0 } else { identity.kin[0] })
    }

    /// Adds an element that a side has added to its base. A child such as its name may identify it.
    pub fn add_addition(&mut self, tree: &Tree, id: Id, node: Node) -> Result<()> {
        let identity = self.identifier.next(tree, node, true)?.with_kin(&tree.reading, node);
        self.push(id, identity.with_kin_by_child(tree, node)?, tree.digest(node), 0)
    }

    /// What [`Self::add_element`] would return for an element with a key.
    #[inline]
    pub fn identity_by_key(&mut self, tree: &Tree, node: Node) -> Result<u64> {
        self.identifier.next(tree, node, true).map(|identity| identity.group[0])
    }

    /// Adds an element that is in no class, but keeps those of its name from being the only ones.
    pub fn add_taken(&mut self, tree: &Tree, id: Id, node: Node) -> Result<()> {
        let identity = self.identifier.next(tree, node, true)?;
        self.push(id, Identity { kin: [1, id.0], ..identity }, 0, Member::TAKEN)
    }

    /// Adds a child that matches only by the `hash` of its content.
    pub fn add_content(&mut self, id: Id, hash @ [high, low]: [u64; 2]) -> Result<()> {
        let member = Member { id, digest: hash, flags: 0 };
        self.match_keys.push([high, low, 0, 0, high, low, member.place()])
    }

    #[inline]
    fn push(&mut self, id: Id, identity: Identity, digest: u128, flags: u64) -> Result<()> {
        let Identity { group: [a, b], kin, is_keyed, is_kept, is_named, is_in_unit } = identity;
        let is_by_content =
            self.keeps_keyless && identity.is_anonymous() && flags & Member::TAKEN == 0;
        let [c, d] = if is_by_content { [(digest >> 64) as u64, digest as u64] } else { kin };
        let flags = flags
            | (u64::from(is_in_unit) * Member::IN_UNIT)
            | (u64::from(is_keyed) * Member::KEYED)
            | (u64::from(is_kept) * Member::KEPT)
            | (u64::from(is_named) * Member::NAMED);
        let digest @ [high, low] = [(digest >> 64) as u64, digest as u64];
        self.match_keys.push([a, b, c, d, high, low, Member { id, digest, flags }.place()])
    }

    /// Visits each class. Every child that was added is in one.
    pub fn for_each_class(self, visit: &mut VisitClass) -> Result<()> {
        if self.match_keys.is_empty() {
            return Ok(());
        }
        let match_keys = self.match_keys.sorted()?;
        let (ahead, (class, sides, serial)) = (VecDeque::with_capacity(4), Default::default());
        let repeats = TupleSorter::new(self.driver);
        let mut walk = ClassWalk { match_keys, ahead, class, sides, repeats, serial, visit };
        while let Some(first) = walk.peek(0)? {
            walk.group(&first)?;
        }
        walk.match_repeats()
    }
}

/// Reads the sorted match keys, group by group, and visits the classes.
struct ClassWalk<'d, 'v, 'w> {
    match_keys: SortedTuples<7>,
    /// The next match keys. There is never more than one beyond the number of sides.
    ahead: VecDeque<MatchKey>,
    class: Vec<Member>,
    sides: Vec<usize>,
    /// The members of the kin that need a second sort: a kin's serial number, a digest, the number of
    /// a copy, and a place. Before the copies of a digest, and before all digests, comes a summary.
    repeats: TupleSorter<'d, 5>,
    serial: u64,
    visit: &'v mut VisitClass<'w>,
}

impl ClassWalk<'_, '_, '_> {
    #[inline]
    fn peek(&mut self, index: usize) -> Result<Option<MatchKey>> {
        if index == self.ahead.len() {
            self.ahead.extend(self.match_keys.next()?);
        }
        Ok(self.ahead.get(index).copied())
    }

    /// The match key at `index`, if its first `length` numbers are those of `like`.
    #[inline]
    fn peek_like(
        &mut self,
        index: usize,
        like: &MatchKey,
        length: usize,
    ) -> Result<Option<MatchKey>> {
        Ok(self
            .peek(index)?
            .filter(|match_key| match_key.iter().zip(like).take(length).all(|(a, b)| a == b)))
    }

    /// How many of the next match keys are like the first, unless two are of one side.
    #[inline]
    fn count_if_alone(&mut self, first: &MatchKey, length: usize) -> Result<Option<usize>> {
        self.sides.clear();
        while let Some(match_key) = self.peek_like(self.sides.len(), first, length)? {
            let side = member_of(&match_key).id.side();
            let Err(at) = self.sides.binary_search(&side) else { return Ok(None) };
            self.sides.insert(at, side);
        }
        Ok(Some(self.sides.len()))
    }

    /// Visits the next `count` children as one class, and gives them `flags` too.
    #[inline]
    fn take_class(&mut self, count: usize, flags: u64) -> Result<()> {
        self.class.clear();
        let members = self.ahead.drain(..count).map(|match_key| member_of(&match_key));
        self.class.extend(members.filter(|member| !member.has(Member::TAKEN)));
        self.class.iter_mut().for_each(|member| member.flags |= flags);
        self.class.sort_unstable_by_key(|member| member.id);
        if self.class.is_empty() { Ok(()) } else { (self.visit)(&self.class) }
    }

    /// Matches the whole group that `first` starts.
    #[inline]
    fn group(&mut self, first: &MatchKey) -> Result<()> {
        let alone = self.count_if_alone(first, GROUP)?;
        if let Some(count) = alone
            && (member_of(first).has(Member::KEYED) || self.ahead[count - 1][..KIN] == first[..KIN])
        {
            return self.take_class(count, 0);
        }
        while let Some(first) = self.peek_like(0, first, GROUP)? {
            let is_named = member_of(&first).has(Member::NAMED);
            match self.count_if_alone(&first, KIN)?.filter(|_| is_named || alone.is_some()) {
                Some(count) => {
                    self.take_class(count, u64::from(alone.is_none()) * Member::CROWDED)?
                }
                None => self.kin_by_content(&first, is_named)?,
            }
        }
        Ok(())
    }

    /// Matches the kin of `first` by content. What repeats is left to [`Self::match_repeats`].
    fn kin_by_content(&mut self, first: &MatchKey, is_named: bool) -> Result<()> {
        let mut kin_sides = Vec::new();
        self.serial += 1;
        while let Some(first) = self.peek_like(0, first, KIN)? {
            if !is_named && let Some(count) = self.count_if_alone(&first, CONTENT)? {
                self.take_class(count, Member::CROWDED)?;
                continue;
            }
            let ([high, low], mut copies) = (member_of(&first).digest, (usize::MAX, 0));
            let (mut of_first_side, mut of_others) = (0, 0);
            while let Some(match_key) = self.peek_like(0, &first, CONTENT)? {
                let side = member_of(&match_key).id.side();
                copies = (side, if side == copies.0 { copies.1 + 1 } else { 1 });
                let most = if side == 0 { &mut of_first_side } else { &mut of_others };
                *most = copies.1.max(*most);
                if let Err(at) = kin_sides.binary_search(&side) {
                    kin_sides.insert(at, side);
                }
                self.repeats.push([2 * self.serial + 1, high, low, copies.1, match_key[6]])?;
                self.ahead.pop_front();
            }
            let flags =
                Member::CROWDED | if of_first_side > of_others { Member::AMBIGUOUS } else { 0 };
            self.repeats.push([2 * self.serial + 1, high, low, 0, flags])?;
        }
        match kin_sides.len() as u64 {
            0 => Ok(()),
            sides => {
                self.repeats.push([2 * self.serial, 0, 0, 0, if is_named { sides } else { 0 }])
            }
        }
    }

    /// Matches the n-th copies of each content, and then what that leaves of a named kin.
    fn match_repeats(mut self) -> Result<()> {
        let (mut repeats, mut left) = (self.repeats.sorted()?, Vec::<Member>::new());
        while let Some([kin, .., mut sides]) = repeats.next()? {
            // The classes that lack a side wait in `left`, for as long as they may become one.
            let mut waiting = Vec::new();
            while let Some([_, high, low, _, flags]) = repeats.next_with(&[kin + 1])? {
                while let Some(&[.., copy, _]) =
                    repeats.peek().filter(|next| next[..3] == [kin + 1, high, low])
                {
                    self.class.clear();
                    while let Some([.., place]) = repeats.next_with(&[kin + 1, high, low, copy])? {
                        self.class.push(Member::of([high, low, place | flags]));
                    }
                    if self.class.len() as u64 >= sides {
                        (self.visit)(&self.class)?;
                        continue;
                    }
                    let is_rival =
                        |new: &Member| left.iter().any(|old| old.id.side() == new.id.side());
                    if self.class.iter().any(is_rival) {
                        sides = 0;
                    }
                    waiting.push(left.len()..left.len() + self.class.len());
                    left.extend_from_slice(&self.class);
                }
            }
            if sides > 0 && !left.is_empty() {
                left.iter_mut().for_each(|member| member.flags &= !Member::AMBIGUOUS);
                left.sort_unstable_by_key(|member| member.id);
                waiting = std::iter::once(0..left.len()).collect();
            }
            waiting.into_iter().try_for_each(|class| (self.visit)(&left[class]))?;
            left.clear();
        }
        Ok(())
    }
}

#[inline]
fn member_of(&[.., high, low, place]: &MatchKey) -> Member {
    Member::of([high, low, place])
}
