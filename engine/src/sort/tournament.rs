//! Finding the least of several keys again and again, mostly without looking at them.
//!
//! It is a tree of losers with offset-value codes (Conner, 1977). Each loser is known by the first
//! word in which it differs from the key that beat it. Two keys that lost to the same key compare
//! as those codes do, so only equal codes send a match back to the keys.

use super::bytes::word;

const WORD_BYTES: usize = 8;
const PLAYER_BITS: u32 = 16;
const WORD_BITS: u32 = 64;

/// From the top: the complement of the word's index, the word, and the player.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Code(u128);

impl Code {
    const VACANT: Self = Self(u128::MAX);

    #[inline(always)]
    fn new(index: u32, word: u64, player: usize) -> Self {
        Self((u128::from(!index) << WORD_BITS | u128::from(word)) << PLAYER_BITS | player as u128)
    }

    #[inline(always)]
    fn player(self) -> usize {
        usize::from(self.0 as u16)
    }

    #[inline(always)]
    fn index(self) -> u32 {
        !((self.0 >> (WORD_BITS + PLAYER_BITS)) as u32)
    }
}

/// Entry 0 is the winner, and the rest lost on its way up or on another's.
#[derive(Default)]
pub(super) struct Tournament(Vec<Code>);

impl Tournament {
    /// Starts afresh. Each of the `players` has a key.
    pub fn start<'a>(&mut self, players: usize, key: impl Fn(usize) -> &'a [u8]) {
        assert!(players < 1 << PLAYER_BITS);
        self.0.clear();
        self.0.resize(players, Code::VACANT);
        for player in 0..players {
            let (mut winner, mut node) =
                (Code::new(0, word(key(player)), player), (player + players) / 2);
            while node > 0 && self.0[node] != Code::VACANT {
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
        let (index, _, own) = first_difference(previous, key(player), 0);
        let (mut winner, mut node) = (Code::new(index, own, player), (player + self.0.len()) / 2);
        while node > 0 {
            (winner, self.0[node]) = play(winner, self.0[node], &key);
            node /= 2;
        }
        self.0[0] = winner;
    }
}

/// The winner and the loser.
#[inline(always)]
fn play<'a>(a: Code, b: Code, key: &impl Fn(usize) -> &'a [u8]) -> (Code, Code) {
    if (a.0 ^ b.0) >> PLAYER_BITS != 0 {
        return std::hint::select_unpredictable(a < b, (a, b), (b, a));
    }
    let (index, of_a, of_b) = first_difference(key(a.player()), key(b.player()), a.index());
    let (winner, loser) = if of_a <= of_b { (a, b) } else { (b, a) };
    (winner, Code::new(index, of_a.max(of_b), loser.player()))
}

/// The first word from `index` on in which the keys differ. Equal keys differ at the last index.
#[inline(always)]
fn first_difference(a: &[u8], b: &[u8], mut index: u32) -> (u32, u64, u64) {
    while index as usize * WORD_BYTES < a.len().max(b.len()) {
        let at = |key: &[u8]| word(key.get(index as usize * WORD_BYTES..).unwrap_or_default());
        let (of_a, of_b) = (at(a), at(b));
        if of_a != of_b {
            return (index, of_a, of_b);
        }
        index += 1;
    }
    (u32::MAX, 0, 0)
}
