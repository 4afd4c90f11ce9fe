//! From changes to edits.
//!
//! A round takes each element of one level that some path has reached, with the requests that have
//! reached it. Those about its tag or its text become edits at once. The others are [`Lookup`]ed
//! among its children, and become edits there, or go down into the next round.

mod children;
mod values;

use datafusion_common::Result;
use slicesort_common::packing::{Dewey, Packed, push_bytes, push_number};
use slicesort_engine::external::{Driver, RowSorter, SortedRows};
use slicesort_rules::PathStep;

use super::edit::{Content, Edit, Place, Slot};
use super::lookup::{Found, Lookup, Purpose};
use super::{Refusal, Request, text_of};
use crate::diff::Op;
use crate::tree::{Flags, Node, Tree};

/// How an element has come to be resolved.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    Document,
    Kept,
    /// By this line, and all its children must be too.
    Deleted(u64),
    /// It is [`Node::NOTHING`] so far.
    Inserted,
}

struct Resolver<'a> {
    tree: &'a Tree,
    driver: &'a Driver,
    refusal: &'a Refusal,
    edits: RowSorter<'a>,
    /// Each element's row, and then its requests by line.
    next_round: RowSorter<'a>,
}

/// The element that is being resolved.
struct Family<'a> {
    element: Node<'a>,
    standing: Standing,
    order: Dewey,
    content: Content,
    /// Its child elements after the changes, less those that have not been met yet.
    elements: i64,
    gains_text: bool,
    /// The last line that adds or removes a child.
    restructured_by: Option<u64>,
}

/// Sorts after all children, with the requests for the children that are inserted.
const INSERTED_GAP: u64 = u64::MAX;

pub(super) fn resolve<'a>(
    tree: &'a Tree,
    requests: RowSorter<'a>,
    refusal: &'a Refusal,
    driver: &'a Driver,
) -> Result<SortedRows> {
    let mut resolver =
        Resolver { tree, driver, refusal, edits: RowSorter::new(driver), next_round: requests };
    resolver.add_element(&Dewey::root(), tree.document(), Standing::Document)?;
    while !resolver.next_round.is_empty() {
        let mut rows =
            std::mem::replace(&mut resolver.next_round, RowSorter::new(driver)).sorted()?;
        while let Some(row) = rows.peek()?.map(|(_, row)| row.to_vec()) {
            rows.advance();
            resolver.resolve_family(Family::unpack(Packed(&row)), &mut rows)?;
        }
    }
    resolver.edits.sorted()
}

impl<'a> Family<'a> {
    fn unpack(mut row: Packed<'a>) -> Self {
        let standing = match (row.byte(), row.number()) {
            (0, _) => Standing::Document,
            (1, _) => Standing::Kept,
            (2, line) => Standing::Deleted(line),
            _ => Standing::Inserted,
        };
        let (order, element) = (Dewey::from_bytes(row.bytes()), Node::first_in(row.0));
        let (is_mixed, preserves_space) =
            (element.has(Flags::MIXED), element.has(Flags::PRESERVES_SPACE));
        let content = Content { is_mixed, preserves_space, ..Content::default() };
        Self {
            element,
            standing,
            order,
            content,
            elements: 0,
            gains_text: false,
            restructured_by: None,
        }
    }
}

