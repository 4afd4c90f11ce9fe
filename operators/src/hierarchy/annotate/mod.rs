//! The columns about the tree and the aggregates, for decoded rows that come in pre-order.
//!
//! What depends on a row's ancestors is added as the rows pass. What depends on its descendants needs
//! them [`backward`] first. Both keep a state for each level, which spills, so time and memory do not
//! depend on the depth.

mod backward;
mod fold;
mod joined;
mod numbers;
mod picks;

use std::sync::Arc;

use arrow::array::{
    ArrayRef, AsArray, BooleanArray, Int64Array, RecordBatch, StringArray, UInt32Array,
};
use arrow::compute::{concat, take};
use arrow::datatypes::{DataType, Field, Int64Type, SchemaRef};
pub(super) use backward::SubtreePass;
use datafusion_common::{Result, ScalarValue};
use fold::{Accumulator, ResultBytes, state_bytes};
use slicesort_engine::columns::batch_of;
use slicesort_engine::spill::{PagedArray, Scratch};

use super::placed::{FIRST_OWN, LEVEL, MARKS, SIZE, marks, numbers_at};
use super::{Hierarchy, TreeColumn, TreeFunction, TreeScope};

/// What a check calls each problem.
const PROBLEMS: [(u64, &str); 4] = [
    (marks::REPEATED, "repeated_id"),
    (marks::ORPHAN, "orphan"),
    (marks::CYCLE, "cycle"),
    (marks::NULL_ID, "null_id"),
];

/// Makes the output of decoded rows. Those have the results of the subtrees' aggregates in place of
/// their arguments.
pub(super) struct Annotator {
    hierarchy: Hierarchy,
    schema: SchemaRef,
    /// How many rows there have been.
    rows: u64,
    /// For each level, the rank of its latest row, and how many children that has had. The first
    /// stands for the parent of the roots.
    places: PagedArray<2>,
    outline: joined::TextJoiner,
    /// The id of the latest root, as an array of one. The next batch may begin inside its subtree.
    last_root: Option<ArrayRef>,
    /// For each aggregate, what computes it if it is over a path.
    paths: Vec<Option<Box<dyn Accumulator>>>,
    max_bytes: usize,
}

/// The accumulators for the aggregates of `hierarchy` that are over `scope`, each at its aggregate's
/// place. `schema` is that of the output.
fn accumulators(
    hierarchy: &Hierarchy,
    scope: TreeScope,
    schema: &SchemaRef,
    scratch: &Arc<Scratch>,
) -> Result<Vec<Option<Box<dyn Accumulator>>>> {
    let fields = &schema.fields()[schema.fields().len() - hierarchy.aggregates.len()..];
    let aggregates = hierarchy.aggregates.iter().zip(fields);
    aggregates
        .map(|(it, field)| {
            (it.scope == scope)
                .then(|| accumulator(&it.function, scope, field, scratch))
                .transpose()
        })
        .collect()
}

fn accumulator(
    function: &TreeFunction,
    scope: TreeScope,
    result: &Field,
    scratch: &Arc<Scratch>,
) -> Result<Box<dyn Accumulator>> {
    use TreeFunction::{ArrayAgg, Avg, Count, Product, StringAgg, Sum};
    Ok(match (function, result.data_type()) {
        (Count, _) => Box::new(numbers::Counter::new(scope, scratch)),
        (Sum | Avg | Product, _) => {
            Box::new(numbers::Arithmetic::new(function.clone(), scope, result.clone(), scratch))
        }
        (StringAgg(separator), _) => Box::new(joined::TextJoiner::new(separator.clone(), scratch)),
        (ArrayAgg, DataType::List(item)) => {
            Box::new(joined::ListJoiner::new(Arc::clone(item), scratch)?)
        }
        (_, data_type) => {
            Box::new(picks::Picker::new(function.clone(), scope, data_type.clone(), scratch)?)
        }
    })
}

impl Annotator {
    pub fn new(hierarchy: Hierarchy, schema: SchemaRef, scratch: &Arc<Scratch>) -> Result<Self> {
        Ok(Self {
            paths: accumulators(&hierarchy, TreeScope::Path, &schema, scratch)?,
            hierarchy,
            schema,
            rows: 0,
            places: PagedArray::new(scratch, state_bytes(scratch)),
            outline: joined::TextJoiner::new(".".to_owned(), scratch),
            last_root: None,
            max_bytes: 4 * scratch.budget().block_bytes(),
        })
    }

