//! What an export tells the user, because its table may not be what they take it for.

use slicesort_common::{printable, quoted};
use slicesort_rules::{NameTest, local_name};
use slicesort_xml::Repairs;

use crate::delivery::InputRecord;
use crate::events::EventOptions;
use crate::nested::mistyped::{ColumnPath, Mistyped};
use crate::nested::schema::{ColumnKind, ColumnOrigin, ExportColumn, count_leaves};

/// How many columns or inputs one warning names.
const MAX_LISTED: usize = 20;

/// What the user should hear about the columns of a schema, after they have been inferred and
/// named.
#[derive(Default)]
pub(super) struct ColumnReview {
    /// The columns that are text although they hold numbers or dates.
    pub mistyped: Vec<Mistyped>,
    /// For each name that occurs in several namespaces, a description of its columns.
    split: Vec<String>,
    renamed: Vec<RenamedColumn>,
}

/// A column that could not have its usual name.
struct RenamedColumn {
    /// What the column holds, and what has its name.
    clash: String,
    /// The option that would avoid the clash.
    remedy: &'static str,
}

impl ColumnReview {
    /// Reviews `columns`, and takes inference's notes out of them, so that a later use of the
    /// schema does not repeat the warnings. `files` are the names of the inputs.
    pub fn of(columns: &mut [ExportColumn], files: &[impl AsRef<str>]) -> Self {
        let mut review = Self::default();
        review.add(columns, None, files);
        review
    }

    /// Reviews the `columns` of the struct at `parent`, or of the row. Recursion is bounded by the
    /// depth of the schema.
    fn add(
        &mut self,
        columns: &mut [ExportColumn],
        parent: Option<&ColumnPath>,
        files: &[impl AsRef<str>],
    ) {
        let path_of =
            |name: &str| parent.map_or_else(|| ColumnPath::new(name), |parent| parent.field(name));
        let is_namesake = |a: &ExportColumn, b: &ExportColumn| {
            element_name(a).is_some_and(|name| element_name(b) == Some(name))
        };
        for namesakes in columns.chunk_by(is_namesake) {
            let [first, others @ ..] = namesakes else { continue };
            if others.iter().any(|other| other.name_taken_by.is_some()) {
                let columns: Vec<_> = namesakes
                    .iter()
                    .map(|one| {
                        format!("{} for {}", path_of(&one.name).quoted(), describe_origin(one))
                    })
                    .collect();
                self.split.push(columns.join(" and "));
            }
            if let Some(holder) = first.name_taken_by.map(|index| &columns[index]) {
                let clash = format!(
                    "{} is in the column {}, since {} has {}",
                    describe_origin(first),
                    path_of(&first.name).quoted(),
                    describe_origin(holder),
                    quoted(&holder.name)
                );
                let remedy = remedy_for(&first.origin, &holder.origin);
                self.renamed.push(RenamedColumn { clash, remedy });
            }
        }
        for column in columns {
            column.name_taken_by = None;
            let path = path_of(&column.name);
            let path = if column.is_list { path.items() } else { path };
            if let ColumnKind::Struct(fields) = &mut column.kind {
                self.add(fields, Some(&path), files);
            }
            self.mistyped
                .extend(column.evidence.take().and_then(|found| found.mistyped(path, files)));
        }
    }

    /// The warnings about the names of columns.
    pub fn warnings(&self) -> Vec<String> {
        let split = listed(&self.split, "; ").map(|list| {
            format!(
                "a name that occurs in several namespaces is split into a column for each: {list}; \
                 to have one column, add --ignore-namespaces, or give it the plain name as its \"from\" in a schema file"
            )
        });
        let mut remedies: Vec<_> = self.renamed.iter().map(|one| one.remedy).collect();
        remedies.sort_unstable();
        remedies.dedup();
        let renamed = remedies.into_iter().filter_map(|remedy| {
            let clashes =
                self.renamed.iter().filter(|one| one.remedy == remedy).map(|one| one.clash.clone());
            Some(format!("{}; {remedy}", listed(&clashes.collect::<Vec<_>>(), "; ")?))
        });
        split.into_iter().chain(renamed).collect()
    }
}

