//! Making room in a schema for a later delivery, so that its files and the earlier ones are one table.
//!
//! A column keeps its name and its place. Its type changes only to one that holds all its values as
//! what they were, as `int64` does for `int32`. Where that will not do, the column is **superseded**:
//! it stays, with the values that fit it, and a new column gets them all.

use std::collections::BTreeMap;

use arrow::datatypes::TimeUnit;
use slicesort_common::quoted;

use super::{
    ColumnKind, ColumnOrigin, ExportColumn, ValueParser, ValueReading, ValueType, count_leaves,
    fold_case,
};
use crate::nested::loose::LooseEvidence;

/// Changes columns, and says what it has changed.
pub(crate) struct Extension<'a> {
    pub reading: &'a ValueReading,
    /// The name for a column of text beside attributes.
    pub text_column: &'a str,
    /// A line for each change so far.
    pub changes: Vec<String>,
}

impl Extension<'_> {
    /// Gives `columns` room for all elements and attributes of those that were `inferred`. `parent`
    /// is the names that lead to them. Recursion is bounded by the depth of a schema.
    pub fn reshape(
        &mut self,
        columns: &mut Vec<ExportColumn>,
        inferred: Vec<ExportColumn>,
        parent: &str,
    ) {
        let has = |columns: &[ExportColumn], origin| {
            columns.iter().any(|it| !it.is_superseded && it.origin == origin)
        };
        let is_only_content = has(columns, ColumnOrigin::Content)
            && !columns.iter().any(|it| matches!(it.origin, ColumnOrigin::Element(_)));
        for new in inferred {
            let is_covered = match &new.origin {
                ColumnOrigin::Element(_) => is_only_content,
                ColumnOrigin::Text => has(columns, ColumnOrigin::Content),
                _ => false,
            };
            let is_picked = |old: &ExportColumn| match (&old.origin, &new.inferred) {
                (ColumnOrigin::Path(path), Some(seen)) => path.may_reach(&seen.name),
                _ => false,
            };
            let is_unknown = new.inferred.is_some()
                || matches!(new.origin, ColumnOrigin::Text | ColumnOrigin::Content);
            match self.column_for(columns, &new) {
                Some(index) => self.reshape_column(columns, index, new, parent),
                None if is_covered
                    || is_unknown && self.reading.ignores_unknown
                    || columns.iter().filter(|old| is_picked(old)).count()
                        >= count_leaves(std::slice::from_ref(&new)) => {}
                None => {
                    let shape = shape_of(&new);
                    let name = append(columns, new);
                    self.changes
                        .push(format!("added {}: {shape}", quoted(format!("{parent}{name}"))));
                }
            }
        }
    }

    /// The index of the one of `columns` that takes the values of `new`.
    fn column_for(&self, columns: &[ExportColumn], new: &ExportColumn) -> Option<usize> {
        let current = || columns.iter().enumerate().filter(|(_, old)| !old.is_superseded);
        let takes = |old: &ExportColumn| match (&old.origin, &new.inferred) {
            (ColumnOrigin::Element(test), Some(seen)) if !seen.name.is_attribute => {
                let local = test.name().map(slicesort_rules::local_name);
                seen.name.matches(test)
                    || self.reading.ignores_namespaces
                        && local == Some(seen.name.short_name().as_bytes())
            }
            _ => false,
        };
        let same = current().find(|(_, old)| old.origin == new.origin);
        same.or_else(|| current().find(|(_, old)| takes(old))).map(|(index, _)| index)
    }

    fn reshape_column(
        &mut self,
        columns: &mut Vec<ExportColumn>,
        index: usize,
        new: ExportColumn,
        parent: &str,
    ) {
        use ColumnKind::{Struct, Text, Value, Xml};
        let mut next = columns[index].clone();
        let path = format!("{parent}{}", next.name);
        let field = |origin, kind| ExportColumn::new(self.text_column.to_owned(), origin, kind);
        let has_value = new.inferred.as_ref().is_some_and(|seen| seen.has_value);
        let is_attribute =
            |column: &ExportColumn| matches!(column.origin, ColumnOrigin::Attribute(_));
        let takes_more = !self.reading.ignores_unknown;
        let new_fields = match (&next.kind, new.kind) {
            (Struct(_), Struct(fields)) => fields,
            (Struct(_), kind @ Value(_)) => {
                Vec::from_iter(has_value.then(|| field(ColumnOrigin::Text, kind)))
            }
            (Struct(_), kind @ (Xml | Text)) => vec![field(ColumnOrigin::Content, kind)],
            (Value(_), Struct(fields)) if takes_more => {
                next.kind = Struct(vec![field(ColumnOrigin::Text, next.kind.clone())]);
                fields
            }
            (Value(_), kind @ (Xml | Text)) if takes_more => {
                next.kind = kind;
                Vec::new()
            }
            (Xml | Text, Struct(fields)) if takes_more && fields.iter().any(is_attribute) => {
                next.kind = Struct(vec![field(ColumnOrigin::Content, next.kind.clone())]);
                fields
            }
            _ => Vec::new(),
        };
        next.is_list |= new.is_list;
        let (is_reshaped, known_changes) =
            (shape_of(&next) != shape_of(&columns[index]), self.changes.len());
        if let Struct(fields) = &mut next.kind {
            self.reshape(fields, new_fields, &format!("{path}."));
        }
        if is_reshaped {
            self.changes.truncate(known_changes);
            self.supersede(columns, index, next, parent);
        } else {
            columns[index] = next;
        }
    }

    /// Gives the types of `columns` room for the `misfits`, which are by the names that lead to a column.
    pub fn widen(
        &mut self,
        columns: &mut Vec<ExportColumn>,
        misfits: &BTreeMap<String, LooseEvidence>,
        parent: &str,
    ) {
        for index in 0..columns.len() {
            let column = &mut columns[index];
            let path = format!("{parent}{}", column.name);
            match (&mut column.kind, misfits.get(&path)) {
                _ if column.is_superseded => {}
                (ColumnKind::Struct(fields), _) => self.widen(fields, misfits, &format!("{path}.")),
                (ColumnKind::Value(parser), Some(evidence)) => match wider(parser, *evidence) {
                    Some(wider) => {
                        self.changes.push(format!(
                            "widened {} from {} to {wider}",
                            quoted(&path),
                            parser.value_type
                        ));
                        parser.value_type = wider;
                    }
                    None => {
                        let text = ExportColumn {
                            kind: ColumnKind::of(ValueType::String),
                            ..column.clone()
                        };
                        self.supersede(columns, index, text, parent);
                    }
                },
                _ => {}
            }
        }
    }

    fn supersede(
        &mut self,
        columns: &mut Vec<ExportColumn>,
        index: usize,
        next: ExportColumn,
        parent: &str,
    ) {
        columns[index].is_superseded = true;
        let (old, old_shape, shape) =
            (quoted(format!("{parent}{}", next.name)), shape_of(&columns[index]), shape_of(&next));
        let name = quoted(format!("{parent}{}", append(columns, next)));
        self.changes.push(format!(
            "added {name}: {shape}, for all values of {old}, which no longer fit {old_shape} and cannot be widened safely; {old} keeps those that fit"
        ));
    }
}

