//! A schema, prepared so that the number of a name leads straight to its column.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use hashbrown::HashMap;
use parking_lot::Mutex;
use slicesort_rules::{NameTest, local_name};
use slicesort_xml::Limits;

use super::notes::BuildNotes;
use crate::events::EventName;
use crate::nested::dictionary::EventDictionary;
use crate::nested::paths::DownPath;
use crate::nested::schema::{ColumnKind, ColumnOrigin, ExportColumn, ExportSchema, count_leaves};
use crate::nested::sparse::{null_bytes, width_of};
use crate::nested::values::{ValueParser, ValueReading};

/// About what a column's empty buffers and headers take in a batch.
const COLUMN_BYTES: usize = 512;

/// What becomes of a value that does not fit its column.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Misfits {
    /// It is an error, or goes to the rescue column.
    Refuse,
    /// It is dropped, since another reading will refuse it.
    Ignore,
    /// If only its type is wrong, it is noted for widening that. Otherwise it is refused.
    Survey,
}

/// How columns are built, whichever they are.
#[derive(Debug, Clone)]
pub(crate) struct BuildOptions {
    pub limits: Limits,
    /// The size at which a batch ends.
    pub batch_bytes: usize,
    /// Whether the output format lacks infinity and NaN, as JSON does.
    pub needs_finite: bool,
    /// Whether the batches are never made dense, so that their nulls take no room.
    pub stays_sparse: bool,
    pub misfits: Misfits,
    /// The origins of the values in each row's trailer, in order.
    pub trailer: Vec<ColumnOrigin>,
}

impl BuildOptions {
    /// The options for dense batches of rows without a trailer, in which a misfit is refused.
    pub fn new(limits: Limits, batch_bytes: usize) -> Self {
        Self {
            limits,
            batch_bytes,
            needs_finite: false,
            stays_sparse: false,
            misfits: Misfits::Refuse,
            trailer: Vec::new(),
        }
    }
}

/// All that it takes to turn rows of events into the columns of a schema.
#[derive(Debug)]
pub(crate) struct RowLayout {
    pub definition: Arc<ExportSchema>,
    pub schema: SchemaRef,
    /// How many columns that are no structs there are, at any depth.
    pub leaves: usize,
    pub(super) row: StructLayout,
    /// About the bytes that a row takes besides its texts and its lists.
    pub(super) row_bytes: usize,
    pub dictionary: EventDictionary,
    pub options: BuildOptions,
    /// What all batches so far have come upon.
    pub notes: Arc<Mutex<BuildNotes>>,
}

/// The columns of the row, or of a struct in it.
#[derive(Debug)]
pub(super) struct StructLayout {
    /// The path from the row to the struct, for messages. It is empty or ends in `/`.
    pub path: String,
    pub columns: Vec<ColumnLayout>,
    /// The index of the column for the number of each child's or attribute's name.
    pub by_name: HashMap<u32, usize>,
    /// The index of the column for the element's own text.
    pub text: Option<usize>,
    /// The index of the column for the element's content as XML.
    pub content: Option<usize>,
    /// The index of the column for the names of the element's children.
    pub child_names: Option<usize>,
    /// The paths that fill columns, and the index of the column of each.
    pub paths: Vec<DownPath>,
    pub path_columns: Vec<usize>,
    pub has_element_columns: bool,
    /// Whether what has no column is passed over, and is no error.
    pub is_partial: bool,
}

/// One column of a [`StructLayout`].
#[derive(Debug)]
pub(super) struct ColumnLayout {
    /// The path from the row to the column's values, for messages.
    pub path: String,
    /// The names that lead from the row to the column, with dots between them.
    pub name: String,
    pub origin: ColumnOrigin,
    pub is_list: bool,
    pub is_superseded: bool,
    /// The bytes of one value, or 0 for a text or a struct.
    pub width: usize,
    /// About the bytes that an item adds to a batch, besides its text.
    pub item_bytes: usize,
    pub shape: ColumnShape,
}

/// A [`ColumnKind`] whose structs have their layouts.
#[derive(Debug)]
pub(super) enum ColumnShape {
    Value(ValueParser),
    Xml,
    Text,
    Struct(StructLayout),
}

impl RowLayout {
    pub fn new(
        schema: Arc<ExportSchema>,
        dictionary: EventDictionary,
        options: BuildOptions,
    ) -> Self {
        let mut names: HashMap<_, Vec<_>> = HashMap::new();
        for (name, number) in dictionary.names.iter().zip(0..) {
            names.entry(local_name(name.written.as_bytes())).or_default().push((name, number));
        }
        let planner =
            Planner { names, reading: &schema.reading, stays_sparse: options.stays_sparse };
        let (row, fields) = (
            planner.of_struct(&schema.columns, &schema.unwanted, String::new(), ""),
            schema.to_arrow(),
        );
        let row_bytes = fields.fields().iter().map(|field| null_bytes(field.data_type())).sum();
        drop(planner);
        Self {
            row_bytes: if options.stays_sparse { 1 } else { row_bytes },
            schema: fields,
            leaves: count_leaves(&schema.columns),
            row,
            definition: schema,
            dictionary,
            options,
            notes: Arc::default(),
        }
    }

    /// What errors call the option that adds a rescue column.
    pub(super) fn rescue_option(&self) -> &str {
        self.definition.rescue_option.as_deref().unwrap_or("--rescue")
    }

    /// The layout for the names of all events so far, or `None` if no name is new.
    pub fn refreshed(&self) -> Option<Self> {
        let mut dictionary = self.dictionary.clone();
        dictionary.refresh().then(|| Self {
            notes: Arc::clone(&self.notes),
            ..Self::new(Arc::clone(&self.definition), dictionary, self.options.clone())
        })
    }

