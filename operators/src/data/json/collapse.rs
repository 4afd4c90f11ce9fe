//! Sorting the values of one piece on the spot, so that each enters its slice as one row.
//!
//! A sort changes no value's length. So each unit is copied as it is, and then the children of each
//! family that is out of order trade places in the copy, from the innermost out.

use std::ops::Range;

use slicesort_common::Position;
use slicesort_engine::columns::BinaryColumn;
use slicesort_json::{Family, JsonValue, Piece, Tape};
use slicesort_rules::SortRole;
use slicesort_rules::data::{DataElement, DataResult, Value, ValueKind};

use super::gaps::GAP;
use super::spool::locate;
use crate::data::RuleCursor;
use crate::data::families::{BY_NAME, FamilyStart, OpenFamilies};

/// The rows of the children in one piece.
pub(super) struct CollapsedRows {
    pub tape: Tape,
    pub roles: Vec<SortRole>,
    pub keys: BinaryColumn,
    pub payloads: BinaryColumn,
    /// Runs of equal gaps: where the first lies in the piece, and how many there are.
    pub gaps: Vec<(Range<usize>, u64)>,
    /// The first value inside the children that is out of order.
    pub disorder: Option<Position>,
}

/// Where in the tree some children are, and how they are sorted.
#[derive(Clone)]
pub(super) struct FamilyContext {
    pub cursor: RuleCursor,
    pub sorts_members: bool,
}

impl FamilyContext {
    /// Opens a `child` of `family` as an element, and appends its key. A member that is an array is
    /// not opened, since its items are the elements. Tells whether the child was.
    #[inline]
    pub fn enter(
        &mut self,
        family: Family,
        child: &DataElement,
        key: &mut Vec<u8>,
    ) -> DataResult<(SortRole, bool)> {
        if family != Family::Object {
            return Ok((self.cursor.enter_item(child, key)?, true));
        }
        let moves = self.sorts_members && self.cursor.reorders_children();
        if moves {
            ValueKind::String.encode(child.name, key);
        }
        let is_element = child.value.kind() == ValueKind::Object;
        if is_element {
            self.cursor.enter(child)?;
        }
        Ok((if moves { BY_NAME } else { SortRole::Kept }, is_element))
    }
}

struct Collapser {
    context: FamilyContext,
    families: OpenFamilies,
    /// Where each child of the open families lies in the piece.
    units: Vec<Range<usize>>,
    payloads: BinaryColumn,
    /// What to add to a place in the piece for that place in the payloads.
    shift: isize,
    copy: Vec<u8>,
    disorder: Option<usize>,
}

/// Sorts the values in `piece`. Items have `name`. One that `is_lone` has no siblings, and so no key.
pub(super) fn collapse(
    piece: Piece,
    name: &[u8],
    context: FamilyContext,
    is_lone: bool,
) -> DataResult<CollapsedRows> {
    let tape = Tape::parse(piece)?;
    let (text, count) = (tape.text(), tape.values().count());
    let payloads = BinaryColumn::with_capacity(count, text.len() + 1);
    let (families, units, shift, copy, disorder) = Default::default();
    let mut collapser = Collapser { context, families, units, payloads, shift, copy, disorder };
    let (mut roles, mut keys) =
        (Vec::with_capacity(count), BinaryColumn::with_capacity(count, 16 * count));
    let (mut gaps, mut end) = (Vec::<(Range<usize>, u64)>::new(), 0);
    for value in tape.values() {
        let (unit, payloads) = (value.unit(), &mut collapser.payloads.values);
        let gap = std::mem::replace(&mut end, unit.end)..unit.start;
        match gaps.last_mut() {
            Some((last, count)) if text[last.clone()] == text[gap.clone()] => *count += 1,
            _ => gaps.push((gap, 1)),
        }
        payloads.push(GAP);
        collapser.shift = payloads.len() as isize - unit.start as isize;
        payloads.extend_from_slice(&text[unit]);
        let role = match is_lone {
            true => collapser.lone(name, value),
            false => collapser.child(tape.family(), name, value, Some(&mut keys.values)),
        };
        roles.push(role.map_err(|error| locate(error, |offset| tape.position_of(offset)))?);
        keys.end_value();
        collapser.payloads.end_value();
    }
    let (payloads, disorder) =
        (collapser.payloads, collapser.disorder.and_then(|at| tape.position_at(at)));
    Ok(CollapsedRows { tape, roles, keys, payloads, gaps, disorder })
}

impl Collapser {
    fn lone(&mut self, name: &[u8], value: JsonValue) -> DataResult<SortRole> {
        self.context.cursor.enter(&DataElement { name, value: &value })?;
        self.sort_children(name, value).map(|()| SortRole::Kept)
    }

    /// Sorts all inside a child of `family`, and appends its own key to `key` or else to the open family.
    #[inline]
    fn child(
        &mut self,
        family: Family,
        name: &[u8],
        value: JsonValue,
        key: Option<&mut Vec<u8>>,
    ) -> DataResult<SortRole> {
        let own_name = value.name();
        let name = if family == Family::Object { &own_name } else { name };
        let key = key.unwrap_or(&mut self.families.keys);
        let (role, is_open) =
            self.context.enter(family, &DataElement { name, value: &value }, key)?;
        if value.has_children() && self.context.cursor.reorders_children() {
            self.sort_children(name, value)?;
        }
        if is_open {
            self.context.cursor.leave();
        }
        Ok(role)
    }

    fn sort_children(&mut self, name: &[u8], parent: JsonValue) -> DataResult {
        let family =
            if parent.kind() == ValueKind::Object { Family::Object } else { Family::Array };
        if family == Family::Object && !self.context.sorts_members {
            let mut with_children = parent.children().filter(|member| member.has_children());
            return with_children
                .try_for_each(|member| self.child(family, name, member, None).map(drop));
        }
        let (start, first) = (self.families.start(), self.units.len());
        for value in parent.children() {
            let role = self.child(family, name, value, None)?;
            self.families.push(start, role);
            self.units.push(value.unit());
        }
        if let Some(index) = self.families.sort(start) {
            let at = self.units[first + index].start;
            self.disorder = Some(self.disorder.map_or(at, |earlier| earlier.min(at)));
            self.trade_places(start, first);
        }
        self.families.end(start);
        self.units.truncate(first);
        Ok(())
    }

    /// Writes the units from `first` on in the order of `family`, with the gaps where they were.
    fn trade_places(&mut self, family: FamilyStart, first: usize) {
        let units = &self.units[first..];
        let (start, end) = (units[0].start, units[units.len() - 1].end);
        let mut rest =
            &mut self.payloads.values[start.wrapping_add_signed(self.shift)..][..end - start];
        self.copy.clear();
        self.copy.extend_from_slice(rest);
        for (place, index) in self.families.order(family).enumerate() {
            let gap = units[place].end..units.get(place + 1).map_or(end, |next| next.start);
            for range in [units[index].clone(), gap] {
                let into = rest.split_off_mut(..range.len()).expect("the lengths add up");
                into.copy_from_slice(&self.copy[range.start - start..range.end - start]);
            }
        }
    }
}
