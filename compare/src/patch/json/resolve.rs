//! Finding the child that each request's next step leads to.
//!
//! Steps and children meet in a sort by **fit**: the hash of a member's name or of an item's tests.

use datafusion_common::Result;
use siphasher::sip128::SipHasher13;
use slicesort_common::packing::{Packed, take_ordered};
use slicesort_engine::external::{RowSorter, SortedRows, SortedTuples, TupleSorter};
use slicesort_json::Family;
use slicesort_rules::data::{DataElement, DataKeys, DataPath, DataResult, DataStep, TOP_NAME};
use slicesort_rules::{Key, View, key_tests};

use super::family::Children;
use super::layout::FamilyLayout;
use super::{FIRST, LAST, NEW, Patcher};
use crate::diff::Op;
use crate::patch::{PatchRequest, text_of};

/// Among the rows of one step, those of inserts come first, since other requests may lead into them.
const INSERTS: u64 = 0;
const LEADS_THROUGH: u64 = 1;
const IS_AFTER: u64 = 2;
/// Among the requests to one child, those that end there come first.
pub(super) const OWN: u64 = 0;
const INNER: u64 = 1;
/// The request only puts something after the child, which therefore has to be a piece of its own.
pub(super) const ANCHORS: u64 = 2;

type Fit = [u64; 2];

fn fit(is_member: bool, text: &[u8]) -> Fit {
    let (high, low) = SipHasher13::new_with_keys(is_member.into(), 0).hash(text).as_u64();
    [high, low]
}

impl<'a> Patcher<'a> {
    /// `requests` by the position of their child, with its step followed. An inserted child's is
    /// [`NEW`] and the line that inserts it. Also notes where children go, and learns the `layout`.
    pub(super) fn resolve(
        &mut self,
        children: &Children,
        mut requests: SortedRows,
        layout: &mut FamilyLayout,
    ) -> DataResult<SortedRows> {
        let (family, mut steps, mut key_lists) =
            (children.family(), RowSorter::new(self.driver), Vec::new());
        requests.for_each_with_prefix(&[], |_, row| {
            let mut request = PatchRequest::unpack(&mut Packed(row));
            let (mut path, line) = (DataPath::new(request.rest()), request.line);
            let step = path.next().and_then(Result::ok).expect("the path has been checked");
            let is_own = path.rest().is_empty();
            request.followed = request.change.path.len() - path.rest().len();
            let after = request
                .change
                .after
                .filter(|_| is_own)
                .and_then(|after| DataPath::new(text_of(after)).next()?.ok());
            let role =
                if is_own && request.change.op == Op::Insert { INSERTS } else { LEADS_THROUGH };
            if is_own && matches!(request.change.op, Op::Insert | Op::Move) {
                self.places
                    .set(line, [if request.change.after.is_some() { FIRST } else { LAST }])?;
            }
            for (step, role) in
                [(step, role)].into_iter().chain(after.map(|after| (after, IS_AFTER)))
            {
                let ([high, low], position) = match (step, family) {
                    (DataStep::Member { name, position }, Family::Object) => {
                        (fit(true, name.as_bytes()), position)
                    }
                    (DataStep::Root, Family::Lines) => (fit(false, &[]), None),
                    (DataStep::Item { keys, tests, position }, Family::Array | Family::Lines) => {
                        let is_same = |known: &Vec<Key>| {
                            known.iter().map(|it| &it.text).eq(keys.iter().map(|it| &it.text))
                        };
                        if !key_lists.iter().any(is_same) {
                            key_lists.push(keys);
                        }
                        (fit(false, &tests), position)
                    }
                    (_, Family::Object) => {
                        return Err(self
                            .refusal
                            .of(&request, "the path takes an item of an object"));
                    }
                    _ => {
                        return Err(self
                            .refusal
                            .of(&request, "the path takes a member of an array"));
                    }
                };
                steps.push_at([high, low, position.unwrap_or(0), role, line], |out| {
                    request.pack(out)
                })?;
            }
            Ok(())
        })?;
        if family == Family::Lines && !key_lists.iter().any(Vec::is_empty) {
            // The root's step has no tests.
            key_lists.push(Vec::new());
        }

        let (mut fits, mut values) = (TupleSorter::new(self.driver), Vec::new());
        let mut reader = DataKeys::new(View::Path, 0, self.limits.max_token_bytes);
        children.for_each(&mut |position, gap, unit| {
            layout.learn(family, position, gap, unit);
            let mut add = |[high, low]: Fit| fits.push([high, low, position]);
            if family == Family::Object {
                add(fit(true, &unit.shell().name()))?;
            }
            for keys in &key_lists {
                values.clear();
                reader.push(
                    keys,
                    0..keys.len(),
                    &DataElement { name: TOP_NAME, value: unit.value() },
                    &mut values,
                )?;
                let tests =
                    if keys.is_empty() { Some(Vec::new()) } else { key_tests(keys, &values) };
                tests.map_or(Ok(()), |tests| add(fit(false, &tests)))?;
            }
            Ok(())
        })?;
        Ok(self.join(steps.sorted()?, fits.sorted()?)?)
    }

    fn join(&mut self, mut steps: SortedRows, mut fits: SortedTuples<3>) -> Result<SortedRows> {
        // How many of the children that have the fit at hand have been passed.
        let (mut resolved, mut passed, mut inserted) =
            (RowSorter::new(self.driver), ([0; 2], 0), None);
        steps.for_each_with_prefix(&[], |mut order, row| {
            let [high, low, position, role, line] = [(); 5].map(|()| take_ordered(&mut order));
            let request = PatchRequest::unpack(&mut Packed(row));
            if passed.0 != [high, low] {
                while fits.next_if(|earlier| earlier[..2] < [high, low][..])?.is_some() {}
                passed = ([high, low], 0);
            }
            while passed.1 + 1 < position && fits.next_with(&[high, low])?.is_some() {
                passed.1 += 1;
            }
            let count = fits.count_up_to_two(&[high, low]);
            let child = fits.peek().filter(|_| count > 0).map(|[.., child]| *child);
            inserted = inserted.filter(|(step, _)| *step == [high, low, position]);
            let refuse = |cause| Err(self.refusal.of(&request, cause));
            let child = match (role, child, inserted) {
                (INSERTS, Some(_), _) => return refuse("the document has that already"),
                (INSERTS, None, Some(_)) => return refuse("another change inserts that too"),
                (INSERTS, None, None) => inserted.insert(([high, low, position], NEW + line)).1,
                (_, Some(_), _) if position == 0 && count > 1 => {
                    return refuse("a step fits several values; give it a position");
                }
                (IS_AFTER, Some(child), _) => self.places.set(line, [child + 1]).map(|()| child)?,
                (IS_AFTER, None, _) => return refuse("the document has no value at `after`"),
                (_, Some(child), _) | (_, None, Some((_, child))) => child,
                (_, None, None) => return refuse("the document has no such value"),
            };
            let kind = if role == IS_AFTER {
                ANCHORS
            } else if request.rest().is_empty() {
                OWN
            } else {
                INNER
            };
            resolved.push_at([child, kind, line], |out| out.extend_from_slice(row))
        })?;
        resolved.sorted()
    }
}
