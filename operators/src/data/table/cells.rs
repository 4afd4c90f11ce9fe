//! The columns of a batch as a tree, whose cells are the [`Value`]s that rules read.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, OffsetSizeTrait, RecordBatch, StructArray, downcast_run_array,
};
use arrow::buffer::NullBuffer;
use arrow::datatypes::DataType;
use arrow::util::display::array_value_to_string;
use datafusion_common::Result;
use slicesort_rules::data::{ChildVisitor, DataError, DataResult, Value, ValueKind};

use super::scalars::Scalars;

/// One array, with those inside it.
pub(super) struct Column<'a> {
    pub array: &'a ArrayRef,
    /// The column's number in its tree, which is the same in every batch.
    pub id: usize,
    pub layout: Layout<'a>,
    /// The column is a list or a map, or has one inside it.
    pub has_lists: bool,
    nulls: Option<NullBuffer>,
}

/// How a column's rows hold their values.
pub(super) enum Layout<'a> {
    Scalars(Scalars<'a>),
    Struct(Vec<(&'a [u8], Column<'a>)>),
    /// Each row is a range of the items.
    List(Vec<Range<usize>>, Box<Column<'a>>),
    /// Each row is a range of the keys, and of the values.
    Map(Vec<Range<usize>>, Box<[Column<'a>; 2]>),
    /// Each row is one of the values, as in a dictionary or in runs.
    Indirect(Vec<usize>, Box<Column<'a>>),
}

/// One row of a column.
#[derive(Clone, Copy)]
pub(super) struct Cell<'a> {
    pub column: &'a Column<'a>,
    pub row: usize,
}

/// Visits each row of `batch` as an object. The inner error comes with the index of its row.
pub fn for_each_row(
    batch: &RecordBatch,
    mut visit: impl FnMut(&dyn Value) -> DataResult,
) -> Result<Result<(), (usize, DataError)>> {
    let rows = as_struct(batch);
    let column = Column::new(&rows)?;
    Ok((0..rows.len()).try_for_each(|row| visit(&column.cell(row)).map_err(|error| (row, error))))
}

/// The rows of `batch` as one column.
pub(super) fn as_struct(batch: &RecordBatch) -> ArrayRef {
    Arc::new(StructArray::from(batch.clone()))
}

impl<'a> Column<'a> {
    pub fn new(array: &'a ArrayRef) -> Result<Self> {
        Self::numbered(array, &mut 0)
    }

    fn numbered(array: &'a ArrayRef, count: &mut usize) -> Result<Self> {
        fn between<O: OffsetSizeTrait>(offsets: &[O]) -> Vec<Range<usize>> {
            offsets.array_windows().map(|[start, end]| start.as_usize()..end.as_usize()).collect()
        }
        fn viewed<O: OffsetSizeTrait>(array: &ArrayRef) -> (Vec<Range<usize>>, &ArrayRef) {
            let list = array.as_list_view::<O>();
            let range =
                |(start, size): (&O, &O)| start.as_usize()..start.as_usize() + size.as_usize();
            (list.offsets().iter().zip(list.sizes()).map(range).collect(), list.values())
        }
        let id = std::mem::replace(count, *count + 1);
        let mut inner = |array| Self::numbered(array, count);
        let list = match array.data_type() {
            DataType::List(_) => {
                Some((between(array.as_list::<i32>().offsets()), array.as_list::<i32>().values()))
            }
            DataType::LargeList(_) => {
                Some((between(array.as_list::<i64>().offsets()), array.as_list::<i64>().values()))
            }
            DataType::ListView(_) => Some(viewed::<i32>(array)),
            DataType::LargeListView(_) => Some(viewed::<i64>(array)),
            &DataType::FixedSizeList(_, size) => {
                let ranges =
                    (0..array.len()).map(|row| row * size as usize..(row + 1) * size as usize);
                Some((ranges.collect(), array.as_fixed_size_list().values()))
            }
            _ => None,
        };
        let layout = match (list, array.data_type()) {
            (Some((ranges, items)), _) => Layout::List(ranges, inner(items)?.into()),
            (_, DataType::Struct(fields)) => {
                let columns = fields.iter().zip(array.as_struct().columns());
                let members =
                    columns.map(|(field, column)| Ok((field.name().as_bytes(), inner(column)?)));
                Layout::Struct(members.collect::<Result<_>>()?)
            }
            (_, DataType::Map(..)) => {
                let map = array.as_map();
                Layout::Map(
                    between(map.offsets()),
                    [inner(map.keys())?, inner(map.values())?].into(),
                )
            }
            (_, DataType::Dictionary(..)) => {
                let (dictionary, values) =
                    (array.as_any_dictionary(), array.as_any_dictionary().values());
                let keys =
                    if values.is_empty() { Vec::new() } else { dictionary.normalized_keys() };
                Layout::Indirect(keys, inner(values)?.into())
            }
            (_, DataType::RunEndEncoded(..)) => {
                let runs = array.as_ref();
                downcast_run_array!(
                    runs => {
                        let indexes = (0..runs.len()).map(|row| runs.get_physical_index(row));
                        Layout::Indirect(indexes.collect(), inner(runs.values())?.into())
                    },
                    _ => unreachable!("the array has runs")
                )
            }
            _ => Layout::Scalars(Scalars::new(array)?),
        };
        let has_lists = match &layout {
            Layout::Scalars(_) => false,
            Layout::List(..) | Layout::Map(..) => true,
            Layout::Struct(members) => members.iter().any(|(_, member)| member.has_lists),
            Layout::Indirect(_, values) => values.has_lists,
        };
        Ok(Self { array, id, layout, has_lists, nulls: array.logical_nulls() })
    }

    /// The columns directly inside this one, in Arrow's order.
    pub fn children(&self) -> Vec<&Self> {
        match &self.layout {
            Layout::Scalars(_) => Vec::new(),
            Layout::Struct(members) => members.iter().map(|(_, member)| member).collect(),
            Layout::List(_, inner) | Layout::Indirect(_, inner) => vec![inner],
            Layout::Map(_, entries) => entries.iter().collect(),
        }
    }

    /// The column that has this one's values themselves.
    pub fn direct(&self) -> &Self {
        if let Layout::Indirect(_, values) = &self.layout { values.direct() } else { self }
    }

    /// The value in `row`. Unless it is null, its column is a [direct](Self::direct) one.
    #[inline]
    pub fn cell(&'a self, row: usize) -> Cell<'a> {
        match &self.layout {
            Layout::Indirect(indexes, values) if !self.is_null(row) => values.cell(indexes[row]),
            _ => Cell { column: self, row },
        }
    }

    #[inline]
    fn is_null(&self, row: usize) -> bool {
        self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row))
    }
}

impl<'a> Cell<'a> {
    /// The layout of the value, unless it is null.
    #[inline]
    pub fn layout(&self) -> Option<&'a Layout<'a>> {
        (!self.column.is_null(self.row)).then_some(&self.column.layout)
    }

    /// The id of the column and the row that a cell's [`Value::offset`] stands for.
    pub fn locate(offset: u64) -> (usize, u64) {
        ((offset >> 40) as usize, offset & ((1 << 40) - 1))
    }
}

impl Value for Cell<'_> {
    #[inline]
    fn kind(&self) -> ValueKind {
        match self.layout() {
            None | Some(Layout::Indirect(..)) => ValueKind::Null,
            Some(Layout::Scalars(scalars)) => scalars.kind,
            Some(Layout::List(..)) => ValueKind::Array,
            Some(Layout::Struct(_) | Layout::Map(..)) => ValueKind::Object,
        }
    }

    fn push_text(&self, out: &mut Vec<u8>) {
        if let Some(Layout::Scalars(scalars)) = self.layout() {
            (scalars.text)(self.row, out);
        }
    }

    fn while_children(&self, visit: &mut ChildVisitor) -> DataResult {
        let (mut name, mut goes_on) = (Vec::new(), true);
        match self.layout() {
            Some(Layout::Struct(members)) => {
                for (name, member) in members {
                    goes_on = goes_on && visit(name, &member.cell(self.row))?;
                }
            }
            Some(Layout::List(ranges, items)) => {
                for item in ranges[self.row].clone() {
                    goes_on = goes_on && visit(&[], &items.cell(item))?;
                }
            }
            Some(Layout::Map(ranges, entries)) => {
                for entry in ranges[self.row].clone() {
                    entries[0].cell(entry).spell_as_name(&mut name);
                    goes_on = goes_on && visit(&name, &entries[1].cell(entry))?;
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn with_member(
        &self,
        name: &[u8],
        visit: &mut dyn FnMut(&dyn Value) -> DataResult,
    ) -> DataResult {
        match self.layout() {
            Some(Layout::Struct(members)) => {
                let found = members.iter().find(|(own, _)| *own == name);
                found.map_or(Ok(()), |(_, member)| visit(&member.cell(self.row)))
            }
            Some(Layout::Map(..)) => self.while_children(&mut |own, member| {
                if own == name { visit(member).map(|()| false) } else { Ok(true) }
            }),
            _ => Ok(()),
        }
    }

    #[inline]
    fn ordinal(&self) -> Option<u64> {
        let Layout::Scalars(scalars) = self.layout()? else { return None };
        Some(scalars.ordinal.as_ref()?(self.row))
    }

    fn offset(&self) -> u64 {
        (self.column.id as u64) << 40 | self.row as u64
    }
}

impl Cell<'_> {
    /// Makes `name` the name that this key of a map gives its value.
    pub fn spell_as_name(&self, name: &mut Vec<u8>) {
        name.clear();
        match self.kind().is_container() {
            true => name.extend(
                array_value_to_string(self.column.array, self.row).unwrap_or_default().bytes(),
            ),
            false => self.push_text(name),
        }
    }
}
