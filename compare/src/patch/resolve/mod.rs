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

use super::edit::{ContentEdits, Edit, EditPlace, GapSlot};
use super::lookup::{Lookup, Purpose, StepAnswer};
use super::{PatchRefusal, PatchRequest, text_of};
use crate::diff::Op;
use crate::tree::{Flags, Node, Tree};

/// What the changes do to an element as a whole.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ElementFate {
    /// It is the document node, which has no tag.
    Document,
    Kept,
    /// The change on this line deletes it, so others must delete all its children.
    Deleted(u64),
    /// A change inserts it as an empty tag, so it is [`Node::NOTHING`] in the old document.
    Inserted,
}

struct Resolver<'a> {
    tree: &'a Tree,
    driver: &'a Driver,
    refusal: &'a PatchRefusal,
    edits: RowSorter<'a>,
    /// A row for each element of the next level, followed by its requests in order of line.
    next_round: RowSorter<'a>,
}

/// The element that is being resolved.
struct PatchedElement<'a> {
    element: Node<'a>,
    fate: ElementFate,
    order: Dewey,
    content: ContentEdits,
    /// How many child elements it will have, as far as its children have been visited.
    elements: i64,
    gains_text: bool,
    /// The last line that adds or removes a child.
    restructured_by: Option<u64>,
}

/// The gap of the requests about inserted children, which sorts after that of every old child.
const INSERTED_GAP: u64 = u64::MAX;

/// Checks all `requests` against `tree`, and gives their edits in the order of the document.
pub(super) fn resolve<'a>(
    tree: &'a Tree,
    requests: RowSorter<'a>,
    refusal: &'a PatchRefusal,
    driver: &'a Driver,
) -> Result<SortedRows> {
    let mut resolver =
        Resolver { tree, driver, refusal, edits: RowSorter::new(driver), next_round: requests };
    resolver.add_element(&Dewey::root(), tree.document(), ElementFate::Document)?;
    while !resolver.next_round.is_empty() {
        let mut rows =
            std::mem::replace(&mut resolver.next_round, RowSorter::new(driver)).sorted()?;
        while let Some(row) = rows.peek()?.map(|(_, row)| row.to_vec()) {
            rows.advance();
            resolver.resolve_element(PatchedElement::unpack(Packed(&row)), &mut rows)?;
        }
    }
    resolver.edits.sorted()
}

impl<'a> PatchedElement<'a> {
    fn unpack(mut row: Packed<'a>) -> Self {
        let fate = match (row.byte(), row.number()) {
            (0, _) => ElementFate::Document,
            (1, _) => ElementFate::Kept,
            (2, line) => ElementFate::Deleted(line),
            _ => ElementFate::Inserted,
        };
        let (order, element) = (Dewey::from_bytes(row.bytes()), Node::first_in(row.0));
        let (is_mixed, preserves_space) =
            (element.has(Flags::MIXED), element.has(Flags::PRESERVES_SPACE));
        let content = ContentEdits { is_mixed, preserves_space, ..ContentEdits::default() };
        Self {
            element,
            fate,
            order,
            content,
            elements: 0,
            gains_text: false,
            restructured_by: None,
        }
    }
}