/// Appends `column` under a name that none of `columns` has, and returns that.
fn append(columns: &mut Vec<ExportColumn>, column: ExportColumn) -> String {
    let taken: Vec<_> = columns.iter().map(|other| fold_case(&other.name)).collect();
    let numbered = (2..).map(|number| format!("{}_{number}", column.name));
    let mut names = std::iter::once(column.name.clone()).chain(numbered);
    let name =
        names.find(|name| !taken.contains(&fold_case(name))).expect("the numbers do not end");
    columns.push(ExportColumn { name: name.clone(), ..column });
    name
}

fn shape_of(column: &ExportColumn) -> String {
    if column.is_list { format!("a list of {}", column.kind.name()) } else { column.kind.name() }
}

/// A type that holds all values of the type of `parser`, and the `misfits` too.
fn wider(parser: &ValueParser, misfits: LooseEvidence) -> Option<ValueType> {
    let is_standard = matches!(parser.date_format, slicesort_rules::DateFormat::Standard);
    match (&parser.value_type, misfits.value_type(), misfits) {
        (ValueType::Int32, ValueType::Int64, _) => Some(ValueType::Int64),
        (own, _, LooseEvidence::Numbers { whole_digits, scale, has_exponent: false, .. })
            if parser.decimal_mark == b'.' =>
        {
            let (own_whole_digits, own_scale) = own.digits()?;
            ValueType::decimal(whole_digits.max(own_whole_digits), scale.max(own_scale))
        }
        // Nanoseconds do not reach all years, so nothing is widened to them.
        (
            ValueType::Date,
            wider @ ValueType::Timestamp { unit: TimeUnit::Microsecond, zone: None },
            _,
        ) if is_standard => Some(wider),
        (
            ValueType::Timestamp { unit: TimeUnit::Millisecond, zone },
            ValueType::Timestamp { unit: TimeUnit::Microsecond, zone: other },
            _,
        ) if is_standard && zone.is_some() == other.is_some() => {
            Some(ValueType::Timestamp { unit: TimeUnit::Microsecond, zone: zone.clone() })
        }
        _ => None,
    }
}
