//! One dictionary for each column, since an Arrow file can hold no more and each batch brings its own.

use std::collections::HashMap;
use std::io::{BufReader, BufWriter, Seek};
use std::sync::Arc;

use arrow::array::{Array, ArrayData, ArrayRef, AsArray, RecordBatch, UInt64Array, make_array};
use arrow::compute::{CastOptions, cast_with_options, take};
use arrow::datatypes::{DataType, SchemaRef};
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use arrow::row::{RowConverter, Rows, SortField};
use datafusion_common::Result;
use datafusion_execution::memory_pool::MemoryConsumer;
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_plan::stream::RecordBatchStreamAdapter;
use futures::{TryStreamExt, stream};
use slicesort_engine::columns::batch_of;

/// `rows` with the same dictionaries in all batches. They wait in `temp_dir` until those are known.
pub async fn with_shared_dictionaries(
    mut rows: SendableRecordBatchStream,
    temp_dir: &std::path::Path,
    context: &Arc<TaskContext>,
) -> Result<SendableRecordBatchStream> {
    let schema = rows.schema();
    let Some(mut dictionaries) = SharedDictionaries::new(&schema)? else { return Ok(rows) };
    let memory =
        MemoryConsumer::new("an Arrow file's dictionaries").register(context.memory_pool());
    let spool = tempfile::tempfile_in(temp_dir)?;
    let mut writer = StreamWriter::try_new(BufWriter::new(spool), &schema)?;
    while let Some(batch) = rows.try_next().await? {
        memory.try_resize(dictionaries.add(&batch)?)?;
        writer.write(&batch)?;
    }
    let mut spool = writer.into_inner()?.into_inner().map_err(|error| error.into_error())?;
    spool.rewind()?;

    let batches = StreamReader::try_new(BufReader::new(spool), None)?.map(move |batch| {
        let _held = &memory;
        dictionaries.apply(&batch?)
    });
    Ok(Box::pin(RecordBatchStreamAdapter::new(schema, stream::iter(batches))))
}

/// A dictionary for each such column of a table, at any depth.
pub(super) struct SharedDictionaries {
    dictionaries: Vec<Dictionary>,
    /// The values of each, once all batches have been added.
    values: Vec<ArrayRef>,
}

impl SharedDictionaries {
    /// Empty dictionaries for `schema`, unless it needs none.
    pub fn new(schema: &SchemaRef) -> Result<Option<Self>> {
        let mut dictionaries = Vec::new();
        map_dictionaries(&RecordBatch::new_empty(Arc::clone(schema)), |_, empty| {
            dictionaries.push(Dictionary::new(empty.as_any_dictionary().values())?);
            Ok(empty)
        })?;
        Ok((!dictionaries.is_empty()).then(|| Self { dictionaries, values: Vec::new() }))
    }

    /// Adds the values of the dictionaries of `batch`. Returns the memory that all of them take.
    pub fn add(&mut self, batch: &RecordBatch) -> Result<usize> {
        map_dictionaries(batch, |at, array| self.dictionaries[at].keys_of(&array).map(|_| array))?;
        Ok(self.dictionaries.iter().map(Dictionary::memory_bytes).sum())
    }

    /// `batch` with the shared dictionaries in place of its own, whose values have all been added.
    pub fn apply(&mut self, batch: &RecordBatch) -> Result<RecordBatch> {
        if self.values.is_empty() {
            self.values =
                self.dictionaries.iter().map(Dictionary::values).collect::<Result<_>>()?;
        }
        map_dictionaries(batch, |at, array| {
            let key_type = array.as_any_dictionary().keys().data_type();
            let checked = CastOptions { safe: false, ..CastOptions::default() };
            let keys =
                cast_with_options(&self.dictionaries[at].keys_of(&array)?, key_type, &checked)?;
            let data = keys.into_data().into_builder().data_type(array.data_type().clone());
            Ok(make_array(data.child_data(vec![self.values[at].to_data()]).build()?))
        })
    }
}

/// The distinct values of a column, in order of their first appearance.
struct Dictionary {
    converter: RowConverter,
    values: Rows,
    keys: HashMap<Box<[u8]>, u64>,
    /// A batch's own values, and their keys here. The next batch often has the same.
    last: Option<(ArrayData, UInt64Array)>,
}

impl Dictionary {
    fn new(values: &ArrayRef) -> Result<Self> {
        let converter = RowConverter::new(vec![SortField::new(values.data_type().clone())])?;
        Ok(Self { values: converter.empty_rows(0, 0), converter, keys: HashMap::new(), last: None })
    }

    /// The keys here of the rows of `array`, whose values are added if they are new.
    fn keys_of(&mut self, array: &ArrayRef) -> Result<ArrayRef> {
        let array = array.as_any_dictionary();
        let own = array.values().to_data();
        let keys = match self.last.take().filter(|(last, _)| last.ptr_eq(&own)) {
            Some((_, keys)) => keys,
            None => {
                let rows = self.converter.convert_columns(&[Arc::clone(array.values())])?;
                UInt64Array::from_iter_values(rows.iter().map(|row| {
                    *self.keys.entry(row.as_ref().into()).or_insert_with(|| {
                        self.values.push(row);
                        self.values.num_rows() as u64 - 1
                    })
                }))
            }
        };
        Ok(take(&self.last.insert((own, keys)).1, array.keys(), None)?)
    }

    fn values(&self) -> Result<ArrayRef> {
        Ok(self.converter.convert_rows(&self.values)?.remove(0))
    }

    /// The rows, their copies as keys, and the array that they become.
    fn memory_bytes(&self) -> usize {
        3 * self.values.size() + self.keys.capacity() * size_of::<(Box<[u8]>, u64)>()
    }
}

/// Replaces each dictionary array in `batch`, at any depth. `map` gets its number too.
fn map_dictionaries(
    batch: &RecordBatch,
    mut map: impl FnMut(usize, ArrayRef) -> Result<ArrayRef>,
) -> Result<RecordBatch> {
    fn visit(
        data: ArrayData,
        map: &mut dyn FnMut(ArrayRef) -> Result<ArrayRef>,
    ) -> Result<ArrayData> {
        if matches!(data.data_type(), DataType::Dictionary(..)) {
            return Ok(map(make_array(data))?.into_data());
        }
        if data.child_data().is_empty() {
            return Ok(data);
        }
        let children = data.child_data().iter().map(|child| visit(child.clone(), map));
        let children = children.collect::<Result<_>>()?;
        Ok(data.into_builder().child_data(children).build()?)
    }
    let mut numbers = 0..;
    let mut map = |array| map(numbers.next().unwrap_or_default(), array);
    let columns = batch.columns().iter().map(|column| visit(column.to_data(), &mut map));
    let columns = columns.map(|column| column.map(make_array)).collect::<Result<_>>()?;
    batch_of(batch.schema_ref(), columns, batch.num_rows())
}