/// The name, without a prefix, of the elements that `column` holds.
fn element_name(column: &ExportColumn) -> Option<&[u8]> {
    match &column.origin {
        ColumnOrigin::Element(
            NameTest::Local(local) | NameTest::Expanded { local: Some(local), .. },
        ) => Some(local),
        ColumnOrigin::Element(NameTest::Written(written)) => Some(local_name(written)),
        _ => None,
    }
}

/// What `column` holds, with a namespace in full, since two may differ only at their ends.
fn describe_origin(column: &ExportColumn) -> String {
    match &column.origin {
        ColumnOrigin::Text | ColumnOrigin::Content => "the text".to_owned(),
        ColumnOrigin::File => "the source file".to_owned(),
        ColumnOrigin::Line => "the source line".to_owned(),
        ColumnOrigin::Position => "the source position".to_owned(),
        ColumnOrigin::RowName => "the source element".to_owned(),
        ColumnOrigin::Rescued => "what is rescued".to_owned(),
        ColumnOrigin::Operation => "the kind of change".to_owned(),
        path => format!("`{}`", printable(&path.to_string())),
    }
}

/// The option that gives the columns of `renamed` and `holder` names that differ.
fn remedy_for(renamed: &ColumnOrigin, holder: &ColumnOrigin) -> &'static str {
    use ColumnOrigin::{Attribute, Carried, Content, Path, Text};
    match (renamed, holder) {
        (Path(_), _) | (_, Path(_)) => "name the column, as in --column NAME=PATH",
        (Carried(_), _) | (_, Carried(_)) => "name the carried column, as in --carry NAME=PATH",
        (Text | Content, _) | (_, Text | Content) => {
            "choose another name with --text-column (text_column in SQL and Python)"
        }
        (Attribute(_), Attribute(_)) => "choose the names in a schema file",
        (Attribute(_), _) | (_, Attribute(_)) => {
            "choose another prefix with --attribute-prefix (attribute_prefix in SQL and Python), or the names in a schema file"
        }
        _ => "choose the names in a schema file",
    }
}

/// The warning that lists text `columns` that hold numbers or dates, if there are any.
pub(super) fn of_mistyped(columns: &[Mistyped]) -> Option<String> {
    let list = listed(&columns.iter().map(Mistyped::summary).collect::<Vec<_>>(), "; ")?;
    Some(format!(
        "these columns hold numbers or dates but are text, and will sort and compare as text: {list}; \
         give them types in a schema file, which `slicesort schema` prints and --schema reads"
    ))
}

/// The warning that the inferred `columns` of so many `rows` are nearly all null, if they are.
pub(super) fn of_sparseness(columns: &[ExportColumn], rows: u64) -> Option<String> {
    /// A table is sparse from this many leaf columns on, if fewer than one cell in so many has a value.
    const MIN_LEAVES: usize = 100;
    const CELLS_PER_VALUE: u64 = 20;
    /// The cells and the values of `columns`, which have so many `slots`.
    fn count(columns: &[ExportColumn], slots: u64) -> [u64; 2] {
        let of_column = |column: &ExportColumn| {
            let items = column.inferred.as_ref().map_or(0, |seen| seen.count);
            match &column.kind {
                ColumnKind::Struct(fields) => count(fields, slots.max(items)),
                _ => [slots.max(items), items],
            }
        };
        columns
            .iter()
            .map(of_column)
            .fold([0; 2], |[a, b], [cells, values]| [a + cells, b + values])
    }
    let (leaves, [cells, values]) = (count_leaves(columns), count(columns, rows));
    (leaves >= MIN_LEAVES && values * CELLS_PER_VALUE < cells).then(|| {
        format!(
            "the table is nearly all nulls: {:.2}% of the cells in its {leaves} columns have a value; pick columns with --column, \
             write a table for each repeating element with --tables, or keep deep content as XML with --xml-below N",
            100.0 * values as f64 / cells as f64
        )
    })
}

