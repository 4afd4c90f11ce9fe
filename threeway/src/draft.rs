//! A merged text whose conflicts are still open.

use crate::{OURS, THEIRS};

/// A run of a draft.
#[derive(Debug)]
pub(crate) enum Piece {
    /// Text that is not in dispute.
    Settled(Vec<u8>),
    /// A conflict.
    Disputed(Dispute),
}

/// A place that both sides have changed, in different ways.
#[derive(Debug)]
pub struct Dispute {
    /// What each version has there.
    pub texts: [Vec<u8>; 3],
    /// The element or attribute that it is in. It is empty if the file was merged by lines alone.
    pub path: String,
}

/// A merged text, as settled and disputed pieces.
#[derive(Debug, Default)]
pub struct Draft {
    pub(crate) pieces: Vec<Piece>,
}

impl Draft {
    /// The conflicts, in the order of the text.
    pub fn disputes(&self) -> impl Iterator<Item = &Dispute> {
        self.pieces.iter().filter_map(|piece| match piece {
            Piece::Disputed(dispute) => Some(dispute),
            Piece::Settled(_) => None,
        })
    }

    /// Whether there is no conflict.
    pub fn is_clean(&self) -> bool {
        self.disputes().next().is_none()
    }

    /// The text with each conflict settled in favour of `side`.
    pub fn resolved(&self, side: usize) -> Vec<u8> {
        let texts = self.pieces.iter().map(|piece| match piece {
            Piece::Settled(text) => &text[..],
            Piece::Disputed(dispute) => &dispute.texts[side],
        });
        texts.collect::<Vec<_>>().concat()
    }

    pub(crate) fn push(&mut self, text: &[u8]) {
        match self.pieces.last_mut() {
            _ if text.is_empty() => {}
            Some(Piece::Settled(last)) => last.extend_from_slice(text),
            _ => self.pieces.push(Piece::Settled(text.to_vec())),
        }
    }

    /// Adds a conflict, unless the sides agree after all.
    pub(crate) fn push_dispute(&mut self, texts: [Vec<u8>; 3], path: String) {
        if texts[OURS] == texts[THEIRS] {
            return self.push(&texts[OURS]);
        }
        self.pieces.push(Piece::Disputed(Dispute { texts, path }));
    }

    /// Adds all of `other`. Its conflicts that have no path get this one.
    pub(crate) fn append(&mut self, other: Self, path: impl Fn() -> String) {
        for piece in other.pieces {
            match piece {
                Piece::Settled(text) => self.push(&text),
                Piece::Disputed(Dispute { texts, path: own }) => {
                    self.push_dispute(texts, if own.is_empty() { path() } else { own })
                }
            }
        }
    }
}
