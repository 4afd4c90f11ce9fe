//! Applying changes to JSON.
//!
//! Each family that a request leads into is read twice: to [`resolve`] the steps, and to be written. Its
//! text goes to one sort, in pieces that carry their place, so a move is only another place.

mod family;
mod layout;
mod resolve;

use std::io::Cursor;

use datafusion_common::Result;
use family::{Children, Unit};
use layout::FamilyLayout;
use slicesort_common::packing::{Dewey, Packed, take_ordered};
use slicesort_engine::external::{Driver, RowSorter, SortedRows};
use slicesort_engine::spill::PagedArray;
use slicesort_json::{CutError, Cutter, Family, Tape};
use slicesort_operators::data::json::JsonReader;
use slicesort_rules::data::{DataPath, DataResult, DataStep, push_content};
use slicesort_xml::Limits;

use super::{PatchRefusal, PatchRequest, text_of};
use crate::diff::Op;

/// An **anchor** is how many old children come before a place. These are before all, and after all.
const FIRST: u64 = 0;
const LAST: u64 = u64::MAX - 2;
/// An inserted child is known by this and its line.
const NEW: u64 = 1 << 62;

const MAX_RUN_BYTES: usize = 64 << 10;

/// The parts of one child's text, in their order.
const GAP: u64 = 0;
const LABEL: u64 = 1;
const VALUE: u64 = 2;

struct Patcher<'a> {
    driver: &'a Driver,
    refusal: &'a PatchRefusal,
    limits: Limits,
    /// For each line that inserts or moves, its anchor.
    places: PagedArray<1>,
    text: RowSorter<'a>,
}

/// The requests to one child.
struct Wanted<'a> {
    /// The one that inserts, deletes or updates it, packed.
    edit: Option<Vec<u8>>,
    /// The line that moves it.
    mover: Option<u64>,
    inner: RowSorter<'a>,
    /// The first of those, packed.
    first_inner: Option<Vec<u8>>,
}

/// The children of one family that have been written.
struct Written<'w> {
    at: &'w Dewey,
    layout: FamilyLayout,
    /// The child that comes first so far, with the gap that it gets if another comes before it.
    first: Option<([u64; 2], Vec<u8>)>,
    /// The place and the text of the latest children, if nothing has touched them.
    run: Option<(Dewey, Vec<u8>)>,
}

/// The text of the document of `reader`, with `requests` applied.
pub(super) fn patch(
    reader: JsonReader,
    requests: RowSorter,
    refusal: &PatchRefusal,
    driver: &Driver,
) -> Result<SortedRows> {
    let places = PagedArray::new(&driver.scratch, driver.scratch.budget().block_bytes());
    let mut patcher =
        Patcher { driver, refusal, limits: reader.limits, places, text: RowSorter::new(driver) };
    let mut requests = requests.sorted()?;
    let first = requests.peek()?.map(|(_, row)| PatchRequest::unpack(&mut Packed(row)));
    let starts_at_root = first
        .is_none_or(|first| matches!(DataPath::new(first.rest()).next(), Some(Ok(DataStep::Root))));
    reader.with_all(|reader, values| {
        let (at, values, around) =
            (Dewey::root(), Children::Spooled(values, Family::Lines), FamilyLayout::default());
        patcher.write(&at.then(&[0]), &reader.head)?;
        if starts_at_root || !reader.is_array {
            return patcher.family(&values, requests, Some(&at.then(&[1])), &around).map(drop);
        }
        let mut requests = Some(requests);
        values.for_each(&mut |_, gap, array| {
            patcher.write(&at.then(&[1]), gap)?;
            let items = array.children().expect("the document is an array");
            patcher
                .family(&items, requests.take().unwrap_or_default(), Some(&at.then(&[2])), &around)
                .map(drop)
        })?;
        Ok(patcher.write(&at.then(&[3]), &values.tail()?)?)
    })?;
    patcher.text.sorted()
}

impl<'a> Patcher<'a> {
    fn write(&mut self, at: &Dewey, text: &[u8]) -> Result<()> {
        if text.is_empty() {
            Ok(())
        } else {
            self.text.push(at.bytes(), |out| out.extend_from_slice(text))
        }
    }

