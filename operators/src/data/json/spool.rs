//! Large values, kept so that they can be read in any order.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;

use datafusion_common::Result;
use slicesort_common::Position;
use slicesort_engine::spill::{PagedArray, PagedBytes, Scratch};
use slicesort_json::{Family, JsonValue, Piece, PieceKind, SyntaxError, Tape};
use slicesort_rules::ValueError;
use slicesort_rules::data::{ChildVisitor, DataError, DataResult, Value, ValueKind};

const KINDS: [PieceKind; 3] = [PieceKind::Children, PieceKind::Open, PieceKind::Close];
const FAMILIES: [Family; 3] = [Family::Lines, Family::Array, Family::Object];

/// Consecutive pieces of a document.
pub(super) struct PieceSpool {
    text: RefCell<PagedBytes>,
    /// For each piece: its kind, family and firstness in a byte each; its offset and its length; its
    /// line and its column; and the number of the next piece that is not inside it.
    pieces: RefCell<PagedArray<6>>,
    count: u64,
    /// The offset in the document of the first piece.
    start: u64,
    /// The numbers of the opening pieces that have not been closed.
    open: Vec<u64>,
}

/// A child of a family, or several.
pub enum Part<'a> {
    /// Some children that are not large.
    Children(Piece),
    /// One that is.
    Large(LargeValue<'a>),
}

/// The parts of one family in a spool, in order.
#[derive(Clone)]
pub struct Parts<'a> {
    spool: &'a PieceSpool,
    /// The pieces that are left. The one after them closes the family.
    pieces: Range<u64>,
}

/// An array or an object that lies in a spool.
pub struct LargeValue<'a> {
    /// The value with its gap and its name, as if it were empty.
    pub head: Tape,
    parts: Parts<'a>,
}

/// An error whose position has been found.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub(super) struct Located {
    pub position: Position,
    pub message: String,
}

/// Parses `piece` for `read`, whose errors then get a position.
pub fn with_tape<T>(piece: Piece, read: impl FnOnce(&Tape) -> DataResult<T>) -> DataResult<T> {
    let tape = Tape::parse(piece)?;
    read(&tape).map_err(|error| locate(error, |offset| tape.position_of(offset)))
}

/// Gives `error` a position, if it is about the value at an offset.
pub(super) fn locate(
    error: DataError,
    position_of: impl FnOnce(u64) -> Option<Position>,
) -> DataError {
    let Some(ValueError::Unreadable { offset, message }) = error.downcast_ref() else {
        return error;
    };
    match position_of(*offset) {
        Some(position) => Located { position, message: message.clone() }.into(),
        None => error,
    }
}

impl PieceSpool {
    pub fn new(scratch: &Arc<Scratch>) -> Self {
        let budget = scratch.budget();
        let text = PagedBytes::new(scratch, (budget.memory_bytes() / 16).min(64 << 20)).into();
        let pieces = PagedArray::new(scratch, budget.block_bytes()).into();
        Self { text, pieces, count: 0, start: 0, open: Vec::new() }
    }

    pub fn clear(&mut self) {
        self.count = 0;
    }

    /// Whether some opening piece has not been closed.
    pub fn is_open(&self) -> bool {
        !self.open.is_empty()
    }

    pub fn push(&mut self, piece: Piece) -> Result<()> {
        let Piece { kind, family, is_first, text, offset, position } = piece;
        let (pieces, number) = (self.pieces.get_mut(), self.count);
        if number == 0 {
            self.start = offset;
        }
        self.count += 1;
        self.text.get_mut().write(offset - self.start, &text)?;
        let sort = u64::from_le_bytes([kind as u8, family as u8, is_first.into(), 0, 0, 0, 0, 0]);
        pieces.set(
            number,
            [sort, offset, text.len() as u64, position.line, position.column, self.count],
        )?;
        if kind == PieceKind::Open {
            self.open.push(number);
        } else if let Some(opener) = self.open.pop_if(|_| kind == PieceKind::Close) {
            let mut record = pieces.get(opener)?;
            record[5] = self.count;
            pieces.set(opener, record)?;
        }
        Ok(())
    }

