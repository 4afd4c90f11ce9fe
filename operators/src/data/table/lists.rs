//! Sorting the lists inside a column.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayData, ArrayRef, AsArray, OffsetSizeTrait, StructArray, UInt64Array, make_array,
};
use arrow::buffer::Buffer;
use arrow::compute::take;
use arrow::datatypes::DataType;
use datafusion_common::Result;
use slicesort_engine::columns::BinaryColumn;
use slicesort_rules::data::{DataElement, DataError, DataResult, TOP_NAME, push_content};
use slicesort_rules::{SortRole, View};
use slicesort_xml::Limits;

use super::cells::{Cell, Column, Layout};
use crate::data::families::{BY_NAME, FamilyStart, OpenFamilies};
use crate::data::{DataOptions, RuleCursor, RuleUse, explain};

/// Some rows with their lists in order.
pub(super) struct SortedLists {
    pub rows: ArrayRef,
    pub roles: Vec<SortRole>,
    pub keys: BinaryColumn,
    /// The index of the first row that had a list out of order.
    pub disorder: Option<usize>,
}

/// Finds the new order of every list, row by row.
struct ListSorter {
    cursor: RuleCursor,
    sorts_maps: bool,
    families: OpenFamilies,
    /// The new order of each list column that has one, by the column's id.
    orders: Vec<Option<ListOrder>>,
    /// A list has been reordered since this was last cleared.
    has_moved: bool,
}

/// The items of a list column in their new order, row after row.
struct ListOrder {
    /// Where each row's items start among them, and where the last one's end.
    offsets: Vec<usize>,
    items: Vec<u64>,
}

/// Sorts the lists in `rows`, which are top elements, and gives each row its key. The inner error
/// comes with the index of its row.
pub(super) fn sort_rows(
    rows: &ArrayRef,
    cursor: RuleCursor,
    sorts_maps: bool,
) -> Result<Result<SortedLists, (usize, DataError)>> {
    let (column, mut sorter) = (Column::new(rows)?, ListSorter::new(cursor, sorts_maps));
    let (mut roles, mut keys, mut disorder) = (Vec::new(), BinaryColumn::default(), None);
    for row in 0..rows.len() {
        match sorter.item(TOP_NAME, column.cell(row), Some(&mut keys.values)) {
            Ok(role) => roles.push(role),
            Err(error) => return Ok(Err((row, error))),
        }
        keys.end_value();
        disorder = disorder.or(sorter.has_moved.then_some(row));
    }
    let rows = sorter.rebuild(&column)?.unwrap_or_else(|| Arc::clone(rows));
    Ok(Ok(SortedLists { rows, roles, keys, disorder }))
}

/// `values` with the lists inside each one sorted. If they are lists themselves, their items are the
/// top elements, and have the given `name`.
pub fn sort_nested_array(
    values: &ArrayRef,
    name: &[u8],
    options: &DataOptions,
) -> Result<ArrayRef> {
    let (column, limits) = (Column::new(values)?, Limits::for_memory(1 << 30));
    let cursor = RuleCursor::new(
        options,
        View::Literal,
        false,
        limits.max_token_bytes,
        &RuleUse::new(options),
    );
    let mut sorter = ListSorter::new(cursor, options.sorts_members);
    let sorted = (0..values.len()).try_for_each(|row| sorter.member(name, column.cell(row)));
    sorted.map_err(|error| explain(error, "sort_nested", &limits))?;
    Ok(sorter.rebuild(&column)?.unwrap_or_else(|| Arc::clone(values)))
}

impl ListSorter {
    fn new(cursor: RuleCursor, sorts_maps: bool) -> Self {
        let (families, orders, has_moved) = Default::default();
        Self { cursor, sorts_maps, families, orders, has_moved }
    }

    /// Sorts all inside an item, and appends its own key to `key` or else to the open family.
    #[inline]
    fn item(&mut self, name: &[u8], cell: Cell, key: Option<&mut Vec<u8>>) -> DataResult<SortRole> {
        let key = key.unwrap_or(&mut self.families.keys);
        let role = self.cursor.enter_item(&DataElement { name, value: &cell }, key)?;
        if cell.column.has_lists {
            self.children(name, cell)?;
        }
        self.cursor.leave();
        Ok(role)
    }

    fn member(&mut self, name: &[u8], cell: Cell) -> DataResult {
        match cell.layout() {
            Some(Layout::List(..)) => self.children(name, cell),
            Some(_) if cell.column.has_lists => {
                self.cursor.enter(&DataElement { name, value: &cell })?;
                self.children(name, cell).map(|()| self.cursor.leave())
            }
            _ => Ok(()),
        }
    }