impl Resolver<'_> {
    /// Enters `element`, which is at `order`, for the next round.
    fn add_element(&mut self, order: &Dewey, element: Node, fate: ElementFate) -> Result<()> {
        let (code, line) = match fate {
            ElementFate::Document => (0, 0),
            ElementFate::Kept => (1, 0),
            ElementFate::Deleted(line) => (2, line),
            ElementFate::Inserted => (3, 0),
        };
        self.next_round.push(order.then(&[0]).bytes(), |row| {
            row.push(code);
            push_number(line, row);
            push_bytes(order.bytes(), row);
            row.extend_from_slice(element.bytes());
        })
    }

    /// Sends a request down to the element at `order`.
    fn hand_down(&mut self, order: &Dewey, request: &PatchRequest) -> Result<()> {
        self.next_round.push(order.then(&[request.line]).bytes(), |row| request.pack(row))
    }

    fn edit(
        &mut self,
        parent: &PatchedElement,
        place: EditPlace,
        line: u64,
        edit: Edit,
    ) -> Result<()> {
        self.edits.push(place.order(&parent.order, line).bytes(), |out| edit.pack(out))
    }

    fn resolve_element(&mut self, mut parent: PatchedElement, rows: &mut SortedRows) -> Result<()> {
        let (mut lookup, mut waiting) =
            (Lookup::new(self.tree, self.driver), RowSorter::new(self.driver));
        let (order, mut values) = (parent.order.clone(), values::ChangedValues::default());
        rows.for_each_with_prefix(order.stem(), |_, row| {
            let request = PatchRequest::unpack(&mut Packed(row));
            let next = (!request.rest().is_empty()).then(|| first_step(request.rest()));
            self.check_fate(
                &parent,
                &request,
                next.as_ref().is_some_and(|(step, _)| !step.is_attribute()),
            )?;
            match next {
                None => self.set_text(&mut parent, &request, &mut values),
                Some((step, _)) if step.is_attribute() => {
                    self.set_attribute(&parent, &request, &step, &mut values)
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
            let targets = self.aim(&parent, lookup, waiting)?;
            self.resolve_children(&mut parent, targets)?;
        }

        if let (ElementFate::Document, Some(line)) = (parent.fate, parent.restructured_by)
            && (parent.elements != 1 || parent.gains_text)
        {
            return Err(self.refusal.at(
                line,
                "after this change, the document would not be one root element".to_owned(),
            ));
        }
        let is_emptied = parent.restructured_by.is_some() && parent.elements == 0;
        parent.content.drops_indentation =
            !parent.content.is_mixed && (parent.gains_text || is_emptied);
        parent.content.is_restructured =
            parent.restructured_by.is_some() || parent.content.has_moves;
        self.edit(&parent, EditPlace::default(), 0, Edit::Enter(parent.content))
    }

    /// Refuses a request that makes no sense in an element which is deleted or inserted.
    fn check_fate(
        &self,
        parent: &PatchedElement,
        request: &PatchRequest,
        is_for_child: bool,
    ) -> Result<()> {
        let cause = match (parent.fate, request.change.op, is_for_child) {
            (ElementFate::Kept, ..) | (ElementFate::Document, _, true) => return Ok(()),
            (ElementFate::Deleted(_), Op::Delete, true)
            | (ElementFate::Inserted, Op::Insert, true) => {
                return Ok(());
            }
            (ElementFate::Document, ..) => "only elements have attributes".to_owned(),
            (ElementFate::Deleted(line), ..) => {
                format!("it lies in the element that line {line} deletes")
            }
            (ElementFate::Inserted, ..) => {
                "it lies in an element that another change inserts".to_owned()
            }
        };
        Err(self.refusal.of(request, &cause))
    }

    fn ask(
        &self,
        lookup: &mut Lookup,
        request: &PatchRequest,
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

    /// Sorts the `waiting` requests by the child that each names, as packed `AimedRequest`s.
    fn aim(
        &self,
        parent: &PatchedElement,
        lookup: Lookup,
        waiting: RowSorter,
    ) -> Result<SortedRows> {
        let (mut answers, mut targets) =
            (lookup.answer(parent.element)?, RowSorter::new(self.driver));
        waiting.sorted()?.for_each_with_prefix(&[], |_, row| {
            let mut request = PatchRequest::unpack(&mut Packed(row));
            let (step, rest) = first_step(request.rest());
            let is_insert = rest.is_empty() && request.change.op == Op::Insert;
            let named = request.change.path.len() - rest.len();
            let refuse = |cause: String| self.refusal.of(&request, &cause);
            let so_far = || slicesort_common::printable(text_of(&request.change.path[..named]));
            let target = match (answers.next()?, is_insert) {
                (StepAnswer::Child(place), false) => [place.gap, place.slot.among_children(), 0],
                (StepAnswer::Inserted(line), true) if line == request.line => [INSERTED_GAP, line, 0],
                (StepAnswer::Inserted(line), true) => return Err(refuse(format!("line {line} inserts it already"))),
                (StepAnswer::Inserted(line), false) if !rest.is_empty() && step.is_element() => [INSERTED_GAP, line, 1],
                (_, true) => return Err(refuse("the document has it already; to add another, end the path in a position that is free".to_owned())),
                (StepAnswer::Several, _) => return Err(refuse(format!("{} fits several nodes; add a position, such as [1]", so_far()))),
                _ if rest.is_empty() => return Err(refuse("the document does not have it".to_owned())),
                _ => return Err(refuse(format!("the document has no {}", so_far()))),
            };
            let destination = match request.change.after.filter(|_| rest.is_empty()) {
                None => EditPlace::new(answers.last_gap, GapSlot::END),
                Some([]) => EditPlace::new(0, GapSlot::START),
                Some(_) => match answers.next()? {
                    StepAnswer::Child(place) => place.after(),
                    StepAnswer::Several => return Err(refuse("`after` fits several nodes; add a position, such as [1]".to_owned())),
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
