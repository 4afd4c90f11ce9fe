//! Which row is which, and whether two are equal.

use arrow::array::RecordBatch;
use datafusion_common::Result;
use slicesort_common::packing::push_number;
use slicesort_common::{printable, quoted};
use slicesort_engine::Failure;
use slicesort_engine::columns::{Columns, PAYLOAD};
use slicesort_rules::{KeyEvaluator, KeySource, Rule, Rules, ValueError, View, local_name};

use super::digest::{ColumnDigest, DigestPlanner, digests};
use super::{RowChanges, RowComparison};
use crate::events::{Event, Events};
use crate::nested::build::RowLayout;
use crate::nested::carry::Carry;
use crate::nested::element::EventElement;
use crate::nested::schema::{ColumnOrigin, ExportSchema};
use crate::nested::sparse::SparseBatch;

pub(super) const DIGEST_BYTES: usize = size_of::<u128>();
/// The side of a row of the later document. The earlier one's is 0.
pub(super) const NEW: u8 = 1;

/// Gives each row its **identity**: its key, its digest and its side.
pub(crate) struct RowIdentity {
    rules: Rules,
    /// For each key that is an ancestor's attribute, its place in a row's trailer.
    in_trailer: Vec<Option<usize>>,
    digests: Vec<ColumnDigest>,
    /// The ignored paths that no column has.
    unmet: Vec<String>,
}

fn carry_of(source: &KeySource, rules: &Rules) -> Option<Carry> {
    let KeySource::Ancestor { levels, attribute } = source else { return None };
    Some(Carry::of_attribute(*levels, &rules.inherited[*attribute]))
}

impl RowIdentity {
    /// The attributes of ancestors that are keys of the rows that match the pattern of `rows`.
    pub fn ancestor_keys(rules: &Rules, rows: &Rules) -> Vec<Carry> {
        let name = rows.rules[0].pattern.last().and_then(|step| step.name.name());
        let governing = (0..rules.rules.len())
            .filter(|&rule| name.is_none_or(|name| rules.rules[rule].may_govern(name)));
        governing
            .flat_map(|rule| rules.keys_of(rule))
            .filter_map(|key| carry_of(&key.source, rules))
            .collect()
    }

    /// The identity of rows that match the pattern of `rows`, most of which are called `row_name`.
    pub fn new(
        mut rules: Rules,
        rows: &Rules,
        row_name: String,
        schema: &ExportSchema,
        trailer: &[ColumnOrigin],
        comparison: RowComparison,
    ) -> Result<Self, Failure> {
        // A row comes without its ancestors, so of those only what `rows` says is known.
        let names = |rule: &Rule| {
            let ends = rule.pattern.iter().rposition(|step| step.is_descendant).unwrap_or(0);
            rule.pattern[ends..]
                .iter()
                .rev()
                .map(|step| step.name.name().map(|name| local_name(name).to_vec()))
                .collect::<Vec<_>>()
        };
        let of_rows = names(&rows.rules[0]);
        rules.rules.retain(|rule| {
            rule.keys.is_empty()
                || names(rule)
                    .iter()
                    .zip(&of_rows)
                    .skip(1)
                    .all(|(a, b)| a.is_none() || b.is_none() || a == b)
        });
        let mut governing = rules.rules.iter().filter(|rule| rule.may_govern(row_name.as_bytes()));
        if let (Some(first), Some(second)) = (governing.next(), governing.next())
            && first.pattern.len() > of_rows.len()
            && first.pattern.last() == second.pattern.last()
        {
            let (first, second) = (quoted(&first.text), quoted(&second.text));
            return Err(Failure::Unfit(format!(
                "the rules {first} and {second} differ only above the rows; compare those of each with its own --rows"
            )));
        }
        let mut planner = DigestPlanner::new(&rules, row_name, &comparison)?;
        let (digests, unmet) = (planner.plan(&schema.columns, &[]), planner.unmet());
        let place = |carry| {
            trailer
                .iter()
                .position(|origin| matches!(origin, ColumnOrigin::Carried(own) if *own == carry))
        };
        let in_trailer =
            rules.keys.iter().map(|key| carry_of(&key.source, &rules).and_then(place)).collect();
        Ok(Self { rules, in_trailer, digests, unmet })
    }

