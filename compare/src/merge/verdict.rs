//! What becomes of one child of a merged element.

/// What becomes of a child element.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    /// The element is a part of the merged element of its class.
    Merged,
    /// The element adds nothing to its class, so only the comments beside it are read.
    Redundant,
    /// The element is merged, although it could as well have matched another.
    Ambiguous,
}

/// What becomes of a comment or an instruction.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum AsideStatus {
    Written,
    /// The aside is written, and only one of two sides has added it to their base.
    Added,
    /// The aside is left out: another side's copy is written, or a side has deleted it.
    Dropped,
    /// The aside is in the base, and both sides have deleted it.
    Gone,
}

impl Verdict {
    pub const ALL: [Self; 3] = [Self::Merged, Self::Redundant, Self::Ambiguous];
}

impl AsideStatus {
    pub const ALL: [Self; 4] = [Self::Written, Self::Added, Self::Dropped, Self::Gone];
}