    /// Writes the value that has `children`, `at` a place unless it is being deleted. Tells whether any
    /// child is left.
    fn family(
        &mut self,
        children: &Children,
        requests: SortedRows,
        at: Option<&Dewey>,
        parent: &FamilyLayout,
    ) -> DataResult<bool> {
        let (family, nowhere) = (children.family(), Dewey::root());
        let mut layout = FamilyLayout::within(parent, family, children.tail()?);
        let mut requests = self.resolve(children, requests, &mut layout)?;
        let (mut written, mut count) =
            (Written { at: at.unwrap_or(&nowhere), layout, first: None, run: None }, 0);
        let mut has_left = false;
        children.for_each(&mut |position, gap, unit| {
            count += 1;
            let wanted = self.take_wanted(&mut requests, position)?;
            let gap = Some(gap).filter(|_| position > 0);
            has_left |= self.old_child(unit, position, gap, wanted, at.map(|_| &mut written))?;
            Ok(())
        })?;
        while let Some(child) = requests.peek()?.map(|(mut order, _)| take_ordered(&mut order)) {
            let wanted = self.take_wanted(&mut requests, child)?.expect("there is a request");
            has_left = true;
            at.map_or(Ok(()), |_| self.new_child(wanted, &mut written))?;
        }
        let Some(at) = at else { return Ok(has_left) };
        self.end_run(&mut written)?;
        let Written { layout, first, .. } = written;
        let opener: &[u8] = match family {
            Family::Lines => b"",
            Family::Array => b"[",
            Family::Object => b"{",
        };
        self.write(at, opener)?;
        first.map_or(Ok(()), |([anchor, line], _)| {
            self.write(&at.then(&[anchor, line, GAP]), &layout.first_gap)
        })?;
        let tail = match (count > 0, has_left) {
            (true, false) => layout.tail.trim_ascii_start().to_vec(),
            (false, true) if family == Family::Lines => layout.gap.clone(),
            (false, true) => layout.opened_tail(parent),
            _ => layout.tail.clone(),
        };
        self.write(&at.then(&[LAST + 1]), &tail)?;
        Ok(has_left)
    }