impl Resolver<'_> {
    fn add_element(&mut self, order: &Dewey, element: Node, standing: Standing) -> Result<()> {
        let (code, line) = match standing {
            Standing::Document => (0, 0),
            Standing::Kept => (1, 0),
            Standing::Deleted(line) => (2, line),
            Standing::Inserted => (3, 0),
        };
        self.next_round.push(order.then(&[0]).bytes(), |row| {
            row.push(code);
            push_number(line, row);
            push_bytes(order.bytes(), row);
            row.extend_from_slice(element.bytes());
        })
    }

    /// Sends a request down to the element at `order`.
    fn hand_down(&mut self, order: &Dewey, request: &Request) -> Result<()> {
        self.next_round.push(order.then(&[request.line]).bytes(), |row| request.pack(row))
    }

    fn edit(&mut self, family: &Family, place: Place, line: u64, edit: Edit) -> Result<()> {
        self.edits.push(place.order(&family.order, line).bytes(), |out| edit.pack(out))
    }

    fn resolve_family(&mut self, mut family: Family, rows: &mut SortedRows) -> Result<()> {
        let (mut lookup, mut waiting) =
            (Lookup::new(self.tree, self.driver), RowSorter::new(self.driver));
        let (order, mut values) = (family.order.clone(), values::Changed::default());
        rows.take_while(order.stem(), |_, row| {
            let request = Request::unpack(&mut Packed(row));
            let next = (!request.rest().is_empty()).then(|| first_step(request.rest()));
            self.check_standing(
                &family,
                &request,
                next.as_ref().is_some_and(|(step, _)| !step.is_attribute()),
            )?;
            match next {
                None => self.set_text(&mut family, &request, &mut values),
                Some((step, _)) if step.is_attribute() => {
                    self.set_attribute(&family, &request, &step, &mut values)
                }
                Some((step, rest)) => {
                    self.ask(&mut lookup, &request, &step, rest.is_empty())?;
                    waiting.push_at([request.line], |out| out.extend_from_slice(row))
                }
            }
        })?;
        if !waiting.is_empty() {
            if let Some(line) = values.text {
                return Err(self.refusal.at(
                    line,
                    "this sets the text of an element whose children another change edits"
                        .to_owned(),
                ));
            }
            let targets = self.aim(&family, lookup, waiting)?;
            self.resolve_children(&mut family, targets)?;
        }

        if let (Standing::Document, Some(line)) = (family.standing, family.restructured_by)
            && (family.elements != 1 || family.gains_text)
        {
            return Err(self.refusal.at(
                line,
                "after this change, the document would not be one root element".to_owned(),
            ));
        }
        let is_emptied = family.restructured_by.is_some() && family.elements == 0;
        family.content.drops_indentation =
            !family.content.is_mixed && (family.gains_text || is_emptied);
        family.content.is_restructured =
            family.restructured_by.is_some() || family.content.has_moves;
        self.edit(&family, Place::default(), 0, Edit::Enter(family.content))
    }

    fn check_standing(&self, family: &Family, request: &Request, is_for_child: bool) -> Result<()> {
        let cause = match (family.standing, request.change.op, is_for_child) {
            (Standing::Kept, ..) | (Standing::Document, _, true) => return Ok(()),
            (Standing::Deleted(_), Op::Delete, true) | (Standing::Inserted, Op::Insert, true) => {
                return Ok(());
            }
            (Standing::Document, ..) => "only elements have attributes".to_owned(),
            (Standing::Deleted(line), ..) => {
                format!("it lies in the element that line {line} deletes")
            }
            (Standing::Inserted, ..) => {
                "it lies in an element that another change inserts".to_owned()
            }
        };
        Err(self.refusal.of(request, &cause))
    }

    fn ask(
        &self,
        lookup: &mut Lookup,
        request: &Request,
        step: &PathStep,
        is_last: bool,
    ) -> Result<()> {
        let purpose = if is_last && request.change.op == Op::Insert {
            Purpose::Insert
        } else {
            Purpose::Path
        };
        let mut has_room = lookup.ask(step, purpose, request.line)?;
        if let Some(after @ [_, ..]) = request.change.after.filter(|_| is_last) {
            has_room &= lookup.ask(&first_step(text_of(after)).0, Purpose::After, request.line)?;
        }
        if has_room {
            Ok(())
        } else {
            Err(self.refusal.of(
                request,
                "the paths tell these siblings apart by too many different attributes and keys",
            ))
        }
    }

    /// Sorts the requests by the child that each names. Each row starts with a place to go to.
    fn aim(&self, family: &Family, lookup: Lookup, waiting: RowSorter) -> Result<SortedRows> {
        let ((mut answers, last_gap), mut targets) =
            (lookup.answer(family.element)?, RowSorter::new(self.driver));
        waiting.sorted()?.take_while(&[], |_, row| {
            let mut request = Request::unpack(&mut Packed(row));
            let (step, rest) = first_step(request.rest());
            let is_insert = rest.is_empty() && request.change.op == Op::Insert;
            let named = request.change.path.len() - rest.len();
            let refuse = |cause: String| self.refusal.of(&request, &cause);
            let so_far = || slicesort_common::printable(text_of(&request.change.path[..named]));
            let target = match (answers.next()?, is_insert) {
                (Found::Child(place), false) => [place.gap, place.slot.among_children(), 0],
                (Found::Inserted(line), true) if line == request.line => [INSERTED_GAP, line, 0],
                (Found::Inserted(line), true) => return Err(refuse(format!("line {line} inserts it already"))),
                (Found::Inserted(line), false) if !rest.is_empty() && step.is_element() => [INSERTED_GAP, line, 1],
                (_, true) => return Err(refuse("the document has it already; to add another, end the path in a position that is free".to_owned())),
                (Found::Several, _) => return Err(refuse(format!("{} fits several nodes; add a position, such as [1]", so_far()))),
                _ if rest.is_empty() => return Err(refuse("the document does not have it".to_owned())),
                _ => return Err(refuse(format!("the document has no {}", so_far()))),
            };
            let destination = match request.change.after.filter(|_| rest.is_empty()) {
                None => Place::new(last_gap, Slot::END),
                Some([]) => Place::new(0, Slot::START),
                Some(_) => match answers.next()? {
                    Found::Child(place) => place.after(),
                    Found::Several => return Err(refuse("`after` fits several nodes; add a position, such as [1]".to_owned())),
                    _ => return Err(refuse("the old document does not have the sibling that `after` names".to_owned())),
                },
            };
            let step_start = std::mem::replace(&mut request.followed, named);
            targets.push_at([target[0], target[1], target[2], request.line], |out| {
                [destination.gap, destination.slot.0, step_start as u64].into_iter().for_each(|number| push_number(number, out));
                request.pack(out);
            })
        })?;
        targets.sorted()
    }
}

fn first_step(path: &str) -> (PathStep<'_>, &str) {
    PathStep::split_first(path).expect("paths are checked as they are read")
}