/// What `repairs` has mended, if anything.
pub(super) fn of_repairs(repairs: Repairs) -> Option<String> {
    let kinds = [
        (repairs.late_declarations, "white space before the declaration"),
        (repairs.control_characters, "control characters, now U+FFFD"),
        (repairs.bare_ampersands, "bare `&`"),
        (repairs.broken_doctypes, "DOCTYPEs that do not parse"),
    ];
    let counts: Vec<_> = kinds
        .iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, kind)| format!("{kind}: {count}"))
        .collect();
    listed(&counts, "; ").map(|counts| format!("--lenient has accepted {counts}"))
}

/// The warnings about the inputs of a job that has read them all.
pub(super) fn of_delivery(events: &EventOptions, takes_any_root: bool) -> Vec<String> {
    let (inputs, mut warnings) = (events.inputs.records(), events.inputs.warnings());
    warnings.extend(events.delivery.as_ref().and_then(|delivery| delivery.rejects.warning()));
    let (mended, mut repairs): (Vec<_>, _) =
        (inputs.iter().filter(|it| it.repairs != Repairs::default()).collect(), Repairs::default());
    mended.iter().for_each(|input| repairs += input.repairs);
    warnings.extend(of_repairs(repairs).map(|counts| match mended[..] {
        [only] => format!("{}: {counts}", printable(&only.name)),
        _ => {
            format!("{} and {} more inputs: {counts}", printable(&mended[0].name), mended.len() - 1)
        }
    }));
    warnings.extend(of_inputs(&inputs, takes_any_root));
    warnings
}

/// The warning about inputs that gave no row. If the export `takes_any_root`, an error page gives
/// rows too, so another warning then names the inputs whose root is not the usual one.
pub(super) fn of_inputs(inputs: &[InputRecord], takes_any_root: bool) -> Vec<String> {
    let described = |input: &InputRecord| match &input.root {
        Some(root) => format!("{} (root {})", printable(&input.name), quoted(root)),
        None => printable(&input.name),
    };
    let (full, empty): (Vec<_>, Vec<_>) = inputs.iter().partition(|input| input.rows > 0);
    let empty: Vec<_> =
        empty.into_iter().filter(|input| input.rejected == 0).map(described).collect();
    let no_row = listed(&empty, ", ")
        .map(|list| format!("{} of {} inputs gave no row: {list}", empty.len(), inputs.len()));

    let mut roots: Vec<_> = full.iter().filter_map(|input| input.root.as_ref()).collect();
    roots.sort_unstable();
    let usual = roots.chunk_by(|a, b| a == b).max_by_key(|same| same.len()).map(|same| same[0]);
    let other_root = usual.filter(|_| takes_any_root).and_then(|usual| {
        let others = full.iter().filter(|input| input.root.as_ref().is_some_and(|root| root != usual));
        let list = listed(&others.map(|input| described(input)).collect::<Vec<_>>(), ", ")?;
        Some(format!(
            "not all inputs have the root {}, and the children of the others became rows too: {list}; \
             name the rows with --rows (rows in SQL and Python)",
            quoted(usual)
        ))
    });
    no_row.into_iter().chain(other_root).collect()
}

/// The first [`MAX_LISTED`] of `items` with a count of the rest, or `None` if there are none.
pub(super) fn listed(items: &[String], separator: &str) -> Option<String> {
    match items.split_at(items.len().min(MAX_LISTED)) {
        ([], _) => None,
        (all, []) => Some(all.join(separator)),
        (first, rest) => {
            Some(format!("{}{separator}and {} more", first.join(separator), rest.len()))
        }
    }
}