    /// Takes the next requests, if they are to `child`.
    fn take_wanted(&self, requests: &mut SortedRows, child: u64) -> Result<Option<Wanted<'a>>> {
        let mut wanted = None;
        while let Some((mut order, row)) = requests.peek()? {
            let [target, kind, line] = [(); 3].map(|()| take_ordered(&mut order));
            if target != child {
                break;
            }
            let Wanted { edit, mover, inner, first_inner } = wanted.get_or_insert_with(|| Wanted {
                edit: None,
                mover: None,
                inner: RowSorter::new(self.driver),
                first_inner: None,
            });
            let request = PatchRequest::unpack(&mut Packed(row));
            let is_taken = match request.change.op {
                _ if kind == resolve::ANCHORS => false,
                _ if kind != resolve::OWN => {
                    first_inner.get_or_insert_with(|| row.to_vec());
                    inner.push_at([line], |out| out.extend_from_slice(row)).map(|()| false)?
                }
                Op::Move => mover.replace(line).is_some() || child >= NEW,
                _ => edit.replace(row.to_vec()).is_some(),
            };
            if is_taken {
                return Err(self.refusal.of(&request, "another change is to the same value"));
            }
            requests.advance();
        }
        Ok(wanted)
    }

    /// Checks and writes the old child at `position`, whose own `gap` has a comma. Tells whether it stays.
    fn old_child(
        &mut self,
        unit: Unit,
        position: u64,
        gap: Option<&[u8]>,
        wanted: Option<Wanted>,
        written: Option<&mut Written>,
    ) -> DataResult<bool> {
        let Some(Wanted { edit, mover, inner, first_inner }) = wanted else {
            return written
                .map_or(Ok(()), |written| self.untouched(unit, position, gap, written))
                .map(|()| true);
        };
        let edit = edit.as_deref().map(|row| PatchRequest::unpack(&mut Packed(row)));
        if let Some(request) = &edit {
            let old =
                self.parse(request, "old", request.change.old.as_deref().unwrap_or_default())?;
            // A large value is deleted as if it were empty, and its children one by one.
            let is_in_parts = first_inner.is_some()
                && request.change.op == Op::Delete
                && !old.first().has_children();
            let fits = match unit.children() {
                Some(children) if is_in_parts => {
                    let is_same_kind = old.first().bytes()[0] == unit.shell().bytes()[0];
                    if is_same_kind
                        && !self.family(
                            &children,
                            inner.sorted()?,
                            None,
                            &FamilyLayout::default(),
                        )?
                    {
                        return Ok(false);
                    }
                    Err("the document has more there than the changes delete")
                }
                _ if first_inner.is_some() => Err("another change is to a value inside it"),
                _ if mover.is_some() && request.change.op == Op::Delete => {
                    Err("another change moves it")
                }
                _ => {
                    let [mut expected, mut found] = [Vec::new(), Vec::new()];
                    push_content(&old.first(), &mut expected)?;
                    push_content(unit.value(), &mut found)?;
                    if expected == found {
                        Ok(())
                    } else {
                        Err("the document has another value there than `old`")
                    }
                }
            };
            fits.map_err(|cause| self.refusal.of(request, cause))?;
            if request.change.op == Op::Delete {
                return Ok(false);
            }
            let Some(written) = written else { return Ok(true) };
            let at = self.begin_child(position, mover, gap, unit.label(), written)?;
            let new = request.change.new.as_deref().unwrap_or_default();
            self.parse(request, "new", new)?;
            self.write(&at, &written.layout.lay_out(new))?;
            return Ok(true);
        }
        let Some(written) = written else { return Ok(true) };
        let at = self.begin_child(position, mover, gap, unit.label(), written)?;
        self.value(unit, inner, first_inner, &at, &written.layout).map(|()| true)
    }

    fn new_child(&mut self, wanted: Wanted, written: &mut Written) -> DataResult {
        let row = wanted.edit.expect("a new child has its insert");
        let request = PatchRequest::unpack(&mut Packed(&row));
        let new = request.change.new.as_deref().unwrap_or_default();
        self.parse(&request, "new", new)?;
        let label = match DataPath::new(text_of(request.change.path)).last() {
            Some(Ok(DataStep::Member { name, .. })) => written.layout.label(&name),
            _ => Vec::new(),
        };
        let at = self.begin_child(0, Some(request.line), None, &label, written)?;
        let tape = Tape::of_lines(written.layout.lay_out(new))?;
        self.value(
            Unit::Small(tape.first(), tape.text()),
            wanted.inner,
            wanted.first_inner,
            &at,
            &written.layout,
        )
    }

    /// Writes the value of `unit`, with the `inner` requests applied.
    fn value(
        &mut self,
        unit: Unit,
        inner: RowSorter,
        first_inner: Option<Vec<u8>>,
        at: &Dewey,
        layout: &FamilyLayout,
    ) -> DataResult {
        match (first_inner, unit.children()) {
            (None, _) => {
                let mut pieces = 0..;
                unit.copy(|text| self.write(&at.then(&[pieces.next().unwrap_or_default()]), text))
            }
            (Some(_), Some(children)) => {
                self.family(&children, inner.sorted()?, Some(at), layout).map(drop)
            }
            (Some(row), None) => Err(self
                .refusal
                .of(
                    &PatchRequest::unpack(&mut Packed(&row)),
                    "the path leads into a value that is no object or array",
                )
                .into()),
        }
    }

    /// Writes a child that no request is to. Those that follow each other make one piece.
    fn untouched(
        &mut self,
        unit: Unit,
        position: u64,
        gap: Option<&[u8]>,
        written: &mut Written,
    ) -> DataResult {
        if let (Unit::Small(value, text), Some((_, run)), Some(gap)) = (unit, &mut written.run, gap)
            && run.len() < MAX_RUN_BYTES
        {
            run.extend_from_slice(gap);
            run.extend_from_slice(&text[value.unit()]);
            return Ok(());
        }
        let at = self.begin_child(position, None, gap, unit.label(), written)?;
        match unit {
            Unit::Small(value, _) => written.run = Some((at, value.bytes().to_vec())),
            Unit::Large(_) => {
                self.value(unit, RowSorter::new(self.driver), None, &at, &written.layout)?
            }
        }
        Ok(())
    }

    fn end_run(&mut self, written: &mut Written) -> Result<()> {
        written.run.take().map_or(Ok(()), |(at, text)| self.write(&at, &text))
    }

    /// Writes what comes before a child's value, and returns the place of that. The child stays at
    /// `position`, unless the line `placer` puts it elsewhere.
    fn begin_child(
        &mut self,
        position: u64,
        placer: Option<u64>,
        gap: Option<&[u8]>,
        label: &[u8],
        written: &mut Written,
    ) -> Result<Dewey> {
        self.end_run(written)?;
        let place = match placer {
            Some(line) => [self.places.get(line)?[0], line],
            None => [position + 1, 0],
        };
        // Only at the end is it known which child gets no comma.
        let mut later =
            Some((place, gap.filter(|_| placer.is_none()).unwrap_or(&written.layout.gap).to_vec()));
        if written.first.as_ref().is_none_or(|(first, _)| place < *first) {
            std::mem::swap(&mut later, &mut written.first);
        }
        later.map_or(Ok(()), |([anchor, line], gap)| {
            self.write(&written.at.then(&[anchor, line, GAP]), &gap)
        })?;
        let at = written.at.then(&place);
        self.write(&at.then(&[LABEL]), label).map(|()| at.then(&[VALUE]))
    }

    /// The one value that the `field` of `request` holds as `json`.
    fn parse(&self, request: &PatchRequest, field: &str, json: &[u8]) -> Result<Tape> {
        let Limits { max_depth, max_token_bytes, .. } = self.limits;
        let is_too_deep = || {
            let mut cutter = Cutter::new(
                Box::new(Cursor::new(json.to_vec())),
                json.len() + 1,
                max_token_bytes,
                max_depth,
            );
            matches!(cutter.next_piece(), Err(CutError::TooDeep(_)))
        };
        let cause = match Tape::of_lines(json.trim_ascii().to_vec()) {
            Err(error) => format!("is not JSON: {}", error.message),
            Ok(tape) if tape.values().count() != 1 => "must be one JSON value".to_owned(),
            Ok(_) if json.len() > max_depth && is_too_deep() => {
                format!("is nested more than {max_depth} deep")
            }
            Ok(tape) => return Ok(tape),
        };
        Err(self.refusal.of(request, &format!("`{field}` {cause}")))
    }
}
