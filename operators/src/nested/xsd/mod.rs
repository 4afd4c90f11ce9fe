//! The columns that an XML Schema gives to the rows.
//!
//! The schema is read for the shapes and the types of elements, and nothing is validated. So a
//! sequence, a choice and `all` are alike here: each child may be absent, and matters only in whether
//! it may repeat. Where several declarations or derived types can stand at one place, its column has
//! room for all of them.
//!
//! [`files`] reads the files, [`components`] finds what a name stands for, [`shapes`] flattens a
//! type, [`simple`] has the types of values, [`paths`] finds the rows, and [`columns`] makes the columns.

mod columns;
mod components;
mod files;
mod paths;
mod shapes;
mod simple;

use std::path::PathBuf;
use std::sync::Arc;

use slicesort_engine::Failure;
use slicesort_rules::Rules;

use self::components::Components;
use self::files::XsdFile;
use super::carry::Carry;
use super::inferred::ColumnStyle;
use super::schema::{ColumnKind, ExportColumn};
use super::values::ValueReading;

/// XML Schemas, with all local files that they include and import.
#[derive(Debug, Clone)]
pub struct Xsd(Arc<[XsdFile]>);

/// What an [`Xsd`] declares for the rows.
pub(super) struct DeclaredColumns {
    pub columns: Vec<ExportColumn>,
    /// Some element may have attributes that are not declared.
    pub has_open_attributes: bool,
    /// Set if the depth had to be cut for the limit on columns.
    pub warning: Option<String>,
}

impl Xsd {
    /// Reads the schemas at `paths`.
    pub fn read(paths: &[PathBuf]) -> Result<Self, Failure> {
        files::read_all(paths).map(|files| Self(files.into()))
    }

    /// The kind of the column for what the `rows` `carry`, if the schema declares that.
    pub(super) fn kind_of_carried(
        &self,
        rows: &Rules,
        carry: &Carry,
    ) -> Result<Option<ColumnKind>, String> {
        let documents = self.0.iter().map(XsdFile::parse).collect::<Result<Vec<_>, _>>()?;
        let components = Components::new(&self.0, &documents);
        let simple = paths::type_of_carried(
            &mut shapes::Shapes::new(&components, false),
            &rows.rules[0],
            carry,
        )?;
        Ok(simple.map(|simple| ColumnKind::Value(simple.parser())))
    }

    /// The columns of the elements that match the pattern of `rows`. Content stays XML from
    /// `xml_depth` on, or else from as deep as a table can be. The error is a message.
    pub(super) fn columns(
        &self,
        rows: &Rules,
        style: &ColumnStyle,
        reading: &ValueReading,
        xml_depth: Option<usize>,
    ) -> Result<DeclaredColumns, String> {
        let documents = self.0.iter().map(XsdFile::parse).collect::<Result<Vec<_>, _>>()?;
        columns::of_rows(
            &Components::new(&self.0, &documents),
            &rows.rules[0],
            style,
            reading,
            xml_depth,
        )
    }
}