    /// The identity of each of `rows`, whose columns are `batch`.
    pub fn keys_of(
        &self,
        layout: &RowLayout,
        batch: &SparseBatch,
        rows: &RecordBatch,
    ) -> Result<Vec<Vec<u8>>> {
        let (dictionary, limits) = (&layout.dictionary, &layout.options.limits);
        let mut evaluator =
            KeyEvaluator::new(View::Literal, &self.rules.keys, limits.max_token_bytes);
        let identity = |(row, digest): (&[u8], u128)| {
            let (mut events, mut identity) = (Events(row), Vec::new());
            let start = events.row_start();
            let ignores_namespaces = layout.definition.reading.ignores_namespaces;
            let element = EventElement {
                names: &dictionary.names,
                name: start.name,
                events,
                ignores_namespaces,
            };
            self.push_key(element, &mut evaluator, &mut identity).map_err(|error| {
                let message = match error {
                    ValueError::Unreadable { message, .. } => message,
                    ValueError::TooLong => limits.too_long("the key of this row"),
                };
                dictionary.error_at(start.file, start.line, &message)
            })?;
            identity.extend(
                digest
                    .to_be_bytes()
                    .into_iter()
                    .chain([dictionary.inputs().source(start.file) as u8]),
            );
            Ok(identity)
        };
        rows.bytes(PAYLOAD)
            .iter()
            .flatten()
            .zip(digests(&self.digests, &batch.columns, batch.rows))
            .map(identity)
            .collect()
    }

    /// Appends the keys of the first rule whose last step the `row` passes.
    fn push_key(
        &self,
        row: EventElement,
        evaluator: &mut KeyEvaluator,
        out: &mut Vec<u8>,
    ) -> Result<(), ValueError> {
        let governs = |rule: &Rule| rule.pattern.last().is_none_or(|step| row.passes(step));
        let name = row.names[row.name as usize].short_name();
        let Some(rule) = self
            .rules
            .rules
            .iter()
            .position(governs)
            .filter(|&rule| !self.rules.rules[rule].keys.is_empty())
        else {
            let message = format!(
                "no rule gives this {} row a key; add one, such as --by '{} => @id'",
                quoted(name),
                printable(name)
            );
            return Err(ValueError::Unreadable { offset: 0, message });
        };
        push_number(rule as u64, out);
        out.extend(name.bytes().chain([0]));
        let (keys, wanted) = (&self.rules.keys, self.rules.rules[rule].keys.clone());
        for place in self.in_trailer[wanted.clone()].iter().flatten() {
            let mut trailer = row.events;
            trailer.skip_element();
            out.extend(
                trailer
                    .nth(*place)
                    .and_then(Event::text)
                    .unwrap_or_default()
                    .trim_ascii()
                    .iter()
                    .chain(&[0]),
            );
        }
        evaluator.open(keys, wanted, &row, None, out)?;
        let (mut events, mut depth) = (row.events, 1);
        while depth > 0 {
            if depth == 1 && !evaluator.wants_content() {
                return evaluator.close(keys, 0, out);
            }
            match events.next() {
                Some(Event::Open { .. }) if !evaluator.wants_elements() => events.skip_element(),
                Some(Event::Open { name, .. }) => {
                    depth += 1;
                    evaluator.open(keys, 0..0, &EventElement { name, events, ..row }, None, out)?;
                }
                Some(Event::Close) | None => {
                    depth -= 1;
                    evaluator.close(keys, 0, out)?;
                }
                Some(other) => {
                    other.text().map_or(Ok(()), |text| evaluator.text(text, Default::default()))?
                }
            }
        }
        Ok(())
    }

    /// What the user should hear once the rows have been compared, with these `changes`.
    pub fn warnings(&self, changes: RowChanges) -> Vec<String> {
        let unmet =
            self.unmet.iter().map(|text| format!("--ignore {} matched no column", quoted(text)));
        changes.warning().into_iter().chain(unmet).collect()
    }
}
