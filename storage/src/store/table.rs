//! A store as a table: the rows of `xml_nodes`, with their lasting ids and their `doc_order`.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion_common::Result;
use datafusion_execution::TaskContext;
use futures::{Stream, TryStreamExt};
use slicesort_common::packing::push_ordered;
use slicesort_operators::scan;

use super::Store;
use super::labels::Labeller;

/// The columns of [`scan::nodes_schema`], and `doc_order`.
pub fn schema() -> SchemaRef {
    let order = Arc::new(Field::new("doc_order", DataType::Binary, false));
    Arc::new(Schema::new(
        scan::nodes_schema().fields().iter().cloned().chain([order]).collect::<Vec<_>>(),
    ))
}

impl Store {
    /// Some `columns` of [`schema`], for every element. Getting the stream may read from disk.
    pub fn scan(
        &self,
        columns: SchemaRef,
        context: Arc<TaskContext>,
    ) -> Result<impl Stream<Item = Result<RecordBatch>> + Send + use<>> {
        let (document, side) = self.document();
        let order = DocOrder {
            labeller: Labeller::new(side.labels.clone(), 1),
            bytes: Vec::new(),
            families: vec![OrderScope::default()],
            unlabelled: 0,
        };
        let rows =
            scan::nodes(vec![document], self.options()?, columns, Some(Box::new(order)), context);
        Ok(rows.map_err(move |error| side.cause_of(error)))
    }
}

/// Follows a store's elements as they are read.
///
/// An element's `doc_order` is its parent's, its order label, and its place among the siblings that share that.
struct DocOrder {
    labeller: Labeller,
    bytes: Vec<u8>,
    families: Vec<OrderScope>,
    unlabelled: i64,
}

/// The children so far of one open element.
#[derive(Default)]
struct OrderScope {
    /// The length of the `doc_order` of the element's parent.
    outer_bytes: usize,
    is_in_entity: bool,
    last_order_label: u64,
    /// How many earlier children have the last order label too.
    sharers: u64,
}

impl scan::NodeLabels for DocOrder {
    /// Gives an element's id. One that an entity holds has no label, and gets a negative number.
    fn open(&mut self, is_in_entity: bool) -> i64 {
        let family = self.families.last_mut().expect("tags are matched");
        self.unlabelled += i64::from(is_in_entity);
        let label = (!is_in_entity).then(|| self.labeller.open());
        let (id, order_label) = label
            .map_or((-self.unlabelled, family.last_order_label), |label| {
                (label.id as i64, label.order_label)
            });
        family.sharers =
            if std::mem::replace(&mut family.last_order_label, order_label) == order_label {
                family.sharers + 1
            } else {
                0
            };
        let outer_bytes = self.bytes.len();
        self.bytes.extend(order_label.to_be_bytes());
        push_ordered(family.sharers, &mut self.bytes);
        self.families.push(OrderScope { outer_bytes, is_in_entity, ..OrderScope::default() });
        id
    }

    fn order(&self) -> &[u8] {
        &self.bytes
    }

    fn close(&mut self) {
        let family = self.families.pop().expect("tags are matched");
        self.bytes.truncate(family.outer_bytes);
        if !family.is_in_entity {
            self.labeller.close();
        }
    }
}
