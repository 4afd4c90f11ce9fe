//! What a document is cut into.

use slicesort_common::Position;

/// What some children are the children of.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Family {
    /// The document, whose values each start on a new line.
    Lines,
    /// An array.
    Array,
    /// An object.
    Object,
}

/// What a [`Piece`] holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PieceKind {
    /// Whole children, each after its gap.
    Children,
    /// The gap before a large child, its name if it has one, and its opening bracket.
    Open,
    /// White space, and the closing bracket. The document's lines have no bracket.
    Close,
}

/// Some bytes of a document. Only their quotes and brackets have been looked at.
#[derive(Debug)]
pub struct Piece {
    /// What the piece holds.
    pub kind: PieceKind,
    /// The family that the piece is in, or that it closes.
    pub family: Family,
    /// No child of that family comes before the piece.
    pub is_first: bool,
    /// The bytes.
    pub text: Vec<u8>,
    /// How many bytes of the document come before them.
    pub offset: u64,
    /// Where they start.
    pub position: Position,
}