    /// Sorts the children of `cell` and all inside them. Items have `name`.
    fn children(&mut self, name: &[u8], cell: Cell) -> DataResult {
        let family = self.families.start();
        match cell.layout().filter(|_| self.cursor.reorders_children()) {
            Some(Layout::Struct(members)) => {
                for (name, member) in members.iter().filter(|(_, member)| member.has_lists) {
                    self.member(name, member.cell(cell.row))?;
                }
            }
            Some(Layout::List(ranges, items)) => {
                for item in ranges[cell.row].clone() {
                    let role = self.item(name, items.cell(item), None)?;
                    self.families.push(family, role);
                }
                self.sort(family, cell, ranges);
            }
            Some(Layout::Map(ranges, entries)) => {
                let ([keys, values], mut name) = (&**entries, Vec::new());
                for entry in ranges[cell.row].clone() {
                    if values.has_lists {
                        keys.cell(entry).spell_as_name(&mut name);
                        self.member(&name, values.cell(entry))?;
                    }
                    if self.sorts_maps {
                        push_content(&keys.cell(entry), &mut self.families.keys)?;
                        self.families.push(family, BY_NAME);
                    }
                }
                self.sort(family, cell, ranges);
            }
            _ => {}
        }
        Ok(())
    }

    /// Sorts and ends the `family` of the children of `list`, whose column has these `ranges`.
    #[inline]
    fn sort(&mut self, family: FamilyStart, list: Cell, ranges: &[Range<usize>]) {
        if self.families.sort(family).is_some() {
            self.has_moved = true;
            self.orders.resize_with(self.orders.len().max(list.column.id + 1), || None);
            let order =
                self.orders[list.column.id].get_or_insert_with(|| ListOrder::unchanged(ranges));
            let (places, first) =
                (&mut order.items[order.offsets[list.row]..], ranges[list.row].start);
            places
                .iter_mut()
                .zip(self.families.order(family))
                .for_each(|(it, at)| *it = (first + at) as u64);
        }
        self.families.end(family);
    }

    /// The array of `column` with its lists in their new order, unless none has one.
    fn rebuild(&mut self, column: &Column) -> Result<Option<ArrayRef>> {
        let inner = column.children().into_iter().filter(|_| column.has_lists);
        let inner = inner
            .map(|child| Ok((self.rebuild(child)?, child.array)))
            .collect::<Result<Vec<_>>>()?;
        let order = self.orders.get_mut(column.id).and_then(Option::take);
        if order.is_none() && inner.iter().all(|(rebuilt, _)| rebuilt.is_none()) {
            return Ok(None);
        }
        let mut inner: Vec<_> =
            inner.into_iter().map(|(new, old)| new.unwrap_or_else(|| Arc::clone(old))).collect();
        let data = column.array.to_data();
        match data.data_type() {
            DataType::Map(..) => {
                let fields = column.array.as_map().entries().fields().clone();
                inner = vec![Arc::new(StructArray::try_new(fields, inner, None)?)];
            }
            DataType::RunEndEncoded(..) => {
                inner.insert(0, make_array(data.child_data()[0].clone()))
            }
            _ => {}
        }
        let Some(ListOrder { offsets, items }) = order else {
            let children = inner.iter().map(Array::to_data).collect();
            return Ok(Some(make_array(data.into_builder().child_data(children).build()?)));
        };
        let list = ArrayData::builder(data.data_type().clone())
            .len(data.len())
            .nulls(data.nulls().cloned());
        let list = list.buffers(match data.data_type() {
            DataType::List(_) | DataType::Map(..) => vec![buffer_of::<i32>(offsets.into_iter())],
            DataType::LargeList(_) => vec![buffer_of::<i64>(offsets.into_iter())],
            DataType::ListView(_) => views_of::<i32>(&offsets),
            DataType::LargeListView(_) => views_of::<i64>(&offsets),
            _ => Vec::new(),
        });
        let items = take(&inner[0], &UInt64Array::from(items), None)?;
        Ok(Some(make_array(list.add_child_data(items.to_data()).build()?)))
    }
}

impl ListOrder {
    fn unchanged(ranges: &[Range<usize>]) -> Self {
        let (mut offsets, mut items) =
            (vec![0], Vec::with_capacity(ranges.iter().map(Range::len).sum()));
        for range in ranges {
            items.extend(range.start as u64..range.end as u64);
            offsets.push(items.len());
        }
        Self { offsets, items }
    }
}

fn buffer_of<O: OffsetSizeTrait>(numbers: impl Iterator<Item = usize>) -> Buffer {
    Buffer::from_vec(numbers.map(O::usize_as).collect())
}

/// The starts and the sizes of lists that lie between `offsets`.
fn views_of<O: OffsetSizeTrait>(offsets: &[usize]) -> Vec<Buffer> {
    let (starts, sizes) = (
        offsets.array_windows().map(|[start, _]| *start),
        offsets.array_windows().map(|[start, end]| end - start),
    );
    vec![buffer_of::<O>(starts), buffer_of::<O>(sizes)]
}
