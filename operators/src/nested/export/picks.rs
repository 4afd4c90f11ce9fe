//! The columns that the user names by a path: `day=BookgDt/Dt:date`, or `farm=../@id`.

use crate::nested::schema::{ColumnKind, ColumnOrigin, ExportColumn, ExportSchema, check_origin};
use crate::nested::values::ValueType;

/// A column of `--column` or `--carry`.
#[derive(Debug, Clone)]
pub(super) struct PickedColumn {
    /// The column's name, if the user has given one.
    pub name: Option<String>,
    pub origin: ColumnOrigin,
    /// `None` if the type is to be inferred.
    pub kind: Option<ColumnKind>,
    pub is_list: bool,
}

impl PickedColumn {
    /// What `text` means as `[NAME=]PATH`. The error is a message.
    pub fn of_carry(text: &str) -> Result<Self, String> {
        let (name, path) = split_name(text);
        let origin = ColumnOrigin::of_path(path, true)
            .map_err(|message| format!("in --carry, {message}"))?;
        Ok(Self { name, origin, kind: None, is_list: false })
    }

    /// What `text` means as `[NAME=]PATH[:TYPE][[]]`. The error is a message.
    pub fn of_column(text: &str) -> Result<Self, String> {
        let refuse =
            |message: &str| format!("in --column {}, {message}", slicesort_common::quoted(text));
        let (name, rest) = split_name(text.trim());
        let (rest, is_list) = rest.strip_suffix("[]").map_or((rest, false), |rest| (rest, true));
        let (path, kind) = match type_offset(rest).map(|at| (&rest[..at], &rest[at + 1..])) {
            None => (rest, None),
            Some((path, type_name)) => {
                let advise = |message| {
                    refuse(&format!(
                        "{message}; a name with a prefix needs a type after it, as in `dc:date:string`"
                    ))
                };
                (path, Some(ColumnKind::named(&lower_type_name(type_name)).map_err(advise)?))
            }
        };
        let picked = Self {
            name,
            origin: ColumnOrigin::of_path(path, false).map_err(|message| refuse(&message))?,
            kind,
            is_list,
        };
        check_origin(&picked.column("any".to_owned(), None), 0).map_err(refuse)?;
        Ok(picked)
    }

    /// Takes the type that `schema` has for the column's values, unless the user has given one.
    pub fn type_from(&mut self, schema: &ExportSchema) {
        let same = schema
            .columns
            .iter()
            .find(|column| column.origin == self.origin && !column.is_superseded);
        let known = same.or_else(|| schema.column_at(&self.origin.as_path()?));
        self.kind = self.kind.take().or_else(|| Some(known?.kind.clone()));
    }

    /// The column's name, unless that depends on the documents.
    pub fn known_name(&self) -> Option<String> {
        self.name.clone().or_else(|| Some(self.origin.as_path()?.usual_name()))
    }

    /// The column with `name`. Without a type of its own it is the `inferred` one, or else a string.
    pub fn column(&self, name: String, inferred: Option<ExportColumn>) -> ExportColumn {
        let of_kind = |kind| ExportColumn::new(name.clone(), self.origin.clone(), kind);
        let column = self
            .kind
            .clone()
            .map(of_kind)
            .or(inferred)
            .unwrap_or_else(|| of_kind(ColumnKind::of(ValueType::String)));
        ExportColumn { is_list: self.is_list, ..column }
    }
}

fn split_name(text: &str) -> (Option<String>, &str) {
    let named = text
        .split_once('=')
        .filter(|(name, _)| !name.trim().is_empty() && !name.contains(['{', '[']));
    named.map_or((None, text), |(name, path)| (Some(name.trim().to_owned()), path))
}

/// Where the last `:` of the last step is, outside any brackets and quotes.
fn type_offset(text: &str) -> Option<usize> {
    let (mut depth, mut quote, mut found) = (0, None, None);
    for (at, character) in text.char_indices() {
        match (character, quote) {
            (_, Some(open)) => quote = (character != open).then_some(open),
            ('\'' | '"', None) => quote = Some(character),
            ('[' | '(' | '{', None) => depth += 1,
            (']' | ')' | '}', None) => depth -= 1,
            (':', None) if depth == 0 => found = Some(at),
            ('/', None) if depth == 0 => found = None,
            _ => {}
        }
    }
    found.filter(|&at| !text[at..].contains('['))
}

/// `name` in lower case, but for the zone of a timestamp.
fn lower_type_name(name: &str) -> String {
    let (word, rest) = name.split_at(name.find('(').unwrap_or(name.len()));
    word.to_ascii_lowercase() + rest
}
