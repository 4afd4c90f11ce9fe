//! Finding the least of several keys again and again, mostly without looking at them.
//!
//! It is a tree of losers with offset-value codes (Conner, 1977). Each loser is known by the first
//! word in which it differs from the key that beat it. Two keys that lost to the same key compare
//! as those codes do, so only equal codes send a match back to the keys.

use super::bytes::word;

const WORD_BYTES: usize = 8;
const PLAYER_BITS: u32 = 16;
const WORD_BITS: u32 = 64;

/// A player's key, relative to the key that beat it. From the top bit down: the complement of the
/// index of the first word that differs, that word, and the player.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct OffsetValueCode(u128);

impl OffsetValueCode {
    const VACANT: Self = Self(u128::MAX);

    #[inline(always)]
    fn new(index: u32, word: u64, player: usize) -> Self {
        Self((u128::from(!index) << WORD_BITS | u128::from(word)) << PLAYER_BITS | player as u128)
    }

    /// Plays one match, and gives the winner and then the loser.
    #[inline(always)]
    fn player(self) -> usize {
        usize::from(self.0 as u16)
    }

    #[inline(always)]
    fn index(self) -> u32 {
        !((self.0 >> (WORD_BITS + PLAYER_BITS)) as u32)
    }
}

/// A tree of losers. Entry 0 is the winner, and each other entry lost the match at its node.
#[derive(Default)]
pub(super) struct Tournament(Vec<OffsetValueCode>);

impl Tournament {
    /// Plays all matches afresh among `players`, each of which has a `key`.
    pub fn start<'a>(&mut self, players: usize, key: impl Fn(usize) -> &'a [u8]) {
        assert!(players < 1 << PLAYER_BITS);
        self.0.clear();
        self.0.resize(players, OffsetValueCode::VACANT);
        for player in 0..players {
            let (mut winner, mut node) =
                (OffsetValueCode::new(0, word(key(player)), player), (player + players) / 2);
            while node > 0 && self.0[node] != OffsetValueCode::VACANT {
                (winner, self.0[node]) = play(winner, self.0[node], &key);
                node /= 2;
            }
            self.0[node] = winner;
        }
    }

    #[inline(always)]
    pub fn winner(&self) -> usize {
        self.0[0].player()
    }

    /// Finds the next winner, now that the last has moved on from its `previous` key.
    #[inline(always)]
    pub fn replay<'a>(&mut self, previous: &[u8], key: impl Fn(usize) -> &'a [u8]) {
        let player = self.winner();
        let Difference { index, of_b: own, .. } = first_difference(previous, key(player), 0);
        let (mut winner, mut node) =
            (OffsetValueCode::new(index, own, player), (player + self.0.len()) / 2);
        while node > 0 {
            (winner, self.0[node]) = play(winner, self.0[node], &key);
            node /= 2;
        }
        self.0[0] = winner;
    }
}

/// The winner and the loser.
#[inline(always)]
fn play<'a>(
    a: OffsetValueCode,
    b: OffsetValueCode,
    key: &impl Fn(usize) -> &'a [u8],
) -> (OffsetValueCode, OffsetValueCode) {
    if (a.0 ^ b.0) >> PLAYER_BITS != 0 {
        return std::hint::select_unpredictable(a < b, (a, b), (b, a));
    }
    let Difference { index, of_a, of_b } =
        first_difference(key(a.player()), key(b.player()), a.index());
    let (winner, loser) = if of_a <= of_b { (a, b) } else { (b, a) };
    (winner, OffsetValueCode::new(index, of_a.max(of_b), loser.player()))
}

/// Where two keys first differ: the index of a word, and that word of each key.
struct Difference {
    index: u32,
    of_a: u64,
    of_b: u64,
}

/// The first word from `index` on in which the keys differ. Equal keys differ at the last index.
#[inline(always)]
fn first_difference(a: &[u8], b: &[u8], mut index: u32) -> Difference {
    while index as usize * WORD_BYTES < a.len().max(b.len()) {
        let at = |key: &[u8]| word(key.get(index as usize * WORD_BYTES..).unwrap_or_default());
        let (of_a, of_b) = (at(a), at(b));
        if of_a != of_b {
            return Difference { index, of_a, of_b };
        }
        index += 1;
    }
    Difference { index: u32::MAX, of_a: 0, of_b: 0 }
}
