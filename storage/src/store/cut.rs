//! Sibling clustering: a family that is too heavy gives up its rightmost runs of siblings.
//!
//! The paper groups whatever proxies stand rightmost, so in a huge family each group holds the one
//! before, and the first child is a chain of thousands of pages away. Here proxies have a
//! **height**, and are grouped from the lowest up, which keeps them balanced as in a B-tree.

use datafusion_common::Result;

/// The bytes that a proxy counts for, besides its names.
pub const PROXY_WEIGHT: usize = 48;
/// A run below this share of the limit stays among the proxies, and gets no page of its own.
const LIGHT_SHARE: usize = 8;

/// A child of a family, as far as cutting goes. It is called a piece here.
pub trait Cuttable {
    /// The bytes that the piece takes of a page.
    fn weight(&self) -> usize;

    /// 0, except for a proxy of siblings, which is one higher than the highest of them.
    fn height(&self) -> u32;
}

/// Makes a page of some pieces, and gives its proxy.
pub type Seal<'a, P> = dyn FnMut(Vec<P>) -> Result<P> + 'a;

/// How families are cut into pages.
#[derive(Debug, Clone, Copy)]
pub struct PageCutter {
    /// The most that a page weighs, unless one piece is heavier.
    pub limit: usize,
    /// An open family is cut once it weighs this many pages.
    pub memory_factor: usize,
    /// Makes pages of equal weight in place of full ones, which leaves room for more inserts.
    pub is_even: bool,
}

/// The children so far of an element that is open.
pub struct OpenFamily<P> {
    /// Lists of pieces, each with its weight. The last pieces are in the first list, and older proxies in later ones.
    lists: Vec<(Vec<P>, usize)>,
}

impl<P> Default for OpenFamily<P> {
    fn default() -> Self {
        Self { lists: Vec::new() }
    }
}

impl<P: Cuttable> OpenFamily<P> {
    /// Adds the next child.
    pub fn push(&mut self, piece: P, cutter: PageCutter, seal: &mut Seal<P>) -> Result<()> {
        self.push_to(0, piece, cutter, seal)
    }

    fn push_to(
        &mut self,
        list: usize,
        piece: P,
        cutter: PageCutter,
        seal: &mut Seal<P>,
    ) -> Result<()> {
        if list == self.lists.len() {
            self.lists.push((Vec::new(), 0));
        }
        let (pieces, weight) = &mut self.lists[list];
        *weight += piece.weight();
        pieces.push(piece);
        if *weight <= cutter.limit.saturating_mul(cutter.memory_factor) {
            return Ok(());
        }
        let mut proxies = Vec::new();
        while *weight > cutter.limit / LIGHT_SHARE {
            let group = cutter.split_off_group(pieces, usize::MAX);
            *weight -= weight_of(&group);
            proxies.push(seal(group)?);
        }
        let (light, _) = std::mem::take(&mut self.lists[list]);
        light
            .into_iter()
            .chain(proxies.into_iter().rev())
            .try_for_each(|piece| self.push_to(list + 1, piece, cutter, seal))
    }

    /// The weight of the pieces that the family holds.
    pub fn weight(&self) -> usize {
        self.lists.iter().map(|(_, weight)| weight).sum()
    }

    /// How many pieces the family holds.
    pub fn pieces(&self) -> usize {
        self.lists.iter().map(|(pieces, _)| pieces.len()).sum()
    }

    /// All pieces, in order.
    pub fn into_pieces(self) -> Vec<P> {
        self.lists.into_iter().rev().flat_map(|(pieces, _)| pieces).collect()
    }
}

/// The weight of all `pieces`.
pub fn weight_of<P: Cuttable>(pieces: &[P]) -> usize {
    pieces.iter().map(Cuttable::weight).sum()
}

impl PageCutter {
    /// The default memory factor. The paper has found that more gains next to nothing.
    pub const MEMORY_FACTOR: usize = 5;

    /// Replaces siblings by proxies until they fit `room`, or are one proxy.
    pub fn prune<P: Cuttable>(
        self,
        mut pieces: Vec<P>,
        room: usize,
        seal: &mut Seal<P>,
    ) -> Result<Vec<P>> {
        let (room, mut weight, mut height) = (room.max(PROXY_WEIGHT), weight_of(&pieces), 0);
        while weight > room && !is_one_proxy(&pieces) {
            let is_last_resort = pieces.iter().all(|piece| piece.height() <= height);
            let mut done = Vec::new();
            while weight > room && !pieces.is_empty() {
                let start = pieces
                    .iter()
                    .rposition(|piece| piece.height() > height)
                    .map_or(0, |high| high + 1);
                let mut run = pieces.split_off(start);
                let target = self.target_weight(&run);
                while weight > room && !run.is_empty() {
                    let group = self.split_off_group(&mut run, target);
                    let group_weight = weight_of(&group);
                    if is_one_proxy(&group)
                        || group_weight <= self.limit / LIGHT_SHARE && !is_last_resort
                    {
                        done.extend(group.into_iter().rev());
                    } else {
                        let proxy = seal(group)?;
                        weight = weight - group_weight + proxy.weight();
                        done.push(proxy);
                    }
                }
                done.extend(run.into_iter().rev().chain(pieces.pop()));
            }
            pieces.extend(done.into_iter().rev());
            height += 1;
        }
        Ok(pieces)
    }

    fn target_weight<P: Cuttable>(self, run: &[P]) -> usize {
        let weight = weight_of(run);
        if self.is_even { weight.div_ceil(weight.div_ceil(self.limit).max(1)) } else { usize::MAX }
    }

    /// Takes the last piece, and more before it for as long as they fit a page and weigh less than `target`.
    fn split_off_group<P: Cuttable>(self, pieces: &mut Vec<P>, target: usize) -> Vec<P> {
        let mut weight = 0;
        let fitting = pieces.iter().rev().take_while(|piece| {
            let is_wanted = weight < target;
            weight += piece.weight();
            is_wanted && weight <= self.limit
        });
        let count = fitting.count().max(1);
        pieces.split_off(pieces.len() - count)
    }
}

fn is_one_proxy<P: Cuttable>(pieces: &[P]) -> bool {
    matches!(pieces, [only] if only.height() > 0)
}