    /// The parts of the family that the first piece is in. If that `is_closed`, the last piece does it.
    pub fn parts(&self, is_closed: bool) -> Parts<'_> {
        Parts { spool: self, pieces: 0..self.count - u64::from(is_closed) }
    }

    /// The piece with `number`, and the number of the next that is not inside it.
    fn piece(&self, number: u64) -> Result<(Piece, u64)> {
        let [sort, offset, length, line, column, next] = self.pieces.borrow_mut().get(number)?;
        let ([kind, family, is_first, ..], mut text) =
            (sort.to_le_bytes(), Vec::with_capacity(length as usize));
        self.text.borrow_mut().read(offset - self.start, length as usize, &mut text)?;
        let (kind, family) = (KINDS[usize::from(kind)], FAMILIES[usize::from(family)]);
        let position = Position { line, column };
        Ok((Piece { kind, family, is_first: is_first == 1, text, offset, position }, next))
    }

    fn all(&self) -> impl Iterator<Item = Piece> {
        (0..self.count).map_while(|number| Some(self.piece(number).ok()?.0))
    }

    /// The first fault in the pieces. Those after it may have been cut in the wrong places.
    pub fn first_fault(&self) -> Option<SyntaxError> {
        self.all()
            .filter(|piece| piece.kind != PieceKind::Close)
            .find_map(|it| Tape::parse(it).err())
    }

    pub fn position_of(&self, offset: u64) -> Option<Position> {
        let piece = self.all().find(|it| offset < it.offset + it.text.len() as u64)?;
        Some(piece.position.after(&piece.text[..offset.checked_sub(piece.offset)? as usize]))
    }
}

impl<'a> Parts<'a> {
    /// The next part, unless the family has ended.
    pub fn next_part(&mut self) -> DataResult<Option<Part<'a>>> {
        let Some(number) = self.pieces.next() else { return Ok(None) };
        let (piece, next) = self.spool.piece(number)?;
        if piece.kind == PieceKind::Children {
            return Ok(Some(Part::Children(piece)));
        }
        self.pieces.start = next;
        let parts = Parts { spool: self.spool, pieces: number + 1..next - 1 };
        Ok(Some(Part::Large(LargeValue { head: Tape::parse(piece)?, parts })))
    }

    /// The white space after the last child, and the closing bracket.
    pub fn tail(&self) -> Result<Vec<u8>> {
        Ok(self.spool.piece(self.pieces.end)?.0.text)
    }
}

impl<'a> LargeValue<'a> {
    /// The value's children.
    pub fn parts(&self) -> Parts<'a> {
        self.parts.clone()
    }

    /// The value as if it were empty.
    pub fn shell(&self) -> JsonValue<'_> {
        self.head.first()
    }

    /// The gap before the value, and then the value's name and its opening bracket.
    pub fn gap_and_opener(&self) -> (&[u8], &[u8]) {
        let unit = self.shell().unit();
        self.head.text()[..unit.end - 1].split_at(unit.start)
    }

    /// Checks that all of the value is JSON.
    pub fn check(&self) -> DataResult {
        let Parts { spool, pieces } = &self.parts;
        for number in pieces.clone() {
            let (piece, _) = spool.piece(number)?;
            (piece.kind != PieceKind::Close).then(|| Tape::parse(piece)).transpose()?;
        }
        Ok(())
    }

    /// Hands the bytes of the value to `take`, piece by piece.
    pub fn for_each_piece(&self, mut take: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        take(&self.shell().bytes()[..1])?;
        let Parts { spool, pieces } = &self.parts;
        (pieces.start..=pieces.end).try_for_each(|number| take(&spool.piece(number)?.0.text))
    }
}

impl Value for LargeValue<'_> {
    fn kind(&self) -> ValueKind {
        self.shell().kind()
    }

    fn push_text(&self, _: &mut Vec<u8>) {}

    fn while_children(&self, visit: &mut ChildVisitor) -> DataResult {
        let (mut parts, mut wants_more) = (self.parts(), true);
        while wants_more && let Some(part) = parts.next_part()? {
            wants_more = match part {
                Part::Large(child) => visit(&child.shell().name(), &child)?,
                Part::Children(piece) => with_tape(piece, |tape| {
                    tape.values()
                        .try_fold(true, |goes_on, it| Ok(goes_on && visit(&it.name(), &it)?))
                })?,
            };
        }
        Ok(())
    }

    fn offset(&self) -> u64 {
        self.shell().offset()
    }

    fn size(&self) -> u64 {
        let closer = self.parts.spool.pieces.borrow_mut().get(self.parts.pieces.end);
        closer.map_or(0, |[_, offset, length, ..]| offset + length - self.offset())
    }
}
