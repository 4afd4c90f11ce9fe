//! Putting the schema of an export together.

use slicesort_common::quoted;
use slicesort_engine::Failure;

use super::{Export, SourceColumn};
use crate::events::{MAX_COLUMNS, too_many_columns};
use crate::nested::ExportSchema;
use crate::nested::carry::{CarriedColumn, Carry};
use crate::nested::dictionary::EventDictionary;
use crate::nested::infer::{InferenceScope, ROW, SeenPaths};
use crate::nested::inferred::{InferredColumns, value_column};
use crate::nested::schema::{
    ColumnKind, ColumnOrigin, ExportColumn, count_leaves, make_names_distinct,
};
use crate::nested::values::ValueType;
use crate::nested::warnings::{self, ColumnReview};

/// What a reading of the documents has shown.
pub(super) struct Findings<'a> {
    pub paths: SeenPaths,
    pub dictionary: &'a EventDictionary,
    pub carried: &'a [CarriedColumn],
}

impl Export {
    /// The paths of all carried columns, in the order of each row's trailer.
    pub(super) fn carries(&self) -> Vec<Carry> {
        let given = self.given.iter().flatten().map(|column| &column.origin);
        let mut carries = Vec::new();
        for origin in given.chain(self.picks.iter().map(|picked| &picked.origin)) {
            if let ColumnOrigin::Carried(carry) = origin
                && !carries.contains(carry)
            {
                carries.push(carry.clone());
            }
        }
        carries
    }

    /// What has to be inferred from the content of the rows.
    pub(super) fn scope(&self) -> InferenceScope {
        let is_of_content = |column: &ExportColumn| {
            column.origin.as_path().is_some() && !matches!(column.origin, ColumnOrigin::Path(_))
        };
        let untyped = self.picks.iter().filter(|picked| picked.kind.is_none());
        InferenceScope {
            typing: (*self.typing).clone(),
            takes_all: self
                .given
                .as_ref()
                .is_none_or(|given| self.options.extends_schema && given.iter().any(is_of_content)),
            xml_depth: InferenceScope::xml_depth(self.options.xml_depth),
            picks: untyped.filter_map(|picked| picked.origin.as_path()).collect(),
        }
    }

    /// Whether the schema does not depend on the documents.
    pub(super) fn is_schema_known(&self) -> bool {
        let is_given = self.given.is_some() && !self.options.extends_schema;
        is_given
            && self
                .picks
                .iter()
                .all(|picked| picked.kind.is_some() && picked.known_name().is_some())
    }

    /// The columns whose types are given, which a document must fit to pass its trial.
    pub(super) fn checked_schema(&self) -> Option<ExportSchema> {
        let given = self.given.iter().flatten().filter(|_| !self.options.extends_schema).cloned();
        let mut columns: Vec<_> = given
            .chain(self.picks.iter().map(|picked| picked.column(picked.origin.to_string(), None)))
            .collect();
        let has_columns = !columns.is_empty();
        self.add_sources(&mut columns);
        let mut schema = self.schema_of(columns);
        schema.reading.ignores_unknown |= self.given.is_none() || self.options.extends_schema;
        has_columns.then_some(schema)
    }

    /// The final schema: the given or the inferred columns, and then those that the options add.
    /// Warns of their names and types. An extension gets only what is new or inferred.
    pub(super) fn complete_schema(
        &mut self,
        findings: Option<Findings>,
    ) -> Result<ExportSchema, Failure> {
        let (scope, style) = (self.scope(), self.options.style());
        let mut columns =
            self.given.clone().filter(|_| !self.options.extends_schema).unwrap_or_default();
        if let Some(Findings { paths, dictionary, .. }) =
            findings.as_ref().filter(|it| scope.takes_all && it.paths.nodes[ROW].count > 0)
        {
            columns = InferredColumns {
                nodes: &paths.nodes,
                names: &dictionary.names,
                scope: &scope,
                style: &style,
            }
            .of_row();
            self.sparseness = warnings::of_sparseness(&columns, paths.nodes[ROW].count);
        }
        let carried = findings.as_ref().map_or(&[][..], |findings| findings.carried);
        let mut of_picks = findings.iter().flat_map(|findings| &findings.paths.picks);
        for picked in &self.picks {
            let carried = carried.iter().find(|column| matches!(&picked.origin, ColumnOrigin::Carried(carry) if *carry == column.carry));
            let name = picked
                .known_name()
                .or_else(|| carried?.usual_name.clone())
                .unwrap_or_else(|| picked.origin.to_string());
            let evidence = carried
                .map(|column| &column.evidence)
                .or_else(|| picked.kind.is_none().then(|| of_picks.next())?);
            let inferred = evidence.map(|evidence| {
                value_column(name.clone(), picked.origin.clone(), evidence, &self.typing)
            });
            columns.push(picked.column(name, inferred));
        }
        let missed = carried.iter().filter(|column| !column.evidence.has_value());
        self.warn(missed.map(|column| {
            format!("the carried {} matched nothing for any row", quoted(column.carry.to_string()))
        }));

        self.add_sources(&mut columns);
        make_names_distinct(&mut columns);
        if count_leaves(&columns) > MAX_COLUMNS {
            return Err(too_many_columns());
        }
        let files =
            findings.map(|findings| findings.dictionary.inputs().names()).unwrap_or_default();
        let review = ColumnReview::of(&mut columns, &files);
        self.warn(review.warnings());
        self.mistyped = review.mistyped;
        Ok(self.schema_of(columns))
    }

    /// Adds the columns for each row's source and for what is rescued, unless they are there.
    fn add_sources(&self, columns: &mut Vec<ExportColumn>) {
        let sources = self.options.source_columns.iter().map(|column| match column {
            SourceColumn::File => ("_file", ColumnOrigin::File, ValueType::String),
            SourceColumn::Element => ("_element", ColumnOrigin::RowName, ValueType::String),
            SourceColumn::Line => ("_line", ColumnOrigin::Line, ValueType::Int64),
            SourceColumn::Position => ("_position", ColumnOrigin::Position, ValueType::Int64),
        });
        let rescued =
            self.options.rescues.then_some(("_rescued", ColumnOrigin::Rescued, ValueType::String));
        for (name, origin, value_type) in sources.chain(rescued) {
            if columns.iter().all(|column| column.origin != origin) {
                columns.push(ExportColumn::new(
                    name.to_owned(),
                    origin,
                    ColumnKind::of(value_type),
                ));
            }
        }
    }

    pub(super) fn schema_of(&self, columns: Vec<ExportColumn>) -> ExportSchema {
        let given = self.options.schema.as_ref();
        ExportSchema {
            rows: self.pattern.clone(),
            columns,
            reading: self.typing.reading.clone(),
            has_inner_rows: self.has_inner_rows(),
            unwanted: given.map_or_else(Vec::new, |schema| schema.unwanted.clone()),
            rescue_option: given.and_then(|schema| schema.rescue_option.clone()),
        }
    }
}