    /// The memory that a finished batch takes, unless one row is longer.
    pub(super) fn task_bytes(&self) -> usize {
        self.options.batch_bytes
            + self.leaves * COLUMN_BYTES / if self.options.stays_sparse { 4 } else { 1 }
    }
}

/// Makes the layouts of structs and columns.
struct Planner<'a> {
    /// The names of the job with their numbers, by their local names.
    names: HashMap<&'a [u8], Vec<(&'a EventName, u32)>>,
    reading: &'a ValueReading,
    stays_sparse: bool,
}

/// A column's claim to the values that have a name. Of several claims, the greatest wins.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct NameClaim {
    /// 0 for a name that matches only if namespaces are ignored, 1 for a local name, 2 for one with
    /// its namespace, and 3 for one with its prefix.
    exactness: u8,
    name: u32,
    column: usize,
}

impl Planner<'_> {
    /// The layout of the struct at `path`, whose column is called `name`.
    fn of_struct(
        &self,
        columns: &[ExportColumn],
        unwanted: &[ExportColumn],
        path: String,
        name: &str,
    ) -> StructLayout {
        let current = || {
            columns.iter().chain(unwanted).enumerate().filter(|(_, column)| !column.is_superseded)
        };
        let mut claims: Vec<_> =
            current().flat_map(|(index, column)| self.claims(&column.origin, index)).collect();
        claims.sort_unstable();
        let mut by_name: HashMap<_, _> =
            claims.into_iter().map(|claim| (claim.name, claim.column)).collect();
        by_name.retain(|_, index| *index < columns.len());
        let find = |origin| {
            columns.iter().position(|column| !column.is_superseded && column.origin == origin)
        };
        // A superseded column has lost its claim, and finds its values by a path.
        let by_path = columns.iter().enumerate().filter_map(|(index, column)| {
            let has_path = column.is_superseded || matches!(column.origin, ColumnOrigin::Path(_));
            Some((has_path.then(|| column.origin.as_path())??, index))
        });
        let (paths, path_columns) = by_path.unzip();
        StructLayout {
            columns: columns.iter().map(|column| self.of_column(column, &path, name)).collect(),
            by_name,
            is_partial: !unwanted.is_empty() || self.reading.ignores_unknown,
            text: find(ColumnOrigin::Text),
            content: find(ColumnOrigin::Content),
            child_names: find(ColumnOrigin::ChildNames),
            paths,
            path_columns,
            has_element_columns: columns
                .iter()
                .any(|column| matches!(column.origin, ColumnOrigin::Element(_))),
            path,
        }
    }

    /// The claims of the column at `index` to each name that its `origin` matches.
    fn claims(&self, origin: &ColumnOrigin, index: usize) -> Vec<NameClaim> {
        let (written, exactness) = match origin {
            ColumnOrigin::Attribute(name) => (name.as_bytes(), 3),
            ColumnOrigin::Element(NameTest::Local(local)) => (&**local, 1),
            ColumnOrigin::Element(NameTest::Expanded { local: Some(local), .. }) => (&**local, 2),
            ColumnOrigin::Element(NameTest::Written(written)) => (&**written, 3),
            _ => return Vec::new(),
        };
        let ValueReading { ignores_namespaces, is_xsd, .. } = *self.reading;
        let exactness_of = |name: &EventName| match origin {
            ColumnOrigin::Element(test) if name.matches(test) => Some(exactness),
            ColumnOrigin::Element(_) => (ignores_namespaces && !name.is_attribute).then_some(0),
            _ if !name.is_attribute => None,
            _ if name.written.as_bytes() == written => Some(exactness),
            // An XSD tells an attribute's namespace, and each document chooses a prefix for it.
            _ if is_xsd && written.contains(&b':') && name.written.contains(':') => Some(1),
            _ => (ignores_namespaces && name.plain_name().as_bytes() == local_name(written))
                .then_some(0),
        };
        let namesakes = self.names.get(local_name(written)).into_iter().flatten();
        let claim = |(name, number): &(&EventName, u32)| {
            Some(NameClaim { exactness: exactness_of(name)?, name: *number, column: index })
        };
        namesakes.filter_map(claim).collect()
    }

    fn of_column(
        &self,
        column: &ExportColumn,
        parent_path: &str,
        parent_name: &str,
    ) -> ColumnLayout {
        let (path, name) =
            (format!("{parent_path}{}", column.origin), format!("{parent_name}{}", column.name));
        let shape = match &column.kind {
            ColumnKind::Value(parser) => ColumnShape::Value(parser.clone()),
            ColumnKind::Xml => ColumnShape::Xml,
            ColumnKind::Text => ColumnShape::Text,
            ColumnKind::Struct(columns) => ColumnShape::Struct(self.of_struct(
                columns,
                &[],
                format!("{path}/"),
                &format!("{name}."),
            )),
        };
        let width = if let ColumnKind::Value(parser) = &column.kind {
            width_of(&parser.value_type.data_type())
        } else {
            0
        };
        // The slot of a column that is no list is counted with the item or the row that has it.
        let item_bytes = match (self.stays_sparse, column.is_list) {
            (true, _) => 2 * size_of::<u32>() + width,
            (false, true) => null_bytes(&column.kind.data_type()),
            (false, false) => 0,
        };
        let ExportColumn { is_list, is_superseded, .. } = *column;
        ColumnLayout {
            path,
            name,
            origin: column.origin.clone(),
            is_list,
            is_superseded,
            width,
            item_bytes,
            shape,
        }
    }
}