    /// The output for the first of the `decoded` rows, and the others if there are any. A path may
    /// be far longer than its row, so not all need fit a batch.
    pub fn annotate(
        &mut self,
        decoded: &RecordBatch,
    ) -> Result<(RecordBatch, Option<RecordBatch>)> {
        let rows = self.rows_that_fit(decoded);
        let (batch, rest) = (
            decoded.slice(0, rows),
            (rows < decoded.num_rows()).then(|| decoded.slice(rows, decoded.num_rows() - rows)),
        );
        let (levels, added) =
            (numbers_at(&batch, LEVEL), self.hierarchy.columns.len() + self.paths.len());
        let (own, later) =
            batch.columns()[FIRST_OWN..].split_at(self.schema.fields().len() - added);
        let needs_places = [TreeColumn::ParentRank, TreeColumn::SiblingRank, TreeColumn::Outline]
            .into_iter()
            .any(|it| self.hierarchy.has_column(it));
        let [parent_ranks, sibling_ranks] = self.follow(if needs_places { levels } else { &[] })?;
        let (mut root_ids, mut outline, mut columns) = (None, None, own.to_vec());
        if self.hierarchy.has_column(TreeColumn::Root) {
            root_ids = Some(self.root_ids(&later[0], levels)?);
        }
        if self.hierarchy.has_column(TreeColumn::Outline) {
            outline = Some(self.outline.accumulate(levels, &sibling_ranks)?);
        }
        let (sizes, row_marks) =
            (numbers_at(&batch, SIZE).iter(), numbers_at(&batch, MARKS).iter());
        let counts = |counts: &[u64]| {
            Arc::new(Int64Array::from_iter_values(counts.iter().map(|&count| count as i64)))
        };
        let have = |mark: u64| {
            Arc::new(row_marks.clone().map(|own| own & mark != 0).collect::<BooleanArray>())
        };
        let problem = |own: &u64| {
            PROBLEMS.iter().find(|(mark, _)| own & mark != 0).map_or("", |(_, name)| name)
        };
        columns.extend(self.hierarchy.columns.iter().filter_map(
            |(column, _)| -> Option<ArrayRef> {
                Some(match column {
                    TreeColumn::Rank => Arc::new(Int64Array::from_iter_values(
                        (1..=rows as i64).map(|row| self.rows as i64 + row),
                    )),
                    TreeColumn::Level => counts(levels),
                    TreeColumn::Size => counts(sizes.as_slice()),
                    TreeColumn::IsLeaf => {
                        Arc::new(sizes.clone().map(|size| *size == 1).collect::<BooleanArray>())
                    }
                    TreeColumn::Root => root_ids.clone()?,
                    TreeColumn::ParentRank => Arc::new(
                        parent_ranks
                            .as_primitive::<Int64Type>()
                            .unary_opt::<_, Int64Type>(|rank| (rank > 0).then_some(rank)),
                    ),
                    TreeColumn::SiblingRank => Arc::clone(&sibling_ranks),
                    TreeColumn::Outline => outline.clone()?,
                    TreeColumn::IsOrphan => have(marks::ORPHAN),
                    TreeColumn::IsCycle => have(marks::CYCLE),
                    TreeColumn::Problem => {
                        Arc::new(StringArray::from_iter_values(row_marks.clone().map(problem)))
                    }
                })
            },
        ));
        for (path, values) in self.paths.iter_mut().zip(&later[usize::from(root_ids.is_some())..]) {
            columns.push(
                path.as_mut().map_or_else(
                    || Ok(Arc::clone(values)),
                    |path| path.accumulate(levels, values),
                )?,
            );
        }
        self.rows += rows as u64;
        Ok((batch_of(&self.schema, columns, rows)?, rest))
    }

    fn rows_that_fit(&self, decoded: &RecordBatch) -> usize {
        let arguments = &decoded.columns()[decoded.num_columns() - self.paths.len()..];
        let of_paths = self
            .paths
            .iter()
            .zip(arguments)
            .filter_map(|(path, values)| Some(path.as_ref()?.result_bytes(values)));
        let of_outline = self
            .hierarchy
            .has_column(TreeColumn::Outline)
            .then(|| self.outline.result_bytes(decoded.column(LEVEL)));
        let sum = |a: ResultBytes, b: ResultBytes| ResultBytes {
            fixed: a.fixed + b.fixed,
            per_level: a.per_level + b.per_level,
        };
        let Some(ResultBytes { fixed, per_level }) = of_paths.chain(of_outline).reduce(sum) else {
            return decoded.num_rows();
        };
        let mut bytes = 0;
        // A path has gained no more values than there have been rows.
        let fits = |(&level, row): (&u64, usize)| {
            bytes += fixed + per_level * row.min(level as usize + 1);
            bytes <= self.max_bytes
        };
        numbers_at(decoded, LEVEL).iter().zip(1..).map(fits).take_while(|fits| *fits).count().max(1)
    }

    /// For the next rows, which have `levels`: the rank of each one's parent or 0, and its own among
    /// its siblings.
    fn follow(&mut self, levels: &[u64]) -> Result<[ArrayRef; 2]> {
        let (mut parent_ranks, mut sibling_ranks) = (Vec::new(), Vec::new());
        for (&level, rank) in levels.iter().zip(self.rows + 1..) {
            let [parent_rank, children] = self.places.get(level)?;
            self.places.set(level, [parent_rank, children + 1])?;
            self.places.set(level + 1, [rank, 0])?;
            parent_ranks.push(parent_rank as i64);
            sibling_ranks.push(children as i64 + 1);
        }
        Ok([parent_ranks, sibling_ranks].map(|ranks| Arc::new(Int64Array::from(ranks)) as ArrayRef))
    }

    /// The id of each row's root.
    fn root_ids(&mut self, ids: &ArrayRef, levels: &[u64]) -> Result<ArrayRef> {
        let earlier = self.last_root.take().unwrap_or_else(|| ids.slice(0, 1));
        let rows = levels.iter().zip(1..).scan(0, |root, (level, row)| {
            *root = if *level == 0 { row } else { *root };
            Some(*root)
        });
        let root_ids =
            take(&concat(&[&earlier, ids])?, &UInt32Array::from_iter_values(rows), None)?;
        // A fresh copy, so that the last root does not keep every batch before it alive.
        let last = ScalarValue::try_from_array(&root_ids, levels.len() - 1)?;
        self.last_root = Some(last.compacted().to_array()?);
        Ok(root_ids)
    }
}
